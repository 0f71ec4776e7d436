"""Counts that are far too large for the rate, such as those of a few pairs that write all day."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jax.scipy import special as jax_special
from numpyro.distributions import Beta, LogNormal
from scipy import special

from dpgm_ppl.data.limits import MAX_COUNT
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.pairset import namespace
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.priors import Prior, check_prior, default
from dpgm_ppl.models.rate.term import Fixable


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Heavy(Fixable):
    """A heavy tail for counts, so that a few huge counts do not dominate the fit.

    With the probability ε, each latent event sets off a *flood*, such as a long exchange of messages. The
    count of a pair with a flood is not its number of events, but a draw from a log-logistic distribution,
    rounded up. A huge count is then evidence that the pair's rate is high, but not that it is as large as the
    count. The probability of a link is still 1 − exp(−rate). The term needs a network of counts.

    Each argument is either a number, which fixes it, or a NumPyro distribution, which is its prior. In a fit
    the parameters are named `heavy`, `heavy_size` and `heavy_spread`.

    Args:
        prior: ε, the probability of a flood; Beta(1, 50) by default.
        size: the median count of a flood; LogNormal(4, 2) by default.
        spread: the scale of the logarithm of that count; LogNormal(-1, 0.5) by default.

    Raises:
        InputError: if a number, or the support of a prior, is out of range; and, when the model is used, if
            the network has no counts.

    Examples:
        >>> dp.DPGM(terms=[dp.terms.Heavy(size=100.0)]) == dp.DPGM(terms="heavy(size=100)")
        True
    """

    prior: Prior = default(Beta, 1.0, 50.0)
    size: Prior = default(LogNormal, 4.0, 2.0)
    spread: Prior = default(LogNormal, -1.0, 0.5)

    name = "heavy"
    dims = ()
    hyperparameters = ("size", "spread")
    first_guess = 0.02

    def check(self, prior: Any) -> None:
        self.keep_prior(check_prior(self.site, prior, unit=True))

    @property
    def sites(self) -> tuple[str, ...]:
        return self.site, *(f"{self.site}_{name}" for name in self.hyperparameters)

    def suits(self, network: DynamicNetwork | Observations) -> bool:
        return network.counts

    def check_network(self, network: DynamicNetwork) -> None:
        if not network.counts:
            raise InputError("heavy needs counts, and these links have none: leave it out, or use --counts.")


class Floods(NamedTuple):
    """The values of `Heavy`. Methods take NumPy or JAX arrays."""

    chance: Any
    size: Any
    spread: Any

    def log_masses(self, count: Any, rate: Any, poisson: Any = None) -> tuple[Any, Any]:
        """The log probability of a count of 1 or more without a flood, and with one.

        `poisson` is the result of `poisson_log_mass`, if that is at hand.
        """
        xp = namespace(count, rate, *self)
        count = xp.maximum(count, 1)
        poisson = poisson_log_mass(count, rate) if poisson is None else poisson
        flooded = -xp.expm1(-self.chance * rate)
        flooded = xp.log(xp.maximum(flooded, np.finfo(flooded.dtype).tiny))
        return poisson + count * xp.log1p(-self.chance), flooded + self._log_size(count)

    def log_mass(self, count: Any, rate: Any, poisson: Any = None) -> Any:
        return namespace(count, rate, *self).logaddexp(*self.log_masses(count, rate, poisson))

    def counts(self, events: Any, uniform: Any, logistic: Any) -> Any:
        """The counts that these events make, given a uniform and a logistic variate for each pair."""
        xp = namespace(events, uniform, *self)
        flood = xp.clip(xp.ceil(self.size * xp.exp(self.spread * logistic)), 1, MAX_COUNT)
        return xp.where(uniform < 1 - (1 - self.chance) ** events, flood, events).astype(events.dtype)

    def _log_size(self, count: Any) -> Any:
        """log(F(count) − F(count − 1)), as a product in which nothing cancels."""
        xp = namespace(count, *self)
        upper = xp.log(count / self.size) / self.spread
        width = -xp.log1p(-1 / xp.maximum(count, 2)) / self.spread
        over_lower = xp.log(-xp.expm1(-width)) - xp.logaddexp(0, upper - width)
        return xp.where(count > 1, over_lower, 0) - xp.logaddexp(0, -upper)


def poisson_log_mass(count: Any, rate: Any) -> Any:
    xp = namespace(count, rate)
    return count * xp.log(rate) - rate - (special if xp is np else jax_special).gammaln(abs(count) + 1.0)
