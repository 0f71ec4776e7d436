"""How busy each node is in each snapshot."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpyro.distributions import Beta, Distribution, LogNormal

from dpgm_ppl.models.distributions import UnitChain
from dpgm_ppl.models.onward import chain_onward, recent_mean
from dpgm_ppl.models.priors import Prior, default
from dpgm_ppl.models.rate.term import NodeFactor


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Activity(NodeFactor):
    """The factor a[t,m] a[t,n], with a[t] ~ Ga((ρ a[t-1] + 1 − ρ) / τ, 1/τ) from a = 1.

    With directed links each node has one chain as a sender and one as a receiver.

    Args:
        tau: τ, the variance of a step.
        persistence: ρ. At 0 the snapshots are independent.
        smoothing: d. With it, a mean of the earlier values that fades by d stands in place of a[t-1].
    """

    tau: Prior = default(LogNormal, 0.0, 1.0)
    persistence: Prior = default(Beta, 2.0, 2.0)
    smoothing: Prior | None = None

    name = "activity"
    hyperparameters = ("tau", "persistence", "smoothing")

    def describe_prior(self) -> str:
        return "a gamma chain that reverts to 1"

    def distribution(self, shape: tuple[int, ...], values: Mapping[str, Any]) -> Distribution:
        tau, persistence, *smoothing = (values[site] for site in self.priors)
        return UnitChain(tau, persistence, shape, *smoothing)

    def onward(self, rng: np.random.Generator, values: Mapping[str, Any]) -> Iterator[np.ndarray]:
        tau, persistence, *smoothing = (values[site] for site in self.priors)
        recent = recent_mean(1.0, values[self.site], *smoothing)
        return (value[None] for value in chain_onward(rng, 1.0, recent, tau, persistence, *smoothing))
