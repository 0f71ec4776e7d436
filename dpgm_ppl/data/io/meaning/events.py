"""What the rows of any table come to: arrays of sources, targets, times and weights."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dpgm_ppl.data.io.times import Times

NOBODY = -1  # in place of a source or a target
FOREVER = 2**62  # the end of a spell that has none; its negative is such a start
INCLUDED, EXCLUDED, AS_TYPED = (
    0,
    1,
    2,
)  # a spell's end; as typed, a date or a step is included and an instant is not
_BY_ROW = ("source", "target", "lines", "weights", "ties", "adds", "ends", "end_rules", "relations")


class Events(NamedTuple):
    """One entry for each row. `source` and `target` are positions in `labels`."""

    labels: np.ndarray
    source: np.ndarray
    target: np.ndarray
    times: Times
    lines: np.ndarray
    time_name: str = ""
    weights: np.ndarray | None = None  # NaN where a row has none
    ties: np.ndarray | None = None  # 0 where a row's pair has no link, and NaN where that is not known
    adds: np.ndarray | None = None  # False where a row removes its link
    ends: np.ndarray | None = None  # in the unit of `times`
    end_rules: np.ndarray | None = None
    end_example: str = ""  # one end as typed, which shows whether it is a day, a month or an instant
    also_seen: tuple[int, ...] = ()  # times that belong to the period, though no row has them
    relations: np.ndarray | None = None  # positions in `relation_labels`
    relation_labels: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> Events:
        """These rows, by position or by a mask."""
        taken = {name: values[rows] for name in _BY_ROW if (values := getattr(self, name)) is not None}
        return self._replace(times=self.times._replace(values=self.times.values[rows]), **taken)


def repeats(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row as often as its size, and a count from 0 within each."""
    rows = np.repeat(np.arange(len(sizes)), sizes)
    return rows, np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
