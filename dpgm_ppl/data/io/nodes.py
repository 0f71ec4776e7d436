"""The optional list of nodes, and the table of when each node was present."""

from __future__ import annotations

import os
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data import limits
from dpgm_ppl.data.io.formats.sources import Form, Part, is_frame, open_table
from dpgm_ppl.data.io.further import open_rows, own_flags
from dpgm_ppl.data.io.keyed import Kind, Rows
from dpgm_ppl.data.io.labels import LabelCodes, clean_cells
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.meaning.events import Events
from dpgm_ppl.data.io.meaning.headers import is_title, stands_out
from dpgm_ppl.data.io.meaning.keys import is_end
from dpgm_ppl.data.io.meaning.rows import filled_chunks, without_filler
from dpgm_ppl.data.io.numbers import is_number
from dpgm_ppl.data.io.snapshot_labels import Calendar
from dpgm_ppl.data.io.table import Expected, Table, name_key
from dpgm_ppl.data.reading import Reading, quote, warn
from dpgm_ppl.errors import InputError


class NodeList(NamedTuple):
    """The labels of `--nodes`, and the column `side` if it has one."""

    labels: list[str]
    sides: list[tuple[str, str]] | None = None  # (label, side)

    def by_side(self, events: Events) -> list[list[str]]:
        """The sources and the targets. Without the column `side`, a node's links must tell."""
        if self.sides is not None:
            if strange := {side for _, side in self.sides} - {"source", "target"}:
                raise InputError(
                    f"The side of a node in --nodes must be source or target, not {quote(min(strange))}."
                )
            return [[label for label, its in self.sides if its == side] for side in ("source", "target")]
        found = [set(events.labels[side[side >= 0]]) if self.labels else set() for side in events[1:3]]
        for label in self.labels:
            if (label in found[0]) == (label in found[1]):
                raise InputError(
                    f"The side of {quote(label)} in --nodes is not known: give a table with the columns node "
                    "and side, which is source or target."
                )
        return [[label for label in self.labels if label in side] for side in found]


def read_nodes(nodes: Any, encoding: str | None, linked: set[str], reading: Reading) -> NodeList:
    """Labels from a file's or frame's node column, from a collection, or from 0 to a number.

    The `linked` labels show which column that is, and whether its first cell is a header.
    """
    if isinstance(nodes, int | np.integer):
        limits.check_cells(1, int(nodes))
        limits.check_rows("the node list", int(nodes))
        return NodeList([str(node) for node in range(nodes)])
    if not (isinstance(nodes, str | os.PathLike | Part) or is_frame(nodes) or hasattr(nodes, "read")):
        nodes = pd.DataFrame({"node": pd.Series(list(nodes), dtype=object)})
    expected = Expected(frozenset([*names.NODE, "index"]), 1, needed=1)
    with (
        nodes.open(expected)
        if isinstance(nodes, Part)
        else open_table(nodes, expected, Form(encoding, shared=True)) as table
    ):
        chunks = list(filled_chunks(table))
    if not chunks:
        return NodeList([])
    rows, named = pd.concat(chunks), _node_column(table)
    at = max([named, *rows], key=lambda at: len(linked.intersection(clean_cells(rows[at]))))
    found = len(linked.intersection(clean_cells(rows[at])))
    rows = without_filler(table, rows, [at := at if found * 2 >= min(len(linked), len(rows)) else named])
    header = [name_key(name) for name in table.header or ()]
    if table.header is None and not is_frame(nodes) and _starts_with_header(table, rows, at, linked):
        header, rows = [name_key(cell) for cell in rows.iloc[0]], rows.iloc[1:]
        reading.changes["node_header"] = 1
    labels = LabelCodes(table)
    codes = labels.encode(rows[at], "node")
    if "side" not in header:
        return NodeList(labels.labels.tolist())
    sides = zip(labels.labels[codes], map(str.lower, clean_cells(rows[header.index("side")])), strict=True)
    return NodeList(labels.labels.tolist(), list(dict.fromkeys(sides)))


def _starts_with_header(table: Table, rows: pd.DataFrame, at: int, linked: set[str]) -> bool:
    columns = {each: clean_cells(rows[each]).tolist() for each in rows}
    first, *later = columns[at] or [""]
    if not later or first in linked or is_number(first):
        return False
    numbered = re.sub(r"\d+", "", first) != first and any(
        re.sub(r"\d+", "", first) == re.sub(r"\d+", "", label) for label in later
    )
    # `Student B` is no header above `Student A`.
    if numbered or (not set(names.words_of(first)).isdisjoint(names.words_of(later[0])) and " " in later[0]):
        return False
    if is_title(first):
        return True
    if re.fullmatch(r"[A-Z][a-z]+( [A-Z][a-z]+)+", first) and len(columns) == 1:  # a proper name
        return False
    others = [cells for each, cells in columns.items() if each != at]
    if stands_out(first, later) or any(
        stands_out(cells[0], cells[1:]) or (is_title(cells[0]) and cells[0] not in cells[1:])
        for cells in others
        if cells[0]
    ):
        warn(
            f"{quote(first)} was taken for the header of {table.reading.file}: if it is a node, put a line "
            "`node` above it."
        )
        return True
    if linked.issuperset(later):
        warn(
            f"{quote(first)}, first in {table.reading.file}, was taken for a node without links: if it is a "
            "header, change it to `node`."
        )
    return False


def _node_column(table: Table) -> int:
    header = [name_key(name) for name in table.header or ()]
    return next((header.index(name) for name in names.NODE if name in header), 0)


def read_stays(source: Any, nodes: np.ndarray, calendar: Calendar) -> Rows:
    """A table of `node,time` or `node,first,last`, or with a column of 0 and 1 for each time."""
    with open_rows(Kind("presence", ("node",), bare=True), source, nodes, calendar) as rows:
        rows.find("flag", "present", "active", "ispresent", "isactive")
        rows.find("change", "replace")
        rows.roles |= rows.find_times()
        if not rows.timed and not rows.wide():
            timed = [at for at in rows.spare.values() if rows.sample.could_be_time(at)]
            if len(timed) not in (1, 2) or is_end(rows.sample.name(timed[0])):
                raise InputError(
                    f"Cannot tell the times in {rows.name} ({rows.sample.shown()}): write node,time or "
                    "node,first,last, or pass --columns start=NAME,end=NAME."
                )
            rows.roles |= dict(zip(("time", "end"), timed, strict=False))
        if rows.timed:
            rows.warn_of_unused()
        rows.take(rows.frame)
        LabelCodes(rows.table).encode(rows.frame[rows.roles["node"]], "node")  # refuses an empty one
    return rows


@own_flags()
def presence_from_stays(rows: Rows, nodes: np.ndarray, num_sources: int | None) -> np.ndarray:
    """(T, N): a node that the table lists is present only when it says so."""
    rows.find("side")
    node = rows.positions("node", nodes, num_sources)
    if (node < 0).any():
        label = quote(rows.labels("node")[node.argmin()])
        raise rows.table.error(rows.frame.index[node.argmin()], f"{label} has no side. List it in --nodes.")
    present = np.ones((len(rows.calendar.labels), len(nodes)), bool)
    present[:, node] = False
    if not rows.timed:
        for at, time in zip(*next(iter(rows.wide().values())), strict=True):
            present[time, node[rows.flags(at)]] = True
        return present
    spans = rows.spans(rows.timed, touch=True)
    outside = np.delete(rows.labels("time"), spans.rows[spans.first <= spans.last])
    rows.record.add_unmatched("in no snapshot", outside)
    if len(outside) == len(node):
        warn(
            f"No row of {rows.name} lies in a snapshot: if its times number the snapshots from 0 or 1, pass "
            "--table-count-from."
        )
    flag = rows.roles.get("flag", rows.roles.get("change"))
    there = np.ones(len(spans.rows), bool) if flag is None else rows.flags(flag)[spans.rows]
    if "change" in rows.roles:  # whoever leaves first was there from the start
        earliest = pd.Series(spans.began).groupby(node[spans.rows]).idxmin().to_numpy()
        for at in earliest[~there[earliest]]:
            present[: spans.first[at], node[spans.rows[at]]] = True
    spans = spans.take(there).spread()
    present[spans.first, node[spans.rows]] = True
    return present


def presence_from_links(links: np.ndarray, shape: tuple[int, int], rule: str) -> np.ndarray:
    """(T, N): present where a node has a link (`active`), or from its first to its last (`span`)."""
    present = np.zeros(shape, bool)
    present[links[:, 0], links[:, 1]] = present[links[:, 0], links[:, 2]] = True
    if rule == "span":
        return np.logical_or.accumulate(present) & np.logical_or.accumulate(present[::-1])[::-1]
    return present
