"""What is known about nodes and pairs besides their links."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterable

import numpy as np

EVERY_SNAPSHOT = -1  # the time of a pair's value that does not change


@dataclasses.dataclass(frozen=True, eq=False)
class Attribute:
    """One column of `with_nodes` or `with_pairs`.

    Attributes:
        values: (T or 1, N) for nodes, or one for each row of `pairs`. NaN is a missing value.
        levels: the texts that the values number, or None if the values are numbers.
        pairs: (R, 3) sorted positions (time, source, target), or None for an attribute of nodes.
    """

    name: str
    values: np.ndarray
    levels: tuple[str, ...] | None = None
    pairs: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.values.setflags(write=False)

    @property
    def constant(self) -> bool:
        """Whether one value holds in all snapshots."""
        return (
            len(self.values) == 1 if self.pairs is None else bool((self.pairs[:, 0] == EVERY_SNAPSHOT).all())
        )

    def first(self, num_snapshots: int) -> Attribute:
        if self.pairs is None:
            return dataclasses.replace(self, values=self.values[:num_snapshots])
        early = self.pairs[:, 0] < num_snapshots
        return dataclasses.replace(self, values=self.values[early], pairs=self.pairs[early])

    def by_snapshot(self, num_snapshots: int) -> tuple[np.ndarray, np.ndarray]:
        """The pairs with a value other than 0, in each snapshot in which they have it; and those values."""
        assert self.pairs is not None
        rows, values = self.pairs[self.values != 0], self.values[self.values != 0]
        if not self.constant:
            return rows, values
        time = np.repeat(np.arange(num_snapshots), len(rows))
        return np.column_stack([time, np.tile(rows[:, 1:], (num_snapshots, 1))]), np.tile(
            values, num_snapshots
        )

    def of_nodes(self, keep: np.ndarray) -> Attribute:
        """For the nodes that `keep` marks, numbered anew."""
        if self.pairs is None:
            return dataclasses.replace(self, values=self.values[:, keep])
        inside = keep[self.pairs[:, 1:]].all(1)
        time, *ends = self.pairs[inside].T
        pairs = np.column_stack([time, *(np.cumsum(keep)[end] - 1 for end in ends)]).astype(np.int32)
        return dataclasses.replace(self, values=self.values[inside], pairs=pairs)


def digest(attributes: Iterable[Attribute]) -> bytes:
    """Empty if there is no attribute."""
    parts = [
        repr((each.name, each.levels, each.values.shape)).encode()
        + np.where(np.isnan(each.values), np.inf, each.values).tobytes()
        + (b"" if each.pairs is None else each.pairs.tobytes())
        for each in attributes
    ]
    return hashlib.sha256(b"".join(parts)).digest() if parts else b""
