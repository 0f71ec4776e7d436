"""A node that is now and then far busier than usual, for one snapshot."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy import special
from numpyro.distributions import Distribution, constraints

from dpgm_ppl.errors import InputError
from dpgm_ppl.models.distributions import WholeArray
from dpgm_ppl.models.priors import is_traced
from dpgm_ppl.models.rate.term import NodeFactor
from dpgm_ppl.numerics.bits import Stream, jax_key
from dpgm_ppl.numerics.compiling import quick_jit
from dpgm_ppl.numerics.gamma import draw_gamma


class GammaRatios(WholeArray):
    """Independent Ga(a, a) / Ga(b, b − 1), given that each is under `most`.

    The ratio has mean 1. It is Ga(a, rate), for rate ~ Ga(b, scale).
    """

    pytree_data_fields = ("concentration", "tail", "most")

    def __init__(self, concentration: float, tail: float, most: float, shape: tuple[int, ...]) -> None:
        self.concentration, self.tail, self.most = concentration, tail, most
        super().__init__(event_shape=shape)

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.interval(0.0, self.most), len(self.event_shape))

    @property
    def scale(self) -> float:
        return (self.tail - 1) / self.concentration

    def draw(self, key: Array) -> Array:
        def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
            stream = Stream.from_key(key).fold(state[0])
            value = state[1]
            rate = draw_gamma(stream.fold(0), jnp.full(self.event_shape, self.tail), self.scale)
            new = draw_gamma(stream.fold(1), self.concentration, rate)
            return state[0] + 1, jnp.where(value < self.most, value, new)

        first = jnp.int32(0), jnp.full(self.event_shape, self.most, float)
        return lax.while_loop(lambda state: (state[1] >= self.most).any(), attempt, first)[1]

    def density(self, value: Array) -> Array:
        a, b, x = self.concentration, self.tail, value / self.scale
        mass = special.betainc(a, b, self.most / (self.most + self.scale))
        constant = -special.betaln(a, b) - jnp.log(self.scale * mass)
        cells = constant + (a - 1) * jnp.log(x) - (a + b) * jnp.log1p(x)
        return jnp.where(value <= self.most, cells, -jnp.inf).sum()


@functools.cache
def _compiled_draw() -> Callable[..., Array]:
    return quick_jit(GammaRatios.draw)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Spike(NodeFactor):
    """The factor s[t,m] s[t,n], where each s is Ga(a, a) / Ga(b, b − 1), independently by snapshot and node.

    It has mean 1, like `Burst`, but a power-law tail. It can thus absorb an e-mail to everyone, which
    would otherwise be taken for a change in the node's groups, and be forecast to continue.

    Args:
        shape: a. The larger it is, the rarer are values near 0.
        tail: b. The chance of a value over x falls as x^−b.
        most: a bound on s. Without one, the rate between two nodes that write to everyone would overflow.
        forecast: "prior", the default, draws future spikes from their prior. "fitted" resamples those of
            the fitted snapshots. That is an approximation to learning their distribution, and it spares
            a network without large spikes a forecast that expects them.

    Raises:
        InputError: unless the first three are numbers over 1, and `forecast` is one of those words.

    Examples:
        >>> dp.terms.Spike(tail=2)
        spike(shape=10, tail=2, most=30)
    """

    shape: float = 10.0
    tail: float = 3.0
    most: float = 30.0
    forecast: str | None = None

    name = "spike"

    def __post_init__(self) -> None:
        if self.forecast not in (None, "prior", "fitted"):
            raise InputError(f'The forecast of spike must be "prior" or "fitted", not {self.forecast!r:.40}.')
        for field in () if is_traced(self.shape) else ("shape", "tail", "most"):
            value = getattr(self, field)
            if not isinstance(value, numbers.Real) or not 1 < float(value) < math.inf:
                raise InputError(
                    f"The {field} of spike must be one number over 1, not {value!r:.40}: "
                    "give one, or for a prior that is learned use the term burst."
                )
            object.__setattr__(self, field, float(value))

    def describe_prior(self) -> str:
        a, b = self.shape, self.tail
        law = f"independent Gamma({a:g}, {a:g}) / Gamma({b:g}, {b - 1:g}), under {self.most:g}"
        return law + "; forecasts resample the fitted ones" * (self.forecast == "fitted")

    def distribution(self, shape: tuple[int, ...], values: Mapping[str, Any]) -> Distribution:
        return GammaRatios(self.shape, self.tail, self.most, shape)

    def advance(self, rng: np.random.Generator, values: Mapping[str, Any]) -> np.ndarray:
        return self._fresh(rng, values, (1, *values[self.site].shape[1:]))

    def onward(self, rng: np.random.Generator, values: Mapping[str, Any]) -> Iterator[np.ndarray]:
        while True:
            yield self.advance(rng, values)

    def of_new_nodes(
        self, rng: np.random.Generator, values: Mapping[str, Any], shape: tuple[int, ...], steps: int
    ) -> np.ndarray:
        return self._fresh(rng, values, (steps, *shape[1:]))

    def _fresh(
        self, rng: np.random.Generator, values: Mapping[str, Any], shape: tuple[int, ...]
    ) -> np.ndarray:
        if self.forecast == "fitted":  # senders' and receivers' apart
            fitted = np.asarray(values[self.site])
            return rng.choice(fitted.reshape(-1, *fitted.shape[2:]), shape[:2]).astype(float)
        return np.asarray(_compiled_draw()(self.distribution(shape, values), jax_key(rng)), float)
