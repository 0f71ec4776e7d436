"""Nodes that a fit has not seen. They were absent from every snapshot, so their posterior is their prior."""

from __future__ import annotations

import dataclasses
import itertools
from typing import Any

import numpy as np
import pandas as pd

from dpgm_ppl.data.attributes import Attribute
from dpgm_ppl.data.io.covariates import listed_nodes
from dpgm_ppl.data.io.labels import clean_label
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.packing import label_array
from dpgm_ppl.data.reading import some
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.base import Draw, NetworkModel
from dpgm_ppl.models.dpgm import DPGM, RECENT
from dpgm_ppl.models.links import IMPUTED_LINKS
from dpgm_ppl.models.onward import recent_mean
from dpgm_ppl.models.rate.categories import Match
from dpgm_ppl.models.rate.effect import Effect
from dpgm_ppl.models.rate.node import Node
from dpgm_ppl.models.rate.pair import Pair
from dpgm_ppl.models.rate.term import NodeFactor
from dpgm_ppl.numerics.gamma import FLOOR


class Newcomers:
    """`model` and `network` have the new nodes too, and `join` gives a draw its values for them."""

    def __init__(self, model: NetworkModel, network: DynamicNetwork, table: Any) -> None:
        if not isinstance(model, DPGM) or any(np.ndim(model.fixed.get(name, 0)) for name in ("g0", "h0")):
            raise InputError(
                f"{model.__name__} has no prior for a new node: use a DPGM without handlers, sites of your "
                "own, or arrays for g0 and h0."
            )
        if isinstance(table, list | tuple | np.ndarray | pd.Series | pd.Index | range):
            table = pd.DataFrame({"node": list(table)})
        labels, sources, columns = listed_nodes(table, network.bipartite)
        sides = np.append(np.arange(network.num_nodes) < (network.num_sources or 0), sources)
        self._order = np.argsort(~sides, kind="stable")  # of the old nodes and then the new ones
        self._place, self._size = np.argsort(self._order).astype(np.int32), len(labels)
        self.new, known = self._order >= network.num_nodes, network.nodes.astype(str)
        taken = pd.MultiIndex.from_arrays([sides, np.append(known, labels.astype(str))]).duplicated()
        if taken.any():
            raise InputError(
                f"The new nodes {some(labels[taken[len(known) :]].tolist())} are known already, or listed "
                "twice: list each new node once."
            )
        every = np.append(*(x.astype(object) for x in (network.nodes, labels)))[self._order]
        num_sources = int(sides.sum()) or None
        _check_columns(model, network, columns, labels, sources)
        self.network = dataclasses.replace(
            network,
            nodes=label_array(every.tolist(), "node", num_sources),
            num_sources=num_sources,
            links=self._moved(network.links),
            hidden=self._moved(network.hidden),
            present=self._joined(network.present, np.zeros((network.num_snapshots, len(labels)), bool)),
            attributes=tuple(self._widened(each, columns.get(each.name)) for each in network.attributes),
        )
        self.model = model.bound(self.network)

    def join(self, rng: np.random.Generator, draw: Draw) -> Draw:
        """The draw as a forecast reads it, with the new nodes' values from the prior."""
        model = self.model
        steps = self.network.num_snapshots
        draw = model.at_end(draw)
        joined = dict(draw)
        level = np.maximum(rng.gamma(draw["g0"], 1 / draw["h0"], (self._size, model.num_groups or 1)), FLOOR)
        old = draw["phi"]
        phi = level[None]
        if not model.static:  # the recent mean stands for the states between the first and the last
            path = np.array(list(itertools.islice(model.memberships_onward(rng, draw, level, level), steps)))
            recent = recent_mean(level, path, draw.get("smoothing"))
            joined[RECENT] = self._joined(draw[RECENT][None], recent[None])[0]
            old = old[[0, -1]]
            phi = np.stack([level, path[-1]])
        joined["phi"] = self._joined(old, phi.astype(old.dtype))
        for term in model.form.of_kind(NodeFactor):
            old = draw[term.site] if "snapshot" in term.dims else draw[term.site][None]
            new = term.of_new_nodes(rng, draw, (1, self._size, *old.shape[2:]), steps)
            joined[term.site] = self._joined(old, new)[slice(None) if "snapshot" in term.dims else 0]
        if IMPUTED_LINKS in draw:
            joined[IMPUTED_LINKS] = self._moved(draw[IMPUTED_LINKS])
        return joined

    def _joined(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return np.concatenate([old, new], 1)[:, self._order]

    def _moved(self, rows: np.ndarray) -> np.ndarray:
        return np.column_stack([rows[:, 0], self._place[rows[:, 1:3]], rows[:, 3:]])

    def _widened(self, old: Attribute, new: Attribute | None) -> Attribute:
        if old.pairs is not None:
            return dataclasses.replace(old, pairs=self._moved(old.pairs))
        values, levels = np.full(self._size, np.nan), old.levels
        if new is not None and levels is not None:
            levels = tuple(dict.fromkeys([*levels, *filter(None, _texts(new))]))
            values = np.array([levels.index(text) if text else np.nan for text in _texts(new)])
        elif new is not None and new.levels is None:
            values = new.values[-1]
        return Attribute(old.name, self._joined(old.values, np.tile(values, (len(old.values), 1))), levels)


def _texts(column: Attribute, time: Any = -1) -> list[str]:
    """Its values as labels, which are empty where one is missing."""
    values, levels = column.values[time].ravel(), column.levels
    return ["" if np.isnan(x) else clean_label(x) if levels is None else levels[int(x)] for x in values]


def _check_columns(
    model: DPGM,
    network: DynamicNetwork,
    columns: dict[str, Attribute],
    labels: np.ndarray,
    sources: np.ndarray,
) -> None:
    """Each new node needs a value that the fit has an effect for."""
    for term in model.form.of_kind(Effect):
        role = term.role if isinstance(term, Node) and network.bipartite else None
        read = np.ones(len(labels), bool) if role is None else sources == (role == 0)
        if isinstance(term, Pair) or not read.any():
            continue
        if term.column not in columns:
            raise InputError(
                f"{term.call} needs the new nodes' {term.column}: give a table with that column."
            )
        old, new = term.attribute(network), columns[term.column]
        texts = np.array(_texts(new), object)[read]
        if old.levels is None and new.levels is not None:
            raise InputError(
                f"The fit's {term.column} is a number, and the new nodes have {some(new.levels)}."
            )
        if isinstance(term, Match):
            continue
        known = np.array(_texts(old, slice(None)), object)[
            np.broadcast_to(network.present.any(0), old.values.shape).ravel()
        ]
        unknown = ~np.isin(texts, known) if term.coding.labels else texts == ""
        if unknown.any():
            raise InputError(
                f"{term.call} has no effect for {some([x or '(missing)' for x in texts[unknown]])}, of the "
                f"new nodes {some(labels[read][unknown].tolist())}: give values such as the fit has seen."
            )
