"""The table of a fit's covariate effects."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from dpgm_ppl.inference.mixing import mixing, r_hat_limit
from dpgm_ppl.inference.posterior import Posterior
from dpgm_ppl.inference.prediction import check_interval
from dpgm_ppl.models.base import form_of
from dpgm_ppl.models.rate.effect import Effect
from dpgm_ppl.models.rate.mutual import Mutual

_COLUMNS = [
    "estimate",
    "sd",
    "lower",
    "upper",
    "rate_ratio",
    "ratio_lower",
    "ratio_upper",
    "r_hat",
    "ess_bulk",
    "ess_tail",
]


def covariates(fit: Posterior) -> list[Effect]:
    """The covariate terms that have draws."""
    return [term for term in form_of(fit.model).of_kind(Effect) if term.site in fit.idata["posterior"]]


def cells(fit: Posterior, site: str) -> dict[str, np.ndarray]:
    """The (chain, draw) values of each cell of a site. Names show relations and categories by label."""
    array = fit.idata["posterior"].to_dataset()[site].transpose(..., "chain", "draw")
    named = [dim in ("relation", f"{site}_level") for dim in array.dims]
    found = {}
    for index in np.ndindex(array.shape[:-2]):
        labels = [
            array[dim].values[i] if own else i for dim, own, i in zip(array.dims, named, index, strict=False)
        ]
        found[f"{site}[{', '.join(map(str, labels))}]" if index else site] = array.values[index].astype(float)
    return found


def effect_table(fit: Posterior, interval: float) -> pd.DataFrame:
    """The covariates' coefficients, and then `mutual`, whose answers multiply the events by 1 + π."""
    check_interval(interval)
    rows, filled = {}, {}
    for term in covariates(fit):
        for name, series in cells(fit, term.site).items():
            rows[name] = _row(fit, series, interval, np.exp)
            if any(getattr(part, "missing", None) for part in term.parts):
                filled[name] = term.coding.filled
    if form_of(fit.model).answers and Mutual.name in fit.idata["posterior"]:
        for name, series in cells(fit, Mutual.name).items():
            rows[name] = _row(fit, series, interval, lambda answered: 1 + answered)
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="effect"), _COLUMNS, float)
    return table.assign(filled=[filled.get(name, 0) for name in rows]) if filled else table


def _row(
    fit: Posterior, series: np.ndarray, interval: float, ratio: Callable[..., np.ndarray]
) -> list[float]:
    lower, upper = np.quantile(series, [(1 - interval) / 2, (1 + interval) / 2])
    figures = mixing(series, fit.superchains)
    if figures["r_hat"] > r_hat_limit(fit.num_chains, series.shape[1], fit.superchains):  # leave no chain out
        lower, upper = min(lower, *series.mean(1)), max(upper, *series.mean(1))
    with np.errstate(over="ignore"):
        ratios = ratio(np.array([series.mean(), lower, upper]))
    return [series.mean(), series.std(), lower, upper, *ratios, *map(float, figures.values())]
