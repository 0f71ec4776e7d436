"""Links that last: spells, rows that add and remove, and the snapshots that each covers."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from dpgm_ppl.data import limits
from dpgm_ppl.data.io.dates import DAY, SECOND
from dpgm_ppl.data.io.meaning.events import AS_TYPED, EXCLUDED, FOREVER, NOBODY, Events, repeats
from dpgm_ppl.data.io.meaning.intervals import parse_intervals
from dpgm_ppl.data.io.table import Table
from dpgm_ppl.data.io.times import Times
from dpgm_ppl.data.io.windows import Grid, Window


def from_changes(table: Table, events: Events, directed: bool) -> Events:
    """One spell for each row that adds a link, up to the next row that removes it."""
    adds, size = events.adds, len(events.labels) + 1
    assert adds is not None
    a, b = events.source.astype(np.int64) - NOBODY, events.target.astype(np.int64) - NOBODY
    keys = a * size + b
    if not directed and not np.isin(keys[~adds], keys[adds]).all():
        keys = np.minimum(a, b) * size + np.maximum(a, b)  # a removal may name the two in either order
    order = np.lexsort((events.times.values, keys))
    keys, adds = keys[order], adds[order]
    first = np.diff(keys, prepend=-1) != 0
    if (orphans := order[first & ~adds]).size and not table.skip_incomplete:
        raise table.error(
            events.lines[orphans.min()],
            "this removes a link that no earlier row adds. Add that row, or drop such removals with "
            "--skip-incomplete.",
        )
    table.reading.changes["incomplete"] += len(orphans)
    table.reading.changes["removals"] = int((~adds).sum()) - len(orphans)
    turns = np.flatnonzero(first | np.diff(adds, prepend=False))
    closed = np.append(keys[turns][1:] == keys[turns][:-1], False)
    ends = np.where(closed, events.times.values[order[np.roll(turns, -1)]], FOREVER)[adds[turns]]
    rows = order[turns[adds[turns]]]
    seen = int(events.times.values.min()), int(events.times.values.max())
    spells = events.take(rows)._replace(
        adds=None, ends=ends, end_rules=np.full(len(rows), EXCLUDED), also_seen=seen
    )
    return spells.take(np.argsort(rows))


def last_instants(table: Table, events: Events, window: Window | None) -> Events:
    """Turn each end into the last instant at which its link holds."""
    times, ends = events.times, events.ends
    assert ends is not None
    if (backward := ends < times.values).any():
        # An end that is a day still covers a start within that day.
        backward[backward] = _whole(times, ends[backward], events.end_example) < times.values[backward]
    if backward.any():
        at = backward.argmax()
        raise table.error(
            events.lines[at],
            f"the end, {times.show(ends[at])}, comes before the start, {times.show(times.values[at])}. "
            "Correct the row.",
        )
    closed = ends < FOREVER
    bounds = bounds_of(events)
    seconds = times.format == "elapsed" or (window is not None and window.kind == "duration")
    steps = not times.dated and not seconds and not (bounds % SECOND).any()
    whole = _whole(times, ends[closed], events.end_example)
    rules = np.asarray(events.end_rules)[closed]
    excluded = (rules == EXCLUDED) | ((rules == AS_TYPED) & (whole == ends[closed]) & (not steps))
    last = ends.copy()
    last[closed] = np.where(excluded, ends[closed] - (SECOND if steps else 1), whole)
    # While a spell is still open, the time at which another stopped was observed too.
    seen = events.also_seen if closed.all() else (*events.also_seen, int(bounds.max()))
    table.reading.time += "; spells, " + (
        "each up to but not including its end" if excluded.all() and len(excluded) else "each with its end"
    )
    return events._replace(ends=np.maximum(last, times.values), also_seen=seen)


def bounds_of(events: Events) -> np.ndarray:
    """Every start and end that is a time."""
    values = np.concatenate(
        [events.times.values, np.asarray(events.ends), np.array(events.also_seen, np.int64)]
    )
    return values[np.abs(values) < FOREVER]


def _whole(times: Times, ends: np.ndarray, example: str) -> np.ndarray:
    """The last instant of each end, which is a day, a week, a month or the like if the example is."""
    if not times.dated or not example or not len(ends):
        return ends
    wall = times.to_wall(ends)
    if (wall % DAY).any():
        return ends
    days = times.days_in(example)
    if days < 28:
        return times.from_wall(wall + days * DAY) - 1 if days else ends
    after = pd.DatetimeIndex(wall.view("M8[us]")) + pd.DateOffset(months=round(days / 30.4))
    return times.from_wall(after.as_unit("us").asi8) - 1


def spread(table: Table, events: Events, grid: Grid) -> tuple[Events, np.ndarray]:
    """One row for each snapshot that a spell touches, and that snapshot: -1 for a spell that touches none."""
    first = np.maximum(grid.locate(events.times.values), 0)
    last = np.minimum(grid.locate(events.ends), len(grid.labels) - 1)
    sizes = np.maximum(last - first + 1, 1)
    limits.check_rows(f"{table.reading.file}, one for each snapshot of a spell,", int(sizes.sum()))
    rows, within = repeats(sizes)
    return events.take(rows), np.where(last < first, -1, first)[rows] + within


def lifetime_bounds(times: Times, lifetimes: Mapping[str, str]) -> tuple[int, ...]:
    """The starts and ends that a graph file gives its nodes."""
    texts = {
        time
        for text in set(lifetimes.values())
        for each in parse_intervals(text)
        for time in each[:2]
        if time
    }
    return tuple(times.period(text, "A node's time")[0] for text in texts)


def lifetime(times: Times, text: str, grid: Grid) -> np.ndarray:
    """(T,): whether a node with these intervals exists in each snapshot."""
    alive = np.zeros(len(grid.labels), bool)
    for start, end, _, end_excluded in parse_intervals(text):
        first = grid.locate(times.period(start, "A node's time")[0]) if start else 0
        at, last = times.period(end, "A node's time") if end else (FOREVER, FOREVER)
        alive[max(first, 0) : grid.locate(at - 1 if end_excluded else last) + 1] = True
    return alive
