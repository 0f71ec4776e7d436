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
    cells, places = np.unique(
        network.links[:, :1] * np.int64(network.num_nodes) + network.links[:, 1:], return_inverse=True
    )
    totals: np.ndarray = np.zeros((2, len(cells), events.shape[-1]))
    for block in np.array_split(np.arange(network.num_links), 1 + network.num_links // _BLOCK):
        rows = network.links[block].T
        ends, whole = _at_links(rate, network, *rows)
        whole = np.maximum(whole + (0 if history is None else history.recalled(rate, *rows)), 1e-300)
        for place, parts in zip(places.reshape(-1, 2)[block].T, ends, strict=True):
            for total, unit in zip(totals, (whole, -np.expm1(-whole)), strict=True):
                total += _sums(place, len(cells), 1 / unit) @ parts
    expected, (time, node) = np.array(events, np.float32), np.divmod(cells, network.num_nodes)
    expected[time, node] *= _ratio(*totals)
    if not network.watched.all():
        by_node, (time, unseen) = (
            _sums(node, network.num_nodes, np.ones(len(node))),
            np.nonzero(~network.watched),
        )
        expected[time, unseen] *= _ratio(*(by_node @ total for total in totals))[unseen]
    partners = network.pair_set.roles * np.maximum(network.present.sum(1)[:, None, None] - 1, 1)
    expected /= np.maximum(expected.sum(-1, float, keepdims=True) / partners, 1)
    return expected


def _ratio(links: np.ndarray, events: np.ndarray) -> np.ndarray:
    return (links + _DOUBT) / (events + _DOUBT)


def _sums(places: np.ndarray, size: int, weights: np.ndarray) -> sparse.csr_array:
    """The matrix that adds each weighted row to its place."""
    return sparse.csr_array((weights, (places, np.arange(len(places)))), (size, len(places)))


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
    """(T, N, K) in float32, over the pairs of present nodes."""
    ends, between, size = np.asarray(rate.ends(network.present), float), rate.between, network.num_snapshots
    phi = np.broadcast_to(rate.phi[-size:], (size, *rate.phi.shape[1:]))
    apart = network.directed and (ends.shape[-1] == 2 or between is not None)
    total = np.zeros(phi.shape, np.float32)
    for role, lam in enumerate(
        [rate.matrix.mT, rate.matrix] if apart else [network.pair_set.coupling(rate.matrix)]
    ):
        if between is not None:
            sums = _weighted_sums(phi * ends[..., role - 1, None], between, [role] if apart else [0, 1])
        for t, weights in enumerate(np.broadcast_to(lam, (size, *lam.shape[-2:]))):
            own, partners = (phi[t] * ends[t, :, side, None] for side in (-role, role - 1))
            others = partners.sum(0) - partners if between is None else sums[t]
            total[t] += own * (np.maximum(others, 0) @ weights)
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
