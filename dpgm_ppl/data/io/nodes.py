"""The optional list of nodes, and the table of when each node was present."""

from __future__ import annotations

import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data import limits
from dpgm_ppl.data.io.formats.sources import is_frame, open_table
from dpgm_ppl.data.io.labels import LabelCodes, clean_label
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.meaning.events import filled_chunks, without_filler
from dpgm_ppl.data.io.table import Expected, Table, plain_name
from dpgm_ppl.errors import InputError


class Stay(NamedTuple):
    """A node's presence from one time to another, as typed. An empty time leaves that side open."""

    node: str
    first: str
    last: str
    where: str  # the file and line, for errors


def read_nodes(nodes: Any, encoding: str | None) -> list[str]:
    """Labels from a file's or frame's node column, from a collection, or from 0 to a number."""
    if isinstance(nodes, int | np.integer):
        limits.check_cells(1, int(nodes))
        limits.check_rows("the node list", int(nodes))
        return [str(node) for node in range(nodes)]
    if not (isinstance(nodes, str | os.PathLike) or is_frame(nodes) or hasattr(nodes, "read")):
        nodes = pd.DataFrame({"node": pd.Series(list(nodes), dtype=object)})
    with open_table(nodes, Expected(frozenset(names.NODE), 1), encoding=encoding) as table:
        at, labels = _node_column(table), LabelCodes(table)
        for chunk in filled_chunks(table):
            labels.encode(without_filler(table, chunk, [at])[at], "node")
        return labels.labels.tolist()


def _node_column(table: Table) -> int:
    header = [plain_name(name) for name in table.header or ()]
    return next((header.index(name) for name in names.NODE if name in header), 0)


def read_stays(source: Any, encoding: str | None) -> list[Stay]:
    """The rows of a table `node,time` or `node,first,last`."""
    known = names.FIRST | names.LAST | names.TIME | set(names.NODE)
    stays = []
    with open_table(source, Expected(known, 2), encoding=encoding) as table:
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
