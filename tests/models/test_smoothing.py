"""A chain that follows its recent mean: its density, its draws and its forecasts agree with the formula."""

import jax
import numpy as np
import pytest
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.models.distributions import GammaChain, UnitChain
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.models.specification import model_from_toml, model_to_toml

TAU, RHO, D = 0.4, 0.6, 0.7
PATH = np.array([2.0, 0.5, 6.0, 1.0, 3.0])  # the level, and four snapshots
CELLS = 20_000


def expected(path):
    """The mean of the value that follows a level and some snapshots."""
    level, *seen = path
    recent = D ** len(seen) * level + sum((1 - D) * D**age * x for age, x in enumerate(seen[::-1]))
    return RHO * recent + (1 - RHO) * level


def assert_mean(values, mean):
    assert abs(np.mean(values) - mean) < 4 * np.std(values) / np.sqrt(np.size(values))


def test_density():
    def steps(path):
        return sum(stats.gamma.logpdf(path[t], expected(path[:t]) / TAU, scale=TAU) for t in range(1, 5))

    found = GammaChain(3.0, 2.0, TAU, RHO, (5, 1), D).log_prob(PATH[:, None])
    assert found == pytest.approx(stats.gamma.logpdf(PATH[0], 3, scale=1 / 2) + steps(PATH), rel=1e-5)
    assert UnitChain(TAU, RHO, (4, 1), D).log_prob(PATH[1:, None]) == pytest.approx(
        steps([1, *PATH[1:]]), rel=1e-5
    )


def test_a_draws_steps_owe_nothing_more_to_the_past():
    path = np.asarray(GammaChain(3.0, 2.0, TAU, RHO, (5, CELLS), D).sample(jax.random.key(0)), float)
    for earlier in path[:4]:
        assert_mean((path[4] - expected(path[:4])) * (earlier - earlier.mean()), 0)


@pytest.mark.parametrize("steps", [1, 3])
def test_a_forecast_goes_on_from_the_whole_path(steps):
    terms = f"activity(tau={TAU}, persistence={RHO}, smoothing={D})"
    model = dp.DPGM(1, tau=TAU, persistence=RHO, smoothing=D, terms=terms)
    phi = np.tile(PATH[:, None, None], (1, CELLS, 1))
    ahead = model.advance(np.random.default_rng(0), {"phi": phi, "activity": phi[1:, :, 0]}, steps)
    for site, path in {"phi": list(PATH), "activity": [1, *PATH[1:]]}.items():
        for _ in range(steps):
            path.append(expected(path))
        assert_mean(ahead[site][-1], path[-1])


def test_a_function_that_calls_a_smoothed_model_forecasts_with_it():
    inner = dp.DPGM(1, tau=TAU, persistence=RHO, smoothing=D)
    model = as_model(lambda network: inner(network), planted_network(6, 4, 2, degree=2).network)
    draw = {"phi": np.tile(PATH[:, None, None], (1, CELLS, 1))}
    assert_mean(model.advance(np.random.default_rng(0), draw, 1)["phi"][-1], expected(PATH))


def test_only_a_model_that_has_it_names_it():
    model = dp.DPGM(smoothing=0.5, terms="activity(smoothing=Beta(2, 3))")
    assert model == model_from_toml(model_to_toml(model)) != dp.DPGM(terms=model.terms)
    assert model.fixed["smoothing"] == 0.5 and "activity_smoothing" in model.priors
    without = dp.DPGM(terms="activity")
    assert "smoothing" not in model_to_toml(without) + str(without)
    assert "smoothing" not in dp.DPGM.recommended(memberships="static").priors
