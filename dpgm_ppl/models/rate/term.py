"""What a term of the rate is. A subclass of one of the four kinds, with a `name`, is a new term."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
import numpyro
from numpyro.distributions import Distribution, LogNormal

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.distributions import UnitGammas
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.priors import (
    SHARES,
    Prior,
    cell_prior,
    check_prior,
    default,
    format_prior,
    public_fields,
)
from dpgm_ppl.numerics.bits import jax_key

KNOWN: dict[str, type[Term]] = {}  # by the name that a formula uses
AHEAD = "steps_ahead"  # in the draw of a forecast: how far past the last snapshot it stands


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Term:
    """One array site of the model, with its prior.

    By default its cells are independent draws from the field `prior`. Fields that are listed in
    `hyperparameters` become sites too, such as `activity_tau`; but not one that is left at a default of None.
    """

    name: ClassVar[str]
    dims: ClassVar[tuple[str, ...]]
    hyperparameters: ClassVar[tuple[str, ...]] = ()
    first_guess: ClassVar[float] = 1.0  # where a chain starts

    _optional: bool = dataclasses.field(
        default=False, kw_only=True
    )  # left out of a network that it does not suit

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            KNOWN[cls.name] = cls

    def __post_init__(self) -> None:
        for field in self.parameters:
            prior = check_prior(f"{self.site}_{field}", getattr(self, field), unit=field in SHARES)
            if not isinstance(prior, Distribution) and np.ndim(prior):
                raise InputError(f"The {field} of {self.site} must be one number, not an array.")
            object.__setattr__(self, field, prior)
        if hasattr(self, "prior"):
            self.check(self.prior)

    def check(self, prior: Any) -> None:
        if not isinstance(check_prior(self.site, prior), Distribution):
            raise InputError(
                f"The prior of {self.site} must be a distribution such as Gamma(2, 2), not {prior!r}: "
                f'to fix its values, use handlers.condition(model, {{"{self.site}": values}}).'
            )

    def __repr__(self) -> str:
        """The term as a formula spells it, with every setting."""
        texts = {name: x if isinstance(x, str) else format_prior(x) for name, x in self.settings.items()}
        return f"{self.name}({', '.join(f'{name}={text}' for name, text in texts.items())})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    @property
    def site(self) -> str:
        return self.name

    @property
    def sites(self) -> tuple[str, ...]:
        """The sites whose values the links' distribution takes."""
        return (self.site,)

    @property
    def settings(self) -> dict[str, Any]:
        """Its fields, but for those that are left at a default of None."""
        given = ((field, getattr(self, field.name)) for field in public_fields(self))
        return {field.name: value for field, value in given if value is not None or field.default is not None}

    @property
    def parameters(self) -> list[str]:
        """The `hyperparameters` that it has."""
        return [field for field in self.hyperparameters if field in self.settings]

    @property
    def priors(self) -> dict[str, Prior]:
        """The hyperparameters' priors, by site."""
        return {f"{self.site}_{field}": getattr(self, field) for field in self.parameters}

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        """The labels along any dimension of its own."""
        return {}

    @property
    def symbol(self) -> str:
        """How a printed rate shows it."""
        raise NotImplementedError

    def suits(self, network: DynamicNetwork | Observations) -> bool:
        """Whether it takes links of this direction and with or without counts."""
        return True

    def check_network(self, network: DynamicNetwork) -> None:
        """Refuse a kind of network on which it means nothing."""

    def need_direction(self, network: DynamicNetwork, call: str = "") -> None:
        """Refuse a network whose pairs have no reverse."""
        if not (pairs := network.pair_set).directed:
            raise InputError(
                f"{call or self.name} needs directed links, and these are {pairs.name}: leave the term out"
                + ", or read them with --directed" * (pairs.name == "undirected")
                + "."
            )

    def describe_prior(self) -> str:
        return (
            format_prior(self.prior)
            if hasattr(self, "prior")
            else f"the distribution of {type(self).__name__}"
        )

    def declare(self, data: Observations, num_groups: int, values: Mapping[str, Any]) -> Any:
        """Declare its site, and return its value."""
        sizes = {"snapshot": data.num_snapshots, "node": data.num_nodes, "group": num_groups}
        sizes |= {"role": data.pairs.roles} if data.directed else {}
        sizes |= {dim: len(labels) for dim, labels in self.coordinates.items()}
        shape = tuple(sizes[dim] for dim in self.dims if dim in sizes)
        return numpyro.sample(self.site, self.distribution(shape, values))

    def distribution(self, shape: tuple[int, ...], values: Mapping[str, Any]) -> Distribution:
        """The prior of its site, given the `values` of the hyperparameters."""
        return self.prior.expand(shape).to_event()  # type: ignore[attr-defined]

    def advance(self, rng: np.random.Generator, values: Mapping[str, Any]) -> np.ndarray:
        """Its value in the snapshot after the last one of `values`."""
        value = np.asarray(values[self.site])
        if "snapshot" not in self.dims:
            return value
        return self._from_prior(rng, values, (1, *value.shape[1:]))

    def onward(self, rng: np.random.Generator, values: Mapping[str, Any]) -> Iterator[np.ndarray]:
        """Its value in one snapshot after another, from that one on."""
        for step in itertools.count(1):
            values = {**values, self.site: self.advance(rng, {**values, AHEAD: step})}
            yield values[self.site]

    def _from_prior(
        self, rng: np.random.Generator, values: Mapping[str, Any], shape: tuple[int, ...]
    ) -> np.ndarray:
        """New cells, where those of the fit are independent and have one prior."""
        cell = cell_prior(self.distribution(np.shape(values[self.site]), values))
        if cell.shape():
            raise InputError(
                f"The cells of {self.site} depend on each other or differ in their priors, so nothing says "
                "what a new one is: give the term a method `advance`, or for new nodes `of_new_nodes`."
            )
        return np.asarray(cell.sample(jax_key(rng), shape))


class Fixable(Term):
    """A term whose `prior` may be one number. Its site is then fixed, as a hyperparameter's would be."""

    prior: Any

    def keep_prior(self, prior: Prior) -> None:
        if not isinstance(prior, Distribution) and np.ndim(prior):
            raise InputError(f"{self.site} can be fixed at one number, not at an array.")
        object.__setattr__(self, "prior", prior)

    @property
    def priors(self) -> dict[str, Prior]:
        learned = self.prior is None or isinstance(self.prior, Distribution)
        return super().priors | ({} if learned else {self.site: self.prior})

    def declare(self, data: Observations, num_groups: int, values: Mapping[str, Any]) -> Any:
        if self.site in self.priors:
            return values[self.site]
        return numpyro.sample(self.site, self.distribution((), values))

    def distribution(self, shape: tuple[int, ...], values: Mapping[str, Any]) -> Distribution:
        return self.prior


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class UnitVariance(Term):
    """For a factor whose cells are independent gammas with mean 1 and a variance τ that is learned."""

    tau: Prior = default(LogNormal, -1.0, 1.0)

    hyperparameters = ("tau",)

    def describe_prior(self) -> str:
        return "independent gammas with mean 1"

    def distribution(self, shape: tuple[int, ...], values: Mapping[str, Any]) -> Distribution:
        return UnitGammas(values[f"{self.site}_tau"], shape)

    def advance(self, rng: np.random.Generator, values: Mapping[str, Any]) -> np.ndarray:
        tau = float(values[f"{self.site}_tau"])
        return rng.gamma(1 / tau, tau, (1, *values[self.site].shape[1:]))


class SnapshotFactor(Term):
    """Multiplies the rate of every pair of a snapshot."""

    dims = ("snapshot",)

    @property
    def symbol(self) -> str:
        return f"{self.site}[t]"


class NodeFactor(Term):
    """The base class of a term of your own that multiplies the rate of all pairs of a node.

    A subclass is a frozen dataclass with a `name`, by which formulas and fits know it, and a field `prior`
    for each of its values. It has one value for each snapshot and node, and with directed links for each
    role, sender or receiver. It may leave "snapshot" or "role" out of `dims`.

    Raises:
        InputError: if `prior` is not a distribution of positive numbers.

    Examples:
        >>> import dataclasses
        >>> from numpyro.distributions import Distribution, Gamma
        >>> from dpgm_ppl.models.priors import default
        >>> from dpgm_ppl.models.rate.term import NodeFactor
        >>> @dataclasses.dataclass(frozen=True, eq=False, repr=False)
        ... class Sociability(NodeFactor):
        ...     prior: Distribution = default(Gamma, 2.0, 2.0)
        ...     name = "sociability"
        ...     dims = ("node",)
        >>> dp.DPGM(terms="sociability").terms
        (sociability(prior=Gamma(2, 2)),)
    """

    dims: ClassVar[tuple[str, ...]] = ("snapshot", "node", "role")

    @property
    def symbol(self) -> str:
        time = "t," * ("snapshot" in self.dims)
        return f"{self.site}[{time}m] {self.site}[{time}n]"

    def of_new_nodes(
        self, rng: np.random.Generator, values: Mapping[str, Any], shape: tuple[int, ...], steps: int
    ) -> np.ndarray:
        """A draw from its prior, for one snapshot of shape (1, nodes, ...), over so many snapshots."""
        if "snapshot" not in self.dims:
            return self._from_prior(rng, values, shape)
        path = self.onward(rng, {**values, self.site: np.ones(shape)})
        return np.concatenate(list(itertools.islice(path, steps)))

    def by_role(self, value: Any) -> Any:
        """Its value as (T or 1, N, roles or 1)."""
        value = value if "snapshot" in self.dims else value[None]
        return value if value.ndim == 3 else value[..., None]


class GroupFactor(Term):
    """Multiplies the weight λ[k,k] of one group in one snapshot. It needs a diagonal Λ."""

    dims = ("snapshot", "group")

    @property
    def symbol(self) -> str:
        return f"{self.site}[t]"


class Source(Term):
    """Makes events at the rate Σⱼ weight[j] h[j,t], where h[j,t+1] = decays[j] h[j,t] + link[t]."""

    decays: tuple[float, ...]
    mirrored: ClassVar[bool] = False  # whether it reads the links of the reverse pair
    closes: ClassVar[bool] = False  # whether it reads paths of two recorded links, in place of h
    first_guess = 0.01  # so that the groups form first

    @property
    def symbol(self) -> str:
        return f"Σⱼ {self.site}[j] history[j,t,m,n]"
