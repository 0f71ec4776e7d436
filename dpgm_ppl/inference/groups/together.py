"""How much two nodes share their groups. It needs no labels, so chains can be compared on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dpgm_ppl.data.network import DynamicNetwork

_PAIRS = 200  # of each of the two kinds


class NodePairs(NamedTuple):
    """A sample of pairs that depends on the network alone.

    Attributes:
        rows: (pair, 3) positions (time, node, other node).
        close: whether each has a partner in common there. Those show a group that a chain has cut in two.
            The others are any two ends of the snapshot's links, and show two groups that a chain has joined.
    """

    rows: np.ndarray
    close: np.ndarray

    def together(self, strength: np.ndarray) -> np.ndarray:
        """Σ √(a b) over the groups, where a and b are the shares of the two nodes' (T, N, K) strengths.

        It is 1 for equal shares and 0 for no group in common. Holding a group as two copies leaves it as is.
        """
        ends = strength[self.rows[:, :1], self.rows[:, 1:]].astype(float)
        shares = ends / np.maximum(ends.sum(-1, keepdims=True), np.finfo(float).tiny)
        return np.sqrt(shares.prod(1)).sum(-1)


def sample_node_pairs(network: DynamicNetwork) -> NodePairs:
    """Nodes are drawn by their links. One whose partner has no other partner is paired with it."""
    rng = np.random.default_rng(0)
    time, node, partner = np.vstack([network.links, network.links[:, [0, 2, 1]]]).astype(np.int64).T
    cell = time * network.num_nodes + node
    order = np.argsort(cell, kind="stable")

    def draw(key: np.ndarray) -> np.ndarray:
        """The partners in two ends of links that have the same key."""
        first = rng.choice(len(key), min(_PAIRS, len(key)), replace=False)
        start, stop = (np.searchsorted(key[order], key[first], side) for side in ("left", "right"))
        second = order[start + (rng.random(len(first)) * (stop - start)).astype(int)]
        other = np.where(partner[second] == partner[first], node[first], partner[second])
        return np.column_stack([time[first], np.sort([partner[first], other], axis=0).T])

    close = draw(cell)
    rows, place = np.unique(np.vstack([close, draw(time)]), axis=0, return_index=True)
    return NodePairs(rows, place < len(close))
