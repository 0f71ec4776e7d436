"""The term for a number that belongs to a pair, such as a shared border or a distance."""

from __future__ import annotations

import dataclasses

import numpy as np

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.reading import quote, some
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.rate.effect import INDICATOR, ByPair, Coding, Effect, check_listed


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Pair(Effect):
    """The effect of a dyadic covariate, such as a distance: it multiplies the rate by exp(b x[t,m,n]).

    It corresponds to `edgecov` in ergm. Its time and memory grow with the number of pairs whose x is not 0.
    If more than half of the pairs have a value, x is centred. In a fit, the coefficient of the covariate
    `border` is named `pair_border`.

    Args:
        column: the name of a numeric covariate that `DynamicNetwork.with_pairs` has added.
        prior: the prior of b, as a NumPyro distribution. A number fixes b. By default it is Normal(0, 1/s),
            where s is the standard deviation of a centred x, and otherwise half the root mean square of the
            values that are not 0.
        missing: `"mean"` replaces a missing value by the mean over the other pairs. By default a missing
            value is an error.

    Raises:
        InputError: if `prior` or `missing` is invalid; and, when the model is used, if the network lacks the
            covariate, or it is text, is constant, has missing values or would not fit in memory.

    Examples:
        >>> dp.DPGM(terms=[dp.terms.Pair("border")]) == dp.DPGM(terms="pair(border)")
        True
    """

    missing: str | None = None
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
        repeats = size if column.constant else 1
        way_out = "set the small ones to 0, or keep fewer nodes (--busiest)"
        check_listed(self.call, repeats * int(np.count_nonzero(column.values)), way_out)
        rows, values = column.by_snapshot(size)
        present = network.present[rows[:, :1], rows[:, 1:]].all(1)
        unknown = np.isnan(values) & present
        possible = network.pair_set.among(network.present).sum()
        if self.missing is not None:
            mean = values[present & ~unknown].sum() / max(possible - unknown.sum(), 1)
            values = np.where(np.isnan(values), mean, values)
        elif unknown.any():
            m, n = map(quote, network.nodes[rows[unknown.argmax(), 1:]].tolist())
            raise InputError(
                f"{self.call} has a missing value for the pair ({m}, {n}): fill it in, delete its row, "
                f'which makes it 0, or let it take the mean with {self.call[:-1]}, missing="mean").'
            )
        filled = int(unknown.reshape(repeats, -1).any(0).sum())
        seen = values[present]
        if not seen.any() or (len(seen) == possible and np.ptp(seen) <= 1e-12 * abs(seen).max()):
            raise self.refuse_constant()
        values, scale = np.nan_to_num(values), np.sqrt(np.mean(seen**2)) * INDICATOR
        if len(seen) > possible / 2:
            mean, dense = seen.sum() / possible, np.zeros(network.shape)
            scale = np.sqrt((((seen - mean) ** 2).sum() + (possible - len(seen)) * mean**2) / possible)
            dense[tuple(rows.T)] = values
            every = network.pair_set.contains(*np.indices(network.shape)[1:])
            every &= network.present[:, :, None] & network.present[:, None] | (dense != 0) | self._everywhere
            rows, values = np.argwhere(every), dense[every] - mean
        return Coding(ByPair(rows, values.astype(np.float32)), float(scale), filled=filled)
