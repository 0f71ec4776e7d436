"""Cut times into snapshots: by number, by duration, by the calendar or by count."""

from __future__ import annotations

import datetime
import itertools
import re
from typing import Any, NamedTuple

import numpy as np

from dpgm_ppl.data import limits
from dpgm_ppl.data.io import packed_dates
from dpgm_ppl.data.io.dates import DAY, SECOND
from dpgm_ppl.data.io.times import Times
from dpgm_ppl.errors import InputError

WindowSpec = str | int | datetime.timedelta
_HOUR = 3600 * SECOND
_LENGTHS = {"s sec second": SECOND, "min minute": 60 * SECOND, "h hr hour": _HOUR, "d day": DAY}
_LENGTHS |= {"w wk week": 7 * DAY}
_MONTHS = {"mo month monthly": 1, "q quarter quarterly": 3, "y yr year yearly": 12}
_CALENDAR = {"hour hourly": _HOUR, "day daily": DAY, "week weekly": 7 * DAY}
_SUGGESTIONS = {"1s": 1, "10s": 10, "1min": 60, "10min": 600, "1h": 3600, "6h": 21_600, "1d": 86_400}
_SUGGESTIONS |= {"7d": 604_800, "30d": 2_592_000, "91d": 7_862_400, "365d": 31_536_000}
_MONDAY = 4 * DAY  # the first of 1970


class Window(NamedTuple):
    """A parsed `--window`."""

    kind: str  # duration, calendar (hour, day or week), months, steps, windows or events
    size: int  # millionths of a second or step; else months, windows or events
    text: str


class Grid(NamedTuple):
    """Snapshot t holds the times from `edges[t]` up to, but not including, `edges[t + 1]`."""

    edges: np.ndarray
    labels: np.ndarray
    text: str
    periods: dict[str, tuple[int, int]]  # by label, each whole window, of which the links may cover a part

    def locate(self, values: Any) -> np.ndarray:
        """The snapshot of each time: -1 before the first, T after the last."""
        return np.searchsorted(self.edges, values, side="right") - 1


def parse_window(window: WindowSpec) -> Window:
    """Read `7d`, `month`, `2years`, `20` (windows), `1000events` or `5steps`."""
    text = f"{window.total_seconds():.15g}s" if isinstance(window, datetime.timedelta) else str(window)
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?)?\s*([a-z]*)", text.strip().lower())
    number, unit = match.groups() if match else (None, "?")
    if unit == "m":
        raise InputError(f"--window {text} could mean minutes or months: write min or month.")
    amount = float(number or 1)
    unit = unit.removesuffix("s") if len(unit) > 2 else unit or ("window" if number else "?")
    kinds: list[tuple[str, dict[str, int]]] = [("calendar", {} if number else _CALENDAR)]
    kinds += [("duration", _LENGTHS), ("months", _MONTHS), ("steps", {"step": SECOND})]
    kinds += [("windows", {"window snapshot": 1}), ("events", {"event": 1})]
    for kind, units in kinds:
        for spellings, size in units.items():
            total = round(amount * size, 3)
            if unit in spellings.split() and 1 <= total < 2**60 and total.is_integer():
                return Window(kind, int(total), text)
    raise InputError(
        f"Cannot read --window {text!r}: give a duration (7d, 12h), a calendar unit (week, month, year), "
        "a number of windows (20), of events (1000events) or of snapshot numbers (5steps)."
    )


def make_grid(
    times: Times, window: Window | None, start: Any, end: Any, column: str, reach: int | None = None
) -> Grid:
    """The snapshots from `start` or the first event to `end` or the last.

    For spells, the times are their bounds and `reach` is the last instant that they cover.
    """
    values = times.values
    whole = not times.dated and not (values % SECOND).any()
    first = int(values.min()) if start is None else times.period(start, "--start")[0]
    last = int(values.max()) if reach is None else reach
    if end is not None:
        at, last = times.period(end, "--end")
        # A day or a snapshot number is included; an instant is where the period stops.
        last -= at == last and (times.dated or (window is not None and window.kind == "duration"))
    inside = values[(values >= first) & (values <= last)]
    if not len(inside) and reach is not None and first <= last:
        inside = values[:1]  # spells may run right through the period
    if not len(inside):
        raise InputError(
            f"No link lies in the period given: the times run from {times.show(values.min())} to "
            f"{times.show(values.max())}. Change --start or --end."
        )
    window = window or _natural_window(times, inside, first, last, whole, column)
    if not times.dated:
        window = _window_for_numbers(times, window, whole, column)
    if window.kind == "steps" and times.dated:
        raise InputError(f"--window {window.text} is for snapshot numbers: give a duration, such as 7d.")
    stop = last + (SECOND if whole and window.kind == "windows" else 1)
    edges, how = _edges(times, window, inside, first, stop)
    labels = _labels(times, window, edges[:-1])
    how += ", the times taken as seconds" * (window.kind == "duration" and times.format == "number")
    text = f"{len(labels):,}, from {times.show(first)} to {times.show(last)}: {how}"
    periods = dict(zip(map(str, labels), itertools.pairwise(edges.tolist()), strict=True))
    edges[0], edges[-1] = first, last + 1
    return Grid(edges, labels, text, periods)


def _suggest(times: Times, span: int) -> str:
    """The usual window that comes nearest to 25 snapshots."""
    daily = times.dated and not (times.to_wall(times.values[:1000]) % DAY).any()
    usual = [name for name in _SUGGESTIONS if name.endswith("d") or not daily]
    name = min(usual, key=lambda name: abs(np.log((span + 1) / SECOND / _SUGGESTIONS[name] / 25)))
    count = span // (_SUGGESTIONS[name] * SECOND) + 1
    seconds = "" if times.dated else "if they are seconds, "
    return f"{seconds}try --window {name} ({count:,} snapshots), or --window 20 for 20 equal windows"


def _natural_window(
    times: Times, values: np.ndarray, first: int, last: int, whole: bool, column: str
) -> Window:
    """Snapshot numbers, years and months need no `--window`."""
    count = (last - first) // SECOND + 1
    if whole and count <= limits.MAX_SNAPSHOTS:
        used = np.count_nonzero(np.bincount(np.clip((values - first) // SECOND, 0, count)))
        if count <= 500 or used * 2 >= count or times.format == "snapshot":
            return Window("steps", SECOND, "1step")
    if times.format == "weeks" or column == "year+week":
        return Window("calendar", 7 * DAY, "week")
    if times.format == "quarters" or column == "year+quarter":
        return Window("months", 3, "quarter")
    if times.dated:
        stamps = times.to_wall(values).view("M8[us]")
        for name, months, unit in (("year", 12, "M8[Y]"), ("month", 1, "M8[M]")):
            if (stamps.astype(unit) == stamps).all():
                return Window("months", months, name)
    as_numbers = f"; as snapshot numbers (--window 1step) they make {count:,}" if whole else ""
    raise InputError(
        f"The times run from {times.show(first)} to {times.show(last)} and need a window: "
        f"{_suggest(times, last - first)}{as_numbers}."
    )


def _window_for_numbers(times: Times, window: Window, whole: bool, column: str) -> Window:
    """Bare numbers are seconds when the window is a duration, unless they look like something else."""
    if window.kind in ("steps", "windows", "events"):
        return window
    low, high = times.values.min() / SECOND, times.values.max() / SECOND
    years = 1000 <= low <= high <= 2200
    if years and whole and window.kind == "months" and window.size % 12 == 0:
        return Window("steps", window.size // 12 * SECOND, window.text)
    coarse = window.kind == "months" or window.size >= DAY
    shown = f"The times, {low:.15g} to {high:.15g},"
    days = times.format == "number" and not years and low >= 1000
    brief = high - low < (
        86_400 if packed_dates.is_date_name(column) else 7300
    )  # as seconds: a day, two hours
    if days and coarse and brief:
        raise packed_dates.day_numbers_doubt(low, high)
    counted = times.format == "snapshot" or (
        times.format == "number"
        and (
            re.fullmatch("snapshot|wave|period|step|year|quarter|month|week|day", column)
            or ((years or max(high, -low) < 1000) and (coarse or window.size > (high - low) * SECOND))
        )
    )
    if counted:
        raise InputError(
            f"{shown} look like snapshot numbers or years, which --window {window.text} cannot cut: leave "
            "it out, group them with --window 5steps, or pass --time-format elapsed if they are seconds."
        )
    if window.kind != "duration":
        raise InputError(
            f"{shown} are not dates, so --window {window.text} has no calendar: if they are seconds, give a "
            "duration, such as 7d; if they count days, pass --time-format days."
        )
    return window


def _edges(times: Times, window: Window, values: np.ndarray, first: int, stop: int) -> tuple[np.ndarray, str]:
    kind, size = window.kind, window.size

    def steps(count: int) -> np.ndarray:
        if count > limits.MAX_SNAPSHOTS:
            raise InputError(
                f"--window {window.text} cuts {times.show(first)} to {times.show(stop - 1)} into {count:,} "
                f"snapshots, and the limit is {limits.MAX_SNAPSHOTS:,}: {_suggest(times, stop - first)}; "
                "or narrow the period with --start and --end."
            )
        return np.arange(count + 1)

    if kind == "windows":
        if size > stop - first:
            raise InputError(f"All links have the same time, so there cannot be {size} windows.")
        offsets = [step * (stop - first) // size for step in steps(size).tolist()]
        return first + np.array(offsets), "windows of equal length"
    if kind == "events":  # events at one instant stay together
        inner = np.unique(np.sort(values)[size::size])
        inner = inner[inner > values.min()]
        steps(len(inner) + 1)
        return np.concatenate([[first], inner, [stop]]), f"windows of about {size:,} rows"
    # Whole days follow the clock on the wall through changes of daylight saving.
    on_wall = kind == "months" or size % DAY == 0
    low, high = times.to_wall([first, stop - 1]).tolist() if on_wall else (first, stop - 1)
    if kind == "months":
        low, high = np.array([low, high]).view("M8[us]").astype("M8[M]").astype(int).tolist()
        low -= low % size if 12 % size == 0 else low % 12 if size % 12 == 0 else 0
    elif kind == "calendar":
        low -= (int(times.to_wall([first])[0]) - _MONDAY) % size
    edges = low + size * steps((high - low) // size + 1)
    if kind == "months":
        edges = edges.view("M8[M]").astype("M8[us]").view(np.int64)
    how = "one for each integer" if window.text == "1step" else f"windows of {window.text}"
    how = f"calendar windows ({window.text})" if kind in ("months", "calendar") else how
    return np.array(times.from_wall(edges) if on_wall else edges), how


def _labels(times: Times, window: Window, starts: np.ndarray) -> np.ndarray:
    """Each snapshot's start, as briefly as tells them apart."""
    if not times.dated:
        if not (starts % SECOND).any():
            return starts // SECOND
        return np.array([f"{start / SECOND:.6f}".rstrip("0").rstrip(".") for start in starts], object)
    stamps = times.to_wall(starts).view("M8[us]")
    if window.kind == "months" and window.size % 12 == 0:
        return stamps.astype("M8[Y]").astype(int) + 1970
    if window.kind == "months" and window.size == 3:
        months = stamps.astype("M8[M]").astype(int)
        return np.array([f"{1970 + month // 12}Q{month % 12 // 3 + 1}" for month in months], object)
    units: list[Any] = ["M"] if window.kind == "months" else ["D", "m", "s", "us"]
    for unit in units:
        labels = [label.replace("T", " ") for label in np.datetime_as_string(stamps, unit)]
        if len(set(labels)) == len(labels):
            return np.array(labels, object)
    # The hour that the end of daylight saving repeats.
    return np.array([f"{label}Z" for label in np.datetime_as_string(starts.view("M8[us]"), "auto")], object)
