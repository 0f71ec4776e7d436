"""GraphML and GEXF. NetworkX reads them, once they are checked and put in the one form that it takes."""

from __future__ import annotations

import io
import re
import warnings
from typing import Any
from xml.etree.ElementTree import Element, tostring

import networkx as nx
from defusedxml import DefusedXmlException, ElementTree

from dpgm_ppl.data import limits
from dpgm_ppl.data.io.formats.files import File, reporting_damage, size_of
from dpgm_ppl.data.io.formats.graph_table import Edge, Node, graph_table
from dpgm_ppl.data.io.table import Table
from dpgm_ppl.errors import InputError

_NAMESPACES = {"graphml": "http://graphml.graphdrawing.org/xmlns", "gexf": "http://www.gexf.net/1.2draft"}
_BOUNDS = ("start", "startopen", "end", "endopen", "timestamp", "timestamps", "intervals")


def read_xml(file: File) -> Table:
    """The edges of the one graph in a GraphML or GEXF file."""
    limits.check_graph_file(file.name, size_of(file.stream))
    with reporting_damage(file), warnings.catch_warnings(action="ignore"):  # about ports and untyped keys
        try:
            root = ElementTree.parse(file.stream).getroot()
        except DefusedXmlException:
            raise InputError(
                f"{file.name} declares XML entities, which are never expanded: export it again without them."
            ) from None
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        if root.tag not in _NAMESPACES:
            raise InputError(f"{file.name} is XML but not GraphML or GEXF: save the links as CSV or xlsx.")
        graphs = list(root.iter("graph"))
        if len(graphs) != 1:
            raise InputError(
                f"{file.name} holds {len(graphs)} graphs: save each snapshot as a file of its own."
            )
        root.attrib = {"xmlns": _NAMESPACES[root.tag]}
        # Numbered and directed, no edge replaces another or changes its ends.
        for number, edge in enumerate(root.iter("edge"), start=1):
            if edge.get("source") is None or edge.get("target") is None:
                raise InputError(f"{file.name}, edge {number}: it lacks a source or a target. Mend it.")
            edge.set("id", str(number))
        read = _read_graphml if root.tag == "graphml" else _read_gexf
        nodes, edges = read(root, graphs[0])
    edges.sort(key=lambda edge: edge.number)
    return graph_table(file, "GraphML" if root.tag == "graphml" else "GEXF", "edge", nodes, edges)


def _read_graphml(root: Element, body: Element) -> tuple[dict[str, Node], list[Edge]]:
    usual = "true" if body.get("edgedefault") == "directed" else "false"
    directed = [edge.attrib.pop("directed", usual) == "true" for edge in root.iter("edge")]
    body.set("edgedefault", "directed")
    for key in root.iter("key"):  # values stay text, as in a table
        key.attrib |= {"attr.type": "string", "attr.name": key.get("attr.name") or key.get("id", "")}
    for default in root.iter("default"):
        default.text = default.text or ""
    graph = nx.parse_graphml(tostring(root, "unicode"), force_multigraph=True)
    nodes = {node: Node(data.get("name") or data.get("label", "")) for node, data in graph.nodes(data=True)}
    return nodes, [
        Edge(number, source, target, directed[number - 1], "", graph.graph["edge_default"] | data)
        for source, target, number, data in graph.edges(keys=True, data=True)
    ]


def _read_gexf(root: Element, body: Element) -> tuple[dict[str, Node], list[Edge]]:
    usual = body.get("defaultedgetype", "undirected")
    directed = [edge.attrib.pop("type", usual) == "directed" for edge in root.iter("edge")]
    # NetworkX takes neither open spells nor timestamps, so the times are taken out first.
    node_times = {node.get("id"): _take_times(node) for node in root.iter("node")}
    edge_times = [_take_times(edge) for edge in root.iter("edge")]
    first, last = body.get("start", "-inf"), body.get("end", "inf")  # the graph's own times close open spells
    edge_times = [times.replace("[-inf", f"[{first}").replace(" inf]", f" {last}]") for times in edge_times]
    kinds = {each.get("id"): each.get("title", "") for each in body.iterfind("attributes[@class='edge']/*")}
    weighed = [_take_weights(edge, kinds) for edge in root.iter("edge")]
    body.attrib = {"defaultedgetype": "directed"}
    for attributes in root.iter("attributes"):
        attributes.set("mode", "static")
        for attribute in attributes:
            attribute.set("type", "string")
    for node in root.iter("node"):
        node[:] = node.findall("nodes")
    graph = nx.read_gexf(io.BytesIO(tostring(root, "utf-8")))
    nodes = {
        node: Node(data.get("label") or "", node_times.get(node, "")) for node, data in graph.nodes(data=True)
    }
    edges = []
    for source, target, data in graph.edges(data=True):
        at = int(data.pop("id")) - 1
        data = graph.graph["edge_default"] | data
        for times, weight in weighed[at] or [(edge_times[at], {})]:
            edges.append(Edge(at + 1, source, target, directed[at], times, data | weight))
    return nodes, edges


def _take_times(element: Element) -> str:
    """Remove a node's or an edge's times, and give them as intervals."""
    holders = [each for each in element if each.tag in ("spells", "slices")]
    spans = [_interval(spell) for holder in holders for spell in holder]
    own = _interval(element)
    element[:] = [each for each in element if each not in holders]
    return "; ".join(filter(None, spans)) or own


def _interval(element: Element) -> str:
    bounds = {name: element.attrib.pop(name, "") for name in _BOUNDS}
    if stamps := re.findall(r"[^<>\[\], ]+", bounds["timestamps"]) or [*filter(None, [bounds["timestamp"]])]:
        return "; ".join(f"[{stamp}, {stamp}]" for stamp in stamps)
    if bounds["intervals"] or not any(bounds.values()):
        return bounds["intervals"].strip("<>")

    def bound(name: str) -> tuple[str, bool]:
        flag = bounds[name + "open"]
        if flag in ("", "true", "false"):
            return bounds[name], flag == "true"
        return flag, True

    (start, open_start), (end, open_end) = bound("start"), bound("end")
    return f"{'(' if open_start else '['}{start or '-inf'}, {end or 'inf'}{')' if open_end else ']'}"


def _take_weights(edge: Element, titles: dict[Any, str]) -> list[tuple[str, dict[str, Any]]]:
    """The intervals of a weight that changes over time, each with its value."""
    weights = []
    for value in edge.iterfind("attvalues/attvalue"):
        key, times = value.get("for"), _interval(value)
        if times and titles.get(key, key or "").lower() == "weight":
            weights.append(
                (times, {"weight": value.get("value"), titles.get(key, "weight"): value.get("value")})
            )
    return weights
