"""Updates for a hyperparameter under any prior: conjugate, slice or Metropolis."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax
from numpyro.distributions.transforms import biject_to

from dpgm_ppl.numerics.bits import Stream, counters, normal_from

LogDensity = Callable[[Array], Array]
_MAX_SHRINKS = 60  # by then the interval is narrower than any float


def gamma_parameters(prior: Any) -> tuple[Any, Any] | None:
    """The shape and rate of a prior in the gamma family; otherwise None."""
    if type(prior) in (dist.Gamma, dist.Chi2):
        return prior.concentration, prior.rate
    return (1.0, prior.rate) if type(prior) is dist.Exponential else None


def slice_step(stream: Stream, start: Array, log_density: LogDensity, width: Any) -> Array:
    """Neal's (2003) slice sampler, shrinking an interval of `width` placed at random.

    The cells of an array move independently, so `log_density` must act cell by cell.
    """
    cell = counters(jnp.shape(start))
    height, offset = stream.uniforms(cell, 0)
    level = log_density(start) + jnp.log(height)

    def shrink(state: tuple[Array, ...]) -> tuple[Array, ...]:
        number, done, value, low, high = state
        trial = low + stream.uniforms(cell, number)[0] * (high - low)
        inside = ~done & (log_density(trial) >= level)
        low, high = jnp.where(trial < start, trial, low), jnp.where(trial < start, high, trial)
        return number + 1, done | inside, jnp.where(inside, trial, value), low, high

    low = start - offset * width
    first: tuple[Array, ...] = (jnp.uint32(1), jnp.zeros(cell.shape, bool), start, low, low + width)
    return lax.while_loop(lambda state: ~state[1].all() & (state[0] < _MAX_SHRINKS), shrink, first)[2]


def slice_update(
    stream: Stream, value: Array, prior: dist.Distribution, log_likelihood: LogDensity, width: Array
) -> tuple[Array, Array]:
    """A slice step on the prior's unconstrained scale. Returns the new value and the distance moved."""
    transform = biject_to(prior.support)
    start = transform.inv(value)
    end = slice_step(
        stream, start, lambda free: log_prior(prior, free) + log_likelihood(transform(free)), width
    )
    return jnp.where(end == start, value, transform(end)), abs(end - start)


def propose(uniform: Array, value: Array, prior: dist.Distribution, step: Array) -> tuple[Array, Array]:
    """A normal step on the prior's unconstrained scale, and the change in the log prior there."""
    transform = biject_to(prior.support)
    start = transform.inv(value)
    end = start + step * normal_from(uniform)
    return transform(end), log_prior(prior, end) - log_prior(prior, start)


def stretch(value: Array, prior: dist.Distribution, factor: Array) -> tuple[Array, Array]:
    """`value` times a factor, and the change in the log prior with the Jacobian; −∞ outside the support."""
    inside = prior.support(value * factor)
    new = jnp.where(inside, value * factor, value)
    return new, jnp.where(inside, prior.log_prob(new) - prior.log_prob(value) + jnp.log(factor), -jnp.inf)


def accept(uniform: Array, log_ratio: Array) -> tuple[Array, Array]:
    """Metropolis's decision and its probability. A NaN ratio is a rejection."""
    probability = jnp.where(jnp.isnan(log_ratio), 0, jnp.exp(jnp.minimum(log_ratio, 0)))
    return uniform < probability, probability


def log_prior(prior: dist.Distribution, free: Array) -> Array:
    """The prior's log density on its unconstrained scale."""
    transform = biject_to(prior.support)
    value = transform(free)
    return prior.log_prob(value) + transform.log_abs_det_jacobian(free, value)
