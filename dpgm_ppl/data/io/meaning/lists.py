"""Several nodes in one cell: `a@example.org; b@example.org` or `['u2', 'u3']`."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from dpgm_ppl.data import limits
from dpgm_ppl.data.io.labels import clean_label
from dpgm_ppl.data.io.meaning.events import NOBODY, Events, repeats
from dpgm_ppl.data.io.table import Table
from dpgm_ppl.data.reading import quote, warn

_BRACKETS = re.compile(r"\[(.*)\]|\{(.*)\}|c\((.*)\)|\((['\"].*)\)|character\(0\)()|set\(\)()", re.DOTALL)
_HANDLE = re.compile(r"\S*@\S+|.*<\S+@\S+>")
_THOUSANDS = re.compile(r"\d{1,3}([, ]\d{3})+")
_RARE = ("/", " and ", "&", "+")
_SEPARATORS = (";", "|", "\n", ",", " ", *_RARE)


def _split(text: str, separator: str) -> list[str]:
    """The parts between separators, but for those inside quotes."""
    mark = re.escape(separator)
    part = rf"""{mark}|\s*(?:'([^']*)'|"([^"]*)")\s*(?={mark}|$)|((?:"[^"]*"|(?!{mark})[\s\S])+)"""
    return [label for groups in re.findall(part, text) if (label := clean_label("".join(groups)))]


def _unbracket(label: str, separator: str | None) -> list[str] | None:
    match = _BRACKETS.fullmatch(label)
    if match is None:
        return None
    inner = "".join(match.groups(""))
    return _split(inner, separator or next((mark for mark in ",;" if mark in inner), " "))


def split_lists(table: Table, events: Events, separator: str | None) -> Events:
    """One row for each node that a cell names. Without a `separator`, the labels must show it."""
    if separator == "none":
        return events
    labels = events.labels.tolist()
    if separator is None:
        parts = _find_lists(table, events, labels)
    else:
        separator = " " if separator == "space" else separator
        parts = {label: _unbracket(label, separator) for label in labels}
        parts = {label: _split(label, separator) if each is None else each for label, each in parts.items()}
    if not parts:
        return events
    pieces = [list(dict.fromkeys(parts.get(label, [label]) or ())) for label in labels]
    code = {label: at for at, label in enumerate(dict.fromkeys(label for each in pieces for label in each))}
    flat = np.array([at for each in pieces for at in [code[label] for label in each] or [NOBODY]], np.int32)
    sizes = np.array([max(len(each), 1) for each in pieces])
    offsets = np.cumsum(sizes) - sizes
    combined = sizes[events.source] * sizes[events.target]
    table.reading.changes["lists"] = int((combined > 1).sum())
    limits.check_rows(f"{table.reading.file}, one for each node of a list,", int(combined.sum()))
    rows, within = repeats(combined)
    events = events.take(rows)
    nth_source, nth_target = np.divmod(within, sizes[events.target])
    return events._replace(
        labels=np.array(list(code), object),
        source=flat[offsets[events.source] + nth_source],
        target=flat[offsets[events.target] + nth_target],
    )


def _find_lists(table: Table, events: Events, labels: list[str]) -> dict[str, list[str] | None]:
    text = "".join(labels)
    if not any(mark in text for mark in "[{(;|\n, /&+"):
        return {}
    sources, targets = (
        set(events.labels[np.bincount(side, minlength=len(labels)) > 0]) for side in events[1:3]
    )
    bracketed = {label: each for label in labels if (each := _unbracket(label, None)) is not None}
    unbracketed = set(labels) - set(bracketed)
    members = {member for each in bracketed.values() for member in each}
    # Nodes that are coordinates have brackets on both sides, and [deleted] is one name.
    several = any(len(each) != 1 or label[1] in "'\"" for label, each in bracketed.items())
    if (several or members & unbracketed) and (
        not sources & targets & set(bracketed)
        or members & unbracketed
        or len({*map(len, bracketed.values())}) > 1
    ):
        return dict(bracketed)

    for separator in (mark for mark in _SEPARATORS if mark in text):
        cells = {
            label: _split(label, separator)
            for label in labels
            if separator in label and not _THOUSANDS.fullmatch(label)
        }
        verdict = _judge(
            separator,
            {label: each for label, each in cells.items() if len(each) > 1},
            set(labels),
            sources,
            targets,
        )
        if verdict is True:
            return dict(cells)
        if verdict:
            at = np.argmax(
                (events.source == labels.index(verdict)) | (events.target == labels.index(verdict))
            )
            flag = {" ": "space", "\n": "$'\\n'"}.get(separator, repr(separator))
            raise table.error(
                events.lines[at],
                f"{quote(verdict)} could be several nodes. Pass --list-separator {flag} if it is, or "
                "--list-separator none if it is one name.",
            )
    return {}


def _judge(
    separator: str, cells: dict[str, list[str]], labels: set[str], sources: set[str], targets: set[str]
) -> bool | str:
    """True if the cells are lists, False if they are names, and in doubt one of them."""
    if not cells:
        return False
    parts = Counter(part for each in cells.values() for part in each)
    if any(all(map(_HANDLE.fullmatch, each)) for each in cells.values()):
        return True
    known = len(parts.keys() & labels) / len(parts)
    whole = [label for label, each in cells.items() if labels.issuperset(each)]
    example = next(iter(whole or cells))
    if separator == " ":  # Mary Ann is one person, even beside Mary and Ann
        if all(part.isdecimal() for part in parts) and known:
            return known >= 0.5 or example
        return bool(whole) and all(re.search(r"\d", part) for part in parts) and (known >= 0.5 or example)
    # A name is met on both sides, as `Smith, Ann` is, and a list on one.
    one_sided = not (sources & cells.keys() and targets & cells.keys())
    if separator in _RARE:
        return bool(whole) and one_sided and example
    if whole and known >= 0.5 and (one_sided or separator != ","):
        return True
    if separator == ",":
        uneven = len({*map(len, cells.values())}) > 1 and (known > 0 or max(parts.values()) > 1)
        return (known >= 1 / 3 or (one_sided and (uneven or bool(whole)))) and example
    common = len(cells) > 1 and (max(parts.values()) > 1 or len(cells) >= 0.3 * len(targets))
    if whole or (one_sided and (known > 0 or common)):
        return example
    if not sources & cells.keys() and "&" not in example:
        warn(
            f"{quote(example)} was taken for one node: if it is several, pass --list-separator {separator!r}."
        )
    return False
