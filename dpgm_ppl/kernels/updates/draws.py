"""Discrete random draws, one at a time, for use inside `fused` loops. Gamma draws are in `numerics`."""

import itertools

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import TINY
from dpgm_ppl.numerics.logs import log1p
from dpgm_ppl.numerics.loops import LANES, add, fused, read


def draw_poisson(stream: Stream, rate: Array) -> Array:
    """Poisson(rate), as the number of unit-rate arrivals before `rate`.

    It takes one step for each event, as everything that a sweep then does with the events does.
    """

    def wait(state: tuple[Array, Array]) -> tuple[Array, Array]:
        count, left = state
        return count + 1, left + log1p(-stream.uniforms(count + 1, 0)[0])

    return lax.while_loop(lambda state: state[1] >= 0, wait, (jnp.int32(-1), jnp.maximum(rate, 0)))[0]


def first_arrival(uniform: Array, rate: Array) -> Array:
    """The first arrival of a unit-rate process, given that it comes before `rate`."""
    return -log1p(uniform * jnp.expm1(-rate))


def draw_positive_poisson(stream: Stream, rate: Array) -> Array:
    """Poisson(rate) given that it is at least 1: place the first arrival, then count the rest."""
    return 1 + draw_poisson(stream, rate - first_arrival(stream.uniforms(0, 1)[0], rate))


def draw_crt(
    stream: Stream, customers: Array, shape: Array, part: Array | float = 0.0, number: Array | int = 0
) -> tuple[Array, Array]:
    """tables ~ CRT(customers, shape), and Binomial(tables, part).

    Customer i, counted from 0, opens a table with probability shape / (shape + i). Draws with a
    different `number` are independent.
    """

    shape = jnp.maximum(shape, TINY)
    certain = ((customers > 0) & (part >= 1)).astype(jnp.int32)  # the first customer then needs no draw

    def seat(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Four customers, since a turn of the loop costs more than their draws."""
        first, tables, chosen = state
        for i, uniform in enumerate([*stream.uniforms(first, number), *stream.uniforms(first + 2, number)]):
            mark, real = uniform * (shape + (first + i)), first + i < customers
            tables, chosen = tables + (real & (mark <= shape)), chosen + (real & (mark <= shape * part))
        return first + 4, tables, chosen

    return lax.while_loop(lambda state: state[0] < customers, seat, (certain,) * 3)[1:]


@fused
def draw_crt_array(stream: Stream, customers: Array, shape: Array) -> Array:
    """CRT(customers, shape) in each cell of two like-shaped arrays."""
    counts, shapes = customers.astype(jnp.int32).ravel(), shape.ravel()

    def cell(i: Array, tables: Array) -> Array:
        return add(tables, draw_crt(stream, read(counts, i), read(shapes, i), number=i)[0], i)

    return lax.fori_loop(0, counts.size, cell, jnp.zeros_like(counts)).reshape(customers.shape)


def pick(row: Array, uniform: Array) -> Array:
    """The index k with probability ∝ row[k], without a branch: first a lane, then a block of lanes."""
    size = len(row)
    if size < LANES:
        return locate(list(row), uniform * row.sum())[0]
    lanes = list(_lane_sums(row))
    blocks = [(first, min(first, size - LANES)) for first in range(0, size, LANES)]
    lane, left = locate(lanes, uniform * sum(lanes[1:], lanes[0]))
    block, _ = locate([jnp.where(at + lane >= first, read(row, at + lane), 0) for first, at in blocks], left)
    return jnp.minimum(block * LANES, size - LANES) + lane


def locate(weights: list[Array], mark: Array) -> tuple[Array, Array]:
    """The weight that `mark` falls in when they are laid end to end, and how far in.

    A mark that rounding put past the total gets the last weight that is not zero.
    """
    ends = list(itertools.accumulate(weights))
    mark = jnp.minimum(mark, ends[-1] * (1 - float(jnp.finfo(mark.dtype).epsneg)))
    index = sum((jnp.int32(end <= mark) for end in ends[:-1]), jnp.int32(0))
    return index, mark - sum(weight * (end <= mark) for weight, end in zip(weights, ends[:-1], strict=False))


def row_sum(row: Array) -> Array:
    """`row.sum()`, in a form that vectorises inside a fused loop."""
    return row.sum() if len(row) < LANES else _lane_sums(row).sum()


def _lane_sums(row: Array) -> Array:
    """The sum of a row's blocks. A partial block is moved back to fit, with its repeated cells masked.

    Without a loop around it, whose one turn XLA cannot foresee, it would be computed one cell at a time.
    """
    blocks, rest = divmod(len(row), LANES)

    def whole(state: tuple[Array, Array]) -> tuple[Array, Array]:
        last = jnp.where(jnp.arange(LANES) >= LANES - rest, row[-LANES:], 0)
        return ~state[0], sum((row[i * LANES : (i + 1) * LANES] for i in range(blocks)), last)

    return lax.while_loop(lambda state: state[0], whole, (row[0] != -1, jnp.zeros(LANES)))[1]
