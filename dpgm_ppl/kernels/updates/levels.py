"""A factor of snapshots under `RecentLevels`, and the τ, d and ψ of its steps.

Given the earlier levels and its events, a level is a gamma variable. That is the proposal, and the later
levels, whose means it moves, decide on it.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.plan import EVENTS, EXPOSURES, THETA, Block
from dpgm_ppl.kernels.scalars import accept, log_kernel
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.exposures import counts_and_exposure
from dpgm_ppl.kernels.updates.known import conditional
from dpgm_ppl.models.rate.level import RecentLevels
from dpgm_ppl.models.rate.term import SnapshotFactor
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, draw_gamma


def draw_levels(
    stream: Stream, levels: Array, counts: Array, exposure: Array, prior: RecentLevels
) -> tuple[Array, Array]:
    """Each level in turn, and the mean acceptance probability. The first is proposed as a Ga(1, 1)."""
    time, shape = jnp.arange(len(levels)), 1 / prior.tau
    unit = draw_gamma(stream.fold(0), jnp.where(time == 0, 1, shape) + counts, 1.0)
    uniforms = stream.fold(1).uniforms(time)[0]
    total, weight = prior.sums(levels)
    powers = prior.decay ** time.astype(float)

    def snapshot(total: Array, t: Array) -> tuple[Array, tuple[Array, Array]]:
        old = levels[t]
        means = prior.means(total, weight)
        rate = jnp.where(t == 0, 1, shape / means[t - 1])
        new = jnp.maximum(unit[t] / (rate + exposure[t]), FLOOR)
        moved = jnp.maximum(total + (new - old) * (time >= t) * powers[time - t], FLOOR)
        later = _later_gain(levels[1:], means[:-1], prior.means(moved, weight)[:-1], shape)
        first = log_kernel(prior.first, new) - log_kernel(prior.first, old) + new - old
        first = jnp.where(prior.first.support(new), first, -jnp.inf)
        taken, probability = accept(uniforms[t], later + jnp.where(t == 0, first, 0))
        return jnp.where(taken, moved, total), (jnp.where(taken, new, old), probability)

    new, probabilities = lax.scan(snapshot, total, time)[1]
    return new, probabilities.mean()


def _later_gain(levels: Array, old: Array, new: Array, shape: Array) -> Array:
    """The change in the log density of gamma variables, as their means go from `old` to `new`."""
    return shape * (jnp.log(old / new) + levels / old - levels / new).sum()


@conditional(RecentLevels, SnapshotFactor)
def blocks(target: Target, term: SnapshotFactor) -> list[Block]:
    cells = Block(
        term.site,
        partial(_update, term=term),
        {term.site: "Metropolis, snapshot by snapshot"},
        reads=(EVENTS, EXPOSURES, "lam"),
        spoils=(THETA,),
        moves=(f"steps_of_{term.site}",),
        stream=(0,),
    )
    steps = [
        Block(site, partial(_update_step, term=term, site=site), {site: "slice"}, stream=(number,))
        for number, site in enumerate(term.priors, 1)
    ]
    return target.needed(cells, *steps)


def _prior(sweep: Sweep, term: SnapshotFactor) -> RecentLevels:
    """At the present values of its hyperparameters."""
    traced = sweep.target.priors[term.site]
    given = {name: sweep[f"{term.site}_{name}"] for name in traced.parents}
    return RecentLevels(traced.first, len(sweep[term.site]), **given)


def _update(stream: Stream, sweep: Sweep, term: SnapshotFactor) -> None:
    given = sweep[term.site], *counts_and_exposure(sweep, term), _prior(sweep, term)
    sweep[term.site], sweep.accept_prob[f"steps_of_{term.site}"] = draw_levels(stream, *given)


def _update_step(stream: Stream, sweep: Sweep, term: SnapshotFactor, site: str) -> None:
    sweep.slice(stream, site, lambda x: _prior(sweep.at({site: x}), term).of_steps(sweep[term.site]).sum())
