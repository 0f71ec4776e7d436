"""The table that every graph format becomes: one row for each edge, with its attributes as columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.formats.files import File
from dpgm_ppl.data.io.labels import clean_label
from dpgm_ppl.data.io.table import Declared, Table
from dpgm_ppl.data.reading import Reading, some
from dpgm_ppl.errors import InputError

ALWAYS = "[-inf, inf]"


class Node(NamedTuple):
    """`times` are intervals as Gephi writes them, such as `[1, 3]; [5, 7)`. Empty is always."""

    name: str = ""
    times: str = ""
    attributes: Mapping[str, dict[str, Any]] = {}  # under the times at which they hold


class Edge(NamedTuple):
    """An edge between two node ids. `number` is its line, or its place among the edges."""

    number: int
    source: str
    target: str
    directed: bool
    times: str
    attributes: dict[str, Any]
    relation: str = ""


def graph_table(
    file: File,
    form: str,
    unit: str,
    nodes: Mapping[str, Node],
    edges: Sequence[Edge],
    num_sources: int | None = None,
    zone: str | None = None,
) -> Table:
    """Nodes go by their names if those tell them apart, and else by their ids."""
    nodes = {**nodes, **{end: Node() for edge in edges for end in edge[1:3] if end not in nodes}}
    ids = list(nodes)
    names = [clean_label(nodes[each].name or each) for each in ids]
    if any(len(set(side)) < len(side) for side in (names[: num_sources or 0], names[num_sources or 0 :])):
        names = list(map(clean_label, ids))
        if len(set(names)) < len(names):
            raise InputError(f"{file.name} has node ids that differ only in spelling: give each its own.")
    label = dict(zip(ids, names, strict=True))
    lifetimes = {label[each]: node.times for each, node in nodes.items() if node.times}
    columns = {
        "source": [label[edge.source] for edge in edges],
        "target": [label[edge.target] for edge in edges],
    }
    if lifetimes or any(edge.times for edge in edges):
        # An edge without times lasts as long as both of its nodes, whose absence ends it.
        columns["intervals"] = [
            edge.times or nodes[edge.source].times or nodes[edge.target].times or ALWAYS for edge in edges
        ]
    if related := len({edge.relation for edge in edges}) > 1:
        columns["relation"] = [edge.relation or "(none)" for edge in edges]
    for name in dict.fromkeys(name for edge in edges for name in edge.attributes):
        default = 1 if name == "weight" else ""
        columns.setdefault(name, [clean_label(edge.attributes.get(name, default)) for edge in edges])
    frame = pd.DataFrame(dict(enumerate(columns.values())), [edge.number for edge in edges], dtype=object)
    mutual = np.array([edge.number for edge in edges if not edge.directed], np.int64)
    table = Table(Reading(file.name, ", ".join([*file.layers, form])), list(columns), iter([frame]), unit)
    described = [
        data | {"node": label[each], "intervals": times or ALWAYS}
        for each, node in nodes.items()
        for times, data in (node.attributes or {"": {}}).items()
    ]
    if own := sorted({name for row in described for name in row} - {"node", "intervals", "name", "label"}):
        table.reading.form += f", with {some(own)} for --node-data"
    table.declared = Declared(names, num_sources, lifetimes, mutual, "", related, zone, described)
    return table
