"""Counter-based uniforms that are cheap enough to draw inside a loop.

The generator is Threefry-2x32 (Salmon, Moraes, Dror & Shaw 2011), as in JAX, but unrolled and with
13 rounds, the fewest that its authors found to pass BigCrush.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpgm_ppl.numerics.logs import log
from dpgm_ppl.numerics.loops import stored

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
COARSE = 2.0**-8
_GOLDEN = np.uint32(0x9E3779B9)


class Stream(NamedTuple):
    """A key. Each pair of counters gives two independent uniforms; use each pair once."""

    high: Array
    low: Array

    @classmethod
    def from_key(cls, rng_key: Array) -> "Stream":
        words = jax.random.key_data(rng_key)
        return cls(*threefry(cls(words[0], words[-1]), words[1], 0))

    def fold(self, index: Any) -> "Stream":
        """An independent stream for each index.

        Threefry needs different keys, not random ones. So one Feistel round serves, around the finaliser
        of MurmurHash3. Threefry itself here would be half of what a sweep compiles.
        """
        word = self.high + (jnp.asarray(index).astype(jnp.uint32) + 1) * _GOLDEN
        word = (word ^ (word >> 16)) * np.uint32(0x85EBCA6B)
        word = (word ^ (word >> 13)) * np.uint32(0xC2B2AE35)
        return Stream(self.low + (word ^ (word >> 16)), self.high)

    def split(self, count: int) -> list["Stream"]:
        return [self.fold(i) for i in range(count)]

    def uniforms(self, first: Any = 0, second: Any = 0) -> tuple[Array, Array]:
        """Two uniforms on the open interval (0, 1) for each pair of counters."""
        left, right = threefry(self, first, second)
        return _unit(left), _unit(right)

    def three_uniforms(self, first: Any, second: Any) -> tuple[Array, Array, Array]:
        """For this pair of counters and the next. In float32 one call serves, with 24, 20 and 20 bits."""
        if jnp.zeros(()).dtype != jnp.float32:
            return *self.uniforms(first, second), self.uniforms(first, second + 1)[0]
        left, right = threefry(self, first, second)
        rest = ((left & 0xFF) << 12) | (right & 0xFFF)
        return _unit(left >> 8, 24), _unit(right >> 12, 20), _unit(rest, 20)

    def coarse_uniforms(self, size: int) -> tuple[Array, Array, Array, Array]:
        """Four arrays of uniforms, the last rounded down to a multiple of `COARSE`. They use up the stream.

        In float32 one call serves, with 24, 20, 12 and 8 bits.
        """
        cell = counters((size,))
        if jnp.zeros(()).dtype != jnp.float32:
            third, last = self.uniforms(cell, 1)
            return *self.uniforms(cell, 0), third, jnp.floor(last / COARSE) * COARSE
        # XLA would run the generator again for each use of a word. One complex array holds both words.
        words = (lax.bitcast_convert_type(word, jnp.float32) for word in threefry(self, cell, 0))
        both = stored(lax.complex(*words), self.low)
        left, right = (lax.bitcast_convert_type(part, jnp.uint32) for part in (both.real, both.imag))
        coarse = (left & 0xFF).astype(jnp.int32) * COARSE
        return _unit(left >> 8, 24), _unit(right >> 12, 20), _unit(right & 0xFFF, 12), coarse


def threefry(key: Stream, first: Any, second: Any, rounds: int = 13) -> tuple[Array, Array]:
    """Encrypt two counter words."""
    schedule = (key.high, key.low, key.high ^ key.low ^ np.uint32(0x1BD11BDA))
    left = jnp.asarray(first).astype(jnp.uint32) + schedule[0]
    right = jnp.asarray(second).astype(jnp.uint32) + schedule[1]
    return _rounds(schedule, *jnp.broadcast_arrays(left, right), rounds)


@jax.jit(static_argnums=3, inline=True)
def _rounds(schedule: tuple[Array, ...], left: Array, right: Array, rounds: int) -> tuple[Array, Array]:
    for i in range(rounds):
        shift = _ROTATIONS[i % 8]
        left = left + right
        right = ((right << shift) | (right >> (32 - shift))) ^ left
        if i % 4 == 3:
            turn = i // 4 + 1
            left = left + schedule[turn % 3]
            right = right + (schedule[(turn + 1) % 3] + np.uint32(turn))
    return left, right


def _unit(word: Array, bits: int = 32) -> Array:
    word = word if bits == 32 else word.astype(jnp.int32)  # which a CPU turns into a float in one step
    value = (word.astype(float) + 0.5) * 2.0**-bits
    return jnp.minimum(value, 1 - float(jnp.finfo(value.dtype).epsneg))


def normal_from(uniform: Array) -> Array:
    """The standard normal quantile of a uniform."""
    edge = 1 - float(jnp.finfo(uniform.dtype).epsneg)
    return 2**0.5 * lax.erf_inv(jnp.maximum(2 * uniform - 1, -edge))


def normal_from_pair(radius: Array, angle: Array) -> Array:
    """A standard normal from two uniforms (Box & Muller 1958), at half the cost of the quantile."""
    x = (angle - 0.5) * math.pi
    if x.dtype == jnp.float32:  # Taylor's series is exact to rounding here, and it vectorises
        c, square = [(-1) ** i / math.factorial(2 * i + 1) for i in range(6)], x * x
        sine = x + x * square * (
            (c[1] + c[2] * square) + square * square * (c[3] + square * (c[4] + square * c[5]))
        )
    else:
        sine = jnp.sin(x)
    return jnp.sqrt(-2 * log(radius)) * sine


def counters(shape: tuple[int, ...]) -> Array:
    """A different counter for each cell of an array."""
    return jnp.arange(int(np.prod(shape)), dtype=jnp.uint32).reshape(shape)


def jax_key(rng: np.random.Generator) -> np.ndarray:
    """A raw JAX key from a NumPy generator."""
    return rng.integers(2**32, size=2, dtype=np.uint32)
