"""A run that extends itself. The small model never converges so soon, so most looks are scripted."""

import itertools

import numpy as np
import pytest

import dpgm_ppl as dp
from dpgm_ppl.diagnostics.posterior import log_likelihood
from dpgm_ppl.inference import driver
from dpgm_ppl.inference.runner import stages
from tests.fits import copied

pytestmark = pytest.mark.filterwarnings("ignore:Nearly all groups")
FIRST = {"num_warmup": 10, "num_samples": 30, "until_converged": True}


@pytest.fixture
def looks(monkeypatch):
    """Sets what the coming looks find."""

    def script(*found):
        answers = iter(found)
        monkeypatch.setattr(driver.Evidence, "converged", property(lambda _: next(answers)))

    return script


@pytest.fixture
def clock(monkeypatch):
    """Each reading of the driver's clock is one second later."""
    monkeypatch.setattr(driver, "monotonic", itertools.count().__next__)


def test_one_lucky_look_does_not_stop_it(refit, looks, capsys):
    looks(True, False, True, True)
    fit = refit(**FIRST, progress=True)
    assert fit.stopped_for == "agreement" and not fit.interrupted
    assert fit._position.sweeps == 139  # 40, 61, 92 and 139
    shown = capsys.readouterr().err
    assert "worst R-hat" in shown and "The chains converged after 139 sweeps" in shown
    assert refit(**FIRST, resume=fit) is fit


def test_thinning_bounds_the_draws_and_keeps_them_true(refit, looks, monkeypatch):
    monkeypatch.setattr(stages, "MAX_DRAWS", 40)
    looks(*[False] * 5, True, True)
    fit = refit(**FIRST)
    settings, posterior = fit._position.settings, fit.idata["posterior"]
    assert 20 <= posterior.sizes["draw"] <= 40 and settings.thinning > 4
    every = refit(num_warmup=10, num_samples=fit._position.sweeps - 10)
    sweeps = np.array([settings.sweeps_for(draw) for draw in posterior["draw"].values])
    np.testing.assert_array_equal(posterior["beta"], every.idata["posterior"]["beta"][:, sweeps - 11])
    pointwise = log_likelihood(fit)["posterior"]["log_lik"]
    np.testing.assert_allclose(
        pointwise, posterior["log_lik"][:, fit.idata["posterior_thinned"]["draw"]], rtol=1e-3
    )


def test_chains_that_are_far_apart_discard_more_of_their_past(small_fit):
    fit = copied(small_fit)
    log_lik = fit.idata["posterior"]["log_lik"].values
    log_lik[:] = np.random.default_rng(0).normal(size=log_lik.shape)
    assert stages.extended(fit)._position.settings.num_warmup == 496 // 4
    log_lik[0] += 5
    assert stages.extended(fit)._position.settings.num_warmup == 496 // 2


@pytest.mark.parametrize("seconds", [3, 100], ids=["in the warm-up", "in a later stage"])
def test_it_stops_for_time_and_can_be_resumed(refit, inline, clock, looks, tmp_path, seconds):
    with pytest.warns(dp.DPGMWarning, match="reached its time limit .* worst R-hat"):
        refit(**FIRST, max_seconds=seconds, executor=inline(), out=tmp_path)
    stopped = dp.load(tmp_path)
    assert stopped.stopped_for == "time" and not dp.diagnose(stopped).converged
    assert 0 < stopped.link_probability("ann", "007", 0) < 1
    looks(True, True)
    resumed = refit(num_warmup=10, num_samples=30, max_seconds=1000, out=tmp_path, resume=True)
    assert resumed.stopped_for == "agreement"
    assert resumed._position.sweeps > 2 * stopped._position.sweeps


def test_ctrl_c_leaves_a_run_that_goes_on_extending(refit, inline, looks, tmp_path):
    looks(False, True, True)
    with pytest.warns(dp.DPGMWarning, match="Interrupted"):
        assert refit(**FIRST, executor=inline(100), out=tmp_path).interrupted
    assert refit(out=tmp_path, resume=True).stopped_for == "agreement"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_seconds": 5}, "add until_converged"),
        ({"until_converged": True, "max_seconds": 0}, "positive number of seconds"),
        ({"until_converged": True, "num_chains": 1}, "2 or more"),
        ({"until_converged": "yes"}, "True or False"),
    ],
)
def test_a_mistake_is_named(refit, options, message):
    with pytest.raises(dp.InputError, match=message):
        refit(**options)


def test_many_short_chains_share_starts_but_not_paths(refit):
    fit = refit(num_chains=16, num_warmup=0, num_samples=20)
    assert fit.superchains.tolist() == [0, 1, 2, 3] * 4
    assert len(np.unique(fit.idata["posterior"]["log_lik"][:, -1])) == 16
    diagnosis = dp.diagnose(fit)
    assert diagnosis.nested and not diagnosis.converged
    assert refit(num_chains=16, num_warmup=0, num_samples=100).superchains is None


def test_the_time_to_compile_is_not_counted(refit, looks, monkeypatch):
    now = [0]
    monkeypatch.setattr(driver, "monotonic", lambda: now[0])
    monkeypatch.setattr("dpgm_ppl.inference.runner.run.prepare", lambda _: now.__setitem__(0, 1000))
    looks(True, True)
    assert refit(**FIRST, max_seconds=5).stopped_for == "agreement" and now == [1000]
