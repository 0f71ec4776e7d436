"""A factor of nodes under `UnitGammas`, such as `burst`. It is redrawn under a proposed τ.

As in `collapse`, each node in turn is integrated out given the others and redrawn under the new value,
and the product of the nodes' marginal likelihood ratios decides on the whole pass.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.plan import EVENTS, TOTALS, Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.by_node import NODE_BY_NODE, Scan, scan_and_counts
from dpgm_ppl.kernels.updates.collapse import ACCEPTANCE
from dpgm_ppl.kernels.updates.independent import draw_static
from dpgm_ppl.kernels.updates.known import conditional
from dpgm_ppl.kernels.updates.variances import blocks_given_cells
from dpgm_ppl.models.distributions import UnitGammas
from dpgm_ppl.models.rate.term import NodeFactor
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, HUGE, draw_gamma
from dpgm_ppl.numerics.logs import log1p
from dpgm_ppl.numerics.loops import column, fused, read, write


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


@conditional(UnitGammas, NodeFactor)
def blocks(target: Target, term: NodeFactor) -> list[Block]:
    if not target.learns(term.site):
        return blocks_given_cells(target, term)
    tau = f"{term.site}_tau"
    learned = target.learns(tau)
    block = Block(
        term.site,
        partial(_update_with_variance if learned else _update, term=term, tau=tau),
        {term.site: NODE_BY_NODE}
        | ({tau: f"Metropolis, with {term.site} integrated out"} if learned else {}),
        reads=(EVENTS, "lam"),
        spoils=TOTALS,
        moves=(f"collapse_{tau}",) * learned,
    )
    return [block]


def _update(stream: Stream, sweep: Sweep, term: NodeFactor, tau: str) -> None:
    precision = 1 / sweep[tau]
    values = draw_static(stream, *scan_and_counts(sweep, term), precision, precision, FLOOR)
    sweep[term.site] = values.reshape(sweep[term.site].shape)


def _update_with_variance(stream: Stream, sweep: Sweep, term: NodeFactor, tau: str) -> None:
    """A rejection keeps the old cells, so τ's step is kept short."""
    scan, counts = scan_and_counts(sweep, term)
    move = f"collapse_{tau}"
    noise, decision = stream.uniforms(0)
    step = sweep.tuning[move] * 2 / counts.size**0.5
    proposal, log_ratio = sweep.propose(noise, {tau: jnp.array(True)}, {tau: step})
    values, gain = propose_bursts(stream, scan, counts, sweep[tau], proposal[tau])
    proposal[term.site] = values.reshape(sweep[term.site].shape)
    sweep.record(move, sweep.decide(decision, log_ratio + gain, proposal), ACCEPTANCE)
