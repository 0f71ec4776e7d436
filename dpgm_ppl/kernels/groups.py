"""The conditionals of `updates.groups` for a full Λ, as kernels outside this package call them."""

from typing import Any

from jax import Array

from dpgm_ppl.data.pairset import pair_set
from dpgm_ppl.kernels.updates import groups
from dpgm_ppl.numerics.bits import Stream


def draw_weight_tables(stream: Stream, events: Array, r: Array, xi: Any, directed: bool) -> Array:
    return groups.draw_weight_tables(stream, events, r, xi, pair_set(directed).free(len(r)))


def draw_scales(
    stream: Stream, r: Array, tables: Array, q: Array, gamma0: Any, c0: Any, xi: Any, directed: bool
) -> Array:
    return groups.draw_scales(stream, r, tables, q, gamma0, c0, xi, pair_set(directed).free(len(r)))


def weight_log_density(lam: Array, r: Array, xi: Any, beta: Any, directed: bool) -> Array:
    return groups.weight_log_density(lam, r, xi, beta, pair_set(directed).free(len(r)))


def slice_scales(
    stream: Stream, r: Array, lam: Array, gamma0: Any, c0: Any, xi: Any, beta: Any, directed: bool
) -> Array:
    return groups.slice_scales(stream, r, lam, gamma0, c0, xi, beta, pair_set(directed).free(len(r)))
