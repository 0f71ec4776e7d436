"""What a covariate's term is: a factor exp(b · x), and how a column of the network becomes x."""

from __future__ import annotations

import dataclasses
import difflib
import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import numpyro
from numpyro.distributions import Distribution, Normal

from dpgm_ppl.data.attributes import Attribute
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.pairset import namespace
from dpgm_ppl.data.reading import quote, some
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.priors import check_prior, format_prior
from dpgm_ppl.models.rate.term import Term

INDICATOR = 0.5  # the standard deviation that a 0/1 column is taken to have


class ByNode(NamedTuple):
    """x is the sum of a value at each end."""

    values: np.ndarray  # (T or 1, N, roles or 1, D)


class ByClass(NamedTuple):
    """x marks the pairs of some classes."""

    classes: np.ndarray  # (T or 1, N)
    cells: np.ndarray  # (C, C) the coefficient that each two classes take, or -1 for none


class ByPair(NamedTuple):
    """x is 0 but on some pairs."""

    rows: np.ndarray  # (R, 3) positions (time, source, target)
    values: np.ndarray  # (R,)


class Coding(NamedTuple):
    """An effect's x on one network, in the user's units."""

    x: ByNode | ByClass | ByPair
    scale: float = INDICATOR
    labels: tuple[str, ...] = ()  # of its coefficients; none if it has one
    note: str = ""  # what the user should be warned of


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Effect(Term):
    """A subclass gives `code`. The site holds b, for one unit of the column as the user gave it.

    Args:
        column: an attribute of the network.
        prior: of each b. By default it is Normal(0, 1) for a standard deviation of a number, and
            Normal(0, 2) for a category.
    """

    column: str
    prior: Distribution | None = None
    _coding: Coding | None = dataclasses.field(default=None, kw_only=True)

    first_guess = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.column, str) or not self.column:
            raise InputError(f"{self.name} takes the name of a column, as in {self.name}(age).")
        if self.prior is not None:
            if not isinstance(self.prior, Distribution):
                self.check(1.0)
            check_prior(self.site, self.prior, real=True)

    def __repr__(self) -> str:
        parts = [
            f"{name}=" * (name != "column")
            + (_spelt(value) if isinstance(value, str) else format_prior(value))
            for name, value in self.settings.items()
        ]
        return f"{self.name}({', '.join(parts)})"

    @property
    def coding(self) -> Coding:
        assert self._coding is not None, "The term is not yet bound to a network."
        return self._coding

    @property
    def site(self) -> str:
        return self.name + "_" + re.sub(r"\W", "_", self.column)

    @property
    def dims(self) -> tuple[str, ...]:  # type: ignore[override]
        return (f"{self.site}_level",)

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        labels = () if self._coding is None else self._coding.labels
        return {self.dims[0]: np.array(labels, object)} if labels else {}

    @property
    def call(self) -> str:
        return f"{self.name}({_spelt(self.column)})"

    @property
    def symbol(self) -> str:
        return f"exp({self.site} · {self.call})"

    @property
    def size(self) -> int:
        return len(self.coding.labels) or 1

    def code(self, network: DynamicNetwork) -> Coding:
        raise NotImplementedError

    def bound(self, coding: Coding) -> Self:
        return dataclasses.replace(self, _coding=coding)

    def describe_prior(self) -> str:
        if self.prior is None and self._coding is None:
            return "Normal(0, 2) for a category, or Normal(0, 1) for a standard deviation of a number"
        return format_prior(self.settled_prior)

    def declare(self, data: Observations, num_groups: int, values: Mapping[str, Any]) -> Any:
        labels = self.coding.labels
        return numpyro.sample(
            self.site, self.settled_prior.expand([len(labels)]).to_event() if labels else self.settled_prior
        )

    def log_factor(self, b: Any) -> Any:
        """b · x, in the shape of the coding's values or cells."""
        x = self.coding.x
        xp = namespace(b, *x)
        b = xp.reshape(b, -1)
        if isinstance(x, ByClass):
            return xp.append(b, 0)[x.cells]
        return x.values * b[0] if isinstance(x, ByPair) else (x.values * b).sum(-1)

    def attribute(self, network: DynamicNetwork, of_pairs: bool = False) -> Attribute:
        """The column, or an error that says how to get it."""
        own = {each.name: each for each in network.attributes if (each.pairs is not None) == of_pairs}
        if self.column in own:
            return own[self.column]
        what, how = (
            ("pairs", "with_pairs (--pair-data)") if of_pairs else ("nodes", "with_nodes (--node-data)")
        )
        close = difflib.get_close_matches(self.column, own, 1)
        found = f"did you mean {quote(close[0])}? " if close else ""
        found += f"The {what} have {some(list(own), 12)}" if own else f"add it with {how}"
        raise InputError(f"{self.call} needs the attribute {quote(self.column)} of the {what}: {found}.")

    def refuse_constant(self) -> InputError:
        return InputError(
            f"{self.call} is constant over the pairs of this network, so its effect cannot be told from the "
            "overall rate: leave the term out."
        )

    @property
    def settled_prior(self) -> Distribution:
        """The prior that was given, or the default for this column."""
        return Normal(0.0, float(f"{1 / self.coding.scale:.3g}")) if self.prior is None else self.prior


def _spelt(text: str) -> str:
    return text if re.fullmatch(r"\w+", text) else json.dumps(text, ensure_ascii=False)
