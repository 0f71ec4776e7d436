"""ArviZ's statistics of series that are (..., chain, draw)."""

import warnings

import numpy as np
from arviz_stats.base import array_stats
from scipy import stats

MAX_RHAT = 1.05
MAX_NESTED_RHAT = 1.01  # it is smaller than R-hat on the same draws, so its limit is too
MIN_ESS = 100
FALSE_ALARMS = 0.005  # the chance that independent draws fail one test
_DRAWS = (-2, -1)  # the axes of the chains and their draws


def r_hat_limit(
    num_chains: int, num_draws: int, superchains: np.ndarray | None, chance: float = FALSE_ALARMS
) -> float:
    """The usual limit, or what independent draws exceed with this chance, if that is more.

    Either R-hat compares the variance between sets of draws with that within them, so its noise follows an
    F law. The nested one is the larger of two such, for the draws and for their distances from the median.
    """
    half = max(num_draws // 2, 2)
    if superchains is None:
        ratio = stats.f.isf(chance, 2 * num_chains - 1, 2 * num_chains * (half - 1))
        return max(MAX_RHAT, float(np.sqrt(1 + max(ratio - 1, 0) / half)))
    sets = len(np.unique(superchains))
    halves = 2 * num_chains // sets
    ratio = stats.f.isf(chance / 2, sets - 1, sets * (halves * half - 1))
    return max(MAX_NESTED_RHAT, float(np.sqrt(1 + ratio / (halves * (half + 1)))))


def mixing(series: np.ndarray, superchains: np.ndarray | None) -> dict[str, np.ndarray]:
    """`r_hat`, which is nested if there are superchains, `ess_bulk` and `ess_tail`."""
    if superchains is not None:
        r_hat = statistic("rhat_nested", series, superchain_ids=superchains)
    elif series.size and series.shape[-2] > 1 and series.shape[-1] >= 8:
        return _at_once(np.where(np.isfinite(series).all(_DRAWS, keepdims=True), series, np.nan))
    else:
        r_hat = statistic("rhat", series)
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


def _at_once(series: np.ndarray) -> dict[str, np.ndarray]:
    """The same figures in half the time, by splitting and ranking all series before ArviZ takes each."""
    halves = _split(series)
    bulk = _normal_scores(halves)
    folded = _normal_scores(abs(halves - np.median(halves, _DRAWS, keepdims=True)))
    tails = np.heaviside(np.quantile(series, [0.05, 0.95], _DRAWS, keepdims=True) - halves, 1)
    return {
        "r_hat": np.fmax(*statistic("rhat", np.stack([bulk, folded]), method="identity")),
        "ess_bulk": statistic("ess", bulk, method="identity"),
        "ess_tail": statistic("ess", tails, method="identity").min(0),
    }


def _split(series: np.ndarray) -> np.ndarray:
    half = series.shape[-1] // 2
    return np.concatenate([series[..., :half], series[..., -half:]], -2)


def _normal_scores(series: np.ndarray) -> np.ndarray:
    size = series.shape[-2] * series.shape[-1]
    ranks = stats.rankdata(series.reshape(-1, size), axis=-1)
    return stats.norm.ppf((ranks - 3 / 8) / (size + 1 / 4)).reshape(series.shape)
