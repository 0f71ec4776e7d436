"""Read a file of pairs to score."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from dpgm_ppl.data.conventions import Conventions
from dpgm_ppl.data.io.further import open_rows
from dpgm_ppl.data.io.keyed import Kind, Rows
from dpgm_ppl.data.io.labels import LabelCodes
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.snapshot_labels import UNKNOWN, Calendar, snapshot_positions
from dpgm_ppl.data.io.writing import unguarded
from dpgm_ppl.data.reading import warn
from dpgm_ppl.data.snapshots import Snapshots


def read_pairs(source: Any, network: Snapshots, given: Conventions) -> Iterator[tuple[Any, Any, Any]]:
    """The positions of times, sources and targets, one chunk at a time. The times are None if it has none."""
    calendar = Calendar(network.snapshots, given._replace(skip_incomplete=False))
    with open_rows(Kind("pairs", bare=True, streamed=True), source, network.nodes, calendar) as rows:
        rows.roles |= rows.find_times()
        first = rows.roles["source"]
        if network.directed and rows.sample.name(first) not in {*names.PAIR, ""} and not rows.told:
            warn(f"{rows.sample.title(first)} was taken for the source: if it is not, pass --table-columns.")
        for chunk in itertools.chain([rows.frame], rows.table.chunks):
            rows.take(chunk)
            if len(rows.frame):
                ends = _nodes(rows, network, "source"), _nodes(rows, network, "target")
                yield _times(rows) if rows.timed else None, *ends


def _nodes(rows: Rows, network: Snapshots, end: str) -> np.ndarray:
    labels = LabelCodes(rows.table)
    codes = labels.encode(rows.frame[rows.roles[end]], end)
    return network.node_index(unguarded(labels.labels, network.nodes), end)[codes]


def _times(rows: Rows) -> np.ndarray:
    calendar, labels = rows.calendar, rows.labels("time")
    by_label = rows.sample.name(rows.roles["time"]) in ("", "t", "time", "snapshot") and len(rows.timed) == 1
    times = snapshot_positions(calendar.snapshots, labels)
    if by_label and calendar.given.count_from is None and UNKNOWN not in times:
        return times
    spans = rows.spans(rows.timed, count=not by_label and "0" in labels)
    if len(bad := spans.rows[spans.first != spans.last]):
        raise rows.table.error(
            rows.frame.index[bad[0]],
            f"there is no snapshot {labels[bad[0]]!r}: the fit has {calendar.labels[0]} to "
            f"{calendar.labels[-1]}. Name one of them, pass --table-count-from if the column counts them "
            "from 0 or from 1, or for a later one use --steps.",
        )
    # A saved fit keeps only the day on which a window starts.
    if any(":" in text and text[:10] in calendar.labels for text in set(labels[times == UNKNOWN])):
        warn("Snapshots were taken to start at midnight: if they did not, give each pair its snapshot.")
    return spans.first
