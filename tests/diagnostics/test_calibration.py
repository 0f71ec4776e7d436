"""Simulation-based calibration: it passes a right sampler, fails a wrong one, and its test is exact."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import arviz_plots
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.diagnostics.calibration.ranks import (
    cumulative_counts,
    rank_of,
    simultaneous_band,
    uniformity_test,
)
from dpgm_ppl.diagnostics.calibration.result import Calibration
from dpgm_ppl.kernels.sweep import Stage

MODEL = dp.DPGM(2, g0=0.3)
SMALL = {"num_nodes": 8, "num_snapshots": 3, "num_warmup": 100, "max_sweeps": 2000, "progress": False}


class CountsPairsTwice(dp.AugmentedGibbs):
    """The planted bug: Λ's exposure sums over ordered pairs in an undirected network."""

    def updates(self):
        def double(stream, sweep):
            sweep["theta"] = 2 * sweep["theta"]

        updates = super().updates()
        updates.insert(updates.index(Stage("groups")), double)
        return updates


class StandsStill(dp.AugmentedGibbs):
    def updates(self):
        return [lambda stream, sweep: None]


@pytest.fixture(scope="module")
def right():
    return dp.calibrate(MODEL, num_replicates=60, **SMALL)


def test_a_right_sampler_passes(right):
    assert right.passed, right
    assert {"tau", "persistence", "beta", "sum_lam", "log_lik", "first_pair"} <= set(right.ranks)
    assert right.ranks.shape[0] == 60 and right.cause is None
    assert right.ranks.to_numpy().min() == 0
    assert right.ranks.to_numpy().max() == 19
    assert (right.replicates["sweeps"] <= 2000).all()
    assert f"{right.left_out['no links']} with no links" in repr(right)
    assert len(right.plot().axes) == right.ranks.shape[1]


@pytest.mark.slow
def test_a_planted_bug_fails():
    wrong = dp.calibrate(MODEL, num_replicates=60, kernel=CountsPairsTwice(MODEL), **SMALL)
    assert not wrong.passed
    assert wrong.p_value < 1e-4
    assert "are not uniform" in repr(wrong)
    assert wrong.cause == "sampler" and "a wrong sampler, not poor mixing" in repr(wrong)


@pytest.mark.slow
def test_the_papers_priors_fail_by_poor_mixing():
    result = dp.calibrate(dp.DPGM.paper(3), num_replicates=500, max_events=100, progress=False)
    print(result)
    assert result.cause == "mixing" and "poor mixing, not a wrong sampler" in repr(result)


def test_from_the_truth_a_right_sampler_passes_and_an_idle_one_does_not():
    options = {**SMALL, "num_replicates": 20, "start": "truth"}
    assert dp.calibrate(MODEL, **options).passed
    idle = dp.calibrate(MODEL, kernel=StandsStill(MODEL), max_events=math.inf, **options)
    assert not idle.passed
    assert "In 20 of 20 chains, a parameter never moved" in repr(idle)


def test_another_executor_gives_the_same_ranks_without_compiling(right, caplog):
    with ThreadPoolExecutor(1) as pool:
        jax.config.update("jax_log_compiles", True)  # the context manager does not reach other threads
        try:
            again = dp.calibrate(MODEL, num_replicates=20, executor=pool, **SMALL)
        finally:
            jax.config.update("jax_log_compiles", False)
    assert "Compiling" not in caplog.text
    pd.testing.assert_frame_equal(again.ranks, right.ranks[:20])


def test_arviz_plots_the_ranks(right):
    collection = arviz_plots.plot_ecdf_pit(right.idata, var_names=["beta", "log_lik"], backend="none")
    assert set(collection.viz["ecdf_lines"].data_vars) == {"beta", "log_lik"}


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_ranks(right):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster:
        there = dp.calibrate(MODEL, num_replicates=60, executor=cluster.scheduler_address, **SMALL)
    pd.testing.assert_frame_equal(there.ranks, right.ranks)
    pd.testing.assert_frame_equal(there.replicates, right.replicates)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "start"), [("plain", "usual"), ("paper", "truth")])
def test_both_models_pass_and_the_bug_fails_in_each(name, start):
    """Under the paper's priors a chain from the usual start misses modes; see docs/checks.md."""
    model = dp.DPGM.paper(3) if name == "paper" else dp.DPGM(3)
    options = {"max_events": 100, "start": start, "progress": False}
    right = dp.calibrate(model, num_replicates=500, **options)
    print(right)
    assert right.passed, right
    wrong = dp.calibrate(model, num_replicates=40, kernel=CountsPairsTwice(model), **options)
    print(wrong)
    assert wrong.p_value < 0.01, wrong


@pytest.mark.slow
@pytest.mark.parametrize("kind", [{}, {"directed": True, "counts": True}], ids=["binary", "directed counts"])
def test_a_tight_event_limit_keeps_ranks_uniform_with_hidden_pairs(kind):
    network = dp.DynamicNetwork.unobserved(8, 3, **kind).hold_out(0.3)
    result = dp.calibrate(MODEL, network, max_events=6, num_replicates=150, max_sweeps=2000, progress=False)
    assert result.left_out["too many events"] > 150
    assert result.passed, result


def test_p_values_are_exact():
    results = np.array([uniformity_test(np.array(r), 3) for r in itertools.product(range(3), repeat=5)])
    gamma, p_value = results.T
    np.testing.assert_allclose(p_value, (gamma[None] <= gamma[:, None] * (1 + 1e-9)).mean(1))


def test_the_band_and_the_test_agree():
    rng, (low, high), verdicts = np.random.default_rng(0), simultaneous_band(40, 20, 0.2), []
    for ranks in rng.integers(20, size=(200, 40)):
        counts = cumulative_counts(ranks, 20)
        verdicts.append(uniformity_test(ranks, 20)[1] > 0.2)
        assert verdicts[-1] == np.all((low <= counts) & (counts <= high))
    assert stats.binomtest(sum(verdicts), 200, 0.8).pvalue > 0.001


def test_ties_are_broken_at_random():
    rng = np.random.default_rng(0)
    values = rng.random((20, 4000)) < 0.2
    assert stats.chisquare(np.bincount(rank_of(values[0], values[1:], rng))).pvalue > 0.001


@pytest.mark.parametrize(("diverged", "passed"), [(2, True), (3, False), (100, False)])
def test_diverging_chains_cannot_pass_unseen(diverged, passed):
    ranks = pd.DataFrame({"beta": np.arange(100 - diverged) % 20}) if diverged < 100 else pd.DataFrame()
    replicates = pd.DataFrame({"ess": 50.0, "stuck": False, "diverged": np.arange(100) < diverged})
    result = Calibration(ranks, replicates, {}, math.inf, "usual")
    assert result.passed == passed
    assert f"{diverged} of 100 chains diverged" in repr(result)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"num_replicates": 5}, "num_replicates must be"),
        ({"max_sweeps": 10}, "max_sweeps must be"),
        ({"max_events": 0}, "max_events must be"),
        ({"start": "prior"}, "start must be"),
        ({"num_nodes": 2000}, "too large"),
        ({"kernel": dp.AugmentedGibbs}, "kernel must be"),
        ({"max_events": 1}, "had no links and .* for max_events = 1"),
    ],
)
def test_mistakes_are_named(arguments, message, monkeypatch):
    monkeypatch.setattr("dpgm_ppl.diagnostics.calibration.study._DRAWS_PER_REPLICATE", 2)
    with pytest.raises(dp.InputError, match=message):
        dp.calibrate(**{"model": MODEL, **SMALL, **arguments})
