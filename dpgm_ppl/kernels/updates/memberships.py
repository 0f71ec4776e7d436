"""Gamma chains, such as φ: table counts backwards in time, then each node's chain forwards."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.plan import EVENTS, TOTALS, Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.by_node import NODE_BY_NODE, Scan, scan_and_counts
from dpgm_ppl.kernels.updates.chain import Chain, ChainSites
from dpgm_ppl.kernels.updates.draws import draw_crts_over
from dpgm_ppl.models.distributions import chain_shape, recent_means, smoothed
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import HUGE
from dpgm_ppl.numerics.gamma_rows import Noise, NoiseRows, draw_row
from dpgm_ppl.numerics.lists import positions
from dpgm_ppl.numerics.logs import log1p
from dpgm_ppl.numerics.loops import fused, read, sum_rows, write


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
    draw_all = partial(draw_crts_over, cells, count)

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

    reverted, passed, counts = fused(all_snapshots)()
    passed = jnp.int32(0) if chain.smoothing is None else passed.sum(dtype=jnp.int32)
    return counts.reshape(shape), Moved(reverted.sum(dtype=jnp.int32), passed)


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


def blocks(target: Target, sites: ChainSites) -> list[Block]:
    step = partial(_update, sites=sites)
    drawn = {sites.values: NODE_BY_NODE}
    period = sites.period(target)
    return target.needed(Block(sites.values, step, drawn, (EVENTS, "lam"), spoils=TOTALS, period=period))


def _update(stream: Stream, sweep: Sweep, sites: ChainSites) -> None:
    scan, ends = scan_and_counts(sweep, sites.term)
    states = sites.states(sweep)
    chain = sites.chain(sweep.values)
    counts, _ = draw_tables(stream.fold(0), states, ends, chain)
    states = draw_memberships(stream.fold(1), scan, counts, chain.by_node(states.shape[1:]))
    sweep[sites.values] = sites.value_of(states, sweep)
