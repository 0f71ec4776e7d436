"""The rate of the observed pairs by source, in a form that serves for any values of the covariates' effects.

The sources are the groups, one by one if Λ is diagonal and else all together, and then each further weight.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.between import Between, Place
from dpgm_ppl.models.rate.paths import Recall
from dpgm_ppl.models.rate.rate import Rate
from dpgm_ppl.models.rate.sums import pair_factors, pair_products, pair_rates
from dpgm_ppl.numerics.loops import add, fused, read


class Totals(NamedTuple):
    """What `Shares` come to under some values of the effects."""

    factors: Array  # (L,) of the links
    unlinked: Array  # each source's total on the observed pairs without a link
    subtracted: Array  # (K or 1,) the groups' on the other pairs, which sets the rounding error of `unlinked`


class Shares(NamedTuple):
    """What the effects leave as it is. The pairs are the links, and then any hidden pairs."""

    psi: Array
    phi: Array
    pairs: Array  # (L, 3)
    groups: Array  # (L, K or 1) the groups' sources on them
    others: Array | None  # (L, J) the further ones
    listed: Array | None  # (R, K or 1) the groups' sources on the pairs that a covariate lists
    places: tuple[Place | None, Place | None]  # of the pairs, and of the cells of `recall`
    recall: Recall | None
    data: Observations

    @classmethod
    def of(cls, rate: Rate, data: Observations, recall: Recall | None) -> Shares:
        size = data.num_snapshots
        psi = rate.outward()[-size:]
        phi = rate.phi[-size:]

        def of_groups(rows: Array) -> Array:
            if not rate.form.diagonal:
                return pair_rates(psi, phi, rows)[:, None]
            return pair_products(psi, phi, rows)

        pairs = (
            data.links[:, :3] if data.hidden is None else jnp.concatenate([data.links[:, :3], data.hidden])
        )
        others = None if recall is None else recall.at_links * rate.weights
        listed = at_pairs = at_cells = None
        if (between := rate.between) is not None:
            layout = between.layout
            listed = of_groups(jnp.asarray(layout.rows)) if len(layout.rows) else None
            at_pairs = layout.locate(*pairs.T)
            if recall is not None:
                at_cells = layout.locate(jnp.arange(size)[:, None], recall.paths.source, recall.paths.target)
        return cls(psi, phi, pairs, of_groups(pairs), others, listed, (at_pairs, at_cells), recall, data)

    def on_links(self, scale: Array) -> Array:
        """The sum of the sources on each link, when each source is multiplied by its `scale`."""
        size = self.groups.shape[1]
        total = self.groups @ scale[:size]
        total = total if self.others is None else total + self.others @ scale[size:]
        return total[: len(self.data.links)]

    def under(self, rate: Rate) -> Totals:
        """With the effects of `rate`."""
        ends = jnp.asarray(rate.ends(self.data.watched), float)
        between = rate.between
        at_pairs, at_cells = self.places
        factors = pair_factors(ends, self.pairs) * _factor(between, at_pairs)
        groups = self._by_classes(ends, between)
        groups = groups if rate.form.diagonal else groups.sum(keepdims=True)
        if between is not None and self.listed is not None:
            groups += (between.excess * pair_factors(ends, jnp.asarray(between.layout.rows))) @ self.listed
        subtracted = factors @ self.groups
        totals = [jnp.maximum(groups - subtracted, 0)]
        if self.recall is not None:
            cells = self.recall.paths.factors(ends, None) * _factor(between, at_cells)
            cells = self.recall.paths.unlinked(cells)
            totals.append(jnp.einsum("tjp,tp->tj", self.recall.histories, cells).sum(0) * rate.weights)
        return Totals(factors[: len(self.data.links)], jnp.concatenate(totals), subtracted)

    def _by_classes(self, ends: Array, between: Between | None) -> Array:
        """(K,) the groups' total rate on all pairs, but for the gains of the listed ones."""
        (size, num_nodes, _), psi, phi = ends.shape, self.psi, self.phi
        classes = jnp.zeros((size, num_nodes), jnp.int32) if between is None else between.layout.classes
        table = jnp.ones((1, 1)) if between is None else between.table

        def node(i: Array, sums: tuple[Array, ...]) -> tuple[Array, ...]:
            t = lax.div(i, jnp.int32(num_nodes))
            n = lax.rem(i, jnp.int32(num_nodes))
            own = read(classes, t, n)
            left = read(psi, t * (len(psi) > 1), n) * read(ends, t, n, 0)
            right = read(phi, t * (len(phi) > 1), n) * read(ends, t, n, ends.shape[2] - 1)
            return tuple(add(to, x, own, t) for to, x in zip(sums, (left, right, left * right), strict=True))

        def all_nodes() -> tuple[Array, ...]:
            zeros = jnp.zeros((len(table), size, phi.shape[-1]))
            return lax.fori_loop(jnp.int32(0), jnp.int32(size * num_nodes), node, (zeros,) * 3)

        sent, received, with_itself = fused(all_nodes)()
        total = sent * jnp.tensordot(table, received, 1) - jnp.diag(table)[:, None, None] * with_itself
        return total.sum((0, 1)) / self.data.pairs.orders


def _factor(between: Between | None, place: Place | None) -> Array | float:
    return 1.0 if between is None or place is None else between.of(place)
