"""Sparse simulation of links: draw the events, not a coin for every pair."""

import math
from collections.abc import Iterator

import numpy as np

from dpgm_ppl.data.limits import MAX_COUNT
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError

MAX_LINKS = 5_000_000  # or four times the links of the network given, if that is more
MAX_RATE = MAX_COUNT / 2  # rates are capped here, so that every count can be stored
_BLOCK = 2**20  # pairs or events that are held at once

_Batch = tuple[np.ndarray, np.ndarray, np.ndarray]  # source, target, count


class TooManyLinks(InputError):
    """The simulated network is too dense to hold."""


def link_limit(network: DynamicNetwork) -> int:
    """The most links that a simulated copy of `network` may have."""
    return max(MAX_LINKS, 4 * network.num_links)


def simulate_links(
    rng: np.random.Generator, phi: np.ndarray, lam: np.ndarray, network: DynamicNetwork
) -> DynamicNetwork:
    """`network` with links from x ~ Poisson(φᵀ Λ φ) on its observed pairs.

    A node costs its number of events, or its number of pairs if that is smaller.
    """
    if not (np.isfinite(lam).all() and np.isfinite(phi.max())):
        raise InputError("The memberships or weights are not finite: give the model narrower priors.")
    size, limit, directed = network.num_nodes, link_limit(network), network.directed
    parts, room = [], limit
    for time, watched in enumerate(network.watched):
        weights = (lam[time] if lam.ndim == 3 else lam).astype(float)
        members = np.multiply(phi[time], watched[:, None], dtype=float)
        keys: np.ndarray = np.zeros(0, np.int64)
        counts: np.ndarray = np.zeros(0)
        for source, target, count in _batches(rng, members, weights, directed):
            if not directed:
                source, target = np.minimum(source, target), np.maximum(source, target)
            keys, row = np.unique(np.append(keys, source * size + target), return_inverse=True)
            counts = np.bincount(row, np.append(counts, count))
            if len(keys) > room:
                raise TooManyLinks(
                    f"The simulated network has over {limit:,} links: simulate fewer nodes, or raise beta."
                )
        room -= len(keys)
        columns = [np.full(len(keys), time), *np.divmod(keys, size), counts]
        parts.append(np.stack(columns, axis=1, dtype=np.int32, casting="unsafe"))
    rows = np.concatenate(parts)
    return network.with_links(rows[:, :3], rows[:, 3])


def _batches(rng: np.random.Generator, phi: np.ndarray, lam: np.ndarray, directed: bool) -> Iterator[_Batch]:
    """One snapshot: pairs with a busy end one by one, and the rest by their events."""
    busy = _busy_nodes(phi, lam + lam.T if directed else lam)
    if busy.any():
        nodes = np.flatnonzero(busy)
        for source, target, count in _by_pairs(rng, phi, lam, nodes):
            keep = source != target if directed else (source < target) | ~busy[target]
            yield source[keep], target[keep], count[keep]
        if directed:
            for target, source, count in _by_pairs(rng, phi, lam.T, nodes):
                keep = ~busy[source]
                yield source[keep], target[keep], count[keep]
        phi = phi * ~busy[:, None]
    yield from _by_events(rng, phi, lam if directed else lam / 2)


def _busy_nodes(phi: np.ndarray, lam: np.ndarray) -> np.ndarray:
    """Nodes to set aside, busiest first, until no other expects more events than it has pairs."""
    busy = np.zeros(len(phi), bool)
    while True:
        load = np.where(busy, 0, phi @ (lam @ (~busy @ phi)))
        if load.max() <= len(phi):
            return busy
        busy |= load > max(len(phi), load.max() / 8)


def _by_pairs(
    rng: np.random.Generator, phi: np.ndarray, lam: np.ndarray, nodes: np.ndarray
) -> Iterator[_Batch]:
    """A Poisson count from each of `nodes` to every node."""
    step = max(1, _BLOCK // len(phi))
    for start in range(0, len(nodes), step):
        source = nodes[start : start + step]
        counts = rng.poisson(np.minimum(phi[source] @ lam @ phi.T, MAX_RATE))
        row, target = np.nonzero(counts)
        yield source[row], target, counts[row, target]


def _by_events(rng: np.random.Generator, phi: np.ndarray, lam: np.ndarray) -> Iterator[_Batch]:
    """Poisson counts by pair of groups, then each end ∝ φ. Events from a node to itself are dropped."""
    mass = phi.sum(0)
    expected = lam * np.outer(mass, mass)
    num_batches = max(1, math.ceil(expected.sum() / _BLOCK))
    for _ in range(num_batches):
        pairs = np.repeat(np.arange(expected.size), rng.poisson(expected.ravel() / num_batches))
        source, target = _draw_ends(rng, phi, np.concatenate(np.divmod(pairs, len(lam)))).reshape(2, -1)
        keep = source != target
        yield source[keep], target[keep], np.ones(keep.sum())


def _draw_ends(rng: np.random.Generator, phi: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """A node ∝ φ[:, k] for each k in `groups`."""
    ends, order = np.empty(len(groups), np.int64), np.argsort(groups.astype(np.uint16), kind="stable")
    sizes, uniform = np.bincount(groups), rng.random(len(groups))
    stops = sizes.cumsum()
    for group in np.flatnonzero(sizes):
        chosen, total = order[stops[group] - sizes[group] : stops[group]], phi[:, group].cumsum()
        ends[chosen] = total.searchsorted((1 - uniform[chosen]) * total[-1])
    return ends
