"""The group scales r and weights Λ, given the events between groups and their exposure θ.

`free` says which entries of Λ are parameters.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpgm_ppl.kernels.updates.draws import draw_crt_array
from dpgm_ppl.kernels.updates.scalars import slice_step
from dpgm_ppl.models.distributions import weight_shape
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, WEIGHT_FLOOR, draw_gamma, floored_log_density
from dpgm_ppl.numerics.loops import read, write


def draw_weight_tables(stream: Stream, events: Array, r: Array, xi: Any, free: np.ndarray) -> Array:
    """L[k,l] ~ CRT(x[k,l], a[k,l]) for Λ's free entries, where a is λ's prior shape; 0 elsewhere."""
    return draw_crt_array(stream, events * free, weight_shape(r, xi))


def draw_scales(
    stream: Stream, r: Array, tables: Array, q: Array, gamma0: Any, c0: Any, xi: Any, free: np.ndarray
) -> Array:
    """r[k] ~ Ga(γ0/K + Σₗ L[k,l], c0 + ξ q[k,k] + Σ_{l≠k} r[l] q[k,l]), one k at a time.

    Λ is integrated out, which leaves q = log1p(θ/β). With directed links, (k, l) and (l, k) both count.
    """
    unit = draw_gamma(stream, gamma0 / len(r) + tables.sum(0) + tables.sum(1) - jnp.diag(tables), 1.0)
    alone = c0 + xi * jnp.diag(q)
    between = (free * q + (free * q).T) * (1 - jnp.eye(len(r)))

    def group(k: Array, r: Array) -> Array:
        return write(
            r, jnp.maximum(read(unit, k) / (read(alone, k) + (read(between, k) * r).sum()), FLOOR), k
        )

    return lax.fori_loop(0, len(r), group, r)


def weight_log_density(lam: Array, r: Array, xi: Any, beta: Any, free: np.ndarray) -> Array:
    """The prior log density of each free entry of Λ; 0 elsewhere."""
    return free * floored_log_density(lam, weight_shape(r, xi), beta, WEIGHT_FLOOR)


def slice_scales(
    stream: Stream, r: Array, lam: Array, gamma0: Any, c0: Any, xi: Any, beta: Any, free: np.ndarray
) -> Array:
    """Each r[k] by a slice step on log r, for a Λ that is held fixed and so cannot be integrated out."""
    index = jnp.arange(len(r))

    def group(k: Array, r: Array) -> Array:
        own, touched = stream.fold(k), (index == k) | (index[:, None] == k)

        def log_density(log_value: Array) -> Array:
            value = jnp.maximum(jnp.exp(log_value), FLOOR)
            weights = weight_log_density(lam, write(r, value, k), xi, beta, free)
            return (
                log_value + floored_log_density(value, gamma0 / len(r), c0, FLOOR) + (touched * weights).sum()
            )

        start = jnp.where(r[k] > FLOOR, r[k], FLOOR * own.uniforms()[0])
        return write(
            r, jnp.maximum(jnp.exp(slice_step(own.fold(0), jnp.log(start), log_density, 20.0)), FLOOR), k
        )

    return lax.fori_loop(0, len(r), group, r)
