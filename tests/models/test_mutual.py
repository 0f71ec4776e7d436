"""`mutual` against its equations, on one pair and its reverse."""

import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.inference.scoring import PairScorer
from dpgm_ppl.models.links import IMPUTED_LINKS, PoissonLinks
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.rate.mutual import reverse_rows

T, PI = 3, 0.35
SOURCES = "memory(decays=0.5) + reciprocity(decays=0)"
MODELS = {
    remembers: dp.DPGM(1, terms=["activity + mutual", SOURCES * remembers], memberships="static")
    for remembers in (False, True)
}
DRAW = {
    "phi": np.ones((1, 2, 1)),
    "lam": np.full((1, 1), 0.3),
    "activity": np.random.default_rng(0).gamma(2, 0.5, (T, 2, 2)),
    "memory": np.array([0.4]),
    "reciprocity": np.array([0.9]),
    "mutual": np.array(PI),
}
CELLS = np.array([(t, way, 1 - way) for t in range(T) for way in (0, 1)])
PATHS = np.array(list(itertools.product([0, 1], repeat=2 * T))).reshape(-1, T, 2)
either = pytest.mark.parametrize("remembers", MODELS)


def chance(path, remembers):
    def rate(t, m, n):
        recalled = 0.4 * path[:t, m] @ 0.5 ** np.arange(t)[::-1] + 0.9 * path[:t, n][-1:].sum()
        return DRAW["activity"][t, m, 0] * DRAW["activity"][t, n, 1] * (0.3 + remembers * recalled)

    total = 1.0
    for t in range(T):
        a, b = rate(t, 0, 1), rate(t, 1, 0)
        neither = np.exp(-a - b)
        only_first, only_second = np.exp(-b - PI * a) - neither, np.exp(-a - PI * b) - neither
        table = [[neither, only_second], [only_first, 1 - neither - only_first - only_second]]
        total *= table[path[t, 0]][path[t, 1]]
    return total


def network(path, **options):
    return dp.DynamicNetwork.from_indices(CELLS[path.ravel() > 0], 2, T, directed=True, **options)


@either
@pytest.mark.parametrize("path", [0b110110, 0b001101])
def test_log_likelihood_is_the_equations(path, remembers):
    seen, model = network(PATHS[path]), MODELS[remembers]
    links = PoissonLinks(DRAW["phi"], DRAW["lam"], observe(seen, pad=True), model.form, DRAW)
    found = jax.jit(lambda: (links.log_prob(links.data.links), links.log_prob(seen.to_array())))()
    by_pair = PairScorer(model, seen, *CELLS.T).log_likelihood(DRAW).sum()
    np.testing.assert_allclose([*found, by_pair], np.log(chance(PATHS[path], remembers)), rtol=1e-5)


@either
@pytest.mark.parametrize("hidden", [[0], [1], [2], [0, 1], [2, 3]], ids=str)
@pytest.mark.parametrize("path", [0b111110, 0b001011, 0b010011])
def test_a_hidden_link_is_predicted_given_its_reverse_and_the_later_links(path, hidden, remembers):
    """What the draw has imputed on those two cells is summed out."""
    flat, rest = PATHS.reshape(len(PATHS), -1), np.delete(np.arange(2 * T), hidden)
    agree = (flat[:, rest] == flat[path, rest]).all(1)
    weights = np.array([chance(each, remembers) for each in PATHS]) * agree
    imputed = np.column_stack([CELLS[hidden], -flat[path, hidden]])
    scorer = PairScorer(MODELS[remembers], network(PATHS[path], hidden=CELLS[hidden]), *CELLS[hidden].T)
    found = scorer(DRAW | {IMPUTED_LINKS: imputed})
    np.testing.assert_allclose(found, weights @ flat[:, hidden] / weights.sum(), rtol=1e-6)


def test_a_pair_that_was_seen_is_predicted_without_its_reverse():
    weights = np.array([chance(each, False) for each in PATHS])
    found = PairScorer(MODELS[False], network(PATHS[0b110110]), *CELLS.T)(DRAW)
    np.testing.assert_allclose(found, weights @ PATHS.reshape(len(PATHS), -1), rtol=1e-6)


@either
def test_simulation_returns_links_at_the_equations_rate(remembers):
    """The first cell is hidden, and its events are answered all the same."""
    weights, rng, copies = [chance(each, remembers) for each in PATHS], np.random.default_rng(1), 1000
    blank = network(PATHS[0], hidden=CELLS[:1])
    drawn = np.array([MODELS[remembers].simulate(rng, DRAW, blank).weight(*CELLS.T) for _ in range(copies)])
    for cells in ([1], [2, 3], [4, 5], [1, 4], [5]):
        expected = weights @ PATHS.reshape(len(PATHS), -1)[:, cells].all(1)
        assert stats.binomtest(int(drawn[:, cells].all(1).sum()), copies, expected).pvalue > 1e-3 / 10


def test_each_link_finds_the_one_that_returns_it():
    seen = dp.DynamicNetwork.from_array(
        np.random.default_rng(0).random((3, 6, 6)) * (1 - np.eye(6)) > 0.6, directed=True
    )
    data = observe(seen, pad=True)
    rows = {tuple(link): i for i, link in enumerate(seen.links)}
    expected = [rows.get((t, n, m), -1) for t, m, n in seen.links]
    assert jax.jit(reverse_rows)(data.links, data).tolist() == expected + [-1] * (len(data.links) - len(rows))


@pytest.mark.parametrize(
    ("term", "options", "words"),
    [
        ("mutual", {}, "mutual needs directed links"),
        ("mutual", {"directed": True, "counts": True}, "mutual needs binary links"),
        ("mutual(prior=1)", {"directed": True}, "give a number under 1"),
        ("mutual(prior=Gamma(1, 1))", {"directed": True}, "between 0 and 1"),
    ],
)
def test_refusals(term, options, words):
    with pytest.raises(dp.InputError, match=words):
        dp.DPGM(terms=term).resolve(dp.DynamicNetwork.unobserved(4, 2, **options))
