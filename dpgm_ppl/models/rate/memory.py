"""A pair's earlier links, as a source of later ones."""

import dataclasses

import numpy as np
from numpyro.distributions import Distribution, Gamma

from dpgm_ppl.data.pairset import namespace
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.priors import default, is_traced
from dpgm_ppl.models.rate.term import Source


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Memory(Source):
    """An additive term by which a pair's earlier links raise its rate.

    It adds Σⱼ κⱼ hⱼ[t], where each history fades at its own speed: hⱼ[t+1] = dⱼ hⱼ[t] + link[t]. A link
    counts as 1, whatever its count. In a fit the weights κ are the parameter `memory`.

    Args:
        prior: the prior of each weight κ.
        decays: each d. A decay of 0 remembers the last snapshot alone, and one of 1 never forgets.

    Raises:
        InputError: if `prior` is not a distribution of positive numbers, or the decays are not different
            numbers from 0 to 1.

    Examples:
        >>> dp.terms.Memory(decays=[0, 0.9])
        memory(prior=Gamma(0.5, 1), decays=[0, 0.9])
    """

    prior: Distribution = default(Gamma, 0.5, 1.0)
    decays: tuple[float, ...] = (0.0, 0.6, 1.0)

    name = "memory"
    dims = ("decay",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if is_traced(self.decays):
            return
        decays = np.atleast_1d(self.decays)
        numbers = decays.dtype.kind in "iuf" and decays.ndim == 1 and 0 < len(set(decays)) == len(decays)
        if not (numbers and np.all((decays >= 0) & (decays <= 1))):
            raise InputError(
                f"The decays of {self.name} must be different numbers from 0 to 1, not {self.decays!r}: "
                "give a list such as [0, 0.6, 1]."
            )
        object.__setattr__(self, "decays", tuple(map(float, decays)))

    def describe_prior(self) -> str:
        return f"{super().describe_prior()}, for the decays {', '.join(f'{d:g}' for d in self.decays)}"

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        return {self.dims[0]: namespace(*self.decays).asarray(self.decays)}
