"""The priors that NumPyro lacks. Values are floored, as `numerics.gamma` describes."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Distribution, constraints

from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, WEIGHT_FLOOR, draw_gamma, floored_log_density


class WholeArray(Distribution):
    """A distribution whose event is a whole array. Subclasses handle one array at a time."""

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.positive, len(self.event_shape))

    def draw(self, key: Array) -> Array:
        raise NotImplementedError

    def density(self, value: Array) -> Array:
        raise NotImplementedError

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        if not sample_shape:
            return self.draw(key)
        draws = jax.vmap(self.draw)(jax.random.split(key, int(np.prod(sample_shape))))
        return draws.reshape(sample_shape + self.event_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        core = ",".join(f"d{i}" for i in range(len(self.event_shape)))
        return jnp.vectorize(self.density, signature=f"({core})->()")(value)


class FlooredGamma(WholeArray):
    """An array of independent max(Ga(concentration, rate), FLOOR), of the given shape."""

    pytree_data_fields: tuple[str, ...] = ("concentration", "rate")

    def __init__(self, concentration: Any, rate: Any, shape: tuple[int, ...]) -> None:
        self.concentration, self.rate = concentration, rate
        super().__init__(event_shape=shape)

    def draw(self, key: Array) -> Array:
        shape = jnp.broadcast_to(self.concentration, self.event_shape)
        return draw_gamma(Stream.from_key(key), shape, self.rate, FLOOR)

    def density(self, value: Array) -> Array:
        return floored_log_density(value, self.concentration, self.rate, FLOOR).sum()


class GroupScales(FlooredGamma):
    """r[k] ~ Ga(γ0/K, c0): a gamma process truncated at K groups."""

    pytree_data_fields = ("gamma0",)

    def __init__(self, gamma0: Any, c0: Any, num_groups: int) -> None:
        self.gamma0 = gamma0
        super().__init__(gamma0 / num_groups, c0, (num_groups,))


def chain_shape(previous: Any, level: Any, persistence: Any, tau: Any) -> Any:
    """The shape of φ[t], given φ[t-1] and the level φ[0] that it reverts to."""
    return (persistence * previous + (1 - persistence) * level) / tau


class GammaChain(WholeArray):
    """φ[0] ~ Ga(g0, h0), then φ[t] ~ Ga((ρ φ[t-1] + (1-ρ) φ[0]) / τ, 1/τ).

    `shape` is (T + 1, ...). `g0` and `h0` may be arrays that broadcast to `shape[1:]`.
    """

    pytree_data_fields: tuple[str, ...] = ("g0", "h0", "tau", "persistence")

    def __init__(self, g0: Any, h0: Any, tau: Any, persistence: Any, shape: tuple[int, ...]) -> None:
        self.g0, self.h0, self.tau, self.persistence = g0, h0, tau, persistence
        super().__init__(event_shape=shape)

    def draw(self, key: Array) -> Array:
        stream = Stream.from_key(key)
        level = draw_gamma(stream.fold(0), jnp.broadcast_to(self.g0, self.event_shape[1:]), self.h0, FLOOR)

        def step(previous: Array, t: Array) -> tuple[Array, Array]:
            shape = chain_shape(previous, level, self.persistence, self.tau)
            value = draw_gamma(stream.fold(t), shape, 1 / self.tau, FLOOR)
            return value, value

        _, later = lax.scan(step, level, jnp.arange(1, self.event_shape[0]))
        return jnp.concatenate([level[None], later])

    def density(self, value: Array) -> Array:
        shape = chain_shape(value[:-1], value[0], self.persistence, self.tau)
        start = floored_log_density(value[0], self.g0, self.h0, FLOOR)
        return start.sum() + floored_log_density(value[1:], shape, 1 / self.tau, FLOOR).sum()


def weight_shape(r: Array, xi: Any) -> Array:
    """λ's prior shapes: ξ r[k] on the diagonal and r[k] r[l] off it."""
    return r[:, None] * jnp.where(jnp.eye(len(r), dtype=bool), xi, r)


def free_weights(num_groups: int, directed: bool) -> np.ndarray:
    """Which entries of Λ are parameters: all if directed, and otherwise those with k ≤ l."""
    every = np.ones((num_groups, num_groups), bool)
    return every if directed else np.triu(every)


def draw_weights(stream: Stream, shape: Array, rate: Any, directed: bool) -> Array:
    """λ[k,l] ~ Ga(shape, rate) for the free entries, mirrored below the diagonal unless directed."""
    lam = draw_gamma(stream, shape, rate, WEIGHT_FLOOR)
    return jnp.where(free_weights(len(lam), directed), lam, lam.T)


class GroupWeights(WholeArray):
    """λ[k,k] ~ Ga(ξ r[k], β) and λ[k,l] ~ Ga(r[k] r[l], β); symmetric unless directed."""

    pytree_data_fields = ("r", "xi", "beta")
    pytree_aux_fields = ("directed",)

    def __init__(self, r: Any, xi: Any, beta: Any, directed: bool = False) -> None:
        self.r, self.xi, self.beta, self.directed = r, xi, beta, directed
        super().__init__(event_shape=(len(r), len(r)))

    def draw(self, key: Array) -> Array:
        return draw_weights(Stream.from_key(key), weight_shape(self.r, self.xi), self.beta, self.directed)

    def density(self, value: Array) -> Array:
        cells = floored_log_density(value, weight_shape(self.r, self.xi), self.beta, WEIGHT_FLOOR)
        return jnp.where(free_weights(len(self.r), self.directed), cells, 0).sum()
