"""Seeded networks with known groups."""

from typing import NamedTuple

import numpy as np

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.pairset import numbered_pairs
from dpgm_ppl.errors import InputError


class Planted(NamedTuple):
    """A network, and the (T, N) group from which each node drew its links in each snapshot."""

    network: DynamicNetwork
    groups: np.ndarray


def demo_network(seed: int = 0) -> Planted:
    """65 nodes in five snapshots, after the synthetic example of Yang & Koeppl (2018).

    There are three groups at first. In snapshot 1 the second splits in half, and in snapshot 3 one
    half merges with the third. The paper gives no sizes or probabilities, so these are ours.
    """
    blocks = [[0, 1, 1, 2], [0, 1, 3, 2], [0, 1, 3, 2], [0, 1, 2, 2], [0, 1, 2, 2]]
    groups = np.repeat(blocks, [20, 15, 15, 15], axis=1)
    return _plant(np.random.default_rng(seed), groups, within=0.8, noise=0.01)


def planted_network(
    num_nodes: int = 60,
    num_snapshots: int = 5,
    num_groups: int = 3,
    *,
    degree: float = 10.0,
    noise_degree: float = 0.5,
    switch: float = 0.0,
    seed: int = 0,
) -> Planted:
    """Groups of equal size at first. Time and memory grow with the links, not with the pairs.

    Args:
        degree: a node's expected links within a group of average size, in each snapshot. A group too
            small for that is fully linked.
        noise_degree: its expected further links, to any node.
        switch: its chance, from one snapshot to the next, of drawing its group anew.
    """
    if num_nodes < 2 or num_snapshots < 1 or not 1 <= num_groups <= num_nodes:
        raise InputError(
            f"Cannot plant {num_groups} groups in {num_snapshots} snapshots of {num_nodes} nodes: "
            "ask for at least 2 nodes, 1 snapshot, and from 1 group to one a node."
        )
    if not (degree >= 0 and noise_degree >= 0 and 0 <= switch <= 1):
        raise InputError("`degree` and `noise_degree` must be at least 0, and `switch` between 0 and 1.")
    rng = np.random.default_rng(seed)
    groups = np.tile(np.arange(num_nodes) * num_groups // num_nodes, (num_snapshots, 1))
    for time in range(1, num_snapshots):
        moves = rng.random(num_nodes) < switch
        groups[time] = np.where(moves, rng.integers(num_groups, size=num_nodes), groups[time - 1])
    within = degree / max(num_nodes / num_groups - 1, 1)
    return _plant(rng, groups, min(within, 1), min(noise_degree / (num_nodes - 1), 1))


def _plant(rng: np.random.Generator, groups: np.ndarray, within: float, noise: float) -> Planted:
    num_snapshots, num_nodes = groups.shape
    links = []
    for time, labels in enumerate(groups):
        blocks = [(np.flatnonzero(labels == group), within) for group in np.unique(labels)]
        for nodes, probability in [*blocks, (np.arange(num_nodes), noise)]:
            pairs = nodes[_random_pairs(rng, len(nodes), probability)]
            links.append(np.column_stack([np.full(len(pairs), time), pairs]))
    return Planted(DynamicNetwork.from_indices(np.concatenate(links), num_nodes, num_snapshots), groups)


def _random_pairs(rng: np.random.Generator, size: int, probability: float) -> np.ndarray:
    """Each pair m < n of `size` nodes with this probability, as rows."""
    total = size * (size - 1) // 2
    chosen = rng.choice(total, rng.binomial(total, probability), replace=False)
    return np.column_stack(numbered_pairs(chosen, size))
