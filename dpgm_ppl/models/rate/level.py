"""How busy each snapshot is."""

import dataclasses

from numpyro.distributions import Distribution, Gamma

from dpgm_ppl.models.priors import default
from dpgm_ppl.models.rate.term import SnapshotFactor


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Level(SnapshotFactor):
    """The factor level[t], drawn from `prior` for each snapshot alone."""

    prior: Distribution = default(Gamma, 3.0, 3.0)

    name = "level"
