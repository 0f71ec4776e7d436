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
    """

    shape: float = 10.0
    tail: float = 3.0

    name = "spike"

    def __post_init__(self) -> None:
        for field in ("shape", "tail"):
            value = getattr(self, field)
            if not isinstance(value, numbers.Real) or not 1 < float(value) < math.inf:
                raise InputError(
                    f"The {field} of spike must be one number over 1, not {value!r:.40}: "
                    "for a variance that is learned, use the term burst."
                )
            object.__setattr__(self, field, float(value))

    def describe_prior(self) -> str:
        return f"independent Gamma({self.shape:g}, {self.shape:g}) / Gamma({self.tail:g}, {self.tail - 1:g})"

    def distribution(self, shape: tuple[int, ...], values: Mapping[str, Any]) -> Distribution:
        return GammaRatios(self.shape, self.tail, shape)

    def advance(self, rng: np.random.Generator, values: Mapping[str, Any]) -> np.ndarray:
        size = (1, *values[self.site].shape[1:])
        return rng.gamma(self.shape, 1 / self.shape, size) / rng.gamma(self.tail, 1 / (self.tail - 1), size)
