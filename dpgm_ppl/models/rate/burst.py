"""How much busier than usual each node is in one snapshot alone."""

import dataclasses

from dpgm_ppl.models.rate.term import NodeFactor, UnitVariance


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Burst(UnitVariance, NodeFactor):
    """The factor b[t,m] b[t,n], where b is Ga(1/τ, 1/τ) for each snapshot and node alone.

    It takes up what passes, so that `activity` can follow what lasts. `Spike` allows for larger ones.

    Args:
        tau: τ, its variance.
    """

    name = "burst"
