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
    """A multiplicative term for how active each node is in each snapshot, whatever its groups.

    It multiplies the rate of the pair (m, n) by a[t,m] a[t,n]. A node's activity starts from 1 and follows a
    gamma Markov chain that reverts to 1: a[t] ~ Ga((ρ a[t-1] + 1 − ρ) / τ, 1/τ), with Ga(shape, rate). If
    links are directed, each node has one chain as a sender and one as a receiver.

    Each argument is either a number, which fixes it, or a NumPyro distribution, which is its prior. In a fit
    the parameters are named `activity`, `activity_tau`, `activity_persistence` and `activity_smoothing`.

    Args:
        tau: τ, the variance of a step from an activity of 1; LogNormal(0, 1) by default.
        persistence: ρ, from 0 to 1; Beta(2, 2) by default. At 0 the snapshots are independent.
        smoothing: d, from 0 to 1. If it is given, a weighted mean of all earlier values takes the place of
            a[t-1], with weights that shrink by the factor d for each snapshot back.

    Raises:
        InputError: if a number, or the support of a prior, is out of range.

    Examples:
        >>> dp.DPGM(terms=[dp.terms.Activity(tau=0.5)]) == dp.DPGM(terms="activity(tau=0.5)")
        True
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
