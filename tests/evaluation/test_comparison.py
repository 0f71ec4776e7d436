"""`evaluate` and `compare`, from the outside."""

import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.evaluation import jobs

pytestmark = pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
NETWORK = planted_network(30, 4, 3, degree=6).network
MODEL = dp.DGPPF(6)
RUN = {"num_chains": 2, "num_warmup": 100, "num_samples": 20, "progress": False}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scores")
    return folder, dp.compare({"a": MODEL, "twin": MODEL}, NETWORK, num_splits=2, out=folder, **RUN)


def test_model_beats_the_baselines():
    network = planted_network(90, 3, 6, degree=6).network  # where the groups lead by five standard errors
    table = dp.compare({"a": MODEL}, network, num_splits=2, **RUN).table()
    assert table["level"].to_dict() == {"a": True, "pair recency": False, "EdgeBank": False}


def test_model_ties_with_itself(saved):
    table = saved[1].table()
    assert list(table.index[:2]) == ["a", "twin"]
    assert table["level"][["a", "twin"]].all()
    assert saved[1].difference("a", "twin") == (0, 0)
    assert table.loc["a", "auc_pr_se"] > 0
    assert table.loc["a", "converged"] == 0  # twenty draws cannot show it
    assert list(saved[1].fits()["split"]) == [0, 1, 0, 1]
    assert "a, in 2 of 2 fits: Not converged. The run is too short to assess convergence." in repr(saved[1])
    assert saved[1].calibration().groupby("model")["pairs"].sum().tolist() == pytest.approx(
        [696] * 2, rel=0.15
    )
    assert len(saved[1].plot().axes) == 3


def test_resume_fits_only_what_is_missing_or_changed(saved, monkeypatch):
    folder, first = saved
    calls = []
    monkeypatch.setattr(jobs, "fit", lambda *args, **run: calls.append(run["seed"]) or dp.fit(*args, **run))
    options = {"out": folder, "resume": True, **RUN}
    again = dp.compare({"a": MODEL, "twin": MODEL}, NETWORK, num_splits=2, **options)
    pd.testing.assert_frame_equal(again.table(), first.table())
    assert calls == []
    dp.evaluate(MODEL, NETWORK, num_splits=3, **options)
    dp.evaluate(MODEL, NETWORK, num_splits=1, **options | {"num_samples": 10})
    assert calls == [2, 0]
    with pytest.raises(dp.InputError, match="--resume"):
        dp.evaluate(MODEL, NETWORK, out=folder, **RUN)


def test_damaged_scores_are_named(tmp_path):
    dp.evaluate(MODEL, NETWORK, num_splits=1, out=tmp_path, **RUN)
    (path,) = tmp_path.glob("*.json")
    path.write_text("{")
    with pytest.raises(dp.InputError, match=f"{path.name} is damaged"):
        dp.evaluate(MODEL, NETWORK, num_splits=1, out=tmp_path, resume=True, **RUN)


def test_executor_gives_the_same_scores_and_outlives_a_failure(saved, tmp_path, monkeypatch):
    with ThreadPoolExecutor(2) as pool:
        result = dp.compare({"a": MODEL, "twin": MODEL}, NETWORK, num_splits=2, executor=pool, **RUN)
        pd.testing.assert_frame_equal(result.table(), saved[1].table())
        monkeypatch.setattr(jobs, "fit", lambda *args, **run: dp.fit(*args, **run, thinning=run["seed"]))
        with pytest.raises(dp.InputError, match="DGPPF: thinning"):
            dp.evaluate(MODEL, NETWORK, num_splits=2, executor=pool, out=tmp_path, **RUN)
    assert len(list(tmp_path.glob("*.json"))) == 1


def flipped(network, where):
    links = network.to_array()
    return dp.DynamicNetwork.from_array(np.where(where & ~np.eye(30, dtype=bool), 1 - links, links))


@pytest.mark.parametrize("protocol", ["holdout", "forecast"])
def test_flipping_the_test_pairs_changes_no_draw(protocol, monkeypatch):
    fits = []
    monkeypatch.setattr(jobs, "fit", lambda *args, **run: fits.append(dp.fit(*args, **run)) or fits[-1])
    test = (
        np.isnan(NETWORK.hold_out(0.2, 0).to_array())
        if protocol == "holdout"
        else np.arange(4)[:, None, None] == 3
    )
    first, second = (
        dp.evaluate(MODEL, network, protocol=protocol, num_splits=1, **RUN)
        for network in (NETWORK, flipped(NETWORK, test))
    )
    assert fits[0].idata.equals(fits[1].idata)
    assert first.subsets == (["all"] if protocol == "holdout" else ["all", "new", "repeated"])
    for subset in first.subsets:
        before, after = (result.table(subset)["auc_roc"] for result in (first, second))
        np.testing.assert_allclose(before + after, 1)
    assert first.table().loc["DGPPF", "auc_roc"] > 0.75


@pytest.mark.slow
def test_forecasts_roll_forward_and_resume(tmp_path, monkeypatch):
    calls = []

    def fit(model, network, start, **run):
        calls.append((start and start.network.num_snapshots, network.num_snapshots))
        return dp.fit(model, network, start=start, **run)

    monkeypatch.setattr(jobs, "fit", fit)
    options = {"protocol": "forecast", "num_splits": 2, "out": tmp_path, "resume": True, **RUN}
    first = dp.evaluate(MODEL, NETWORK, **options)
    assert calls == [(None, 2), (2, 3)]
    max(tmp_path.glob("*.json"), key=lambda path: path.stat().st_mtime_ns).unlink()
    with ThreadPoolExecutor(1) as pool:
        pd.testing.assert_frame_equal(
            dp.evaluate(MODEL, NETWORK, executor=pool, **options).table(), first.table()
        )
    dp.evaluate(MODEL, NETWORK, afresh=True, **options)
    assert calls[2:] == [(None, 2), (2, 3), (None, 3)]


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ([MODEL], {"start": "run"}, "may have seen the test pairs"),
        ([], {}, "no model"),
        (MODEL, {}, "use evaluate"),
        ([dp.DPGM], {}, "Expected a model"),
        ({"EdgeBank": MODEL}, {}, "baseline"),
        ([MODEL], {"protocol": "cv"}, "Unknown protocol"),
        ([MODEL], {"share": 20}, "between 0 and 1"),
        ([MODEL], {"share": 1e-9}, "no test links"),
        ([MODEL], {"steps": 2}, "--protocol forecast"),
        ([MODEL], {"num_splits": 0}, "num_splits"),
        ([MODEL], {"metric": "f1"}, "Cannot rank"),
        ([MODEL], {"resume": True}, "--out"),
        ([MODEL], {"protocol": "forecast", "num_splits": 4}, "Only 3 of the 4"),
        ([MODEL, "hgpepm"], {"protocol": "forecast"}, "no dynamics"),
        (["plain", "drift"], {"method": "online"}, "no method"),
    ],
)
def test_mistakes_are_refused_before_any_fit(models, options, message, monkeypatch):
    monkeypatch.setattr(jobs, "fit", None)
    with pytest.raises(dp.InputError, match=message):
        dp.compare(models, NETWORK, **options)


TRUTHS = {
    "DPGM": dp.DPGM(4, g0=0.3, h0=1.0, tau=0.5, persistence=0.8, gamma0=4.0, c0=1.0, xi=4.0, beta=16.0),
    "DGPPF": dp.DGPPF(4, a=0.3, c=1.5, gamma0=12.0, c0=2.0, tau=0.5),
}


@pytest.mark.slow
@pytest.mark.parametrize("family", TRUTHS)
def test_true_family_is_first_or_level(family):
    blank = dp.DynamicNetwork.unobserved(50, 8)
    links = jax.jit(
        lambda key: handlers.trace(handlers.seed(TRUTHS[family], key)).get_trace(blank)["links"]["value"]
    )
    network = dp.DynamicNetwork.from_array(links(jax.random.key(0)))
    models = [kind(8) for kind in (dp.DPGM, dp.DGPPF, dp.HGPEPM, dp.DRIFT)]
    result = dp.compare(models, network, num_chains=2, num_warmup=300, num_samples=150, progress=False)
    print(network, result, sep="\n")
    assert result.table().loc[family, "level"]
    assert result.table(metric="log_score").loc[family, "level"]
    assert not result.table().loc["pair recency", "level"]  # so "level" is no foregone conclusion


@pytest.mark.slow
def test_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(
        str(Path(__file__).parents[2] / "examples/specification_experiment.py"), run_name="__main__"
    )
    assert "pair recency" in capsys.readouterr().out
    assert (tmp_path / "specifications.png").exists()
