"""A model's terms, bound to one network's attributes and pairs."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from dpgm_ppl.data.attributes import digest
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.packing import find_keys, key_rows, sorted_unique
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.between import Layout
from dpgm_ppl.models.rate.effect import ByClass, ByNode, ByPair, Coding, Effect, check_listed
from dpgm_ppl.models.rate.factor import Factor
from dpgm_ppl.models.rate.lag import dense_lags, sparse_lags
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
    network: DynamicNetwork | None = dataclasses.field(default=None, compare=False)  # that it has read

    def is_of(self, terms: tuple[Term, ...]) -> bool:
        return list(map(id, terms)) == list(map(id, self.given))

    @property
    def effects(self) -> list[Effect]:
        return [term for term in self.terms if isinstance(term, Effect)]

    @cached_property
    def ahead(self) -> Design:
        """For the snapshot after the last, in which each covariate keeps its last value."""
        if self.network is None:
            return self
        size, links = self.network.num_snapshots, self.network.links
        return self.within(size - 1, size).after(links[links[:, 0] == size - 1, 1:])

    def within(self, start: int, stop: int) -> Design:
        """For these snapshots alone."""

        def cut(term: Effect) -> Coding:
            coding = term.coding
            x = coding.x if isinstance(coding.x, ByClass) else coding.x.within(start, stop)
            weight = None if coding.weight is None else coding.weight.within(start, stop)
            return coding._replace(x=x, weight=weight)

        if (layout := self.layout) is not None:
            rows = ByPair(layout.rows, layout.rows[:, 0]).within(start, stop).rows
            layout = Layout.of(layout.pairs, layout.classes[start:stop], layout.allowed, rows)
        design = self._recoded({term.site: cut(term) for term in self.effects}, layout)
        return dataclasses.replace(design, key=(self.key, start, stop), network=None)

    def after(self, links: np.ndarray) -> Design:
        """A design of one snapshot, whose lagged terms read these (source, target) links."""
        if self.layout is None or not any(term.lags for term in self.effects):
            return self
        pairs, shape = self.layout.pairs, self.layout.shape

        def x_of(term: Effect, x: ByPair) -> ByPair:
            x = sparse_lags(term.lags, np.insert(links, 0, 0, 1), pairs, shape) if term.lags else x
            return x.times(term.coding.weight, shape)

        return self._listing({term.site: x_of(term, x) for term, x in self._listed()})

    def reading(self, data: Observations) -> Design:
        """With the lagged terms' x from these links, which may be traced. So it lists every pair."""
        assert self.layout is not None
        old, shape = self.layout, self.layout.shape
        check_listed(
            "A lag term on links that are yet to be simulated", int(np.prod(shape)), "use fewer nodes"
        )
        rows = np.argwhere(old.pairs.contains(*np.indices(shape)[1:])).astype(np.int32)
        time, source, target, count = data.links.T
        before = jnp.zeros(shape, bool).at[time + 1, source, target].max(count > 0, mode="drop")
        cells = tuple(jnp.asarray(rows.T))

        def values(term: Effect, x: ByPair) -> Any:
            if not term.lags:
                return x.at(shape, *cells)[:, 0]
            return dense_lags(term.lags, old.pairs.mirror(before))[cells] * term.coding.weight_at(
                shape, *cells
            )

        codings = {
            term.site: term.coding._replace(x=ByPair(rows, values(term, x))) for term, x in self._listed()
        }
        return self._recoded(codings, Layout.of(old.pairs, old.classes, old.allowed, rows))

    def columns(self, term: Effect, pairs: np.ndarray) -> np.ndarray:
        """(P, coefficients) the x of one of `terms` on rows (time, source, target)."""
        if isinstance(x := term.coding.x, ByNode):
            return ByNode(x.values.astype(float)).at((), *pairs.T)
        assert self.layout is not None
        place = self.layout.locate(*pairs.T)
        if isinstance(x, ByClass):
            return x.of_classes(place.source_class, place.target_class, term.size).astype(float)
        return np.append(x.values, np.float64(0))[place.row, None]

    def _listed(self) -> list[tuple[Effect, ByPair]]:
        return [(term, x) for term in self.effects if isinstance(x := term.coding.x, ByPair)]

    def _listing(self, xs: dict[str, ByPair]) -> Design:
        """With the pairs of these x, by site, as the rows of the layout."""
        assert self.layout is not None
        old = self.layout
        keys = {site: np.ravel_multi_index(tuple(x.rows.T), old.shape) for site, x in xs.items()}
        every = sorted_unique(np.concatenate([np.zeros(0, np.int64), *keys.values()]))
        rows = key_rows(every, old.shape)
        codings = {}
        for term, _ in self._listed():
            values = np.zeros(len(rows), np.float32)
            values[find_keys(every, keys[term.site])] = xs[term.site].values
            codings[term.site] = term.coding._replace(x=ByPair(rows, values))
        return self._recoded(codings, Layout.of(old.pairs, old.classes, old.allowed, rows))

    def _recoded(self, codings: dict[str, Coding], layout: Layout | None) -> Design:
        bound = {term.site: term.bound(codings[term.site]) for term in self.effects if term.site in codings}
        terms = tuple(bound.get(term.site, term) for term in self.terms)
        return dataclasses.replace(self, terms=terms, layout=layout)


def needs_network(terms: tuple[Term, ...]) -> bool:
    return any(isinstance(term, Effect | Factor) for term in terms)


def covariates_of(terms: tuple[Term, ...]) -> list[Effect]:
    """The effects, and the parts of products, that read a column of attributes."""
    return [part for term in terms if isinstance(term, Effect) for part in term.parts if not part.lags]


def read_digest(terms: tuple[Term, ...], network: DynamicNetwork) -> str:
    """Stands for the attributes that these terms read; empty if they read none."""
    columns = {term.column for term in covariates_of(terms)}
    read = [each for each in network.attributes if each.name in columns]
    return digest(sorted(read, key=lambda each: (each.name, each.pairs is None))).hex()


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
            x = x._replace(classes=own, cells=x.cells[np.ix_(own, own)])
        bound[term.site] = term.bound(term.coding._replace(x=x))
    reads_all = any(isinstance(term, Factor) for term in terms) or any(term.lags for term in effects)
    key = network.pair_set, network.shape, network.present.tobytes(), digest(network.attributes)
    design = Design(network.fingerprint if reads_all else key, tuple(bound.values()), layout, terms, network)
    return design if layout is None else design._listing({term.site: x for term, x in design._listed()})


def sketch_for(terms: tuple[Term, ...]) -> Design:
    """A design that reads no network, and in which every covariate is 0. It serves to list the sites."""
    zero = Coding(ByNode(np.zeros((1, 1, 1, 1), np.float32)))
    bound = tuple(term.bound(zero) if isinstance(term, Effect) else term for term in terms)
    return Design("sketch", bound, None, terms)


def _lay_out(effects: list[Effect], network: DynamicNetwork) -> tuple[Layout | None, np.ndarray]:
    """The layout without listed pairs, and the first (time, node) of each class, as a flat position."""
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
            f"{_MOST_CLASSES:,}: merge some categories, round some numbers, or leave a term out."
        )
    allowed = (side[firsts, None] != side[firsts]) | (not network.bipartite)
    classes = classes.reshape(shape).astype(np.int32)
    return Layout.of(network.pair_set, classes, allowed * np.float32(1), np.zeros((0, 3), np.int32)), firsts
