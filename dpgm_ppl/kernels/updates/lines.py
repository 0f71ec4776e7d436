"""Metropolis steps of the covariates' effects along fixed lines, which take turns."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Independent

from dpgm_ppl.kernels.scalars import accept
from dpgm_ppl.kernels.sweep import Sweep, Target, adaptation_gain
from dpgm_ppl.kernels.updates.known import family_of
from dpgm_ppl.models.priors import cell_prior
from dpgm_ppl.models.rate.effect import ByClass, ByNode, Effect
from dpgm_ppl.numerics.bits import Stream, normal_from

# (the sweep, a line, the step along it) -> (new values, their log acceptance ratio)
Move: TypeAlias = Callable[[Sweep, Array, Array], tuple[dict[str, Array], Array]]


def learned_effects(target: Target) -> list[Effect]:
    effects = target.form.of_kind(Effect)
    return [term for term in effects if target.learns(term.site) and family_of(target, term) is Independent]


class Shifts(NamedTuple):
    """The lines along which the effects are proposed to move, one a row."""

    directions: dict[str, np.ndarray]  # by site, (Q, its size)
    by_class: np.ndarray  # (Q, C) the part of the change in the log rate that splits between the ends
    partner: np.ndarray  # (Q,) 0, or the number from 1 of the site that takes up what splits


def shifts(effects: list[Effect], num_classes: int, num_partners: int) -> Shifts:
    """Each coefficient alone; and with each partner, each change that multiplies all pairs of some nodes."""
    rows: list[tuple[str, np.ndarray, np.ndarray, int]] = []
    none = np.zeros(num_classes)
    partners = range(1, num_partners + 1)
    for term in effects:
        x = term.coding.x
        units = np.eye(term.size) / term.coding.scale
        rows += [(term.site, unit, none, 0) for unit in units]
        if isinstance(x, ByNode):
            rows += [(term.site, unit, none, partner) for unit in units for partner in partners]
        elif isinstance(x, ByClass) and term.coding.labels:
            for inside in x.classes == np.unique(x.classes)[:, None]:
                ends = inside[:, None] * 1.0 + inside
                direction = np.zeros(term.size + 1)
                direction[x.cells] = ends
                rows += [(term.site, direction[:-1] - direction[-1], inside * 1.0, p) for p in partners]
    directions = {
        term.site: np.array([way if site == term.site else np.zeros(term.size) for site, way, *_ in rows])
        for term in effects
    }
    return Shifts(directions, np.array([row[2] for row in rows]), np.array([row[3] for row in rows]))


def step_along(sweep: Sweep, lines: Shifts, line: Array, step: Array) -> tuple[dict[str, Array], Array]:
    """The effects a step along a line, and the change in their log prior."""
    new = {}
    log_ratio = jnp.zeros(())
    for site, directions in lines.directions.items():
        prior = cell_prior(sweep.target.latent[site])
        old = sweep[site]
        value = old + (step * jnp.asarray(directions, float)[line]).reshape(old.shape)
        new[site] = jnp.where(inside := prior.support(value), value, old)
        log_ratio += jnp.where(inside, prior.log_prob(new[site]) - prior.log_prob(old), -jnp.inf).sum()
    return new, log_ratio


def take_turns(
    stream: Stream, sweep: Sweep, tuning: str, most: int, first: dict[str, Array], move: Move
) -> Array:
    """Metropolis steps along the next lines, `most` at most. Returns their mean acceptance probability.

    `move` gives new values in place of those in `first`. The step sizes are `sweep.tuning[tuning]`.
    """
    size = len(sweep.tuning[tuning])
    count = min(size, most)
    unit = 2 / jnp.sqrt(1.0 + abs(sweep.data.links[:, 3]).sum(dtype=float))
    gain = adaptation_gain(sweep.number, sweep.num_warmup)

    def proposal(i: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        values, steps, total = state
        line = (sweep.number % size * count + i) % size
        noise, decision = stream.uniforms(i)
        new, log_ratio = move(sweep.at(values), line, unit * steps[line] * normal_from(noise))
        taken, probability = accept(decision, log_ratio)
        values = {name: jnp.where(taken, new[name], value) for name, value in values.items()}
        return values, steps.at[line].mul(jnp.exp(gain * (probability - 0.44))), total + probability

    values, sweep.tuning[tuning], total = lax.fori_loop(
        0, count, proposal, (first, sweep.tuning[tuning], jnp.zeros(()))
    )
    sweep.values.update(values)
    return total / count
