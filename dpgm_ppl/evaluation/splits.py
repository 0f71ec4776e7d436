"""How a network is divided into training data and test pairs."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dpgm_ppl.data.limits import MAX_SNAPSHOTS
from dpgm_ppl.data.network import DynamicNetwork, RelationalNetwork
from dpgm_ppl.data.packing import find_keys, key_rows, linked_pairs
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.settings import check_whole

MAX_PAIRS = 1_000_000
_BLOCK = 2**20  # candidate pairs that are held at once


class Pairs(NamedTuple):
    """Test pairs. Each stands for `weight` pairs; `known` ones have a link somewhere in the training data."""

    time: np.ndarray
    source: np.ndarray
    target: np.ndarray
    linked: np.ndarray
    known: np.ndarray
    weight: np.ndarray

    @classmethod
    def joined(cls, parts: list[tuple[DynamicNetwork, Pairs]]) -> Pairs:
        return cls(*map(np.concatenate, zip(*(pairs for _, pairs in parts), strict=True)))


class Split(NamedTuple):
    """A hold-out of `share` of the pairs or, with `origin`, a forecast from that many snapshots."""

    seed: int
    max_pairs: int
    share: float | None = None
    origin: int | None = None
    steps: int | None = None

    def training(self, network: DynamicNetwork) -> DynamicNetwork:
        if self.origin is not None:
            return network.first(self.origin)
        assert self.share is not None
        return network.hold_out(self.share, self.seed)

    def times(self, network: DynamicNetwork) -> list[int]:
        """The snapshots that hold test pairs."""
        if self.origin is None or self.steps is None:
            return np.flatnonzero(~network.missing).tolist()
        return [self.origin + self.steps - 1]

    def parts(self, network: DynamicNetwork) -> list[tuple[DynamicNetwork, Pairs]]:
        """The training data and the test pairs of each relation."""
        if not isinstance(network, RelationalNetwork):
            return [(self.training(network), self.pairs(network))]
        room = self.max_pairs // len(network.layers)
        splits = (
            self._replace(seed=network.seed_of(self.seed, i), max_pairs=room)
            for i in range(len(network.layers))
        )
        return [split.parts(layer)[0] for split, layer in zip(splits, network.layers, strict=True)]

    def pairs(self, network: DynamicNetwork) -> Pairs:
        """Every test link, and every test non-link or, past `max_pairs`, a weighted sample of them.

        A sampled pair weighs 1 / P(it is sampled), so weighted counts are unbiased at any threshold.
        """
        training, times, N = self.training(network), self.times(network), network.num_nodes
        known = linked_pairs(training.links, training.num_nodes)
        share, room = self.share or 1.0, self.max_pairs / max(len(times), 1)
        complete = share * network.pair_set.count(N) <= room
        rng, parts = np.random.default_rng([self.seed, 1]), []
        for time in times or [0]:  # a relation may have no recorded snapshot
            if complete:
                batches = _every_pair(network)
            else:
                links = network.links[network.links[:, 0] == time]
                candidates = _sample(rng, training, time, known, room / share)
                batches = _with_links(links[:, 1].astype(np.int64) * N + links[:, 2], candidates)
            keys, weights = [], []
            for key, weight in batches:
                source, target = np.divmod(key, N)
                test = network.is_observed(time, source, target)
                if self.origin is None:
                    test &= ~training.is_observed(time, source, target)
                keys.append(key[test])
                weights.append(weight[test])
            unique, first = np.unique(np.concatenate(keys), return_index=True)
            parts.append((unique + time * N**2, np.concatenate(weights)[first]))
        key, weight = map(np.concatenate, zip(*parts, strict=True))
        t, m, n = key_rows(key, network.shape).T
        return Pairs(t, m, n, network.weight(t, m, n) > 0, find_keys(known, key % N**2) >= 0, weight)


def make_splits(
    network: DynamicNetwork,
    protocol: str = "holdout",
    *,
    num_splits: int,
    share: float | None = None,
    steps: int | None = None,
    max_pairs: int = MAX_PAIRS,
    seed: int = 0,
) -> list[Split]:
    """Hold-outs with the seeds `seed`, `seed + 1`, ..., or forecasts of the last recorded snapshots."""
    if not isinstance(network, DynamicNetwork) or not network.has_data:
        raise InputError(f"Scoring needs a network with data, not {network!r:.60}: make one with read_edges.")
    num_splits, seed = check_whole("num_splits", num_splits, 1, MAX_SNAPSHOTS), check_whole("seed", seed, 0)
    max_pairs = check_whole("max_pairs", max_pairs, 1000)
    if protocol == "holdout":
        _refuse("steps", steps, "forecast")
        given: Any = 0.2 if share is None else share
        if not isinstance(given, numbers.Real) or not 0 < float(given) < 1:
            raise InputError(f"share must lie between 0 and 1, such as 0.2, not {share!r}.")
        splits = [Split(seed + i, max_pairs, share=float(given)) for i in range(num_splits)]
    elif protocol == "forecast":
        _refuse("share", share, "holdout")
        ahead = check_whole("steps", 1 if steps is None else steps, 1)
        recorded = np.flatnonzero(~network.missing).tolist()
        targets = [time for time in recorded if time - ahead >= recorded[0]][-num_splits:]
        if len(targets) < num_splits:
            raise InputError(
                f"Only {len(targets)} of the {network.num_snapshots} snapshots can be forecast {ahead} "
                f"ahead, not {num_splits}: lower --num-splits or --steps, or use a shorter --window."
            )
        splits = [Split(seed, max_pairs, origin=time - ahead + 1, steps=ahead) for time in targets]
    else:
        raise InputError(f"Unknown protocol {protocol!r}: choose holdout or forecast.")
    return splits


def _refuse(name: str, value: Any, protocol: str) -> None:
    if value is not None:
        raise InputError(f"{name} applies to the other protocol: leave it out, or use --protocol {protocol}.")


_Batches = Iterator[tuple[np.ndarray, np.ndarray]]  # keys and weights; a key's first weight counts


def _every_pair(network: DynamicNetwork) -> _Batches:
    N = network.num_nodes
    for start in range(0, N**2, _BLOCK):
        key = np.arange(start, min(start + _BLOCK, N**2))
        key = key[network.pair_set.contains(*np.divmod(key, N))]
        yield key, np.ones(len(key))


def _with_links(links: np.ndarray, others: _Batches) -> _Batches:
    yield links, np.ones(len(links))
    yield from others


def _sample(
    rng: np.random.Generator, training: DynamicNetwork, time: int, known: np.ndarray, room: float
) -> _Batches:
    """About `room` pairs at most, chosen by the training data alone.

    Precision depends on the few non-links that score high. So known pairs get up to half the room,
    and the other pairs are drawn by their nodes' degrees.
    """
    N, links = training.num_nodes, training.links
    rate = min(1.0, room / 2 / max(len(known), 1))
    chosen = known[rng.random(len(known)) < rate]
    yield chosen, np.full(len(chosen), 1 / rate)

    recent = links[links[:, 0] == min(time, training.num_snapshots - 1)]
    degrees = [np.bincount(rows[:, 1:].ravel(), minlength=N) + 1e-9 for rows in (links, recent)]
    chance = (1 / N + np.sum([degree / degree.sum() for degree in degrees], axis=0)) / 3
    mean = room - rate * len(known)
    for left in range(rng.poisson(mean), 0, -_BLOCK):
        ends = rng.choice(N, (2, min(left, _BLOCK)), p=chance)
        source, target = training.pair_set.ordered(*ends)
        key, expected = source * N + target, mean * chance[source] * chance[target] * training.pair_set.orders
        new = find_keys(known, key) < 0
        yield key[new], -1 / np.expm1(-expected[new])
