"""Which columns tell the time, where one is not enough: a start and an end, or the parts of a date."""

from __future__ import annotations

import re

import pandas as pd

from dpgm_ppl.data.io.dates import INVALID, is_clock, month_number, parse_dates
from dpgm_ppl.data.io.labels import clean_cells
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.meaning.columns import Columns
from dpgm_ppl.data.io.meaning.intervals import is_intervals, is_open
from dpgm_ppl.data.io.meaning.sample import Sample
from dpgm_ppl.data.io.table import is_timelike
from dpgm_ppl.data.reading import warn
from dpgm_ppl.errors import InputError

_PART_RANGES = {
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (1, 53),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
}


def find_period(sample: Sample) -> dict[str, int]:
    """The columns of a time that the header spreads over several, or that holds intervals; by role."""
    for at in sample.filled:
        titled = sample.name(at) in names.INTERVALS | names.INSTANTS | names.TIME
        if (titled or sample.few(at)[0].startswith("<")) and sample.mostly(is_intervals, at):
            return {"time": at}
    return _find_spell(sample) or find_date_parts(sample)


def _find_spell(sample: Sample) -> dict[str, int]:
    header = sample.header
    starts = [
        at for at, name in enumerate(header) if names.STARTS.fullmatch(name) and sample.could_be_time(at)
    ]
    ends = [at for at, name in enumerate(header) if names.ENDS.fullmatch(name) and at not in starts[:1]]
    times = [at for at in names.find(header, names.TIME | names.WEAK_TIME) if sample.could_be_time(at)]
    couples = [(a, b) for a in starts or times for b in ends if a != b]
    for start, end in sorted(
        couples, key=lambda couple: bool({"from", "to"} & {header[at] for at in couple})
    ):
        rest = [name for at, name in enumerate(header) if at not in (start, end)]
        has_room = sum(name not in names.WEIGHT for name in rest) >= 2
        nodes = _may_be_nodes(
            sample, start, end, rest, start in starts, other_time=bool(set(times) - {start})
        )
        if has_room and not nodes and _could_end(sample, start, end, header[end]):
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


def _may_be_nodes(
    sample: Sample, start: int, end: int, rest: list[str], is_start: bool, other_time: bool
) -> bool:
    """`from,to` and `start,end` may be the nodes, unless they hold dates or other columns are."""
    name = sample.name(end)
    if name not in ("to", "end", "last") or (sample.is_dates(start) and not sample.is_numeric(end)):
        return False
    if not is_start:
        return name == "to"
    if names.find_pairs(rest):
        return False
    return other_time or (name == "to" and not sample.is_stamps(start))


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


def find_date_parts(sample: Sample) -> dict[str, int]:
    header = [{"y": "year", "yy": "year", "m": "month", "d": "day"}.get(name, name) for name in sample.header]
    for year, name in enumerate(header):
        for word in names.DATE_PARTS["time"]:
            # year, month; or event_year, event_month
            if word in name and (sample.name(year) == "yy" or sample.within(year, 1000, 2200)):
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


def check_unjoined(sample: Sample, times: list[int]) -> None:
    """Refuse a time in parts that make no date, such as a year and a term: one alone merges snapshots."""
    small = [at for at in times if sample.name(at) in names.CYCLIC and not sample.is_stamps(at)]
    larger = [
        at for at in times if at not in small[-1:] and sample.name(at) in names.CYCLIC | names.PART_OF_DATE
    ]
    if len(times) == 2 and small and larger and not sample.renames(*times):
        part, whole = small[-1], larger[0]
        couples = set(zip(sample.cells(part), sample.cells(whole), strict=True))
        if len(couples) > len(sample.values(part)) or sample.name(whole) in names.CYCLIC:
            raise InputError(
                f"The time in {sample.table.reading.file} is spread over {sample.title(whole)} and "
                f"{sample.title(part)}, which make no date: join them into one column of dates or of "
                "snapshot numbers; or, to use one alone, name it with --columns."
            )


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
