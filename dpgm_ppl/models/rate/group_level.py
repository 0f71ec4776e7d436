"""How busy each group is in each snapshot."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpyro.distributions import Distribution, LogNormal

from dpgm_ppl.models.distributions import UnitGammas
from dpgm_ppl.models.priors import Prior, default
from dpgm_ppl.models.rate.term import GroupFactor


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GroupLevel(GroupFactor):
    """A factor on λ[k,k], which is Ga(1/τ, 1/τ) for each snapshot and group alone.

    It lets groups with static members come and go, and so split and merge.

    Args:
        tau: τ, its variance.
    """

    tau: Prior = default(LogNormal, -1.0, 1.0)

    name = "group_level"
    hyperparameters = ("tau",)

    def describe_prior(self) -> str:
        return "independent gammas with mean 1"

    def distribution(self, shape: tuple[int, ...], values: Mapping[str, Any]) -> Distribution:
        return UnitGammas(values[f"{self.site}_tau"], shape)

    def advance(self, rng: np.random.Generator, values: Mapping[str, Any]) -> np.ndarray:
        tau = float(values[f"{self.site}_tau"])
        return rng.gamma(1 / tau, tau, (1, values[self.site].shape[1]))
