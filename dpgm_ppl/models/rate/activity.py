"""How busy each node is in each snapshot."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpyro.distributions import Beta, Distribution, LogNormal

from dpgm_ppl.models.distributions import UnitChain, chain_shape
from dpgm_ppl.models.priors import Prior, default
from dpgm_ppl.models.rate.term import NodeFactor
from dpgm_ppl.numerics.gamma import FLOOR


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Activity(NodeFactor):
    """The factor a[t,m] a[t,n], with a[t] ~ Ga((ρ a[t-1] + 1 − ρ) / τ, 1/τ) from a = 1.

    With directed links each node has one chain as a sender and one as a receiver.

    Args:
        tau: τ, the variance of a step.
        persistence: ρ. At 0 the snapshots are independent.
    """

    tau: Prior = default(LogNormal, 0.0, 1.0)
    persistence: Prior = default(Beta, 2.0, 2.0)

    name = "activity"
    hyperparameters = ("tau", "persistence")

    def describe_prior(self) -> str:
        return "a gamma chain that reverts to 1"

    def distribution(self, shape: tuple[int, ...], values: Mapping[str, Any]) -> Distribution:
        tau, persistence = (values[site] for site in self.priors)
        return UnitChain(tau, persistence, shape)

    def advance(self, rng: np.random.Generator, values: Mapping[str, Any]) -> np.ndarray:
        tau, persistence = (float(values[site]) for site in self.priors)
        last = np.asarray(values[self.site][-1:], float)
        return np.maximum(rng.gamma(chain_shape(last, 1, persistence, tau), tau), FLOOR)
