"""The term for a number that belongs to a pair, such as a shared border or a distance."""

from __future__ import annotations

import dataclasses

import numpy as np

from dpgm_ppl.data.attributes import EVERY_SNAPSHOT
from dpgm_ppl.data.limits import check_memory
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.reading import quote, some
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.rate.effect import INDICATOR, ByPair, Coding, Effect

_ROW_BYTES = 400  # of a listed pair, in a sweep


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Pair(Effect):
    """The factor exp(b x[t,m,n]). It costs the pairs where x is not 0; if those are most, x is centred."""

    _everywhere: bool = dataclasses.field(default=False, kw_only=True)  # a centred x lists absent nodes too

    name = "pair"

    def code(self, network: DynamicNetwork) -> Coding:
        column, size = self.attribute(network, of_pairs=True), network.num_snapshots
        assert column.pairs is not None
        if column.levels is not None:
            raise InputError(
                f"{self.call} needs numbers, and has {some(column.levels)}: "
                "make a 0/1 column of each category."
            )
        rows, values = column.pairs[column.values != 0], column.values[column.values != 0]
        repeats = size if (rows[:, 0] == EVERY_SNAPSHOT).all() else 1
        check_memory(
            f"{self.call}, with {repeats * len(rows):,} values,",
            _ROW_BYTES * repeats * len(rows),
            "set the small ones to 0, or keep fewer nodes (--busiest)",
        )
        if (rows[:, 0] == EVERY_SNAPSHOT).all():
            rows = np.column_stack([np.repeat(np.arange(size), len(rows)), np.tile(rows[:, 1:], (size, 1))])
            values = np.tile(values, size)
        present = network.present[rows[:, :1], rows[:, 1:]].all(1)
        if len(unknown := np.flatnonzero(np.isnan(values) & present)):
            m, n = map(quote, network.nodes[rows[unknown[0], 1:]].tolist())
            raise InputError(
                f"{self.call} has a missing value for the pair ({m}, {n}): fill it in, or delete its row, "
                "which makes it 0."
            )
        seen, possible = values[present], network.pair_set.among(network.present).sum()
        if not len(seen) or (len(seen) == possible and np.ptp(seen) <= 1e-12 * abs(seen).max()):
            raise self.refuse_constant()
        values, scale = np.nan_to_num(values), np.sqrt(np.mean(seen**2)) * INDICATOR
        if len(seen) > possible / 2:
            mean, dense = seen.sum() / possible, np.zeros(network.shape)
            scale = np.sqrt((((seen - mean) ** 2).sum() + (possible - len(seen)) * mean**2) / possible)
            dense[tuple(rows.T)] = values
            every = network.pair_set.contains(*np.indices(network.shape)[1:])
            every &= network.present[:, :, None] & network.present[:, None] | (dense != 0) | self._everywhere
            rows, values = np.argwhere(every), dense[every] - mean
        return Coding(ByPair(rows, values.astype(np.float32)), float(scale))
