"""What a covariate's term is: a factor exp(b · x), and how a column of the network becomes x."""

from __future__ import annotations

import dataclasses
import difflib
import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpyro.distributions import Distribution, Normal

from dpgm_ppl.data.attributes import Attribute
from dpgm_ppl.data.limits import check_memory
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.packing import find_keys
from dpgm_ppl.data.pairset import namespace
from dpgm_ppl.data.reading import quote, some
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.priors import Prior, check_prior, format_prior
from dpgm_ppl.models.rate.term import Fixable

INDICATOR = 0.5  # the standard deviation that a 0/1 column is taken to have
_ROW_BYTES = 400  # of a listed pair, in a sweep


class ByNode(NamedTuple):
    """x is the sum of a value at each end."""

    values: np.ndarray  # (T or 1, N, roles or 1, D)

    def at(self, shape: tuple[int, ...], time: Any, source: Any, target: Any) -> Any:
        """(..., D) on some pairs of a network of this shape."""
        values = namespace(self.values, time).asarray(self.values)
        time = time * (len(values) > 1)
        return values[time, source, 0] + values[time, target, -1]

    def within(self, start: int, stop: int) -> ByNode:
        """For these snapshots alone."""
        return ByNode(_rows(self.values, start, stop))


class ByClass(NamedTuple):
    """x marks the pairs of some classes."""

    classes: np.ndarray  # (T or 1, N)
    cells: np.ndarray  # (C, C) the coefficient that each two classes take, or -1 for none

    def at(self, shape: tuple[int, ...], time: Any, source: Any, target: Any) -> Any:
        classes = namespace(self.classes, time).asarray(self.classes)
        time = time * (len(classes) > 1)
        return self.of_classes(classes[time, source], classes[time, target])

    def of_classes(self, source: Any, target: Any, size: int = 1) -> Any:
        cells = namespace(self.cells, source).asarray(self.cells)[source, target, None]
        return cells if isinstance(self, ByTable) else (cells == np.arange(size)) * np.float32(1)

    def within(self, start: int, stop: int) -> ByClass:
        return self._replace(classes=_rows(self.classes, start, stop))


class ByTable(ByClass):
    """x is a number for each two classes, which `cells` holds."""


class ByPair(NamedTuple):
    """x is 0 but on some pairs."""

    rows: np.ndarray  # (R, 3) positions (time, source, target)
    values: np.ndarray  # (R,)

    def at(self, shape: tuple[int, ...], time: Any, source: Any, target: Any) -> Any:
        """In JAX it costs T·N²."""
        if (xp := namespace(self.values, time)) is not np:
            return xp.zeros(shape).at[tuple(self.rows.T)].add(self.values)[time, source, target, None]
        keys = np.ravel_multi_index(tuple(self.rows.T), shape)
        order = np.argsort(keys, kind="stable")
        found = find_keys(keys[order], np.ravel_multi_index((time, source, target), shape))
        return np.append(self.values[order], np.float32(0))[found, None]

    def within(self, start: int, stop: int) -> ByPair:
        inside = (self.rows[:, 0] >= start) & (self.rows[:, 0] < stop)
        return ByPair(self.rows[inside] - np.array([start, 0, 0], np.int32), self.values[inside])

    def times(self, other: X | None, shape: tuple[int, ...]) -> ByPair:
        """Its product with another x of one coefficient, if one is given, without the pairs that have 0."""
        values = self.values if other is None else self.values * other.at(shape, *self.rows.T)[:, 0]
        return ByPair(self.rows[values != 0], values[values != 0].astype(np.float32))


X: TypeAlias = ByNode | ByClass | ByPair


class Coding(NamedTuple):
    """An effect's x on one network, in the user's units."""

    x: X
    scale: float = INDICATOR
    labels: tuple[str, ...] = ()  # of its coefficients; none if it has one
    note: str = ""  # what the user should be warned of
    filled: int = 0  # missing values that took the mean
    weight: X | None = None  # in a product with a lagged term, the x of the other part

    def weight_at(self, shape: tuple[int, ...], *pairs: Any) -> Any:
        return 1.0 if self.weight is None else self.weight.at(shape, *pairs)[..., 0]


def check_listed(what: str, size: int, way_out: str) -> None:
    """Refuse a covariate whose listed pairs would not fit in memory."""
    check_memory(f"{what}, with {size:,} values,", _ROW_BYTES * size, way_out)


def _rows(array: np.ndarray, start: int, stop: int) -> np.ndarray:
    return array if len(array) == 1 else array[start:stop]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Effect(Fixable):
    """A subclass gives `code`. The site holds b, for one unit of the column as the user gave it.

    Args:
        column: an attribute of the network.
        prior: of each b. By default it is Normal(0, 1) for a standard deviation of a number, and
            Normal(0, 2) for a category. A number fixes b.
    """

    column: str
    prior: Prior | None = None
    _coding: Coding | None = dataclasses.field(default=None, kw_only=True)

    first_guess = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.column, str) or not self.column:
            raise InputError(f"{self.name} takes the name of a column, as in {self.name}(age).")
        if self.prior is not None:
            self.keep_prior(check_prior(self.site, self.prior, real=True))
        if (missing := getattr(self, "missing", None)) not in (None, "mean"):
            raise InputError(f'{self.call} takes missing="mean", or no such setting, and not {missing!r}.')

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

    @property
    def parts(self) -> tuple[Effect, ...]:
        """The effects whose x it multiplies: itself alone, unless it is a product."""
        return (self,)

    @property
    def lags(self) -> tuple[str, ...]:
        """What it reads of the links of the snapshot before."""
        return ()

    def reads_categories(self, column: Attribute) -> bool:
        """Whether it takes the values of its column as categories."""
        return column.levels is not None

    def code(self, network: DynamicNetwork) -> Coding:
        raise NotImplementedError

    def bound(self, coding: Coding) -> Self:
        return dataclasses.replace(self, _coding=coding)

    def describe_prior(self) -> str:
        if self.prior is None and self._coding is None:
            return "Normal(0, 2) for a category, or Normal(0, 1) for a standard deviation of a number"
        return format_prior(self.settled_prior)

    def distribution(self, shape: tuple[int, ...], values: Mapping[str, Any]) -> Distribution:
        labels = self.coding.labels
        return self.settled_prior.expand([len(labels)]).to_event() if labels else self.settled_prior

    def log_factor(self, b: Any) -> Any:
        """b · x, in the shape of the coding's values or cells."""
        x = self.coding.x
        xp = namespace(b, *x)
        b = xp.broadcast_to(xp.reshape(b, -1), self.size)
        if isinstance(x, ByTable):
            return x.cells * b[0]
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
    def settled_prior(self) -> Any:
        """The prior that was given, or the default for this column."""
        return Normal(0.0, float(f"{1 / self.coding.scale:.3g}")) if self.prior is None else self.prior


def _spelt(text: str) -> str:
    return text if re.fullmatch(r"\w+", text) else json.dumps(text, ensure_ascii=False)
