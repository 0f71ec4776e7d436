"""Independent factors of nodes: spikes, and Ga(1/τ, 1/τ) bursts, which are redrawn under a proposed τ.

As in `collapse`, each node in turn is integrated out given the others and redrawn under the new value,
and the product of the nodes' marginal likelihood ratios decides on the whole pass.
"""

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.updates.memberships import Scan
from dpgm_ppl.models.distributions import GammaRatios
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, HUGE, TINY, draw_gamma
from dpgm_ppl.numerics.logs import log1p
from dpgm_ppl.numerics.loops import column, fused, read, write


def draw_spikes(stream: Stream, scan: Scan, counts: Array, spikes: Array, prior: GammaRatios) -> Array:
    """rate ~ Ga(a + b, (b − 1) / a + s), and then s ~ Ga(a + count, rate + exposure).

    A draw past the prior's bound leaves s as it was, which is a Metropolis step on the truncated gamma.
    """
    rate = draw_gamma(stream.fold(0), prior.concentration + prior.tail, prior.scale + spikes)
    unit = draw_gamma(stream.fold(1), prior.concentration + counts, 1.0)

    def visit(n: Array, _: Array, omega: Array) -> tuple[Array, float]:
        new = jnp.maximum(column(unit, n) / (column(rate, n) + omega), TINY)
        return jnp.where(new < prior.most, new, column(spikes, n)), 0.0

    return scan(visit, counts)[0]


def propose_bursts(stream: Stream, scan: Scan, counts: Array, old: Array, new: Array) -> tuple[Array, Array]:
    """b ~ Ga(1/τ + count, 1/τ + exposure) for τ = `new`, and the log ratio of the marginal likelihoods."""
    unit = draw_gamma(stream.fold(0), 1 / new + counts, 1.0)

    def visit(n: Array, own: Array, omega: Array) -> tuple[Array, Array]:
        before, after = ((1 / tau + own) * log1p(tau * omega) for tau in (old, new))
        return jnp.clip(column(unit, n) / (1 / new + omega), FLOOR, HUGE), (before - after).sum(0)

    values, gain = scan(visit, counts, ascending=stream.uniforms(1)[0] < 0.5)
    return values, gain + _count_gain(counts.astype(jnp.int32).ravel(), old, new).sum()


@fused
def _count_gain(counts: Array, old: Array, new: Array) -> Array:
    """Each cell's change in log Γ(1/τ + count) / Γ(1/τ) + count log τ, which is Σ_{j<count} log(1 + jτ)."""

    def cell(i: Array, gains: Array) -> Array:
        def event(j: Array, gain: Array) -> Array:
            return gain + log1p(j * (new - old) / (1 + j * old))

        return write(gains, lax.fori_loop(jnp.int32(1), read(counts, i), event, jnp.zeros(())), i)

    return lax.fori_loop(0, len(counts), cell, jnp.zeros(len(counts)))
