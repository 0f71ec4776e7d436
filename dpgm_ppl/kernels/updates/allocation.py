"""The latent events behind the links, and the groups that they belong to."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.updates.draws import draw_poisson, draw_positive_poisson, pick, row_sum
from dpgm_ppl.models.links import preceding
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.loops import add, fused, read


class Events(NamedTuple):
    """Sums of the latent events."""

    by_node: Array  # (T, N, K) event ends of each node in each group
    by_pair: Array  # shaped like Λ: events between two groups; symmetric unless directed
    allowance: Array  # the latent rate that the sweep may still spend; negative once it has overflowed

    @classmethod
    def none(cls, lam: Array, data: Observations) -> "Events":
        """No events yet. Until `finish`, `by_pair` is (1 or T, K, K), from source to target."""
        by_node = jnp.zeros((*data.watched.shape, lam.shape[-1]), jnp.int32)
        by_pair = jnp.zeros(lam.shape, jnp.int32).reshape(-1, *lam.shape[-2:])
        return cls(by_node, by_pair, jnp.asarray(1e6 + 200.0 * len(data.links), lam.dtype))

    def spend(self, rate: Array) -> tuple["Events", Array]:
        """Charge `rate` to the allowance. Past it, or at NaN, the rate becomes 0: a sweep never hangs."""
        fits = rate <= self.allowance
        return self._replace(allowance=jnp.where(fits, self.allowance - rate, -1)), jnp.where(fits, rate, 0)

    def finish(self, lam: Array, directed: bool) -> "Events":
        by_pair = self.by_pair.reshape(lam.shape)
        if not directed:
            by_pair = by_pair + by_pair.mT * (1 - jnp.eye(lam.shape[-1], dtype=jnp.int32))
        return self._replace(by_pair=by_pair)


class Rates(NamedTuple):
    """φ, Λ and ψ = φΛ, to be read one node at a time."""

    phi: Array
    columns: Array  # (1 or T, K, K) Λᵀ
    psi: Array  # for the last nodes or for all
    offset: Array  # the rows of φ before the first snapshot; cutting them off would copy it

    @classmethod
    def of(cls, phi: Array, lam: Array, data: Observations, first: int = 0) -> "Rates":
        psi = phi[:, 0 if data.directed else first :] @ lam
        return cls(phi, lam.mT.reshape(-1, *lam.shape[-2:]), psi, jnp.int32(len(phi) - data.num_snapshots))

    def member(self, t: Array, n: Array) -> Array:
        return read(self.phi, t + self.offset, n)

    def outward(self, t: Array, m: Array) -> Array:
        """ψ[t,m]."""
        return read(self.psi, t + self.offset, m - (self.phi.shape[1] - self.psi.shape[1]))

    def record(self, events: Events, uniform: Array, t: Array, m: Array, n: Array, j: Array) -> Events:
        """Add an event from m to n's group j. Its group at m is k ∝ φ[t,m,k] λ[k,j]."""
        s = t if len(self.columns) > 1 else 0
        k = pick(self.member(t, m) * read(self.columns, s, j), uniform)
        by_node = add(add(events.by_node, 1, t, m, k), 1, t, n, j)
        return events._replace(by_node=by_node, by_pair=add(events.by_pair, 1, s, k, j))


def draw_events(stream: Stream, phi: Array, lam: Array, data: Observations, first: int = 0) -> Events:
    """Allocate the events of every link, and impute those of the unobserved pairs.

    The snapshots are the last T rows of `phi`, and `lam` is (K, K) or (T, K, K). Afterwards every pair
    of watched nodes counts as observed, so the other conditionals need no mask. Pairs of two nodes
    before `first` are left out; `data.links` must then hold none, and an undirected link's later node
    must be its source.
    """
    rates = Rates.of(phi, lam, data, first)
    events = allocate(stream.fold(0), Events.none(lam, data), rates, data)
    return impute(stream.fold(1), events, rates, data, first).finish(lam, data.directed)


def allocate(stream: Stream, events: Events, rates: Rates, data: Observations) -> Events:
    """x ~ Poisson(ψ[t,m] · φ[t,n]) given x ≥ 1, or the count seen. A unit has j ∝ ψ[t,m,j] φ[t,n,j]."""

    def link(i: Array, events: Events) -> Events:
        t, m, n, count = (read(data.links, i, column) for column in range(4))
        own, weights = stream.fold(i), rates.outward(t, m) * rates.member(t, n)
        if not data.counts:
            events, rate = events.spend(row_sum(weights))
            count = draw_positive_poisson(own, rate)

        def unit(number: Array, events: Events) -> Events:
            for_target, for_source = own.uniforms(number, 2)
            return rates.record(events, for_source, t, m, n, pick(weights, for_target))

        return lax.fori_loop(jnp.int32(0), count, unit, events)

    return fused(lambda events, size: lax.fori_loop(jnp.int32(0), size, link, events))(events, data.num_links)


def impute(stream: Stream, events: Events, rates: Rates, data: Observations, first: int = 0) -> Events:
    """Add the events of the unobserved pairs."""
    if not data.hides_pairs:
        return events
    earlier, inward = preceding(rates.phi, data.watched), rates
    if data.directed:
        events = _impute(stream.fold(0), events, rates, earlier, data, first, outgoing=True)
        lam = rates.columns[0] if len(rates.columns) == 1 else rates.columns
        inward = rates._replace(columns=rates.columns.mT, psi=rates.phi @ lam)
    return _flip(_impute(stream.fold(1), _flip(events), inward, earlier, data, first, outgoing=False))


def _impute(
    stream: Stream,
    events: Events,
    rates: Rates,
    earlier: Array,
    data: Observations,
    first: int,
    outgoing: bool,
) -> Events:
    """Draw each node's events with the nodes before it, and keep those on unobserved pairs.

    Node m has Poisson(ψ[t,m] · Σ_{n<m} φ[t,n]) of them, so this costs the events, not N².
    """
    size = data.num_nodes - first

    def node(cell: Array, events: Events) -> Events:
        t, m = lax.div(cell, jnp.int32(size)), first + lax.rem(cell, jnp.int32(size))
        own, weights = stream.fold(cell), rates.outward(t, m) * read(earlier, t + rates.offset, m)
        events, rate = events.spend(jnp.where(read(data.watched, t, m), row_sum(weights), 0))

        def event(number: Array, events: Events) -> Events:
            for_group, for_node = own.uniforms(number, 2)
            j = pick(weights, for_group)
            n = _partner(earlier, t + rates.offset, m, j, for_node)
            hidden = data.hides(t, m, n) if outgoing else data.hides(t, n, m)

            def keep(_: Array, events: Events) -> Events:
                return rates.record(events, own.uniforms(number, 3)[0], t, m, n, j)

            return lax.fori_loop(jnp.int32(0), hidden.astype(jnp.int32), keep, events)

        return lax.fori_loop(jnp.int32(0), draw_poisson(own, rate), event, events)

    cells = jnp.int32(data.num_snapshots * size)
    return fused(lambda events: lax.fori_loop(jnp.int32(0), cells, node, events))(events)


def _partner(earlier: Array, t: Array, m: Array, j: Array, uniform: Array) -> Array:
    """A node n < m with probability ∝ φ[t,n,j], by binary search in the running sums."""
    mark = uniform * read(earlier, t, m, j)

    def halve(span: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (span[0] + span[1]) >> 1
        right = read(earlier, t, middle, j) < mark
        return jnp.where(right, middle, span[0]), jnp.where(right, span[1], middle)

    return lax.while_loop(lambda span: span[1] - span[0] > 1, halve, (jnp.int32(0), m))[0]


def _flip(events: Events) -> Events:
    return events._replace(by_pair=events.by_pair.mT)
