import numpy as np
import pytest
import xarray as xr
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.inference.prediction import Predictor
from dpgm_ppl.inference.ranking import likeliest_pairs
from dpgm_ppl.inference.scoring import PairScorer


def made_fit(network, phi, lam, **priors):
    """A fit with these draws of (chain, draw, ...) arrays."""
    coords = {"draw": np.arange(phi.shape[1])}
    model = dp.DPGM.paper(num_groups=phi.shape[-1], **priors)
    large = {name: (("chain", "draw", *model.dims[name]), x) for name, x in {"phi": phi, "lam": lam}.items()}
    small = {"log_lik": (("chain", "draw"), np.zeros(phi.shape[:2]))}
    groups = {"posterior": xr.Dataset(small, coords), "posterior_thinned": xr.Dataset(large, coords)}
    return dp.Fit(model, network, xr.DataTree.from_dict(groups))


@pytest.fixture(scope="module", params=[False, True], ids=["undirected", "directed"])
def case(request):
    """A fit of 2 × 5 draws, and every draw's (T, N, N) link probabilities."""
    rng, size = np.random.default_rng(0), 60
    phi, lam = rng.gamma(0.5, size=(2, 5, 5, size, 3)), rng.gamma(0.1, size=(2, 5, 3, 3))
    lam = lam if request.param else lam + lam.mT
    links = np.argwhere((rng.random((4, size, size)) < 0.1) & ~np.eye(size, dtype=bool))
    present = np.tile(np.arange(size) != 7, (4, 1))
    network = dp.DynamicNetwork.from_indices(
        links, np.arange(size)[::-1] + 100, 4, directed=request.param, present=present
    )
    rates = np.einsum("cdtmk,cdkl,cdtnl->cdtmn", phi[:, :, 1:], lam, phi[:, :, 1:], optimize=True)
    return made_fit(network, phi, lam, persistence=0.5), (1 - np.exp(-rates)) * (1 - np.eye(size))


@pytest.fixture
def small_blocks(monkeypatch):
    for name, size in {
        "prediction.BLOCK_PAIRS": 1000,
        "ranking.BLOCK_PAIRS": 1000,
        "prediction._HELD_VALUES": 7000,
        "scoring._TILE_CELLS": 500,
        "scoring._GATHERED": 3,
    }.items():
        monkeypatch.setattr(f"dpgm_ppl.inference.{name}", size)


@pytest.mark.parametrize("dense_share", [0, 1 / 30, 2])
@pytest.mark.parametrize("num_pairs", [0, 1, 40, 5000])
def test_means_and_intervals_match_the_formula(case, small_blocks, monkeypatch, num_pairs, dense_share):
    monkeypatch.setattr("dpgm_ppl.inference.scoring._DENSE_SHARE", dense_share)
    fit, every = case
    time, source, target = np.random.default_rng(1).integers([4, 60, 60], size=(num_pairs, 3)).T
    asked, draws = (
        (fit.network.nodes[source], fit.network.nodes[target], time),
        every[:, :, time, source, target],
    )
    np.testing.assert_allclose(fit.link_probability(*asked), draws.mean((0, 1)), atol=1e-12)
    mean, *ends = fit.link_probability(*asked, interval=0.8)
    np.testing.assert_allclose(mean, draws.mean((0, 1)), atol=1e-12)
    np.testing.assert_allclose(ends, np.quantile(draws.reshape(10, -1), [0.1, 0.9], axis=0), atol=1e-6)


def test_arguments_broadcast(case):
    fit, every = case
    nodes = fit.network.nodes
    whole = fit.link_probability(nodes[:, None], nodes, np.arange(4)[:, None, None])
    np.testing.assert_allclose(whole, every.mean((0, 1)), atol=1e-12)
    one = fit.link_probability(159, "158", 2.0)
    assert isinstance(one, float) and one == pytest.approx(whole[2, 0, 1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.link_probability(0, 100, 0), "Unknown node 0"),
        (lambda fit: fit.forecast(100, ["101", "x"]), "Unknown node 'x'"),
        (lambda fit: fit.link_probability(100, 101, 4), "no snapshot 4: .* 0 to 3"),
        (lambda fit: fit.link_probability(100, 101, [0, -1]), "no snapshot -1"),
        (lambda fit: fit.link_probability(100, 101, 0.5), "no snapshot 0.5"),
        (lambda fit: fit.link_probability(100, 101, "2020"), "no snapshot '2020'"),
        (lambda fit: fit.link_probability([100] * 2, [101] * 3, 0), "broadcast"),
        (lambda fit: fit.link_probability(100, 101, 0, interval=90), "between 0 and 1"),
        (lambda fit: fit.forecast(100, 101, steps=0), "steps must be"),
    ],
)
def test_bad_questions_are_named(case, call, words):
    with pytest.raises(dp.InputError, match=words):
        call(case[0])


@pytest.mark.parametrize("steps", [1, 3])
def test_a_forecast_follows_the_gamma_chain(steps):
    num_draws, persistence, tau, lam = 2000, 0.7, 0.5, 0.3
    path = np.array([[0.4, 2.0], [9.0, 9.0], [3.0, 0.5]])  # the level, and two snapshots, of two nodes
    fit = made_fit(
        dp.DynamicNetwork.from_indices((), 2, 2),
        np.broadcast_to(path[..., None], (1, num_draws, 3, 2, 1)),
        np.full((1, num_draws, 1, 1), lam),
        persistence=persistence,
        tau=tau,
    )
    rng, phi = np.random.default_rng(0), np.tile(path[-1], (400_000, 1))
    for _ in range(steps):
        phi = stats.gamma.rvs(
            (persistence * phi + (1 - persistence) * path[0]) / tau, scale=tau, random_state=rng
        )
    truth = 1 - np.exp(-lam * phi.prod(1))
    mean, lower, upper = fit.forecast(0, 1, steps, interval=0.8)
    assert abs(mean - truth.mean()) < 4 * truth.std() / np.sqrt(num_draws)
    shares = [(truth < lower).mean(), (truth > upper).mean()]
    np.testing.assert_allclose(shares, 0.1, atol=4 * np.sqrt(0.1 * 0.9 / num_draws))


def long_fit(num_kept):
    """A fit of two nodes, with two thinned draws that differ a hundredfold in their rates."""
    lam = np.array([0.001, 0.1]).reshape(1, 2, 1, 1)
    network = dp.DynamicNetwork.from_indices((), 2, 2)
    fit = made_fit(network, np.ones((1, 2, 3, 2, 1)), lam, persistence=0.5, tau=0.01)
    fit.idata["posterior"] = xr.Dataset({"log_lik": (("chain", "draw"), np.zeros((1, num_kept)))})
    return fit


@pytest.mark.parametrize(
    ("num_kept", "steps", "num_paths"),
    [(10, 1, 200), (400, 1, 1600), (5000, 1, 2000), (5000, 5, 400), (5000, 20, 200)],
)
def test_a_longer_run_gets_more_paths(num_kept, steps, num_paths):
    assert sum(1 for _ in Predictor(long_fit(num_kept), steps=steps).draws()) == num_paths


def test_an_interval_from_a_share_of_the_paths_weighs_the_draws_alike():
    fit = long_fit(5000)
    mean, lower, upper = fit.forecast(0, 1, interval=0.02)
    assert mean == fit.forecast(0, 1)
    assert lower < 0.002 and upper > 0.05  # the median falls between the two draws' paths


def test_a_forecast_depends_on_the_seed_and_not_on_the_other_pairs(case, small_blocks):
    fit, nodes = case[0], case[0].network.nodes
    whole = fit.forecast(nodes[:20, None], nodes)
    assert fit.forecast(nodes[9], nodes[3]) == pytest.approx(whole[9, 3], rel=1e-10)
    assert fit.forecast(nodes[9], nodes[3], seed=1) != pytest.approx(whole[9, 3], rel=1e-6)


@pytest.mark.parametrize(("steps", "new"), [(None, False), (None, True), (1, False), (1, True)])
def test_the_likeliest_pairs_are_the_top_of_all_candidates(case, small_blocks, steps, new):
    fit, every = case
    network, linked = fit.network, fit.network.to_array() > 0
    nodes = network.nodes
    scores = every.mean((0, 1)) if steps is None else fit.forecast(nodes[:, None], nodes)[None]
    scores = scores * ~(linked.any(0) if new else linked if steps is None else np.zeros(1, bool))
    scores[:, 7] = scores[:, :, 7] = 0
    scores = scores if network.directed else np.triu(scores)
    best, _ = likeliest_pairs(Predictor(fit, steps=steps), range(len(scores)), 50, new=new)
    np.testing.assert_allclose(scores[tuple(best)], np.sort(scores, axis=None)[::-1][:50])


@pytest.mark.parametrize("family", ["HGPEPM", "DGPPF", "DRIFT"])
def test_other_models_are_scored_by_their_own_factors(family):
    model, rng = getattr(dp, family)(num_groups=2), np.random.default_rng(0)
    sizes = {"state": 5, "snapshot": 4, "node": 7, "group": 2, "other_group": 2}
    draw = {site: rng.random([sizes[dim] for dim in dims]) for site, dims in model.dims.items()}
    draw["intercept"] = -1.0
    time, source, target = np.array([[1, 1, 3], [2, 5, 2], [6, 6, 3]])
    left, right = model.factors(draw)
    expected = model.probability((left[time, source] * right[time, target]).sum(1))
    np.testing.assert_allclose(
        PairScorer(
            model,
            dp.DynamicNetwork.unobserved(1 + max(source.max(), target.max()), 1 + time.max()),
            time,
            source,
            target,
        )(draw),
        expected,
    )
