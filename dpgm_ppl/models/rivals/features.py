"""The distributions of DRIFT: binary features in Markov chains, and logistic links."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.stats import norm
from numpyro.distributions import constraints

from dpgm_ppl.data.pairset import Undirected
from dpgm_ppl.models.distributions import WholeArray
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.numerics.gamma import FLOOR


def clip_chance(value: Array) -> Array:
    """A probability that is at least the floor, and under 1."""
    return jnp.clip(value, FLOOR, 1 - float(jnp.finfo(value.dtype).epsneg))


class Chances(WholeArray):
    """K values from Beta(mass / divisor, 1), censored at the floor as gamma variates are."""

    pytree_data_fields = ("mass",)
    pytree_aux_fields = ("divisor",)

    def __init__(self, mass: Any, size: int, divisor: int = 1) -> None:
        self.mass, self.divisor = mass, divisor
        super().__init__(event_shape=(size,))

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.unit_interval, 1)

    def draw(self, key: Array) -> Array:
        return clip_chance(jnp.exp(-jax.random.exponential(key, self.event_shape) * self.divisor / self.mass))

    def density(self, value: Array) -> Array:
        shape = self.mass / self.divisor
        return ((shape - 1) * jnp.log(value) + jnp.where(value > FLOOR, jnp.log(shape), 0)).sum()


def previous_features(z: Array) -> Array:
    """z[t-1] for each t. Every feature is off before the first snapshot."""
    return jnp.concatenate([jnp.zeros_like(z[:1]), z[:-1]])


class FeatureChains(WholeArray):
    """z[t,n,k] is 1 with probability stay[k] if z[t-1,n,k] is 1, and else with probability birth[k]."""

    pytree_data_fields = ("birth", "stay")

    def __init__(self, birth: Any, stay: Any, shape: tuple[int, ...]) -> None:
        self.birth, self.stay = birth, stay
        super().__init__(event_shape=shape)

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.boolean, 3)

    def draw(self, key: Array) -> Array:
        def step(previous: Array, uniform: Array) -> tuple[Array, Array]:
            value = (1 - uniform <= jnp.where(previous > 0, self.stay, self.birth)).astype(float)
            return value, value

        return lax.scan(step, jnp.zeros(self.event_shape[1:]), jax.random.uniform(key, self.event_shape))[1]

    def density(self, value: Array) -> Array:
        chance = jnp.where(previous_features(value) > 0, self.stay, self.birth)
        return jnp.where(value > 0, jnp.log(chance), jnp.log1p(-chance)).sum()


def mirrored(value: Array) -> Array:
    """A matrix with its upper triangle copied below the diagonal. Other arrays stay as they are."""
    return Undirected().mirror(value) if value.ndim == 2 else value


class Normals(WholeArray):
    """Independent N(0, scale²): a number, a vector or a symmetric matrix."""

    pytree_data_fields = ("scale",)

    def __init__(self, scale: Any, shape: tuple[int, ...]) -> None:
        self.scale = scale
        super().__init__(event_shape=shape)

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.real, len(self.event_shape))

    def draw(self, key: Array) -> Array:
        return mirrored(self.scale * jax.random.normal(key, self.event_shape))

    def density(self, value: Array) -> Array:
        cells = norm.logpdf(value, 0, self.scale)
        return (jnp.triu(cells) if value.ndim == 2 else cells).sum()


def logits(z: Any, weights: Any, effects: Any, intercept: Any) -> Any:
    """(T, N, N): z[t,m]ᵀ W z[t,n] + e[m] + e[n] + ε. Takes NumPy or JAX arrays."""
    return z @ weights @ z.mT + (effects[:, None] + effects + intercept)


def link_signs(links: Array, data: Observations) -> Array:
    """(T, N, N) above the diagonal: 1 for a link, −1 for a non-link, and 0 for an unobserved pair.

    `links` is dense, or rows as in `Observations.links`.
    """
    seen = data.observed_pairs()
    if jnp.ndim(links) == 2:
        links = jnp.zeros(seen.shape, links.dtype).at[tuple(links.T[:3])].add(links[:, 3])
    return jnp.where(seen, jnp.where(links > 0, 1.0, -1.0), 0.0)


class LogisticLinks(WholeArray):
    """Undirected links with probability σ(`logits`). Values take the two forms of `PoissonLinks`."""

    pytree_data_fields = ("z", "weights", "effects", "intercept", "data")

    def __init__(self, z: Any, weights: Any, effects: Any, intercept: Any, data: Observations) -> None:
        self.z, self.weights, self.effects, self.intercept, self.data = z, weights, effects, intercept, data
        dense = (*data.watched.shape, data.num_nodes)
        super().__init__(event_shape=data.links.shape if data.has_data else dense)

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.nonnegative_integer, len(self.event_shape))

    def draw(self, key: Array) -> Array:
        scores = logits(self.z, self.weights, self.effects, self.intercept)
        links = (jax.random.logistic(key, scores.shape) < scores) & self.data.observed_pairs()
        return (links | links.mT).astype(jnp.int32)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        signs = link_signs(jnp.asarray(value), self.data)
        scores = logits(self.z, self.weights, self.effects, self.intercept)
        return (abs(signs) * jax.nn.log_sigmoid(signs * scores)).sum((-3, -2, -1))
