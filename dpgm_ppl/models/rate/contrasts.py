"""The terms whose x is a function of both ends together: `absdiff`, and the product of two effects."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.reading import some
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.priors import format_prior
from dpgm_ppl.models.rate.categories import MOST_LEVELS
from dpgm_ppl.models.rate.effect import (
    INDICATOR,
    ByClass,
    ByNode,
    ByPair,
    ByTable,
    Coding,
    Effect,
    check_listed,
)
from dpgm_ppl.models.rate.node import node_numbers

_MOST_TABLED = 256  # distinct values, on a network of four times as many nodes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class AbsDiff(Effect):
    """Homophily on a number: it multiplies the rate by exp(b |x[t,m] − x[t,n]|).

    It corresponds to `absdiff` in ergm. A negative b means that similar nodes are more often linked. A
    covariate with few distinct values costs as little as a category, but for a continuous one, time and
    memory grow with the number of pairs. In a fit, the coefficient of the covariate `age` is named
    `absdiff_age`.

    Args:
        column: the name of a numeric covariate that `DynamicNetwork.with_nodes` has added.
        prior: the prior of b, as a NumPyro distribution. A number fixes b. By default it is Normal(0, 1/s),
            where s is the standard deviation of the absolute differences.
        missing: `"mean"` replaces a missing value by the mean of the known ones. By default a missing value
            is an error.

    Raises:
        InputError: if `prior` or `missing` is invalid; and, when the model is used, if the network lacks the
            covariate, or it is text, is constant, has missing values or would not fit in memory.

    Examples:
        >>> dp.DPGM(terms=[dp.terms.AbsDiff("age")]) == dp.DPGM(terms="absdiff(age)")
        True
    """

    missing: str | None = None

    name = "absdiff"

    def code(self, network: DynamicNetwork) -> Coding:
        if (levels := self.attribute(network).levels) is not None:
            raise InputError(
                f"{self.call} needs numbers, and has {some(levels)}: correct those cells, or for categories "
                f"use match({self.column})."
            )
        values, seen, filled = node_numbers(self, network, np.ones(network.num_nodes, bool))
        x = tabled(self, network, values[..., None], lambda one, other: abs(one - other)[..., 0])
        return Coding(x, _spread_of_differences(seen), filled=filled)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Product(Effect):
    """The factor exp(b x y), for the x and the y of two effects. A formula writes it as `a:b`."""

    _parts: tuple[Effect, ...] = dataclasses.field(default=(), kw_only=True)

    name = "product"

    @classmethod
    def of(cls, parts: list[Any], prior: Any = None) -> Product:
        text = ":".join(map(repr, parts))
        for part in parts:
            if not isinstance(part, Effect):
                raise InputError(
                    (
                        f"A product joins covariate terms such as match(sex):lag(link), and {part.name} is "
                        "not one"
                    )
                    + (": use lag(link), lag(reverse) or lag(partners)." if hasattr(part, "decays") else ".")
                )
            if part.prior is not None:
                raise InputError(f"The parts of {text} take no prior: write product(a:b, prior=...).")
        if len(parts) != 2 or any(isinstance(part, Product) for part in parts):
            raise InputError(f"A product has two parts, as in match(sex):lag(link), and {text} does not.")
        return cls(text, prior, _parts=tuple(parts))

    def __repr__(self) -> str:
        return (
            self.column if self.prior is None else f"product({self.column}, prior={format_prior(self.prior)})"
        )

    @property
    def site(self) -> str:
        return "_x_".join(part.site for part in self.parts)

    @property
    def call(self) -> str:
        return ":".join(part.call for part in self.parts)

    @property
    def parts(self) -> tuple[Effect, ...]:
        return self._parts

    @property
    def lags(self) -> tuple[str, ...]:
        return tuple(kind for part in self.parts for kind in part.lags)

    def check_network(self, network: DynamicNetwork) -> None:
        for part in self.parts:
            part.check_network(network)

    def code(self, network: DynamicNetwork) -> Coding:
        one, other = codings = [part.code(network) for part in self.parts]
        for part, coding in zip(self.parts, codings, strict=True):
            if len(coding.labels) > 1:
                raise InputError(
                    f"The parts of {self.call} need one coefficient each, and {part.call} has "
                    f"{len(coding.labels)}: make a 0/1 column of the category that you mean."
                )
        unlagged = [coding.x for part, coding in zip(self.parts, codings, strict=True) if not part.lags]
        return Coding(
            self._multiplied(one.x, other.x, network),
            one.scale * other.scale / INDICATOR,
            note=one.note or other.note,
            filled=one.filled + other.filled,
            weight=unlagged[0] if len(unlagged) == 1 else None,
        )

    def _multiplied(self, one: Any, other: Any, network: DynamicNetwork) -> ByNode | ByClass | ByPair:
        if listed := [x for x in (one, other) if isinstance(x, ByPair)]:
            shorter = min(listed, key=lambda x: len(x.rows))
            return shorter.times(other if shorter is one else one, network.shape)
        if {getattr(part, "role", None) for part in self.parts} in ({0}, {1}):
            return ByNode(one.values * other.values)
        first, second = (np.broadcast_to(_at_nodes(x), (*network.present.shape, 2)) for x in (one, other))

        def product(source: np.ndarray, target: np.ndarray) -> np.ndarray:
            return _of_ends(one, source[..., :2], target[..., :2]) * _of_ends(
                other, source[..., 2:], target[..., 2:]
            )

        return tabled(self, network, np.concatenate([first, second], -1), product)


def tabled(
    term: Effect,
    network: DynamicNetwork,
    traits: np.ndarray,
    of_ends: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> ByTable | ByPair:
    """x = `of_ends`(traits[t,m], traits[t,n]): a table if the (T or 1, N, F) traits take few values."""
    kinds, classes = np.unique(traits.reshape(-1, traits.shape[-1]), axis=0, return_inverse=True)
    if len(kinds) <= max(MOST_LEVELS, min(network.num_nodes // 4, _MOST_TABLED)):
        table = of_ends(kinds[:, None], kinds[None])
        return ByTable(classes.reshape(traits.shape[:2]).astype(np.int32), table.astype(np.float32))
    check_listed(
        f"{term.call} has {len(kinds):,} distinct values, so it stores a value for every pair. That",
        network.num_snapshots * network.pair_set.count(network.num_nodes),
        f"round the numbers to {MOST_LEVELS} values or fewer, or keep fewer nodes (--busiest)",
    )
    dense = np.broadcast_to(of_ends(traits[:, :, None], traits[:, None]), network.shape)
    listed = network.pair_set.contains(*np.indices(network.shape, sparse=True)[1:]) & (dense != 0)
    return ByPair(np.argwhere(listed), dense[listed].astype(np.float32))


def _at_nodes(x: ByNode | ByClass) -> np.ndarray:
    """(T or 1, N, roles or 1) what x reads of each node."""
    return x.values[..., 0] if isinstance(x, ByNode) else x.classes[..., None]


def _of_ends(x: ByNode | ByClass, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """x, from `_at_nodes` of the two ends."""
    if isinstance(x, ByNode):
        return source[..., 0] + target[..., 1]
    return x.of_classes(source[..., 0].astype(int), target[..., 0].astype(int))[..., 0]


def _spread_of_differences(values: np.ndarray) -> float:
    """The standard deviation of |x − y|, for two of the values at random."""
    size = len(values)
    centred = np.sort(values - values.mean())
    mean = 2 * (2 * np.arange(size) + 1 - size) @ centred / size**2
    return float(np.sqrt(2 * centred.var() - mean**2))
