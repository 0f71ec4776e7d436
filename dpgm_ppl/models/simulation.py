"""Sparse simulation of links: draw the events, not a coin for every pair."""

import numpy as np

from dpgm_ppl.data.network import MAX_COUNT, DynamicNetwork
from dpgm_ppl.errors import InputError

MAX_LINKS = 20_000_000
_BLOCK = 2**22  # pairs whose rates are held at once


class TooManyLinks(InputError):
    """The simulated network is too dense to hold."""


def simulate_links(
    rng: np.random.Generator, phi: np.ndarray, lam: np.ndarray, network: DynamicNetwork
) -> DynamicNetwork:
    """`network` with links from x ~ Poisson(φᵀ Λ φ) on its observed pairs.

    A snapshot costs its number of events. One that expects more events than it has pairs, or than
    can be held, is drawn pair by pair.
    """
    parts, size = [], 0
    for time, watched in enumerate(network.watched):
        weights = (lam[time] if lam.ndim == 3 else lam).astype(float)
        members = phi[time].astype(float) * watched[:, None]
        mass = members.sum(0)
        expected = weights * np.outer(mass, mass) / (1 if network.directed else 2)
        if expected.sum() <= min(network.num_nodes**2 / 2, MAX_LINKS):
            rows = _by_events(rng, members, expected)
        else:
            rows = _by_pairs(rng, members, weights, network.directed)
        size = _within_limit(size + len(rows))
        parts.append(np.insert(rows, 0, time, axis=1))
    rows = np.concatenate(parts)
    return network.with_links(rows[:, :3], rows[:, 3])


def _by_events(rng: np.random.Generator, phi: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Poisson counts by pair of groups, then each end ∝ φ. Events from a node to itself are dropped."""
    size = len(expected)
    groups = np.concatenate(np.divmod(np.repeat(np.arange(size**2), rng.poisson(expected).ravel()), size))
    ends = np.empty(len(groups), np.int32)
    for group in np.flatnonzero(np.bincount(groups)):
        chosen = np.flatnonzero(groups == group)
        ends[chosen] = rng.choice(len(phi), len(chosen), p=phi[:, group] / phi[:, group].sum())
    source, target = ends.reshape(2, -1)
    return np.stack([source, target, np.ones_like(source)], axis=1)[source != target]


def _by_pairs(rng: np.random.Generator, phi: np.ndarray, lam: np.ndarray, directed: bool) -> np.ndarray:
    parts, size, step = [], 0, max(1, _BLOCK // len(phi))
    for start in range(0, len(phi), step):
        counts = rng.poisson(np.minimum(phi[start : start + step] @ lam @ phi.T, MAX_COUNT / 2))
        row, target = np.nonzero(counts)
        source = row + start
        keep = source != target if directed else source < target
        parts.append(np.stack([source, target, counts[row, target]], axis=1, dtype=np.int32)[keep])
        size = _within_limit(size + len(parts[-1]))
    return np.concatenate(parts)


def _within_limit(size: int) -> int:
    if size > MAX_LINKS:
        raise TooManyLinks(
            f"The simulated network has over {MAX_LINKS:,} links: simulate fewer nodes, or raise beta."
        )
    return size
