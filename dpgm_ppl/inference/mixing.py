"""ArviZ's statistics of series that are (..., chain, draw)."""

import warnings

import numpy as np
from arviz_stats.base import array_stats


def mixing(series: np.ndarray, superchains: np.ndarray | None) -> dict[str, np.ndarray]:
    """`r_hat`, which is nested if there are superchains, `ess_bulk` and `ess_tail`."""
    if superchains is None:
        r_hat = statistic("rhat", series)
    else:
        r_hat = statistic("rhat_nested", series, superchain_ids=superchains)
    return {
        "r_hat": r_hat,
        "ess_bulk": statistic("ess", series, method="bulk"),
        "ess_tail": statistic("ess", series, method="tail", prob=(0.05, 0.95)),
    }


def statistic(name: str, series: np.ndarray, **options: object) -> np.ndarray:
    """NaN for a series that is not finite, or has fewer than four draws."""
    result = np.full(series.shape[:-2], np.nan)
    usable = np.isfinite(series).all((-2, -1)) & (series.shape[-1] >= 4)
    if usable.any():
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # NaN is the answer for a chain that stands still
            result[usable] = getattr(array_stats, name)(series[usable], **options)
    return result
