"""Reciprocity against its equation, on one pair and its reverse."""

import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.inference.scoring import PairScorer
from dpgm_ppl.models.links import IMPUTED_LINKS, PoissonLinks
from dpgm_ppl.models.observations import observe

T, RNG = 4, np.random.default_rng(0)
MODEL = dp.DPGM(1, terms="activity + memory(decays=0.5) + reciprocity(decays=[0, 1])", memberships="static")
DRAW = {
    "phi": np.ones((1, 2, 1)),
    "lam": np.full((1, 1), 0.3),
    "activity": RNG.gamma(4, 0.25, (T, 2, 2)),
    "memory": np.array([0.4]),
    "reciprocity": np.array([0.9, 0.2]),
}
CELLS = np.array([(t, way, 1 - way) for t in range(T) for way in (0, 1)])
PATHS = np.array(list(itertools.product([0, 1], repeat=2 * T))).reshape(-1, T, 2)


def log_mass(path):
    total = 0.0
    for t, m, n in CELLS:
        own, reverse = path[:t, m], path[:t, n]
        sources = 0.3 + 0.4 * own @ 0.5 ** np.arange(t)[::-1] + 0.9 * reverse[-1:].sum() + 0.2 * reverse.sum()
        total += stats.bernoulli.logpmf(
            path[t, m], -np.expm1(-DRAW["activity"][t, m, 0] * DRAW["activity"][t, n, 1] * sources)
        )
    return total


def network(path, **options):
    return dp.DynamicNetwork.from_indices(CELLS[path.ravel() > 0], 2, T, directed=True, **options)


def test_log_likelihood_is_the_equations():
    path = PATHS[0b10011101]
    links = PoissonLinks(DRAW["phi"], DRAW["lam"], observe(network(path)), MODEL.form, DRAW)
    found = jax.jit(lambda: (links.log_prob(links.data.links), links.log_prob(network(path).to_array())))()
    np.testing.assert_allclose(found, log_mass(path), rtol=1e-5)


@pytest.mark.parametrize("imputed", [0, 1])
def test_a_hidden_link_heeds_the_later_links_both_ways(imputed):
    off, on = PATHS[0b10001101], PATHS[0b10011101]
    draw = DRAW | {IMPUTED_LINKS: np.array([[1, 1, 0, -1]]) * imputed}
    found = PairScorer(MODEL, network(off, hidden=[[1, 1, 0]]), *CELLS[3:4].T)(draw)
    assert found[0] == pytest.approx(1 / (1 + np.exp(log_mass(off) - log_mass(on))))


def test_simulation_returns_links_at_the_equations_rate():
    chance, rng, copies = np.exp(list(map(log_mass, PATHS))), np.random.default_rng(1), 1000
    drawn = np.array([MODEL.simulate(rng, DRAW, network(PATHS[0])).weight(*CELLS.T) for _ in range(copies)])
    for cells in ([0, 3], [2, 5], [1, 6], [7]):
        expected = chance @ PATHS.reshape(len(PATHS), -1)[:, cells].all(1)
        assert stats.binomtest(int(drawn[:, cells].all(1).sum()), copies, expected).pvalue > 1e-3 / 4


@pytest.mark.parametrize(("options", "kind"), [({}, "undirected"), ({"num_sources": 2}, "bipartite")])
def test_links_without_a_direction_are_refused(options, kind):
    with pytest.raises(dp.InputError, match=f"reciprocity needs directed links, and these are {kind}"):
        MODEL.resolve(dp.DynamicNetwork.unobserved(4, 2, **options))
