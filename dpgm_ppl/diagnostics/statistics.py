"""Statistics of a network's observed pairs, by snapshot or pooled.

A ratio with nothing to count, such as the clustering of an empty snapshot, is NaN. Degrees and
triangles ignore the direction of links, and directed links get further statistics that do not. Two sides
have no triangles, and get four-cycles and each side's degrees in their place. Several relations are counted
one by one, and added up.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import sparse

from dpgm_ppl.data.network import DynamicNetwork, RelationalNetwork
from dpgm_ppl.diagnostics.directed import count_dyads, degrees_by_role, dyad_census, transitive_triads
from dpgm_ppl.diagnostics.distances import DISTANCES, pair_counts

TITLES = {
    "links": "Links",
    "events": "Events",
    "density": "Density",
    "mean_degree": "Mean degree",
    "degree_sd": "Standard deviation of degree",
    "max_degree": "Largest degree",
    "isolated": "Share of nodes isolated",
    "triangles": "Triangles",
    "clustering": "Clustering",
    "four_cycles": "Four-cycles",
    "source_degree_sd": "Standard deviation of the sources' degree",
    "target_degree_sd": "Standard deviation of the targets' degree",
    "turnover": "Share of links dissolved by the next snapshot",
    "reciprocity": "Share of links reciprocated",
    "in_degree_sd": "Standard deviation of in-degree",
    "out_degree_sd": "Standard deviation of out-degree",
    "mutual_dyads": "Mutual dyads",
    "asymmetric_dyads": "Asymmetric dyads",
    "null_dyads": "Null dyads",
    "transitive_triads": "Transitive triads",
    "transitivity": "Share of two-step paths closed",
    "degree_distribution": "Share of nodes, by degree",
    "in_degree_distribution": "Share of nodes, by in-degree",
    "out_degree_distribution": "Share of nodes, by out-degree",
    "shared_partners": "Share of links, by shared partners",
    "pair_shared_partners": "Share of all pairs, by shared partners",
    "geodesics": "Share of all pairs, by geodesic distance",
    "active_groups": "Active groups",
}
BIN_DIMS = {
    "degree_distribution": "degree",
    "in_degree_distribution": "degree",
    "out_degree_distribution": "degree",
    "shared_partners": "partners",
    "pair_shared_partners": "partners",
    "geodesics": "distance",
}

_WORK = 2**23  # neighbours visited in one snapshot, past which shared partners come from a sample
_DENSE_NODES = 2048  # linked nodes up to which a dense matrix may be squared
_EXACT_PAIRS = 2**24  # T·N² up to which a hashed hold-out is counted


@dataclasses.dataclass(frozen=True)
class Tally:
    """What each snapshot adds to each statistic.

    Attributes:
        sums: (T,) totals; NaN where a snapshot has no observed pair.
        ratios: numerators of shape (T,) or (T, bins), with their denominators.
        estimated: whether a snapshot was so dense that its triangles or triads come from a sample of links.
    """

    sums: dict[str, np.ndarray]
    ratios: dict[str, tuple[np.ndarray, np.ndarray]]
    estimated: bool

    def by_snapshot(self) -> dict[str, np.ndarray]:
        values = {name: ratio(*parts) for name, parts in self.ratios.items()}
        return _finish(self.sums | values)

    def pooled(self) -> dict[str, np.ndarray]:
        """Over all snapshots: totals, ratios of totals, and the largest degree."""
        sums = {name: np.nansum(value) for name, value in self.sums.items()}
        sums["max_degree"] = np.nanmax(self.sums["max_degree"])
        return _finish(sums | {name: ratio(a.sum(0), b.sum(0)) for name, (a, b) in self.ratios.items()})


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """NaN where the denominator is 0."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def bin_starts(num_nodes: int) -> np.ndarray:
    """The lowest value of each bin of degrees or shared partners: 0, 1, 2, 4, 8, …"""
    return np.append(0, 2 ** np.arange((num_nodes - 1).bit_length()))


def bin_labels(num_nodes: int) -> dict[str, np.ndarray]:
    """The coordinates along `BIN_DIMS`."""
    return dict.fromkeys(BIN_DIMS.values(), bin_starts(num_nodes)) | {"distance": DISTANCES}


def count_pairs(network: DynamicNetwork) -> np.ndarray:
    """(T,) or (R, T) observed pairs. In a large network a hashed hold-out is taken to hide its share."""
    if isinstance(network, RelationalNetwork):
        return np.array([count_pairs(layer) for layer in network.layers])
    size, holdout = network.num_nodes, network.holdout
    if holdout is not None and network.num_snapshots * size**2 <= _EXACT_PAIRS:
        source, target = np.indices((size, size), sparse=True)
        seen = [network.is_observed(time, source, target).sum() for time in range(network.num_snapshots)]
        return np.array(seen) / network.pair_set.orders
    watched = network.watched
    time, source, target = network.hidden.T
    hidden = np.bincount(time, watched[time, source] & watched[time, target], network.num_snapshots)
    pairs = network.pair_set.among(watched) - hidden
    return pairs * (1 - holdout.share) if holdout is not None else pairs


def tally(
    network: DynamicNetwork, pairs: np.ndarray, rng: np.random.Generator, dyads: np.ndarray | None = None
) -> Tally:
    """Count everything once. All replicates share `pairs` and `dyads`: `count_pairs` and `count_dyads`."""
    dyads = count_dyads(network) if dyads is None else dyads
    if isinstance(network, RelationalNetwork):
        layers = zip(network.layers, pairs, dyads, strict=True)
        return _added([tally(layer, own_pairs, rng, own_dyads) for layer, own_pairs, own_dyads in layers])
    length, size = network.num_snapshots, network.num_nodes
    time, source, target = network.links.T
    starts, watched = bin_starts(size), network.watched
    degree = np.zeros((length, size))
    degrees, partners = np.zeros((2, length, len(starts)))
    triangles, estimated = np.zeros(length), False
    for t, rows in enumerate(np.split(network.links[:, 1:], np.searchsorted(time, np.arange(1, length)))):
        edges = _undirected(rows, size) if network.directed else rows
        degree[t] = np.bincount(edges.ravel(), minlength=size)
        degrees[t] = _histogram(degree[t, watched[t]], starts)
        if len(edges) and network.bipartite:
            triangles[t], scale = _four_cycles(edges, degree[t], rng)
            estimated |= scale > 1
        elif len(edges):
            shared = _shared_partners(edges, degree[t], rng)
            scale = len(edges) / len(shared)
            triangles[t], partners[t] = scale * shared.sum() / 3, scale * _histogram(shared, starts)
            estimated |= scale > 1

    def total(weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(time, weights, length).astype(float)

    nodes, links = watched.sum(1) * (pairs > 0), total()
    following = np.minimum(time + 1, length - 1)
    seen_next = network.is_observed(following, source, target) & (following > time)
    sums = {"links": links, "max_degree": degree.max(1), "triangles": triangles}
    ratios = {
        "density": (links, pairs),
        "mean_degree": (degree.sum(1), nodes),
        "squared_degree": ((degree**2).sum(1), nodes),
        "isolated": (degrees[:, 0] * (pairs > 0), nodes),
        "clustering": (3 * triangles, (degree * (degree - 1) / 2).sum(1)),
        "turnover": (total(seen_next & (network.weight(following, source, target) == 0)), total(seen_next)),
        "degree_distribution": (degrees * (pairs > 0)[:, None], nodes[:, None]),
        "shared_partners": (partners, partners.sum(1, keepdims=True)),
    }
    for name, counts in zip(("geodesics", "pair_shared_partners"), pair_counts(network, starts), strict=True):
        ratios[name] = counts, counts.sum(1, keepdims=True)
    if network.num_sources is not None:
        sums["four_cycles"] = sums.pop("triangles")
        del ratios["clustering"], ratios["shared_partners"]
        for side, part in {
            "source_": slice(network.num_sources),
            "target_": slice(network.num_sources, None),
        }.items():
            count = watched[:, part].sum(1) * (pairs > 0)
            ratios[f"{side}mean_degree"] = degree[:, part].sum(1), count
            ratios[f"{side}squared_degree"] = (degree[:, part] ** 2).sum(1), count
    if network.counts:
        sums["events"] = total(network.weights)
    if network.directed:
        returned = network.weight(time, target, source) > 0
        ratios["reciprocity"] = (total(returned), total(network.is_observed(time, target, source)))
        # A stream of its own, so that sampling triads does not change the replicates that follow.
        further = _by_direction(network, watched & (pairs > 0)[:, None], dyads, rng.spawn(1)[0])
        sums |= further.sums
        ratios |= further.ratios
        estimated |= further.estimated
    return Tally({name: np.where(pairs > 0, sums[name], np.nan) for name in sums}, ratios, estimated)


def _by_direction(
    network: DynamicNetwork, counted: np.ndarray, dyads: np.ndarray, rng: np.random.Generator
) -> Tally:
    """What only directed links have. `counted` marks the (T, N) nodes whose degrees count."""
    starts = bin_starts(network.num_nodes)
    nodes = counted.sum(1)
    incoming, outgoing = degrees_by_role(network)
    ratios = {}
    for role, degree in {"in_": incoming, "out_": outgoing}.items():
        bins = np.array([_histogram(own[kept], starts) for own, kept in zip(degree, counted, strict=True)])
        ratios[f"{role}mean_degree"] = degree.sum(1), nodes
        ratios[f"{role}squared_degree"] = (degree**2).sum(1), nodes
        ratios[f"{role}degree_distribution"] = bins, nodes[:, None]
    census = dyad_census(network, dyads)
    triads, estimated = transitive_triads(network, rng)
    paths = (incoming * outgoing).sum(1) - 2 * census["mutual_dyads"]  # but for those that lead back
    ratios["transitivity"] = triads, paths
    return Tally(census | {"transitive_triads": triads}, ratios, estimated)


def _added(tallies: list[Tally]) -> Tally:
    sums = {}
    for name in tallies[0].sums:
        values = np.array([each.sums[name] for each in tallies])
        total = np.fmax.reduce(values) if name == "max_degree" else np.nansum(values, 0)
        sums[name] = np.where(np.isnan(values).all(0), np.nan, total)
    ratios = {
        name: (
            np.sum([x.ratios[name][0] for x in tallies], 0),
            np.sum([x.ratios[name][1] for x in tallies], 0),
        )
        for name in tallies[0].ratios
    }
    return Tally(sums, ratios, any(each.estimated for each in tallies))


def _four_cycles(edges: np.ndarray, degree: np.ndarray, rng: np.random.Generator) -> tuple[float, float]:
    """Two sources with two targets in common, and by how much a sample of the sources was scaled up."""
    matrix = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(degree),) * 2)
    sources = np.unique(edges[:, 0])
    size = int(np.clip(len(sources) * _WORK / degree[edges[:, 1]].sum(), 1, len(sources)))
    chosen = sources if size == len(sources) else rng.choice(sources, size, replace=False)
    shared, own = (matrix[chosen] @ matrix.T).data, degree[chosen]
    return (shared @ (shared - 1) - own @ (own - 1)) / 4 * len(sources) / size, len(sources) / size


def _finish(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    sides = ("source_", "target_") if "four_cycles" in values else ("",)
    roles = ("in_", "out_") if "reciprocity" in values else ()
    for side in (*sides, *roles):
        variance = values[f"{side}squared_degree"] - values[f"{side}mean_degree"] ** 2
        values[f"{side}degree_sd"] = np.sqrt(np.maximum(variance, 0))
    return {name: values[name] for name in TITLES if name in values}


def _histogram(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.bincount(np.searchsorted(starts, values, side="right") - 1, minlength=len(starts))


def _undirected(rows: np.ndarray, size: int) -> np.ndarray:
    keys = np.unique(rows.min(1).astype(np.int64) * size + rows.max(1))
    return np.stack(np.divmod(keys, size), axis=1)


def _shared_partners(edges: np.ndarray, degree: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The common neighbours of each link's ends; of a random sample of links, if all would take long."""
    linked = degree > 0
    size, work = int(linked.sum()), (degree**2).sum()
    source, target = (linked.cumsum(dtype=np.int32) - 1)[edges.T]
    if size <= _DENSE_NODES and size**3 <= 200 * (work + 20_000):  # about the two methods' costs
        dense = np.zeros((size, size), np.float32)
        dense[source, target] = dense[target, source] = 1
        return (dense @ dense)[source, target].astype(np.int64)
    upper = sparse.csr_array((np.ones(len(edges), np.int8), (source, target)), shape=(size, size))
    matrix = upper + upper.T
    if work > _WORK:
        chosen = rng.choice(len(edges), max(1, int(len(edges) * _WORK / work)), replace=False)
        source, target = source[chosen], target[chosen]
    return np.diff(matrix[source].multiply(matrix[target]).indptr).astype(np.int64)
