"""Births, deaths, splits and merges, from the flow of members between snapshots.

A model can show one tight set of nodes as one group, as several overlapping groups, or as groups that Λ
ties together. So main groups that a snapshot's links cannot tell apart are first joined into
*communities*, and a change of community is an event only if the links changed with it, by more than the
links of the whole snapshot did.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import stats

from dpgm_ppl.data.network import DynamicNetwork

MIN_MEMBERS = 3
_JOIN = 0.5  # links between two groups, over the geometric mean of the links within them
_CHANGE = 2.0  # the least factor by which links must change
_LEVEL = 0.001  # of the one-sided exact test of that change
_QUIET = 1 / 3  # of the usual links


class Event(NamedTuple):
    """`before` and `after` name communities in a split or a merge, and else a group."""

    time: int
    kind: str
    before: tuple[int, ...]
    after: tuple[int, ...]
    num_nodes: int


def find_communities(network: DynamicNetwork, main: np.ndarray) -> np.ndarray:
    """(T, N): each node's community, named after its largest main group; -1 where `main` is -1."""
    communities = np.full(main.shape, -1)
    for time, labels in enumerate(main):
        groups, sizes = np.unique(labels[labels >= 0], return_counts=True)
        ends = labels[_links_at(network, time)]
        ends = np.searchsorted(groups, ends[(ends >= 0).all(1)])
        counts = np.zeros((len(groups), len(groups)))
        np.add.at(counts, tuple(ends.T), 1)
        joined = _join(counts + counts.T)
        names = [groups[np.argmax(sizes * (joined == community))] for community in joined]
        communities[time, labels >= 0] = np.array(names, int)[np.searchsorted(groups, labels[labels >= 0])]
    return communities


def _join(counts: np.ndarray) -> np.ndarray:
    """Join the closest two groups while any are close. Halves of one random block have affinity 1."""
    joined = np.arange(len(counts))
    while len(counts):
        within = np.sqrt(np.diag(counts) + 1)
        affinity = np.triu(counts / np.outer(within, within), 1)
        keep, drop = np.unravel_index(affinity.argmax(), affinity.shape)
        if affinity[keep, drop] < _JOIN:
            break
        counts[keep] += counts[drop]
        counts[:, keep] += counts[:, drop]
        counts[drop] = counts[:, drop] = 0
        joined[joined == drop] = keep
    return joined


def quiet_snapshots(network: DynamicNetwork) -> np.ndarray:
    """(T,): whether an observed node has under a third of the links that it has in a busy snapshot.

    That is the one at the upper quartile, since half of all snapshots may be nights.
    """
    nodes = network.watched.sum(1)
    degree = np.bincount(network.links[:, 0], minlength=network.num_snapshots) / np.maximum(nodes, 1)
    usual = np.quantile(degree[nodes > 0], 0.75, method="lower") if nodes.any() else 0
    return (nodes > 0) & (degree < _QUIET * usual)


def find_events(
    network: DynamicNetwork, communities: np.ndarray, main: np.ndarray | None = None
) -> list[Event]:
    """Events from one snapshot to the next, stepping over those that are missing or quiet.

    Read backwards, a merge is a split, and a death a birth. Communities split and merge. The `main` groups,
    which are the communities by default, come and go.
    """
    main = communities if main is None else main
    times = np.flatnonzero(~network.missing & ~quiet_snapshots(network)).tolist()
    snapshots = [_Snapshot(communities[time], main[time], _links_at(network, time)) for time in times]
    held = np.array([np.bincount(row[row >= 0], minlength=main.max() + 1) >= MIN_MEMBERS for row in main])
    held[network.missing] = False
    events = []
    for time, (old, new) in zip(times[1:], pairwise(snapshots), strict=True):
        events += [Event(time, "split", (whole,), parts, size) for whole, parts, size in _splits(old, new)]
        events += [Event(time, "merge", parts, (whole,), size) for whole, parts, size in _splits(new, old)]
        previous = np.flatnonzero(~network.missing[:time])[-1]  # which may be quiet
        for group, size in _births(old, new):
            if not held[previous, group]:
                events.append(
                    Event(time, "return" if held[:time, group].any() else "birth", (), (group,), size)
                )
        for group, size in _births(new, old):
            events.append(Event(time, "pause" if held[time:, group].any() else "death", (group,), (), size))
    return events


def _links_at(network: DynamicNetwork, time: int) -> np.ndarray:
    start, stop = np.searchsorted(network.links[:, 0], [time, time + 1])
    return network.links[start:stop, 1:]


class _Snapshot:
    def __init__(self, labels: np.ndarray, main: np.ndarray, links: np.ndarray) -> None:
        self.labels, self.main, self.links = labels, main, links
        self.sizes = np.bincount(labels[labels >= 0])
        self.names: list[int] = np.flatnonzero(self.sizes >= MIN_MEMBERS).tolist()

    def share(self, nodes: np.ndarray) -> np.ndarray:
        """How many of each community's members are among these nodes."""
        return np.bincount(self.labels[nodes & (self.labels >= 0)], minlength=len(self.sizes))

    def links_among(self, nodes: np.ndarray) -> int:
        return int(nodes[self.links].all(1).sum())


def _splits(old: _Snapshot, new: _Snapshot) -> Iterator[tuple[int, tuple[int, ...], int]]:
    """A community splits when two or more later ones each take most of their members from it."""
    for whole in old.names:
        members = old.labels == whole
        flow = new.share(members)
        heirs = np.flatnonzero((flow >= MIN_MEMBERS) & (2 * flow > new.sizes)).tolist()
        if len(heirs) < 2:
            continue
        moved = members & np.isin(new.labels, heirs)
        parts = [name for name in heirs if _parted(old, new, moved & (new.labels == name), moved)]
        if len(parts) > 1:
            yield whole, tuple(parts), int(flow[parts].sum())


def _parted(old: _Snapshot, new: _Snapshot, part: np.ndarray, whole: np.ndarray) -> bool:
    """Whether links between a part and the rest fell, against the links within the two (Fisher's test)."""
    table = []
    for snapshot in (old, new):
        within = snapshot.links_among(part) + snapshot.links_among(whole & ~part)
        table.append([snapshot.links_among(whole) - within, within])
    fell = table[0][0] * table[1][1] >= _CHANGE * table[0][1] * table[1][0]
    return fell and stats.fisher_exact(table, alternative="greater").pvalue < _LEVEL


def _births(old: _Snapshot, new: _Snapshot) -> Iterator[tuple[int, int]]:
    """A group arrives when it had too few members to count, they came from no one community, and they link.

    Their links must rise both in number and as a share of the snapshot's.
    """
    for group in np.flatnonzero(np.bincount(new.main[new.main >= 0]) >= MIN_MEMBERS).tolist():
        members = new.main == group
        flow, size = old.share(members), int(members.sum())
        inherited = (flow >= MIN_MEMBERS) & (2 * flow > np.minimum(old.sizes, size))
        if inherited.any() or (old.main == group).sum() >= MIN_MEMBERS:
            continue
        before, after = old.links_among(members), new.links_among(members)
        growth = max((len(new.links) - after + 1) / (len(old.links) - before + 1), 1)  # of all other links
        unusual = stats.binom.sf(after - 1, before + after, growth / (1 + growth)) < _LEVEL
        if unusual and after >= _CHANGE * growth * before:
            yield group, size
