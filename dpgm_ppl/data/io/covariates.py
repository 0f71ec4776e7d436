"""Tables of attributes, joined to a network's nodes or pairs by label."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data.attributes import EVERY_SNAPSHOT, Attribute
from dpgm_ppl.data.io.formats.sources import Form, open_table
from dpgm_ppl.data.io.labels import CELL_ERRORS, clean_cells, clean_label, typed_labels
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.meaning.rows import filled_chunks
from dpgm_ppl.data.io.numbers import parse_numbers
from dpgm_ppl.data.io.snapshot_labels import snapshot_positions
from dpgm_ppl.data.io.table import Expected, Table, plain_name
from dpgm_ppl.data.io.writing import unguarded
from dpgm_ppl.data.reading import some, warn
from dpgm_ppl.data.snapshots import Snapshots
from dpgm_ppl.errors import InputError

_TIME = ("time", "snapshot", "wave")
_NO_NUMBER = {"", ".", "na", "n/a", "nan", "null", "none", *map(str.lower, CELL_ERRORS)}
_TRUTH = {"true": "1", "false": "0"}
_WIDE = re.compile(r"(.+?)[_.](\d[\w-]*)")


class _Rows(NamedTuple):
    """A whole table, with its columns by name."""

    table: Table
    frame: pd.DataFrame

    @property
    def name(self) -> str:
        return self.table.reading.file

    def find(self, wanted: tuple[str, ...]) -> str | None:
        return next((c for name in wanted for c in self.frame if plain_name(c) == name), None)

    def node_column(self) -> str:
        if (key := self.find(names.NODE)) is None:
            raise InputError(
                f"{self.name} has no column of nodes: name it `node`. It has {some(list(self.frame))}."
            )
        return key

    def labels(self, column: str) -> np.ndarray:
        return clean_cells(self.frame[column])


def node_attributes(network: Snapshots, source: Any) -> list[Attribute]:
    """The columns of a table with one row for each node, or for each node and snapshot."""
    rows = _read(source, Expected(frozenset(names.NODE), 1), "node")
    key = rows.node_column()
    side = rows.find(("side",)) if network.bipartite else None
    labels = rows.labels(key)
    node = _positions(network, labels, None if side is None else rows.labels(side))
    lacking = ~np.isin(np.arange(network.num_nodes), node)
    for part in np.split(lacking, [network.num_sources or 0]):
        part &= ~part.all() | lacking.all()  # a table may describe one side alone
    if lacking.any():
        strangers = f", and its {_quoted(labels[node < 0])} are no nodes" * bool((node < 0).any())
        raise InputError(
            f"{rows.name} has no row for the nodes {_quoted(network.nodes[lacking])}{strangers}: spell the "
            "labels as the links do, or add those rows, with empty cells for what is unknown."
        )
    _warn_of_strangers(rows, labels[node < 0])
    when, time = _times(rows, network)
    keep = (node >= 0) & (time >= EVERY_SNAPSHOT)
    _refuse_repeats(rows, keep, np.column_stack([time, node]), [key], when)
    attributes = []
    for name, (values, times, levels) in _columns(rows, network, {key, side, when}, time).items():
        table = np.full((1 if (times[keep] < 0).all() else network.num_snapshots, network.num_nodes), np.nan)
        table[times[keep], node[keep, None]] = values[keep]
        attributes.append(Attribute(name, table, levels))
    return attributes


def listed_nodes(source: Any, two_sides: bool) -> tuple[np.ndarray, np.ndarray, dict[str, Attribute]]:
    """A table of nodes that are in no network yet: their labels, which are sources, and their attributes."""
    rows = _read(source, Expected(frozenset(names.NODE), 1), "node")
    key, side = rows.node_column(), rows.find(("side",)) if two_sides else None
    sides = np.full(len(rows.frame), "") if side is None else rows.labels(side)
    if two_sides and not np.isin(sides, ["source", "target"]).all():
        raise InputError("Each new node of a bipartite network needs a column `side`: source or target.")
    columns = {
        name: _values(cells, rows.table) for name, cells in rows.frame.items() if name not in (key, side)
    }
    found = {
        str(name): Attribute(str(name), values[None], levels) for name, (values, levels) in columns.items()
    }
    return typed_labels(rows.labels(key)), sides == "source", found


def pair_attributes(network: Snapshots, source: Any) -> list[Attribute]:
    """The columns of a table of pairs. An undirected pair may stand both ways round, if its rows agree."""
    rows, keys, ends, when, time, keep = _read_pairs(network, source)
    _refuse_repeats(rows, keep, np.column_stack([time, *ends]), keys, when)
    if network.directed and keep.sum() > 20 and not np.ptp(np.sign(np.diff(ends[:, keep], axis=0))):
        warn(
            f"{rows.name} lists each pair one way round, and the links are directed, so the other way has "
            "the value 0: if the values hold both ways, list both."
        )
    attributes = []
    for name, (values, times, levels) in _columns(rows, network, {*keys, when}, time).items():
        source, target = (end[keep, None] for end in network.pair_set.ordered(*ends))
        cells = np.stack(np.broadcast_arrays(times[keep], source, target), -1).reshape(-1, 3)
        pairs, first, row = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        values = values[keep].ravel()
        if len(differ := np.flatnonzero(np.nan_to_num(values - values[first][row]))):
            m, n = network.nodes[cells[differ[0], 1:]].tolist()
            raise InputError(
                f"{rows.name} gives the pair ({m!r}, {n!r}) two values of {name}, one for each way round: "
                "keep one row, or read the links with --directed."
            )
        attributes.append(Attribute(name, values[first], levels, pairs.astype(np.int32)))
    return attributes


def listed_pairs(network: Snapshots, source: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """A table's pairs as rows of positions (time, source, target), and their relations if it names any."""
    rows, _, ends, when, time, keep = _read_pairs(network, source)
    at = np.flatnonzero(keep).repeat(network.num_snapshots if when is None else 1)
    time = np.arange(len(at)) % network.num_snapshots if when is None else time[at]
    relation = rows.find(("relation",))
    return np.column_stack(
        [time, *network.pair_set.ordered(*ends[:, at])]
    ), None if relation is None else rows.labels(relation)[at]


def _read_pairs(
    network: Snapshots, source: Any
) -> tuple[_Rows, list[str], np.ndarray, str | None, np.ndarray, np.ndarray]:
    """The table; the columns and positions of its ends, and of its times; and the rows that are pairs."""
    rows = _read(source, Expected(names.PAIR | frozenset(_TIME), 2), "source,target")
    header = list(rows.frame)
    if len(found := names.find_pairs([plain_name(name) for name in header])) != 1:
        raise InputError(f"Cannot tell the pairs of {rows.name}: name two columns `source` and `target`.")
    keys = [header[at] for at in found[0]]
    labels = np.stack([rows.labels(key) for key in keys])
    ends = np.stack([_positions(network, *each) for each in zip(labels, ("source", "target"), strict=True)])
    when, time = _times(rows, network)
    keep = (ends >= 0).all(0) & (ends[0] != ends[1]) & (time >= EVERY_SNAPSHOT)
    if not keep.any():
        raise InputError(
            f"No row of {rows.name} is a pair of the network: it has {_quoted(labels[ends < 0])}, and the "
            f"network has {_quoted(network.nodes)}. Spell the labels as the links do."
        )
    _warn_of_strangers(rows, labels[ends < 0])
    return rows, keys, ends, when, time, keep


def _read(source: Any, expected: Expected, keys: str) -> _Rows:
    if isinstance(source, pd.DataFrame) and keys == "node" and source.index.name is None:
        named = {plain_name(column) for column in source} & set(names.NODE)
        source = source if named or isinstance(source.index, pd.RangeIndex) else source.rename_axis("node")
    with open_table(source, expected, Form()) as table:
        chunks = list(filled_chunks(table))
    if table.header is None or not chunks:
        raise InputError(f"{table.reading.file} needs a header, such as `{keys},x`, and rows under it.")
    frame, header = pd.concat(chunks), [clean_label(name) for name in table.header]
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{table.reading.file} has two columns named {repeated[0]}: rename one.")
    frame = pd.DataFrame({name: frame.get(at) for at, name in enumerate(header) if name}, frame.index)
    return _Rows(table, frame[np.any([clean_cells(cells) != "" for _, cells in frame.items()], axis=0)])


def _positions(network: Snapshots, labels: np.ndarray, side: Any) -> np.ndarray:
    """Each label's node, or -1. `side` is read in a bipartite network only."""
    labels = unguarded(labels, network.nodes)
    parts = np.split(network.nodes.astype(str), [network.num_sources or 0])
    left, right = (pd.Index(part).get_indexer(labels) for part in parts)
    right = np.where(right < 0, -1, right + len(parts[0]))
    if network.bipartite and side is not None:
        if not np.isin(side, ["source", "target"]).all():
            raise InputError("The column `side` must say source or target in every row.")
        return np.where(side == "source", left, right)
    if (both := (left >= 0) & (right >= 0)).any():
        raise InputError(
            f"Both sides have a node {labels[both][0]!r}: add a column `side` that says source or target."
        )
    return np.maximum(left, right)


def _warn_of_strangers(rows: _Rows, labels: np.ndarray) -> None:
    if len(labels):
        warn(
            f"{rows.name} has labels that are no nodes of the network, and their rows are left out: "
            f"{_quoted(labels)}. If they are misspelt, mend them; if they are nodes without links, add "
            "them with --nodes."
        )


def _times(rows: _Rows, network: Snapshots) -> tuple[str | None, np.ndarray]:
    """The column of snapshots, if any, and each row's snapshot."""
    if (column := rows.find(_TIME)) is None:
        return None, np.full(len(rows.frame), EVERY_SNAPSHOT)
    labels = rows.labels(column)
    time = snapshot_positions(network.snapshots, labels, whole_column=True)
    if (time < 0).any():
        text = (
            f"{rows.name} has the times {_quoted(labels[time < 0])}, and the snapshots are "
            f"{_quoted(network.snapshots)}"
        )
        if (time < 0).all():
            raise InputError(f"{text}: use those labels, or count the snapshots from 0.")
        warn(f"{text}. Those rows are left out.")
    return column, time


def _refuse_repeats(rows: _Rows, keep: np.ndarray, cells: np.ndarray, keys: list[str], when: Any) -> None:
    if len(again := np.flatnonzero(keep & pd.DataFrame(cells).duplicated().to_numpy())):
        what = ", ".join(f"{key} {rows.labels(key)[again[0]]!r}" for key in [*keys, *filter(None, [when])])
        raise rows.table.error(
            rows.frame.index[again[0]],
            f"{what} is a duplicate of an earlier row. Keep one of them"
            + ", or say which snapshot each is for, in a column named `time`" * (when is None)
            + ".",
        )


def _columns(
    rows: _Rows, network: Snapshots, keys: set[Any], time: np.ndarray
) -> dict[str, tuple[np.ndarray, np.ndarray, tuple[str, ...] | None]]:
    """Each attribute's (rows, C) values, their snapshots, and its levels. A wide one has several columns."""
    own = [name for name in rows.frame if name not in keys]
    if not own:
        raise InputError(f"{rows.name} has labels but no attribute: add a column of values.")
    stems: dict[str, dict[str, str]] = defaultdict(dict)
    for match in filter(None, map(_WIDE.fullmatch, own if (time == EVERY_SNAPSHOT).all() else [])):
        stems[match[1]][match[0]] = match[2]
    parts = {}
    for stem, suffixes in stems.items():
        times = snapshot_positions(network.snapshots, list(suffixes.values()), whole_column=True)
        if stem not in own and len(suffixes) > 1 and (times >= 0).any():
            parts[stem] = np.array(list(suffixes))[times >= 0].tolist(), times[times >= 0]
    result = {}
    for name, (columns, when) in (parts | {name: ([name], time[:, None]) for name in own}).items():
        values, levels = _values(pd.concat([rows.frame[column] for column in columns]), rows.table)
        values = values.reshape(len(columns), -1).T
        result[name] = values, np.broadcast_to(when, values.shape), levels
    return result


def _values(cells: pd.Series, table: Table) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """Numbers, if every cell is one or is a code for none; and else the number of each cell's text."""
    if cells.dtype.kind in "iufb":
        return parse_numbers(cells, table), None
    texts = pd.Series(np.where(cells.isna(), "", clean_cells(cells)), cells.index, object)
    plain = texts.str.lower().replace(_TRUTH).astype(object)
    empty = plain.isin(_NO_NUMBER).to_numpy()
    numbers = parse_numbers(plain.mask(empty, "0"), table)
    if not isinstance(cells.dtype, pd.CategoricalDtype) and not np.isnan(numbers).any():
        return np.where(empty, np.nan, numbers), None
    codes, levels = pd.factorize(texts.mask(texts.isin(["", *CELL_ERRORS, "NA" * table.bare_na])), sort=True)
    return np.where(codes < 0, np.nan, codes), tuple(levels)


def _quoted(labels: np.ndarray) -> str:
    return some(pd.unique(labels).tolist(), 5)
