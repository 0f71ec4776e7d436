"""Gamma chains, such as φ: table counts backwards in time, then each node's chain forwards."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.updates.draws import draw_crts
from dpgm_ppl.models.distributions import chain_shape
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import HUGE, TINY, draw_gamma
from dpgm_ppl.numerics.gamma_rows import Noise, draw_row
from dpgm_ppl.numerics.lists import positions
from dpgm_ppl.numerics.logs import log1p
from dpgm_ppl.numerics.loops import column, fused, pad_lanes, read, sum_rows, write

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
    rho, size, shape = chain.persistence, len(ends), phi.shape
    phi, ends = phi.reshape(size + 1, -1), ends.reshape(size, -1)
    cells, count = positions(sum_rows(ends) > 0, ends.shape[1])

    def snapshot(back: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        """The chains with an event all take one step, so that memory is read in order."""
        (counts, y, y0, waiting), t, zero = state, size - back, jnp.int32(0)
        customers, own = read(ends, t - 1) + y, stream.fold(t)

        def enlist(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            """With ρ = 1 a lone customer's table is carried for certain, and needs no draw."""
            (waiting, number), cell = state, read(cells, i)
            return write(waiting, cell, number), number + (read(customers, cell) > (rho == 1))

        def given(cell: Array) -> tuple[Array, Array, Array]:
            previous = read(phi, t - 1, cell)
            prior = chain_shape(previous, read(phi, 0, cell), rho, chain.tau)
            return read(customers, cell), prior, jnp.where(rho == 1, 1, rho * previous / (prior * chain.tau))

        waiting, number = lax.fori_loop(zero, count, enlist, (waiting, zero))
        y, y0 = draw_crts(own, waiting, number, given, (jnp.int32((customers == 1) & (rho == 1)), y0))
        return write(counts, customers, t), y, y0, waiting

    def all_snapshots(state: tuple[Array, ...]) -> tuple[Array, Array]:
        counts, y, y0, _ = lax.fori_loop(jnp.int32(0), jnp.int32(size), snapshot, state)
        return write(counts, y + y0, 0), y0

    counts, y0 = fused(all_snapshots)((jnp.zeros(phi.shape, jnp.int32), *(jnp.zeros_like(cells),) * 3))
    return counts.reshape(shape), y0.sum(dtype=jnp.int32)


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
    noise = Noise.of(stream.fold(0), counts.shape)

    def start(*k: Array) -> tuple[Array, Array, Noise]:
        return read(g0 + counts[0], *k), read(h0 + backward.level, *k), noise.at(0, *k)

    def forward(t: Array, values: Array) -> Array:
        def given(*k: Array) -> tuple[Array, Array, Noise]:
            shape = chain_shape(read(values, t - 1, *k), read(level, *k), rho, tau) + read(counts, t, *k)
            return shape, 1 / tau + read(backward.path, t - 1, *k), noise.at(t, *k)

        return write(values, draw_row(stream.fold(t + 1), given), t)

    level = jnp.ones_like(counts[0]) if g0 is None else draw_row(stream.fold(1), start)
    return lax.fori_loop(1, len(counts), forward, jnp.broadcast_to(level, counts.shape))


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
