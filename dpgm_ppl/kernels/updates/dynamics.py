"""τ, ρ and d of a gamma chain, by Metropolis steps given its values."""

import math
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.plan import Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.chain import Chain, ChainSites
from dpgm_ppl.models.distributions import chain_shape, smoothed
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, floored_log_density
from dpgm_ppl.numerics.loops import fused, read

_SMALL = 20_000
_LARGE = 1_000_000


def dynamics_gain(values: Array, old: Chain, new: Chain) -> Array:
    """The change in the censored log density of values[1:] given values[0]."""
    return _density_gain(values.reshape(len(values), -1), old, new).sum()


@fused
def _density_gain(phi: Array, old: Chain, new: Chain) -> Array:
    """The change in each chain's log density."""

    def cells(t: Array, chain: Chain, before: Array | None) -> tuple[Array, Array | None]:
        recent = smoothed(before, read(phi, t - 1), chain.smoothing)
        shape = chain_shape(recent, phi[0], chain.persistence, chain.tau)
        density = floored_log_density(read(phi, t), shape, 1 / chain.tau, FLOOR)
        return density, None if before is None else recent

    def snapshot(t: Array, state: tuple[Array, Any, Any]) -> tuple[Array, Any, Any]:
        (after, under_new), (before, under_old) = cells(t, new, state[1]), cells(t, old, state[2])
        return state[0] + (after - before), under_new, under_old

    recent = None if old.smoothing is None else phi[0]
    return lax.fori_loop(1, len(phi), snapshot, (jnp.zeros_like(phi[0]), recent, recent))[0]


def blocks(target: Target, sites: ChainSites) -> list[Block]:
    """The density reads every cell, so on larger networks the step is made in one sweep of 3, or of 8."""
    if not (names := sites.dynamics(target)):
        return []
    cells = (target.data.num_snapshots + 1) * math.prod(target.shape(sites.values)[1:])
    period = sites.period(target) if cells <= _SMALL else 3 if cells <= _LARGE else 8
    step = partial(_update, sites=sites, period=period)
    drawn = dict.fromkeys(names, "Metropolis")
    return [Block(f"dynamics of {sites.values}", step, drawn, moves=tuple(names), period=period)]


def _update(stream: Stream, sweep: Sweep, sites: ChainSites, period: int) -> None:
    """One of them, by turns."""
    states = sites.states(sweep)
    turns = sweep.turns(sites.dynamics(sweep.target), period)
    noise, decision = stream.uniforms()
    steps = {name: sweep.tuning[name] * 6 / states.size**0.5 for name in turns}
    proposal, log_ratio = sweep.propose(noise, turns, steps)
    old, new = sites.chain(sweep.values), sites.chain(sweep.values | proposal)
    probability = sweep.decide(decision, log_ratio + dynamics_gain(states, old, new), proposal)
    for name, turn in turns.items():
        sweep.record(name, probability, 0.44, turn)
