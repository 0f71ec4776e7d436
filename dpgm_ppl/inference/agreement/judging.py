"""Whether the chains agree on a quantity; and if not, why, and how much longer they would need."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from scipy import stats

from dpgm_ppl.inference.mixing import FALSE_ALARMS, MAX_RHAT, MIN_ESS, mixing, r_hat_limit, statistic

HOPELESS = 100  # times as long: a run that falls so far short is not worth lengthening
_ERRORS = 3.0  # Monte Carlo errors that make a drift
_SETTLED = 3.0  # see `_shortfall`


def limits(shape: tuple[int, ...], superchains: np.ndarray | None, *, sampled: bool) -> tuple[float, float]:
    """The most R-hat and the least ESS, for series of the shape (quantity, chain, draw).

    The quantities of a sample are judged one by one, from few draws, and some of them may fail. Any others
    must all pass, so they share one chance of a false alarm.
    """
    size, num_chains, num_draws = shape
    if not sampled and superchains is None:
        return MAX_RHAT, MIN_ESS
    limit = r_hat_limit(num_chains, num_draws, superchains, _chance(size, sampled))
    return limit, min(MIN_ESS, num_chains * num_draws / 4) if sampled else MIN_ESS


def judge(series: np.ndarray, superchains: np.ndarray | None, *, sampled: bool) -> pd.DataFrame:
    """ArviZ's statistics, and a `status`, for each quantity of `series`, which is (quantity, chain, draw)."""
    size, num_chains, num_draws = series.shape
    limit, needed = limits(series.shape, superchains, sampled=sampled)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # NaN is an answer here, and `status` reads it
        means = series.mean(2)
        table = pd.DataFrame(
            {
                "mean": means.mean(1),
                "sd": series.std((1, 2)),
                **mixing(series, superchains),
                "mcse": statistic("mcse", series),
                "chain_error": means.std(1, ddof=1) / np.sqrt(num_chains),
                "chain_min": means.min(1),
                "chain_max": means.max(1),
            }
        )
        ess = table[["ess_bulk", "ess_tail"]].min(axis=1).to_numpy()
        shortfall = _shortfall(series, table["r_hat"].to_numpy(), limit, needed / ess)
        agree = (table["r_hat"] <= limit) | (num_chains == 1)
        if superchains is not None:  # nested R-hat cannot see a drift that all chains share
            agree &= ~_many_drift(series, _chance(size, sampled))
        causes = {"unsettled": np.ones(size, bool)} if sampled else _causes(series, shortfall)
    tests = {
        "not finite": ~np.isfinite(series).all((1, 2)),
        "stuck": (np.ptp(series, axis=2) == 0).any(1) & (num_draws > 1),
        "ok": agree & (ess >= needed),
        **causes,
    }
    status = np.select(list(tests.values()), list(tests), "slow")
    return table.assign(status=status, shortfall=np.where(status == "ok", 1, shortfall))


def _chance(size: int, sampled: bool) -> float:
    return FALSE_ALARMS / (1 if sampled else max(size, 1))


def _halves(series: np.ndarray) -> np.ndarray:
    half = max(series.shape[-1] // 2, 1)
    return np.stack([series[..., :half], series[..., -half:]])


def _change(series: np.ndarray) -> np.ndarray:
    """(quantity, chain): the mean of a chain's second half, less that of its first."""
    first, second = _halves(series).mean(-1)
    return second - first


def _shortfall(series: np.ndarray, r_hat: np.ndarray, limit: float, lack: np.ndarray) -> np.ndarray:
    """About how many times as long the chains must be. `lack` is the ESS that is needed, over their own.

    ESS grows, and R-hat² − 1 falls, in step with the length, once chains have crossed each other's paths.
    Until then both flatter them. The variance of the chains' means, over a quarter of the squared change
    between their halves, is then about 3 over the effective draws of a chain, and so supplies the rest.
    """
    usual = np.fmax((r_hat**2 - 1) / (limit**2 - 1), lack)
    apart = series.mean(2).var(1, ddof=1) / ((_change(series) ** 2).mean(1) / 4)
    return np.fmax(usual, 1) * np.fmax(apart / _SETTLED, 1)


def _many_drift(series: np.ndarray, chance: float) -> np.ndarray:
    """Whether the chains' second halves differ from their first, by a t test over many chains."""
    change, size = _change(series), series.shape[1]
    return abs(change.mean(1)) > stats.t.isf(chance / 2, size - 1) * change.std(1, ddof=1) / size**0.5


def _causes(series: np.ndarray, shortfall: np.ndarray) -> dict[str, np.ndarray]:
    """Whether the chains have settled apart, and whether they drift together."""
    variance = (statistic("mcse", _halves(series)[..., None, :]) ** 2).sum(0).mean(-1)
    drifting = abs(_change(series).mean(1)) > _ERRORS * np.sqrt(variance / series.shape[1])
    return {"modes": shortfall >= HOPELESS, "drifting": drifting}
