"""How busy each group is in each snapshot."""

import dataclasses

from dpgm_ppl.models.rate.term import GroupFactor, UnitVariance


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GroupLevel(UnitVariance, GroupFactor):
    """A factor on λ[k,k], which is Ga(1/τ, 1/τ) for each snapshot and group alone.

    It lets groups with static members come and go, and so split and merge.

    Args:
        tau: τ, its variance.
    """

    name = "group_level"
