"""`heavy` against its definition, and the terms that `recommended` has on each kind of links."""

import jax
import numpy as np
import pytest
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.rate.heavy import Floods

RATE, FLOODS = 1.5, Floods(0.2, 6.0, 0.4)


def masses(counts):
    size = stats.fisk(1 / FLOODS.spread, scale=FLOODS.size)
    flooded = -np.expm1(-FLOODS.chance * RATE) * (size.cdf(counts) - size.cdf(counts - 1))
    return stats.poisson.pmf(counts, RATE) * (1 - FLOODS.chance) ** counts + flooded


def test_mass():
    counts = np.arange(1, 5000)
    np.testing.assert_allclose(np.exp(FLOODS.log_mass(counts, RATE)), masses(counts), rtol=1e-3)
    assert masses(counts).sum() == pytest.approx(-np.expm1(-RATE))


def test_simulated_counts_have_that_mass():
    model, size = dp.DPGM(1, terms="heavy"), 200
    blank = dp.DynamicNetwork.from_indices((), size, 1, weights=(), directed=True).blank()
    values = dict(zip(model.terms[0].sites, FLOODS, strict=True))
    links = PoissonLinks(np.ones((1, size, 1)), np.full((1, 1), RATE), observe(blank), model.form, values)
    counts = np.asarray(links.sample(jax.random.key(0)))[0][~np.eye(size, dtype=bool)]
    shares = masses(np.arange(12))
    expected = len(counts) * np.append(shares, 1 - shares.sum())
    assert stats.chisquare(np.bincount(np.minimum(counts, 12)), expected).pvalue > 1e-3


@pytest.mark.parametrize(
    ("kind", "further"),
    [
        ({}, []),
        ({"num_sources": 2}, []),
        ({"directed": True}, ["reciprocity", "mutual"]),
        ({"weights": [3]}, ["heavy"]),
        ({"weights": [3], "directed": True}, ["reciprocity", "heavy"]),
    ],
)
def test_recommended_suits_the_kind_of_links(kind, further):
    network = dp.DynamicNetwork.from_indices([[0, 0, 3]], 4, 2, **kind)
    sites = [term.site for term in dp.DPGM.recommended().resolve(network).terms]
    assert sites == ["activity", "spike", "level", "memory", *further]


def test_only_a_term_that_depends_on_the_kind_of_links_is_optional():
    with pytest.raises(dp.InputError, match="memory takes none"):
        dp.DPGM(terms="memory?")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
def test_three_heavy_pairs_leave_the_number_of_links_right():
    rng, groups = np.random.default_rng(0), np.arange(30) % 3
    counts = rng.poisson(np.where(groups[:, None] == groups, 0.4, 0.03), (8, 30, 30))
    source, target = [0, 4, 10], [3, 8, 20]
    counts[:, source, target] = rng.poisson([1000, 3000, 5000], (8, 3))
    network = dp.DynamicNetwork.from_array(np.triu(counts, 1), counts=True)
    fit = dp.fit(dp.DPGM.recommended(), network, progress=False)
    study = dp.posterior_predictive(fit, num_draws=200)
    lower, upper = study["posterior_predictive"]["density"].quantile([0.05, 0.95], ("chain", "draw"))
    observed = study["observed_data"]["density"]
    inside = int(((lower <= observed) & (observed <= upper)).sum())
    print(f"{inside} of 8 snapshots lie inside; the heavy pairs' forecasts: {fit.forecast(source, target)}")
    assert inside >= 6
    assert fit.forecast(source, target).min() > 0.98
