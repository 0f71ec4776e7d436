"""g0 and h0, given the memberships' first state φ[0] ~ Ga(g0, h0)."""

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.kernels.plan import Block
from dpgm_ppl.kernels.scalars import LogDensity
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, log_gamma1p


def shape_likelihood(values: Array, shape: Array, rate: Array) -> LogDensity:
    """The log-likelihood of a new shape for floored Ga(shape, rate) values, less that of the present one."""
    log_sum = jnp.log(values * rate).sum()
    above = jnp.sum(values > FLOOR)

    def log_likelihood(new: Array) -> Array:
        return (
            (new - shape) * log_sum
            + above * jnp.log(new / shape)
            - values.size * (log_gamma1p(new) - log_gamma1p(shape))
        )

    return log_likelihood


def blocks(target: Target) -> list[Block]:
    return target.needed(
        Block("h0", _update_rate, {"h0": target.conjugate_or_slice("h0")}, stream=(0,)),
        Block("g0", _update_shape, {"g0": "slice"}, stream=(1,)),
    )


def _update_rate(stream: Stream, sweep: Sweep) -> None:
    """h0 ~ Ga(· + Σ g0, · + Σ φ[0])."""
    level = sweep["phi"][0]
    sweep.conjugate(stream, "h0", jnp.mean(sweep["g0"]) * level.size, level.sum())


def _update_shape(stream: Stream, sweep: Sweep) -> None:
    sweep.slice(stream, "g0", shape_likelihood(sweep["phi"][0], sweep["g0"], sweep["h0"]))
