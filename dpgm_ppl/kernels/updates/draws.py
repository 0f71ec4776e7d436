"""Discrete random draws, one at a time, for use inside `fused` loops. Gamma draws are in `numerics`."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import TINY
from dpgm_ppl.numerics.lists import positions
from dpgm_ppl.numerics.logs import log1p
from dpgm_ppl.numerics.loops import LANES, add, fused, lane_sums, read, stored, write

LEAST_RATE = 1e-15  # below it the first event's time is uniform
_SHORT = 2 * LANES  # a row that is searched cell by cell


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


def first_time(uniform: Array, rate: Array) -> Array:
    """When the first event of a process with this rate comes, given that it comes before 1."""
    rate = jnp.maximum(rate, LEAST_RATE)
    return first_arrival(uniform, rate) / rate


def draw_positive_poisson(stream: Stream, rate: Array) -> Array:
    """Poisson(rate) given that it is at least 1: place the first arrival, then count the rest."""
    return 1 + draw_poisson(stream, rate - first_arrival(stream.uniforms(0, 1)[0], rate))


def draw_crts(
    stream: Stream,
    cells: Array,
    count: Array,
    given: Callable[[Array], tuple[Any, ...]],
    sums: tuple[Array, Array],
) -> tuple[Array, Array]:
    """For the first `count` cells: tables ~ CRT(customers, shape), and chosen ~ Binomial(tables, part).

    `given(cell)` is (customers, shape, part). The chosen tables add to the cell of the first sum, and the
    others to that of the second. Customer i, from 0, opens a table with probability shape / (shape + i).
    """

    def seat(state: tuple[Any, ...]) -> tuple[Any, ...]:
        """Two lanes of customers. The low byte counts their tables, and the next the chosen ones."""
        number, first, chosen, others = state
        customers, shape, part = given(cell := read(cells, number))
        places = first + jnp.arange(LANES, dtype=jnp.int32)
        shape, both = jnp.maximum(shape, TINY), jnp.int32(0)
        for i, uniform in zip((places, places + LANES), stream.uniforms(places, cell), strict=True):
            mark = jnp.where(i < customers, uniform * (shape + i), jnp.inf)
            both += jnp.int32(mark <= shape) + (jnp.int32(mark <= shape * part) << 8)
        both, done = stored(both, first).sum(dtype=jnp.int32), first + 2 * LANES >= customers
        chosen, others = add(chosen, both >> 8, cell), add(others, (both & 0xFF) - (both >> 8), cell)
        return number + done, jnp.where(done, 0, first + 2 * LANES), chosen, others

    start: tuple[Any, ...] = (jnp.int32(0), jnp.int32(0), *sums)
    return lax.while_loop(lambda state: state[0] < count, seat, start)[2:]


def draw_crts_over(
    cells: Array,
    count: Array,
    stream: Stream,
    customers: Array,
    least: Any,
    odds: Callable[[Array], tuple[Any, Any]],
    sums: tuple[Array, Array],
    waiting: Array,
) -> tuple[Array, ...]:
    """`draw_crts` for the cells with more customers than `least`, where (shape, part) = `odds(cell)`.

    `waiting` is room for their list, and is returned after the two sums.
    """

    def enlist(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        waiting, number = state
        cell = read(cells, i)
        return write(waiting, cell, number), number + (read(customers, cell) > least)

    waiting, number = lax.fori_loop(jnp.int32(0), count, enlist, (waiting, jnp.int32(0)))
    return *draw_crts(stream, waiting, number, lambda i: (read(customers, i), *odds(i)), sums), waiting


def draw_crt_array(stream: Stream, customers: Array, shape: Array) -> Array:
    """CRT(customers, shape) in each cell of two like-shaped arrays."""
    counts, shapes = customers.astype(jnp.int32).ravel(), shape.ravel()

    @fused
    def all_cells(cells: Array, count: Array, zeros: Array) -> Array:
        return draw_crts(
            stream, cells, count, lambda i: (read(counts, i), read(shapes, i), 0), (zeros, zeros)
        )[1]

    return all_cells(*positions(counts > 0, counts.size), jnp.zeros_like(counts)).reshape(customers.shape)


def pick(row: Array, uniform: Array) -> Array:
    """The index k with probability ∝ row[k], without a branch. In a long row: first a lane, then a block."""
    size, (index, left) = len(row), locate(_parts(row), uniform)
    if size <= _SHORT:
        return index
    blocks = [(first, min(first, size - LANES)) for first in range(0, size, LANES)]
    cells = [jnp.where(at + index >= first, read(row, at + index), 0) for first, at in blocks]
    return jnp.minimum(_place(_running_sums(cells), left)[0] * LANES, size - LANES) + index


def locate(weights: list[Array], uniform: Array) -> tuple[Array, Array]:
    """The weight that this share of their total falls in when they are laid end to end, and how far in."""
    ends = _running_sums(weights)
    return _place(ends, uniform * ends[-1])


def row_sum(row: Array) -> Array:
    """`row.sum()`, in a form that vectorises inside a fused loop, and that `pick` shares."""
    return _running_sums(_parts(row))[-1]


def _parts(row: Array) -> list[Array]:
    return list(row if len(row) <= _SHORT else lane_sums(row))


def _running_sums(weights: list[Array]) -> list[Array]:
    """By halves, so that few additions wait for each other. They never fall, and a zero adds nothing."""
    if len(weights) == 1:
        return weights
    low, high = _running_sums(weights[: len(weights) // 2]), _running_sums(weights[len(weights) // 2 :])
    return low + [low[-1] + end for end in high]


def _place(ends: list[Array], mark: Array) -> tuple[Array, Array]:
    """A mark that rounding put past the total gets the last weight that is not zero."""
    top = ends[-1] * (1 - float(jnp.finfo(mark.dtype).epsneg))
    mark = jnp.where(mark < top, mark, top)
    # A CPU would branch on floats. As unsigned integers, the negative differences are the largest.
    word = jnp.uint64 if mark.dtype == jnp.float64 else jnp.uint32
    past = [lax.bitcast_convert_type(x, word) for x in (mark, *(mark - end for end in ends[:-1]))]
    index = sum((jnp.int32(end <= mark) for end in ends[:-1]), jnp.int32(0))
    return index, lax.bitcast_convert_type(functools.reduce(jnp.minimum, past), mark.dtype)
