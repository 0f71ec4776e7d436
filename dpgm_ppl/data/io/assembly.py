"""Build a network from parsed rows, and count what is merged or dropped on the way."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dpgm_ppl.data import limits
from dpgm_ppl.data.io.dates import SECOND
from dpgm_ppl.data.io.labels import clean_label, typed_labels, warn_of_suspects
from dpgm_ppl.data.io.meaning.events import Events
from dpgm_ppl.data.io.nodes import Stay
from dpgm_ppl.data.io.table import Table
from dpgm_ppl.data.io.windows import Grid
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.reading import Reading, quote, some, warn
from dpgm_ppl.errors import InputError


def assemble(
    table: Table,
    events: Events,
    grid: Grid,
    *,
    listed: list[str],
    stays: list[Stay],
    directed: bool,
    counts: bool,
    min_weight: float | None,
) -> DynamicNetwork:
    """The network of the rows that lie on the grid. `listed` nodes come first, then the rest, sorted."""
    changes = table.reading.changes
    time = grid.locate(events.times.values)
    inside = (time >= 0) & (time < len(grid.labels))
    keep = inside & (events.source != events.target)
    changes["outside_period"] = int((~inside).sum())
    changes["self_links"] = int(inside.sum() - keep.sum())
    used, seen = np.zeros((2, len(events.labels)), bool)
    used[events.source[keep]] = used[events.target[keep]] = seen[events.source[inside]] = True
    nodes = _order_nodes(events.labels[used].tolist(), listed, stays)
    position = pd.Index([str(node) for node in nodes.tolist()]).get_indexer(events.labels)
    changes["self_link_nodes"] = int((seen & (position < 0)).sum())
    if not keep.any():
        raise InputError(f"{table.reading.file} has only self-links: check the columns (--columns).")
    limits.check_cells(len(grid.labels), len(nodes))
    warn_of_suspects(nodes)

    keep = _weighed(table.reading, events.weights, keep, min_weight)
    rows = np.stack([time[keep], position[events.source[keep]], position[events.target[keep]]]).T
    present = _presence(stays, nodes, events, grid)
    for side in (1, 2) if stays else ():
        absent = np.flatnonzero(~present[rows[:, 0], rows[:, side]])
        if len(absent):
            snapshot, node = grid.labels[rows[absent[0], 0]], nodes[rows[absent[0], side]]
            raise table.error(
                events.lines[keep][absent[0]],
                f"{quote(node)} has a link in snapshot {snapshot}, where --presence says it is absent. "
                "Mend one of the two.",
            )
    weights = None
    if counts:
        weights = np.ones(len(rows)) if events.weights is None else events.weights[keep]
    network = DynamicNetwork.from_indices(
        rows, nodes, grid.labels, weights=weights, directed=directed, present=present
    )
    keys = np.sort(np.ravel_multi_index(tuple(rows.T), network.shape))
    num_arcs = int(np.count_nonzero(np.diff(keys, prepend=-1)))
    changes["duplicates"], changes["reversed"] = len(rows) - num_arcs, num_arcs - network.num_links
    return network


def _order_nodes(linked: list[str], listed: list[str], stays: list[Stay]) -> np.ndarray:
    others = set(linked).union(stay.node for stay in stays).difference(listed)
    if listed and others:
        warn(f"{len(others):,} nodes are not in --nodes and were added, such as {some(sorted(others))}.")
    nodes = typed_labels([*listed, *others])
    nodes[len(listed) :].sort()
    return nodes


def _weighed(
    reading: Reading, weights: np.ndarray | None, keep: np.ndarray, least: float | None
) -> np.ndarray:
    """Which of the kept rows are links, given their weights."""
    if weights is None:
        if least is not None:
            raise InputError("--min-weight needs a weight column: name it with --columns.")
        return keep
    changes = reading.changes
    if least is not None:
        light = keep & ~(weights >= least)
        changes["light_rows"], keep = int(light.sum()), keep & ~light
    column = reading.columns["weight"]
    kinds = {
        "zero_weights": (weights == 0, "0 and make no link: to keep them, leave the weight out of --columns"),
        "negative_weights": (weights < 0, "negative but count as links: --min-weight 0 drops them"),
        "blank_weights": (np.isnan(weights), "empty but count as links: --min-weight 0 drops them"),
    }
    for key, (rows, text) in kinds.items():
        changes[key] = int((keep & rows).sum())
        if changes[key]:
            warn(f"{changes[key]:,} weights in {column} are {text}.")
    return keep & (weights != 0)


def _presence(stays: list[Stay], nodes: np.ndarray, events: Events, grid: Grid) -> np.ndarray:
    present = np.ones((len(grid.labels), len(nodes)), bool)
    if not stays:
        return present
    position = {str(node): at for at, node in enumerate(nodes.tolist())}
    by_label = {str(label): at for at, label in enumerate(grid.labels.tolist())}

    @functools.cache
    def snapshots(time: str) -> Sequence[int]:
        if events.times.format != "labels":
            return grid.locate(events.times.period(time, "the time")).tolist()
        if time not in by_label:
            raise InputError(f"the time {quote(time)} is not among --snapshots.")
        return [by_label[time]]

    present[:, [position[stay.node] for stay in stays]] = False
    for stay in stays:
        try:
            first = snapshots(stay.first)[0] if stay.first else -1
            last = snapshots(stay.last)[-1] if stay.last else len(grid.labels)
            if last < first:
                raise InputError(f"{stay.last} comes before {stay.first}. Swap them.")
        except InputError as error:
            raise InputError(f"{stay.where}: {error}") from None
        present[max(first, 0) : last + 1, position[stay.node]] = True
    return present


def listed_grid(snapshots: list[str]) -> Grid:
    """The grid of snapshots that the user named one by one."""
    edges = np.arange(len(snapshots) + 1) * SECOND
    return Grid(edges, typed_labels(snapshots), f"{len(snapshots):,}, as listed")


def as_labels(values: Any) -> list[str]:
    """Labels from a collection, from one label, or from text with commas."""
    values = values.split(",") if isinstance(values, str) else values if np.iterable(values) else [values]
    return [clean_label(value) for value in values]


def mark_missing(network: DynamicNetwork, given: list[str], reading: Reading) -> DynamicNetwork:
    """Mark snapshots as not recorded: by label, or by position from 0 where the labels are text."""
    known = {str(label): at for at, label in enumerate(network.snapshots.tolist())}
    if network.snapshots.dtype == object:
        known = {str(at): at for at in range(network.num_snapshots)} | known
    missing = np.zeros(network.num_snapshots, bool)
    for label in given:
        if label not in known:
            raise InputError(
                f"--missing names no snapshot with {label!r}: they run from {network.snapshots[0]} to "
                f"{network.snapshots[-1]}, and `dpgm inspect` lists them."
            )
        missing[known[label]] = True
    keep = ~missing[network.links[:, 0]]
    reading.changes["in_missing_snapshots"] = int((~keep).sum())
    return dataclasses.replace(
        network, missing=missing, links=network.links[keep], weights=network.weights[keep]
    )


def settle_empty(network: DynamicNetwork, rule: str | None, reading: Reading) -> DynamicNetwork:
    """Keep the snapshots that have no link, drop them, or mark them as not recorded."""
    empty = (np.bincount(network.links[:, 0], minlength=network.num_snapshots) == 0) & ~network.missing
    if rule == "missing":
        return dataclasses.replace(network, missing=network.missing | empty)
    if rule == "drop":
        reading.changes["empty_snapshots"] = int(empty.sum())
        links = network.links.copy()
        links[:, 0] -= np.cumsum(empty, dtype=np.int32)[links[:, 0]]
        kept = {name: getattr(network, name)[~empty] for name in ("snapshots", "present", "missing")}
        return dataclasses.replace(network, links=links, **kept)
    if rule is None and empty.any():
        warn(
            f"{empty.sum():,} of {len(empty):,} snapshots are empty "
            f"({some(network.snapshots[empty].tolist())}) and are kept as observed: --empty missing marks "
            "them as not recorded, and --empty drop removes them."
        )
    return network
