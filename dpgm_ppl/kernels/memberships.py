"""The memberships φ: table counts backwards in time, then each node's chain forwards."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.draws import draw_crt
from dpgm_ppl.models.distributions import chain_shape
from dpgm_ppl.models.links import preceding
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import TINY, draw_membership
from dpgm_ppl.numerics.loops import fused, pad_lanes, product, read, write


class Chain(NamedTuple):
    """The parameters of `GammaChain`."""

    g0: Array
    h0: Array
    tau: Array
    persistence: Array


def draw_tables(stream: Stream, phi: Array, ends: Array, chain: Chain) -> Array:
    """The count that each φ[t] explains: x[t] + y[t+1], and y[1] + y0 for φ[0]. From t = T to 1,

        tables ~ CRT(x[t] + y[t+1], (ρ φ[t-1] + (1-ρ) φ[0]) / τ)
        y[t]   ~ Binomial(tables, ρ φ[t-1] / (ρ φ[t-1] + (1-ρ) φ[0])),  and the rest add to y0.

    Only the (n, k) with an event are visited.
    """
    size = len(ends)
    flat = _tables(stream, phi.reshape(size + 1, -1), ends.reshape(size, -1), ends.max(0).ravel(), chain)
    return flat.reshape(phi.shape)


@fused
def _tables(stream: Stream, phi: Array, ends: Array, used: Array, chain: Chain) -> Array:
    rho, size = chain.persistence, len(ends)

    def column(cell: Array, counts: Array) -> Array:
        own, level = stream.fold(cell), read(phi, 0, cell)

        def step(back: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            counts, y, y0 = state
            t = size - back
            customers, previous = read(ends, t - 1, cell) + y, read(phi, t - 1, cell)
            shape = chain_shape(previous, level, rho, chain.tau)
            part = jnp.where(rho == 1, 1, rho * previous / (shape * chain.tau))
            tables, y = draw_crt(own, customers, shape, part, t)
            return write(counts, customers, t, cell), y, y0 + tables - y

        steps = jnp.where(read(used, cell) > 0, size, 0)
        counts, y, y0 = lax.fori_loop(0, steps, step, (counts, jnp.int32(0), jnp.int32(0)))
        return write(counts, y + y0, 0, cell)

    return lax.fori_loop(0, used.size, column, jnp.zeros(phi.shape, jnp.int32))


def draw_chain(stream: Stream, counts: Array, omega: Array, chain: Chain) -> Array:
    """One node's (T + 1, K) memberships, given its counts and the rate ω[t] that φ[t] is exposed to.

    Backwards, z = log1p(τ (ω[t] + ζ[t+1])) / τ, ζ[t] = ρ z, and (1-ρ) z adds to ζ0. Then forwards,

        φ[0] ~ Ga(g0 + counts[0], h0 + ζ[1] + ζ0)
        φ[t] ~ Ga((ρ φ[t-1] + (1-ρ) φ[0]) / τ + counts[t], 1/τ + ω[t] + ζ[t+1])
    """
    g0, h0, tau, rho = chain

    def backward(zeta: tuple[Array, Array], exposed: Array) -> tuple[tuple[Array, Array], Array]:
        pull = exposed + zeta[0]
        z = jnp.log1p(tau * pull) / tau
        return (rho * z, zeta[1] + (1 - rho) * z), pull

    (zeta, zeta0), pull = lax.scan(backward, (jnp.zeros_like(g0),) * 2, omega, reverse=True)
    level = draw_membership(stream.fold(0), g0 + counts[0], h0 + zeta + zeta0)

    def forward(previous: Array, t: Array) -> tuple[Array, Array]:
        shape = chain_shape(previous, level, rho, tau) + read(counts, t)
        value = draw_membership(stream.fold(t), shape, 1 / tau + read(pull, t - 1))
        return value, value

    _, path = lax.scan(forward, level, jnp.arange(1, len(counts)))
    return write(lax.dynamic_update_slice(counts, path, (1, 0)), level, 0)


def draw_memberships(
    stream: Stream,
    phi: Array,
    counts: Array,
    coupling: Array,
    watched: Array,
    chain: Chain,
    outside: Array | int = 0,
) -> Array:
    """Redraw φ one node at a time, last to first, each with ω[t] = coupling · Σ_{m≠n} φ[t,m].

    `coupling` is Λ, or Λ + Λᵀ for directed links. `outside` is Σ φ[t] over any nodes not in `phi`.
    """
    g0, h0 = (jnp.broadcast_to(value, phi.shape[1:]) for value in (chain.g0, chain.h0))
    chain = chain._replace(g0=pad_lanes(g0, TINY), h0=pad_lanes(h0, 1))
    earlier = preceding(phi[1:] * watched[..., None])
    later = jnp.zeros_like(phi[1:, 0]) + outside
    return _scan_nodes(stream, counts, earlier, later, pad_lanes(coupling), watched.astype(float), chain)


@fused
def _scan_nodes(
    stream: Stream, counts: Array, earlier: Array, later: Array, coupling: Array, watched: Array, chain: Chain
) -> Array:
    states, num_nodes, num_groups = counts.shape

    def node(back: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        phi, later = state
        n = num_nodes - 1 - back
        seen = _column(watched, n)[:, None]
        omega = product(seen * (_column(earlier, n) + later), coupling)
        own_counts = write(jnp.zeros((states, coupling.shape[1])), _column(counts, n).astype(float))
        own_chain = chain._replace(g0=read(chain.g0, n), h0=read(chain.h0, n))
        new = draw_chain(stream.fold(n), own_counts, omega, own_chain)[:, :num_groups]
        return lax.dynamic_update_index_in_dim(
            phi, new, n, 1, allow_negative_indices=False
        ), later + seen * new[1:]

    return lax.fori_loop(0, num_nodes, node, (jnp.zeros(counts.shape), later))[0]


def _column(array: Array, n: Array) -> Array:
    return lax.dynamic_index_in_dim(array, n, 1, keepdims=False, allow_negative_indices=False)
