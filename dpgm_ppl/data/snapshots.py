"""How a network is stored and looked up. `DynamicNetwork` adds the ways to convert and derive one."""

from __future__ import annotations

import dataclasses
import hashlib
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dpgm_ppl.data import limits
from dpgm_ppl.data.attributes import Attribute
from dpgm_ppl.data.attributes import digest as attribute_digest
from dpgm_ppl.data.conventions import Conventions
from dpgm_ppl.data.holdout import Holdout
from dpgm_ppl.data.packing import (
    find_keys,
    find_nodes,
    flag_array,
    key_rows,
    label_array,
    pair_keys,
    sorted_unique,
    whole_numbers,
)
from dpgm_ppl.data.pairset import PairSet, pair_set
from dpgm_ppl.data.reading import Reading
from dpgm_ppl.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Snapshots:
    """The arrays that `DynamicNetwork` documents, and the questions that they answer."""

    nodes: np.ndarray
    snapshots: np.ndarray
    links: np.ndarray
    weights: np.ndarray
    present: np.ndarray
    missing: np.ndarray
    hidden: np.ndarray
    holdout: Holdout | None = None
    directed: bool = False
    counts: bool = False
    has_data: bool = True
    num_sources: int | None = None
    attributes: tuple[Attribute, ...] = ()
    conventions: Conventions = Conventions()  # noqa: RUF009
    # `dataclasses.replace` copies neither of these, so a derived network has no reading.
    reading: Reading | None = dataclasses.field(default=None, init=False)
    _read_as: dataclasses.InitVar[Reading | None] = None

    def __post_init__(self, _read_as: Reading | None) -> None:
        object.__setattr__(self, "reading", _read_as)
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    @classmethod
    def from_indices(
        cls,
        links: ArrayLike,
        nodes: int | ArrayLike,
        snapshots: int | ArrayLike,
        *,
        weights: ArrayLike | None = None,
        directed: bool = False,
        present: ArrayLike | None = None,
        missing: ArrayLike | None = None,
        hidden: ArrayLike = (),
        holdout: Holdout | None = None,
        num_sources: int | None = None,
    ) -> Self:
        """Make a network from the positions of its links, which count from 0.

        Args:
            links: rows of three integers (time, source, target), in any order. Repeated rows become one link.
            nodes: the labels of the nodes, or their number.
            snapshots: the labels of the snapshots, or their number.
            weights: a whole number for each row. If they are given, the network has counts, and those of
                repeated rows are added.
            directed: whether links have a direction. It is ignored in a bipartite network, whose links all
                run from the first side to the second.
            present: a (T, N) Boolean array that says whether each node could have had links in each snapshot.
                By default all could.
            missing: a Boolean for each snapshot, true if it was not recorded.
            hidden: single unobserved pairs, as rows like those of `links`.
            holdout: the `holdout` of another network, to hide the same random pairs.
            num_sources: for a bipartite network, how many of the nodes are on the first side. They come first
                in `nodes`.

        Returns:
            The network. Links on unobserved pairs are left out.

        Raises:
            InputError: if there are fewer than 2 nodes or no snapshots, a label is repeated, a position is
                out of range, a link joins a node to itself or to its own side, or a weight is not a count.

        Examples:
            >>> dp.DynamicNetwork.from_indices([[0, 0, 1], [1, 2, 0]], 3, 2, weights=[4, 1], directed=True)
            DynamicNetwork(3 nodes, 2 snapshots, 2 links, directed, counts)
        """
        nodes, snapshots = label_array(nodes, "node", num_sources), label_array(snapshots, "snapshot")
        if num_sources is not None:
            num_sources, directed = int(num_sources), False
        shape = (len(snapshots), len(nodes), len(nodes))
        if len(nodes) < 2 or len(snapshots) < 1:
            raise InputError(
                f"A network needs at least 2 nodes and 1 snapshot, not {len(nodes)} and {len(snapshots)}."
            )
        limits.check_cells(*shape[:2])
        keys = pair_keys(links, shape, pair_set(directed), num_sources)
        if weights is None:
            keys = sorted_unique(keys)
            totals: np.ndarray = np.ones(len(keys))
        else:
            keys, row = np.unique(keys, return_inverse=True)
            totals = np.bincount(row, whole_numbers(weights, len(row)), len(keys))
            whole_numbers(totals, len(keys))
        network = cls(
            nodes=nodes,
            snapshots=snapshots,
            links=key_rows(keys, shape),
            weights=totals.astype(np.int32),
            present=flag_array(present, shape[:2], True, "present"),
            missing=flag_array(missing, shape[:1], False, "missing"),
            hidden=key_rows(sorted_unique(pair_keys(hidden, shape, pair_set(directed), num_sources)), shape),
            holdout=holdout,
            directed=directed,
            counts=weights is not None,
            num_sources=num_sources,
        )
        return network._keep_observed()

    @property
    def num_nodes(self) -> int:
        """The number of nodes, N, including those without links, and both sides of a bipartite network.

        Examples:
            >>> dp.DynamicNetwork.from_indices([[0, 0, 1]], 3, 2).num_nodes
            3
        """
        return len(self.nodes)

    @property
    def num_snapshots(self) -> int:
        """The number of snapshots, T, including those that are empty or missing.

        Examples:
            >>> dp.DynamicNetwork.from_indices([[0, 0, 1]], 3, 2).num_snapshots
            2
        """
        return len(self.snapshots)

    @property
    def num_links(self) -> int:
        """The number of observed links. A pair counts once for each snapshot in which it is linked.

        Examples:
            >>> dp.DynamicNetwork.from_indices([[0, 0, 1], [1, 0, 1]], 3, 2).num_links
            2
        """
        return len(self.links)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of snapshots, nodes and nodes, (T, N, N), as in an array of adjacency matrices.

        Examples:
            >>> dp.DynamicNetwork.from_indices([[0, 0, 1]], 3, 2).shape
            (2, 3, 3)
        """
        return self.num_snapshots, self.num_nodes, self.num_nodes

    @property
    def bipartite(self) -> bool:
        """Whether links run only between two sides, which are `nodes[:num_sources]` and the other nodes.

        Examples:
            >>> dp.DynamicNetwork.from_indices([[0, 0, 2]], 3, 2, num_sources=2).bipartite
            True
        """
        return self.num_sources is not None

    @cached_property
    def sides(self) -> np.ndarray:
        """(N,) "source" or "target". Without two sides, every node counts as a target."""
        return np.where(np.arange(self.num_nodes) < (self.num_sources or 0), "source", "target").astype(
            object
        )

    @property
    def watched(self) -> np.ndarray:
        """(T, N): the node is present and the snapshot was recorded."""
        return self.present & ~self.missing[:, None]

    @property
    def pair_set(self) -> PairSet:
        return pair_set(self.directed, self.num_sources)

    @cached_property
    def fingerprint(self) -> str:
        """A digest that two networks share only if they are equal."""
        flags = (self.holdout, self.directed, self.counts, self.has_data, len(self.links))
        digest = hashlib.sha256(repr((self.nodes.tolist(), self.snapshots.tolist(), flags)).encode())
        if self.bipartite:
            digest.update(f"{self.num_sources} sources".encode())
        digest.update(attribute_digest(self.attributes))
        for array in (self.links, self.weights, self.present, self.missing, self.hidden):
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshots) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        sides = self.num_sources and f"bipartite {self.num_sources:,} × {self.num_nodes - self.num_sources:,}"
        kind = (sides or self.pair_set.name) + (", counts" if self.counts else "")
        links = f"{self.num_links:,} links" if self.has_data else "unobserved"
        snapshots = f"{self.num_snapshots:,} snapshot" + "s" * (self.num_snapshots != 1)
        return f"DynamicNetwork({self.num_nodes:,} nodes, {snapshots}, {links}, {kind})"

    def node_index(self, labels: ArrayLike, side: str | None = None) -> np.ndarray:
        """Find the positions of nodes from their labels.

        Args:
            labels: a label, or an array of labels. `7` and `"7"` name the same node.
            side: `"source"` or `"target"`, to look on one side of a bipartite network. It is needed for a
                label that both sides have.

        Returns:
            The positions in `nodes`, counted from 0, in an array of the shape of `labels`.

        Raises:
            InputError: if a label is unknown, or is on both sides and no `side` is given.

        Examples:
            >>> network = dp.DynamicNetwork.from_indices([[0, 0, 1]], ["Ann", "Bob", "Cy"], 2)
            >>> network.node_index(["Cy", "Ann"]).tolist()
            [2, 0]
        """
        return find_nodes(self.nodes, labels, self.num_sources, side)

    def is_observed(self, time: ArrayLike, source: ArrayLike, target: ArrayLike) -> np.ndarray:
        """Say whether pairs were observed, with or without a link. The arguments broadcast together.

        Args:
            time: the positions of the snapshots, counted from 0.
            source: the positions of the first nodes. `node_index` finds them from labels.
            target: the positions of the second nodes.

        Returns:
            A Boolean array. It is false for a node paired with itself, or with its own side of a bipartite
            network.

        Raises:
            IndexError: if a position is too large.

        Examples:
            >>> network = dp.DynamicNetwork.from_indices([[0, 0, 1]], 3, 2, missing=[False, True])
            >>> network.is_observed([0, 1], 0, 2).tolist()
            [True, False]
        """
        time, source, target = self._ordered(time, source, target)
        watched = self.watched
        seen = watched[time, source] & watched[time, target] & (source != target)
        if self.num_sources is not None:
            seen &= (source < self.num_sources) & (target >= self.num_sources)
        if len(self.hidden):
            seen &= find_keys(self._hidden_keys, np.ravel_multi_index((time, source, target), self.shape)) < 0
        if self.holdout is not None:
            seen &= ~self.holdout.hides(time, source, target)
        return seen

    def weight(self, time: ArrayLike, source: ArrayLike, target: ArrayLike) -> np.ndarray:
        """Look up the observed counts of pairs. The arguments broadcast together.

        Args:
            time: the positions of the snapshots, counted from 0.
            source: the positions of the first nodes. `node_index` finds them from labels.
            target: the positions of the second nodes.

        Returns:
            An array of counts, with 1 for a link in a network without counts. It is 0 where there is no link,
            and also where the pair is unobserved.

        Raises:
            ValueError: if a position is out of range.

        Examples:
            >>> network = dp.DynamicNetwork.from_indices([[0, 0, 1]], 3, 2, weights=[4])
            >>> network.weight([0, 1], 0, 1).tolist()
            [4, 0]
        """
        row = find_keys(
            self._link_keys, np.ravel_multi_index(self._ordered(time, source, target), self.shape)
        )
        return np.append(self.weights, np.int64(0))[row]

    def with_reading(self, reading: Reading | None) -> Self:
        """An equal network, with this record of how it was read."""
        return dataclasses.replace(self, _read_as=reading)

    def _keep_observed(self) -> Self:
        keep = self.is_observed(*self.links.T) & (self.weights > 0)
        return dataclasses.replace(self, links=self.links[keep], weights=self.weights[keep])

    def _ordered(self, time: ArrayLike, source: ArrayLike, target: ArrayLike) -> tuple[np.ndarray, ...]:
        t, m, n = np.broadcast_arrays(np.atleast_1d(time), source, target)
        return t, *self.pair_set.ordered(m, n)

    @cached_property
    def _link_keys(self) -> np.ndarray:
        return np.ravel_multi_index(tuple(self.links.T), self.shape)

    @cached_property
    def _hidden_keys(self) -> np.ndarray:
        return np.ravel_multi_index(tuple(self.hidden.T), self.shape)
