"""Networks from and to lists of NetworkX graphs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np

from dpgm_ppl.data.reading import warn
from dpgm_ppl.data.snapshots import Snapshots
from dpgm_ppl.errors import InputError


def from_networkx(
    graphs: Iterable[Any], nodes: Any, snapshots: Any, counts: bool, absent: bool
) -> dict[str, Any]:
    """The arguments of `from_indices`, for `DynamicNetwork.from_networkx`."""
    if isinstance(graphs, Mapping):
        graphs, snapshots = graphs.values(), list(graphs) if snapshots is None else snapshots
    given = [graphs] if isinstance(graphs, nx.Graph) else list(graphs)
    recorded = {time: graph for time, graph in enumerate(given) if graph is not None}
    if not recorded or not all(isinstance(graph, nx.Graph) for graph in recorded.values()):
        raise InputError("Give a list of NetworkX graphs, one for each snapshot.")
    directions = {graph.is_directed() for graph in recorded.values()}
    if len(directions) > 1:
        raise InputError("Some graphs are directed and some are not: convert them with to_undirected().")
    if snapshots is not None and np.shape(snapshots)[:1] != (len(given),):
        raise InputError(f"There are {len(given)} graphs: `snapshots` must be a list of as many labels.")

    labels = list(
        dict.fromkeys([*(() if nodes is None else nodes), *(n for g in recorded.values() for n in g)])
    )
    position = {label: at for at, label in enumerate(labels)}
    present = np.ones((len(given), len(labels)), bool)
    rows, weights = [], []
    for time, graph in recorded.items():
        if absent:
            present[time] = [label in graph for label in labels]
        for source, target, weight in graph.edges(data="weight", default=1):
            if source != target:
                rows.append((time, position[source], position[target]))
                weights.append(weight)
    if num_loops := sum(map(nx.number_of_selfloops, recorded.values())):
        warn(f"The model has no self-links: {num_loops:,} were dropped.")
    return dict(
        links=rows,
        nodes=labels,
        snapshots=len(given) if snapshots is None else snapshots,
        weights=weights if counts else None,
        directed=directions.pop(),
        present=present,
        missing=[graph is None for graph in given],
    )


def to_networkx(network: Snapshots) -> list[nx.Graph | None]:
    """See `DynamicNetwork.to_networkx`."""
    kind = nx.DiGraph if network.directed else nx.Graph
    graphs = [kind(snapshot=label) for label in network.snapshots.tolist()]
    for graph, present in zip(graphs, network.present, strict=True):
        graph.add_nodes_from(network.nodes[present].tolist())
    labels = network.nodes.tolist()
    for (time, source, target), weight in zip(network.links.tolist(), network.weights.tolist(), strict=True):
        graphs[time].add_edge(
            labels[source], labels[target], **({"weight": weight} if network.counts else {})
        )
    return [None if missing else graph for graph, missing in zip(graphs, network.missing, strict=True)]
