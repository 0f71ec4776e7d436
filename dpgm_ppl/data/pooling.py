"""Which networks can be the relations of one, and the arrays that pool them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from dpgm_ppl.data.attributes import digest
from dpgm_ppl.data.snapshots import Snapshots
from dpgm_ppl.errors import InputError

MOST_RELATIONS = 64


def check_relations(count: int) -> None:
    if not 0 < count <= MOST_RELATIONS:
        raise InputError(
            f"There are {count:,} relations, and a network takes 1 to {MOST_RELATIONS}: keep the most "
            "common ones, or merge some."
        )


def can_pool(one: Snapshots, other: Snapshots) -> bool:
    """Whether two networks have the same nodes, snapshots, attributes and kind of links."""
    return _frame(one) == _frame(other)


def pooled_fields(layers: Sequence[Snapshots]) -> dict[str, Any]:
    """The fields of a network that holds the links of all the layers."""
    first = layers[0]
    links = np.concatenate([each.links for each in layers])
    weights = np.concatenate([each.weights for each in layers])
    order = np.lexsort(links.T[::-1])
    shared = {field.name: getattr(first, field.name) for field in dataclasses.fields(first) if field.init}
    return shared | {
        "links": links[order],
        "weights": weights[order],
        "present": np.any([each.present for each in layers], 0),
        "missing": np.all([each.missing for each in layers], 0),
        "hidden": first.hidden[:0],
        "holdout": None,
    }


def _frame(network: Snapshots) -> tuple[Any, ...]:
    kind = network.pair_set, network.counts, network.has_data, digest(network.attributes)
    return network.nodes.tolist(), network.snapshots.tolist(), *kind
