"""Forecasts for nodes that the fit has not seen, and lists of next links."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dpgm_ppl as dp
from dpgm_ppl.cli import main
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.inference import newcomers, prediction, ranking
from dpgm_ppl.models.probing import as_model

NODES = pd.DataFrame({"node": range(12), "role": list("ab") * 6, "age": np.arange(12.0)})
NETWORK = planted_network(12, 3, 2, degree=3).network.with_nodes(NODES)
NEW = pd.DataFrame({"node": ["x", "y", "z"], "role": ["a", "b", "a"], "age": [5.5, 5.5, 7.5]})


def known_fit(model, network, draws=1000, **values):
    """A fit whose draws are all alike."""
    model = model.resolve(network)
    sizes = {dim: len(labels) for dim, labels in model.coordinates(network).items()}
    arrays = {}
    for name, value in values.items():
        dims = [dim for dim in model.dims.get(name, ()) if dim in sizes]
        arrays[name] = ("chain", "draw", *dims), np.broadcast_to(value, (1, draws, *map(sizes.get, dims)))
    both = xr.Dataset(arrays, {"chain": [0], "draw": np.arange(draws)})
    large = [name for name in model.thinned_sites if name in both]
    tree = {"posterior": both.drop_vars(large), "posterior_thinned": both[large]}
    return dp.Fit(model, network, xr.DataTree.from_dict(tree))


@pytest.fixture(scope="module")
def fit():
    terms = "activity(tau=0.1, persistence=0.5) + memory + match(role) + node(age)"
    model = dp.DPGM(1, terms=terms, g0=20.0, h0=10.0, tau=0.05, persistence=0.5)
    values = {"phi": 1.0, "lam": 1e-3, "activity": 1.0, "memory": 0.1, "match_role": 1.0, "node_age": 0.25}
    return known_fit(model, NETWORK, **values)


def test_a_new_node_has_the_priors_mean_and_its_own_attributes(fit):
    found = fit.forecast(["x", "y", "z", "x"], [0, 0, 0, "y"], new_nodes=NEW)
    expected = 1e-3 * np.array([2, 2, 2, 4]) * np.exp([1 - 1.375, -1.375, 1.5 - 1.375, 0])
    np.testing.assert_allclose(found, expected, rtol=4 * 0.7 / 1000**0.5)  # a path varies by under 70%


def test_the_known_nodes_keep_their_memory(fit):
    _, source, target = NETWORK.links[-1]
    alone = fit.forecast(source, target)
    assert alone > 0.05 and fit.forecast(source, target, new_nodes=NEW) == pytest.approx(alone, rel=0.1)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (None, "Unknown node 'x'"),
        (["x"], "needs the new nodes' role"),
        (NEW.assign(node=["x", "y", "3"]), "known already"),
        (NEW.assign(age=[1, 2, None]), "no coefficient for '.missing.'"),
        (NEW.assign(age=["old", "old", "young"]), "is a number"),
    ],
)
def test_a_new_node_that_cannot_be_placed_is_refused(fit, table, words):
    with pytest.raises(dp.InputError, match=words):
        fit.forecast("x", 0, new_nodes=table)


def test_a_category_without_an_effect_is_refused():
    fit = known_fit(
        dp.DPGM(1, terms="node(role)", g0=1.0, memberships="static"),
        NETWORK,
        2,
        phi=1.0,
        lam=0.1,
        node_role=1.0,
    )
    with pytest.raises(dp.InputError, match="no coefficient for 'c'"):
        fit.forecast("x", 0, new_nodes=NEW.assign(role="c"))
    with pytest.raises(dp.InputError, match="DGPPF has no prior for a new node"):
        dataclasses.replace(fit, model=dp.DGPPF(1)).forecast("x", 0, new_nodes=["x"])


def test_a_new_source_leaves_the_targets_as_they_are():
    network = dp.DynamicNetwork.from_indices([[0, 0, 3]], ["a", "b", "c", "d"], 1, num_sources=2)
    model = dp.DPGM(1, terms="memory(decays=1)", g0=1e4, h0=1e4, memberships="static")
    fit = known_fit(model, network, 2, phi=np.array([[1.0], [1], [2], [3]]), lam=0.1, memory=1.0)
    found = fit.forecast(
        ["x", "x", "a"], ["c", "d", "d"], new_nodes=pd.DataFrame({"node": ["x"], "side": "source"})
    )
    np.testing.assert_allclose(found, -np.expm1(-np.array([0.2, 0.3, 1.3])), rtol=0.01)
    with pytest.raises(dp.InputError, match="needs a column `side`"):
        fit.forecast("x", "c", new_nodes=["x"])


def test_the_command_takes_new_nodes(fit, tmp_path, capsys):
    dataclasses.replace(fit, idata=fit.idata.isel(draw=slice(200))).save(tmp_path)
    NEW.to_csv(tmp_path / "new.csv", index=False)
    flags = ["predict", str(tmp_path), "--new-nodes", str(tmp_path / "new.csv"), "--new"]
    assert main(flags) == 2 and "--steps 1" in capsys.readouterr().err
    assert main([*flags, "--steps", "1"]) == 0 and ",z," in capsys.readouterr().out


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("new", [False, True])
def test_next_links_skip_most_pairs_and_miss_none(monkeypatch, directed, new):
    rng, nodes = np.random.default_rng(0), np.arange(150)
    network = dp.DynamicNetwork.from_indices([[0, 9, 4], [0, 20, 140]], 150, 1, directed=directed)
    model = dp.DPGM(2, terms="memory(decays=1)", memberships="static")
    fit = known_fit(model, network, 1, phi=rng.lognormal(-3, 1.3, (150, 2)), lam=np.eye(2) + 0.1, memory=2.0)
    monkeypatch.setattr(prediction, "_FEWEST_PATHS", 1)
    every = fit.forecast(nodes[:, None], nodes)
    every[tuple(network.links.T[1:])] *= not new
    scored, score = [], prediction.Predictor.by_position
    monkeypatch.setattr(ranking, "BLOCK_PAIRS", 300)
    monkeypatch.setattr(prediction.Predictor, "by_position", lambda *x: scored.append(len(x[1])) or score(*x))
    found = fit.next_links(15, new=new)
    np.testing.assert_allclose(
        found["probability"], np.sort(every if directed else np.triu(every), None)[:-16:-1]
    )
    np.testing.assert_allclose(found["probability"], every[found["source"], found["target"]])
    assert sum(scored) < 150**2 / 10


def test_alike_newcomers_get_one_forecast_and_it_is_the_mean_over_their_prior():
    model = dp.DPGM(2, g0=0.1, h0=1.0, memberships="static", weights="diagonal")
    fit, new = known_fit(model, NETWORK, 5, phi=1.0, lam=0.5 * np.eye(2)), [f"n{i}" for i in range(20)]
    mean, lower, upper = fit.forecast(new, 0, new_nodes=new, interval=0.9)
    among = fit.forecast(new[1:], new[:-1], new_nodes=new)
    assert np.ptp(mean) == np.ptp(among) == 0 and fit.forecast("n0", 0, new_nodes=["n0"]) == mean[0]
    assert lower[0] < mean[0] / 100 and upper[0] > 3 * mean[0]  # the interval keeps the prior's spread
    ends = np.random.default_rng(0).gamma(0.1, 1.0, (2, 10**6, 2))
    for found, rates in [(mean[0], ends[0].sum(1)), (among[0], ends.prod(0).sum(1))]:
        expected = -np.expm1(-0.5 * rates)
        assert abs(found - expected.mean()) < 4 * expected.std() / 20_000**0.5  # 200 paths of 100 stand-ins


def test_newcomers_differ_by_their_attributes_alone():
    model = dp.DPGM(1, terms="node(age)", g0=0.1, memberships="static")
    fit = known_fit(model, NETWORK, 2, phi=1.0, lam=1e-6, node_age=0.25)
    x, y, z = fit.forecast(["x", "y", "z"], 0, new_nodes=NEW)
    assert x == y and z / x == pytest.approx(np.exp(0.5), rel=1e-4)


def test_with_closure_the_listed_newcomers_alone_stand_in(monkeypatch):
    monkeypatch.setattr(newcomers, "_FEWEST_SAMPLES", 10)
    monkeypatch.setattr(prediction, "_FEWEST_PATHS", 1)
    model = dp.DPGM(1, terms="closure(decays=1) + match(role)", g0=1.0, memberships="static")
    fit = known_fit(model, NETWORK, 1, phi=1.0, lam=0.1, closure=0.1, match_role=1.0)
    predictor = prediction.Predictor(fit, steps=2, new_nodes=NEW)
    x, y, z = predictor.by_label(["x", "y", "z"], 0, 0, None)
    assert next(predictor.draws())["phi"].shape[1] == 15 and x == z != y


@pytest.mark.parametrize("relations", [False, True])
def test_a_pair_without_a_row_has_0_though_a_node_is_absent_or_new(monkeypatch, relations):
    """Node 5 is absent at the end. With relations, node 3 is absent from the one that is asked about."""
    monkeypatch.setattr(prediction, "_FEWEST_PATHS", 1)
    rows = [(m, n, 1.0 + m) for m in range(6) for n in range(m + 1, 6) if (m, n) not in [(0, 4), (0, 5)]]
    present = np.arange(12).reshape(2, 6) < 11
    layers = [
        dp.DynamicNetwork.from_indices([[0, 0, 1]], 6, 2, present=there)
        for there in (present & (np.arange(6) != 3), present)
    ]
    network = dp.DynamicNetwork.from_relations(dict(enumerate(layers))) if relations else layers[1]
    network = network.with_pairs(pd.DataFrame(rows, columns=["source", "target", "x"]))
    model = dp.DPGM(1, terms="pair(x)", g0=1e8, h0=1e8, memberships="static")
    fit = known_fit(as_model(model, network), network, 1, phi=1.0, lam=0.5, pair_x=1.0)
    fit = fit.relation(0) if relations else fit
    mean = np.sum([x * (1 + (n < 5)) for _, n, x in rows]) / 25
    zero, two = -np.expm1(-0.5 * np.exp(np.array([0, 2]) - mean))
    np.testing.assert_allclose(fit.link_probability([0, 0, 1], [4, 5, 5], 1), [zero, zero, two], rtol=1e-5)
    np.testing.assert_allclose(fit.forecast([0, 1], 5), [zero, two], rtol=1e-5)
    found = fit.forecast(["x", "x", "x", "1"], ["1", "5", "y", "5"], new_nodes=["x", "y"])
    np.testing.assert_allclose(found, [zero, zero, zero, two], rtol=1e-3)


def test_next_links_with_newcomers_miss_none(monkeypatch):
    monkeypatch.setattr(newcomers, "_FEWEST_SAMPLES", 1)
    monkeypatch.setattr(prediction, "_FEWEST_PATHS", 1)
    model = dp.DPGM(1, terms="node(age)", g0=1.0, memberships="static")
    fit = known_fit(model, NETWORK, 1, phi=1.0, lam=0.01, node_age=0.3)
    predictor = prediction.Predictor(fit, steps=1, new_nodes=NEW.assign(age=[20, 20, 0]))
    every = ranking.likeliest_pairs(predictor, [0], 5)[1]
    monkeypatch.setattr(ranking, "BLOCK_PAIRS", 10)
    np.testing.assert_allclose(ranking.likeliest_pairs(predictor, [0], 5)[1], every)
