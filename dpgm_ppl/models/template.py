"""A model taken apart into its form and its numbers, so that other numbers need no new compilation."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro import handlers
from numpyro.distributions import Distribution, TransformedDistribution

from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.program import Program
from dpgm_ppl.models.rate.between import Layout
from dpgm_ppl.models.rate.design import Design
from dpgm_ppl.models.rate.effect import ByClass, ByPair, Coding, Effect, X
from dpgm_ppl.models.rate.term import Term

_ROWS = 64  # listed pairs are padded to a multiple of this at least


class _Part(NamedTuple):
    """Two parts have the same key if they compute the same from the same numbers."""

    key: Hashable
    build: Callable[[Sequence[Any]], Any]


@dataclasses.dataclass(frozen=True)
class _Blank:
    key: Hashable
    build: Callable[[Sequence[Any]], Any] = dataclasses.field(compare=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Template:
    """A pytree that compiled code takes in place of a resolved model.

    Its leaves are the fixed hyperparameters, the priors' parameters, the decays and the covariates. Numbers
    inside the user's own functions and classes are out of reach, and stay in the code.
    """

    numbers: list[np.ndarray]
    blank: _Blank = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, model: NetworkModel) -> Template:
        reader = _Reader()
        key, build = reader.read(model)
        return cls(reader.numbers, _Blank(model if reader.met_code else key, build))

    def filled(self) -> Any:
        """The model, with the numbers in their places."""
        return self.blank.build(_Numbers(self.numbers))


class _Numbers(list[Any]):
    """With the terms and models built so far, since one that stood in two places must do so again."""

    def __init__(self, numbers: Sequence[Any]) -> None:
        super().__init__(numbers)
        self.built: dict[int, Any] = {}


class _Reader:
    def __init__(self) -> None:
        self.numbers: list[np.ndarray] = []
        self.met_code = False
        self._seen: dict[int, tuple[Any, _Part]] = {}

    def read(self, value: Any) -> _Part:
        if value is None or isinstance(value, str | int):
            return _constant(value)
        if isinstance(value, float | np.ndarray | jax.Array):
            return self._number(value)
        if type(value) is tuple:
            return self._whole(tuple, lambda *items: items, value)
        if type(value) is dict:
            names = tuple(value)
            return self._whole(names, lambda *items: dict(zip(names, items, strict=True)), value.values())
        if isinstance(value, Distribution) and _can_be_traced(value):
            return self._prior(value)
        if isinstance(value, Coding):
            return self._coding(value)
        if isinstance(value, Layout):
            arrays = value.classes, value.allowed, _padded(value.rows), value.index
            pairs = value.pairs
            return self._whole(pairs, lambda *items: Layout(pairs, *items), arrays)
        if isinstance(value, NetworkModel | Term | Design) and _is_from("dpgm_ppl", value):
            return self._once(value)
        self.met_code = True
        if isinstance(value, Effect) and value._coding is not None:  # its rows must match the layout's
            given = value.settled_prior, value.coding
            return self._whole(None, lambda p, x: dataclasses.replace(value, prior=p, _coding=x), given)
        return self._handler(value) if _conditions_a_dpgm(value) else _Part(None, lambda _: value)

    def _number(self, value: Any) -> _Part:
        position = len(self.numbers)
        array = np.asarray(value)
        self.numbers.append(array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False))
        return _Part(float, lambda numbers: numbers[position])

    def _whole(self, kind: Any, make: Callable[..., Any], items: Any) -> _Part:
        parts = [item if isinstance(item, _Part) else self.read(item) for item in items]
        key = kind, tuple(part.key for part in parts)
        return _Part(key, lambda numbers: make(*(part.build(numbers) for part in parts)))

    def _once(self, value: Any) -> _Part:
        if id(value) not in self._seen:
            kind, fields, label = type(value), _fields(value), id(value)
            names = tuple(fields)
            part = self._whole(
                kind, lambda *items: kind(**dict(zip(names, items, strict=True))), fields.values()
            )

            def build(numbers: Any) -> Any:
                if label not in numbers.built:
                    numbers.built[label] = part.build(numbers)
                return numbers.built[label]

            self._seen[label] = value, _Part(part.key, build)
        return self._seen[id(value)][1]

    def _prior(self, prior: Distribution) -> _Part:
        """By the names of its parameters, since their order in its own pytree differs between processes."""
        names = sorted(vars(prior).keys() & set(prior.gather_pytree_data_fields()))
        parameters = [getattr(prior, name) for name in names]
        leaves, structure = jax.tree.flatten(parameters, lambda x: isinstance(x, Distribution))

        def make(*items: Any) -> Distribution:
            result = copy.copy(prior)
            for name, value in zip(names, jax.tree.unflatten(structure, items), strict=True):
                setattr(result, name, value)
            return result

        parts = [self._prior(x) if isinstance(x, Distribution) else np.asarray(x, float) for x in leaves]
        return self._whole(jax.tree.structure(prior), make, parts)

    def _coding(self, coding: Coding) -> _Part:
        x = coding.x
        labels = ("",) * len(coding.labels)
        if isinstance(x, ByClass) and labels:  # the moves of a `mix` are chosen from its cells
            key = x.classes.tobytes(), x.cells.tobytes(), coding.scale, labels
            return _Part(key, lambda _: coding)

        def make(x: X, scale: float, weight: X | None) -> Coding:
            return Coding(x, scale, labels, weight=weight)

        weight = None if coding.weight is None else self._x(coding.weight)
        return self._whole((Coding, labels), make, (self._x(x), float(coding.scale), weight))

    def _x(self, x: X) -> _Part:
        return self._whole(type(x), type(x), map(_padded, x) if isinstance(x, ByPair) else x)

    def _handler(self, handler: Any) -> _Part:
        def make(model: Any, data: dict[str, Any]) -> Any:
            result = copy.copy(handler)
            result.fn = model
            result.data = data
            return result

        return self._whole(None, make, (handler.fn, handler.data))


def _constant(value: Any) -> _Part:
    return _Part(value, lambda _: value)


def _fields(value: Any) -> dict[str, Any]:
    """The arguments that make it again. What the code of a sweep must know beforehand stays constant."""
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Design):
        fields["key"] = fields["network"] = None
    if isinstance(value, Effect) and value._coding is not None:
        fields["prior"] = value.settled_prior
    if isinstance(value, DPGM):
        if value.sized_for is not None:
            fields["beta"] = _Part(repr(value), lambda _: value.beta)
        fields = {name: x for name, x in fields.items() if name not in value.unused_priors}
    if isinstance(value, Program):
        fields["outline"] = _Part(None, lambda _: value.outline)
    return fields


def _padded(rows: np.ndarray) -> np.ndarray:
    """Listed pairs or their values, with rows of zeros, which are no pairs."""
    step = max(_ROWS, 2 ** (len(rows).bit_length() - 3))
    return np.pad(rows, [(0, -len(rows) % step), *[(0, 0)] * (rows.ndim - 1)])


def _is_from(package: str, value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == package


def _conditions_a_dpgm(model: Any) -> bool:
    if type(model) is not handlers.condition or type(model.data) is not dict:
        return False
    return type(model.fn) is DPGM or _conditions_a_dpgm(model.fn)


def _can_be_traced(prior: Distribution) -> bool:
    """Whether it is NumPyro's own throughout. That takes the scale of a traced transform to be positive."""
    if not _is_from("numpyro", prior):
        return False
    if isinstance(prior, TransformedDistribution) and not all(
        _is_from("numpyro", each) and np.all(getattr(each, "scale", 1) > 0) for each in prior.transforms
    ):
        return False
    inner = [each for each in vars(prior).values() if isinstance(each, Distribution)]
    numeric = all(np.asarray(leaf).dtype.kind in "iuf" for leaf in jax.tree.leaves(prior))
    return numeric and all(map(_can_be_traced, inner))
