"""Terms as a user would write them, which the package does not know."""

import dataclasses

import numpy as np
import numpyro.distributions as dist

from dpgm_ppl.models.distributions import UnitGammas
from dpgm_ppl.models.priors import Prior, default
from dpgm_ppl.models.rate.term import NodeFactor, SnapshotFactor

term = dataclasses.dataclass(frozen=True, eq=False, repr=False)


@term
class Walk(SnapshotFactor):
    """Its cells depend on each other, and NUTS must learn its hyperparameter too."""

    step: Prior = default(dist.Uniform, 0.3, 0.8)

    name = "walk"
    hyperparameters = ("step",)

    def distribution(self, shape, values):
        logs = dist.GaussianRandomWalk(values["walk_step"], shape[0])
        return dist.TransformedDistribution(logs, dist.transforms.ExpTransform())


@term
class Wobble(NodeFactor):
    """`burst`, with another name for its variance."""

    var: Prior = default(dist.LogNormal, -1.0, 0.5)

    name = "wobble"
    hyperparameters = ("var",)

    def distribution(self, shape, values):
        return UnitGammas(values["wobble_var"], shape)


@term
class Rank(NodeFactor):
    """Independent gammas, each with a prior of its own."""

    name = "rank"
    dims = ("node",)

    def distribution(self, shape, values):
        return dist.Gamma(np.linspace(2.0, 6.0, shape[0]), 4.0).to_event(1)
