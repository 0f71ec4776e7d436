"""Discrete random draws, one at a time, for use inside `fused` loops. Gamma draws are in `numerics`."""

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
    limits = jnp.stack([shape, shape * part])

    def seat(i: Array, counts: Array) -> Array:
        return counts + (stream.uniforms(i, number)[0] * (shape + i) <= limits)

    certain = ((customers > 0) & (part >= 1)).astype(jnp.int32)  # the first customer then needs no draw
    tables, chosen = lax.fori_loop(certain, customers, seat, jnp.full(2, certain))
    return tables, chosen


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
    index, before, total = jnp.int32(0), jnp.zeros_like(mark), weights[0]
    for number, weight in enumerate(weights[1:], 1):
        past = (total < mark) & (weight > 0)
        index, before, total = jnp.where(past, number, index), jnp.where(past, total, before), total + weight
    return index, mark - before


def row_sum(row: Array) -> Array:
    """`row.sum()`, in a form that vectorises inside a fused loop."""
    return row.sum() if len(row) < LANES else _lane_sums(row).sum()


def _lane_sums(row: Array) -> Array:
    """The sum of a row's blocks. A partial block is moved back to fit, with its repeated cells masked.

    Without the loop, XLA would compute `row` one cell at a time.
    """
    blocks, rest = divmod(len(row), LANES)

    def block(i: Array, sums: Array) -> Array:
        return sums + lax.dynamic_slice(row, (i * LANES,), (LANES,), allow_negative_indices=False)

    return lax.fori_loop(0, blocks, block, jnp.where(jnp.arange(LANES) >= LANES - rest, row[-LANES:], 0))
