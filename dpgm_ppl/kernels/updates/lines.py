"""Metropolis steps of the covariates' effects along fixed lines, which take turns."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Independent

from dpgm_ppl.kernels.scalars import accept, log_kernel
from dpgm_ppl.kernels.sweep import Sweep, Target, adaptation_gain
from dpgm_ppl.kernels.updates.known import family_of
from dpgm_ppl.models.priors import cell_prior
from dpgm_ppl.models.rate.effect import ByClass, ByNode, Effect
from dpgm_ppl.numerics.bits import Stream, normal_from
from dpgm_ppl.numerics.loops import stored

_HUMP = 0.95  # a step is about so many units to either side; with two humps, few are too short to help
_ACCEPTANCE = 0.3
# (the sweep, a line, the step along it) -> (new values, their log acceptance ratio)
Move: TypeAlias = Callable[[Sweep, Array, Array], tuple[dict[str, Array], Array]]


def learned_effects(target: Target) -> list[Effect]:
    effects = target.form.of_kind(Effect)
    return [term for term in effects if target.learns(term.site) and family_of(target, term) is Independent]


class Shifts(NamedTuple):
    """The lines along which the effects are proposed to move, one a row."""

    directions: dict[str, Any]  # by site, (Q, its size)
    by_class: np.ndarray  # (Q, C) the part of the change in the log rate that splits between the ends
    partner: np.ndarray  # (Q,) 0, or the number from 1 of the site that takes up what splits


def shifts(effects: list[Effect], num_classes: int, num_partners: int) -> Shifts:
    """Each coefficient alone; and with each partner, each change that multiplies all pairs of some nodes."""
    rows: list[tuple[str, np.ndarray, np.ndarray, int]] = []
    none = np.zeros(num_classes)
    partners = range(1, num_partners + 1)
    for term in effects:
        x = term.coding.x
        units = np.eye(term.size)
        rows += [(term.site, unit, none, 0) for unit in units]
        if isinstance(x, ByNode):
            rows += [(term.site, unit, none, partner) for unit in units for partner in partners]
        elif isinstance(x, ByClass) and term.coding.labels:
            for inside in x.classes == np.unique(x.classes)[:, None]:
                ends = inside[:, None] * 1.0 + inside
                direction = np.zeros(term.size + 1)
                direction[x.cells] = ends
                way = (direction[:-1] - direction[-1]) * term.coding.scale
                rows += [(term.site, way, inside * 1.0, partner) for partner in partners]
    directions = {
        term.site: np.array([way if site == term.site else np.zeros(term.size) for site, way, *_ in rows])
        / term.coding.scale
        for term in effects
    }
    *_, by_class, partner = zip(*rows, strict=True)
    return Shifts(directions, np.array(by_class), np.array(partner))


def step_along(sweep: Sweep, lines: Shifts, line: Array, step: Array) -> tuple[dict[str, Array], Array]:
    """The effects a step along a line, and the change in their log prior."""
    new = {}
    log_ratio = jnp.zeros(())
    for site, directions in lines.directions.items():
        prior = cell_prior(sweep.target.latent[site])
        old = sweep[site]
        value = old + (step * jnp.asarray(directions, float)[line]).reshape(old.shape)
        new[site] = jnp.where(inside := prior.support(value), value, old)
        log_ratio += jnp.where(inside, log_kernel(prior, new[site]) - log_kernel(prior, old), -jnp.inf).sum()
    return stored((new, log_ratio), sweep.number)


def take_turns(
    stream: Stream,
    sweep: Sweep,
    tuning: str,
    most: int,
    first: dict[str, Array],
    move: Move,
    due: Array | bool = True,
) -> tuple[dict[str, Array], Array]:
    """Metropolis steps along the next lines, `most` at most, and none unless they are `due`.

    `move` gives new values in place of those in `first`. The step sizes are `sweep.tuning[tuning]`.
    Returns the last values and the mean acceptance probability.
    """
    num_lines = len(sweep.tuning[tuning])
    count = min(num_lines, most)
    unit = 2 / jnp.sqrt(1.0 + abs(sweep.data.links[:, 3]).sum(dtype=float))
    gain = adaptation_gain(sweep.number, sweep.num_warmup)

    def proposal(i: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        values, steps, total = state
        line = (sweep.number % num_lines * count + i) % num_lines
        noise, decision = stream.uniforms(i)
        step = stored(unit * steps[line] * _two_humps(noise), i)
        new, log_ratio = move(sweep.at(values), line, step)
        taken, probability = stored(accept(decision, log_ratio), i)
        values = {name: jnp.where(taken, new[name], value) for name, value in values.items()}
        return values, steps.at[line].mul(jnp.exp(gain * (probability - _ACCEPTANCE))), total + probability

    start = first, sweep.tuning[tuning], jnp.zeros(())
    values, sweep.tuning[tuning], total = lax.fori_loop(0, count * due, proposal, start)
    return values, total / count


def _two_humps(uniform: Array) -> Array:
    """A symmetric variate with the variance 1, from an even mixture of two normals."""
    signed = 2 * uniform - 1
    return jnp.sign(signed) * (_HUMP + (1 - _HUMP**2) ** 0.5 * normal_from(abs(signed)))
