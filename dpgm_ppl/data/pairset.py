"""Which pairs of nodes can have a link, and what follows from that for sums over the pairs.

Methods take NumPy or JAX arrays. A matrix between groups has the source's group in its rows.
"""

import dataclasses
from typing import Any, ClassVar

import numpy as np


@dataclasses.dataclass(frozen=True)
class PairSet:
    """The pairs of one snapshot."""

    name: ClassVar[str]
    directed: ClassVar[bool]
    orders: ClassVar[int]  # the orders (m, n) and (n, m) that stand for one pair
    roles: ClassVar[int]  # the ways in which a node can be an end of a pair

    def count(self, num_nodes: Any) -> Any:
        """The pairs of a network with so many nodes."""
        return num_nodes * (num_nodes - 1) // self.orders

    def among(self, present: Any) -> Any:
        """The pairs among the nodes that the last axis of `present` marks, as floats."""
        return self.count(present.sum(-1, dtype=float))

    def at_random(self, rng: np.random.Generator, num_nodes: int, size: int) -> tuple[Any, Any]:
        """The ends of some pairs drawn evenly, not always in their stored order."""
        source = rng.integers(num_nodes, size=size)
        return source, (source + rng.integers(1, num_nodes, size=size)) % num_nodes

    def contains(self, source: Any, target: Any) -> Any:
        """Whether (source, target) is a pair, in the order in which a network stores it."""
        raise NotImplementedError

    def ordered(self, source: Any, target: Any) -> tuple[Any, Any]:
        """The two ends, in the order in which a network stores them."""
        raise NotImplementedError

    def free(self, size: int) -> np.ndarray:
        """Which entries of a matrix between groups are parameters of their own."""
        raise NotImplementedError

    def fold(self, matrix: Any) -> Any:
        """Sums by (source's group, target's group), gathered into the parameter that each belongs to."""
        raise NotImplementedError

    def mirror(self, matrix: Any) -> Any:
        """A matrix whose entries that are not free repeat the free ones."""
        raise NotImplementedError

    def coupling(self, lam: Any) -> Any:
        """The matrix C for which all pairs between two nodes have the rate φ[m]ᵀ C φ[n] together."""
        raise NotImplementedError

    def ends(self, events: Any) -> Any:
        """The event ends in each group, from a folded matrix of events."""
        raise NotImplementedError


class Undirected(PairSet):
    """One pair for each m < n, and symmetric weights."""

    name, directed, orders, roles = "undirected", False, 2, 1

    def contains(self, source: Any, target: Any) -> Any:
        return source < target

    def ordered(self, source: Any, target: Any) -> tuple[Any, Any]:
        xp = namespace(source, target)
        return xp.minimum(source, target), xp.maximum(source, target)

    def free(self, size: int) -> np.ndarray:
        return np.triu(np.ones((size, size), bool))

    def fold(self, matrix: Any) -> Any:
        return matrix + matrix.mT * ~np.eye(matrix.shape[-1], dtype=bool)

    def mirror(self, matrix: Any) -> Any:
        return namespace(matrix).where(self.free(matrix.shape[-1]), matrix, matrix.mT)

    def coupling(self, lam: Any) -> Any:
        return lam

    def ends(self, events: Any) -> Any:
        return events.sum(-1) + events.diagonal(0, -2, -1)


class Directed(PairSet):
    """One pair for each m ≠ n. A node is a sender and a receiver."""

    name, directed, orders, roles = "directed", True, 1, 2

    def contains(self, source: Any, target: Any) -> Any:
        return source != target

    def ordered(self, source: Any, target: Any) -> tuple[Any, Any]:
        return source, target

    def free(self, size: int) -> np.ndarray:
        return np.ones((size, size), bool)

    def fold(self, matrix: Any) -> Any:
        return matrix

    def mirror(self, matrix: Any) -> Any:
        return matrix

    def coupling(self, lam: Any) -> Any:
        return lam + lam.mT

    def ends(self, events: Any) -> Any:
        return events.sum(-1) + events.sum(-2)


@dataclasses.dataclass(frozen=True)
class Bipartite(Undirected):
    """One pair for each of the first `num_sources` nodes and each of the rest.

    Sums run over all m < n, as if undirected, with a factor of 0 on the pairs within a side.
    """

    num_sources: int

    name = "bipartite"

    def count(self, num_nodes: Any) -> Any:
        return self.num_sources * (num_nodes - self.num_sources)

    def among(self, present: Any) -> Any:
        sources = present[..., : self.num_sources].sum(-1, dtype=float)
        return sources * (present.sum(-1, dtype=float) - sources)

    def at_random(self, rng: np.random.Generator, num_nodes: int, size: int) -> tuple[Any, Any]:
        return rng.integers(self.num_sources, size=size), rng.integers(self.num_sources, num_nodes, size)

    def contains(self, source: Any, target: Any) -> Any:
        return (source < self.num_sources) & (target >= self.num_sources)


def pair_set(directed: bool, num_sources: int | None = None) -> PairSet:
    if num_sources is not None:
        return Bipartite(num_sources)
    return Directed() if directed else Undirected()


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, and else NumPy."""
    spaces = (array.__array_namespace__() for array in arrays if hasattr(array, "__array_namespace__"))
    return next((space for space in spaces if space is not np), np)


def numbered_pairs(numbers: np.ndarray, num_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The ends m < n of the pairs with these numbers, counted (0, 1), (0, 2), (1, 2), (0, 3), ..."""
    starts = np.cumsum(np.arange(num_nodes))  # the pairs whose later node is n begin at starts[n - 1]
    later = np.searchsorted(starts, numbers, side="right")
    return numbers - starts[later - 1], later
