"""How much busier than usual each node is in one snapshot alone."""

import dataclasses

from dpgm_ppl.models.rate.term import NodeFactor, UnitVariance


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Burst(UnitVariance, NodeFactor):
    """A multiplicative term for how much busier than usual a node is in one snapshot alone.

    It multiplies the rate by b[t,m] b[t,n], where each b is Ga(1/τ, 1/τ) independently. It absorbs passing
    changes, so that `Activity` can follow the lasting ones. `Spike` allows for larger bursts.

    Args:
        tau: τ, the variance of b, as a number or a prior. In a fit it is the parameter `burst_tau`.

    Raises:
        InputError: if `tau`, or the support of its prior, is not positive.

    Examples:
        >>> dp.terms.Burst(tau=0.5)
        burst(tau=0.5)
    """

    name = "burst"
