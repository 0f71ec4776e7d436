"""Nodes that a fit has not seen. They were absent from every snapshot, so their posterior is their prior."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dpgm_ppl.data.attributes import Attribute
from dpgm_ppl.data.io.covariates import listed_nodes
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.packing import label_array
from dpgm_ppl.data.reading import some
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.rebinding import fitted_presence, has_dense_pairs, rebound, texts_of
from dpgm_ppl.models.base import Draw, NetworkModel
from dpgm_ppl.models.dpgm import DPGM, RECENT
from dpgm_ppl.models.links import IMPUTED_LINKS
from dpgm_ppl.models.onward import recent_mean
from dpgm_ppl.models.rate.categories import Match
from dpgm_ppl.models.rate.design import covariates_of
from dpgm_ppl.models.rate.node import Node
from dpgm_ppl.models.rate.pair import Pair
from dpgm_ppl.models.rate.term import NodeFactor
from dpgm_ppl.numerics.gamma import FLOOR

_ROOM, _ROOM_IF_DENSE = 256, 32  # stand-ins in all; a dense pair covariate lists every pair of them
_MOST_COPIES = 100  # of one kind
_FEWEST_SAMPLES = 4000  # of a new node's values, over all paths of a forecast


class Newcomers:
    """A forecast for a new node is the mean over many stand-ins, each with its own values from the prior.

    New nodes with the same side and attributes are of one kind, and share their stand-ins.

    Attributes:
        network: the fit's, with the new nodes, which `new` marks.
        stage: the fit's network with the stand-ins. `model` and the draws of `join` are of this one.
        copies: (2, nodes, R) what stands on the stage for each node, as a source and as a target.
        fewest_paths: how many paths a forecast needs, given the stand-ins that each has.
    """

    def __init__(self, model: NetworkModel, network: DynamicNetwork, table: Any, steps: int) -> None:
        if not isinstance(model, DPGM) or any(np.ndim(model.fixed.get(name, 0)) for name in ("g0", "h0")):
            raise InputError(
                f"{model.__name__} has no prior for a new node: use a DPGM without handlers, parameters of "
                "your own, or arrays for g0 and h0."
            )
        if isinstance(table, list | tuple | np.ndarray | pd.Series | pd.Index | range):
            table = pd.DataFrame({"node": list(table)})
        labels, sources, columns = listed_nodes(table, network.bipartite)
        listed = _Wider(network, sources, columns, np.arange(len(labels)))
        self.network = listed.labelled(labels)
        self.new = listed.order >= network.num_nodes
        _check_columns(model, network, columns, labels, sources)

        kinds = _kinds(model, sources, columns)
        first, sizes = np.unique(kinds, return_index=True, return_counts=True)[1:]
        dense = has_dense_pairs(model, network)
        if steps > 1 and model.form.reads_partners:  # the links of a further node would close others' paths
            rows = np.argsort(kinds, kind="stable")
            self._sets = np.arange(len(rows))
        else:  # all kinds take the same sets of values, so that only their attributes set them apart
            each = np.clip((_ROOM_IF_DENSE if dense else _ROOM) // len(first), 2, _MOST_COPIES)
            sizes = np.full(len(first), each)
            rows = first.repeat(each)
            self._sets = np.tile(np.arange(each), len(first))
        self.fewest_paths = math.ceil(_FEWEST_SAMPLES / np.clip(sizes.min(), 2, _MOST_COPIES))

        self._wider = _Wider(network, sources, columns, rows)
        self.stage = self._wider.network
        present = self._wider.with_absent(fitted_presence(model, network))
        self.model = rebound(model, self.stage, present, dense=dense)

        old = np.arange(network.num_nodes)
        turns = np.arange(2)[:, None, None] + np.arange(min(sizes.max(), _MOST_COPIES))
        new = len(old) + (sizes.cumsum() - sizes)[kinds, None] + turns % sizes[kinds, None]
        own = np.broadcast_to(old[:, None], (2, len(old), new.shape[-1]))
        self.copies = self._wider.place[np.concatenate([own, new], 1)[:, listed.order]]
        self._first_alike = listed.place[np.append(old, len(old) + first[kinds])[listed.order]]

    def pairs(self, source: np.ndarray, target: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """For the pairs of known nodes, and then for the others: which they are, and how to score them.

        That is the sources and targets on the stage, each (copies, distinct pairs), and each pair's column.
        """
        new, pairs = self.new[source] | self.new[target], self.network.pair_set
        for asked, copies in ((~new, self.copies[..., :1]), (new, self.copies)):
            ends = pairs.ordered(self._first_alike[source[asked]], self._first_alike[target[asked]])
            keys, column = np.unique(np.ravel_multi_index(ends, self.network.shape[1:]), return_inverse=True)
            first, second = np.divmod(keys, self.network.num_nodes)
            yield asked, *pairs.ordered(copies[0, first].T, copies[1, second].T), column

    def join(self, rng: np.random.Generator, draw: Draw) -> Draw:
        """A draw `at_end`, with the stand-ins' values from the prior."""
        model, steps = self.model, self.network.num_snapshots
        size = self._sets.max() + 1
        joined = dict(draw)
        level = np.maximum(rng.gamma(draw["g0"], 1 / draw["h0"], (size, model.num_groups or 1)), FLOOR)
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
            new = term.of_new_nodes(rng, draw, (1, size, *old.shape[2:]), steps)
            joined[term.site] = self._joined(old, new)[slice(None) if "snapshot" in term.dims else 0]
        if IMPUTED_LINKS in draw:
            joined[IMPUTED_LINKS] = self._wider.moved(draw[IMPUTED_LINKS])
        return joined

    def _joined(self, old: np.ndarray, sets: np.ndarray) -> np.ndarray:
        return self._wider.joined(old, sets[:, self._sets])


class _Wider:
    """A network with a further node, absent and numbered, for each of some `rows` of the new nodes' table.

    Sources come first. `order` arranges the old nodes and then the further ones so, and `place` undoes that.
    """

    def __init__(
        self, network: DynamicNetwork, sources: np.ndarray, columns: dict[str, Attribute], rows: np.ndarray
    ) -> None:
        self._old, self._rows = network, rows
        self._sides = np.append(np.arange(network.num_nodes) < (network.num_sources or 0), sources[rows])
        self.order = np.argsort(~self._sides, kind="stable")
        self.place = np.argsort(self.order).astype(np.int32)
        self.network = dataclasses.replace(
            network,
            nodes=np.arange(len(self.order)),
            num_sources=int(self._sides.sum()) or None,
            links=self.moved(network.links),
            hidden=self.moved(network.hidden),
            present=self.with_absent(network.present),
            attributes=tuple(self._widened(each, columns.get(each.name)) for each in network.attributes),
        )

    def labelled(self, labels: np.ndarray) -> DynamicNetwork:
        """`network`, with the old nodes' labels and these."""
        known = self._old.nodes
        texts = np.append(known.astype(str), labels.astype(str))
        taken = pd.MultiIndex.from_arrays([self._sides, texts]).duplicated()[len(known) :]
        if taken.any():
            raise InputError(
                f"The new nodes {some(labels[taken].tolist())} are known already, or listed "
                "twice: list each new node once."
            )
        every = np.append(known.astype(object), labels.astype(object))[self.order]
        nodes = label_array(every.tolist(), "node", self.network.num_sources)
        return dataclasses.replace(self.network, nodes=nodes)

    def joined(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return np.concatenate([old, new], 1)[:, self.order]

    def with_absent(self, present: np.ndarray) -> np.ndarray:
        return self.joined(present, np.zeros((len(present), len(self._rows)), bool))

    def moved(self, rows: np.ndarray) -> np.ndarray:
        return np.column_stack([rows[:, 0], self.place[rows[:, 1:3]], rows[:, 3:]])

    def _widened(self, old: Attribute, new: Attribute | None) -> Attribute:
        if old.pairs is not None:
            return dataclasses.replace(old, pairs=self.moved(old.pairs))
        values, levels = np.full(len(self._rows), np.nan), old.levels
        if new is not None and levels is not None:
            levels = tuple(dict.fromkeys([*levels, *filter(None, _texts(new))]))
            values = np.array([levels.index(text) if text else np.nan for text in _texts(new)])[self._rows]
        elif new is not None and new.levels is None:
            values = new.values[-1, self._rows]
        return Attribute(old.name, self.joined(old.values, np.tile(values, (len(old.values), 1))), levels)


def _kinds(model: DPGM, sources: np.ndarray, columns: dict[str, Attribute]) -> np.ndarray:
    """A number for each new node, which it shares with those that the model cannot tell from it."""
    read = {term.column for term in covariates_of(model.terms)}
    values = [
        np.nan_to_num(column.values[-1], nan=np.inf) for name, column in columns.items() if name in read
    ]
    return np.unique(np.column_stack([sources, *values]), axis=0, return_inverse=True)[1]


def _texts(column: Attribute, time: Any = -1) -> list[str]:
    return texts_of(column, column.values[time])


def _check_columns(
    model: DPGM,
    network: DynamicNetwork,
    columns: dict[str, Attribute],
    labels: np.ndarray,
    sources: np.ndarray,
) -> None:
    """Each new node needs a value that the fit has an effect for."""
    for term in covariates_of(model.terms):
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
                f"The fit's {term.column} is a number, and the new nodes have {some(new.levels)}: give "
                "numbers for them too."
            )
        if isinstance(term, Match):
            continue
        known = np.array(_texts(old, slice(None)), object)[
            np.broadcast_to(network.present.any(0), old.values.shape).ravel()
        ]
        unknown = ~np.isin(texts, known) if term.reads_categories(old) else texts == ""
        if getattr(term, "missing", None) is not None:
            continue
        if unknown.any():
            raise InputError(
                f"{term.call} has no coefficient for {some([x or '(missing)' for x in texts[unknown]])}, of "
                f"the new nodes {some(labels[read][unknown].tolist())}: use values that occur in the "
                "fitted data."
            )
