"""What every network model offers to inference, prediction and simulation."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from importlib import import_module
from typing import Any, ClassVar, Self, TypeAlias

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro.distributions import Distribution

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.priors import Prior, check_prior, format_prior
from dpgm_ppl.models.rate.simulation import simulate_links

# After ArviZ 1 has imported NumPyro lazily, `import numpyro.distributions` runs that package twice. The
# second copy lacks this attribute, which `numpyro.factor`, and so NUTS, looks up.
numpyro.distributions.distribution = import_module("numpyro.distributions.distribution")

Draw: TypeAlias = Mapping[str, Any]  # one value of every latent site
EXACT_HOLDOUT_PAIRS = 2**23  # T·N² up to which `log_lik` sums a hashed hold-out's rates exactly


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class NetworkModel:
    """A NumPyro model of a network. Every field after `num_groups` is a prior.

    Calling the model, `summaries` and `links` run in JAX. The other methods take one draw as NumPy
    arrays.
    """

    num_groups: int | None = None

    dims: ClassVar[dict[str, tuple[str, ...]]] = {}  # of each array site; "state" is T + 1 long
    thinned_sites: ClassVar[tuple[str, ...]] = ()  # too large to keep for every draw
    forecasts: ClassVar[bool] = True  # whether `advance` works
    unit_priors: ClassVar[tuple[str, ...]] = ()  # within [0, 1]; the others are positive
    array_priors: ClassVar[tuple[str, ...]] = ()  # may be fixed at an array

    def __post_init__(self) -> None:
        size = self.num_groups
        if size is not None:
            if isinstance(size, bool) or not isinstance(size, int | np.integer) or size < 1:
                raise InputError(f"num_groups must be a whole number of at least 1, not {size!r}.")
            object.__setattr__(self, "num_groups", int(size))
        for name, given in self.priors.items():
            prior = check_prior(name, given, unit=name in self.unit_priors)
            if not isinstance(prior, Distribution) and np.ndim(prior) and name not in self.array_priors:
                raise InputError(f"{name} must be one number, not an array of shape {np.shape(prior)}.")
            object.__setattr__(self, name, prior)

    def __call__(self, network: DynamicNetwork | Observations) -> None:
        raise NotImplementedError

    @property
    def __name__(self) -> str:
        """NumPyro names a model as it names a function."""
        return str(type(self).__name__)

    @property
    def priors(self) -> dict[str, Prior]:
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name != "num_groups"}

    @property
    def fixed(self) -> dict[str, Any]:
        """The hyperparameters that are numbers, not learned."""
        return {name: prior for name, prior in self.priors.items() if not isinstance(prior, Distribution)}

    def __repr__(self) -> str:
        lines = [f"{self.__name__}, num_groups = {self.num_groups or 'set by the number of nodes'}"]
        for name, prior in self.priors.items():
            lines.append(f"  {name:<12}{'=' if name in self.fixed else '~'} {format_prior(prior)}")
        return "\n".join(lines)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def groups_for(self, num_nodes: int) -> int:
        """K: `num_groups`, or else 3.5 √N rounded up to a multiple of 8, and at most 64."""
        return self.num_groups or min(64, 8 * math.ceil(3.5 * math.sqrt(num_nodes) / 8))

    def resolve(self, network: DynamicNetwork) -> Self:
        """This model with `num_groups` settled for the network."""
        return dataclasses.replace(self, num_groups=self.groups_for(network.num_nodes))

    def hyperparameters(self) -> list[Any]:
        """Declare a site for each prior, in the order of the fields, and return their values."""
        return [
            numpyro.sample(name, prior)
            if isinstance(prior, Distribution)
            else numpyro.deterministic(name, prior)
            for name, prior in self.priors.items()
        ]

    def summaries(self, draw: Draw, data: Observations) -> dict[str, Array]:
        """The scalars `log_lik` and `active_groups`, which do not depend on the groups' labels."""
        raise NotImplementedError

    def factors(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        """Two (T, N, D) arrays, such that the pair (t, m, n) scores left[t, m] · right[t, n]."""
        raise NotImplementedError

    def probability(self, score: np.ndarray) -> np.ndarray:
        """The probability of a link, given a pair's score."""
        raise NotImplementedError

    def advance(self, rng: np.random.Generator, draw: Draw, steps: int) -> Draw:
        """A draw for a single snapshot, `steps` after the last, from running the dynamics forward."""
        raise NotImplementedError

    def strength(self, draw: Draw, network: DynamicNetwork) -> np.ndarray:
        """(T, N, K): each node's expected number of links in each group."""
        raise NotImplementedError

    def simulate(self, rng: np.random.Generator, draw: Draw, network: DynamicNetwork) -> DynamicNetwork:
        """`network` with new links on its observed pairs, drawn given the parameters."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PoissonModel(NetworkModel):
    """A model in which pair (t, m, n) has events at the rate φ[t,m]ᵀ Λ φ[t,n]."""

    def bilinear(self, draw: Draw) -> tuple[Any, Any]:
        """φ of shape (T, N, K), and Λ of shape (K, K) or (T, K, K). Takes NumPy or JAX arrays."""
        raise NotImplementedError

    def summaries(self, draw: Draw, data: Observations) -> dict[str, Array]:
        """A group is active when it expects at least one event, or two ends, in all."""
        links = PoissonLinks(*self.bilinear(draw), data)
        ends = links.group_events()
        exact = data.num_snapshots * data.num_nodes**2 <= EXACT_HOLDOUT_PAIRS
        return {
            "log_lik": links.sparse_log_prob(data.links, ends.sum() / 2, exact),
            "active_groups": jnp.sum(ends >= 2, dtype=jnp.int32),
        }

    def factors(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        phi, lam = map(np.asarray, self.bilinear(draw))
        return phi @ lam.astype(float), phi.astype(float)

    def probability(self, score: np.ndarray) -> np.ndarray:
        return -np.expm1(-score)

    def strength(self, draw: Draw, network: DynamicNetwork) -> np.ndarray:
        """Links are counted as latent events, so a lasting link can count more than once."""
        phi, lam = (np.asarray(array, float) for array in self.bilinear(draw))
        phi = phi * network.present[..., None]
        others = np.maximum(phi.sum(1, keepdims=True) - phi, 0)
        return (phi * (others @ (lam + lam.mT if network.directed else lam))).astype(np.float32)

    def simulate(self, rng: np.random.Generator, draw: Draw, network: DynamicNetwork) -> DynamicNetwork:
        phi, lam = map(np.asarray, self.bilinear(draw))
        return simulate_links(rng, phi, lam, network)
