"""Gamma chains, such as φ: table counts backwards in time, then each node's chain forwards."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.updates.draws import draw_crt
from dpgm_ppl.models.distributions import chain_shape
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import HUGE, TINY, draw_gamma, draw_membership
from dpgm_ppl.numerics.logs import log1p
from dpgm_ppl.numerics.loops import column, fused, pad_lanes, read, write

# `scan_memberships` or `scan_factor`, with the arguments before `visit` given
Scan: TypeAlias = Callable[..., tuple[Array, Array]]


class Chain(NamedTuple):
    """The parameters of `GammaChain`; or of `UnitChain`, with None for g0 and h0."""

    g0: Any
    h0: Any
    tau: Array
    persistence: Array

    def by_node(self, shape: tuple[int, ...]) -> "Chain":
        """g0 and h0 spread over (N, K) and padded to whole lanes."""
        if self.g0 is None:
            return self
        g0, h0 = jnp.broadcast_to(self.g0, shape), jnp.broadcast_to(self.h0, shape)
        return self._replace(g0=pad_lanes(g0, TINY), h0=pad_lanes(h0, 1))

    def of_node(self, n: Array) -> "Chain":
        return self if self.g0 is None else self._replace(g0=read(self.g0, n), h0=read(self.h0, n))


class Backward(NamedTuple):
    """What the backward pass adds to the rates of one node's memberships."""

    level: Array  # (K,) ζ[1] + ζ0
    path: Array  # (T, K) ω[t] + ζ[t+1]
    damping: Array  # (T, K) log1p(τ path)


def draw_tables(stream: Stream, phi: Array, ends: Array, chain: Chain) -> tuple[Array, Array]:
    """The count that each φ[t] explains, x[t] + y[t+1] or for φ[0] y[1] + y0; and the sum of all y0.

    For each (n, k), from the last t with an event down to 1:

        tables ~ CRT(x[t] + y[t+1], (ρ φ[t-1] + (1-ρ) φ[0]) / τ)
        y[t]   ~ Binomial(tables, ρ φ[t-1] / (ρ φ[t-1] + (1-ρ) φ[0])),  and the rest add to y0.
    """
    rho, size = chain.persistence, len(ends)

    @fused
    def all_columns(phi: Array, ends: Array, last: Array) -> tuple[Array, Array]:
        def column(cell: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
            own, level = stream.fold(cell), read(phi, 0, cell)

            def step(back: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                counts, y, y0 = state
                t = read(last, cell) - back
                customers, previous = read(ends, t - 1, cell) + y, read(phi, t - 1, cell)
                shape = chain_shape(previous, level, rho, chain.tau)
                part = jnp.where(rho == 1, 1, rho * previous / (shape * chain.tau))
                tables, y = draw_crt(own, customers, shape, part, t)
                return write(counts, customers, t, cell), y, y0 + tables - y

            zero = jnp.int32(0)
            counts, y, y0 = lax.fori_loop(zero, read(last, cell), step, (totals[0], zero, zero))
            return write(counts, y + y0, 0, cell), totals[1] + y0

        return lax.fori_loop(0, last.size, column, (jnp.zeros(phi.shape, jnp.int32), jnp.int32(0)))

    ends = ends.reshape(size, -1)
    last = fused(_last_event)(ends)
    counts, reverted = all_columns(phi.reshape(size + 1, -1), ends, last)
    return counts.reshape(phi.shape), reverted


def _last_event(ends: Array) -> Array:
    """The last t, counted from 1, at which each column is positive; or 0."""
    return lax.fori_loop(
        jnp.int32(0),
        jnp.int32(len(ends)),
        lambda t, last: jnp.where(read(ends, t) > 0, t + 1, last),
        jnp.zeros_like(ends[0]),
    )


def pass_backward(omega: Array, chain: Chain) -> Backward:
    """From t = T to 1: z = log1p(τ (ω[t] + ζ[t+1])) / τ, ζ[t] = ρ z, and (1-ρ) z adds to ζ0."""
    rho, tau = chain.persistence, chain.tau

    def step(zeta: tuple[Array, Array], exposed: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        path = exposed + zeta[0]
        damping = log1p(tau * path)
        return (rho / tau * damping, zeta[1] + (1 - rho) / tau * damping), (path, damping)

    (zeta, zeta0), steps = lax.scan(step, (jnp.zeros_like(omega[0]),) * 2, omega, reverse=True)
    return Backward(zeta + zeta0, *steps)


def draw_forward(stream: Stream, counts: Array, backward: Backward, chain: Chain) -> Array:
    """One node's (T + 1, K) memberships:

    φ[0] ~ Ga(g0 + y[1] + y0, h0 + ζ[1] + ζ0)
    φ[t] ~ Ga((ρ φ[t-1] + (1-ρ) φ[0]) / τ + x[t] + y[t+1], 1/τ + ω[t] + ζ[t+1])
    """
    g0, h0, tau, rho = chain
    level = jnp.ones_like(counts[0])
    if g0 is not None:
        level = draw_membership(stream.fold(0), g0 + counts[0], h0 + backward.level)

    def forward(t: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        shape = chain_shape(state[1], level, rho, tau) + read(counts, t)
        value = draw_membership(stream.fold(t), shape, 1 / tau + read(backward.path, t - 1))
        return write(state[0], value, t), value

    return lax.fori_loop(1, len(counts), forward, (jnp.broadcast_to(level, counts.shape), level))[0]


def draw_chain(stream: Stream, counts: Array, omega: Array, chain: Chain) -> Array:
    """One node's memberships, given its counts and the rate ω[t] that φ[t] is exposed to."""
    return draw_forward(stream, counts, pass_backward(omega, chain), chain)


def draw_memberships(stream: Stream, scan: Scan, counts: Array, chain: Chain) -> Array:
    """Redraw the chains one node at a time. `chain` is `by_node`."""

    def visit(n: Array, counts: Array, omega: Array) -> tuple[Array, float]:
        return draw_chain(stream.fold(n), counts, omega, chain.of_node(n)), 0.0

    return scan(visit, counts)[0]


def draw_static(stream: Stream, scan: Scan, counts: Array, shape: Array, rate: Array, floor: float) -> Array:
    """Independent priors, one node at a time: value ~ Ga(shape + count, rate + exposure).

    `shape` and `rate` broadcast to `counts`, whose second axis is the nodes.
    """
    unit, rate = draw_gamma(stream, shape + counts, 1.0), jnp.broadcast_to(rate, counts.shape)

    def visit(n: Array, _: Array, omega: Array) -> tuple[Array, float]:
        return jnp.clip(column(unit, n) / (column(rate, n) + omega[:, : unit.shape[-1]]), floor, HUGE), 0.0

    return scan(visit, counts)[0]
