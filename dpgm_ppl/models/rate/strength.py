"""How many events each node expects in each group, in NumPy."""

import numpy as np

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.models.rate.between import Between
from dpgm_ppl.models.rate.rate import Rate


def expected_ends(rate: Rate, network: DynamicNetwork) -> np.ndarray:
    """(T, N, K), over the pairs of present nodes."""
    ends, between = np.asarray(rate.ends(network.present), float), rate.between
    apart = network.directed and (ends.shape[-1] == 2 or between is not None)
    total = np.zeros(())
    for role, lam in enumerate(
        [rate.matrix.mT, rate.matrix] if apart else [network.pair_set.coupling(rate.matrix)]
    ):
        own, partners = (rate.phi * ends[..., side, None] for side in (-role, role - 1))
        if between is None:
            others = partners.sum(1, keepdims=True) - partners
        else:
            others = _weighted_sums(partners, between, [role] if apart else [0, 1])
        total = total + own * (np.maximum(others, 0) @ lam)
    return total


def _weighted_sums(partners: np.ndarray, between: Between, roles: list[int]) -> np.ndarray:
    """The sum over each node's partners, each times the pair factors. The node has these roles."""
    classes, (time, *nodes) = between.layout.classes, between.layout.rows.T
    table = between.table.T if roles[0] else between.table
    seen = table @ (np.eye(len(table))[classes].mT @ partners)
    sums = np.take_along_axis(seen, classes[..., None], 1) - table.diagonal()[classes, None] * partners
    for role in roles:
        np.add.at(sums, (time, nodes[role]), between.excess[:, None] * partners[time, nodes[1 - role]])
    return sums
