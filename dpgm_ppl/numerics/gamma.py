"""Gamma variates and densities that survive tiny shapes. Ga(a, b) has shape a and rate b.

Most of a shrinkage prior's mass lies under the smallest float. So a value is *floored*: a draw
under the floor is stored as the floor, and is treated as censored there.
"""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from dpgm_ppl.numerics.bits import Stream, counters, normal_from_pair
from dpgm_ppl.numerics.logs import log, log1p
from dpgm_ppl.numerics.loops import LANES, stored

FLOOR = 1e-10  # memberships and group scales
WEIGHT_FLOOR = 1e-20  # λ, which multiplies up to N² pairs
TINY, HUGE = 1e-30, 1e30  # bounds on any shape or value, well inside float32


def gamma_factors(stream: Stream, shape: Array) -> tuple[Array, Array]:
    """(G, log B) with G ~ Ga(shape + 1, 1) and B = U^(1/shape), so that G·B ~ Ga(shape, 1).

    G comes from Marsaglia & Tsang's (2000) rejection sampler, repeated until every cell is accepted.
    A shape of NaN does not wait for that.
    """
    shape = jnp.clip(shape, TINY, HUGE)
    cell, d = counters(shape.shape), shape + 2 / 3

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        number, value = state
        radius, angle, height = stream.three_uniforms(cell, number)
        y = normal_from_pair(radius, angle) * lax.rsqrt(9 * d)
        new = jnp.where(accepts(d, y, height), d * (1 + y) ** 3, -1)
        # XLA updates `value` in place, and does not vectorise a loop that does.
        return number + 2, jnp.where(value < 0, stored(new, number) if new.size >= LANES else new, value)

    value = lax.while_loop(lambda state: (state[1] < 0).any(), attempt, (jnp.uint32(1), -d))[1]
    return value, log1p(-stream.uniforms(cell, 0)[0]) / shape


def accepts(d: Array, y: Array, height: Array) -> Array:
    """Whether d (1 + y)³ stands as a draw from Ga(d + 1/3, 1), for y ~ N(0, 1/(9d)) and a uniform height."""
    return (y > -1) & (log(height) <= 3 * d * _log1p_remainder(y))


def draw_gamma(stream: Stream, shape: ArrayLike, rate: ArrayLike, floor: float = TINY) -> Array:
    """max(Ga(shape, rate), floor)."""
    shape, rate = jnp.broadcast_arrays(jnp.asarray(shape, float), jnp.asarray(rate, float))
    flat = (-1,) if shape.ndim > 1 else shape.shape  # a short last axis would not vectorise
    value, log_boost = gamma_factors(stream, shape.reshape(flat))
    return jnp.clip(value * jnp.exp(log_boost - jnp.log(rate.reshape(flat))), floor, HUGE).reshape(
        shape.shape
    )


def log_gamma1p(a: Array) -> Array:
    """lgamma(1 + a) for a ≥ 0, by Stirling's series at a + 5. Its error is under 1e-9."""
    z = a + 5
    w = 1 / z
    shift = ((a + 1) * w) * ((a + 2) * w) * ((a + 3) * w) * ((a + 4) * w)
    return (a + 0.5) * jnp.log(z) - jnp.log(shift) - a + (0.5 * math.log(2 * math.pi) - 5) + _stirling(w)


def log_rising(a: Array, count: Array) -> Array:
    """log Γ(a + count) − log Γ(a) − count · log a, by Stirling's series. Nothing cancels for a large a."""
    z = a + 5
    shift = math.prod(1 + count / (a + i) for i in range(1, 5))
    powers = (z + count - 0.5) * jnp.log1p(count / z) + count * (jnp.log1p(5 / a) - 1)
    return powers - jnp.log1p(count / a) - jnp.log(shift) + _stirling(1 / (z + count)) - _stirling(1 / z)


def _stirling(w: Array) -> Array:
    """The series of log Γ(1/w)."""
    return w * (1 / 12 - w * w * (1 / 360 - w * w * (1 / 1260 - w * w / 1680)))


def floored_log_density(value: Array, shape: ArrayLike, rate: ArrayLike, floor: float) -> Array:
    """The log density of Ga(shape, rate), with its mass under the floor spread evenly there.

    That mass is P(value < floor) = (floor × rate)^shape / Γ(shape + 1), to a relative error of
    floor × rate.
    """
    shape = jnp.clip(jnp.asarray(shape, float), TINY, HUGE)
    censored = value <= floor
    value = jnp.maximum(value, floor)
    log_value = jnp.log(value)
    shared = shape * (log_value + jnp.log(rate)) - log_gamma1p(shape) - log_value
    return shared + jnp.where(censored, 0, jnp.log(shape) - rate * value)


def _log1p_remainder(y: Array) -> Array:
    """log(1 + y) − y + y²/2 − y³/3, by its series where the terms would cancel."""
    series = -(y**4) * (1 / 4 - y * (1 / 5 - y * (1 / 6 - y * (1 / 7 - y * (1 / 8 - y / 9)))))
    return jnp.where(abs(y) < 0.1, series, log1p(y) - y * (1 - y * (1 / 2 - y / 3)))
