"""The counts of the latent events, and the rate that draws them one at a time."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.data.pairset import PairSet
from dpgm_ppl.kernels.updates.draws import pick
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.between import Between
from dpgm_ppl.models.rate.effect import ByClass, ByPair
from dpgm_ppl.models.rate.rate import Rate
from dpgm_ppl.models.rate.sums import state_row
from dpgm_ppl.numerics.loops import add, read

_SURE = 0.99  # the part of a group's weight with itself that is tried first; the rest outweighs any rounding


class Events(NamedTuple):
    """Sums of the latent events. The last four are None where no term needs them."""

    by_node: Array  # (T, N, K) event ends of each node in each group; (1, N, K) for static memberships
    by_pair: Array  # shaped like Λ: events between two groups; symmetric unless directed
    allowance: Array  # the latent rate that the sweep may still spend; negative once it has overflowed
    by_end: Any = None  # (T, N, 2) the events of all sources, at their source and at their target
    by_source: Any = None  # (1 + J,) the links' events from the groups, and from each further weight
    by_class: Any = None  # (C, C) from the source's class to the target's
    by_row: Any = None  # (1 + R,) on the pairs that are not listed, and on each listed one

    @classmethod
    def none(cls, rate: Rate, data: Observations) -> Events:
        """No events yet. Until `finish`, `by_pair` is (1 or T, K, K), from source to target."""
        (size, num_nodes), lam = data.watched.shape, rate.matrix
        between, form = rate.between, rate.form
        return cls(
            by_class=jnp.zeros(between.table.shape, jnp.int32) if between and form.effects(ByClass) else None,
            by_row=jnp.zeros(between.gains.shape, jnp.int32) if between and form.effects(ByPair) else None,
            by_node=jnp.zeros((min(size, len(rate.phi)), num_nodes, lam.shape[-1]), jnp.int32),
            by_pair=jnp.zeros(lam.shape, jnp.int32).reshape(-1, *lam.shape[-2:]),
            allowance=first_allowance(rate, data),
            by_end=jnp.zeros((size, num_nodes, 2), jnp.int32) if rate.form.terms else None,
            by_source=jnp.zeros(1 + len(rate.form.decays), jnp.int32) if rate.form.remembers else None,
        )

    @property
    def total(self) -> Array:
        return (self.by_node if self.by_end is None else self.by_end).sum() // 2

    def spend(self, rate: Array) -> tuple[Events, Array]:
        allowance, rate = spend(self.allowance, rate)
        return self._replace(allowance=allowance), rate

    def tally(
        self, between: Between | None, t: Array, source: Array, target: Array, count: Any = 1
    ) -> Events:
        """Count some events of one pair, in its stored order, for the effects of pairs."""
        if between is None:
            return self
        *classes, row = between.layout.locate_one(t, source, target)
        return self._replace(
            by_class=None if self.by_class is None else add(self.by_class, count, *classes),
            by_row=None if self.by_row is None else add(self.by_row, count, row + 1),
        )

    def reversed(self) -> Events:
        """With sources and targets exchanged, but for what `tally` counts."""
        return self._replace(
            by_pair=self.by_pair.mT, by_end=None if self.by_end is None else self.by_end[..., ::-1]
        )

    def finish(self, lam: Array, pairs: PairSet) -> Events:
        return self._replace(by_pair=pairs.fold(self.by_pair.reshape(lam.shape)))


def first_allowance(rate: Rate, data: Observations) -> Array:
    """Factors give the rates of certain links a heavier tail, so a rate with terms is allowed more."""
    return jnp.asarray((1e6 + 200.0 * len(data.links)) * (10 if rate.form.terms else 1), float)


def spend(allowance: Array, rate: Array) -> tuple[Array, Array]:
    """Charge `rate` to the allowance. Past it, or at NaN, the rate becomes 0: a sweep never hangs."""
    fits = rate <= allowance
    return jnp.where(fits, allowance - rate, -1), jnp.where(fits, rate, 0)


class GroupRates(NamedTuple):
    """φ, Λ and ψ = φΛ, to be read one node at a time. Cutting rows off φ would copy it."""

    phi: Array
    columns: Array  # (1 or T, K, K) Λᵀ
    psi: Array  # for the last nodes or for all
    num_snapshots: int
    diagonal: bool
    between: Between | None  # by the stored order of a pair, even when `reversed`

    @classmethod
    def of(cls, rate: Rate, data: Observations, first: int = 0) -> GroupRates:
        phi, lam, diagonal = rate.phi, rate.matrix, rate.form.diagonal
        psi = rate.outward() if data.directed or not first else phi[:, first:] @ lam
        return cls(phi, lam.mT.reshape(-1, *lam.shape[-2:]), psi, data.num_snapshots, diagonal, rate.between)

    def reversed(self) -> GroupRates:
        """With sources and targets exchanged."""
        lam = self.columns[0] if len(self.columns) == 1 else self.columns
        return self if self.diagonal else self._replace(columns=self.columns.mT, psi=self.phi @ lam)

    def member(self, t: Array, n: Array, *group: Array) -> Array:
        return read(self.phi, state_row(self.phi, self.num_snapshots, t), n, *group)

    def outward(self, t: Array, m: Array, *group: Array) -> Array:
        """ψ[t,m]."""
        first = self.phi.shape[1] - self.psi.shape[1]
        return read(self.psi, state_row(self.psi, self.num_snapshots, t), m - first, *group)

    def _group_at_source(self, uniform: Array, t: Array, m: Array, j: Array) -> Array:
        """k ∝ φ[t,m,k] λ[k,j]. It is mostly j, and ψ is the total, so that the row is seldom read."""
        s = state_row(self.columns, self.num_snapshots, t)
        sure = _SURE * self.member(t, m, j) * read(self.columns, s, j, j) / self.outward(t, m, j)

        def among_all() -> Array:
            weights = self.member(t, m) * read(self.columns, s, j)
            weights *= jnp.where(jnp.arange(len(weights)) == j, 1 - _SURE, 1)
            return pick(weights, (uniform - sure) / (1 - sure))

        return lax.cond(uniform < sure, lambda: j, among_all)

    def record(
        self, events: Events, uniform: Array, t: Array, m: Array, n: Array, j: Array, source: Any = None
    ) -> Events:
        """Add an event from m to n. If its `source` is the groups, which is None or 0, its group
        at n is j, and at m it is k ∝ φ[t,m,k] λ[k,j]."""
        s, row = (state_row(array, self.num_snapshots, t) for array in (self.columns, events.by_node))
        k = j if self.diagonal else self._group_at_source(uniform, t, m, j)
        if source is None:
            by_node = add(add(events.by_node, 1, row, m, k), 1, row, n, j)
            events = events._replace(by_node=by_node, by_pair=add(events.by_pair, 1, s, k, j))
        else:
            # Two sums of an amount that may be 0 would make XLA copy the array for each event.
            def end(i: Array, by_node: Array) -> Array:
                return add(by_node, 1, row, jnp.where(i == 0, m, n), jnp.where(i == 0, k, j))

            amount = jnp.int32(source == 0)
            events = events._replace(
                by_node=lax.fori_loop(jnp.int32(0), 2 * amount, end, events.by_node),
                by_pair=add(events.by_pair, amount, s, k, j),
                by_source=add(events.by_source, 1, source),
            )
        return events._replace(
            by_end=None if events.by_end is None else add(add(events.by_end, 1, t, m, 0), 1, t, n, 1)
        )
