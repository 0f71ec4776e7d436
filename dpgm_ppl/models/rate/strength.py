"""How many events, and how many links, each node expects in each group. In NumPy."""

import numpy as np
from scipy import sparse

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.models.rate.between import Between, times_between
from dpgm_ppl.models.rate.history import History
from dpgm_ppl.models.rate.rate import Rate

_BLOCK = 2**15  # links gathered at once
_DOUBT = 1e-3  # events, which count as links one for one where a node has no link to say otherwise


def as_links(events: np.ndarray, rate: Rate, network: DynamicNetwork, history: History | None) -> np.ndarray:
    """(T, N, K): the expected events, times the links that an event makes.

    That ratio is estimated on the node's own links, since the exact one would cost N². A link of rate r
    stands for r / (1 − exp(−r)) events, and is shared among the sources by their parts of r. In a snapshot
    where the node was not observed, its other snapshots give the ratio.
    """
    totals: np.ndarray = np.zeros((2, network.present.size, events.shape[-1]))
    for rows in np.array_split(network.links, 1 + network.num_links // _BLOCK):
        ends, whole = _at_links(rate, network, *rows.T)
        whole = np.maximum(whole + (0 if history is None else history.recalled(rate, *rows.T)), 1e-300)
        for node, parts in zip(rows.T[1:], ends, strict=True):
            cells = rows[:, 0] * network.num_nodes + node, np.arange(len(rows))
            for total, unit in zip(totals, (whole, -np.expm1(-whole)), strict=True):
                total += sparse.csr_array((np.ones(len(rows)), cells), (len(total), len(rows))) @ (
                    parts / unit[:, None]
                )
    totals = totals.reshape(2, network.num_snapshots, network.num_nodes, -1)
    links, counted = np.where(network.watched[..., None], totals, totals.sum(1, keepdims=True)) + _DOUBT
    expected = events * (links / counted)
    partners = network.pair_set.roles * np.maximum(network.present.sum(1)[:, None, None] - 1, 1)
    return expected / np.maximum(expected.sum(-1, keepdims=True) / partners, 1)


def _at_links(
    rate: Rate, network: DynamicNetwork, time: np.ndarray, source: np.ndarray, target: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """The groups' rate of some pairs: split by the group at the source, by that at the target, and whole."""
    size, ends = network.num_snapshots, np.asarray(rate.ends(network.present), float)
    phi = np.broadcast_to(rate.phi[-size:], (size, *rate.phi.shape[1:]))
    lam = np.broadcast_to(rate.matrix, (size, *rate.lam.shape[-2:]))
    factors = times_between(
        ends[time, source, 0] * ends[time, target, -1], rate.between, time, source, target
    )
    at_source, at_target = phi[time, source] * factors[:, None], phi[time, target].astype(float)
    for t in np.unique(time):
        own = slice(*np.searchsorted(time, [t, t + 1]))
        left, right = at_source[own], at_target[own]
        at_source[own], at_target[own] = left * (right @ lam[t].T), right * (left @ lam[t])
    return [at_source, at_target], at_source.sum(1)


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
