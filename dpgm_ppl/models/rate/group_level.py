"""How busy each group is in each snapshot."""

import dataclasses

from dpgm_ppl.models.rate.term import GroupFactor, UnitVariance


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GroupLevel(UnitVariance, GroupFactor):
    """A multiplicative term for how active each group is in each snapshot.

    It multiplies the weight λ[k,k] of group k in snapshot t by a factor with the prior Ga(1/τ, 1/τ), which
    has the mean 1 and is independent over groups and snapshots. Groups with static memberships can then
    appear and vanish, and so split and merge. The model needs `weights="diagonal"`. In a fit the parameters
    are named `group_level` and `group_level_tau`.

    Args:
        tau: τ, the variance of the factors. A number fixes it, and a NumPyro distribution is its prior;
            LogNormal(-1, 1) by default.

    Raises:
        InputError: if `tau` is not positive.

    Examples:
        >>> model = dp.DPGM(terms=[dp.terms.GroupLevel(tau=0.5)], memberships="static", weights="diagonal")
        >>> model.terms
        (group_level(tau=0.5),)
    """

    name = "group_level"
