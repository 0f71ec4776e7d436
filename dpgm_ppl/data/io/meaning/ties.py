"""Columns that say a row is no link: a 0 or a no, or the removal of an earlier link."""

from __future__ import annotations

import functools
import re

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.labels import NO_VALUE, clean_cells
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.meaning.columns import Columns
from dpgm_ppl.data.io.meaning.options import Meaning
from dpgm_ppl.data.io.meaning.sample import Sample, doubt
from dpgm_ppl.data.io.table import Table
from dpgm_ppl.data.reading import some, warn

YES = frozenset(["1", "true", "t", "yes", "y", "ja", "wahr", "oui", "vrai"])
NO = frozenset(["0", "false", "f", "no", "n", "nein", "falsch", "non", "faux"])
MISSING_CODES = frozenset([9, 99, 999, -9, -99, -999, -8, -7])  # beside 0 and 1
SIENA = {9: np.nan, 10: 0, 11: 1}  # missing, and entries that are 0 or 1 by design
_ADD_AND_REMOVE = (
    "+ -|+1 −|1 -1|add remove|added removed|addition removal|create delete|created deleted|insert del|"
    "form dissolve|formed dissolved|formation dissolution|start end|begin stop|started ended|onset terminus|"
    "on off|up down|open close|opened closed|follow unfollow|friend unfriend|connect disconnect|join leave|"
    "link unlink|subscribe unsubscribe|a d"
)
ADDS, REMOVES = (frozenset(words) for words in zip(*map(str.split, _ADD_AND_REMOVE.split("|")), strict=True))
_STATES = frozenset(["closed", "close", "off", "down", "end", "ended", "leave"])


def without_siena_codes(table: Table, values: np.ndarray, meaning: Meaning) -> np.ndarray:
    """What RSiena's codes stand for, if the values are those beside 0 and 1; and else the values."""
    odd = set(np.unique(values[~np.isnan(values)]).tolist()) - {0, 1}
    if not odd or not odd <= set(SIENA) or meaning.na_values == frozenset():
        return values
    name = table.reading.file
    if not meaning.counts:
        warn(
            f"{name} was read with RSiena's codes: 9 is unobserved, 10 no link and 11 a link. If they are "
            "weights, pass --na-values none."
        )
        return np.select([values == code for code in SIENA], list(SIENA.values()), values)
    if meaning.na_values is None:
        warn(
            f"{name} has only 0, 1 and RSiena's codes, which --counts takes for counts: if they are codes, "
            "leave it out."
        )
    return values


def _words_in(sample: Sample, at: int, most: int) -> set[str]:
    """All the values of a column that has few, in lower case. Nothing if it has more."""
    if len(set(sample.few(at))) > most:
        return set()
    cells = pd.Series(sample.chunk[at].unique())
    return {text.lower() for text in clean_cells(cells)} - {sample.title(at).strip("'").lower(), ""}


@functools.lru_cache(256)
def verb_of(cell: str) -> str:
    """`added` of `Edge added`, and `add` of `add_link`."""
    return re.sub(r"^(tie|edge|link)[ _]|[ _]?(?<=...)(tie|edge|link)$", "", cell.lower())


def with_change(sample: Sample, columns: Columns) -> Columns:
    """Add the column that says whether a row adds its link or removes it."""
    roles = columns.roles()
    if columns.time is None or {"end", "terminus", "duration", "change"} & set(roles.values()):
        return columns
    for at in sample.filled:
        if (at in roles and (sample.header or at != columns.weight)) or sample.name(at) in names.WEIGHT:
            continue
        words = set(map(verb_of, _words_in(sample, at, 12)))
        if not (words & ADDS and words & REMOVES):
            continue
        unweighted = columns._replace(weight=None) if at == columns.weight else columns
        changing = unweighted._replace(change=at)
        named = sample.name(at) in names.CHANGE
        signs, letters = words <= {"1", "+1", "-1"}, words & {"a", "d", "1", "-1"}
        only = words <= ADDS | REMOVES
        if letters and not (only and (named or signs)):
            continue
        added, added_first = _are_removals_added(sample, changing, at)
        # A sign, or a state such as open or closed, is a change only if the rows of each pair bear that out.
        weak = not named if signs else words & REMOVES <= _STATES
        if weak and not added_first:
            continue
        if only and added and (named or not signs):
            return changing
        raise doubt(
            sample,
            f"{sample.title(at)} holds {some(sorted(words), 4)}, so rows may add and remove links",
            [(changing, "if they do"), (columns, "if every row is a link")],
        )
    return columns


def _are_removals_added(sample: Sample, columns: Columns, at: int) -> tuple[bool, bool]:
    """Whether every pair that is removed is also added, and whether it is added in an earlier row."""
    added, removed, in_order = set(), set(), True
    for a, b, word in zip(*(clean_cells(sample.chunk[each]) for each in (*columns[:2], at)), strict=True):
        pair = (a, b) if a < b else (b, a)
        if verb_of(word) in ADDS:
            added.add(pair)
        elif verb_of(word) in REMOVES:
            removed.add(pair)
            in_order &= pair in added
    return removed <= added, in_order


def is_binary(sample: Sample, at: int) -> bool:
    """Whether a column holds both yes and no, and else only a code for a missing value."""
    words = _words_in(sample, at, 6) - NO_VALUE - {str(code) for code in MISSING_CODES}
    return words <= YES | NO and bool(words & YES) and bool(words & NO)


def with_tie(sample: Sample, columns: Columns) -> Columns:
    """Add the column that says whether a row's pair is linked at all."""
    header = sample.table.header
    if "idx" in sample.header and sample.name(columns.source) == "u":  # TGB's label belongs to the node
        return columns
    spare = [at for at in sample.filled if at not in columns.roles() and at > min(columns[:2])]
    spare += [
        at for at in sample.filled if at < min(columns[:2]) and at not in columns.roles() and sample.name(at)
    ]
    words = {at: {sample.name(at), *names.words_of(header[at] if header else "")} for at in spare}
    named = [
        at
        for at in spare
        if words[at] - {"is", "has", sample.name(at)} <= names.TIE and words[at] & names.TIE
    ]
    named = [at for at in named if (found := _words_in(sample, at, 6) - NO_VALUE) and found <= YES | NO]
    if len(named) == 1:
        return columns._replace(tie=named[0])
    hinted = [at for at in spare if words[at] & (names.MAYBE_TIE | names.TIE) and "censored" not in words[at]]
    hinted = [at for at in hinted if "statelabel" not in words[at]]
    binary = [at for at in spare if is_binary(sample, at)]
    zeros = [at for at in spare if at not in binary and sample.few(at).count("0") * 10 >= len(sample.few(at))]
    zeros = [
        at
        for at in zeros
        if columns.weight is None and sample.name(at) not in names.RELATION | {"id", "idx", "index"}
    ]
    likely = [at for at in binary if at in hinted or not words[at] & names.FLAG]
    if (binary or zeros) and _lists_all_pairs(sample, columns):
        if len(binary) == 1 and likely and not zeros:
            return columns._replace(tie=binary[0])
        likely = [*likely, *(at for at in binary + zeros if at not in likely)]
    elif likely and not set(likely) & set(hinted) and _is_log(sample, columns):
        flag = columns._replace(tie=likely[0]).as_flag(header)
        warn(
            f"{sample.title(likely[0])} is not used: if its 0 or no means that there is no link, pass {flag}."
        )
        return columns
    if likely:
        readings = [(columns._replace(tie=at), f"if {sample.title(at)} says so") for at in likely[:3]]
        raise doubt(
            sample,
            "some rows may say that their pair has no link",
            [*readings, (columns, "if every row is a link")],
        )
    return columns


def _is_log(sample: Sample, columns: Columns) -> bool:
    """Whether the rows are spells or detailed events. Nobody lists the ones that did not happen."""
    time = columns.time
    if time is None:
        return False
    timed = sample.within(time, 1e8, 1e19) or sample.mostly(lambda text: ":" in text, time)
    timed |= sample.is_dates(time) and len(sample.filled) > 5
    return timed or columns.end is not None or columns.terminus is not None


def _lists_all_pairs(sample: Sample, columns: Columns) -> bool:
    """Whether this is a panel: the same pairs at every time, or every pair there is."""
    top = sample.chunk.iloc[:20_000]
    top = top[clean_cells(top[columns.target]) != ""]
    a, b = clean_cells(top[columns.source]), clean_cells(top[columns.target])
    times = np.zeros(len(top)) if columns.time is None else clean_cells(top[columns.time])
    num_rows, num_times = len(set(zip(a, b, times, strict=True))), len(set(times))
    num_pairs, num_nodes = len(set(zip(a, b, strict=True))), len({*a, *b})
    if num_rows < max(0.95 * len(top), 6):
        return False
    repeated = num_times > 1 and num_rows >= 0.9 * num_pairs * num_times
    return repeated or (num_nodes > 3 and num_rows >= 0.45 * num_nodes * (num_nodes - 1) * num_times)
