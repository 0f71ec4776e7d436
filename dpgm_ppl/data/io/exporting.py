"""A network as CSV tables, with the flags under which the command reads them back."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data.attributes import EVERY_SNAPSHOT, Attribute
from dpgm_ppl.data.io.numbers import is_number
from dpgm_ppl.data.io.writing import spreadsheet_text
from dpgm_ppl.data.network import DynamicNetwork


class Further(NamedTuple):
    """A table that goes with the links, and the flag that reads it."""

    flag: str
    file: str
    table: pd.DataFrame


def link_table(network: DynamicNetwork) -> pd.DataFrame:
    """A row for each link. Rows whose `tie` is 0 name any node or snapshot that has no link."""
    layers = network.by_relation()
    tables = []
    for label, layer in layers.items():
        table = _pairs(network, layer.links, label)
        tables.append(table.assign(weight=layer.weights) if network.counts else table)
    links = pd.concat(tables)
    unlinked = _unlinked_rows(network)
    if not len(unlinked):
        return links
    rest = _pairs(network, unlinked, next(iter(layers)))
    rest = rest.assign(weight=0) if network.counts else rest
    return pd.concat([links.assign(tie=1), rest.assign(tie=0)])


def link_flags(network: DynamicNetwork) -> list[str]:
    """The flags that say what kind of links `link_table` holds, and in which snapshots."""
    kinds = {"--directed": network.directed, "--counts": network.counts, "--bipartite": network.bipartite}
    flags = [flag for flag, holds in kinds.items() if holds]
    if network.relations is not None:
        roles = ["source", "target", "relation", "time"]
        roles += ["weight"] * network.counts + ["tie"] * bool(len(_unlinked_rows(network)))
        flags.append("--columns=" + ",".join(roles))
    snapshots = network.snapshots
    if snapshots.dtype == object or not np.array_equal(snapshots, np.arange(len(snapshots))):
        flags.append("--snapshots=" + ",".join(map(str, snapshots)))
    if network.missing.any():
        flags.append("--missing=" + ",".join(map(str, snapshots[network.missing])))
    if not np.isin(np.flatnonzero(~network.missing), network.links[:, 0]).all():
        flags.append("--empty=keep")
    return flags


def further_tables(network: DynamicNetwork) -> list[Further]:
    """The nodes in their order, and any presence, unobserved pairs and attributes."""
    tables = [Further("--nodes", "nodes.csv", _nodes(network, np.arange(network.num_nodes)))]
    if not network.present.all():
        time, node = np.nonzero(np.broadcast_to(~network.present.all(0), network.present.shape))
        presence = _nodes(network, node, time).assign(present=network.present[time, node].astype(int))
        tables.append(Further("--presence", "presence.csv", presence))
    hidden = pd.concat(_pairs(network, x.hidden, label) for label, x in network.by_relation().items())
    if len(hidden):
        tables.append(Further("--hidden", "hidden.csv", hidden))
    for number, (_, run) in enumerate(itertools.groupby(network.attributes, _places), 1):
        attributes = list(run)
        owner = "node" if attributes[0].pairs is None else "pair"
        table = _attribute_table(network, attributes)
        tables.append(Further(f"--{owner}-data", f"{owner}_data_{number}.csv", table))
    return tables


def table_flags(network: DynamicNetwork) -> list[str]:
    """The flag that keeps categories which look like numbers from being read as numbers."""
    coded = [x.name for x in network.attributes if x.levels and all(map(is_number, x.levels))]
    return ["--table-columns=" + ",".join(f"category={name}" for name in coded)] if coded else []


def _unlinked_rows(network: DynamicNetwork) -> np.ndarray:
    """A pair for each node without links, and one for each snapshot without links."""
    nodes = np.setdiff1d(np.arange(network.num_nodes), network.links[:, 1:])
    times = np.setdiff1d(np.arange(network.num_snapshots), network.links[:, 0])
    last = network.num_nodes - 1
    is_source = nodes < (network.num_sources or last)
    of_nodes = np.column_stack([0 * nodes, np.where(is_source, nodes, 0), np.where(is_source, last, nodes)])
    of_times = np.column_stack([times, 0 * times, np.full(len(times), last)])
    return np.unique(np.vstack([of_nodes, of_times]), axis=0)


def _pairs(network: DynamicNetwork, rows: np.ndarray, relation: Any = None) -> pd.DataFrame:
    time, source, target = rows.T
    labels = spreadsheet_text(network.nodes)
    table = pd.DataFrame({"source": labels[source], "target": labels[target]})
    if relation is not None:
        table["relation"] = spreadsheet_text(np.array([str(relation)], object))[0]
    if not (time == EVERY_SNAPSHOT).any():
        table["time"] = spreadsheet_text(network.snapshots)[time]
    return table


def _nodes(network: DynamicNetwork, node: np.ndarray, time: np.ndarray | None = None) -> pd.DataFrame:
    table = pd.DataFrame({"node": spreadsheet_text(network.nodes)[node]})
    if network.bipartite:
        table["side"] = network.sides[node]
    if time is not None:
        table["time"] = spreadsheet_text(network.snapshots)[time]
    return table


def _places(attribute: Attribute) -> int | bytes:
    """The same for attributes that can share the rows of a table."""
    return len(attribute.values) if attribute.pairs is None else attribute.pairs.tobytes()


def _attribute_table(network: DynamicNetwork, attributes: list[Attribute]) -> pd.DataFrame:
    first = attributes[0]
    if first.pairs is None:
        time, node = np.indices(first.values.shape).reshape(2, -1)
        table = _nodes(network, node, time if len(first.values) > 1 else None)
    else:
        table = _pairs(network, first.pairs)
    return pd.concat([table, pd.DataFrame({each.name: _cells(each) for each in attributes})], axis=1)


def _cells(attribute: Attribute) -> np.ndarray:
    """As text, which is empty for a missing value."""
    values = attribute.values.ravel()
    if attribute.levels is None:
        return np.where(np.isnan(values), "", values.astype(str))
    texts = spreadsheet_text(np.array([*attribute.levels, ""], object))
    return texts[np.nan_to_num(values, nan=-1).astype(int)]
