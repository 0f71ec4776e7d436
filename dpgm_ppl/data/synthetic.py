"""Seeded networks with known groups."""

from typing import NamedTuple

import numpy as np

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.pairset import numbered_pairs
from dpgm_ppl.errors import InputError


class Planted(NamedTuple):
    """A synthetic network with its true groups, as `planted_network` and `demo_network` return it.

    Attributes:
        network: the network, which is undirected and has no counts.
        groups: a (T, N) array with the number of each node's group in each snapshot.

    Examples:
        >>> from dpgm_ppl.data.synthetic import planted_network
        >>> network, groups = planted_network(6, 2, 2)
        >>> groups.tolist()
        [[0, 0, 0, 1, 1, 1], [0, 0, 0, 1, 1, 1]]
    """

    network: DynamicNetwork
    groups: np.ndarray


def demo_network(seed: int = 0) -> Planted:
    """Simulate a network in which groups split and merge, after the example of Yang & Koeppl (2018).

    It has 65 nodes and five snapshots, counted from 0. There are three groups at first. In snapshot 1 the
    second group splits in half, and in snapshot 3 one half merges with the third group. Two nodes of one
    group are linked with probability 0.8, and any pair also has a chance of 0.01 of a link. The paper gives
    no sizes or probabilities, so these are ours.

    Args:
        seed: the same seed gives the same links.

    Returns:
        The `network`, and in `groups` the true group of each node in each snapshot.

    Examples:
        >>> from dpgm_ppl.data.synthetic import demo_network
        >>> network, groups = demo_network()
        >>> network.shape
        (5, 65, 65)
        >>> [len(set(snapshot)) for snapshot in groups]
        [3, 4, 4, 3, 3]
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
    """Simulate an undirected network with known groups, from a stochastic block model.

    Each node is in one group at a time, and the groups start at equal sizes. Given the groups, all links are
    independent. Time and memory grow with the number of links, and not with the number of pairs.

    Args:
        num_nodes: the number of nodes.
        num_snapshots: the number of snapshots.
        num_groups: the number of groups.
        degree: a node's expected number of links within a group of average size, in each snapshot. If the
            groups are too small for that, they are fully linked.
        noise_degree: a node's expected number of further links, to nodes of any group.
        switch: the probability that a node draws its group anew from one snapshot to the next.
        seed: the same seed gives the same network.

    Returns:
        The `network`, and in `groups` the true group of each node in each snapshot.

    Raises:
        InputError: if there are fewer than 2 nodes, no snapshots, no groups or more groups than nodes, or if
            a degree is negative or `switch` is not a probability.

    Examples:
        >>> from dpgm_ppl.data.synthetic import planted_network
        >>> planted = planted_network(30, 4, 2, switch=0.1)
        >>> planted.network.shape, planted.groups.shape
        ((4, 30, 30), (4, 30))
    """
    if num_nodes < 2 or num_snapshots < 1 or not 1 <= num_groups <= num_nodes:
        raise InputError(
            f"Cannot plant {num_groups} groups in {num_snapshots} snapshots of {num_nodes} nodes: ask for "
            "at least 2 nodes, 1 snapshot, and 1 group, and no more groups than nodes."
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
