"""Memberships that do not change, as HGP-EPM and D-GPPF both have them."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpyro
from numpyro.distributions import Distribution, Exponential, Gamma

from dpgm_ppl.errors import InputError
from dpgm_ppl.models.base import PoissonModel
from dpgm_ppl.models.distributions import FlooredGamma
from dpgm_ppl.models.priors import Prior, format_prior


class NodeMemberships(FlooredGamma):
    """φ[..., n, k] ~ Ga(a[..., n], c[..., n])."""

    pytree_data_fields = ("a", "c")

    def __init__(self, a: Any, c: Any, shape: tuple[int, ...]) -> None:
        self.a, self.c = a, c
        super().__init__(jnp.asarray(a)[..., None], jnp.asarray(c)[..., None], shape)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StaticMembershipModel(PoissonModel):
    """A model in which each node has its own a and c, drawn from those two priors."""

    a: Prior
    c: Prior

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, prior in (("a", self.a), ("c", self.c)):
            if isinstance(prior, Distribution) and type(prior) not in (Gamma, Exponential):
                raise InputError(
                    f"{self.__name__} draws each node's {name} by conjugacy, which {format_prior(prior)} "
                    "does not allow: give a number, or a Gamma or Exponential prior."
                )

    @property
    def thinned_sites(self) -> tuple[str, ...]:  # type: ignore[override]
        large = ("phi", "lam", "a", "c")
        return tuple(name for name in large if name in self.dims and name not in self.fixed)

    def hyperparameter_arrays(self, sizes: dict[str, int]) -> list[Any]:
        """As `hyperparameters`, but a learned one has an independent value along each of its `dims`."""

        def site(name: str, prior: Prior) -> Any:
            if not isinstance(prior, Distribution):
                return numpyro.deterministic(name, prior)
            shape = tuple(sizes[dim] for dim in self.dims.get(name, ()))
            return numpyro.sample(name, prior.expand(shape).to_event() if shape else prior)

        return [site(name, prior) for name, prior in self.priors.items()]
