"""Tables of attributes and of unobserved pairs, joined to a network by label."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dpgm_ppl.data import joining
from dpgm_ppl.data.attributes import Attribute
from dpgm_ppl.data.conventions import Conventions, Described
from dpgm_ppl.data.io.further import open_rows
from dpgm_ppl.data.io.keyed import Kind, Rows
from dpgm_ppl.data.io.labels import typed_labels
from dpgm_ppl.data.io.meaning.keys import TIME_TITLES
from dpgm_ppl.data.io.meaning.values import read_values
from dpgm_ppl.data.io.snapshot_labels import Calendar, Spans
from dpgm_ppl.data.reading import TableReading, some, warn
from dpgm_ppl.data.snapshots import Snapshots
from dpgm_ppl.errors import InputError


def read_attributes(
    network: Snapshots, source: Any, given: Conventions, of_nodes: bool
) -> tuple[list[Attribute], TableReading]:
    """The columns of a table of nodes or of pairs."""
    kind = Kind("node data", ("node",)) if of_nodes else Kind("pair data")
    calendar = Calendar(network.snapshots, given._replace(skip_incomplete=True))
    with open_rows(kind, source, network.nodes, calendar) as rows:
        if network.bipartite and of_nodes:
            rows.find("side")
        _settle_times(rows)
        ends, spans = _place(rows, network)
        _refuse_repeats(rows, ends, spans)
        build = joining.of_nodes if of_nodes else joining.of_pairs
        attributes = [build(network, cells, rows.name) for cells in _cells(rows, ends, spans)]
    if not of_nodes:
        joining.warn_of_holes(network, attributes, rows.name)
    rows.record.add_attributes(attributes, np.unique(ends))
    return attributes, rows.record


def listed_nodes(source: Any, two_sides: bool) -> tuple[np.ndarray, np.ndarray, dict[str, Attribute]]:
    """A table of nodes that are in no network yet: their labels, which are sources, and their attributes."""
    table = source if isinstance(source, Described) else Described(source, Conventions())
    calendar = Calendar(np.arange(1), table.conventions)
    with open_rows(Kind("new nodes", ("node",), width=1), table.source, np.zeros(0, int), calendar) as rows:
        if two_sides:
            rows.find("side")
        rows.take(rows.frame)
        if two_sides and "" in rows.sides():
            raise InputError("Each new node of a bipartite network needs a column `side`: source or target.")
        found = {}
        for name, at in rows.spare.items():
            as_text = ("category", at) in rows.told
            values, levels = read_values(rows.frame[at], rows.table, name, calendar.given, as_text)
            found[name] = Attribute(name, values[None], levels)
        return typed_labels(rows.labels("node")), (rows.sides() == "source") & two_sides, found


def listed_pairs(
    network: Snapshots, source: Any, given: Conventions
) -> tuple[np.ndarray, np.ndarray | None, TableReading]:
    """A table's pairs as rows of positions (time, source, target), and their relations if it names any."""
    calendar = Calendar(network.snapshots, given._replace(skip_incomplete=True))
    with open_rows(Kind("hidden", bare=True), source, network.nodes, calendar) as rows:
        rows.find("relation", given.titles[3])
        rows.find("flag", "hidden", "missing", "unobserved")
        if "; a matrix" in rows.record.form:
            rows.roles["flag"] = 2
        rows.roles |= rows.find_times()
        rows.warn_of_unused()
        ends, spans = _place(rows, network)
        if not rows.timed:
            spans = spans._replace(first=spans.first + 1, last=spans.last + network.num_snapshots)
        if "flag" in rows.roles:
            spans = spans.take(rows.flags(rows.roles["flag"])[spans.rows])
        spans = spans.spread()
        relations = rows.labels("relation")[spans.rows] if "relation" in rows.roles else None
    pairs = network.pair_set.ordered(*ends[:, spans.rows])
    return np.column_stack([spans.first, *pairs]), relations, rows.record


def _settle_times(rows: Rows) -> None:
    """A year or a start may be an attribute, as a year of birth is, unless the rows show that it is not."""
    times, of_pairs = rows.find_times(), "target" in rows.roles
    if times and "replace" in rows.spare:  # goldfish's list of changes
        rows.roles["change"] = rows.spare["replace"]
    elif times and not rows.timed and rows.sample.name(times["time"]) not in (*TIME_TITLES, "intervals"):
        owners = pd.DataFrame({role: rows.labels(role) for role in rows.roles})
        repeated = owners[(owners != "").any(axis=1)].duplicated().any()
        if len(rows.spare) <= len(times) or not (repeated or of_pairs):
            times = {}
        elif not repeated and not len(rows.spans(times).spread().rows):
            rows.record.time = ""
            return warn(
                f"{rows.sample.title(times['time'])} in {rows.name} names no snapshot, so the rows hold in "
                "all snapshots: pass --table-columns time=NAME if it is the time, or attribute=NAME if it "
                "is not."
            )
    rows.roles |= times
    if of_pairs and len(rows.spare) > 1:
        rows.warn_of_unused()


def _place(rows: Rows, network: Snapshots) -> tuple[np.ndarray, Spans]:
    """Each row's nodes, and the spans of the rows that match. Say which rows do not."""
    rows.take(rows.frame)
    ends = np.stack([rows.positions(end, network.nodes, network.num_sources) for end in rows.kind.ends])
    labels = np.stack([rows.labels(end) for end in rows.kind.ends])
    matched = joining.matched_rows(network, ends, labels, rows.record)
    rows.frame = rows.frame[matched]
    spans = rows.spans(rows.timed)
    spans = spans.take(spans.first <= spans.last)
    if rows.timed and len(outside := np.delete(rows.labels("time"), spans.rows)):
        rows.record.add_unmatched("in no snapshot", outside)
        cause = f"{rows.name} has the times {some(pd.unique(outside), 5)} in {rows.record.columns['time']}"
        cause += f", and the snapshots are {some(network.snapshots.tolist(), 5)}"
        if not len(spans.rows):
            raise InputError(f"{cause}: use those, count the snapshots from 0, or pass --table-count-from 1.")
        if not spans.lasting:
            warn(f"{cause}. Those rows are left out.")
    return ends[:, matched], spans


def _refuse_repeats(rows: Rows, ends: np.ndarray, spans: Spans) -> None:
    again = pd.DataFrame(np.column_stack([spans.began, *ends[:, spans.rows]])).duplicated().to_numpy()
    if again.any() and not spans.lasting:
        at = spans.rows[again.argmax()]
        what = ", ".join(f"{role} {rows.labels(role)[at]!r}" for role in (*rows.kind.ends, *rows.timed))
        advice = ", or say which snapshot each is for, in a column named `time` or with --columns time=NAME"
        fault = f"{what} is a duplicate of an earlier row. Keep one of them{advice * (not rows.timed)}."
        raise rows.table.error(rows.frame.index[at], fault)


def _cells(rows: Rows, ends: np.ndarray, spans: Spans) -> Iterator[joining.Cells]:
    """Each attribute. A wide one has several columns, which are attributes too."""
    own = rows.spare
    if (changed := rows.roles.get("change")) is not None:
        own[rows.sample.title(changed).strip("'")] = changed
    if not own:
        raise InputError(f"{rows.name} has labels but no attribute: add a column of values.")
    spans = spans.spread()
    rank = -spans.began if spans.lasting else spans.began

    def cells(name: str, columns: np.ndarray, time: np.ndarray) -> joining.Cells:
        typed = pd.concat([rows.frame[column].iloc[spans.rows] for column in columns])
        as_text = any(("category", column) in rows.told for column in columns)
        values, levels = read_values(typed, rows.table, name, rows.calendar.given, as_text)
        places = np.column_stack([time, *np.tile(ends[:, spans.rows], len(columns))])
        return joining.Cells(name, places, values, levels, np.add.outer(columns, rank).ravel())

    for name, (columns, times) in rows.wide().items():
        yield cells(name, columns, times.repeat(len(rank)))
    for name, column in own.items():
        yield cells(name, np.array([column]), spans.first)
