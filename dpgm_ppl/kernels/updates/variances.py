"""Cells under `UnitGammas` that share no pair, such as those of `group_level`, and their variance τ."""

from functools import partial

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import betaln

from dpgm_ppl.kernels.plan import EVENTS, EXPOSURES, THETA, Block
from dpgm_ppl.kernels.scalars import LogDensity
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.exposures import counts_and_exposure
from dpgm_ppl.kernels.updates.known import conditional
from dpgm_ppl.models.distributions import UnitGammas
from dpgm_ppl.models.rate.term import GroupFactor, SnapshotFactor, Source, Term
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, draw_gamma


def variance_likelihood(counts: Array, exposure: Array, tau: Array) -> LogDensity:
    """The log-likelihood of a new τ, less that of `tau`, with values ~ Ga(a, a) for a = 1/τ integrated out.

    Each cell gives Γ(a + count) / (Γ(a) a^count) · (1 + exposure / a)^−(a + count).
    """

    def cells(tau: Array) -> Array:
        a = 1 / tau
        some = jnp.maximum(counts, 1.0)
        rising = jnp.where(counts > 0, -betaln(a, some) + some * jnp.log(tau), 0)
        return rising - (a + counts) * jnp.log1p(tau * exposure)

    present = cells(tau)
    return lambda new: (cells(new) - present).sum()


@conditional(UnitGammas, SnapshotFactor, Source, GroupFactor)
def blocks(target: Target, term: Term) -> list[Block]:
    """τ by a slice step with the cells integrated out; then each ~ Ga(1/τ + count, 1/τ + exposure)."""
    if not target.learns(term.site):
        return blocks_given_cells(target, term)
    sites = {term.site: "conjugate"}
    if target.learns(tau := f"{term.site}_tau"):
        sites[tau] = f"slice, with {term.site} integrated out"
    step = partial(_update, term=term, tau=tau)
    return [Block(term.site, step, sites, reads=(EVENTS, EXPOSURES, "lam"), spoils=(THETA,))]


def blocks_given_cells(target: Target, term: Term) -> list[Block]:
    """τ, where the cells are held fixed."""
    tau = f"{term.site}_tau"

    def update(stream: Stream, sweep: Sweep) -> None:
        cells = sweep[term.site]
        sweep.slice(stream, tau, lambda value: UnitGammas(value, cells.shape).density(cells))

    return [Block(tau, update, {tau: "slice"})] if target.learns(tau) else []


def _update(stream: Stream, sweep: Sweep, term: Term, tau: str) -> None:
    counts, exposure = counts_and_exposure(sweep, term)
    sweep.slice(stream.fold(0), tau, variance_likelihood(counts, exposure, sweep[tau]))
    sweep[term.site] = draw_gamma(stream.fold(1), 1 / sweep[tau] + counts, 1 / sweep[tau] + exposure, FLOOR)
