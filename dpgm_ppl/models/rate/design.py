"""A model's terms, bound to one network's attributes and pairs."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from dpgm_ppl.data.attributes import digest
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.packing import find_keys, key_rows, sorted_unique
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.rate.between import Layout
from dpgm_ppl.models.rate.effect import ByClass, ByNode, ByPair, Coding, Effect
from dpgm_ppl.models.rate.factor import Factor
from dpgm_ppl.models.rate.term import Term

_MOST_CLASSES = 1024  # combinations of categories


@dataclasses.dataclass(frozen=True)
class Design:
    """`terms` know their x. That of a pair's effect refers to the classes and the rows of `layout`.

    Two designs of the same terms are equal if they read the same data, which `key` stands for.
    """

    key: Any
    terms: tuple[Term, ...] = dataclasses.field(compare=False)
    layout: Layout | None = dataclasses.field(compare=False)
    given: tuple[Term, ...] = dataclasses.field(default=(), compare=False)  # the terms that it was made from
    present: np.ndarray | None = dataclasses.field(default=None, compare=False)  # on which x is centred

    def is_of(self, terms: tuple[Term, ...]) -> bool:
        return list(map(id, terms)) == list(map(id, self.given))

    @cached_property
    def ahead(self) -> Design:
        """For one snapshot of a forecast, in which each covariate keeps its last value."""
        layout, last = self.layout, np.zeros(0, bool)
        if layout is not None:
            last = layout.rows[:, 0] == len(layout.classes) - 1
            rows = layout.rows[last] * np.array([0, 1, 1], np.int32)
            layout = Layout.of(layout.pairs, layout.classes[-1:], layout.allowed, rows)

        def cut(term: Term) -> Term:
            if not isinstance(term, Effect) or isinstance(x := term.coding.x, ByClass):
                return term
            x = ByNode(x.values[-1:]) if isinstance(x, ByNode) else ByPair(x.rows[last], x.values[last])
            return term.bound(term.coding._replace(x=x))

        return Design((self.key, "ahead"), tuple(map(cut, self.terms)), layout)


def needs_network(terms: tuple[Term, ...]) -> bool:
    return any(isinstance(term, Effect | Factor) for term in terms)


def design_for(terms: tuple[Term, ...], network: DynamicNetwork) -> Design | None:
    """None for terms that read nothing of a network with one side."""
    if not needs_network(terms) and not network.bipartite:
        return None
    bound = {term.site: term.on(network) if isinstance(term, Factor) else term for term in terms}
    effects = [term.bound(term.code(network)) for term in terms if isinstance(term, Effect)]
    layout, firsts = _lay_out(effects, network)
    for term in effects:
        x = term.coding.x
        if layout is not None and isinstance(x, ByClass):
            own = np.broadcast_to(x.classes, layout.classes.shape).ravel()[firsts]
            x = ByClass(own, x.cells[np.ix_(own, own)])
        elif layout is not None and isinstance(x, ByPair):
            values = np.zeros(len(layout.rows), np.float32)
            values[find_keys(_keys(layout.rows, network), _keys(x.rows, network))] = x.values
            x = ByPair(layout.rows, values)
        bound[term.site] = term.bound(term.coding._replace(x=x))
    reads_all = any(isinstance(term, Factor) for term in terms)
    key = network.pair_set, network.shape, network.present.tobytes(), digest(network.attributes)
    return Design(
        network.fingerprint if reads_all else key, tuple(bound.values()), layout, terms, network.present
    )


def sketch_for(terms: tuple[Term, ...]) -> Design:
    """A design that reads no network, and in which every covariate is 0. It serves to list the sites."""
    zero = Coding(ByNode(np.zeros((1, 1, 1, 1), np.float32)))
    bound = tuple(term.bound(zero) if isinstance(term, Effect) else term for term in terms)
    return Design("sketch", bound, None, terms)


def _lay_out(effects: list[Effect], network: DynamicNetwork) -> tuple[Layout | None, np.ndarray]:
    """The layout, and for each of its classes the first (time, node) in it, as a flat position."""
    shape, xs = network.present.shape, [term.coding.x for term in effects]
    if not network.bipartite and all(isinstance(x, ByNode) for x in xs):
        return None, np.zeros(0, int)
    side = np.broadcast_to(np.arange(shape[1]) >= (network.num_sources or 0), shape).ravel()
    _, firsts, classes = np.unique(side, return_index=True, return_inverse=True)
    for x in xs:
        if isinstance(x, ByClass):
            joint = classes * len(x.cells) + np.broadcast_to(x.classes, shape).ravel()
            _, firsts, classes = np.unique(joint, return_index=True, return_inverse=True)
    if len(firsts) > _MOST_CLASSES:
        calls = ", ".join(term.call for term in effects if isinstance(term.coding.x, ByClass))
        raise InputError(
            f"The categories of {calls} occur in {len(firsts):,} combinations, and the limit is "
            f"{_MOST_CLASSES:,}: merge some categories, or leave a term out."
        )
    allowed = (side[firsts, None] != side[firsts]) | (not network.bipartite)
    keys = np.concatenate(
        [np.zeros(0, np.int64), *(_keys(x.rows, network) for x in xs if isinstance(x, ByPair))]
    )
    rows = key_rows(sorted_unique(keys), network.shape)
    return Layout.of(
        network.pair_set, classes.reshape(shape).astype(np.int32), allowed * np.float32(1), rows
    ), firsts


def _keys(rows: np.ndarray, network: DynamicNetwork) -> np.ndarray:
    return np.ravel_multi_index(tuple(rows.T), network.shape)
