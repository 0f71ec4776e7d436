"""Simulation under known values."""

import dataclasses
import runpy
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro import handlers
from numpyro.distributions import Gamma, LogNormal, Uniform

import dpgm_ppl as dp
from dpgm_ppl.numerics import reuse

NODES, SNAPSHOTS = 40, 3
PEOPLE = pd.DataFrame({"node": range(NODES), "sex": ["f", "m"] * (NODES // 2)})
CLASS = dp.DynamicNetwork.unobserved(NODES, SNAPSHOTS, directed=True).with_nodes(PEOPLE)
MODEL = dp.DPGM(2, terms="match(sex) + memory", memberships="static", weights="diagonal")
KNOWN = {"phi": 1.0, "lam": 0.05, "match_sex": 0.7, "memory": 0.0}
SMALL = {"num_nodes": 12, "num_snapshots": 2}


def forbid_compiling(monkeypatch):
    monkeypatch.setattr(reuse, "_begin", lambda *_: pytest.fail("It was compiled again."))


def own_model(scale):
    def model(network):
        top = numpyro.sample("top", LogNormal(0.0, 1.0))
        share = numpyro.sample("share", Uniform(0.0, top))
        beta = numpyro.deterministic("rate", scale * jnp.exp(share))
        dp.DPGM(2, beta=beta, memberships="static")(network)

    return model


def test_links_come_at_the_rates_that_were_given():
    truth = dp.simulate(MODEL, CLASS, values=KNOWN, seed=1)
    _, source, target = truth.network.links.T
    same = source % 2 == target % 2
    for links, pairs, rate in [(same.sum(), 760, 0.1 * np.exp(0.7)), ((~same).sum(), 800, 0.1)]:
        expected = SNAPSHOTS * pairs * -np.expm1(-rate)
        assert abs(links - expected) < 4 * np.sqrt(expected)
    assert truth.network.has_data
    assert truth.network.blank() == CLASS
    assert truth.values["match_sex"] == 0.7
    assert truth.values["phi"].shape == (1, NODES, 2)
    np.testing.assert_array_equal(truth.values["lam"], 0.05 * np.eye(2))
    assert truth.values.keys() == {*KNOWN, "r", "g0", "h0", "gamma0", "c0", "xi", "beta"}
    assert "match_sex = 0.7" in repr(truth)


def test_other_seeds_and_numbers_compile_nothing(monkeypatch):
    first = dp.simulate(MODEL, CLASS, values=KNOWN, seed=1)
    forbid_compiling(monkeypatch)
    assert dp.simulate(MODEL, CLASS, values=KNOWN, seed=1).network == first.network
    assert dp.simulate(MODEL, CLASS, values=KNOWN, seed=2).network != first.network
    model = dataclasses.replace(MODEL, h0=3.0, c0=Gamma(1e6, 1e5))
    other = dp.simulate(model, first.network, values=KNOWN | {"memory": 5, "match_sex": -1})
    assert other.values["h0"] == 3
    assert other.values["c0"] == pytest.approx(10, rel=0.005)
    links = other.network.links
    assert other.network.weight(1, *links[links[:, 0] == 0, 1:].T).mean() > 0.8


def test_a_site_is_drawn_given_those_above_it_and_values_give_their_network_again():
    truth = dp.simulate(MODEL, CLASS, values={"g0": 400.0, "h0": 1.0, "lam": 1e-6}, seed=3)
    assert abs(truth.values["phi"].mean() - 400) < 4 * np.sqrt(400 / (2 * NODES))
    assert dp.simulate(MODEL, CLASS, values=truth.values, seed=3).network == truth.network


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"match_sx": 1}, "no parameter 'match_sx': did you mean 'match_sex'"),
        ({"links": 1}, "what is simulated"),
        ({"memory": [0.1, 0.2]}, r"shape \(2,\): give one number, or an array of shape \(3,\), by decay"),
        ({"match_sex": [0.1, 0.2]}, "give one number.$"),
        ({"memory": [[1], [1, 2]]}, "differ in length"),
        ({"memory": np.nan}, "NaN"),
        ({"memory": 1e300}, "too large"),
        ({"memory": Gamma(1, 1)}, "A prior belongs in the model"),
        ({"memory": -0.1}, "memory = -0.1 is outside the support of its prior: give a value over 0"),
        ({"g0": 0}, r"g0 = 0 is outside the support of its prior, LogNormal"),
        ({"lam": np.ones((2, 2))}, "diagonal matrix"),
        ({"h0": 2}, "fixes h0 at 1: to simulate with another value, give that to the model"),
    ],
)
def test_mistakes_are_named(values, message):
    with pytest.raises(dp.InputError, match=message):
        dp.simulate(MODEL, CLASS, values=KNOWN | values)


def test_values_are_a_mapping():
    with pytest.raises(dp.InputError, match="dict from names of parameters"):
        dp.simulate(MODEL, CLASS, values=[0.7])


def test_relations_keep_their_own_values_counts_and_unobserved_pairs():
    present = np.arange(24).reshape(2, 12) != 5
    layer = dp.DynamicNetwork.from_indices(
        (), 12, 2, weights=(), present=present, hidden=[(1, 0, 7)], num_sources=4
    )
    template = dp.DynamicNetwork.from_relations({"none": layer, "all": layer.hold_out(0.2)})
    model = dp.DPGM(1, memberships="static")
    truth = dp.simulate(model, template, values={"phi": 1, "lam": [[[0]], [[50]]], "beta": 2})
    assert truth.network.blank() == template.blank()
    assert truth.values["beta"].tolist() == [2, 2]
    assert truth.network.relation("none").num_links == 0
    full = truth.network.relation("all")
    assert full.num_links == full.is_observed(*np.indices(full.shape)).sum() / 2
    assert abs(full.weights.mean() - 50) < 4 * np.sqrt(50 / full.num_links)


def test_the_users_own_code_is_compiled_again_only_when_it_changes(monkeypatch):
    values = {"top": 9.0, "share": 5.0}
    for scale in (2.0, 3.0):
        truth = dp.simulate(own_model(scale), values=values, **SMALL)
        assert truth.values["rate"] == pytest.approx(scale * np.exp(5))
    forbid_compiling(monkeypatch)
    truth = dp.simulate(own_model(3.0), values=values | {"share": 1.0}, seed=1, **SMALL)
    assert truth.values["rate"] == pytest.approx(3 * np.e)
    with pytest.raises(dp.InputError, match="share = 5 is outside the support"):
        dp.simulate(own_model(3.0), values=values | {"top": 4.0}, **SMALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        (own_model(1.0), {"rate": 7}, "computes it from other parameters"),
        (handlers.condition(dp.DPGM(2), {"tau": 0.5}), {"tau": 1}, "fixes tau at 0.5"),
        (dp.DRIFT(2), {"weights": [[0, 1], [2, 0]]}, "not symmetric"),
        (dp.DRIFT(2), {"z": 0.5}, "outside the support"),
        (dp.DPGM(2), {"tau": -1}, "tau = -1 is outside"),
        (dp.DPGM(2), {"persistence": 1.5}, "from 0 to 1"),
    ],
)
def test_mistakes_with_other_models_are_named(model, values, message):
    with pytest.raises(dp.InputError, match=message):
        dp.simulate(model, values=values, **SMALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "site", "low", "high"),
    [
        (dp.DPGM.recommended(), "lam", 0, 10),
        (dp.DPGM.simple(), "lam", 0, 10),
        (dp.DPGM.paper(), "lam", 0, 10),
        (handlers.condition(dp.DPGM(), {"tau": 0.5}), "lam", 0, 10),
        (dp.HGPEPM(3, a=1.0), "lam", 0, 10),
        (dp.DGPPF(3), "phi", 0, 10),
        (dp.DRIFT(3), "intercept", -100, 100),
    ],
)
def test_every_model_follows_its_values(model, site, low, high, monkeypatch):
    assert dp.simulate(model, values={site: low}, **SMALL).network.num_links == 0
    forbid_compiling(monkeypatch)
    assert dp.simulate(model, values={site: high}, **SMALL).network.num_links > 0


@pytest.mark.slow
def test_the_users_own_code_takes_relations(monkeypatch):
    layer = dp.DynamicNetwork.unobserved(12, 2)
    template = dp.DynamicNetwork.from_relations({"a": layer, "b": layer})
    dp.simulate(own_model(1.0), template, values={"top": 9, "share": [3, 4]})
    forbid_compiling(monkeypatch)
    truth = dp.simulate(own_model(1.0), template, values={"top": 9, "share": [1, 2]})
    np.testing.assert_allclose(truth.values["rate"], np.exp([1, 2]), rtol=1e-5)


@pytest.mark.slow
def test_mutual_lags_and_fixed_effects_are_simulated(monkeypatch):
    model = dataclasses.replace(MODEL, terms="mutual + lag(link) + match(sex, prior=-30)")
    known = {"phi": 1, "lam": 0.05, "mutual": 1, "lag_link": 30}
    truth = dp.simulate(model, CLASS, values=known)
    time, source, target = truth.network.links.T
    assert truth.values["match_sex"] == -30
    assert (source % 2 != target % 2).all()
    assert truth.network.weight(time, target, source).all()
    assert truth.network.weight(SNAPSHOTS - 1, source, target).all()
    forbid_compiling(monkeypatch)
    with pytest.raises(dp.InputError, match="from 0 to 1"):
        dp.simulate(model, CLASS, values=known | {"mutual": 1.1})


@pytest.mark.slow
def test_the_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(Path(__file__).parents[2] / "examples/directed_study.py"), run_name="__main__")
    effects = pd.read_csv("directed_study/effects.csv", index_col="effect")
    assert set(effects.index) == {"match_sex", "absdiff_age", "mutual"}
    assert (abs(effects["estimate"] - effects["truth"]) < 4 * effects["sd"]).all()
    assert len(list(tmp_path.glob("directed_study/*.png"))) == 2
