"""Moves on τ, ρ, d, g0 and the overall scale, with each node's chain integrated out.

Given φ these can hardly move, because most of φ is pure prior and only echoes their current
values. Nor can all of φ be integrated out at once, because ω ties the nodes. So the new value is
handed to one node at a time: that node's chain is integrated out given the others, and redrawn
under the new value. Accepting the whole pass by the product of the nodes' marginal likelihood ratios
is exact, as the order of the nodes is reversed at random (it is an annealed importance proposal).

Up to a constant, the log marginal of one chain with counts c[t] and l[t] tables, y[t] of them carried, is

    Σₜ (c[t] − l[t]) log τ − c[t] log1p(τ (ω[t] + ζ[t+1])) + y[t] log ρ + (l[t] − y[t]) log(1 − ρ)
    + lgamma(g0 + c[0]) − lgamma(g0) − (g0 + c[0]) log1p((ζ[1] + ζ0) / h0).

For a level that is fixed at 1, the last line is −(ζ[1] + ζ0). With a smoothing d, a carried table adds
log d for each snapshot that it passes, and log(1 − d) for the one that it joins.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlog1py, xlogy

from dpgm_ppl.kernels.plan import EVENTS, TOTALS, Block
from dpgm_ppl.kernels.scalars import stretch
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.by_node import NODE_BY_NODE, Scan, scan_and_counts
from dpgm_ppl.kernels.updates.chain import Chain, ChainSites
from dpgm_ppl.kernels.updates.memberships import (
    Backward,
    Moved,
    draw_forward,
    draw_tables,
    pass_backward,
)
from dpgm_ppl.numerics.bits import Stream, normal_from
from dpgm_ppl.numerics.gamma import FLOOR, log_gamma1p
from dpgm_ppl.numerics.logs import log1p
from dpgm_ppl.numerics.loops import read, stored, sum_rows

ACCEPTANCE = 0.65  # over the usual 0.44, as a rejection discards the new chains too
_ROUNDING = 1 + 1e-6  # a floored value that was divided and multiplied by the scale is still floored


def propose_chains(
    stream: Stream, scan: Scan, values: Array, ends: Array, old: Chain, new: Chain, scale: Array | float = 1.0
) -> tuple[Array, Array]:
    """All chains redrawn under `new`, and the log ratio of the marginal likelihoods.

    `values` is (T + 1, N, ...) and `ends` are their events. With `scale` the new values are in a unit
    that is that much smaller, and Λ is to be divided by its square.
    """
    counts, moved = draw_tables(stream.fold(0), values, ends, old)
    before, after, own = old.by_node(values.shape[1:]), new.by_node(values.shape[1:]), stream.fold(1)

    def visit(n: Array, counts: Array, omega: Array) -> tuple[Array, Array]:
        """The other nodes see the new chain in the old units."""
        chains = before.of_node(n), after.of_node(n)
        passes = pass_backward(omega, chains[0]), pass_backward(omega / scale, chains[1])
        redrawn = draw_forward(own.fold(n), counts, passes[1], chains[1], values.shape[-1])
        return redrawn / scale, _exposure_gain(counts, chains, passes)

    redrawn, gain = scan(visit, counts, ascending=stream.uniforms(1)[0] < 0.5)
    events = sum_rows(ends).sum()
    gain = gain + _table_gain(counts, events, moved, old, new) - events * jnp.log(scale)
    return jnp.where(redrawn * scale < FLOOR * _ROUNDING, FLOOR, redrawn * scale), gain


def _exposure_gain(counts: Array, chains: tuple[Chain, Chain], passes: tuple[Backward, Backward]) -> Array:
    """(K,) the change in one node's terms that depend on ω."""
    old, new = (
        p.level if c.g0 is None else (c.g0 + counts[0]) * log1p(p.level / c.h0)
        for c, p in zip(chains, passes, strict=True)
    )

    def snapshot(t: Array, gain: Array) -> Array:
        return gain + read(counts, t + 1) * (read(passes[0].damping, t) - read(passes[1].damping, t))

    return lax.fori_loop(0, len(counts) - 1, snapshot, old - new)


def _table_gain(counts: Array, events: Array, moved: Moved, old: Chain, new: Chain) -> Array:
    """The change in all nodes' terms that depend on the table counts alone."""
    level, customers = counts[0], sum_rows(counts, 1).sum()
    tables = customers + level.sum() - events

    def rising(g0: Array) -> Array:
        return jnp.where(
            level > 0, log_gamma1p(g0 + jnp.maximum(level - 1, 0)) - log_gamma1p(g0) + jnp.log(g0), 0
        )

    gain = (customers - tables) * jnp.log(new.tau / old.tau)
    if old.g0 is not None:
        gain += (rising(new.g0) - rising(old.g0)).sum()
    if old.smoothing is not None:
        gain += _share_gain(moved.passed, customers - events, old.smoothing, new.smoothing)
    return gain + _share_gain(tables - moved.reverted, moved.reverted, old.persistence, new.persistence)


def _share_gain(taken: Array, left: Array, old: Array, new: Array) -> Array:
    """The change in taken · log(share) + left · log(1 − share)."""
    return jnp.where(new == old, 0, xlogy(taken, new / old) + xlog1py(left, (old - new) / (1 - old)))


def blocks(target: Target, sites: ChainSites) -> list[Block]:
    """The proposals take turns, one each time."""
    of_memberships = sites.term is None
    learned = sites.dynamics(target) + ["g0"] * (of_memberships and target.learns("g0"))
    if target.basic or not learned or not target.learns(sites.values):
        return []
    scales = of_memberships and all(map(target.learns, ("tau", "beta", "lam")))
    proposals = learned + ["scale"] * scales
    drawn = dict.fromkeys(learned, f"Metropolis with {sites.values} integrated out")
    block = Block(
        f"collapsed {sites.values}",
        partial(_update, sites=sites, proposals=proposals, period=sites.period(target)),
        {sites.values: NODE_BY_NODE} | drawn,
        reads=(EVENTS, "lam"),
        spoils=TOTALS,
        moves=tuple(f"collapse_{name}" for name in proposals),
        period=sites.period(target),
    )
    return [block]


def _update(stream: Stream, sweep: Sweep, sites: ChainSites, proposals: list[str], period: int) -> None:
    """Make one proposal, redraw the chains under it, and accept or reject both.

    The scale move goes along the ridge (φ, τ, Λ, β) → (cφ, cτ, Λ/c², c²β), on which only the priors
    of φ[0], τ and β change. Λ is redrawn before anything reads its floor.
    """
    scan, ends = scan_and_counts(sweep, sites.term)
    states = sites.states(sweep)
    priors = sweep.target.latent
    noise, decision = stream.uniforms(0)
    turns = sweep.turns(proposals, period)
    scale = jnp.ones(())
    steps = {move: sweep.tuning[f"collapse_{move}"] * 2 / states[0].size ** 0.5 for move in turns}
    scale_step = steps.pop("scale", None)
    proposal, log_ratio = sweep.propose(noise, turns, steps)
    if scale_step is not None:
        scale = stored(jnp.where(turns["scale"], jnp.exp(scale_step * normal_from(noise)), 1), sweep.number)
        proposal["tau"], tau_gain = stretch(proposal["tau"], priors["tau"], scale)
        proposal["beta"], beta_gain = stretch(sweep["beta"], priors["beta"], scale**2)
        proposal["lam"] = sweep["lam"] / scale**2
        log_ratio = log_ratio + tau_gain + beta_gain
    old, new = sites.chain(sweep.values), sites.chain(sweep.values | proposal)
    states, gain = propose_chains(stream, scan, states, ends, old, new, scale)
    probability = sweep.decide(
        decision, log_ratio + gain, proposal | {sites.values: sites.value_of(states, sweep)}
    )
    for move, turn in turns.items():
        sweep.record(f"collapse_{move}", probability, ACCEPTANCE, turn)
