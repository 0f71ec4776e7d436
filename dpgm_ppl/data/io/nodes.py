"""The optional list of nodes, and the table of when each node was present."""

from __future__ import annotations

import os
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data import limits
from dpgm_ppl.data.io.formats.sources import Form, Part, is_frame, open_table
from dpgm_ppl.data.io.labels import LabelCodes, clean_cells, clean_label
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.meaning.events import Events
from dpgm_ppl.data.io.meaning.headers import is_title, stands_out
from dpgm_ppl.data.io.meaning.rows import filled_chunks, without_filler
from dpgm_ppl.data.io.numbers import is_number
from dpgm_ppl.data.io.table import Expected, Table, plain_name
from dpgm_ppl.data.reading import Reading, quote, warn
from dpgm_ppl.errors import InputError


class Stay(NamedTuple):
    """A node's presence from one time to another, as typed. An empty time leaves that side open."""

    node: str
    first: str
    last: str
    where: str  # the file and line, for errors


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
    expected = Expected(frozenset([*names.NODE, "index"]), 1)
    with (
        nodes.open(expected)
        if isinstance(nodes, Part)
        else open_table(nodes, expected, Form(encoding)) as table
    ):
        chunks = list(filled_chunks(table))
    if not chunks:
        return NodeList([])
    rows, named = pd.concat(chunks), _node_column(table)
    at = max([named, *rows], key=lambda at: len(linked.intersection(clean_cells(rows[at]))))
    found = len(linked.intersection(clean_cells(rows[at])))
    rows = without_filler(table, rows, [at := at if found * 2 >= min(len(linked), len(rows)) else named])
    header = [plain_name(name) for name in table.header or ()]
    if table.header is None and not is_frame(nodes) and _starts_with_header(table, rows, at, linked):
        header, rows = [plain_name(cell) for cell in rows.iloc[0]], rows.iloc[1:]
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
    header = [plain_name(name) for name in table.header or ()]
    return next((header.index(name) for name in names.NODE if name in header), 0)


def read_stays(source: Any, encoding: str | None) -> list[Stay]:
    """The rows of a table `node,time` or `node,first,last`."""
    known = names.FIRST | names.LAST | names.TIME | set(names.NODE)
    stays = []
    with open_table(source, Expected(known, 2), Form(encoding)) as table:
        node = _node_column(table)
        header = [plain_name(name) for name in table.header or ()]
        named = names.find(header, names.FIRST)[:1] + names.find(header, names.LAST)[:1]
        for chunk in filled_chunks(table):
            times = named if len(named) == 2 else names.find(header, names.TIME)[:1]
            if not times and not named:
                times = [at for at in chunk if at != node]
            if len(times) not in (1, 2):
                raise InputError(
                    f"{table.reading.file} must have the columns node,time or node,first,last for --presence."
                )
            chunk = without_filler(table, chunk, [node, *times])
            labels = LabelCodes(table)
            codes = labels.encode(chunk[node], "node")
            rows = zip(labels.labels[codes], chunk[times[0]], chunk[times[-1]], chunk.index, strict=True)
            for label, first, last, line in rows:
                if len(times) == 1 and not clean_label(first):
                    raise table.error(line, "the time is empty. Fill it in, or delete the row.")
                where = f"{table.reading.file}, {table.unit} {line}"
                stays.append(Stay(label, clean_label(first), clean_label(last), where))
    return stays


def presence_from_links(links: np.ndarray, shape: tuple[int, int], rule: str) -> np.ndarray:
    """(T, N): present where a node has a link (`active`), or from its first to its last (`span`)."""
    present = np.zeros(shape, bool)
    present[links[:, 0], links[:, 1]] = present[links[:, 0], links[:, 2]] = True
    if rule == "span":
        return np.logical_or.accumulate(present) & np.logical_or.accumulate(present[::-1])[::-1]
    return present
