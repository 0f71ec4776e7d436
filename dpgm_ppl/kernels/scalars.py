"""Updates for a hyperparameter under any prior: conjugate, slice or Metropolis."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax
from jax.scipy.special import xlog1py, xlogy
from numpyro.distributions.transforms import biject_to

from dpgm_ppl.numerics.bits import Stream, counters, normal_from

LogDensity = Callable[[Array], Array]
_MAX_SHRINKS = 60  # by then the interval is narrower than any float


class _Slice(NamedTuple):
    number: Array  # of turns so far
    done: Array
    value: Array
    level: Array
    low: Array
    high: Array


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

    def turn(state: _Slice) -> _Slice:
        """The first turn sets the level and the interval, so that the density is compiled only once."""
        first = state.number == 0
        uniform, offset = stream.uniforms(cell, state.number)
        trial = jnp.where(first, start, state.low + uniform * (state.high - state.low))
        density = log_density(trial)
        inside = ~first & ~state.done & (density >= state.level)
        low = jnp.where(first, start - offset * width, jnp.where(trial < start, trial, state.low))
        return _Slice(
            number=state.number + 1,
            done=state.done | inside,
            value=jnp.where(inside, trial, state.value),
            level=jnp.where(first, density + jnp.log(uniform), state.level),
            low=low,
            high=jnp.where(first, low + width, jnp.where(trial < start, state.high, trial)),
        )

    begin = _Slice(jnp.uint32(0), jnp.zeros(cell.shape, bool), start, start, start, start)
    return lax.while_loop(lambda state: ~state.done.all() & (state.number < _MAX_SHRINKS), turn, begin).value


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
    return new, jnp.where(
        inside, log_kernel(prior, new) - log_kernel(prior, value) + jnp.log(factor), -jnp.inf
    )


def accept(uniform: Array, log_ratio: Array) -> tuple[Array, Array]:
    """Metropolis's decision and its probability. A NaN ratio is a rejection."""
    probability = jnp.where(jnp.isnan(log_ratio), 0, jnp.exp(jnp.minimum(log_ratio, 0)))
    return uniform < probability, probability


def log_prior(prior: dist.Distribution, free: Array) -> Array:
    """The prior's log density on its unconstrained scale, up to a constant."""
    transform = biject_to(prior.support)
    value = transform(free)
    return log_kernel(prior, value) + transform.log_abs_det_jacobian(free, value)


def log_kernel(prior: Any, value: Array) -> Array:
    """The log density, up to a constant.

    The usual priors leave their constant out, since each log-gamma function is long to compile.
    """
    if (gamma := gamma_parameters(prior)) is not None:
        return jnp.where(value > 0, (gamma[0] - 1) * jnp.log(value) - gamma[1] * value, -jnp.inf)
    if type(prior) is dist.Beta:
        return xlogy(prior.concentration1 - 1, value) + xlog1py(prior.concentration0 - 1, -value)
    return prior.log_prob(value)
