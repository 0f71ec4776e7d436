"""A step along a ridge: some sites are multiplied by c and others divided, and no rate changes.

The events pin each site far more tightly than the ridge does, so the conditionals creep along it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution

from dpgm_ppl.kernels.updates.scalars import slice_step, stretch
from dpgm_ppl.numerics.bits import Stream

_WIDTH = 2.0  # in log c


class Scaled(NamedTuple):
    """Values that become values · c^power, and the prior of each."""

    values: Array
    prior: Distribution
    power: int


def draw_ridge(stream: Stream, sites: Sequence[Scaled]) -> Array:
    """c, by a slice step on log c from c = 1. Only the priors and the Jacobian weigh on it."""

    def log_density(log_c: Array) -> Array:
        return sum(stretch(values, prior, jnp.exp(power * log_c))[1].sum() for values, prior, power in sites)  # type: ignore[return-value]

    return jnp.exp(slice_step(stream, jnp.zeros(()), log_density, _WIDTH))
