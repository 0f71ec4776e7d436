"""Networks from and to lists of NetworkX graphs."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from dpgm_ppl.data.alignment import in_time_order
from dpgm_ppl.data.reading import quote, warn
from dpgm_ppl.data.snapshots import Snapshots
from dpgm_ppl.errors import InputError

_TIMED = re.compile(
    r"(?i)t|ts|(.*_)?(time|timestamp|date|datetime|year|month|wave|snapshot|onset|spells|start)"
)


def from_networkx(
    graphs: Iterable[Any],
    nodes: Any,
    snapshots: Any,
    counts: bool,
    absent: bool,
    bipartite: bool,
    relation: str | None,
) -> dict[Any, dict[str, Any]]:
    """The arguments of `from_indices` for each relation, or under None."""
    if isinstance(graphs, Mapping):
        graphs, snapshots = in_time_order(graphs, snapshots)
    if isinstance(graphs, nx.Graph):
        _refuse_timed_edges(graphs)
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
    num_sources = None
    if bipartite or all(graph.graph.get("bipartite") is True for graph in recorded.values()):
        labels, num_sources = _by_side(labels, recorded.values())
    position = {label: at for at, label in enumerate(labels)}
    present = np.ones((len(given), len(labels)), bool)
    edges: dict[Any, tuple[list[Any], list[Any]]] = {None: ([], [])} if relation is None else {}
    for time, graph in recorded.items():
        if absent:
            present[time] = [label in graph for label in labels]
        for source, target, data in graph.edges(data=True):
            if relation is not None and data.get(relation) is None:
                raise InputError(
                    f"The edge ({quote(source)}, {quote(target)}) has no {relation!r}: give each edge one."
                )
            (rows, weights), weight = (
                edges.setdefault(relation and data[relation], ([], [])),
                data.get("weight", 1),
            )
            if source != target and not (np.isscalar(weight) and weight == 0):
                rows.append((time, position[source], position[target]))
                weights.append(weight)
    if num_loops := sum(map(nx.number_of_selfloops, recorded.values())):
        warn(f"The model has no self-links: {num_loops:,} were dropped.")
    shared = dict(
        nodes=labels,
        snapshots=len(given) if snapshots is None else snapshots,
        directed=directions.pop(),
        present=present,
        missing=[graph is None for graph in given],
        num_sources=num_sources,
    )
    return {
        name: shared | {"links": rows, "weights": weights if counts else None}
        for name, (rows, weights) in edges.items()
    }


def _refuse_timed_edges(graph: nx.Graph) -> None:
    """One graph whose edges carry times holds many snapshots."""
    for name in sorted({str(name) for *_, data in graph.edges(data=True) for name in data}):
        if _TIMED.fullmatch(name):
            raise InputError(
                f"The edges of this one graph have a time in {name!r}: cut it into snapshots with "
                "read_edges(nx.to_pandas_edgelist(graph)), or pass [graph] for a single snapshot."
            )


def _by_side(labels: list[Any], graphs: Iterable[nx.Graph]) -> tuple[list[Any], int]:
    """The labels with the sources first, and how many those are."""
    side = {node: side for graph in graphs for node, side in graph.nodes(data="bipartite")}
    for label in labels:
        if side.get(label) not in (0, 1):
            raise InputError(
                f"The graphs are bipartite, but {quote(label)} has no side: set its `bipartite` to 0 or 1."
            )
    return sorted(labels, key=side.__getitem__), sum(side[label] == 0 for label in labels)


def attribute_table(source: Any, snapshots: np.ndarray, of_nodes: bool) -> Any:
    """The attributes of a graph, or of one graph for each snapshot, as a frame. Other sources pass."""
    graphs = dict(enumerate(source)) if isinstance(source, list | tuple) else source
    graphs = {None: source} if isinstance(source, nx.Graph) else graphs
    if not isinstance(graphs, Mapping) or not any(isinstance(each, nx.Graph) for each in graphs.values()):
        return source
    if isinstance(source, list | tuple):
        if len(source) != len(snapshots):
            raise InputError(f"There are {len(source)} graphs for {len(snapshots)} snapshots: give one each.")
        graphs = dict(zip(snapshots.tolist(), source, strict=True))
    rows = []
    for time, graph in graphs.items():
        for *ends, data in () if graph is None else graph.nodes.data() if of_nodes else graph.edges.data():
            keys = dict(zip(("node",) if of_nodes else ("source", "target"), map(str, ends), strict=True))
            row = {name: value for name, value in data.items() if np.isscalar(value)} | keys
            rows.append(row if time is None else row | {"time": time})
    frame = pd.DataFrame(rows)
    if not of_nodes or None in graphs or not rows:
        return frame
    # A node that one graph lacks keeps there the values that never change.
    by_node = frame.groupby("node")
    lasting = by_node.first().loc[:, by_node.nunique().max() <= 1].drop(columns="time", errors="ignore")
    every = pd.MultiIndex.from_product([lasting.index, list(graphs)], names=["node", "time"]).to_frame(False)
    return pd.concat([frame, every.join(lasting, "node")]).drop_duplicates(
        ["node", "time"], ignore_index=True
    )


def to_networkx(network: Snapshots) -> list[nx.Graph | None]:
    """See `DynamicNetwork.to_networkx`."""
    if network.bipartite and len(set(network.nodes.tolist())) < network.num_nodes:
        raise InputError(
            "The sides of this bipartite network share labels, which a NetworkX graph would merge: "
            "use to_frame or to_sparse."
        )
    kind = nx.DiGraph if network.directed else nx.Graph
    graphs = [kind(snapshot=label) for label in network.snapshots.tolist()]
    for graph, present in zip(graphs, network.present, strict=True):
        graph.add_nodes_from(network.nodes[present].tolist())
    labels = network.nodes.tolist()
    if network.num_sources is not None:
        sides = {label: int(at >= network.num_sources) for at, label in enumerate(labels)}
        for graph in graphs:
            graph.graph["bipartite"] = True
            nx.set_node_attributes(graph, sides, "bipartite")
    for (time, source, target), weight in zip(network.links.tolist(), network.weights.tolist(), strict=True):
        graphs[time].add_edge(
            labels[source], labels[target], **({"weight": weight} if network.counts else {})
        )
    return [None if missing else graph for graph, missing in zip(graphs, network.missing, strict=True)]


def join_relations(graphs: Mapping[Any, list[nx.Graph | None]]) -> list[nx.Graph | None]:
    """For each snapshot, one multigraph from each relation's graph; None where all are missing."""
    joined: list[nx.Graph | None] = []
    for snapshot in zip(*graphs.values(), strict=True):
        multi = None
        for label, graph in zip(graphs, snapshot, strict=True):
            if graph is not None:
                multi = multi or (nx.MultiDiGraph if graph.is_directed() else nx.MultiGraph)(**graph.graph)
                multi.add_nodes_from(graph.nodes(data=True))
                multi.add_edges_from(graph.edges(data=True), relation=label)
        joined.append(multi)
    return joined
