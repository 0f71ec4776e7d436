"""Cells under `UnitGammas` that share no pair, such as those of `group_level`, and their variance τ."""

from functools import partial

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.kernels.plan import EVENTS, EXPOSURES, THETA, Block
from dpgm_ppl.kernels.scalars import LogDensity
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.exposures import counts_and_exposure
from dpgm_ppl.kernels.updates.known import conditional
from dpgm_ppl.models.distributions import UnitGammas
from dpgm_ppl.models.rate.term import GroupFactor, SnapshotFactor, Source, Term
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, draw_gamma, log_rising

_PERIOD = 2  # of τ's step


def variance_likelihood(counts: Array, exposure: Array, tau: Array) -> LogDensity:
    """The log-likelihood of a new τ, less that of `tau`, with values ~ Ga(a, a) for a = 1/τ integrated out.

    Each cell gives Γ(a + count) / (Γ(a) a^count) · (1 + exposure / a)^−(a + count).
    """

    def cells(tau: Array) -> Array:
        a = 1 / tau
        return log_rising(a, counts.astype(float)) - (a + counts) * jnp.log1p(tau * exposure)

    present = cells(tau)
    return lambda new: (cells(new) - present).sum()


@conditional(UnitGammas, SnapshotFactor, Source, GroupFactor)
def blocks(target: Target, term: Term) -> list[Block]:
    """τ by a slice step with the cells integrated out; then each ~ Ga(1/τ + count, 1/τ + exposure)."""
    if not target.learns(term.site):
        return blocks_given_cells(target, term)
    tau = f"{term.site}_tau"
    given = (EVENTS, EXPOSURES, "lam")
    variance = Block(
        tau,
        partial(_update_variance, term=term, tau=tau),
        {tau: f"slice, with {term.site} integrated out"},
        given,
        spoils=(term.site,),
        period=1 if target.basic else _PERIOD,
        stream=(0,),
    )
    step = partial(_update_cells, term=term, tau=tau)
    cells = Block(term.site, step, {term.site: "conjugate"}, given, spoils=(THETA,), stream=(1,))
    return target.needed(variance, cells)


def blocks_given_cells(target: Target, term: Term) -> list[Block]:
    """τ, where the cells are held fixed."""
    tau = f"{term.site}_tau"

    def update(stream: Stream, sweep: Sweep) -> None:
        cells = sweep[term.site]
        sweep.slice(stream, tau, lambda value: UnitGammas(value, cells.shape).density(cells))

    return [Block(tau, update, {tau: "slice"})] if target.learns(tau) else []


def _update_variance(stream: Stream, sweep: Sweep, term: Term, tau: str) -> None:
    sweep.slice(stream, tau, variance_likelihood(*counts_and_exposure(sweep, term), sweep[tau]))


def _update_cells(stream: Stream, sweep: Sweep, term: Term, tau: str) -> None:
    counts, exposure = counts_and_exposure(sweep, term)
    sweep[term.site] = draw_gamma(stream, 1 / sweep[tau] + counts, 1 / sweep[tau] + exposure, FLOOR)
