"""Build a network from parsed rows, and count what is merged or dropped on the way."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from dpgm_ppl.data import limits
from dpgm_ppl.data.io.dates import SECOND
from dpgm_ppl.data.io.gathering import Gathered
from dpgm_ppl.data.io.keyed import Rows
from dpgm_ppl.data.io.labels import typed_labels, warn_of_suspects
from dpgm_ppl.data.io.meaning import spells
from dpgm_ppl.data.io.meaning.events import FOREVER, NOBODY, Events
from dpgm_ppl.data.io.meaning.options import Meaning
from dpgm_ppl.data.io.nodes import presence_from_stays
from dpgm_ppl.data.io.windows import Grid
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.pooling import check_relations
from dpgm_ppl.data.reading import Reading, quote, some, warn
from dpgm_ppl.errors import InputError


def assemble(
    found: Gathered, grid: Grid, stays: Rows | None, meaning: Meaning, min_weight: float | None
) -> DynamicNetwork:
    """The network of the rows that lie on the grid."""
    table, events, bipartite = found.table, found.events, len(found.listed) == 2
    changes = table.reading.changes
    events, time = (
        (events, grid.locate(events.times.values))
        if events.ends is None
        else spells.spread(table, events, grid)
    )
    inside = (time >= 0) & (time < len(grid.labels))
    loops = inside & (events.source == events.target) & (not bipartite)
    keep = inside & ~loops
    changes["outside_period"] = int((~inside).sum())
    loops &= (events.source != NOBODY) & (True if events.ties is None else events.ties > 0)
    changes["self_links"] = int(loops.sum())
    nodes, num_sources, positions = _place_nodes(found, events, keep, stays)
    changes["self_link_nodes"] = int((positions[0][np.unique(events.source[loops])] < 0).sum())
    if not keep.any() and loops.any():
        raise InputError(f"{table.reading.file} has only self-links: check the columns (--columns).")
    limits.check_cells(len(grid.labels), len(nodes))

    def rows_of(chosen: np.ndarray) -> np.ndarray:
        return np.stack(
            [time[chosen], positions[0][events.source[chosen]], positions[1][events.target[chosen]]]
        ).T

    keep &= (events.source != NOBODY) & (events.target != NOBODY)
    unknown = np.zeros_like(keep)
    if events.ties is not None:
        unknown = keep & np.isnan(events.ties)
        changes["no_tie"] = int((keep & (events.ties == 0)).sum()) * (table.tables[0].declared is None)
        keep &= ~unknown & (events.ties != 0)
    amounts = events.ties if events.weights is None else events.weights
    keep = _weighed(table.reading, amounts, keep, min_weight)
    if not keep.any():
        raise InputError(
            f"No link of {table.reading.file} is left: check the weights, --min-weight and --na-values."
        )
    rows = rows_of(keep)
    table.reading.first_row = _first_row(
        events, int(keep.argmax()), grid.labels[rows[0, 0]], meaning.directed or bipartite
    )
    present = np.ones((len(grid.labels), len(nodes)), bool)
    if stays:
        present = presence_from_stays(stays, nodes, num_sources)
    for side in (1, 2) if stays else ():
        absent = np.flatnonzero(~present[rows[:, 0], rows[:, side]])
        if len(absent):
            snapshot, node = grid.labels[rows[absent[0], 0]], nodes[rows[absent[0], side]]
            raise table.error(
                events.lines[keep][absent[0]],
                f"{quote(node)} has a link in snapshot {snapshot}, where --presence says it is absent. "
                "Correct one of the two.",
            )
    if found.lifetimes or found.members:
        present &= _declared_presence(found, nodes, grid)
        there = present[rows[:, 0], rows[:, 1]] & present[rows[:, 0], rows[:, 2]]
        changes["while_absent"], keep[keep], rows = int((~there).sum()), there, rows[there]

    def layer(own: Any) -> DynamicNetwork:
        rows, weights = rows_of(keep & own), None
        if meaning.counts:
            weights = np.ones(len(rows)) if amounts is None else amounts[keep & own]
        network = DynamicNetwork.from_indices(
            rows,
            nodes,
            grid.labels,
            weights=weights,
            directed=meaning.directed,
            present=present,
            num_sources=num_sources,
        )
        keys = np.sort(np.ravel_multi_index(tuple(rows.T), network.shape))
        num_arcs = int(np.count_nonzero(np.diff(keys, prepend=-1)))
        changes["duplicates"] += len(rows) - num_arcs
        changes["reversed"] += num_arcs - network.num_links
        return (
            _with_unknown(network, rows_of(unknown & own), table.reading)
            if (unknown & own).any()
            else network
        )

    if events.relations is None or events.relation_labels is None:
        return layer(True)
    codes = np.unique(events.relations[keep | unknown])
    check_relations(len(codes))
    named = sorted(zip(typed_labels(events.relation_labels[codes]).tolist(), codes, strict=True))
    return DynamicNetwork.from_relations({label: layer(events.relations == code) for label, code in named})


def _place_nodes(
    found: Gathered, events: Events, keep: np.ndarray, stays: Rows | None
) -> tuple[np.ndarray, int | None, list[np.ndarray]]:
    """The nodes, the size of the first of two sides, and each label's position as source and as target."""
    used = np.zeros((2, len(events.labels) + 1), bool)  # the last place is for nobody
    used[0, events.source[keep]] = used[1, events.target[keep]] = True
    bipartite = len(found.listed) == 2
    linked = [set(events.labels[side[:-1]].tolist()) for side in (used if bipartite else used[:1] | used[1:])]
    if stays and not bipartite:
        labels = stays.labels("node")
        added = labels[~pd.Index(labels).isin(stays.nodes)]
        stays.record.add_unmatched("added as a node without links", added)
        if 2 * len(added) > len(labels):
            warn(
                f"Most labels in {stays.name}, such as {some(added)}, do not occur in the links, and were "
                "added as nodes."
            )
        linked[0].update(labels)
    sides = list(map(_order_nodes, linked, found.listed, found.declared))
    texts = [[str(node) for node in side.tolist()] for side in sides]
    positions = [pd.Index(side).get_indexer(events.labels) for side in texts]
    if not bipartite:
        return sides[0], None, positions * 2
    return typed_labels(texts[0] + texts[1]), len(texts[0]), [positions[0], positions[1] + len(texts[0])]


def _order_nodes(linked: set[str], listed: list[str], declared: list[str]) -> np.ndarray:
    """The `listed` nodes, then those that the file declares, then the rest, sorted."""
    first = list(dict.fromkeys([*listed, *declared]))
    others = linked.difference(first)
    if listed and (added := [*first[len(listed) :], *sorted(others)]):
        warn(f"{len(added):,} nodes are not in --nodes and were added, such as {some(added)}.")
    nodes = typed_labels([*first, *others])
    nodes[len(first) :].sort()
    warn_of_suspects(nodes)
    return nodes


def _first_row(events: Events, at: int, snapshot: Any, directed: bool) -> str:
    """One link as it was understood."""
    times = events.times
    source, target = (quote(events.labels[side[at]]) for side in (events.source, events.target))
    text = f"from {source} to {target}" if directed else f"{source} with {target}"
    if events.ends is not None:
        first, last = (
            times.show(time) if abs(time) < FOREVER else "" for time in (times.values[at], events.ends[at])
        )
        text += f", lasting from {first or 'the start'} to {last or 'the end'}"
    elif times.format != "labels":
        text += f", at {times.show(times.values[at])}"
    if events.weights is not None:
        text += f", weight {events.weights[at]:g}"
    return f"{text}, in snapshot {snapshot}" + " first" * (events.ends is not None)


def _declared_presence(found: Gathered, nodes: np.ndarray, grid: Grid) -> np.ndarray:
    """When a graph file says that its nodes exist, and which of them each wave's matrix has."""
    present = np.ones((len(grid.labels), len(nodes)), bool)
    labels = [str(node) for node in nodes.tolist()]
    alive = functools.cache(lambda text: spells.lifetime(found.events.times, text, grid))
    for at, label in enumerate(labels):
        if label in found.lifetimes:
            present[:, at] = alive(found.lifetimes[label])
    for snapshot, members in found.members.items():
        present[snapshot] &= [label in members for label in labels]
    return present


def _with_unknown(network: DynamicNetwork, rows: np.ndarray, reading: Reading) -> DynamicNetwork:
    """Leave unobserved the pairs whose tie is missing. A node with only such pairs is absent."""
    rows = rows[network.weight(*rows.T) == 0]
    rows = np.unique(np.column_stack([rows[:, 0], *network.pair_set.ordered(rows[:, 1], rows[:, 2])]), axis=0)
    reading.changes["unknown_ties"] += len(rows)
    gaps = np.zeros(network.shape[:2], int)
    np.add.at(gaps, (rows[:, :1], rows[:, 1:]), 1)
    absent = gaps == network.pair_set.roles * (network.num_nodes - 1)
    rows = rows[~absent[rows[:, :1], rows[:, 1:]].any(axis=1)]
    missing = absent.all(axis=1)
    present = network.present & (~absent | missing[:, None])
    return dataclasses.replace(network, hidden=rows.astype(np.int32), present=present, missing=missing)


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
    column = reading.columns.get("weight") or reading.columns["tie"]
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


def listed_grid(snapshots: list[str]) -> Grid:
    """The grid of snapshots that the user named one by one."""
    edges = np.arange(len(snapshots) + 1) * SECOND
    return Grid(edges, typed_labels(snapshots), f"{len(snapshots):,}, as listed", {})


def mark_missing(network: DynamicNetwork, given: list[str], reading: Reading) -> DynamicNetwork:
    """Mark snapshots as not recorded: by label, or by position from 0 where the labels are text."""
    known = {str(label): at for at, label in enumerate(network.snapshots.tolist())}
    if network.snapshots.dtype == object:
        known = {str(at): at for at in range(network.num_snapshots)} | known
    missing = np.zeros_like(network.missing)
    for label in given:
        if label not in known:
            raise InputError(
                f"--missing names no snapshot with {label!r}: they run from {network.snapshots[0]} to "
                f"{network.snapshots[-1]}, and `dpgm inspect` lists them."
            )
        missing[known[label]] = True
    reading.changes["in_missing_snapshots"] = int(missing[network.links[:, 0]].sum())
    return network.each(functools.partial(_without, missing=missing))


def _without(network: DynamicNetwork, missing: np.ndarray) -> DynamicNetwork:
    keep = ~missing[network.links[:, 0]]
    return dataclasses.replace(
        network, missing=network.missing | missing, links=network.links[keep], weights=network.weights[keep]
    )


def _dropping(network: DynamicNetwork, empty: np.ndarray) -> DynamicNetwork:
    links, hidden = network.links.copy(), network.hidden[~empty[network.hidden[:, 0]]]
    for rows in (links, hidden):
        rows[:, 0] -= np.cumsum(empty, dtype=np.int32)[rows[:, 0]]
    kept = {name: getattr(network, name)[~empty] for name in ("snapshots", "present", "missing")}
    return dataclasses.replace(network, links=links, hidden=hidden, **kept)


def settle_empty(network: DynamicNetwork, rule: str | None, reading: Reading) -> DynamicNetwork:
    """Keep the snapshots that have no link, drop them, or mark them as not recorded."""
    empty = (np.bincount(network.links[:, 0], minlength=network.num_snapshots) == 0) & ~network.missing
    if rule == "missing":
        return network.each(functools.partial(_without, missing=empty))
    if rule == "drop":
        reading.changes["empty_snapshots"] = int(empty.sum())
        return network.each(functools.partial(_dropping, empty=empty))
    if rule is None and empty.any():
        warn(
            f"{empty.sum():,} of {len(empty):,} snapshots are empty "
            f"({some(network.snapshots[empty].tolist())}) and are kept as observed: --empty missing marks "
            "them as not recorded, and --empty drop removes them."
        )
    return network
