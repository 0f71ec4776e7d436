"""How busy each snapshot is."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Distribution, Gamma

from dpgm_ppl.data.pairset import namespace
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.distributions import WholeArray
from dpgm_ppl.models.priors import Prior, default
from dpgm_ppl.models.rate.term import SnapshotFactor
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, draw_gamma, floored_log_density


class Recent(NamedTuple):
    """The weighted mean m[t] of the levels so far, as a fraction, and the mean m[t-1] before it."""

    total: Any
    weight: Any
    before: Any

    @classmethod
    def of(cls, first: Any) -> Recent:
        return cls(first, 1 + 0 * first, first)

    def after(self, level: Any, decay: Any) -> Recent:
        return Recent(decay * self.total + level, decay * self.weight + 1, self.total / self.weight)

    def expected(self, trend: Any) -> Any:
        """The mean of the next level.

        The trend is added. As a factor it would compound the noise, and raise the mean of a distant forecast.
        """
        mean = self.total / self.weight
        continued = mean + trend * (mean - self.before)
        return namespace(continued).maximum(continued, mean / 2)


class RecentLevels(WholeArray):
    """level[0] ~ `first`, and then level[t+1] = max(m[t] + ψ (m[t] − m[t-1]), m[t] / 2) · Ga(1/τ, 1/τ).

    m[t] is the mean of the levels up to t, in which each weighs d times as much as the next.
    """

    pytree_data_fields = ("first", "tau", "smoothing", "trend")

    def __init__(
        self, first: Distribution, size: int, tau: Any, smoothing: Any = None, trend: Any = None
    ) -> None:
        self.first = first
        self.tau = tau
        self.smoothing = smoothing
        self.trend = trend
        super().__init__(event_shape=(size,))

    @property
    def parents(self) -> dict[str, str]:
        return {name: name for name in Level.hyperparameters if getattr(self, name) is not None}

    @property
    def decay(self) -> Any:
        return 0.0 if self.smoothing is None else self.smoothing

    @property
    def repeated(self) -> Any:
        return 0.0 if self.trend is None else self.trend

    def draw(self, key: Array) -> Array:
        for_first, for_steps = jax.random.split(key)
        first = self.first.sample(for_first)
        steps = draw_gamma(Stream.from_key(for_steps), jnp.full(self.event_shape, 1 / self.tau), 1 / self.tau)

        def step(recent: Recent, ratio: Array) -> tuple[Recent, Array]:
            level = jnp.maximum(ratio * recent.expected(self.repeated), FLOOR)
            return recent.after(level, self.decay), level

        return jnp.append(first, lax.scan(step, Recent.of(first), steps[1:])[1])

    def density(self, value: Array) -> Array:
        return self.first.log_prob(value[0]) + self.of_steps(value).sum()

    def of_steps(self, value: Array) -> Array:
        """The log density of each level after the first, given those before it."""
        means = self.means(*self.sums(value))[:-1]
        return floored_log_density(value[1:], 1 / self.tau, 1 / (means * self.tau), FLOOR)

    def sums(self, value: Array) -> tuple[Array, Array]:
        """The numerator and the denominator of each m[t]."""

        def step(recent: Recent, level: Array) -> tuple[Recent, Recent]:
            return (recent.after(level, self.decay),) * 2

        later = lax.scan(step, Recent.of(value[0]), value[1:])[1]
        return jnp.append(value[0], later.total), jnp.append(1, later.weight)

    def means(self, total: Array, weight: Array) -> Array:
        """From those sums, the mean of the level that follows each snapshot."""
        return Recent(total, weight, jnp.append(total[0], (total / weight)[:-1])).expected(self.repeated)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Level(SnapshotFactor):
    """A factor level[t] on the rates of all pairs in a snapshot.

    By default each level is drawn from `prior` independently, so a forecast expects a typical snapshot. With
    `tau`, only the first is. Each later one is a weighted mean of the earlier ones times a gamma variable
    with mean 1, so that a forecast follows a network that grows or shrinks.

    Args:
        prior: the prior of each level, or with `tau` of the first.
        tau: τ, the variance of that gamma variable. This and the next two are numbers or priors.
        smoothing: d, from 0 to 1. In the weighted mean each level counts d times as much as the next.
            By default only the last one counts.
        trend: ψ, from 0 to 1. The next level also repeats this share of the last change in that mean,
            though a decline takes at most half of the mean away. By default there is no trend.

    Raises:
        InputError: if a prior has the wrong support, or `smoothing` or `trend` is given without `tau`.

    Examples:
        >>> dp.terms.Level(tau=0.05, trend=0.5)
        level(prior=Gamma(3, 3), tau=0.05, trend=0.5)
    """

    prior: Distribution = default(Gamma, 3.0, 3.0)
    tau: Prior | None = None
    smoothing: Prior | None = None
    trend: Prior | None = None

    name = "level"
    hyperparameters = ("tau", "smoothing", "trend")

    def __post_init__(self) -> None:
        if self.tau is None and self.parameters:
            raise InputError(
                f"A level with {self.parameters[0]} needs a tau too, such as tau=LogNormal(-3, 1)."
            )
        super().__post_init__()

    def describe_prior(self) -> str:
        first = super().describe_prior()
        return first if self.tau is None else f"{first} at first, and then gamma steps from its recent mean"

    def distribution(self, shape: tuple[int, ...], values: Mapping[str, Any]) -> Distribution:
        if self.tau is None:
            return super().distribution(shape, values)
        given = {name: values[f"{self.site}_{name}"] for name in self.parameters}
        return RecentLevels(self.prior, shape[0], **given)

    def onward(self, rng: np.random.Generator, values: Mapping[str, Any]) -> Iterator[np.ndarray]:
        return super().onward(rng, values) if self.tau is None else self._from_recent(rng, values)

    def _from_recent(self, rng: np.random.Generator, values: Mapping[str, Any]) -> Iterator[np.ndarray]:
        tau, decay, trend = (float(values.get(f"{self.site}_{name}", 0)) for name in self.hyperparameters)
        first, *later = np.asarray(values[self.site], float)
        recent = Recent.of(first)
        for level in later:
            recent = recent.after(level, decay)
        while True:
            level = max(recent.expected(trend) * rng.gamma(1 / tau, tau), FLOOR)
            yield np.array([level])
            recent = recent.after(level, decay)
