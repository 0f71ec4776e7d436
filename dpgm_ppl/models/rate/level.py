"""How busy each snapshot is."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Distribution, Gamma

from dpgm_ppl.errors import InputError
from dpgm_ppl.models.distributions import WholeArray
from dpgm_ppl.models.priors import Prior, default
from dpgm_ppl.models.rate.term import SnapshotFactor
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, draw_gamma, floored_log_density


class RecentLevels(WholeArray):
    """level[0] ~ `first`, and then level[t] = m[t-1] · Ga(1/τ, 1/τ).

    m[t] is the mean of the levels up to t, in which each weighs d times as much as the next.
    """

    pytree_data_fields = ("first", "tau", "smoothing")

    def __init__(self, first: Distribution, size: int, tau: Any, smoothing: Any = None) -> None:
        self.first = first
        self.tau = tau
        self.smoothing = smoothing
        super().__init__(event_shape=(size,))

    @property
    def parents(self) -> dict[str, str]:
        return {name: name for name in ("tau", "smoothing") if getattr(self, name) is not None}

    @property
    def decay(self) -> Any:
        return 0.0 if self.smoothing is None else self.smoothing

    def draw(self, key: Array) -> Array:
        for_first, for_steps = jax.random.split(key)
        first = self.first.sample(for_first)
        steps = draw_gamma(Stream.from_key(for_steps), jnp.full(self.event_shape, 1 / self.tau), 1 / self.tau)

        def step(sums: tuple[Array, Array], ratio: Array) -> tuple[Any, Array]:
            level = jnp.maximum(ratio * sums[0] / sums[1], FLOOR)
            return _faded(sums, level, self.decay), level

        return jnp.append(first, lax.scan(step, (first, jnp.ones_like(first)), steps[1:])[1])

    def density(self, value: Array) -> Array:
        return self.first.log_prob(value[0]) + self.of_steps(value).sum()

    def of_steps(self, value: Array) -> Array:
        """The log density of each level after the first, given those before it."""
        total, weight = self.sums(value)
        return floored_log_density(value[1:], 1 / self.tau, (weight / total)[:-1] / self.tau, FLOOR)

    def sums(self, value: Array) -> tuple[Array, Array]:
        """The numerator and the denominator of each m[t]."""
        none = jnp.zeros_like(value[0])
        return lax.scan(lambda sums, level: (_faded(sums, level, self.decay),) * 2, (none, none), value)[1]


def _faded(sums: tuple[Any, Any], level: Any, decay: Any) -> tuple[Any, Any]:
    return decay * sums[0] + level, decay * sums[1] + 1


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Level(SnapshotFactor):
    """The factor level[t]. By default it is drawn from `prior` for each snapshot alone.

    With `tau`, only the first is. Each later one is a mean of the earlier ones times a gamma variable with
    the mean 1, so that a forecast follows a network that grows or shrinks.

    Args:
        tau: τ, the variance of that gamma variable.
        smoothing: d. In that mean each level weighs d times as much as the next. By default only the last
            one counts.
    """

    prior: Distribution = default(Gamma, 3.0, 3.0)
    tau: Prior | None = None
    smoothing: Prior | None = None

    name = "level"
    hyperparameters = ("tau", "smoothing")

    def __post_init__(self) -> None:
        if self.tau is None and self.smoothing is not None:
            raise InputError("A level with smoothing needs a tau too, such as tau=LogNormal(-3, 1).")
        super().__post_init__()

    def describe_prior(self) -> str:
        first = super().describe_prior()
        return first if self.tau is None else f"{first} at first, and then gamma steps from its recent mean"

    def distribution(self, shape: tuple[int, ...], values: Mapping[str, Any]) -> Distribution:
        if self.tau is None:
            return super().distribution(shape, values)
        return RecentLevels(self.prior, shape[0], *(values[site] for site in self.priors))

    def onward(self, rng: np.random.Generator, values: Mapping[str, Any]) -> Iterator[np.ndarray]:
        return super().onward(rng, values) if self.tau is None else self._from_recent(rng, values)

    def _from_recent(self, rng: np.random.Generator, values: Mapping[str, Any]) -> Iterator[np.ndarray]:
        tau, decay = (float(values.get(f"{self.site}_{name}", 0)) for name in self.hyperparameters)
        levels = np.asarray(values[self.site], float)
        weights = decay ** np.arange(len(levels))[::-1]
        sums = weights @ levels, weights.sum()
        while True:
            level = max(sums[0] / sums[1] * rng.gamma(1 / tau, tau), FLOOR)
            yield np.array([level])
            sums = _faded(sums, level, decay)
