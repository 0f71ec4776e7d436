"""Keep part of a network's nodes: the often active, the busiest, or a k-core."""

from __future__ import annotations

import dataclasses
from functools import partial
from typing import TypeVar

import numpy as np
from scipy import sparse

from dpgm_ppl.data.snapshots import Snapshots
from dpgm_ppl.errors import InputError

Network = TypeVar("Network", bound=Snapshots)


def filter_nodes(network: Network, min_active: int | None, busiest: int | None, core: int | None) -> Network:
    """Apply the filters that are set, in this order, each to what the last one left."""
    steps = (("min-active", min_active, _active), ("busiest", busiest, _busiest), ("core", core, _core))
    for name, amount, choose in steps:
        if amount is None:
            continue
        if not isinstance(amount, int | np.integer) or amount < 1:
            raise InputError(f"--{name} must be a whole number of at least 1, not {amount!r}.")
        network = network.each(partial(_subnetwork, keep=choose(network, amount)))  # type: ignore[attr-defined]
        if not network.num_links:
            way = "larger" if name == "busiest" else "smaller"
            raise InputError(
                f"--{name} {amount} leaves {network.num_nodes} nodes and no link: use a {way} number."
            )
    return network


def _active(network: Snapshots, least: int) -> np.ndarray:
    active = np.zeros(network.shape[:2], bool)
    active[network.links[:, :1], network.links[:, 1:]] = True
    return active.sum(axis=0) >= least


def _neighbours(network: Snapshots) -> sparse.csr_array:
    """Who is ever linked with whom, in either direction."""
    ends = network.links[:, 1], network.links[:, 2]
    arcs = sparse.csr_array((np.ones(network.num_links, bool), ends), shape=network.shape[1:])
    return arcs + arcs.T


def _busiest(network: Snapshots, count: int) -> np.ndarray:
    links = np.bincount(network.links[:, 1:].ravel(), minlength=network.num_nodes)
    keep = np.zeros(network.num_nodes, bool)
    keep[np.lexsort((-np.diff(_neighbours(network).indptr), -links))[:count]] = True
    return keep


def _core(network: Snapshots, k: int) -> np.ndarray:
    neighbours = _neighbours(network)
    degree = np.diff(neighbours.indptr)
    keep = np.ones(network.num_nodes, bool)
    leaving = np.flatnonzero(degree < k)
    while len(leaving):
        keep[leaving] = False
        touched, losses = np.unique(neighbours[leaving].indices, return_counts=True)
        degree[touched] -= losses
        leaving = touched[keep[touched] & (degree[touched] < k)]
    return keep


def _subnetwork(network: Network, keep: np.ndarray) -> Network:
    if network.holdout is not None:  # it is a hash of positions, which a filter moves
        raise InputError("Filter the network before holding pairs out, not after.")
    position = np.cumsum(keep, dtype=np.int32) - 1

    def inside(rows: np.ndarray) -> np.ndarray:
        return keep[rows[:, 1:]].all(axis=1)

    def renumbered(rows: np.ndarray) -> np.ndarray:
        rows = rows[inside(rows)]
        return np.column_stack([rows[:, 0], position[rows[:, 1:]]])

    return dataclasses.replace(
        network,
        nodes=network.nodes[keep],
        num_sources=network.num_sources and int(keep[: network.num_sources].sum()),
        links=renumbered(network.links),
        weights=network.weights[inside(network.links)],
        present=np.ascontiguousarray(network.present[:, keep]),
        hidden=renumbered(network.hidden),
        attributes=tuple(each.of_nodes(keep) for each in network.attributes),
    )
