"""Refuse covariates whose effects the data cannot tell apart."""

import numpy as np

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.rate.design import Design
from dpgm_ppl.models.rate.effect import ByNode, Effect

_SAMPLE = 20_000  # pairs of each kind
_TOLERANCE = 1e-5  # of a column's norm: what float32 leaves of a column that others explain


def check_identified(design: Design, network: DynamicNetwork) -> None:
    """Raise if a term's x is a constant plus a combination of the others', on a sample of telling pairs."""
    effects = [term for term in design.effects if network.has_data or not term.lags]
    if not effects or not len(pairs := _telling_pairs(design, effects, network)):
        return
    owners = [term for term in effects for _ in range(term.size)]
    x = np.hstack([design.columns(term, pairs) for term in effects])
    x -= x.mean(0)
    norms = np.linalg.norm(x, axis=0)
    upper = np.asarray(np.linalg.qr(x / np.where(norms > 0, norms, 1), mode="r"))
    for at in np.flatnonzero(abs(upper.diagonal()) < _TOLERANCE)[:1]:
        weights = np.linalg.solve(upper[:at, :at], upper[:at, at])
        others = {owners[i].call for i in np.flatnonzero(abs(weights) > 1e-3)} - {owners[at].call}
        if not others:
            raise owners[at].refuse_constant()
        raise InputError(
            f"{owners[at].call} is collinear with {' and '.join(sorted(others))}, so their effects cannot be "
            "told apart: leave one out."
        )


def _telling_pairs(design: Design, effects: list[Effect], network: DynamicNetwork) -> np.ndarray:
    """Pairs at random, the listed ones, those of rare values, and some between every two classes."""
    rng, cells = np.random.default_rng(0), np.argwhere(network.present)
    if not len(cells):
        return np.zeros((0, 3), int)
    anchors = [rng.choice(cells, _SAMPLE)]
    for x in (term.coding.x for term in effects):
        if isinstance(x, ByNode):
            values = (x.values.sum(2) * network.present[..., None]).reshape(network.present.size, -1)
            extreme = np.repeat([values.argmax(0), values.argmin(0)], 20)
            anchors.append(np.column_stack(np.divmod(extreme, network.num_nodes)))
    time, node = np.concatenate(anchors).T
    other = rng.integers(network.num_nodes, size=len(node))
    parts = [np.column_stack([time, node, other]), np.column_stack([time, other, node])]
    if (layout := design.layout) is not None:
        parts.append(rng.permutation(layout.rows)[:_SAMPLE])
        for time, present in enumerate(network.present):
            nodes = np.flatnonzero(present)
            ends = [
                way[np.unique(layout.classes[time, way], return_index=True)[1]]
                for way in (nodes, nodes[::-1])
            ]
            if time == 0 or len(ends[0]) ** 2 * network.num_snapshots <= 10 * _SAMPLE:
                parts.append(
                    np.stack(np.broadcast_arrays(time, ends[0][:, None], ends[1]), -1).reshape(-1, 3)
                )
    time, source, target = np.concatenate(parts).T
    source, target = network.pair_set.ordered(source, target)
    real = (
        network.pair_set.contains(source, target)
        & network.present[time, source]
        & network.present[time, target]
    )
    return np.unique(np.column_stack([time, source, target])[real], axis=0)
