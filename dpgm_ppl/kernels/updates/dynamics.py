"""The hyperparameters of the membership chain, given φ."""

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.sweep import Sweep
from dpgm_ppl.kernels.updates.memberships import Chain, Field
from dpgm_ppl.kernels.updates.scalars import accept, propose
from dpgm_ppl.models.distributions import chain_shape
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, floored_log_density, log_gamma1p
from dpgm_ppl.numerics.loops import fused, read

DYNAMICS = ("tau", "persistence")
_SMALL = 20_000  # cells of φ, up to which its density is a small part of a sweep


def chain_of(sweep: Sweep) -> Chain:
    return Chain(*(sweep[name] for name in Chain._fields))


def field_of(sweep: Sweep) -> Field:
    return Field(sweep["lam"], sweep.data.directed, sweep.data.watched, sweep["spared"])


def update_level(stream: Stream, sweep: Sweep) -> None:
    """h0 ~ Ga(· + Σ g0, · + Σ φ[0]), and g0 by a slice step on the sufficient statistics of φ[0]."""
    level = sweep["phi"][0]
    sweep.conjugate(stream.fold(0), "h0", jnp.mean(sweep["g0"]) * level.size, level.sum())
    old, log_sum, above = sweep["g0"], jnp.log(level * sweep["h0"]).sum(), jnp.sum(level > FLOOR)

    def log_likelihood(g0: Array) -> Array:
        return (
            (g0 - old) * log_sum
            + above * jnp.log(g0 / old)
            - level.size * (log_gamma1p(g0) - log_gamma1p(old))
        )

    sweep.slice(stream.fold(1), "g0", log_likelihood)


def update_dynamics(stream: Stream, sweep: Sweep) -> None:
    """τ or ρ, by turns, by a Metropolis step on the censored density of φ[1:] given φ[0].

    That density reads all of φ, so on a large network the step rests in two sweeps of three.
    """
    phi, names = sweep["phi"], [name for name in DYNAMICS if sweep.learns(name)]
    if not names:
        return
    turns = sweep.turns(names, period=1 if phi.size <= _SMALL else 3)
    noise, decision = stream.uniforms()
    old = new = chain_of(sweep)
    log_ratio, due = jnp.zeros(()), jnp.array(False)
    for name, turn in turns.items():
        step = sweep.tuning[name] * 6 / phi.size**0.5
        value, gain = propose(noise, sweep[name], sweep.target.latent[name], step)
        new = new._replace(**{name: jnp.where(turn, value, sweep[name])})
        log_ratio, due = log_ratio + jnp.where(turn, gain, 0), due | turn
    log_ratio += _density_gain(phi.reshape(len(phi), -1), old, new, due).sum()
    moved, probability = accept(decision, log_ratio)
    for name, turn in turns.items():
        sweep[name] = jnp.where(moved, getattr(new, name), sweep[name])
        sweep.record(name, probability, 0.44, turn)


@fused
def _density_gain(phi: Array, old: Chain, new: Chain, due: Array) -> Array:
    """The change in each chain's log density, or zeros at no cost unless `due`."""

    def cells(t: Array, chain: Chain) -> Array:
        shape = chain_shape(read(phi, t - 1), phi[0], chain.persistence, chain.tau)
        return floored_log_density(read(phi, t), shape, 1 / chain.tau, FLOOR)

    stop = jnp.where(due, len(phi), 1)
    return lax.fori_loop(
        1, stop, lambda t, gain: gain + (cells(t, new) - cells(t, old)), jnp.zeros_like(phi[0])
    )
