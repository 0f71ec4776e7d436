"""ArviZ's workflow on `Fit.to_arviz`."""

import arviz_plots
import arviz_stats
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import special, stats

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from tests.fits import made_fit, memberships

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NEEDS_ARVIZ_1 = pytest.mark.skipif(
    arviz_plots.__version__.startswith("0."), reason="it fails on any data in arviz-plots 0.8"
)
SIZE, LENGTH = 16, 10
FORM = {"memberships": "static", "weights": "diagonal", "g0": 1.0}


def lasting_links(rng):
    """The rate is 0.05 plus 1.5 for a link in the snapshot before: one flat group, and memory."""
    links = np.zeros((LENGTH, SIZE, SIZE), bool)
    for time in range(LENGTH):
        links[time] = np.triu(rng.poisson(0.05 + 1.5 * links[time - 1]) > 0, 1)
    return dp.DynamicNetwork.from_array(links)


def fitted(terms):
    network = lasting_links(np.random.default_rng(0))
    model = dp.DPGM(2, terms=terms, **FORM)
    return dp.fit(model, network, num_chains=2, num_warmup=200, num_samples=2000, progress=False)


@pytest.fixture(scope="module")
def fit():
    return fitted("memory(decays=0)")


@pytest.fixture(scope="module")
def tree(fit):
    return fit.to_arviz()


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def test_the_groups_share_their_draws_and_idata_is_as_it_was(fit, tree):
    groups = ("posterior", "prior", "log_prior", "log_likelihood", "posterior_predictive")
    assert {(tree[name].sizes["chain"], tree[name].sizes["draw"]) for name in groups} == {(2, 200)}
    assert (
        tree["posterior"]["r"].dims[-1] == "latent_group" and fit.idata["posterior"]["r"].dims[-1] == "group"
    )
    assert tree["observed_data"]["links"].sum() == fit.network.num_links
    beta = tree["posterior"]["beta"].values
    np.testing.assert_allclose(
        tree["log_prior"]["beta"], stats.lognorm.logpdf(beta, 1, scale=np.exp(1.2)), rtol=1e-4
    )
    assert stats.kstest(np.log(tree["prior"]["beta"].values.ravel()), stats.norm(1.2, 1).cdf).pvalue > 0.001


def test_the_pairs_log_likelihoods_add_up_to_the_samplers(tree):
    np.testing.assert_allclose(
        tree["log_likelihood"]["links"].sum("pair"), tree["sample_stats"]["log_lik"], rtol=1e-4
    )


def test_loo_is_finite_and_under_the_fit_to_the_data(tree):
    result, pointwise = arviz_stats.loo(tree), tree["log_likelihood"]["links"].values.reshape(400, -1)
    seen = (special.logsumexp(pointwise, 0) - np.log(400)).sum()
    assert result.n_data_points == SIZE * (SIZE - 1) // 2 and seen - 2 * SIZE < result.elpd < seen


def test_compare_ranks_the_true_model_first(tree):
    table = arviz_stats.compare({"without": fitted("").to_arviz(), "memory": tree})
    assert table.index[0] == "memory" and abs(table["elpd_diff"].iloc[1]) > 4 * table["dse"].iloc[1]


def test_loo_pit_of_the_true_model_is_centred(tree):
    values = arviz_stats.loo_pit(tree)["links"].values
    assert values.min() >= 0 and values.max() <= 1 + 1e-12  # the weights sum to 1 up to rounding
    assert abs(values.mean() - 0.5) < 4 * (12 * len(values)) ** -0.5


def test_psense_finds_that_the_data_and_not_the_prior_set_memory(tree):
    prior, data = (
        arviz_stats.psense(tree, var_names=["memory"], group=group)["memory"].item()
        for group in ("prior", "likelihood")
    )
    assert 0 <= prior < data


def test_a_sample_of_pairs_gives_psense_the_whole_likelihood_and_loo_its_own(fit, tree):
    sample = fit.to_arviz(max_pairs=60)
    whole, part = (
        arviz_stats.psense(each, var_names=["memory"], group="likelihood")["memory"].item()
        for each in (tree, sample)
    )
    assert part == pytest.approx(whole, rel=1e-2)
    keys = [
        (each["observed_data"]["source"] * SIZE + each["observed_data"]["target"]).values
        for each in (tree, sample)
    ]
    exact = arviz_stats.loo(tree, pointwise=True).elpd_i.values[np.isin(*keys)]
    np.testing.assert_allclose(arviz_stats.loo(sample, pointwise=True).elpd_i, exact, atol=0.05)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("plot_ppc_dist", {"kind": "ecdf", "num_samples": 5}),
        ("plot_ppc_rootogram", {}),
        ("plot_ppc_tstat", {"t_stat": "mean"}),
        ("plot_loo_pit", {}),
        ("plot_prior_posterior", {"var_names": ["beta", "r"]}),
        pytest.param("plot_psense_dist", {"var_names": ["beta"]}, marks=NEEDS_ARVIZ_1),
    ],
)
def test_arviz_draws_it(tree, name, options):
    figure = getattr(arviz_plots, name)(tree, backend="matplotlib", **options).viz["figure"].item()
    assert any(np.isfinite(line.get_ydata()).any() for ax in figure.axes for line in ax.lines) or any(
        len(points.get_offsets()) > 1 for ax in figure.axes for points in ax.collections
    )


def test_a_large_network_gives_every_model_the_same_sample_of_pairs():
    network, truth = planted_network(3000, 2, 3)
    trees = []
    for scale in (0.1, 0.08):
        with pytest.warns(dp.DPGMWarning, match="a random 500 of the 4,498,500 pairs"):
            fit = made_fit(network, scale * memberships(truth), num_chains=1, kept=2)
            trees.append(fit.to_arviz(max_pairs=500))
    assert trees[0]["observed_data"].equals(trees[1]["observed_data"])
    assert trees[0]["log_likelihood"]["links"].shape == (1, 2, 500)


def test_bad_pareto_k_is_named():
    fit = made_fit(num_chains=2, kept=60)
    phi = fit.idata["posterior_thinned"]["phi"].values
    phi *= np.random.default_rng(0).lognormal(0, 0.8, (2, 60, 1, 30, 1))
    with pytest.warns(dp.DPGMWarning, match=r"Pareto k is over .* dp\.compare"):
        fit.to_arviz()
