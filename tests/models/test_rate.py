"""The rate with all its terms, against the equations written out for each pair alone."""

import itertools

import jax
import numpy as np
import pytest
import xarray as xr
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.inference.scoring import PairScorer
from dpgm_ppl.models.links import IMPUTED_LINKS, PoissonLinks
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.rate.paths import IMPUTED
from tests.covariates import columns, described

T, N, K = 5, 5, 2
DECAYS = np.array([0, 0.6, 1])
LEVEL = 1e-4


class Case:
    """Values of every site, and a whole network of which some pairs are unobserved."""

    def __init__(self, directed, counts, static, covariates=False):
        rng = np.random.default_rng(0)
        lam = np.diag([0.3, 0.1]) if static else rng.gamma(2, 0.05, (K, K))
        choices = {"memberships": "static", "weights": "diagonal"} if static else {}
        self.model = dp.DPGM(K, terms="activity + level + memory", **choices)
        self.draw = {
            "phi": rng.gamma(2, 0.5, (1 if static else T + 1, N, K)),
            "lam": lam if directed else (lam + lam.T) / 2,
            "activity": rng.gamma(4, 0.25, (T, N, 2) if directed else (T, N)),
            "level": rng.gamma(4, 0.25, T),
            "memory": np.array([0.5, 0.3, 0.1]),
        }
        present = np.ones((T, N), bool)
        present[1, 2] = False
        blank = dp.DynamicNetwork.unobserved(N, T, directed=directed)
        self.pairs = np.argwhere(np.broadcast_to(blank.pair_set.contains(*np.indices((N, N))), (T, N, N)))
        x = rng.poisson(0.6, len(self.pairs))
        options = {"weights": x[x > 0] if counts else None, "directed": directed, "present": present}
        self.whole = dp.DynamicNetwork.from_indices(self.pairs[x > 0], N, T, **options)
        self.network = dp.DynamicNetwork.from_indices(
            self.pairs[x > 0], N, T, hidden=self.pairs[::7], missing=np.arange(T) == 2, **options
        ).hold_out(0.2)
        self.between = np.ones((T, N, N))
        if covariates:
            self.add_covariates(rng)
        unseen = self.whole.links[~self.network.is_observed(*self.whole.links.T)]
        self.imputed = {IMPUTED_LINKS: np.insert(unseen, 3, IMPUTED, axis=1)}

    def add_covariates(self, rng):
        self.whole, self.network = described(self.whole), described(self.network)
        formula = "match(team) + mix(role, reference=a:a) + node(age) + pair(near)"
        self.model, x = self.model.with_terms(formula).resolve(self.network), columns(self.network)
        mix = rng.normal(0, 0.7, 3 if self.whole.directed else 2)
        self.draw |= {
            "match_team": np.array(0.8),
            "mix_role": mix,
            "node_age": np.array(-0.3),
            "pair_near": np.array(0.6),
        }
        table = np.array([[0, mix[0]], [mix[-2], mix[-1]]])
        age, role = x["age"] - x["age"][self.whole.present].mean(), x["role"].astype(int)
        self.between = np.exp(
            0.8 * (x["team"][:, :, None] == x["team"][:, None])
            + table[role[:, :, None], role[:, None]]
            - 0.3 * (age[:, :, None] + age[:, None])
            + 0.6 * x["near"]
        )

    def rates(self, path, m, n):
        """A pair's rate in each snapshot, given its path of links."""
        phi, activity = self.draw["phi"][-T:], self.draw["activity"].reshape(T, N, -1)
        memory = [
            sum(self.draw["memory"] @ DECAYS ** (t - s - 1) for s in range(t) if path[s]) for t in range(T)
        ]
        groups = (phi[:, m] @ self.draw["lam"] * phi[:, n]).sum(1)
        return (
            self.draw["level"]
            * activity[:, m, 0]
            * activity[:, n, -1]
            * self.between[:, m, n]
            * (groups + memory)
        )

    def log_masses(self, path, m, n, counted):
        rate, there = self.rates(path, m, n), self.whole.is_observed(np.arange(T), m, n)
        binary = stats.bernoulli.logpmf(path > 0, -np.expm1(-rate))
        return np.where(counted & self.whole.counts, stats.poisson.logpmf(path, rate), binary) * there

    def each_pair(self):
        for _, m, n in self.pairs[self.pairs[:, 0] == 0]:
            yield m, n, self.whole.weight(np.arange(T), m, n), self.network.is_observed(np.arange(T), m, n)


@pytest.fixture(
    scope="module",
    params=[
        (False, False, False),
        (True, True, False),
        (True, False, True),
        (False, True, True, True),
        (True, False, False, True),
    ],
    ids=[
        "undirected",
        "directed counts",
        "directed, static and diagonal",
        "covariates, counts",
        "covariates, directed",
    ],
)
def case(request):
    return Case(*request.param)


def test_log_likelihood_is_the_equations(case):
    whole = sum(case.log_masses(path, m, n, True).sum() for m, n, path, _ in case.each_pair())
    seen = sum(case.log_masses(path, m, n, True) @ seen for m, n, path, seen in case.each_pair())
    dense = np.nan_to_num(case.whole.to_array())

    @jax.jit
    def ours(draw):
        links = PoissonLinks(draw["phi"], draw["lam"], observe(case.whole), case.model.form, draw)
        summary = case.model.summaries(draw | case.imputed, observe(case.network, pad=True))
        return links.log_prob(links.data.links), links.log_prob(dense), summary["log_lik"]

    np.testing.assert_allclose(ours(case.draw), [whole, whole, seen], rtol=2e-5)


def test_a_hidden_link_is_scored_given_the_rest_of_its_path(case):
    scorer, draw = PairScorer(case.model, case.network, *case.pairs.T), case.draw | case.imputed
    found = dict(
        zip(map(tuple, case.pairs), zip(scorer.scores(draw), scorer(draw), strict=True), strict=True)
    )
    for m, n, path, seen in case.each_pair():
        for t, rate in enumerate(case.rates(path, m, n)):
            expected = -np.expm1(-rate)
            if not seen[t] and case.whole.is_observed(t, m, n):
                off, on = (
                    case.log_masses(np.where(np.arange(T) == t, x, path), m, n, seen).sum() for x in (0, 1)
                )
                expected = 1 / (1 + np.exp(off - on))
            assert found[t, m, n] == pytest.approx((rate, expected), rel=1e-6)


@pytest.mark.slow
def test_both_simulators_draw_each_pairs_law(case):
    copies, rng = 1500, np.random.default_rng(0)
    links = PoissonLinks(
        case.draw["phi"], case.draw["lam"], observe(case.network.blank()), case.model.form, case.draw
    )
    dense = np.asarray(jax.jit(lambda key: links.sample(key, (copies,)))(jax.random.key(0))) > 0
    sparse = np.zeros(dense.shape, bool)
    for copy in sparse:
        copy[tuple(case.model.simulate(rng, case.draw, case.network).links.T)] = True
    paths, chances = np.array(list(itertools.product([0, 1], repeat=T))), []
    for m, n, _, seen in case.each_pair():
        possible = paths[(paths <= case.whole.is_observed(np.arange(T), m, n)).all(1)]
        law = np.exp([case.log_masses(path, m, n, False).sum() for path in possible])
        for times in [*np.flatnonzero(seen), np.flatnonzero(seen)[-2:]]:
            expected = law @ possible[:, np.atleast_1d(times)].all(1)
            for drawn in (dense, sparse):
                assert not drawn[:, ~seen, m, n].any()
                hits = drawn[:, np.atleast_1d(times), m, n].all(1).sum()
                chances.append(stats.binomtest(int(hits), copies, min(expected, 1)).pvalue)
    assert min(chances) > LEVEL / len(chances)


def test_strengths_sum_to_the_groups_rates(case):
    total = np.zeros((T, N))
    for m, n, *_ in case.each_pair():
        total[:, [m, n]] += (case.rates(np.zeros(T), m, n) * case.whole.is_observed(np.arange(T), m, n))[
            :, None
        ]
    np.testing.assert_allclose(case.model.strength(case.draw, case.network).sum(2), total, rtol=1e-5)


def test_forecasts_carry_the_links_between():
    """One pair with a constant rate from the groups, so that its law two steps ahead is a short sum."""
    model = dp.DPGM(1, terms="memory(decays=0.5)", memberships="static")
    network = dp.DynamicNetwork.from_indices([[0, 0, 1]], 2, 2)
    shape, coords = (1, 2000), {"draw": np.arange(2000)}
    values = {"phi": np.ones((1, 2, 1)), "lam": np.full((1, 1), 0.2), "memory": np.array([0.8])}
    draws = {
        name: (("chain", "draw", *model.dims[name]), np.broadcast_to(x, shape + x.shape))
        for name, x in values.items()
    }
    groups = {
        "posterior": xr.Dataset({"memory": draws.pop("memory")}, coords),
        "posterior_thinned": xr.Dataset(draws, coords),
    }
    fit = dp.Fit(model, network, xr.DataTree.from_dict(groups))
    first, unlinked, linked = 1 - np.exp(-0.2 - 0.8 * np.array([0.5, 0.25, 1.25]))
    assert fit.forecast(0, 1) == pytest.approx(first)
    error = (linked - unlinked) * np.sqrt(first * (1 - first) / 2000)
    assert abs(fit.forecast(1, 0, steps=2) - (first * linked + (1 - first) * unlinked)) < 4 * error


def test_activity_and_level_run_forward_by_their_priors():
    model = dp.DPGM(
        1, terms="activity(tau=0.5, persistence=0.6) + level(prior=Gamma(8, 2))", memberships="static"
    )
    draw = {
        "phi": np.ones((1, 500, 1)),
        "lam": np.ones((1, 1)),
        "activity": np.full((2, 500), 3.0),
        "level": np.ones(2),
    }
    ahead = [model.advance(np.random.default_rng(seed), draw, 2) for seed in range(60)]
    assert stats.ttest_1samp(np.ravel([each["activity"] for each in ahead]), 1 + 0.36 * 2).pvalue > LEVEL
    assert (
        stats.kstest(np.ravel([each["level"] for each in ahead]), stats.gamma(8, scale=0.5).cdf).pvalue
        > LEVEL
    )


def test_memory_with_hidden_links_has_no_density(case):
    with pytest.raises(dp.InputError, match="leave out the term memory"):
        jax.eval_shape(lambda: log_density(handlers.seed(case.model, 0), (case.network,), {}, {}))
