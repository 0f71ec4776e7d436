import dataclasses

import arviz_stats
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.diagnostics.findings import findings
from dpgm_ppl.diagnostics.plots import plot_rank
from dpgm_ppl.inference.agreement.judging import judge
from dpgm_ppl.inference.posterior import Position
from dpgm_ppl.inference.settings import Settings
from examples import convergence_study
from tests.fits import copied, made_fit, memberships, relabelled


@pytest.fixture(scope="module")
def good():
    return made_fit()


def changed(fit, name, change):
    fit = copied(fit)
    values = fit.idata["posterior_thinned" if name == "phi" else "posterior"][name].values
    values[:] = change(values)
    return dp.diagnose(fit)


def verdicts(diagnosis):
    return [answer.verdict for answer in diagnosis.answers]


def by_chain(*values):
    return np.array(values)[:, None]


def test_independent_draws_converge_and_the_table_is_arviz(good):
    diagnosis = dp.diagnose(good)
    assert diagnosis.converged is True and verdicts(diagnosis) == ["yes"] * 3
    assert diagnosis.stable_groups == (0, 1, 2) and str(diagnosis).startswith("Verdict: Converged.")
    row = diagnosis.table.loc["tau"]
    for column, function in {
        "r_hat": arviz_stats.rhat,
        "ess_bulk": arviz_stats.ess,
        "ess_tail": lambda *args, **kwargs: arviz_stats.ess(
            *args, method="tail", prob=(0.05, 0.95), **kwargs
        ),
        "mcse": arviz_stats.mcse,
    }.items():
        assert row[column] == pytest.approx(float(function(good.idata, var_names=["tau"])["tau"]))
    assert set(diagnosis.table["kind"]) == {"summary", "hyperparameter", "group", "together", "link"}


def test_labels_change_no_verdict(good):
    before, after = dp.diagnose(good), dp.diagnose(relabelled(good, 1, each_draw=True))
    assert str(before) == str(after)
    pd.testing.assert_frame_equal(before.table.drop(columns="r_hat"), after.table.drop(columns="r_hat"))
    # The two draws beside the median tie in the folded R-hat, and the order of a sum breaks that tie.
    np.testing.assert_allclose(before.table["r_hat"], after.table["r_hat"], atol=1 / 160)


def test_drift_is_told_from_modes(good):
    drifting = changed(good, "log_lik", lambda x: x + np.linspace(0, 30, 400))
    assert list(drifting.advice) == ["drifting"] and "Run the chains at least" in str(drifting)
    assert verdicts(drifting) == ["no", "partly", "yes"]
    modes = changed(good, "log_lik", lambda x: x + by_chain(0, 0, 30, 30))
    assert list(modes.advice) == ["modes"] and "pool more chains" in modes.next_steps["predictions"]
    assert not drifting.converged and not modes.converged
    assert (
        verdicts(modes) == ["partly", "yes", "yes"]
        and "a longer run is unlikely to help" in modes.advice["modes"]
    )
    assert modes.headline == (
        "Not converged. You can rely on the groups and the hyperparameters, and partly on the predictions."
    )


def test_a_slow_hyperparameter_spoils_neither_predictions_nor_groups(good):
    diagnosis = changed(good, "tau", lambda x: np.repeat(x[:, ::40], 40, axis=1))
    assert verdicts(diagnosis) == ["yes", "yes", "partly"] and list(diagnosis.advice) == ["slow"]
    assert "have not converged for tau" in diagnosis.hyperparameters.reason
    times = round(float(f"{2 * diagnosis.table.loc['tau', 'shortfall']:.1g}"))
    assert times > 2 and f"num_samples={400 * times}," in diagnosis.next_steps["hyperparameters"]


def test_chains_with_different_groups_are_in_different_modes():
    network, truth = planted_network(30, 3, 3, degree=7)
    crossed = np.where(truth == 0, 0, 1 + np.arange(30) % 2)
    diagnosis = dp.diagnose(made_fit(network, np.stack([memberships(truth), memberships(crossed)] * 2)))
    assert verdicts(diagnosis) == ["no", "partly", "yes"] and list(diagnosis.advice) == ["modes"]
    assert len(diagnosis.stable_groups) == 1


def test_two_of_many_groups_that_one_chain_joins_fail_though_the_links_pass():
    network, truth = planted_network(60, 2, 6, degree=7)
    phi = np.stack([memberships(truth)] * 3 + [memberships(np.minimum(truth, 4))])
    diagnosis = dp.diagnose(made_fit(network, phi, kept=30))
    assert verdicts(diagnosis) == ["yes", "partly", "yes"] and list(diagnosis.advice) == ["modes"]


def test_a_group_that_comes_and_goes_in_every_chain_has_a_probability(good):
    """Two groups are one in a random 40% of the draws."""
    fit = copied(good)
    phi = fit.idata["posterior_thinned"]["phi"].values
    joined = np.random.default_rng(0).random(phi.shape[:2]) < 0.4
    phi[joined, ..., 1] += phi[joined, ..., 2]
    phi[joined, ..., 2] = 1e-6
    groups = dp.find_groups(relabelled(fit, 1, each_draw=True))
    share = joined.mean()
    np.testing.assert_allclose(sorted(groups.summary()["probability"]), [share, 1 - share, 1 - share, 1])
    diagnosis = dp.diagnose(groups.fit, groups=groups)
    assert diagnosis.converged
    assert (groups.summary()["support"] == 1).all()
    told = findings(groups, diagnosis)["The groups"]
    (doubted,) = (each for each in told if each.trust not in ("firm", ""))
    assert "has 20 members" in doubted.text and f"appears in {share:.0%} of the draws" in doubted.why


@pytest.mark.parametrize(("num_chains", "num_draws"), [(4, 400), (16, 20)])
def test_independent_draws_pass_all_their_tests_together(num_chains, num_draws):
    """A fixed limit of 1.01 fails a quarter of the short ones."""
    series = np.random.default_rng(0).normal(size=(100, num_chains, num_draws))
    nests = np.arange(16) % 4 if num_chains == 16 else None
    assert (judge(series, nests, sampled=False)["status"] == "ok").all()
    series[0, ::4] += 2
    assert judge(series[:2], nests, sampled=False)["status"].tolist()[0] != "ok"


def test_the_estimated_length_is_the_one_that_slow_chains_need():
    """An autoregression with this coefficient has an effective draw in 199, so 4 chains need 4,975 each."""
    noise = np.random.default_rng(0).normal(size=(40, 4, 2000))
    series = signal.lfilter([1], [1, -0.99], noise)[..., 1000:]
    estimates = judge(series, None, sampled=False)["shortfall"] * 1000
    assert 4975 / 1.5 < estimates.median() < 4975 * 1.5


def test_a_short_run_is_called_short_and_has_no_findings():
    fit = made_fit(num_draws=10, kept=10)
    fit.idata["posterior"]["tau"].values[0] = 1
    groups = dp.find_groups(fit)
    diagnosis = dp.diagnose(fit, groups=groups)
    assert list(diagnosis.advice) == ["short"] and "too short" in diagnosis.headline
    assert list(diagnosis.next_steps) == ["predictions", "groups", "hyperparameters"]
    assert findings(groups, diagnosis) == {}


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("log_lik", lambda x: np.where(np.arange(400) == 7, np.nan, x), "not finite"),
        ("tau", lambda x: np.where(np.arange(400) == 7, np.inf, x), "not finite"),
        ("phi", lambda x: x * np.nan, "not finite"),
        ("log_lik", lambda x: -500, "stuck"),
        ("tau", lambda x: np.where(by_chain(1, 0, 0, 0), x.mean(), x), "stuck"),
        ("phi", lambda x: x[:, :1], "stuck"),
        ("active_groups", lambda x: by_chain(3, 3, 3, 4), "modes"),
    ],
)
def test_faults_never_read_as_converged(good, name, change, cause):
    if cause == "stuck" and name == "phi":
        good = copied(good)
        good.idata["posterior_thinned"]["lam"].values[:] = np.eye(6)
    diagnosis = changed(good, name, change)
    assert not diagnosis.converged and cause in diagnosis.advice


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"num_chains": 1}, "one chain"),
        ({"num_draws": 20, "kept": 20}, "short"),
        ({"num_draws": 1, "kept": 1}, "short"),
        ({"kept": 10}, "few draws"),
        ({"kept": 3}, "few draws"),
    ],
)
def test_too_little_evidence_never_reads_as_converged(options, cause):
    diagnosis = dp.diagnose(made_fit(**options))
    assert not diagnosis.converged and list(diagnosis.advice) == [cause]


def test_each_doubtful_answer_has_one_next_step(good):
    assert dp.diagnose(good).next_steps == {}
    apart = changed(good, "tau", lambda x: x + by_chain(0, 0, 3, 3))
    assert list(apart.next_steps) == ["hyperparameters"] and "--model simple" in " ".join(str(apart).split())


def test_a_model_without_covariates_is_not_asked_about_effects(good):
    fit = dataclasses.replace(copied(good), model=good.model.with_terms("memory"))
    weights = np.random.default_rng(0).gamma(10, 0.01, (4, 400, 3))
    fit.idata["posterior"]["memory"] = xr.DataArray(weights, dims=("chain", "draw", "decay"))
    diagnosis = changed(fit, "memory", lambda x: x + by_chain(0, 0, 0.1, 0.1)[..., None] * [0, 0, 1])
    assert verdicts(diagnosis)[2:] == ["partly"] and "effects" not in str(diagnosis)
    assert "have not converged for memory[2]" in diagnosis.hyperparameters.reason
    assert not diagnosis.converged


@pytest.mark.slow
def test_many_short_chains_are_judged_by_nested_r_hat():
    settings = Settings(100, 30, num_chains=32, num_superchains=4)
    fit = dataclasses.replace(
        made_fit(num_chains=32, num_draws=30, kept=30), _position=Position(settings, 130, ())
    )
    diagnosis = dp.diagnose(fit)
    assert diagnosis.converged and "nested" in str(diagnosis)
    nested = arviz_stats.rhat_nested(fit.idata, var_names=["tau"], superchain_ids=fit.superchains)
    assert diagnosis.table.loc["tau", "r_hat"] == pytest.approx(float(nested["tau"]))
    assert not changed(fit, "log_lik", lambda x: x + 2 * fit.superchains[:, None]).converged
    assert not changed(fit, "log_lik", lambda x: x + np.linspace(0, 8, 30)).converged


def test_the_rank_band_holds_chains_that_agree_and_no_others(good):
    fit = copied(good)
    walk = np.random.default_rng(0).normal(size=(4, 400)).cumsum(1)
    fit.idata["posterior"]["tau"].values[:] = 100 + walk + by_chain(0, 0, 60, 60)
    for ax in plot_rank(fit).axes:
        reach = abs(ax.collections[0].get_paths()[0].vertices[:, 1]).max()
        outside = max(abs(line.get_ydata()).max() for line in ax.lines) > reach
        assert outside == ax.get_title().startswith("tau: R-hat") == (ax.title.get_color() != "black")


def test_an_online_fit_is_marked_approximate(good):
    assert "approximate" in str(dp.diagnose(dataclasses.replace(good, method="online")))
    assert "approximate" not in str(dp.diagnose(good))


def test_the_groups_of_another_fit_are_refused(good):
    with pytest.raises(dp.InputError, match="another fit"):
        dp.diagnose(good, groups=dp.find_groups(copied(good)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")  # both of the two groups are in use
def test_twenty_sweeps_are_unconverged_and_a_long_run_converges():
    model, network = dp.DPGM.paper(2), planted_network(30, 3, 2, degree=9).network
    short = dp.fit(model, network, num_warmup=10, num_samples=10, progress=False)
    long = dp.fit(model, network, num_warmup=2000, num_samples=4000, progress=False)
    assert not dp.diagnose(short).converged
    assert dp.diagnose(long).converged


@pytest.mark.slow
def test_the_example_shows_what_a_long_run_mends():
    found = convergence_study.main()
    assert [found[name, 20].predictions.verdict for name in convergence_study.MODELS] == ["no", "no"]
    assert found["DPGM.paper(2)", 15_000].converged
    assert not found["DPGM(3)", 500].converged
    assert found["DPGM(3)", 15_000].predictions.verdict != "no"
