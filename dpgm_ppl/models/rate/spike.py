"""A node that is now and then far busier than usual, for one snapshot."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpyro.distributions import Distribution

from dpgm_ppl.errors import InputError
from dpgm_ppl.models.distributions import GammaRatios
from dpgm_ppl.models.rate.term import NodeFactor


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Spike(NodeFactor):
    """The factor s[t,m] s[t,n], where s is Ga(a, a) / Ga(b, b − 1) for each snapshot and node alone.

    It has mean 1, like `Burst`, but its tail falls as a power. It can thus take up a mail to everyone,
    which would otherwise pass for a change in the node's groups, and be forecast to go on.

    Args:
        shape: a. The larger it is, the rarer are values near 0.
        tail: b. The chance of a value over x falls as x^−b.
        most: a bound on s. Without one, the rate between two nodes that write to everyone would overflow.
    """

    shape: float = 10.0
    tail: float = 3.0
    most: float = 30.0

    name = "spike"

    def __post_init__(self) -> None:
        for field in ("shape", "tail", "most"):
            value = getattr(self, field)
            if not isinstance(value, numbers.Real) or not 1 < float(value) < math.inf:
                raise InputError(
                    f"The {field} of spike must be one number over 1, not {value!r:.40}: "
                    "give one, or for a prior that is learned use the term burst."
                )
            object.__setattr__(self, field, float(value))

    def describe_prior(self) -> str:
        a, b = self.shape, self.tail
        return f"independent Gamma({a:g}, {a:g}) / Gamma({b:g}, {b - 1:g}), under {self.most:g}"

    def distribution(self, shape: tuple[int, ...], values: Mapping[str, Any]) -> Distribution:
        return GammaRatios(self.shape, self.tail, self.most, shape)

    def advance(self, rng: np.random.Generator, values: Mapping[str, Any]) -> np.ndarray:
        a, b, value = self.shape, self.tail, np.full((1, *values[self.site].shape[1:]), self.most)
        while size := np.count_nonzero(again := value >= self.most):
            value[again] = rng.gamma(a, 1 / a, size) / rng.gamma(b, 1 / (b - 1), size)
        return value
