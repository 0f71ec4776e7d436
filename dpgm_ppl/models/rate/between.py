"""The factors that belong to a pair and not to its ends, in a form that costs no N².

Their product is table[class of m, class of n], times a gain on some listed pairs.
"""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpgm_ppl.data.packing import find_keys
from dpgm_ppl.data.pairset import PairSet, namespace
from dpgm_ppl.numerics.lists import search, tabulate
from dpgm_ppl.numerics.loops import read, take

_MOST_INDEXED = 2**20  # T·N², up to which a pair's row is looked up, and not searched for


class Place(NamedTuple):
    """Where some pairs stand in a `Layout`."""

    source_class: Any
    target_class: Any
    row: Any  # -1 for a pair that is not listed


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """Which pairs share a value. It depends on the data alone.

    Attributes:
        classes: (T, N) each node's combination of the categories that the terms read.
        allowed: (C, C) 0 for two classes that have no pair, such as those of one side; else 1.
        rows: (R, 3) the listed pairs (time, source, target), sorted.
        index: (T·N + 1,) where each (time, source) begins among them. On a small network it is
            (T, N, N): the row of each pair, or -1.
    """

    pairs: PairSet
    classes: np.ndarray
    allowed: np.ndarray
    rows: np.ndarray
    index: np.ndarray

    @classmethod
    def of(cls, pairs: PairSet, classes: np.ndarray, allowed: np.ndarray, rows: np.ndarray) -> Layout:
        if len(rows) and classes.size * classes.shape[1] <= _MOST_INDEXED:
            index = np.full((*classes.shape, classes.shape[1]), -1, np.int32)
            index[tuple(rows.T)] = np.arange(len(rows))
            return cls(pairs, classes, allowed, rows, index)
        cells = rows[:, 0].astype(np.int64) * classes.shape[1] + rows[:, 1]
        start = np.searchsorted(cells, np.arange(classes.size + 1))
        return cls(pairs, classes, allowed, rows, start.astype(np.int32))

    def locate(self, time: Any, source: Any, target: Any) -> Place:
        """Of arrays of positions that broadcast together."""
        xp = namespace(time, source, target, self.classes)
        time, source, target = xp.broadcast_arrays(time, *self.pairs.ordered(source, target))
        row = xp.full(time.shape, -1)
        if len(self.rows) and self.index.ndim == 3:
            row = take(self.index, time, source, target)
        elif len(self.rows) and xp is np:
            row = find_keys(self._keys, np.ravel_multi_index((time, source, target), self.shape))
        elif len(self.rows):
            flat = [part.ravel().astype(jnp.int32) for part in (time, source, target)]
            row = tabulate(lambda i: self._row(*(read(part, i) for part in flat)), row.size).reshape(
                row.shape
            )
        return Place(take(self.classes, time, source), take(self.classes, time, target), row)

    @property
    def unlisted(self) -> Layout:
        """The classes alone."""
        return dataclasses.replace(self, rows=self.rows[:0])

    def locate_one(self, time: Array, source: Array, target: Array) -> Place:
        """Of one pair in its stored order, inside a fused loop."""
        classes = (read(self.classes, time, end) for end in (source, target))
        return Place(next(classes), next(classes), self._row(time, source, target))

    def _row(self, time: Array, source: Array, target: Array) -> Array:
        if not len(self.rows):
            return jnp.int32(-1)
        if self.index.ndim == 3:
            return read(self.index, time, source, target)
        cell = time * self.classes.shape[1] + source
        span = read(self.index, cell), read(self.index, cell + 1)
        return search(lambda i: read(self.rows, i, 2), *span, target)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.classes), self.classes.shape[1], self.classes.shape[1]

    @cached_property
    def _keys(self) -> np.ndarray:
        return np.ravel_multi_index(tuple(self.rows.T), self.shape)


class Between(NamedTuple):
    """The product of the pair factors, for one value of their parameters. Takes NumPy or JAX arrays."""

    layout: Layout
    table: Any  # (C, C) by the classes of the source and the target
    gains: Any  # (1 + R,) 1 for a pair that is not listed, and then each row's

    def at(self, time: Any, source: Any, target: Any) -> Any:
        return self.of(self.layout.locate(time, source, target))

    def of(self, place: Place) -> Any:
        value = take(self.table, place.source_class, place.target_class)
        return value * take(self.gains, place.row + 1) if len(self.layout.rows) else value

    def at_one(self, time: Array, source: Array, target: Array) -> Array:
        """Of one pair in its stored order, inside a fused loop."""
        place = self.layout.locate_one(time, source, target)
        return read(self.table, place.source_class, place.target_class) * read(self.gains, place.row + 1)

    @property
    def excess(self) -> Any:
        """(R,) what each listed pair has beyond its classes' value."""
        time, source, target = self.layout.rows.T
        classes = self.layout.classes
        return take(self.table, take(classes, time, source), take(classes, time, target)) * (
            self.gains[1:] - 1
        )

    @property
    def bound(self) -> Any:
        """(T, N) no less than the value of any pair of each node."""
        xp, (time, *ends) = namespace(self.table, self.gains), self.layout.rows.T
        gains = xp.ones(self.layout.classes.shape)
        for end in ends:
            if xp is np:
                np.maximum.at(gains, (time, end), self.gains[1:])
            else:
                gains = gains.at[time, end].max(self.gains[1:])
        return xp.maximum(self.table.max(0), self.table.max(1))[self.layout.classes] * gains


def times_between(values: Any, between: Between | None, time: Any, source: Any, target: Any) -> Any:
    """`values` times the pair factors of these pairs, if the rate has any."""
    return values if between is None else values * between.at(time, source, target)
