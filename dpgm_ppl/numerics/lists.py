"""Sorting, searching and listing integers in linear time, in arrays of a fixed size."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.numerics.loops import add, fused, read, write


def counting_sort(keys: Array, size: int) -> tuple[Array, Array]:
    """The stable order that sorts `keys`, which are under `size`, and where each key begins in it."""

    def rank(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        counts = add(state[0], 1, read(keys, i))
        return counts, write(state[1], read(counts, read(keys, i)) - 1, i)

    first = (jnp.zeros(size, jnp.int32), jnp.zeros_like(keys))
    counts, ranks = fused(lambda first: lax.fori_loop(0, len(keys), rank, first))(first)
    start = jnp.cumsum(counts, dtype=jnp.int32) - counts
    index = jnp.arange(len(keys), dtype=jnp.int32)
    return jnp.zeros_like(keys).at[start[keys] + ranks].set(index, unique_indices=True), start


def search(entry: Callable[[Array], Array], begin: Array, end: Array, wanted: Array) -> Array:
    """Where `wanted` stands among the sorted entries from `begin` to `end`, or -1."""

    def halve(span: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (span[0] + span[1]) >> 1
        right = entry(middle) < wanted
        return jnp.where(right, middle + 1, span[0]), jnp.where(right, span[1], middle)

    at, _ = lax.while_loop(lambda span: span[0] < span[1], halve, (begin, end))
    return jnp.where((at < end) & (entry(at) == wanted), at, -1)


def positions(flags: Array, size: int) -> tuple[Array, Array]:
    """The first `size` flat positions at which `flags` is true, padded with zeros; and how many there are."""
    flat = flags.ravel().astype(jnp.int32)

    def cell(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        return write(state[0], i, jnp.minimum(state[1], size)), state[1] + read(flat, i)

    def all_cells(found: Array) -> tuple[Array, Array]:
        return lax.fori_loop(jnp.int32(0), jnp.int32(len(flat)), cell, (found, jnp.int32(0)))

    found, count = fused(all_cells)(jnp.zeros(size + 1, jnp.int32))
    return jnp.where(jnp.arange(size) < count, found[:size], 0), count


def tabulate(function: Callable[[Array], Array], size: int, stop: Any = None) -> Array:
    """The integers `function(i)` for i under `size`, by one fused loop. From `stop` on they are 0."""

    def all_cells(values: Array, stop: Array) -> Array:
        return lax.fori_loop(jnp.int32(0), stop, lambda i, to: write(to, jnp.int32(function(i)), i), values)

    return fused(all_cells)(jnp.zeros(size, jnp.int32), jnp.int32(size if stop is None else stop))
