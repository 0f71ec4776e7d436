"""A level that follows the recent ones, against its equation."""

import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl import terms

TAU, DECAY, TREND = 0.1, 0.6, 0.5
LEVEL = terms.Level(tau=TAU, smoothing=DECAY, trend=TREND)
VALUES = {"level_tau": TAU, "level_smoothing": DECAY, "level_trend": TREND}
PATH = np.array([0.8, 1.1, 1.5, 1.4])


def expected(path):
    def mean(levels):
        return np.average(levels, weights=DECAY ** np.arange(len(levels))[::-1])

    change = mean(path) - mean(path[: max(len(path) - 1, 1)])
    return max(mean(path) + TREND * change, mean(path) / 2)


def test_density():
    means = np.array([expected(PATH[:t]) for t in (1, 2, 3)])
    steps = stats.gamma.logpdf(PATH[1:], 1 / TAU, scale=means * TAU).sum()
    found = LEVEL.distribution((4,), VALUES).log_prob(PATH)
    assert found == pytest.approx(stats.gamma.logpdf(PATH[0], 3, scale=1 / 3) + steps, rel=1e-5)


def test_the_prior_and_a_forecast_take_gamma_steps_from_that_mean():
    onward = LEVEL.onward(np.random.default_rng(0), VALUES | {"level": PATH})
    ahead = np.concatenate([PATH, *itertools.islice(onward, 400)])
    for path in (np.asarray(LEVEL.distribution((400,), VALUES).sample(jax.random.key(0))), ahead):
        ratios = [path[t] / expected(path[:t]) for t in range(len(PATH), len(path))]
        assert stats.kstest(ratios, stats.gamma(1 / TAU, scale=TAU).cdf).pvalue > 1e-3
    nearly_certain = LEVEL.onward(np.random.default_rng(0), VALUES | {"level": PATH, "level_tau": 1e-12})
    assert next(nearly_certain)[0] == pytest.approx(expected(PATH), rel=1e-4)


def test_a_collapse_is_continued_to_half_of_the_level():
    values = {"level": np.array([1.0, 0.1]), "level_tau": 1e-12, "level_trend": 0.9}
    assert next(LEVEL.onward(np.random.default_rng(0), values))[0] == pytest.approx(0.05, rel=1e-4)


def test_a_trend_does_not_raise_the_mean_of_a_steady_level():
    rng, values = np.random.default_rng(0), {"level": np.ones(4), "level_tau": 0.01, "level_trend": 0.7}
    far = [next(itertools.islice(LEVEL.onward(rng, values), 19, None))[0] for _ in range(2000)]
    assert abs(np.mean(far) - 1) < 4 * stats.sem(far)


@pytest.mark.parametrize("setting", ["smoothing", "trend"])
def test_its_settings_need_a_tau_and_lie_within_zero_and_one(setting):
    with pytest.raises(dp.InputError, match=f"{setting} needs a tau"):
        terms.Level(**{setting: 0.5})
    with pytest.raises(dp.InputError, match=f"level_{setting}"):
        terms.Level(tau=0.1, **{setting: 1.5})
