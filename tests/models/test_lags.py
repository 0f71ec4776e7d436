"""The lags, `absdiff`, products and filled values, against rates written out pair by pair."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.diagnostics.sampling import all_pairs
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.rate.effect import ByPair, ByTable
from dpgm_ppl.models.specification import model_from_toml, model_to_toml
from tests.covariates import described, x_by_hand
from tests.fits import fit_of

FORMULA = (
    "lag(link) + lag(reverse) + lag(partners) + absdiff(age) + absdiff(team) + match(team):lag(link) + "
    "lag(link):lag(reverse) + pair(near):lag(partners) + sender(age):match(team) + "
    "sender(age):receiver(age) + "
    "match(team):match(role)"
)
UNDIRECTED = "lag(link) + lag(partners) + absdiff(age) + pair(near):lag(partners)"
BASE = 0.2


def example(size=8, directed=True, formula=FORMULA):
    rng = np.random.default_rng(0)
    links = (rng.random((4, size, size)) < 0.25) & ~np.eye(size, dtype=bool)
    network = dp.DynamicNetwork.from_array(links if directed else np.triu(links), directed=directed)
    network = described(network).hold_out(0.15)
    model = dp.DPGM(1, terms=formula, memberships="static").resolve(network)
    effects = {term.site: np.array(rng.uniform(0.2, 0.5) * rng.choice([-1, 1])) for term in model.terms}
    return model, network, effects, {"phi": np.ones((1, size, 1)), "lam": np.full((1, 1), BASE)} | effects


def probability(network, effects, links=None):
    x = x_by_hand(network, links)
    return -np.expm1(-BASE * np.exp(sum(b * x[site] for site, b in effects.items())))


@pytest.mark.parametrize(
    "options",
    [{}, {"size": 12}, {"directed": False, "formula": UNDIRECTED}],
    ids=["table", "list", "undirected"],
)
def test_probabilities_and_the_likelihood_are_the_equations(options):
    model, network, effects, draw = example(**options)
    absdiff = next(term for term in model.form.terms if term.site == "absdiff_age")
    assert type(absdiff.coding.x) is (ByPair if "size" in options else ByTable)
    t, m, n = all_pairs(network).T
    expected = probability(network, effects)[t, m, n]
    found = fit_of(model, network, [draw]).link_probability(m, n, t)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-7)

    def log_liks(data):
        links = PoissonLinks(draw["phi"], draw["lam"], data, model.form, effects)
        return links.log_prob(data.links), links.log_prob(np.nan_to_num(network.to_array()))

    log_lik = stats.bernoulli.logpmf(network.weight(t, m, n), expected).sum()
    np.testing.assert_allclose(jax.jit(log_liks)(observe(network)), log_lik, rtol=1e-4)


def test_the_likelihood_of_other_links_reads_those_links():
    model, network, effects, draw = example(formula="lag(link) + match(team):lag(link) + pair(near)")
    other = network.with_links(network.links[::2])
    t, m, n = all_pairs(other).T
    links = PoissonLinks(draw["phi"], draw["lam"], observe(network), model.form, effects)
    log_lik = stats.bernoulli.logpmf(other.weight(t, m, n), probability(other, effects)[t, m, n]).sum()
    assert jax.jit(links.log_prob)(observe(other).links) == pytest.approx(log_lik, rel=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"directed": False, "formula": UNDIRECTED}], ids=["directed", "undirected"]
)
def test_simulation_reads_the_links_that_it_records(options):
    """Given the past, a link less its probability has the mean 0, whatever it is multiplied by."""
    model, network, effects, draw = example(**options)
    cells, rng, scores = tuple(all_pairs(network).T), np.random.default_rng(1), []
    for _ in range(100):
        drawn = model.simulate(rng, draw, network)
        x, error = x_by_hand(drawn), drawn.weight(*cells) - probability(drawn, effects)[cells]
        scores.append([error @ x[site][cells] for site in effects])
    assert stats.ttest_1samp(scores, 0).pvalue.min() > 1e-3 / len(effects)


def test_a_forecast_reads_the_last_links_and_then_those_that_it_simulates():
    model, network, effects, draw = example(formula="lag(link) + match(team):lag(link) + absdiff(age)")
    effects["lag_link"] = draw["lag_link"] = np.array(1.5)
    fit, (m, n) = fit_of(model, network, [draw]), np.nonzero(~np.eye(8, dtype=bool))

    def after(last):
        return probability(network, effects, np.broadcast_to(last, network.shape))[-1, m, n]

    first = after(np.nan_to_num(network.to_array()[-1]))
    np.testing.assert_allclose(fit.forecast(m, n), first, rtol=1e-5)
    gap = after(1.0) - after(0.0)
    z = (fit.forecast(m, n, steps=2) - after(0.0) - first * gap) / (gap * np.sqrt(first * (1 - first) / 200))
    assert stats.chi2.sf((z**2).sum(), len(z)) > 1e-3


def test_a_number_fixes_an_effect():
    _, network, _, draw = example()
    model = dp.DPGM(1, terms="lag(link, prior=-0.5) + match(team, prior=0)", memberships="static")
    assert model.fixed["lag_link"] == -0.5 and model.describe()["match_team"] == "= 0"
    fit = fit_of(model, network, [{name: draw[name] for name in ("phi", "lam")}])
    expected = probability(network, {"lag_link": -0.5})[2, 0, 1:]
    np.testing.assert_allclose(fit.link_probability(0, range(1, 8), 2), expected, rtol=1e-5)


def test_a_missing_number_takes_the_mean_if_the_term_says_so():
    _, network, _, draw = example()
    heights = np.array([1.0, np.nan, 4.0, 2.0, np.nan, 8.0, 3.0, 6.0])
    gaps = pd.DataFrame({"source": [0, 1, 2], "target": [1, 2, 3], "gap": [5.5, np.nan, 11.0]})
    formula = "node(height) + absdiff(height) + pair(gap)"
    draws = [draw | {"node_height": 0.1 * i, "absdiff_height": -0.2, "pair_gap": 0.1} for i in range(8)]

    def fit(formula, heights, gaps):
        given = network.with_nodes(pd.DataFrame({"node": range(8), "height": heights})).with_pairs(gaps)
        return fit_of(dp.DPGM(1, terms=formula, memberships="static"), given, draws)

    for term in formula.split(" + "):
        with pytest.raises(dp.InputError, match=r'missing value.*, missing="mean"\)'):
            fit(term, heights, gaps)
    filled = fit(formula.replace(")", ', missing="mean")'), heights, gaps)
    by_hand = fit(formula, np.nan_to_num(heights, nan=4.0), gaps.fillna(16.5 / 55))
    np.testing.assert_allclose(*(x.link_probability(1, range(2, 8), 1) for x in (filled, by_hand)), rtol=1e-6)
    assert filled.effects()["filled"].tolist() == [2, 2, 1] and "filled" not in by_hand.effects()


def test_a_formula_is_read_back_from_its_text():
    formula = (
        'mutual(prior=0.2) + product(match("a:b"):lag(link), prior=Normal(0, 3)) + '
        "absdiff(x, missing=mean):node(y)"
    )
    model = dp.DPGM(terms=formula)
    assert model_from_toml(model_to_toml(model)).terms == model.terms
    assert [term.site for term in model.terms] == ["mutual", "match_a_b_x_lag_link", "absdiff_x_x_node_y"]


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("transitivity", r"nearest to transitivity is lag\(partners\)"),
        ("gwesp(0.5, fixed=TRUE)", r"nearest to gwesp is lag\(partners\)"),
        ('nodematch("team")', r"nearest to nodematch is match\(x\)"),
        ("egoX(age)", r"sender\(x\)"),
        ("recip", "mutual"),
        ("lag", r"as in lag\(link\)"),
        ("lag(age)", "lag takes link, reverse or partners"),
        ("match(team):memory", "memory is not one: use lag"),
        ("match(team)*lag(link)", r"write match\(team\) \+ lag\(link\) \+ match\(team\):lag\(link\)"),
        ("match(team):lag(link):node(age)", "two parts"),
        ("match(team, prior=1):lag(link)", "take no prior"),
        ("mix(role):lag(link)", "one coefficient each"),
        ("absdiff(role)", "needs numbers"),
        ("absdiff(age, missing=drop)", 'takes missing="mean"'),
        ("node(role, missing=mean)", "no mean"),
        ("absdiff(team) + match(team)", "collinear"),
    ],
)
def test_refusals(formula, words):
    with pytest.raises(dp.InputError, match=words):
        example(formula=formula)


def test_a_continuous_difference_is_refused_where_its_pairs_would_not_fit():
    size = 200_000
    ages = pd.DataFrame({"node": range(size), "age": np.arange(size) / size, "year": np.arange(size) % 70})
    network = dp.DynamicNetwork.unobserved(size, 2).with_nodes(ages)
    with pytest.raises(dp.InputError, match=r"absdiff\(age\) has 200,000 distinct values.*round the numbers"):
        dp.DPGM(1, terms="absdiff(age)").bound(network)
    assert not len(dp.DPGM(1, terms="absdiff(year)").bound(network).form.design.layout.rows)
