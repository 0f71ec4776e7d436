"""Attributes from values that have found their snapshots and their nodes or pairs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data.attributes import EVERY_SNAPSHOT, Attribute
from dpgm_ppl.data.reading import TableReading, quote, some, warn
from dpgm_ppl.data.snapshots import Snapshots
from dpgm_ppl.errors import InputError

_DENSE = 0.8  # the share of its pairs from which a table is meant to list them all


class Cells(NamedTuple):
    """The values of one attribute. Of two in one place, the one with the lower `rank` holds."""

    name: str
    places: np.ndarray  # rows of positions (time, node) or (time, source, target)
    values: np.ndarray
    levels: tuple[str, ...] | None
    rank: np.ndarray


def matched_rows(
    network: Snapshots, ends: np.ndarray, labels: np.ndarray, record: TableReading
) -> np.ndarray:
    """Which rows are a node or a pair, from their (ends, rows) positions and labels. Say which are not."""
    strangers, known = pd.unique(labels[ends < 0]), (ends >= 0).all(0)
    matched = known if len(ends) == 1 else known & (ends[0] != ends[1])
    lacking = ~np.isin(np.arange(network.num_nodes), ends)
    for part in np.split(lacking, [network.num_sources or 0]):
        part &= ~part.all() | lacking.all()  # a table may describe one side alone
    if len(ends) == 1 and lacking.any():
        others = f", and its labels {some(strangers, 5)} are not nodes of the network" * bool(len(strangers))
        raise InputError(
            f"{record.file} has no row for the nodes {some(network.nodes[lacking].tolist(), 5)}{others}: "
            "spell the labels as the links do, or add those rows, with empty cells for what is unknown. "
            f"If the nodes are not in {record.columns['node']}, pass --columns node=NAME."
        )
    if not matched.any():
        raise InputError(
            f"No row of {record.file} is a pair of the network: it has {some(pd.unique(labels.ravel()), 5)}, "
            f"and the network has {some(network.nodes.tolist(), 5)}. Spell the labels as the links do."
        )
    if len(strangers):
        warn(
            f"{record.file} has labels that are not nodes of the network, and their rows are left out: "
            f"{some(strangers, 5)}. If they are misspelt, correct them; if they are nodes without links, "
            "add them with --nodes."
        )
    record.add_unmatched("with no such node", np.where(ends[0] < 0, labels[0], labels[-1])[~known])
    record.add_unmatched("of a node with itself", labels[0, known & ~matched])
    return np.asarray(matched)


def of_nodes(network: Snapshots, cells: Cells, file: str) -> Attribute:
    """A node without a value in some snapshot has a missing one."""
    places, values = _one_for_each_place(network, cells, file)
    constant = (places[:, 0] == EVERY_SNAPSHOT).all()
    table = np.full((1 if constant else network.num_snapshots, network.num_nodes), np.nan)
    table[tuple(places.T)] = values
    return Attribute(cells.name, table, cells.levels)


def of_pairs(network: Snapshots, cells: Cells, file: str) -> Attribute:
    """A pair without a value has 0."""
    time, *ends = cells.places.T
    cells = cells._replace(places=np.column_stack([time, *network.pair_set.ordered(*ends)]))
    places, values = _one_for_each_place(network, cells, file)
    return Attribute(cells.name, values, cells.levels, places.astype(np.int32))


def _one_for_each_place(network: Snapshots, cells: Cells, file: str) -> tuple[np.ndarray, np.ndarray]:
    order = np.lexsort((cells.rank, np.isnan(cells.values), *cells.places.T[::-1]))
    places = cells.places[order]
    values = cells.values[order]
    rank = cells.rank[order]
    again = np.append(False, (places[1:] == places[:-1]).all(1))
    differ = again & (np.abs(values - np.roll(values, 1)) > 0)
    tied = differ & (rank == np.roll(rank, 1))
    if differ.any():
        time, *ends = places[np.argmax(tied if tied.any() else differ)]
        when = f" in snapshot {network.snapshots[time]}" * int(time != EVERY_SNAPSHOT)
        cause = f"{file} gives {some(network.nodes[ends].tolist())} two values of {cells.name}{when}"
        if tied.any():
            both_ways = len(ends) == 2 and not network.pair_set.directed
            advice = ", or read the links with --directed if each way round has its own" * both_ways
            raise InputError(f"{cause}: keep one row{advice}.")
        warn(
            f"{cause}. The row with the earliest time, or the spell that began last, is used: to choose "
            "yourself, keep one row for each snapshot."
        )
    return places[~again], values[~again]


def warn_of_holes(network: Snapshots, attributes: list[Attribute], file: str) -> None:
    """A pair without a row has 0, which is no distance. Speak up where a table lists nearly all pairs."""
    if holes := next(filter(None, (_holes(network, each) for each in attributes)), ""):
        warn(f"{file} {holes}")


def _holes(network: Snapshots, column: Attribute) -> str:
    assert column.pairs is not None
    times = np.unique(column.pairs[:, 0])
    nodes = np.unique(column.pairs[:, 1:])
    constant = times[0] == EVERY_SNAPSHOT
    present = np.asarray(network.watched.any(0, keepdims=True) if constant else network.watched)
    seen = column.pairs[present[column.pairs[:, :1], column.pairs[:, 1:]].all(1)]
    unordered = pd.DataFrame(np.column_stack([seen[:, 0], np.sort(seen[:, 1:])]))
    one_way = network.directed and not unordered.duplicated().any()
    listed = np.isin(np.arange(network.num_nodes), nodes)
    possible = network.pair_set.among(present[times] & listed).sum() / (1 + one_way)
    dense = len(nodes) > 2 and len(seen) >= max(3, _DENSE * possible) and len(np.unique(column.values)) > 1
    if one_way and (dense or (len(seen) > 20 and not np.ptp(np.sign(np.diff(seen[:, 1:]))))):
        return (
            "lists each pair one way round, and the links are directed, so the other way has the value 0: "
            "if the values hold both ways, list both."
        )
    if not dense or not (num_holes := int(network.pair_set.among(present).sum()) - len(seen)):
        return ""
    lacking = {"nodes": network.nodes[present.any(0) & ~listed]}
    if not constant:
        lacking["snapshots"] = network.snapshots[np.setdiff1d(np.flatnonzero(present.any(1)), times)]
    whole = "".join(
        f", with all of the {what} {some(x.tolist(), 5)}" for what, x in lacking.items() if len(x)
    )
    return (
        f"lists most pairs but lacks {num_holes:,}{whole}. Their {column.name} is taken to be 0: add their "
        "rows, with a 0 if that is right."
    )


def joined(network: Snapshots, attributes: Iterable[Attribute]) -> tuple[Attribute, ...]:
    """A new attribute replaces one of its kind and name, but only on the sides that it describes."""
    every = {(each.name, each.pairs is None): each for each in network.attributes}
    for new in attributes:
        key = new.name, new.pairs is None
        if key in every and new.pairs is None:
            sides = np.split(np.isnan(new.values).all(0), [network.num_sources or 0])
            other = np.concatenate([np.full(len(side), side.all()) for side in sides])
            if network.bipartite and not np.isnan(every[key].values[:, other]).all():
                new = _beside(every[key], new, other)
        every[key] = new
    return tuple(every.values())


def _beside(old: Attribute, new: Attribute, kept: np.ndarray) -> Attribute:
    if (old.levels is None) != (new.levels is None):
        raise InputError(
            f"{quote(new.name)} is a number on one side of the bipartite network and text on the other: "
            "rename one of the two columns."
        )
    if old.levels is None or new.levels is None:
        return Attribute(new.name, np.where(kept, old.values, new.values))
    levels = sorted({*old.levels, *new.levels})

    def renumbered(each: Attribute) -> np.ndarray:
        codes = np.append(pd.Index(levels).get_indexer(list(each.levels or ())), np.nan)
        return codes[np.nan_to_num(each.values, nan=-1).astype(int)]

    return Attribute(new.name, np.where(kept, renumbered(old), renumbered(new)), tuple(levels))
