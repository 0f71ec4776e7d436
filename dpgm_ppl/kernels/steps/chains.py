"""The steps for a gamma chain and its hyperparameters: the memberships, or a factor such as activity."""

from collections.abc import Container
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.kernels.sweep import Sweep
from dpgm_ppl.kernels.updates.collapse import propose_chains
from dpgm_ppl.kernels.updates.dynamics import dynamics_gain, shape_likelihood
from dpgm_ppl.kernels.updates.memberships import Chain, Scan, draw_memberships, draw_static, draw_tables
from dpgm_ppl.kernels.updates.scalars import stretch
from dpgm_ppl.models.distributions import with_unit_level
from dpgm_ppl.models.rate.by_node import scan_memberships
from dpgm_ppl.numerics.bits import Stream, normal_from
from dpgm_ppl.numerics.gamma import FLOOR

ACCEPTANCE = 0.65  # of a collapsed move: over the usual 0.44, as a rejection discards the new chains too
ALSO = "other_exposures"  # in a sweep whose φ serves several relations
_SMALL, _LARGE = 20_000, 1_000_000  # cells; up to the first, their density is a small part of a sweep


class ChainSites(NamedTuple):
    """The site of a chain, and those of its hyperparameters. One without g0 and h0 reverts to 1."""

    values: str
    tau: str
    persistence: str
    smoothing: str | None = None  # which a model need not have
    g0: str | None = None
    h0: str | None = None

    def chain(self, values: dict[str, Any]) -> Chain:
        g0, h0, smoothing = (site and values.get(site) for site in (self.g0, self.h0, self.smoothing))
        return Chain(g0, h0, values[self.tau], values[self.persistence], smoothing)

    def states(self, sweep: Sweep) -> Array:
        """The values as (T + 1, N, ...)."""
        value = sweep[self.values]
        return value if self.g0 else with_unit_level(value.reshape(*value.shape[:2], -1))

    def value_of(self, states: Array, sweep: Sweep) -> Array:
        return states if self.g0 else states[1:].reshape(sweep[self.values].shape)

    def dynamics(self, latent: Container[str]) -> list[str]:
        return [site for site in (self.tau, self.persistence, self.smoothing) if site and site in latent]

    def collapsed(self, latent: Container[str]) -> list[str]:
        """The proposals with the chains integrated out. They take turns, one in each sweep."""
        moves = self.dynamics(latent) + [site for site in [self.g0] if site and site in latent]
        scale = self.g0 and all(site in latent for site in (self.tau, "beta", "lam"))
        return [*moves, *["scale"] * bool(scale)] if self.values in latent else []


MEMBERSHIPS = ChainSites("phi", "tau", "persistence", "smoothing", "g0", "h0")


def update_memberships(stream: Stream, sweep: Sweep, plain: bool = False) -> None:
    """φ, and with it τ, ρ, d and g0 unless it is static."""
    scan, ends = (
        partial(scan_memberships, sweep.exposure, also=sweep.values.get(ALSO, ())),
        sweep["events"].by_node,
    )
    if len(sweep["phi"]) > 1:
        update_chains(stream, sweep, MEMBERSHIPS, scan, ends, plain)
    elif sweep.learns("phi"):
        sweep["phi"] = draw_static(stream, scan, ends, sweep["g0"], sweep["h0"], FLOOR)


def update_chains(
    stream: Stream, sweep: Sweep, sites: ChainSites, scan: Scan, ends: Array, plain: bool
) -> None:
    """Redraw the chains, under a proposed hyperparameter unless `plain`; then τ, ρ or d given them."""
    own = stream.fold(0)
    if not plain and sites.collapsed(sweep.target.latent):
        _update_collapsed(own, sweep, sites, scan, ends)
    elif sweep.learns(sites.values):
        states, chain = sites.states(sweep), sites.chain(sweep.values)
        counts, _ = draw_tables(own.fold(0), states, ends, chain)
        states = draw_memberships(own.fold(1), scan, counts, chain.by_node(states.shape[1:]))
        sweep[sites.values] = sites.value_of(states, sweep)
    update_dynamics(stream.fold(1), sweep, sites)


def update_dynamics(stream: Stream, sweep: Sweep, sites: ChainSites = MEMBERSHIPS) -> None:
    """τ, ρ or d, by turns, by a Metropolis step given the chains.

    Their density reads every cell, so on larger networks the step is made in one sweep of 3, or of 8.
    """
    states, names = sites.states(sweep), sites.dynamics(sweep.target.latent)
    if not names:
        return
    period = 1 if states.size <= _SMALL else 3 if states.size <= _LARGE else 8
    turns, (noise, decision) = sweep.turns(names, period), stream.uniforms()
    proposal, log_ratio = sweep.propose(
        noise, turns, {n: sweep.tuning[n] * 6 / states.size**0.5 for n in names}
    )
    old, new = sites.chain(sweep.values), sites.chain(sweep.values | proposal)
    log_ratio += dynamics_gain(states, old, new, jnp.stack(list(turns.values())).any())
    probability = sweep.decide(decision, log_ratio, proposal)
    for name, turn in turns.items():
        sweep.record(name, probability, 0.44, turn)


def update_start(stream: Stream, sweep: Sweep) -> None:
    """h0 ~ Ga(· + Σ g0, · + Σ φ[0]), and g0 by a slice step given φ[0]."""
    level = sweep["phi"][0]
    sweep.conjugate(stream.fold(0), "h0", jnp.mean(sweep["g0"]) * level.size, level.sum())
    sweep.slice(stream.fold(1), "g0", shape_likelihood(level, sweep["g0"], sweep["h0"]))


def _update_collapsed(stream: Stream, sweep: Sweep, sites: ChainSites, scan: Scan, ends: Array) -> None:
    """Make one proposal, redraw the chains under it, and accept or reject both.

    The scale move goes along the ridge (φ, τ, Λ, β) → (cφ, cτ, Λ/c², c²β), on which only the priors
    of φ[0], τ and β change. Λ is redrawn before anything reads its floor.
    """
    states, priors, (noise, decision) = sites.states(sweep), sweep.target.latent, stream.uniforms(0)
    turns, scale = sweep.turns(sites.collapsed(priors)), jnp.ones(())
    steps = {move: sweep.tuning[f"collapse_{move}"] * 2 / states[0].size ** 0.5 for move in turns}
    scale_step = steps.pop("scale", None)
    proposal, log_ratio = sweep.propose(noise, turns, steps)
    if scale_step is not None:
        scale = jnp.where(turns["scale"], jnp.exp(scale_step * normal_from(noise)), 1)
        proposal["tau"], tau_gain = stretch(proposal["tau"], priors["tau"], scale)
        proposal["beta"], beta_gain = stretch(sweep["beta"], priors["beta"], scale**2)
        proposal["lam"], log_ratio = sweep["lam"] / scale**2, log_ratio + tau_gain + beta_gain
    old, new = sites.chain(sweep.values), sites.chain(sweep.values | proposal)
    states, gain = propose_chains(stream, scan, states, ends, old, new, scale)
    probability = sweep.decide(
        decision, log_ratio + gain, proposal | {sites.values: sites.value_of(states, sweep)}
    )
    for move, turn in turns.items():
        sweep.record(f"collapse_{move}", probability, ACCEPTANCE, turn)
