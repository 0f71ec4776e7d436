"""Sparse simulation of links: draw the events, not a coin for every pair."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from dpgm_ppl.data.limits import MAX_COUNT
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.pairset import PairSet
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.rate.between import Between, times_between
from dpgm_ppl.models.rate.closure import sparse_partners
from dpgm_ppl.models.rate.rate import Rate

MAX_LINKS = 5_000_000  # or four times the links of the network given, if that is more
MAX_RATE = MAX_COUNT / 2  # rates are capped here, so that every count can be stored
_BLOCK = 2**20  # pairs or events that are held at once

_Batch = tuple[np.ndarray, np.ndarray, np.ndarray]  # source, target, count


class TooManyLinks(InputError):
    """The simulated network is too dense to hold."""


def link_limit(network: DynamicNetwork) -> int:
    """The most links that a simulated copy of `network` may have."""
    return max(MAX_LINKS, 4 * network.num_links)


def simulate_links(rng: np.random.Generator, rate: Rate, network: DynamicNetwork) -> DynamicNetwork:
    """`network` with links from x ~ Poisson(rate) on its observed pairs."""
    rows = simulate_rows(rng, rate, network, network.present if rate.form.couples else network.watched)
    return network.with_links(rows[:, :3], rows[:, 3])


def simulate_rows(
    rng: np.random.Generator,
    rate: Rate,
    network: DynamicNetwork,
    present: np.ndarray,
    past: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """Rows (time, source, target, count) among the nodes that are `present`, which is (T, N).

    A node costs its number of events, or its number of pairs if that is smaller. Memory starts
    from nothing, or from `past`: sorted keys source·N + target, and their (J, pairs) history. Lagged terms
    keep the rate's own x in its first snapshot, and then read the simulated links.
    """
    parameters = rate.phi, rate.lam, rate.node_factors(), *(rate.between or [0])[1:], *rate.values.values()
    if not all(np.isfinite(np.max(value)) for value in parameters):
        raise InputError("The memberships or weights are not finite: give the model narrower priors.")
    size, limit, pairs = network.num_nodes, link_limit(network), network.pair_set
    phi = np.broadcast_to(rate.phi[-len(present) :], (len(present), *rate.phi.shape[1:]))
    lam = np.broadcast_to(rate.matrix, (len(present), *rate.lam.shape[-2:]))
    known, history = past or (np.zeros(0, np.int64), np.zeros((len(rate.form.decays), 0)))
    parts: list[np.ndarray] = []
    room, lagged = limit, bool(rate.form.lags)
    between = rate.between
    bounds = np.ones(present.shape) if between is None else np.sqrt(between.bound)
    for time, ends in enumerate(np.asarray(rate.ends(present), float)):
        now, bound = time, bounds[time]  # the snapshot's row in `between`, and its nodes' bounds
        if lagged and time:
            between = _lagged_between(rate, time, parts[-1][network.is_observed(*parts[-1].T[:3]), 1:3])
            now, bound = 0, np.sqrt(between.bound[0])
        keys: np.ndarray = np.zeros(0, np.int64)
        counts: np.ndarray = np.zeros(0)
        if rate.form.remembers:
            keys, counts = _recalled(rng, rate, network, between, now, ends, known, history)
        members, weights = _by_role(phi[time], lam[time], ends * bound[:, None])
        for source, target, count in _batches(rng, members, weights, pairs):
            source, target = pairs.ordered(source, target)
            if between is not None:  # the events came at a bound on the pair factors, and are thinned
                share = between.at(now, source, target) / (bound[source] * bound[target])
                count = rng.binomial(count.astype(np.int64), np.minimum(share, 1))
                source, target, count = source[count > 0], target[count > 0], count[count > 0]
            keys, row = np.unique(np.append(keys, source * size + target), return_inverse=True)
            counts = np.bincount(row, np.append(counts, count))
            if len(keys) > room:
                raise TooManyLinks(
                    f"The simulated network has over {limit:,} links: simulate fewer nodes, or raise beta."
                )
        if rate.form.answers:
            answered = keys[rng.binomial(counts.astype(np.int64), rate.answered) > 0]
            keys = np.union1d(keys, answered % size * size + answered // size)
            counts = np.ones(len(keys))
        if (floods := rate.floods) is not None:
            counts = floods.counts(counts, rng.random(len(keys)), rng.logistic(size=len(keys)))
        room -= len(keys)
        columns = [np.full(len(keys), time), *np.divmod(keys, size), np.minimum(counts, MAX_COUNT)]
        parts.append(np.stack(columns, axis=1, dtype=np.int32, casting="unsafe"))
        if rate.form.remembers:
            every = np.union1d(known, keys)
            wider = np.zeros((len(history), len(every)))
            wider[:, np.searchsorted(every, known)] = history
            linked = np.isin(every, keys)
            recorded = rate.form.closing.any() and linked & network.is_observed(time, *np.divmod(every, size))
            known, history = every, rate.fade(wider, linked, recorded)
    return np.concatenate(parts)


def _lagged_between(rate: Rate, time: int, links: np.ndarray) -> Between:
    """The pair factors of one snapshot alone, after one with these (source, target) links."""
    assert rate.form.design is not None
    form = rate.form.under(rate.form.design.within(time, time + 1).after(links))
    between = dataclasses.replace(rate, form=form).between
    assert between is not None
    return between


def _recalled(
    rng: np.random.Generator,
    rate: Rate,
    network: DynamicNetwork,
    between: Between | None,
    time: int,
    ends: np.ndarray,
    known: np.ndarray,
    history: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The keys and counts of the events that earlier links bring: again, in return, or to close a path."""
    parts, pairs = [], np.divmod(known, len(ends))
    ways = zip(rate.weights_by_way, (pairs, pairs[::-1]), strict=False)
    sources = [(*way, weights @ history) for weights, way in ways]
    for j in rate.form.closing.nonzero()[0]:
        shared = sparse_partners(known, history[j], network).tocoo()
        real = network.pair_set.contains(shared.row, shared.col)
        sources.append(
            (shared.row[real].astype(np.int64), shared.col[real], rate.weights[j] * shared.data[real])
        )
    for source, target, value in sources:
        recalled = ends[source, 0] * ends[target, -1] * value
        counts = rng.poisson(np.minimum(times_between(recalled, between, time, source, target), MAX_RATE))
        parts.append(np.stack([source * len(ends) + target, counts])[:, counts > 0])
    keys, counts = np.hstack(parts)
    keys, row = np.unique(keys, return_inverse=True)
    return keys, np.bincount(row, counts, len(keys))


def _by_role(phi: np.ndarray, lam: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Memberships and weights that hold the factors. Senders and receivers get groups of their own."""
    members = np.hstack([phi * role[:, None] for role in ends.T])
    return members, np.kron([[0, 1], [0, 0]], lam.astype(float)) if ends.shape[1] == 2 else lam.astype(float)


def _batches(rng: np.random.Generator, phi: np.ndarray, lam: np.ndarray, pairs: PairSet) -> Iterator[_Batch]:
    """One snapshot: pairs with a busy end one by one, and the rest by their events."""
    busy = _busy_nodes(phi, pairs.coupling(lam))
    if busy.any():
        nodes = np.flatnonzero(busy)
        for source, target, count in _by_pairs(rng, phi, lam, nodes):
            keep = pairs.contains(source, target) | ~busy[target]
            yield source[keep], target[keep], count[keep]
        if pairs.directed:
            for target, source, count in _by_pairs(rng, phi, lam.T, nodes):
                keep = ~busy[source]
                yield source[keep], target[keep], count[keep]
        phi = phi * ~busy[:, None]
    yield from _by_events(rng, phi, lam / pairs.orders)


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
