"""Several kinds of link among one set of nodes."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dpgm_ppl.data.attributes import digest
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.packing import label_array
from dpgm_ppl.data.reading import quote, some
from dpgm_ppl.errors import InputError

MOST_RELATIONS = 64


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RelationalNetwork(DynamicNetwork):
    """One `DynamicNetwork` for each relation, with the same nodes, snapshots and kind of links.

    Its own arrays pool the relations: `links` has a row for each link of each, so a pair can repeat,
    and a snapshot is `missing` if all of them miss it. Single unobserved pairs are the layers' own.
    """

    layers: tuple[DynamicNetwork, ...]
    labels: np.ndarray

    @classmethod
    def of(cls, networks: Mapping[Any, DynamicNetwork]) -> RelationalNetwork:
        labels, layers = label_array(list(networks), "relation"), tuple(networks.values())
        check_relations(len(layers))
        for label, layer in zip(labels.tolist(), layers, strict=True):
            if type(layer) is not DynamicNetwork or _frame(layer) != _frame(layers[0]):
                raise InputError(
                    f"The relation {quote(label)} must be a network with the nodes, snapshots, attributes "
                    "and kind of links of the first: read them from one table, or pass nodes= to each."
                )
        links, weights = (
            np.concatenate([getattr(each, name) for each in layers]) for name in ("links", "weights")
        )
        order, first = np.lexsort(links.T[::-1]), layers[0]
        pooled = {
            "links": links[order],
            "weights": weights[order],
            "present": np.any([each.present for each in layers], 0),
            "missing": np.all([each.missing for each in layers], 0),
            "hidden": first.hidden[:0],
            "holdout": None,
        }
        own = {field.name: getattr(first, field.name) for field in dataclasses.fields(first)}
        return cls(**own | pooled, layers=layers, labels=labels)

    @property
    def relations(self) -> np.ndarray:
        return self.labels

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(
            repr((self.labels.tolist(), [x.fingerprint for x in self.layers])).encode()
        ).hexdigest()

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, {len(self.layers)} relation{'s' * (len(self.layers) > 1)})"

    def relation_index(self, label: Any) -> int:
        known = [str(each) for each in self.labels.tolist()]
        if str(label) not in known:
            cause = (
                "This network has several relations" if label is None else f"Unknown relation {quote(label)}"
            )
            raise InputError(f"{cause}: give relation= (--relation) one of {some(self.labels.tolist(), 12)}.")
        return known.index(str(label))

    def relation(self, label: Any) -> DynamicNetwork:
        return self.layers[self.relation_index(label)]

    def each(self, change: Callable[[DynamicNetwork], DynamicNetwork]) -> DynamicNetwork:
        return self.with_layers(list(map(change, self.layers)))

    def with_layers(self, layers: list[DynamicNetwork]) -> RelationalNetwork:
        return self.of(dict(zip(self.labels.tolist(), layers, strict=True)))

    def hold_out(self, share: float = 0.2, seed: int = 0) -> DynamicNetwork:
        """Each relation hides pairs of its own."""
        return self.with_layers(
            [layer.hold_out(share, self.seed_of(seed, i)) for i, layer in enumerate(self.layers)]
        )

    @staticmethod
    def seed_of(seed: int, relation: int) -> int:
        return seed * MOST_RELATIONS + relation

    def first(self, num_snapshots: int) -> DynamicNetwork:
        return self.each(lambda layer: layer.first(num_snapshots))

    def blank(self) -> DynamicNetwork:
        return self.each(DynamicNetwork.blank)

    def with_links(self, links: ArrayLike, weights: ArrayLike | None = None) -> DynamicNetwork:
        """From rows of positions (time, source, target, relation)."""
        rows = np.asarray(links) if np.size(links) else np.zeros((0, 4), int)
        if rows.shape[1:] != (4,) or not np.isin(rows[:, 3], range(len(self.layers))).all():
            raise InputError("Links must be rows of four positions: time, source, target, relation.")
        counts = np.ones(len(rows)) if weights is None else np.asarray(weights)
        own = [rows[:, 3] == number for number in range(len(self.layers))]
        return self.with_layers(
            [x.with_links(rows[at, :3], counts[at]) for x, at in zip(self.layers, own, strict=True)]
        )

    def to_array(self) -> np.ndarray:
        """R×T×N×N."""
        return np.stack([layer.to_array() for layer in self.layers])

    def to_sparse(self) -> list[Any]:
        """A list for each relation."""
        return [layer.to_sparse() for layer in self.layers]

    def to_networkx(self) -> list[Any]:
        """Multigraphs, whose edges have the attribute `relation`."""
        from dpgm_ppl.data.graphs import join_relations

        return join_relations({label: self.relation(label).to_networkx() for label in self.labels.tolist()})

    def to_frame(self) -> pd.DataFrame:
        frames = [layer.to_frame() for layer in self.layers]
        for label, frame in zip(self.labels.tolist(), frames, strict=True):
            frame.insert(2, "relation", label)
        return pd.concat(frames, ignore_index=True)


def check_relations(count: int) -> None:
    if not 0 < count <= MOST_RELATIONS:
        raise InputError(
            f"There are {count:,} relations, and a network takes 1 to {MOST_RELATIONS}: keep the commonest, "
            "or merge some."
        )


def _frame(network: DynamicNetwork) -> tuple[Any, ...]:
    kind = network.pair_set, network.counts, network.has_data, digest(network.attributes)
    return network.nodes.tolist(), network.snapshots.tolist(), *kind
