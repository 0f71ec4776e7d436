"""The statistics that need the direction of links: degrees by role, the dyad census and transitive triads."""

import numpy as np
from scipy import sparse

from dpgm_ppl.data.network import DynamicNetwork, RelationalNetwork

_WORK = 2**23  # neighbours visited in one snapshot, past which transitive triads come from a sample
_EXACT_PAIRS = 2**24  # T·N² up to which the dyads that a hashed hold-out leaves are counted
_ROWS = 64  # nodes whose pairs are looked up at once


def count_dyads(network: DynamicNetwork) -> np.ndarray:
    """(T,) or (R, T) dyads that were observed both ways; zeros if the links have no direction.

    In a large network a hashed hold-out is taken to hide its share.
    """
    if isinstance(network, RelationalNetwork):
        return np.array([count_dyads(layer) for layer in network.layers])
    length, size, _ = network.shape
    if not network.directed:
        return np.zeros(length)
    if network.holdout is not None and length * size**2 <= _EXACT_PAIRS:
        return np.array([_observed_both_ways(network, time) for time in range(length)])
    watched = network.watched
    time, source, target = network.hidden.T
    rows = np.column_stack([time, np.minimum(source, target), np.maximum(source, target)])
    broken = np.unique(rows[watched[time, source] & watched[time, target]], axis=0)
    dyads = network.pair_set.among(watched) / 2 - np.bincount(broken[:, 0], minlength=length)
    return dyads if network.holdout is None else dyads * (1 - network.holdout.share) ** 2


def dyad_census(network: DynamicNetwork, dyads: np.ndarray) -> dict[str, np.ndarray]:
    """(T,) dyads with two links, one and none, among the `dyads` that were observed both ways."""
    time, source, target = network.links.T
    returned = network.weight(time, target, source) > 0
    unreturned = network.is_observed(time, target, source) & ~returned
    mutual = np.bincount(time, returned, network.num_snapshots) / 2
    asymmetric = np.bincount(time, unreturned, network.num_snapshots)
    null = np.maximum(dyads - mutual - asymmetric, 0)
    return {"mutual_dyads": mutual, "asymmetric_dyads": asymmetric, "null_dyads": null}


def degrees_by_role(network: DynamicNetwork) -> tuple[np.ndarray, np.ndarray]:
    """The in-degrees and the out-degrees, each (T, N)."""
    length, size, _ = network.shape
    time, source, target = network.links.T.astype(np.int64)
    incoming = np.bincount(time * size + target, minlength=length * size)
    outgoing = np.bincount(time * size + source, minlength=length * size)
    return incoming.reshape(length, size), outgoing.reshape(length, size)


def transitive_triads(network: DynamicNetwork, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
    """(T,) ordered triples with the links l→m, m→n and l→n; and whether any count comes from a sample."""
    size = network.num_nodes
    bounds = np.searchsorted(network.links[:, 0], np.arange(1, network.num_snapshots))
    triads = np.zeros(network.num_snapshots)
    estimated = False
    for time, rows in enumerate(np.split(network.links[:, 1:], bounds)):
        if not len(rows):
            continue
        sent = sparse.csr_array((np.ones(len(rows), np.int8), tuple(rows.T)), shape=(size, size))
        received = sent.T.tocsr()
        work = sum((np.diff(matrix.indptr).astype(float) ** 2).sum() for matrix in (sent, received))
        chosen = rows
        if work > _WORK:
            chosen = rng.choice(rows, max(1, int(len(rows) * _WORK / work)), replace=False)
            estimated = True
        between = sent[chosen[:, 0]].multiply(received[chosen[:, 1]])
        triads[time] = between.nnz * len(rows) / len(chosen)
    return triads, estimated


def _observed_both_ways(network: DynamicNetwork, time: int) -> float:
    nodes = np.arange(network.num_nodes)
    total = 0
    for start in range(0, len(nodes), _ROWS):
        some = nodes[start : start + _ROWS, None]
        total += (network.is_observed(time, some, nodes) & network.is_observed(time, nodes, some)).sum()
    return total / 2
