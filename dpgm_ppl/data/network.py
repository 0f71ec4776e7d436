"""The network type: links between labelled nodes in a sequence of snapshots."""

from __future__ import annotations

import dataclasses
import hashlib
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dpgm_ppl.data.holdout import Holdout
from dpgm_ppl.errors import InputError

MAX_COUNT = 2**24  # the largest whole number that float32 holds exactly


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class DynamicNetwork:
    """An immutable, sparse network over time. Make one with `read_edges` or a `from_*` method.

    A pair is *unobserved*, which is not the same as unlinked, when its snapshot is missing, one of
    its nodes is absent, it is listed in `hidden`, or `holdout` hides it. No link is kept there.

    Attributes:
        nodes: (N,) labels, all integers or all text.
        snapshots: (T,) labels, all integers or all text. Methods take positions from 0, not these.
        links: (L, 3) sorted positions (time, source, target); source < target unless directed.
        weights: (L,) the number of events on each link; all 1 unless `counts`.
        present: (T, N) whether each node could have links in each snapshot.
        missing: (T,) snapshots that were not recorded.
        hidden: (H, 3) single unobserved pairs, in the form of `links`.
        holdout: a random share of pairs that is unobserved too.
        directed: whether (m, n) and (n, m) are different pairs.
        counts: whether a link carries a count (a Poisson likelihood) or is only there or not.
        has_data: False when the links are yet to be drawn, as for prior predictive simulation.
    """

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

    def __post_init__(self) -> None:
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
    ) -> DynamicNetwork:
        """Build from rows of positions (time, source, target), in any order.

        `nodes` and `snapshots` are labels, or how many there are. Repeated rows merge. With
        `weights` the network holds counts. Links on unobserved pairs are left out.
        """
        nodes, snapshots = _labels(nodes, "node"), _labels(snapshots, "snapshot")
        shape = (len(snapshots), len(nodes), len(nodes))
        if len(nodes) < 2 or len(snapshots) < 1:
            raise InputError(
                f"A network needs at least 2 nodes and 1 snapshot, not {len(nodes)} and {len(snapshots)}."
            )
        keys = _pair_keys(links, shape, directed)
        if weights is None:
            keys = _sorted_unique(keys)
            totals = np.ones(len(keys))
        else:
            keys, row = np.unique(keys, return_inverse=True)
            totals = np.bincount(row, _whole_numbers(weights, len(row)), len(keys))
            _whole_numbers(totals, len(keys))
        network = cls(
            nodes=nodes,
            snapshots=snapshots,
            links=_rows(keys, shape),
            weights=totals.astype(np.int32),
            present=_flags(present, shape[:2], True, "present"),
            missing=_flags(missing, shape[:1], False, "missing"),
            hidden=_rows(_sorted_unique(_pair_keys(hidden, shape, directed)), shape),
            holdout=holdout,
            directed=directed,
            counts=weights is not None,
        )
        return network._keep_observed()

    @classmethod
    def from_array(cls, array: ArrayLike, *, directed: bool = False, counts: bool = False) -> DynamicNetwork:
        """Build from a T×N×N array, in which NaN marks an unobserved pair."""
        values = np.asarray(array, float)
        pairs = ~np.eye(values.shape[1], dtype=bool)
        pairs = pairs if directed else np.triu(pairs)
        linked = (values > 0) & pairs
        return cls.from_indices(
            np.argwhere(linked),
            values.shape[1],
            len(values),
            weights=values[linked] if counts else None,
            directed=directed,
            hidden=np.argwhere(np.isnan(values) & pairs),
        )

    @classmethod
    def unobserved(
        cls, num_nodes: int, num_snapshots: int, *, directed: bool = False, counts: bool = False
    ) -> DynamicNetwork:
        """A network of this size whose links are yet to be drawn."""
        weights = () if counts else None
        return cls.from_indices((), num_nodes, num_snapshots, weights=weights, directed=directed).blank()

    @property
    def num_nodes(self) -> int:
        return len(self.nodes)

    @property
    def num_snapshots(self) -> int:
        return len(self.snapshots)

    @property
    def num_links(self) -> int:
        return len(self.links)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.num_snapshots, self.num_nodes, self.num_nodes

    @property
    def watched(self) -> np.ndarray:
        """(T, N): the node is present and the snapshot was recorded."""
        return self.present & ~self.missing[:, None]

    @cached_property
    def fingerprint(self) -> str:
        """A digest that two networks share only if they are equal."""
        flags = (self.holdout, self.directed, self.counts, self.has_data, len(self.links))
        digest = hashlib.sha256(repr((self.nodes.tolist(), self.snapshots.tolist(), flags)).encode())
        for array in (self.links, self.weights, self.present, self.missing, self.hidden):
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DynamicNetwork) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        kind = ("directed" if self.directed else "undirected") + (", counts" if self.counts else "")
        links = f"{self.num_links:,} links" if self.has_data else "unobserved"
        return f"DynamicNetwork({self.num_nodes:,} nodes, {self.num_snapshots:,} snapshots, {links}, {kind})"

    def node_index(self, labels: ArrayLike) -> np.ndarray:
        """The position of each node label. `7` and `"7"` name the same node."""
        asked = np.asarray(labels)
        flat = asked.ravel()
        if flat.dtype.kind in "iuf" and self.nodes.dtype.kind == "i":
            index = pd.Index(self.nodes).get_indexer(flat)
        else:
            index = pd.Index(self.nodes.astype(str)).get_indexer(flat.astype(str))
        if (index < 0).any():
            known = ", ".join(map(repr, self.nodes[:3].tolist()))
            raise InputError(
                f"Unknown node {flat[index < 0].tolist()[0]!r}: use the labels of the fitted network, "
                f"such as {known}."
            )
        return index.reshape(asked.shape)

    def is_observed(self, time: ArrayLike, source: ArrayLike, target: ArrayLike) -> np.ndarray:
        """Whether each pair of positions was observed. A node paired with itself never is."""
        time, source, target = self._ordered(time, source, target)
        watched = self.watched
        seen = watched[time, source] & watched[time, target] & (source != target)
        if len(self.hidden):
            seen &= _find(self._hidden_keys, np.ravel_multi_index((time, source, target), self.shape)) < 0
        if self.holdout is not None:
            seen &= ~self.holdout.hides(time, source, target)
        return seen

    def weight(self, time: ArrayLike, source: ArrayLike, target: ArrayLike) -> np.ndarray:
        """The count on each pair of positions: 0 where no link was seen."""
        row = _find(self._link_keys, np.ravel_multi_index(self._ordered(time, source, target), self.shape))
        return np.append(self.weights, 0)[row]

    def hold_out(self, share: float = 0.2, seed: int = 0) -> DynamicNetwork:
        """This network with a random share of each snapshot's pairs, linked or not, unobserved."""
        if not 0 < share < 1:
            raise InputError(f"The held-out share must lie between 0 and 1, not {share}.")
        if self.holdout is not None:
            raise InputError("This network already has a hold-out: start from the whole network.")
        return dataclasses.replace(self, holdout=Holdout(float(share), int(seed)))._keep_observed()

    def first(self, num_snapshots: int) -> DynamicNetwork:
        """The first snapshots alone, with every node and the same unobserved pairs."""
        if not 1 <= num_snapshots <= self.num_snapshots:
            raise InputError(f"Ask for 1 to {self.num_snapshots} snapshots, not {num_snapshots}.")
        early = self.links[:, 0] < num_snapshots
        return dataclasses.replace(
            self,
            snapshots=self.snapshots[:num_snapshots],
            links=self.links[early],
            weights=self.weights[early],
            present=self.present[:num_snapshots],
            missing=self.missing[:num_snapshots],
            hidden=self.hidden[self.hidden[:, 0] < num_snapshots],
        )

    def blank(self) -> DynamicNetwork:
        """The same nodes, snapshots and unobserved pairs, with the links yet to be drawn."""
        return dataclasses.replace(self, links=self.links[:0], weights=self.weights[:0], has_data=False)

    def with_links(self, links: ArrayLike, weights: ArrayLike | None = None) -> DynamicNetwork:
        """The same nodes, snapshots and unobserved pairs, with other links; rows weigh 1 by default."""
        if weights is None:
            weights = np.ones(len(np.asarray(links)))
        return self.from_indices(
            links,
            self.nodes,
            self.snapshots,
            weights=weights if self.counts else None,
            directed=self.directed,
            present=self.present,
            missing=self.missing,
            hidden=self.hidden,
            holdout=self.holdout,
        )

    def _keep_observed(self) -> DynamicNetwork:
        keep = self.is_observed(*self.links.T) & (self.weights > 0)
        return dataclasses.replace(self, links=self.links[keep], weights=self.weights[keep])

    def _ordered(self, time: ArrayLike, source: ArrayLike, target: ArrayLike) -> tuple[np.ndarray, ...]:
        t, m, n = np.broadcast_arrays(np.atleast_1d(time), source, target)
        return (t, m, n) if self.directed else (t, np.minimum(m, n), np.maximum(m, n))

    @cached_property
    def _link_keys(self) -> np.ndarray:
        return np.ravel_multi_index(tuple(self.links.T), self.shape)

    @cached_property
    def _hidden_keys(self) -> np.ndarray:
        return np.ravel_multi_index(tuple(self.hidden.T), self.shape)


def _find(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The position of each wanted key among the sorted keys, or -1."""
    position = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[position] == wanted, position, -1)


def _sorted_unique(keys: np.ndarray) -> np.ndarray:
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]


def _labels(labels: Any, what: str) -> np.ndarray:
    if isinstance(labels, int | np.integer):
        return np.arange(labels)
    index = pd.Index(labels, tupleize_cols=False)
    whole = index.inferred_type == "integer" and all(abs(int(x)) < 2**63 for x in (index.min(), index.max()))
    array = np.array(index, np.int64) if whole else np.array([str(label) for label in index], object)
    repeated = array[pd.Index(array).duplicated()]
    if len(repeated):
        raise InputError(f"The {what} label {repeated.tolist()[0]!r} occurs twice: labels must be unique.")
    return array


def _pair_keys(rows: ArrayLike, shape: tuple[int, int, int], directed: bool) -> np.ndarray:
    table = np.asarray(rows) if np.size(rows) else np.zeros((0, 3), int)
    if table.ndim != 2 or table.shape[1] != 3 or table.dtype.kind not in "iu":
        raise InputError("Pairs must be rows of three integer positions: time, source, target.")
    if (table < 0).any() or (table >= shape).any():
        raise InputError(f"A pair lies outside {shape[0]} snapshots of {shape[1]} nodes: count from 0.")
    time, source, target = table.T
    if (source == target).any():
        raise InputError("The model has no self-links: drop the rows whose source is their target.")
    if not directed:
        source, target = np.minimum(source, target), np.maximum(source, target)
    return np.ravel_multi_index((time, source, target), shape)


def _rows(keys: np.ndarray, shape: tuple[int, int, int]) -> np.ndarray:
    return np.stack(np.unravel_index(keys, shape), axis=1, dtype=np.int32)


def _whole_numbers(weights: ArrayLike, size: int) -> np.ndarray:
    values = np.asarray(weights, float)
    if values.shape != (size,):
        raise InputError(f"There are {size} links but {values.size} weights: give one weight a link.")
    bad = ~((values >= 0) & (values <= MAX_COUNT) & (values == np.round(values)))
    if bad.any():
        raise InputError(
            f"A count must be a whole number from 0 to {MAX_COUNT:,}, not {values[bad][0]:g}: "
            "round the weights, or leave counts off."
        )
    return values


def _flags(flags: ArrayLike | None, shape: tuple[int, ...], default: bool, name: str) -> np.ndarray:
    array = np.full(shape, default) if flags is None else np.array(flags)
    if array.shape != shape or array.dtype != bool:
        raise InputError(f"`{name}` must be booleans of shape {shape}, not {array.dtype} of {array.shape}.")
    return array
