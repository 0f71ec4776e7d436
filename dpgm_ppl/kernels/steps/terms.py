"""The steps for the terms. Each gets its count and its exposure, and its prior decides the conditional."""

from functools import partial

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.errors import InputError
from dpgm_ppl.kernels.steps.chains import ACCEPTANCE, ChainSites, update_chains
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.bursts import draw_spikes, propose_bursts
from dpgm_ppl.kernels.updates.dynamics import variance_likelihood
from dpgm_ppl.kernels.updates.memberships import Scan, draw_static
from dpgm_ppl.kernels.updates.ridge import Scaled, draw_ridge
from dpgm_ppl.kernels.updates.scalars import gamma_parameters
from dpgm_ppl.models.distributions import GammaRatios, UnitGammas
from dpgm_ppl.models.priors import cell_prior
from dpgm_ppl.models.rate.by_node import scan_factor
from dpgm_ppl.models.rate.term import GroupFactor, NodeFactor, SnapshotFactor, Source, Term
from dpgm_ppl.models.wiring import CHAIN, VARIANCE
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, TINY, draw_gamma


def chain_sites(term: Term) -> ChainSites | None:
    """The sites of a term that follows a gamma chain."""
    return ChainSites(term.site, *term.priors) if term.hyperparameters == CHAIN else None


def variance_site(term: Term) -> str | None:
    """The site of τ, for a term whose cells are `UnitGammas`."""
    return next(iter(term.priors)) if term.hyperparameters == VARIANCE else None


def update_node_factors(stream: Stream, sweep: Sweep, plain: bool = False) -> None:
    """A node's value multiplies all its pairs, so the nodes take turns."""
    for number, term in enumerate(sweep.target.form.of_kind(NodeFactor)):
        scan, counts = partial(scan_factor, sweep.exposure, term), _count_by_node(sweep, term)
        if (sites := chain_sites(term)) is not None:
            update_chains(stream.fold(number), sweep, sites, scan, counts, plain)
        elif (tau := variance_site(term)) is not None:
            _update_bursts(stream.fold(number), sweep, term, tau, scan, counts)
        elif sweep.learns(term.site):
            values = _draw_independent(stream.fold(number), sweep, term, scan, counts)
            sweep[term.site] = values.reshape(sweep[term.site].shape)


def _draw_independent(stream: Stream, sweep: Sweep, term: NodeFactor, scan: Scan, counts: Array) -> Array:
    """The cells of a node factor whose prior has no hyperparameter."""
    prior = cell_prior(sweep.target.latent[term.site])
    if isinstance(prior, GammaRatios):
        return draw_spikes(stream, scan, counts, term.by_role(sweep[term.site]), prior)
    if (parameters := gamma_parameters(prior)) is None:
        raise InputError(f"{term.site} is drawn by conjugacy: give it a Gamma or Exponential prior.")
    return draw_static(stream, scan, counts, *parameters, TINY)


def variance_moves(target: Target) -> list[str]:
    """The Metropolis moves on τ of the node factors that are `UnitGammas`."""
    sites = {variance_site(term) for term in target.form.of_kind(NodeFactor) if term.site in target.latent}
    return [f"collapse_{site}" for site in target.latent if site in sites]


def _update_bursts(stream: Stream, sweep: Sweep, term: Term, tau: str, scan: Scan, counts: Array) -> None:
    """The cells and τ together. A rejection keeps the old cells, so τ's step is kept short."""
    shape, move = sweep[term.site].shape, f"collapse_{tau}"
    if not sweep.learns(term.site):
        _update_variance(stream, sweep, term, tau)
    elif not sweep.learns(tau):
        precision = 1 / sweep[tau]
        sweep[term.site] = draw_static(stream, scan, counts, precision, precision, FLOOR).reshape(shape)
    else:
        (noise, decision), step = stream.uniforms(0), sweep.tuning[move] * 2 / counts.size**0.5
        proposal, log_ratio = sweep.propose(noise, {tau: jnp.array(True)}, {tau: step})
        values, gain = propose_bursts(stream, scan, counts, sweep[tau], proposal[tau])
        proposal[term.site] = values.reshape(shape)
        sweep.record(move, sweep.decide(decision, log_ratio + gain, proposal), ACCEPTANCE)


def update_ridge(stream: Stream, sweep: Sweep) -> None:
    """(level, β, Λ, κ) → (c·level, cβ, Λ/c, κ/c), which leaves Λ's prior given β as it is.

    Λ is redrawn before anything reads its floor.
    """
    form = sweep.target.form
    levels = [term.site for term in form.of_kind(SnapshotFactor) if not term.hyperparameters]
    levels = list(filter(sweep.learns, levels))[:1]
    powers = dict.fromkeys([*levels, "beta"], 1) | {term.site: -1 for term in form.of_kind(Source)}
    if levels and all(map(sweep.learns, [*powers, "lam"])):
        c = draw_ridge(
            stream, [Scaled(sweep[n], cell_prior(sweep.target.latent[n]), p) for n, p in powers.items()]
        )
        sweep.values.update({name: sweep[name] * c**power for name, power in (powers | {"lam": -1}).items()})


def update_levels_and_sources(stream: Stream, sweep: Sweep) -> None:
    """Each cell ~ Ga(· + its events, · + its exposure), and then θ, the exposure of Λ."""
    form, exposure, events = sweep.target.form, sweep.exposure, sweep["events"]
    theta, sources = exposure.of_weights(), exposure.of_sources() if form.remembers else None
    for number, factor in enumerate(form.of_kind(SnapshotFactor)):
        total = exposure.of_snapshots(theta, sources) * sweep.rate.level(without=factor)
        _update_cells(stream.fold(0).fold(number), sweep, factor, events.by_end[..., 0].sum(1), total)
    level, first = sweep.rate.level()[:, None], 0
    for number, source in enumerate(form.of_kind(Source)):
        own = slice(first, first := first + len(source.decays))
        total = (level * sources).sum(0)[own]
        _update_cells(stream.fold(1).fold(number), sweep, source, events.by_source[1:][own], total)
    theta = level[..., None] * theta
    for number, scale in enumerate(form.of_kind(GroupFactor)):
        total = theta.diagonal(0, 1, 2) * jnp.diag(sweep["lam"]) * sweep.rate.group_levels(without=scale)
        _update_cells(stream.fold(2).fold(number), sweep, scale, events.by_pair.diagonal(0, 1, 2), total)
        sweep["events"] = events._replace(by_pair=events.by_pair.sum(0, dtype=jnp.int32))
    sweep["theta"] = (theta * sweep.rate.group_levels()[:, None]).sum(0)


def _update_cells(stream: Stream, sweep: Sweep, term: Term, counts: Array, exposure: Array) -> None:
    """Cells that are independent given the rest. Any variance τ is drawn first, with them integrated out."""
    if (tau := variance_site(term)) is None:
        sweep.conjugate(stream, term.site, counts, exposure)
    elif sweep.learns(term.site):
        sweep.slice(stream.fold(0), tau, variance_likelihood(counts, exposure, sweep[tau]))
        sweep[term.site] = draw_gamma(
            stream.fold(1), 1 / sweep[tau] + counts, 1 / sweep[tau] + exposure, FLOOR
        )
    else:
        _update_variance(stream, sweep, term, tau)


def _update_variance(stream: Stream, sweep: Sweep, term: Term, tau: str) -> None:
    """τ, given cells that are held fixed."""
    cells = sweep[term.site]
    sweep.slice(stream, tau, lambda value: UnitGammas(value, cells.shape).density(cells))


def _count_by_node(sweep: Sweep, term: NodeFactor) -> Array:
    counts = sweep["events"].by_end
    shape = term.by_role(sweep[term.site]).shape
    return jnp.sum(
        counts, [axis for axis in (0, 2) if shape[axis] < counts.shape[axis]], counts.dtype, keepdims=True
    )
