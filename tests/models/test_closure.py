"""Closure against its equation, on all the links that four nodes can have."""

import jax
import numpy as np
import pytest
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.inference.scoring import PairScorer
from dpgm_ppl.models.links import IMPUTED_LINKS, PoissonLinks
from dpgm_ppl.models.observations import observe

T, N = 4, 4
MODEL = dp.DPGM(1, terms="burst + memory(decays=0.5) + closure(decays=[0, 0.8])", memberships="static")
kinds = pytest.mark.parametrize("directed", [False, True])


def case(directed):
    rng = np.random.default_rng(0)
    links = (rng.random((T, N, N)) < 0.5) & ~np.eye(N, dtype=bool)
    links = links if directed else np.triu(links) | np.triu(links).mT
    draw = {"phi": np.ones((1, N, 1)), "lam": np.full((1, 1), 0.2), "memory": np.array([0.4])}
    burst = rng.gamma(4, 0.25, (T, N, 2) if directed else (T, N))
    return links * 1.0, draw | {"burst": burst, "closure": np.array([0.9, 0.5]), "burst_tau": 1e-6}


def sources(draw, links, recorded):
    """Those of the snapshot after `links`, pair by pair."""
    total = 0.2 + 0.4 * np.tensordot(0.5 ** np.arange(len(links))[::-1], links, 1)
    for weight, decay in zip(draw["closure"], (0.0, 0.8), strict=True):
        h = np.tensordot(decay ** np.arange(len(links))[::-1], recorded, 1)
        for m, n, w in np.ndindex(N, N, N):
            total[m, n] += weight * h[m, w] * h[w, n] / (1 + h[w].sum())
    return total


def rates(draw, links, recorded):
    ends = draw["burst"].reshape(T, N, -1)
    each = np.array([sources(draw, links[:t], recorded[:t]) for t in range(T)])
    return each * ends[:, :, None, 0] * ends[:, None, :, -1]


def cells(network):
    return np.argwhere(np.broadcast_to(network.pair_set.contains(*np.indices((N, N))), (T, N, N)))


@kinds
def test_log_likelihood_is_the_equations(directed):
    links, draw = case(directed)
    network = dp.DynamicNetwork.from_array(links, directed=directed)
    at = tuple(cells(network).T)
    expected = stats.bernoulli.logpmf(links, -np.expm1(-rates(draw, links, links)))[at].sum()
    site = PoissonLinks(draw["phi"], draw["lam"], observe(network), MODEL.form, draw)
    found = jax.jit(lambda: (site.log_prob(site.data.links), site.log_prob(network.to_array())))()
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@kinds
def test_an_imputed_link_is_remembered_and_closes_nothing(directed):
    links, draw = case(directed)
    whole = dp.DynamicNetwork.from_array(links, directed=directed)
    network = dp.DynamicNetwork.from_indices(whole.links, N, T, directed=directed, hidden=whole.links[:2])
    draw[IMPUTED_LINKS] = np.insert(whole.links[:2], 3, -1, axis=1)
    expected = rates(draw, links, np.nan_to_num(network.to_array()))[tuple(cells(network).T)]
    np.testing.assert_allclose(PairScorer(MODEL, network, *cells(network).T).scores(draw), expected)


@kinds
def test_forecasts_and_simulation_follow_the_equation(directed):
    links, draw = case(directed)
    network, rng = dp.DynamicNetwork.from_array(links, directed=directed), np.random.default_rng(1)
    ahead, pairs = MODEL.advance(rng, MODEL.recall(draw, network), 1), cells(network)
    first = pairs[pairs[:, 0] == 0]
    found = PairScorer(MODEL, network, *first.T).scores(ahead)
    np.testing.assert_allclose(found, sources(draw, links, links)[tuple(first.T[1:])], rtol=0.01)
    surplus, variance = 0, 0
    for _ in range(150):
        drawn = MODEL.simulate(rng, draw, network).to_array()
        chance = -np.expm1(-rates(draw, drawn, drawn))[tuple(pairs.T)]
        surplus, variance = surplus + (drawn[tuple(pairs.T)] - chance).sum(), variance + chance @ (1 - chance)
    assert abs(surplus) < 4 * variance**0.5


@pytest.mark.parametrize(
    ("size", "options", "words"),
    [(4, {"num_sources": 2}, "closure needs triangles"), (400_000, {}, "follows all pairs")],
)
def test_networks_that_it_cannot_take_are_refused(size, options, words):
    with pytest.raises(dp.InputError, match=words):
        MODEL.resolve(dp.DynamicNetwork.unobserved(size, 2, **options))
