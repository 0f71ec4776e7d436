"""The likelihoods of the hyperparameters of gamma chains and arrays."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betaln

from dpgm_ppl.kernels.updates.memberships import Chain
from dpgm_ppl.kernels.updates.scalars import LogDensity
from dpgm_ppl.models.distributions import chain_shape, smoothed
from dpgm_ppl.numerics.gamma import FLOOR, floored_log_density, log_gamma1p
from dpgm_ppl.numerics.loops import fused, read


def shape_likelihood(values: Array, shape: Array, rate: Array) -> LogDensity:
    """The log-likelihood of a new shape for floored Ga(shape, rate) values, less that of the present one."""
    log_sum, above = jnp.log(values * rate).sum(), jnp.sum(values > FLOOR)

    def log_likelihood(new: Array) -> Array:
        return (
            (new - shape) * log_sum
            + above * jnp.log(new / shape)
            - values.size * (log_gamma1p(new) - log_gamma1p(shape))
        )

    return log_likelihood


def variance_likelihood(counts: Array, exposure: Array, tau: Array) -> LogDensity:
    """The log-likelihood of a new τ, less that of `tau`, with values ~ Ga(a, a) for a = 1/τ integrated out.

    Each cell gives Γ(a + count) / (Γ(a) a^count) · (1 + exposure / a)^−(a + count).
    """

    def cells(tau: Array) -> Array:
        a, some = 1 / tau, jnp.maximum(counts, 1.0)
        rising = jnp.where(counts > 0, -betaln(a, some) + some * jnp.log(tau), 0)
        return rising - (a + counts) * jnp.log1p(tau * exposure)

    present = cells(tau)
    return lambda new: (cells(new) - present).sum()


def dynamics_gain(values: Array, old: Chain, new: Chain, due: Array) -> Array:
    """The change in the censored log density of values[1:] given values[0]; or 0 at no cost unless `due`."""
    return _density_gain(values.reshape(len(values), -1), old, new, due).sum()


@fused
def _density_gain(phi: Array, old: Chain, new: Chain, due: Array) -> Array:
    """The change in each chain's log density, or zeros at no cost unless `due`."""

    def cells(t: Array, chain: Chain, before: Array | None) -> tuple[Array, Array | None]:
        recent = smoothed(before, read(phi, t - 1), chain.smoothing)
        shape = chain_shape(recent, phi[0], chain.persistence, chain.tau)
        density = floored_log_density(read(phi, t), shape, 1 / chain.tau, FLOOR)
        return density, None if before is None else recent

    def snapshot(t: Array, state: tuple[Array, Any, Any]) -> tuple[Array, Any, Any]:
        (after, under_new), (before, under_old) = cells(t, new, state[1]), cells(t, old, state[2])
        return state[0] + (after - before), under_new, under_old

    stop, recent = jnp.where(due, len(phi), 1), None if old.smoothing is None else phi[0]
    return lax.fori_loop(1, stop, snapshot, (jnp.zeros_like(phi[0]), recent, recent))[0]
