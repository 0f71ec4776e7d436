"""GraphML and GEXF. NetworkX's readers take neither mixed directions, open spells nor timestamps."""

import math
import re
from typing import NamedTuple
from xml.etree.ElementTree import Element

import pandas as pd
from defusedxml import DefusedXmlException, ElementTree

from dpgm_ppl.data import limits
from dpgm_ppl.data.io.formats.files import File, reporting_damage, size_of
from dpgm_ppl.data.io.formats.graph_table import Edge, Node, graph_table
from dpgm_ppl.data.io.table import Table
from dpgm_ppl.errors import InputError


class _Bound(NamedTuple):
    """One end of an interval, in the order of time."""

    at: float  # the number, or the days since 1970
    nudge: int  # 1 for a start that is excluded, and -1 for such an end
    text: str


_Span = tuple[_Bound, _Bound]
_ALWAYS = _Bound(-math.inf, 0, "-inf"), _Bound(math.inf, 0, "inf")


def read_xml(file: File) -> Table:
    """The edges of the one graph in a GraphML or GEXF file."""
    limits.check_graph_file(file.name, size_of(file.stream))
    with reporting_damage(file):
        try:
            root = ElementTree.parse(file.stream).getroot()
        except DefusedXmlException:
            raise InputError(
                f"{file.name} declares XML entities, which are never expanded: export it again without them."
            ) from None
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        if root.tag not in ("graphml", "gexf"):
            raise InputError(f"{file.name} is XML but not GraphML or GEXF: save the links as CSV or xlsx.")
        if len(graphs := list(root.iter("graph"))) != 1:
            raise InputError(f"{file.name} holds {len(graphs)} graphs: save each snapshot in its own file.")
        if root.find(".//hyperedge") is not None:
            raise InputError(f"{file.name} has hyperedges: write an edge for each two of their nodes.")
        for number, edge in enumerate(root.iter("edge"), start=1):
            if edge.get("source") is None or edge.get("target") is None:
                raise InputError(f"{file.name}, edge {number}: it lacks a source or a target. Correct it.")
        if root.tag == "graphml":
            return graph_table(file, "GraphML", "edge", *_read_graphml(root, graphs[0]))
        zone = graphs[0].get("timezone") if graphs[0].get("timeformat", "").startswith("date") else None
        return graph_table(file, "GEXF", "edge", *_read_gexf(graphs[0], zone), zone=zone)


def _read_graphml(root: Element, body: Element) -> tuple[dict[str, Node], list[Edge]]:
    keys = root.findall("key")
    titles = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in keys}

    def values(element: Element) -> dict[str, str]:
        own = [key for key in keys if key.get("for", "all") in ("all", element.tag)]
        found = {titles[key.get("id")]: default.text or "" for key in own for default in key.iter("default")}
        found |= {
            titles[data.get("key")]: data.text or "" for data in element.findall("data") if not len(data)
        }
        drawn = element.findtext(".//NodeLabel")  # by yEd
        return found | {"label": drawn} if drawn else found

    nodes = {}
    for node in body.iter("node"):
        data = values(node)
        nodes[node.attrib["id"]] = Node(data.get("name") or data.get("label", ""), "", {"": data})
    usual = "true" if body.get("edgedefault") == "directed" else "false"
    return nodes, [
        Edge(at, *_ends(edge), edge.get("directed", usual) in ("true", "1"), "", values(edge))
        for at, edge in enumerate(body.iter("edge"), start=1)
    ]


def _ends(edge: Element) -> tuple[str, str]:
    return edge.attrib["source"], edge.attrib["target"]


def _read_gexf(body: Element, zone: str | None) -> tuple[dict[str, Node], list[Edge]]:
    declared = {tag: body.findall(f"attributes[@class='{tag}']/attribute") for tag in ("node", "edge")}

    def values(element: Element) -> dict[_Span, dict[str, str]]:
        """The attributes, under the intervals in which they hold."""
        titles = {each.get("id"): each.get("title", "") for each in declared[element.tag]}
        found: dict[_Span, dict[str, str]] = {_ALWAYS: {}}
        for value in element.iterfind("attvalues/attvalue"):
            key = value.get("for") or value.get("id", "")
            for span in _spans(value, zone) or [_ALWAYS]:
                found.setdefault(span, {})[titles.get(key, key)] = value.get("value", "")
        for each in declared[element.tag]:
            if not any(each.get("title") in given for given in found.values()):
                found[_ALWAYS] |= {each.get("title", ""): x.text or "" for x in each.iter("default")}
        return found

    nodes = {}
    for node in body.iter("node"):
        timed = {_written([span]): data for span, data in values(node).items()}
        nodes[node.attrib["id"]] = Node(node.get("label", ""), _written(_spans(node, zone)), timed)
    first, last = (_spans(body, zone) or [_ALWAYS])[0]  # the graph's own times close open spells
    edges = []
    for at, edge in enumerate(body.iter("edge"), start=1):
        directed = edge.get("type", body.get("defaultedgetype")) == "directed"
        timed_values = values(edge)
        data = {name: value for name, value in edge.items() if name in ("weight", "label")}
        data |= {name: x for name, x in timed_values.pop(_ALWAYS).items() if name != "networkx_key"}
        own = [
            (first if a == _ALWAYS[0] else a, last if b == _ALWAYS[1] else b) for a, b in _spans(edge, zone)
        ]
        for spans, weight in _by_weight(own, timed_values):
            edges.append(
                Edge(at, *_ends(edge), directed, _written(spans), data | weight, edge.get("kind", ""))
            )
    return nodes, edges


def _by_weight(own: list[_Span], values: dict[_Span, dict[str, str]]) -> list[tuple[list[_Span], dict]]:
    """An edge's times, cut where its weight changes. If it has none, they are those of the weight."""
    weights = {
        span: x for span, data in values.items() for name, x in data.items() if name.lower() == "weight"
    }
    parts = [([span], {"weight": weight}) for span, weight in weights.items()]
    if not own or not parts:
        return parts or [(own, {})]
    gaps, start = [], _ALWAYS[0]
    for first, last in [*sorted(weights), (_ALWAYS[1], _ALWAYS[1])]:
        if first.at - start.at > 1:  # no gap lies between consecutive steps or days
            gaps.append((start, first._replace(nudge=first.nudge - 1)))
        start = max(start, last._replace(nudge=last.nudge + 1))
    cut = []
    for spans, weight in [*parts, (gaps, {})]:
        shared = [(max(a, c), min(b, d)) for a, b in own for c, d in spans]
        if shared := [(a, b) for a, b in shared if a[:2] <= b[:2]]:
            cut.append((shared, weight))
    return cut


def _spans(element: Element, zone: str | None) -> list[_Span]:
    """The intervals of a node, an edge or a value; none if it gives no time."""
    if spells := [*element.iterfind("spells/*"), *element.iterfind("slices/*")]:
        return [span for spell in spells for span in _spans(spell, zone) or [_ALWAYS]]
    get = element.attrib.get
    found = [("[", x, x, "]") for x in re.findall(r"[^<>\[\], ]+", get("timestamps") or get("timestamp", ""))]
    found += re.findall(r"([\[(])\s*([^,]+?)\s*,\s*([^,]+?)\s*([\])])", get("intervals", ""))
    if not found and any(map(get, ("start", "startopen", "end", "endopen"))):
        # `startopen` holds the time itself, or in some files says whether `start` is excluded.
        flags = [get(name + "open", "").replace("false", "") for name in ("start", "end")]
        start, end = (
            x.replace("true", "") or get(name) for x, name in zip(flags, ("start", "end"), strict=True)
        )
        found = [("(" if flags[0] else "[", start or "-inf", end or "inf", ")" if flags[1] else "]")]
    return [
        (_bound(a, int(left == "("), zone), _bound(b, -(right == ")"), zone)) for left, a, b, right in found
    ]


def _bound(text: str, nudge: int, zone: str | None) -> _Bound:
    try:
        return _Bound(float(text), nudge, text)
    except ValueError:
        stamp = pd.Timestamp(text)
    if zone and stamp.tz is None and ":" in text:
        stamp = stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        text = stamp.isoformat()
    return _Bound(stamp.timestamp() / 86_400, nudge, text)


def _written(spans: list[_Span]) -> str:
    return "; ".join(
        f"{'(' if a.nudge else '['}{a.text}, {b.text}{')' if b.nudge else ']'}" for a, b in spans
    )
