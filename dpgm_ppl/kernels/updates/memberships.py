"""Gamma chains, such as φ: table counts backwards in time, then each node's chain forwards."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.updates.draws import draw_crts
from dpgm_ppl.models.distributions import chain_shape, recent_means, smoothed
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import HUGE, TINY, draw_gamma
from dpgm_ppl.numerics.gamma_rows import Noise, NoiseRows, draw_row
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
    smoothing: Any = None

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


class Moved(NamedTuple):
    """Where the tables of all chains went."""

    reverted: Array  # Σ y0
    passed: Array  # how often a carried table passed a snapshot by


def draw_tables(stream: Stream, phi: Array, ends: Array, chain: Chain) -> tuple[Array, Moved]:
    """The count that each φ[t] explains: x[t] + y[t+1], or for φ[0] y[1] + y0.

    For each (n, k), from the last t with an event down to 1:

        tables ~ CRT(x[t] + y[t+1], (ρ m[t-1] + (1-ρ) φ[0]) / τ)
        y[t]   ~ Binomial(tables, ρ m[t-1] / (ρ m[t-1] + (1-ρ) φ[0])),  and the rest add to y0.

    Without smoothing m is φ. With it, each of the y[t+1] tables joins φ[t] with the probability
    (1-d) φ[t] / m[t], and else passes on to y[t].
    """
    rho, size, shape = chain.persistence, len(ends), phi.shape
    phi, ends = phi.reshape(size + 1, -1), ends.reshape(size, -1)
    cells, count = positions(sum_rows(ends) > 0, ends.shape[1])

    def draw_all(
        stream: Stream, customers: Array, least: Any, odds: Any, sums: tuple[Array, Array], waiting: Array
    ) -> tuple[Array, ...]:
        """`draw_crts` where there are more customers than `least`, with (shape, part) = `odds(cell)`."""

        def enlist(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            (waiting, number), cell = state, read(cells, i)
            return write(waiting, cell, number), number + (read(customers, cell) > least)

        waiting, number = lax.fori_loop(jnp.int32(0), count, enlist, (waiting, jnp.int32(0)))
        return *draw_crts(stream, waiting, number, lambda i: (read(customers, i), *odds(i)), sums), waiting

    def all_snapshots() -> tuple[Array, ...]:
        recent = recent_means(phi, chain.smoothing)

        def snapshot(back: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            """The chains with an event all take one step, so that memory is read in order."""
            (counts, y, y0, waiting, passed), t = state, size - back

            def joining(cell: Array) -> tuple[Any, Array]:
                """Under so large a shape every customer has a table, which makes the draw a binomial."""
                return HUGE, (1 - chain.smoothing) * read(phi, t, cell) / read(recent, t, cell)

            def carrying(cell: Array) -> tuple[Array, Array]:
                previous = read(recent, t - 1, cell)
                prior = chain_shape(previous, read(phi, 0, cell), rho, chain.tau)
                return prior, jnp.where(rho == 1, 1, rho * previous / (prior * chain.tau))

            if chain.smoothing is None:
                customers, y = read(ends, t - 1) + y, jnp.zeros_like(y)
            else:
                sums = read(ends, t - 1), jnp.zeros_like(y)
                customers, y, waiting = draw_all(stream.fold(t + size), y, 0, joining, sums, waiting)
                passed += y
            # With ρ = 1 a lone customer's table is carried for certain, and needs no draw.
            sums = y + ((customers == 1) & (rho == 1)), y0
            y, y0, waiting = draw_all(stream.fold(t), customers, rho == 1, carrying, sums, waiting)
            return write(counts, customers, t), y, y0, waiting, passed

        first = jnp.zeros(phi.shape, jnp.int32), *(jnp.zeros_like(cells),) * 4
        counts, y, y0, _, passed = lax.fori_loop(jnp.int32(0), jnp.int32(size), snapshot, first)
        return y0, passed, write(counts, y + y0, 0)

    *moved, counts = fused(all_snapshots)()
    return counts.reshape(shape), Moved(*(each.sum(dtype=jnp.int32) for each in moved))


def pass_backward(omega: Array, chain: Chain) -> Backward:
    """From t = T to 1: z = log1p(τ (ω[t] + ζ[t+1])) / τ, ζ[t] = ρ z, and (1-ρ) z adds to ζ0.

    With smoothing, ζ[t+1] falls on m[t]: φ[t] takes the part 1 − d of it, and the rest adds to ζ[t].
    """
    rho, tau, d = chain.persistence, chain.tau, chain.smoothing

    def step(zeta: tuple[Array, Array], exposed: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        path = exposed + (zeta[0] if d is None else (1 - d) * zeta[0])
        damping = log1p(tau * path)
        carried = rho / tau * damping if d is None else rho / tau * damping + d * zeta[0]
        return (carried, zeta[1] + (1 - rho) / tau * damping), (path, damping)

    (zeta, zeta0), steps = lax.scan(step, (jnp.zeros_like(omega[0]),) * 2, omega, reverse=True)
    return Backward(zeta + zeta0, *steps)


def draw_forward(stream: Stream, counts: Array, backward: Backward, chain: Chain, size: int) -> Array:
    """One node's (T + 1, K) memberships, of which `size` columns are no padding:

    φ[0] ~ Ga(g0 + y[1] + y0, h0 + ζ[1] + ζ0)
    φ[t] ~ Ga((ρ m[t-1] + (1-ρ) φ[0]) / τ + x[t] + y[t+1], 1/τ + ω[t] + ζ[t+1])
    """
    g0, h0, tau, rho, smoothing = chain
    noise = NoiseRows.of(stream.fold(0), counts.shape, size)

    def start(*k: Array) -> tuple[Array, Array, Noise]:
        return read(g0 + counts[0], *k), read(h0 + backward.level, *k), noise.at(0, *k)

    def forward(t: Array, state: tuple[Array, Any]) -> tuple[Array, Any]:
        values, recent = state

        def given(*k: Array) -> tuple[Array, Array, Noise]:
            previous = read(values, t - 1, *k) if smoothing is None else read(recent, *k)
            shape = chain_shape(previous, read(level, *k), rho, tau) + read(counts, t, *k)
            return shape, 1 / tau + read(backward.path, t - 1, *k), noise.at(t, *k)

        row = draw_row(stream.fold(t + 1), given)
        return write(values, row, t), None if smoothing is None else smoothed(recent, row, smoothing)

    level = jnp.ones_like(counts[0]) if g0 is None else draw_row(stream.fold(1), start)
    first = jnp.broadcast_to(level, counts.shape), None if smoothing is None else level
    return lax.fori_loop(1, len(counts), forward, first)[0]


def draw_chain(stream: Stream, counts: Array, omega: Array, chain: Chain, size: int | None = None) -> Array:
    """One node's memberships, given its counts and the rate ω[t] that φ[t] is exposed to."""
    return draw_forward(stream, counts, pass_backward(omega, chain), chain, size or counts.shape[1])


def draw_memberships(stream: Stream, scan: Scan, counts: Array, chain: Chain) -> Array:
    """Redraw the chains one node at a time. `chain` is `by_node`."""

    def visit(n: Array, own: Array, omega: Array) -> tuple[Array, float]:
        return draw_chain(stream.fold(n), own, omega, chain.of_node(n), counts.shape[-1]), 0.0

    return scan(visit, counts)[0]


def draw_static(stream: Stream, scan: Scan, counts: Array, shape: Array, rate: Array, floor: float) -> Array:
    """Independent priors, one node at a time: value ~ Ga(shape + count, rate + exposure).

    `shape` and `rate` broadcast to `counts`, whose second axis is the nodes.
    """
    unit, rate = draw_gamma(stream, shape + counts, 1.0), jnp.broadcast_to(rate, counts.shape)

    def visit(n: Array, _: Array, omega: Array) -> tuple[Array, float]:
        return jnp.clip(column(unit, n) / (column(rate, n) + omega[:, : unit.shape[-1]]), floor, HUGE), 0.0

    return scan(visit, counts)[0]
