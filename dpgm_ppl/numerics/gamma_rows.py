"""Floored gamma variates, a short row at a time, for a loop in which each row decides the next one's shapes.

The sampler is that of `gamma.gamma_factors`. What does not depend on the shapes is drawn ahead, in long
loops. A cheap bound then accepts most cells, and the others are settled one by one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.numerics.bits import COARSE, Stream, normal_from_pair
from dpgm_ppl.numerics.gamma import FLOOR, HUGE, TINY, accepts
from dpgm_ppl.numerics.logs import log1p
from dpgm_ppl.numerics.loops import LANES, read, stored, write

# Under this log B, reaching the floor would take G > 1e6 × rate: out of the question for a rate over 1e-4.
_HOPELESS = math.log(1e-6 * FLOOR)


class Noise(NamedTuple):
    """Each cell's first attempt."""

    log_uniform: Array  # of the boost B = U^(1/shape)
    normal: Array
    slack: Array  # 1 − the height that decides on acceptance, rounded down to a multiple of `COARSE`

    @classmethod
    def of(cls, stream: Stream, size: int) -> Noise:
        boost, radius, angle, slack = stream.coarse_uniforms(size)
        return cls(*stored((log1p(-boost), normal_from_pair(radius, angle), slack), stream.low))

    def at(self, *index: Any) -> Noise:
        return Noise(*(read(part, *index) for part in self))


class NoiseRows(NamedTuple):
    """Noise for rows of `size` cells that are padded to `width`. The padding borrows the next row's."""

    flat: Noise
    size: int
    width: int

    @classmethod
    def of(cls, stream: Stream, shape: tuple[int, ...], size: int) -> NoiseRows:
        needed = (shape[0] - 1) * size + shape[1]
        return cls(Noise.of(stream, needed + -needed % LANES), size, shape[1])

    def at(self, row: Any, *cell: Array) -> Noise:
        first = row * self.size
        if cell:
            return self.flat.at(first + cell[0])
        cut = partial(lax.dynamic_slice_in_dim, slice_size=self.width, allow_negative_indices=False)
        return Noise(*(cut(part, first) for part in self.flat))


def draw_row(stream: Stream, given: Callable[..., tuple[Array, Array, Noise]]) -> Array:
    """max(Ga(shape, rate), FLOOR), for the row's `given()` = (shape, rate, noise). `given(k)` is a cell's."""

    def proposal(*cell: Array) -> tuple[Array, Array, Array, Array, Noise]:
        shape, rate, noise = given(*cell)
        shape = _clip(shape, TINY, HUGE)
        d = shape + 2 / 3
        return d, lax.rsqrt(9 * d), noise.log_uniform / shape, rate, noise

    def value(d: Array, y: Array, log_boost: Array, rate: Array) -> Array:
        return _clip(d * (1 + y) ** 3 * jnp.exp(log_boost) / rate, FLOOR, HUGE)

    def settle(state: tuple[Array, Array]) -> tuple[Array, Array]:
        k = (-1 - state[1]).astype(jnp.int32)
        d, spread, log_boost, rate, noise = proposal(k)

        def again(attempt: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            radius, angle, height = stream.three_uniforms(k, attempt[0])
            return attempt[0] + 2, normal_from_pair(radius, angle) * spread, height

        first = (jnp.uint32(1), noise.normal * spread, 1 - noise.slack - COARSE * stream.uniforms(k, 0)[0])
        y = lax.while_loop(lambda attempt: ~accepts(d, *attempt[1:]), again, first)[1]
        values = write(state[0], value(d, y, log_boost, rate), k)
        return values, _a_negative(values)

    d, spread, log_boost, rate, noise = proposal()
    y = noise.normal * spread
    # The chance to accept is at least 1 − ¾ d y⁴ / min(1 + y, 1).
    doubt = (noise.slack * jnp.where(y < 0, 1 + y, 1) < 0.75 * d * y**4) & (log_boost >= _HOPELESS)
    values = jnp.where(doubt, -1.0 - jnp.arange(len(y)), value(d, y, log_boost, rate))
    return lax.while_loop(lambda state: state[1] < 0, settle, (values, _a_negative(values)))[0]


def draw_membership(stream: Stream, shape: Array, rate: Array) -> Array:
    """`draw_row` for a row that stands alone."""
    noise, rate = Noise.of(stream.fold(0), len(shape)), jnp.broadcast_to(rate, shape.shape)
    return draw_row(stream.fold(1), lambda *k: (read(shape, *k), read(rate, *k), noise.at(*k)))


def _clip(x: Array, low: float, high: float) -> Array:
    """`jnp.clip` in two instructions. NaN stays."""
    x = jnp.where(x < low, low, x)
    return jnp.where(x > high, high, x)


def _a_negative(values: Array) -> Array:
    """A negative one of the values, if there is any. As integers they compare a whole lane at a time."""
    bits = lax.bitcast_convert_type(values.astype(jnp.float32), jnp.int32)
    while bits.size > 32:
        half = -(-bits.size // (2 * LANES)) * LANES
        bits = jnp.minimum(bits[:half], bits[-half:])
    return lax.bitcast_convert_type(bits.min(), jnp.float32)
