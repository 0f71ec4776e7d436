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
from dpgm_ppl.numerics.loops import LANES

FLOOR = 1e-10  # memberships and group scales
WEIGHT_FLOOR = 1e-20  # λ, which multiplies up to N² pairs
TINY, HUGE = 1e-30, 1e30  # bounds on any shape or value, well inside float32


def gamma_factors(stream: Stream, shape: Array, log_cutoff: float = -math.inf) -> tuple[Array, Array]:
    """(G, log B) with G ~ Ga(shape + 1, 1) and B = U^(1/shape), so that G·B ~ Ga(shape, 1).

    G comes from Marsaglia & Tsang's (2000) rejection sampler, repeated until every cell is
    accepted. Cells with log B under `log_cutoff`, or NaN, do not wait for one, and get G = 0.
    """
    shape = jnp.clip(shape, TINY, HUGE)
    cell = counters(shape.shape)
    log_boost = log1p(-stream.uniforms(cell, 0)[0]) / shape
    d = shape + 2 / 3

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        number, value = state
        radius, angle, height = stream.three_uniforms(cell, number)
        y = normal_from_pair(radius, angle) * lax.rsqrt(9 * d)
        accepted = (y > -1) & (log(height) <= 3 * d * _log1p_remainder(y))
        return number + 2, jnp.where(value < 0, jnp.where(accepted, d * (1 + y) ** 3, -1), value)

    waiting = jnp.where(log_boost >= log_cutoff, -jnp.ones_like(d), 0)
    return lax.while_loop(lambda s: _any_negative(s[1]), attempt, (jnp.uint32(1), waiting))[1], log_boost


def draw_gamma(stream: Stream, shape: ArrayLike, rate: ArrayLike, floor: float = TINY) -> Array:
    """max(Ga(shape, rate), floor)."""
    shape, rate = jnp.broadcast_arrays(jnp.asarray(shape, float), jnp.asarray(rate, float))
    flat = (-1,) if shape.ndim > 1 else shape.shape  # a short last axis would not vectorise
    value, log_boost = gamma_factors(stream, shape.reshape(flat))
    return jnp.clip(value * jnp.exp(log_boost - jnp.log(rate.reshape(flat))), floor, HUGE).reshape(
        shape.shape
    )


def draw_membership(stream: Stream, shape: Array, rate: Array) -> Array:
    """max(Ga(shape, rate), FLOOR), with no work for cells that stay under the floor.

    A cell is skipped when B < 1e-16, where reaching the floor would take G > 1e6 × rate: out of
    the question for any rate over 1e-4.
    """
    value, log_boost = gamma_factors(stream, shape, math.log(1e-6 * FLOOR))
    return jnp.clip(value * jnp.exp(log_boost) / rate, FLOOR, HUGE)


def log_gamma1p(a: Array) -> Array:
    """lgamma(1 + a) for a ≥ 0, by Stirling's series at a + 5. Its error is under 1e-9."""
    z = a + 5
    w = 1 / z
    series = w * (1 / 12 - w * w * (1 / 360 - w * w * (1 / 1260 - w * w / 1680)))
    shift = ((a + 1) * w) * ((a + 2) * w) * ((a + 3) * w) * ((a + 4) * w)
    return (a + 0.5) * jnp.log(z) - jnp.log(shift) - a + (0.5 * math.log(2 * math.pi) - 5) + series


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


def _any_negative(values: Array) -> Array:
    """`(values < 0).any()`. A short row ORs its sign bits, which vectorises where `any` does not."""
    if values.ndim != 1 or values.size % LANES or values.size > 32 * LANES:
        return (values < 0).any()
    bits = lax.bitcast_convert_type(values.astype(jnp.float32), jnp.int32)
    while bits.size > 32:
        half = -(-bits.size // (2 * LANES)) * LANES
        bits = bits[:half] | bits[-half:]
    return lax.reduce_or(bits, (0,)) < 0
