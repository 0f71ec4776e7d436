"""Lists of the likeliest links, against the scores of all pairs."""

import dataclasses
import warnings

import numpy as np
import pytest
import xarray as xr

import dpgm_ppl as dp
from dpgm_ppl.inference import ranking
from dpgm_ppl.inference.prediction import Predictor
from dpgm_ppl.inference.ranking import likeliest_pairs

T, N, K = 3, 50, 3
QUIET = [48, 49]  # nodes with hardly any membership and no link
KINDS = {
    "undirected": ({}, "activity + memory"),
    "directed": ({"directed": True}, "activity + memory + reciprocity + match(team)"),
    "answered": ({"directed": True}, "activity + memory + mutual"),
    "lagged": ({"directed": True}, "activity + memory + lag(link) + lag(partners)"),
    "two sides": ({"num_sources": 20}, "activity + memory"),
}


def drawn_fit(kind, terms=None, alike=False):
    """Random draws on a network with an absent node and hidden pairs, of which one has an imputed link."""
    options, usual = KINDS[kind]
    rng = np.random.default_rng(0)
    pairs = dp.DynamicNetwork.unobserved(N, T, **options).pair_set
    cells = np.argwhere(np.ones((T, N - 2, N - 2), bool))
    cells = rng.permutation(cells[pairs.contains(*cells.T[1:]) & (cells[:, 1:] != 7).all(1)])
    guessed = [1, 3, QUIET[0]]
    network = dp.DynamicNetwork.from_indices(
        cells[:60],
        N,
        T,
        present=np.tile(np.arange(N) != 7, (T, 1)),
        hidden=[*cells[60:400], guessed],
        **options,
    )
    team = dp.data.attributes.Attribute("team", np.arange(N)[None] % 3.0, ("a", "b", "c"))
    network = dataclasses.replace(network, attributes=(team,))
    model = dp.DPGM(K, terms=terms or usual).resolve(network)
    labels = model.coordinates(network)
    dims = {name: () for name in model.priors if name not in model.fixed} | model.dims
    dims = {name: [dim for dim in own if dim in labels] for name, own in dims.items()}
    draws = {
        name: rng.uniform(0.3, 0.9, (2, 3, *(len(labels[dim]) for dim in own))) for name, own in dims.items()
    }
    draws["phi"] *= rng.lognormal(-2, 1, (N, K)) * np.where(np.isin(range(N), QUIET), 1e-6, 1)[:, None]
    draws["lam"] = draws["lam"] if network.directed else draws["lam"] + draws["lam"].mT
    draws["tau"] = draws["tau"] / 1000
    if alike:
        draws = {name: np.full_like(values, 0.5) for name, values in draws.items()}
    draws["imputed_links"] = np.tile([[*guessed, -1], [0, 0, 0, 0]], (2, 3, 1, 1))
    dims["imputed_links"] = ["row", "column"]
    every = xr.Dataset(
        {name: (("chain", "draw", *dims[name]), x) for name, x in draws.items()}, {"draw": range(3)}
    )
    return dp.Fit(model, network, xr.DataTree.from_dict({"posterior": every, "posterior_thinned": every}))


def exhaustive(predictor, top, new, per_source):
    network = predictor.network
    size = T if predictor.steps is None else 1
    time, source, target = np.indices((size, N, N)).reshape(3, -1)
    scores = predictor.by_position(time, source, target)[0]
    linked = network.to_array() > 0
    wanted = network.pair_set.contains(source, target) & (source != 7) & (target != 7)
    if per_source and not network.bipartite:
        wanted = (source != target) & (source != 7) & (target != 7)
    if new:
        wanted &= ~linked.any(0)[source, target]
    elif predictor.steps is None:
        wanted &= ~linked[time, source, target]
    order = np.argsort(-scores, kind="stable")
    order = order[wanted[order]]
    lists = [order[source[order] == node] for node in range(N)] if per_source else [order]
    best = np.concatenate([each[:top] for each in lists])
    return np.stack([time, source, target])[:, best], scores[best]


@pytest.fixture(autouse=True)
def scored(monkeypatch):
    """Makes the blocks small, and lists the number of pairs in each."""
    sizes, score = [], Predictor.by_position

    def counted(self, time, *ends, **options):
        sizes.append(len(time))
        return score(self, time, *ends, **options)

    monkeypatch.setattr(ranking, "BLOCK_PAIRS", 200)
    monkeypatch.setattr("dpgm_ppl.inference.prediction._FEWEST_PATHS", 1)
    monkeypatch.setattr("dpgm_ppl.inference.prediction._MOST_PATHS", 1)
    monkeypatch.setattr(Predictor, "by_position", counted)
    return sizes


@pytest.mark.parametrize("per_source", [False, True])
@pytest.mark.parametrize("new", [False, True])
@pytest.mark.parametrize("steps", [None, 1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_a_search_finds_what_scoring_all_pairs_does(kind, steps, new, per_source, scored):
    predictor = Predictor(drawn_fit(kind), steps=steps)
    top = 3 if per_source else 40
    pairs, scores = likeliest_pairs(predictor, range(1 if steps else T), top, new=new, per_source=per_source)
    assert max(scored) < 200 + N
    expected = exhaustive(predictor, top, new, per_source)
    np.testing.assert_array_equal(pairs, expected[0])
    np.testing.assert_allclose(scores, expected[1], rtol=1e-9)


@pytest.mark.parametrize("per_source", [False, True])
def test_most_pairs_are_never_scored(per_source, scored):
    likeliest_pairs(Predictor(drawn_fit("undirected")), range(T), 2, per_source=per_source)
    assert sum(scored) < T * N * (N - 1) / (2 - per_source) / 2


def test_ties_go_to_the_lower_positions():
    predictor = Predictor(drawn_fit("undirected", alike=True))
    pairs, _ = likeliest_pairs(predictor, range(T), 30, new=True)
    np.testing.assert_array_equal(pairs, exhaustive(predictor, 30, True, False)[0])


def test_next_links_of_each_source_by_label():
    fit = drawn_fit("two sides")
    table = fit.next_links(top=N, per_source=True)
    assert table.groupby("source").size().to_dict() == {node: 30 for node in range(20) if node != 7}
    np.testing.assert_allclose(table["probability"], fit.forecast(table["source"], table["target"]))
    with pytest.raises(dp.InputError, match="per_source must be True or False"):
        fit.next_links(per_source=5)


@pytest.mark.parametrize(
    ("terms", "steps", "words"),
    [("closure", None, "without closure, choose one snapshot"), ("memory", 2, "--steps 1")],
)
def test_a_huge_job_without_a_bound_is_announced_before_any_pair_is_scored(
    terms, steps, words, scored, monkeypatch
):
    monkeypatch.setattr(ranking, "_HUGE", 5000)
    with warnings.catch_warnings(action="error"), pytest.raises(dp.DPGMWarning, match=words):
        likeliest_pairs(Predictor(drawn_fit("undirected", terms), steps=steps), range(1 if steps else T), 5)
    assert not scored


def test_a_bound_that_rules_out_too_little_is_announced(monkeypatch):
    monkeypatch.setattr(ranking, "_HUGE", 5000)
    with pytest.warns(dp.DPGMWarning, match="rules out too few"):
        likeliest_pairs(Predictor(drawn_fit("undirected", alike=True)), [0], 5, new=True)
