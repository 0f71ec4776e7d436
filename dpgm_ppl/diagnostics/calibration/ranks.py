"""An exact test that ranks are uniform, with the simultaneous band that goes with it.

The statistic γ is the smallest two-sided binomial tail probability of the ranks' cumulative counts,
the idea behind the bands of ArviZ's `plot_ecdf_pit`.
"""

import numpy as np
from scipy import stats

NUM_RANKS = 20  # the truth is ranked among one draw fewer than this


def rank_of(truth: np.ndarray, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How many of the (draw, quantity) values lie under each true one. Ties are broken at random."""
    return (draws < truth).sum(0) + rng.integers((draws == truth).sum(0) + 1)


def cumulative_counts(ranks: np.ndarray, num_ranks: int) -> np.ndarray:
    """How many ranks are at most 0, 1, …, `num_ranks` - 1."""
    return np.bincount(ranks, minlength=num_ranks).cumsum()


def uniformity_test(ranks: np.ndarray, num_ranks: int) -> tuple[float, float]:
    """γ, and the probability of so small a γ if the ranks are uniform on 0, …, `num_ranks` - 1."""
    tails = _tails(len(ranks), num_ranks)
    gamma = tails[np.arange(num_ranks), cumulative_counts(ranks, num_ranks)].min()
    return float(gamma), _leaving_probability(tails > gamma * (1 + 1e-9))


def simultaneous_band(size: int, num_ranks: int, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest cumulative counts at which `uniformity_test` stays over `level`."""
    tails = _tails(size, num_ranks)
    candidates = np.unique(tails)
    low, high = 0, len(candidates) - 1
    while low < high:
        middle = (low + high) // 2
        if _leaving_probability(tails > candidates[middle] * (1 + 1e-9)) > level:
            high = middle
        else:
            low = middle + 1
    inside = tails >= candidates[low]
    return inside.argmax(1), size - inside[:, ::-1].argmax(1)


def _tails(size: int, num_ranks: int) -> np.ndarray:
    """(rank, count): the two-sided tail probability of each cumulative count."""
    law, count = stats.binom(size, np.arange(1, num_ranks + 1)[:, None] / num_ranks), np.arange(size + 1)
    return np.minimum(1, 2 * np.minimum(law.cdf(count), law.sf(count - 1)))


def _leaving_probability(allowed: np.ndarray) -> float:
    """The chance that uniform ranks' cumulative counts leave the allowed (rank, count) cells.

    Multinomial counts are independent Poisson counts given their total, so each rank is a convolution.
    """
    num_ranks, size = len(allowed), allowed.shape[1] - 1
    count, mean = np.arange(size + 1), size / num_ranks
    step, inside, left = stats.poisson.pmf(count, mean), (count == 0).astype(float), 0.0
    finish = stats.poisson.pmf(size - count, mean * np.arange(num_ranks)[::-1, None])
    for cells, rest in zip(allowed, finish, strict=True):
        inside = np.convolve(inside, step)[: size + 1]
        left += (inside * rest)[~cells].sum()
        inside *= cells
    return min(1.0, float(left / stats.poisson.pmf(size, size)))
