"""Times in brackets, as Gephi and databases write them: `<[2001, 2003]; [2005, 2007)>`."""

from __future__ import annotations

import re
from typing import NamedTuple

from dpgm_ppl.data.io.labels import NO_VALUE, clean_label

_GROUP = re.compile(r"([\[(\]])([^\[\]();]*)([\])\[])")
_GROUPS = re.compile(rf"<?\s*(?:{_GROUP.pattern}[\s;,]*)+>?")
_OPEN = re.compile(
    r"[+-]?(inf|infinity|∞)|\*|present|now|current|ongoing|open|today|active|"
    r"9999[-/.]?12[-/.]?31.*|(31[-/.]12|12[-/.]31)[-/.]9999.*"
)


class Interval(NamedTuple):
    """The bounds as typed, or empty where there is none."""

    start: str
    end: str
    start_excluded: bool = False
    end_excluded: bool = False


def is_open(cell: str) -> bool:
    """Whether a cell says that a spell has no bound."""
    return cell.lower() in NO_VALUE or _OPEN.fullmatch(cell.lower()) is not None


def is_intervals(cell: str) -> bool:
    return cell[:1] in "<[(]" and _GROUPS.fullmatch(cell) is not None


def _entries(text: str) -> list[str]:
    return [clean_label(entry.strip().strip("\"'")) for entry in text.split(",")]


def are_instants(cells: list[str]) -> bool:
    """Whether the brackets list points in time, which some show by holding more or fewer than two."""
    return any(len(_entries(text)) != 2 for cell in cells for _, text, _ in _GROUP.findall(cell))


def parse_intervals(cell: str, instants: bool = False) -> list[Interval]:
    """The intervals of a cell for which `is_intervals` holds."""
    if instants:
        return [
            Interval(time, time) for _, text, _ in _GROUP.findall(cell) for time in _entries(text) if time
        ]
    found = []
    for left, text, right in _GROUP.findall(cell):
        start, end = ("" if is_open(time) else time for time in (_entries(text) * 2)[:2])
        found.append(Interval(start, end, left != "[", right != "]"))
    return found
