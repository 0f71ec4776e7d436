"""The priors that NumPyro lacks. Values are floored, as `numerics.gamma` describes."""

from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Distribution, constraints

from dpgm_ppl.data.pairset import pair_set
from dpgm_ppl.models.weights import WeightForm, WeightMatrices
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, WEIGHT_FLOOR, draw_gamma, floored_log_density


class WholeArray(Distribution):
    """A distribution whose event is a whole array. Subclasses handle one array at a time."""

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.positive, len(self.event_shape))

    @property
    def parents(self) -> dict[str, str]:
        """The arguments that a conditional may learn: each attribute, with the name of its part in a DPGM."""
        return {}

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

    @property
    def parents(self) -> dict[str, str]:
        return {"gamma0": "gamma0", "rate": "c0"}


class UnitGammas(FlooredGamma):
    """Independent Ga(1/τ, 1/τ): mean 1 and variance τ."""

    pytree_data_fields = ("tau",)

    def __init__(self, tau: Any, shape: tuple[int, ...]) -> None:
        self.tau = tau
        super().__init__(1 / tau, 1 / tau, shape)

    @property
    def parents(self) -> dict[str, str]:
        return {"tau": "tau"}


class Dynamics(Protocol):
    """τ, ρ and d of a gamma chain."""

    @property
    def tau(self) -> Any: ...
    @property
    def persistence(self) -> Any: ...
    @property
    def smoothing(self) -> Any: ...


def _dynamics(chain: Dynamics) -> dict[str, str]:
    return {name: name for name in ("tau", "persistence", "smoothing") if getattr(chain, name) is not None}


def chain_shape(previous: Any, level: Any, persistence: Any, tau: Any) -> Any:
    """The shape of φ[t], given m[t-1] and the level φ[0] that it reverts to."""
    return (persistence * previous + (1 - persistence) * level) / tau


def smoothed(previous: Any, value: Any, smoothing: Any) -> Any:
    """m[t] = d m[t-1] + (1-d) φ[t], the recent mean of a chain. Without a smoothing d it is φ[t]."""
    return value if smoothing is None else smoothing * previous + (1 - smoothing) * value


def recent_means(value: Array, smoothing: Any) -> Array:
    """m[0], ..., m[T] for φ[0], ..., φ[T], from m[0] = φ[0]."""
    if smoothing is None:
        return value
    return lax.scan(lambda mean, now: (smoothed(mean, now, smoothing),) * 2, value[0], value)[1]


class GammaChain(WholeArray):
    """φ[0] ~ Ga(g0, h0), then φ[t] ~ Ga((ρ m[t-1] + (1-ρ) φ[0]) / τ, 1/τ), where m is φ `smoothed`.

    `shape` is (T + 1, ...). `g0` and `h0` may be arrays that broadcast to `shape[1:]`. With one
    row, φ[0] holds for all time, and τ and ρ are not read.
    """

    pytree_data_fields: tuple[str, ...] = ("g0", "h0", "tau", "persistence", "smoothing")

    def __init__(
        self, g0: Any, h0: Any, tau: Any, persistence: Any, shape: tuple[int, ...], smoothing: Any = None
    ) -> None:
        self.g0, self.h0, self.tau, self.persistence, self.smoothing = g0, h0, tau, persistence, smoothing
        super().__init__(event_shape=shape)

    @property
    def parents(self) -> dict[str, str]:
        return {"g0": "g0", "h0": "h0"} | (_dynamics(self) if self.event_shape[0] > 1 else {})

    def draw(self, key: Array) -> Array:
        stream = Stream.from_key(key)
        level = draw_gamma(stream.fold(0), jnp.broadcast_to(self.g0, self.event_shape[1:]), self.h0, FLOOR)
        if self.event_shape[0] == 1:
            return level[None]
        later = _run_chain(stream, level, self, self.event_shape[0] - 1)
        return jnp.concatenate([level[None], later])

    def density(self, value: Array) -> Array:
        start = floored_log_density(value[0], self.g0, self.h0, FLOOR).sum()
        return start if len(value) == 1 else start + chain_cells(value, self).sum()


class UnitChain(WholeArray):
    """`GammaChain` from a level that is fixed at 1, and left out of the value. `shape` is (T, ...)."""

    pytree_data_fields = ("tau", "persistence", "smoothing")

    def __init__(self, tau: Any, persistence: Any, shape: tuple[int, ...], smoothing: Any = None) -> None:
        self.tau, self.persistence, self.smoothing = tau, persistence, smoothing
        super().__init__(event_shape=shape)

    @property
    def parents(self) -> dict[str, str]:
        return _dynamics(self)

    def draw(self, key: Array) -> Array:
        level = jnp.ones(self.event_shape[1:])
        return _run_chain(Stream.from_key(key), level, self, self.event_shape[0])

    def density(self, value: Array) -> Array:
        return chain_cells(with_unit_level(value), self).sum()


def with_unit_level(values: Array) -> Array:
    return jnp.concatenate([jnp.ones_like(values[:1]), values])


def _run_chain(stream: Stream, level: Array, chain: Dynamics, steps: int) -> Array:
    def step(previous: Array, t: Array) -> tuple[Array, Array]:
        shape = chain_shape(previous, level, chain.persistence, chain.tau)
        value = draw_gamma(stream.fold(t), shape, 1 / chain.tau, FLOOR)
        return smoothed(previous, value, chain.smoothing), value

    return lax.scan(step, level, jnp.arange(1, steps + 1))[1]


def chain_cells(value: Array, chain: Dynamics) -> Array:
    """The log density of each cell of value[1:], given those before it."""
    shape = chain_shape(recent_means(value[:-1], chain.smoothing), value[0], chain.persistence, chain.tau)
    return floored_log_density(value[1:], shape, 1 / chain.tau, FLOOR)


def weight_shape(r: Array, xi: Any) -> Array:
    """λ's prior shapes: ξ r[k] on the diagonal and r[k] r[l] off it."""
    return r[:, None] * jnp.where(jnp.eye(len(r), dtype=bool), xi, r)


def draw_weights(stream: Stream, shape: Array, rate: Any, form: WeightForm) -> Array:
    """λ[k,l] ~ Ga(shape, rate) for the free entries."""
    return form.complete(form.drawn(partial(draw_gamma, stream, floor=WEIGHT_FLOOR), shape, rate))


class GroupWeights(WholeArray):
    """The DPGM's prior of the matrix Λ of weights between groups, as a NumPyro distribution.

    With Ga(shape, rate), λ[k,k] ~ Ga(ξ r[k], β) and λ[k,l] ~ Ga(r[k] r[l], β). In a model of your own, a Λ
    with this prior gets a Gibbs update.

    Args:
        r: a positive scale for each of the K groups.
        xi: ξ, which multiplies the shape of the weights within groups.
        beta: β, the rate of all weights. A larger one gives a sparser network.
        directed: whether λ[k,l] and λ[l,k] are separate weights. By default Λ is symmetric.
        diagonal: whether the weights between different groups are 0.

    Examples:
        >>> import jax.numpy as jnp
        >>> from dpgm_ppl.models.distributions import GroupWeights
        >>> GroupWeights(jnp.ones(3), xi=1.0, beta=2.0).event_shape
        (3, 3)
    """

    pytree_data_fields = ("r", "xi", "beta")
    pytree_aux_fields = ("form",)

    def __init__(self, r: Any, xi: Any, beta: Any, directed: bool = False, diagonal: bool = False) -> None:
        self.r, self.xi, self.beta, self.form = r, xi, beta, WeightForm(pair_set(directed), diagonal)
        super().__init__(event_shape=(len(r), len(r)))

    @property
    def parents(self) -> dict[str, str]:
        return {name: name for name in ("r", "xi", "beta")}

    @property
    def support(self) -> Any:
        return WeightMatrices(self.form, self.event_shape[0])

    def draw(self, key: Array) -> Array:
        return draw_weights(Stream.from_key(key), weight_shape(self.r, self.xi), self.beta, self.form)

    def density(self, value: Array) -> Array:
        cells = floored_log_density(value, weight_shape(self.r, self.xi), self.beta, WEIGHT_FLOOR)
        return jnp.where(self.form.free(len(self.r)), cells, 0).sum()
