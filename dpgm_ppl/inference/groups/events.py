"""Births, deaths, splits and merges, from the flow of members between snapshots.

A model can show one tight set of nodes as one group, as several overlapping groups, or as groups that Λ
ties together. So main groups that a snapshot's links cannot tell apart are first joined into
*communities*, and a change of community is an event only if the links changed with it.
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


class Event(NamedTuple):
    """`before` and `after` name communities; `time` is the first snapshot that shows the change."""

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


def find_events(network: DynamicNetwork, communities: np.ndarray) -> list[Event]:
    """Events between consecutive recorded snapshots. Read backwards, a merge is a split, a death a birth.

    A community that was there before *returns*, and one that will be there again *pauses*.
    """
    recorded = np.flatnonzero(~network.missing).tolist()
    snapshots = [_Snapshot(communities[time], _links_at(network, time)) for time in recorded]
    steps = [
        _Step(time, old, new) for time, (old, new) in zip(recorded[1:], pairwise(snapshots), strict=True)
    ]
    events = []
    for time, old, new in steps:
        events += [Event(time, "split", (whole,), parts, size) for whole, parts, size in _splits(old, new)]
        events += [Event(time, "merge", parts, (whole,), size) for whole, parts, size in _splits(new, old)]
    arrivals = list(_arrivals(steps, communities))
    departures = _departures(steps, communities, arrivals)
    return sorted([*events, *arrivals, *departures], key=lambda event: event.time)


def _arrivals(steps: list[_Step], communities: np.ndarray) -> Iterator[Event]:
    """Births and returns. A community is born only once."""
    born = set()
    for time, old, new in steps:
        for name, size in _births(old, new):
            if name in born or _was_there(communities[:time], name, new.labels == name):
                yield Event(time, "return", (), (name,), size)
            else:
                born.add(name)
                yield Event(time, "birth", (), (name,), size)


def _departures(steps: list[_Step], communities: np.ndarray, arrivals: list[Event]) -> Iterator[Event]:
    """Deaths and pauses, the latest first. A community dies only once, and not before it returns."""
    last_return = {each.after[0]: each.time for each in arrivals if each.kind == "return"}
    dead = set()
    for time, old, new in reversed(steps):
        for name, size in _births(new, old):
            lives_on = name in dead or time < last_return.get(name, time)
            if lives_on or _was_there(communities[time:], name, old.labels == name):
                yield Event(time, "pause", (name,), (), size)
            else:
                dead.add(name)
                yield Event(time, "death", (name,), (), size)


def _was_there(communities: np.ndarray, name: int, members: np.ndarray) -> bool:
    """Whether, in any of these snapshots, the community had most of these members."""
    return bool((2 * (communities[:, members] == name).sum(1) > members.sum()).any())


def _links_at(network: DynamicNetwork, time: int) -> np.ndarray:
    start, stop = np.searchsorted(network.links[:, 0], [time, time + 1])
    return network.links[start:stop, 1:]


class _Snapshot:
    def __init__(self, labels: np.ndarray, links: np.ndarray) -> None:
        self.labels, self.links = labels, links
        self.sizes = np.bincount(labels[labels >= 0])
        self.names: list[int] = np.flatnonzero(self.sizes >= MIN_MEMBERS).tolist()

    def share(self, nodes: np.ndarray) -> np.ndarray:
        """How many of each community's members are among these nodes."""
        return np.bincount(self.labels[nodes & (self.labels >= 0)], minlength=len(self.sizes))

    def links_among(self, nodes: np.ndarray) -> int:
        return int(nodes[self.links].all(1).sum())


class _Step(NamedTuple):
    """Two consecutive recorded snapshots, and the time of the later."""

    time: int
    old: _Snapshot
    new: _Snapshot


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
    """A community is born when no earlier one gives it most of the members of either, and its links rose."""
    for name in new.names:
        members = new.labels == name
        flow = old.share(members)
        if ((flow >= MIN_MEMBERS) & (2 * flow > np.minimum(old.sizes, new.sizes[name]))).any():
            continue
        before, after = old.links_among(members), new.links_among(members)
        if after >= _CHANGE * before and stats.binom.sf(after - 1, before + after, 0.5) < _LEVEL:
            yield name, int(new.sizes[name])
