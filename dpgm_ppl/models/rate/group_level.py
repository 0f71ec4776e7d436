"""How busy each group is in each snapshot."""

import dataclasses

from numpyro.distributions import Distribution, Gamma

from dpgm_ppl.models.priors import default
from dpgm_ppl.models.rate.term import GroupFactor


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GroupLevel(GroupFactor):
    """A factor on λ[k,k], drawn from `prior` for each snapshot and group alone.

    It lets groups with static members come and go, and so split and merge.
    """

    prior: Distribution = default(Gamma, 1.0, 1.0)

    name = "group_level"
