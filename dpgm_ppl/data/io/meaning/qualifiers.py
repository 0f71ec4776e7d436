"""Columns that change what a row says: an end, the rest of a date, a 0 for no link, a removal."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.dates import INVALID, is_clock, month_number, parse_dates
from dpgm_ppl.data.io.labels import NO_VALUE, clean_cells
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.meaning.columns import Columns
from dpgm_ppl.data.io.meaning.intervals import is_intervals, is_open
from dpgm_ppl.data.io.meaning.sample import Sample
from dpgm_ppl.data.io.table import is_timelike
from dpgm_ppl.data.reading import some, warn
from dpgm_ppl.errors import InputError

YES = frozenset(["1", "true", "t", "yes", "y", "ja", "wahr", "oui", "vrai"])
NO = frozenset(["0", "false", "f", "no", "n", "nein", "falsch", "non", "faux"])
_ADD_AND_REMOVE = (
    "+ -|+1 −|1 -1|add remove|added removed|addition removal|create delete|created deleted|insert del|"
    "form dissolve|formed dissolved|formation dissolution|start end|begin stop|started ended|onset terminus|"
    "on off|up down|open close|opened closed|follow unfollow|friend unfriend|connect disconnect|join leave|"
    "link unlink|subscribe unsubscribe|add_edge remove_edge|add_edge delete_edge|a d"
)
ADDS, REMOVES = (frozenset(words) for words in zip(*map(str.split, _ADD_AND_REMOVE.split("|")), strict=True))
_PART_RANGES = {
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (1, 53),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
}


def doubt(sample: Sample, cause: str, readings: Iterable[tuple[Columns, str]]) -> InputError:
    """The error that offers each reading's flag, with what it would mean."""
    flags = {reading.as_flag(sample.table.header): meaning for reading, meaning in readings}
    options = ", or ".join(f"{flag} {meaning}" for flag, meaning in flags.items())
    return InputError(f"{sample.table.reading.file}: {cause}. Pass {options}.")


def find_period(sample: Sample) -> dict[str, int]:
    """The columns of a time that the header spreads over several, or that holds intervals; by role."""
    for at in sample.filled:
        titled = sample.name(at) in names.INTERVALS | names.INSTANTS | names.TIME
        if (titled or sample.few(at)[0].startswith("<")) and sample.mostly(is_intervals, at):
            return {"time": at}
    return _find_spell(sample) or _find_date_parts(sample)


def _find_spell(sample: Sample) -> dict[str, int]:
    header = sample.header
    starts = [
        at for at, name in enumerate(header) if names.STARTS.fullmatch(name) and sample.could_be_time(at)
    ]
    ends = [at for at, name in enumerate(header) if names.ENDS.fullmatch(name) and at not in starts[:1]]
    times = [at for at in names.find(header, names.TIME | names.WEAK_TIME) if sample.could_be_time(at)]
    for start, end in ((a, b) for a in starts or times for b in ends if a != b):
        rest = [name for at, name in enumerate(header) if at not in (start, end)]
        if header[end] in ("to", "end", "last") and not (
            sample.is_dates(start) and not sample.is_numeric(end)
        ):
            # Such a column of numbers may be the nodes, unless others are.
            if header[end] == "to" and start not in starts:
                continue
            if not names.find_pairs(rest) and start in starts and set(times) - {start}:
                continue
            if header[end] == "to" and not names.find_pairs(rest) and not sample.is_stamps(start):
                continue
        if sum(name not in names.WEIGHT for name in rest) >= 2 and _could_end(
            sample, start, end, header[end]
        ):
            return {"time": start, "terminus" if header[end] == "terminus" else "end": end}
    lengths = [at for at, name in enumerate(header) if name.startswith("duration") and sample.is_numeric(at)]
    if starts and lengths and not set(times) - set(starts) and header[starts[0]] not in ("from", "von"):
        if duration_unit(sample, lengths[0]) or not sample.mostly(lambda text: ":" in text, starts[0]):
            return {"time": starts[0], "duration": lengths[0]}
        warn(
            f"{sample.title(lengths[0])} is not used, so a row counts only where it starts: if links last, "
            "give that column's unit in its name, as in duration_seconds."
        )
    return {}


def duration_unit(sample: Sample, at: int) -> int | None:
    """The seconds in the unit that a column's title names."""
    words = names.words_of(sample.table.header[at]) if sample.table.header else []
    return names.SECONDS_IN.get(words[-1]) if words else None


def _could_end(sample: Sample, start: int, end: int, name: str = "") -> bool:
    """Whether a column holds times of the start's kind, and few of them are before it."""
    step = len(sample.rows) // 200 + 1
    couples = zip(*(clean_cells(sample.rows[at].iloc[::step]) for at in (start, end)), strict=True)
    closed = [(a, b) for a, b in couples if is_timelike(a) and not is_open(b)]
    if not closed:
        return bool(name)
    if sum(is_timelike(b) for _, b in closed) * 2 < len(closed):
        return False
    first, last = (list(texts) for texts in zip(*closed, strict=True))
    if sample.is_numeric(start):
        later = pd.to_numeric(last, errors="coerce") >= pd.to_numeric(first, errors="coerce")
    else:
        a, b = parse_dates(first)[0], parse_dates(last)[0]
        later = ((b >= a) & (a != INVALID)).any(axis=0)
    # Under a name that can only be an end, an early one is a mistake to report with its line.
    return bool(later.mean() >= (0.5 if name not in ("", "to", "last", "offset") else 0.9))


def _find_date_parts(sample: Sample) -> dict[str, int]:
    header = sample.header
    for year, name in enumerate(header):
        for word in names.DATE_PARTS["time"]:
            if word in name and sample.within(year, 1000, 2200):  # year, month; or event_year, event_month
                found = {
                    role: header.index(title)
                    for role, words in names.DATE_PARTS.items()
                    for title in sorted(name.replace(word, each) for each in words)
                    if role != "time" and title in header and _is_part(sample, role, header.index(title))
                }
                coarse = next((role for role in ("month", "week", "quarter") if role in found), None)
                whole = [at for at in names.find(header, names.TIME) if at != year and sample.is_stamps(at)]
                if coarse is not None and not whole:
                    return {"time": year} | _unbroken(
                        found, [coarse, *["day", "hour", "minute"] * (coarse == "month")]
                    )
    dates = [at for at in names.find(header, names.TIME) if sample.is_dates(at)]
    if len(dates) == 1 and not any(":" in text for text in sample.few(dates[0])):
        found = {role: at for role in ("hour", "minute") for at in names.find(header, names.DATE_PARTS[role])}
        if found and (
            parts := _unbroken(
                {r: at for r, at in found.items() if _is_part(sample, r, at)}, ["hour", "minute"]
            )
        ):
            return {"time": dates[0]} | parts
    return {}


def _unbroken(found: dict[str, int], roles: list[str]) -> dict[str, int]:
    stop = next((at for at, role in enumerate(roles) if role not in found), len(roles))
    return {role: found[role] for role in roles[:stop]}


def _is_part(sample: Sample, role: str, at: int) -> bool:
    low, high = _PART_RANGES[role]

    def fits(text: str) -> bool:
        digits = re.fullmatch(r"[QqWw]?(\d\d?)", text)
        return low <= int(digits[1]) <= high if digits else role == "month" and month_number(text) is not None

    return sample.mostly(fits, at)


def unnamed_date_parts(sample: Sample, columns: Columns) -> Columns | None:
    """The reading of a year, a month and a day that stand side by side without a header."""
    year = columns.time
    if sample.header or year is None or year + 2 >= sample.width or not sample.within(year, 1800, 2100):
        return None
    if {year + 1, year + 2} & {columns.source, columns.target}:
        return None
    if sample.within(year + 1, 1, 12) and sample.within(year + 2, 1, 31):
        return columns._replace(month=year + 1, day=year + 2, weight=None)
    return None


def unnamed_end(sample: Sample, columns: Columns) -> Columns | None:
    """The reading in which the next column of times ends a spell."""
    start = columns.time
    if start is None or {"end", "terminus", "duration", "change"} & set(columns.roles().values()):
        return None
    spare = [at for at in sample.filled if at > start and at not in columns[:2]]
    for end in spare[:3]:
        alike = sample.is_stamps(start) == sample.is_stamps(end) and sample.could_be_time(end)
        if alike and sample.is_numeric(start) == sample.is_numeric(end) and _could_end(sample, start, end):
            return columns._replace(end=end, weight=None if columns.weight == end else columns.weight)
    return None


def with_clock(sample: Sample, columns: Columns) -> Columns:
    """Add the time of day that stands beside the date."""
    if (
        columns.time is None
        or columns.hour is not None
        or any(":" in cell for cell in sample.few(columns.time))
    ):
        return columns
    date = columns.time if columns.day is None else columns.day
    spare = [at for at in (date + 1, columns.time - 1) if at in sample.filled and at not in columns.roles()]
    return columns._replace(clock=next((at for at in spare if sample.mostly(is_clock, at)), None))


def _words_in(sample: Sample, at: int, most: int) -> set[str]:
    """All the values of a column that has few, in lower case. Nothing if it has more."""
    if len(set(sample.few(at))) > most:
        return set()
    cells = pd.Series(sample.chunk[at].unique())
    return {text.lower() for text in clean_cells(cells)} - {sample.title(at).strip("'").lower(), ""}


def with_change(sample: Sample, columns: Columns) -> Columns:
    """Add the column that says whether a row adds its link or removes it."""
    roles = columns.roles()
    if columns.time is None or {"end", "terminus", "duration", "change"} & set(roles.values()):
        return columns
    for at in sample.filled:
        if (at in roles and (sample.header or at != columns.weight)) or sample.name(at) in names.WEIGHT:
            continue
        words = _words_in(sample, at, 12)
        if not (words & ADDS and words & REMOVES):
            continue
        plain = columns._replace(weight=None) if at == columns.weight else columns
        changing = plain._replace(change=at)
        named = sample.name(at) in names.CHANGE
        signs, letters = words <= {"1", "+1", "-1"}, words & {"a", "d", "1", "-1"}
        only = words <= ADDS | REMOVES
        if letters and not (only and (named or signs)):
            continue
        follows = only and _removals_follow_additions(sample, changing, at)
        if follows and (named or not signs):
            return changing
        if follows or not signs:
            raise doubt(
                sample,
                f"{sample.title(at)} holds {some(sorted(words), 4)}, so rows may add and remove links",
                [(changing, "if they do"), (columns, "if every row is a link")],
            )
    return columns


def _removals_follow_additions(sample: Sample, columns: Columns, at: int) -> bool:
    """Whether every pair that is removed is also added."""
    a, b, words = (clean_cells(sample.chunk[each]) for each in (columns.source, columns.target, at))
    pairs = {
        word: {frozenset(pair) for pair in zip(a[words == word], b[words == word], strict=True)}
        for word in set(words)
    }
    added, removed = (
        set().union(*(pairs[word] for word in pairs if word.lower() in kind)) for kind in (ADDS, REMOVES)
    )
    return removed <= added


def is_binary(sample: Sample, at: int) -> bool:
    """Whether a column holds both yes and no, and nothing else."""
    words = _words_in(sample, at, 6) - NO_VALUE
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
    """Whether the rows are events with a time of day, or spells. Nobody lists the ones that did not happen."""
    time = columns.time
    if time is None:
        return False
    timed = sample.within(time, 1e8, 1e19) or sample.mostly(lambda text: ":" in text, time)
    return timed or columns.end is not None or columns.terminus is not None


def _lists_all_pairs(sample: Sample, columns: Columns) -> bool:
    """Whether this is a panel: the same pairs at every time, or every pair there is."""
    top = sample.chunk.iloc[:20_000]
    a, b = clean_cells(top[columns.source]), clean_cells(top[columns.target])
    times = np.zeros(len(top)) if columns.time is None else clean_cells(top[columns.time])
    num_rows, num_times = len(set(zip(a, b, times, strict=True))), len(set(times))
    num_pairs, num_nodes = len(set(zip(a, b, strict=True))), len({*a, *b})
    if num_rows < max(0.95 * len(top), 6):
        return False
    repeated = num_times > 1 and num_rows >= 0.9 * num_pairs * num_times
    return repeated or (num_nodes > 3 and num_rows >= 0.45 * num_nodes * (num_nodes - 1) * num_times)
