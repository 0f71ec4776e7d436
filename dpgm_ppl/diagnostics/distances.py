"""How far apart the pairs of each snapshot are, and how many partners they share. Direction is ignored.

Both are counted from up to 256 evenly spaced nodes, so in a larger network they are estimates. Replicates
use the same nodes as the network that they are set against.
"""

import numpy as np
from scipy import sparse

from dpgm_ppl.data.network import DynamicNetwork

DISTANCES = np.array([*range(1, 9), np.inf])  # 8 stands for any longer path too, and inf for none
_ORIGINS, _WORD = 256, 64
_WORK = 2**24  # two-step paths, past which shared partners are counted from fewer nodes


def pair_counts(network: DynamicNetwork, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of watched nodes by snapshot and `DISTANCES`; and by shared partners, in bins from `starts`."""
    (length, size), (time, source, target) = network.watched.shape, network.links.T
    ends = (time * size + source, time * size + target)
    one_way = sparse.csr_array((np.ones(len(time), bool), ends), shape=(length * size,) * 2)
    graph = one_way + one_way.T  # all snapshots as one graph
    origins = np.linspace(0, size - 1, min(size, _ORIGINS)).round().astype(int)
    work = (np.diff(graph.indptr).astype(float) ** 2).sum() * len(origins) / size
    fewer = origins[:: 1 + int(work // _WORK)]
    return _geodesics(graph, origins, network.watched), _shared(graph, fewer, network.watched, starts)


def _num_pairs(origins: np.ndarray, watched: np.ndarray) -> np.ndarray:
    return watched[:, origins].sum(1) * np.maximum(watched.sum(1) - 1, 0)


def _geodesics(graph: sparse.csr_array, origins: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """A breadth-first search from all origins at once, with one bit for each."""
    number, counts = np.arange(len(origins)), np.zeros((len(watched), len(DISTANCES)))
    reached = np.zeros((*watched.shape, -(-len(origins) // _WORD)), np.uint64)
    reached[:, origins, number // _WORD] = np.uint64(1) << (number % _WORD).astype(np.uint64)
    linked = np.flatnonzero(np.diff(graph.indptr))
    reached, neighbours = reached.reshape(watched.size, -1)[linked], np.searchsorted(linked, graph.indices)
    front, step = reached, 0
    while front.any():
        front = np.bitwise_or.reduceat(front[neighbours], graph.indptr[linked]) & ~reached
        found = np.bincount(linked // watched.shape[1], np.bitwise_count(front).sum(1), len(watched))
        counts[:, min(step, len(DISTANCES) - 2)] += found
        reached, step = reached | front, step + 1
    counts[:, -1] = _num_pairs(origins, watched) - counts.sum(1)
    return counts


def _shared(
    graph: sparse.csr_array, origins: np.ndarray, watched: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    (length, size), graph = watched.shape, graph.astype(np.int32)
    rows = (np.arange(length)[:, None] * size + origins).ravel()
    paths = (graph[rows] @ graph).tocoo()
    other = rows[paths.row] != paths.col
    cells = (
        paths.col[other] // size * len(starts) + np.searchsorted(starts, paths.data[other], side="right") - 1
    )
    counts = np.bincount(cells, minlength=length * len(starts)).reshape(length, -1).astype(float)
    counts[:, 0] = _num_pairs(origins, watched) - counts.sum(1)
    return counts
