"""Posterior checks. Most use a `Fit` whose draws are known, so that the right answer is known too."""

import dataclasses

import arviz_stats
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.diagnostics import posterior
from dpgm_ppl.diagnostics.check_plots import plot_link_calibration, plot_posterior_predictive
from dpgm_ppl.diagnostics.posterior import link_calibration, log_likelihood, summarise_posterior
from dpgm_ppl.diagnostics.sampling import all_pairs
from dpgm_ppl.diagnostics.statistics import TITLES

NODES, SNAPSHOTS = 40, 6


def known_fit(*, directed=False, counts=False, scale=1.0):
    """A fit whose draws are all the truth with Λ times `scale`; the whole network; and the true rates."""
    rng, model = np.random.default_rng(0), dp.DPGM(2)
    truth = {"phi": rng.gamma(0.4, 1, (SNAPSHOTS + 1, NODES, 2)), "lam": np.array([[0.8, 0.02], [0.02, 0.4]])}
    present, missing = rng.random((SNAPSHOTS, NODES)) < 0.9, np.arange(SNAPSHOTS) == 2
    blank = dp.DynamicNetwork.from_indices(
        (),
        NODES,
        SNAPSHOTS,
        weights=() if counts else None,
        directed=directed,
        present=present,
        missing=missing,
    )
    whole, coords = model.simulate(rng, truth, blank), {"chain": range(2), "draw": range(30)}
    sites = {
        name: (("chain", "draw", *model.dims[name]), np.broadcast_to(value, (2, 30, *value.shape)))
        for name, value in (truth | {"lam": scale * truth["lam"]}).items()
    }
    groups = {"posterior": xr.Dataset(coords=coords), "posterior_thinned": xr.Dataset(sites, coords)}
    rates = truth["phi"][1:] @ truth["lam"] @ truth["phi"][1:].mT
    return dp.Fit(model, whole.hold_out(0.3), xr.DataTree.from_dict(groups)), whole, rates


@pytest.fixture(scope="module")
def fit():
    network = planted_network(24, 3, 2, degree=6).network
    return dp.fit(dp.DPGM(16), network, num_chains=2, num_warmup=300, num_samples=300, progress=False)


@pytest.mark.parametrize("kind", [{}, {"directed": True, "counts": True}])
def test_replicates_use_the_observed_pairs(kind):
    fit, _, rates = known_fit(**kind)
    tree, rows = dp.posterior_predictive(fit, num_draws=1000), all_pairs(fit.network)
    links = tree["posterior_predictive"]["links"]
    assert links.sizes == {"chain": 2, "draw": 30, "snapshot": SNAPSHOTS}
    expected = np.bincount(rows[:, 0], -np.expm1(-rates[tuple(rows.T)]))
    error = abs(links.values.mean((0, 1)) - expected)
    assert np.isnan(error).tolist() == fit.network.missing.tolist()
    assert (np.nan_to_num(error) <= 4 * np.sqrt(expected / 60)).all()
    assert tree["observed_data"]["links"].sum() == fit.network.num_links
    assert len(plot_posterior_predictive(tree).axes) == (22 if kind else 11)


def test_a_wrong_fit_stands_out_and_a_right_one_does_not():
    right, wrong = (summarise_posterior(dp.posterior_predictive(known_fit(scale=s)[0])) for s in (1, 0.3))
    assert wrong["over"]["links"] == wrong["snapshots"]["links"] == 5
    assert right["under"]["links"] + right["over"]["links"] <= 2  # 99% of Binomial(5, 0.1)


def test_the_summary_has_every_statistic_that_is_plotted():
    tree = dp.posterior_predictive(known_fit(directed=True)[0], num_draws=4)
    plotted = {ax.get_title().splitlines()[0] for ax in plot_posterior_predictive(tree).axes}
    assert {"Mutual dyads", "Share of nodes, by in-degree"} <= plotted
    assert plotted <= {TITLES[name] for name in summarise_posterior(tree).index}


def test_links_that_are_all_returned_stand_out():
    fit = known_fit(directed=True)[0]
    links = fit.network.links
    returned = fit.network.with_links(np.vstack([links, links[:, [0, 2, 1]]]))
    table = summarise_posterior(dp.posterior_predictive(dataclasses.replace(fit, network=returned)))
    assert table["over"]["mutual_dyads"] == table["under"]["asymmetric_dyads"] == 5


def test_a_distribution_is_summarised_by_its_distance_from_the_mean():
    replicates = np.broadcast_to([[1.0, 0], [1, 0], [1, 0]], (1, 3, 3, 2))
    observed = [[0, 1], [1, 0], [np.nan, np.nan]]
    groups = {
        "posterior_predictive": xr.Dataset({"geodesics": (("chain", "draw", "snapshot", "bin"), replicates)}),
        "observed_data": xr.Dataset({"geodesics": (("snapshot", "bin"), observed)}),
    }
    row = summarise_posterior(xr.DataTree.from_dict(groups)).loc["geodesics"]
    assert row.to_dict() == {"observed": 3 / 8, "replicated": 1 / 8, "snapshots": 2, "under": 0, "over": 1}


def test_the_seed_decides_the_replicates():
    fit = known_fit()[0]
    first, again, other = (dp.posterior_predictive(fit, num_draws=4, seed=seed) for seed in (0, 0, 1))
    assert first.identical(again)
    assert not first.identical(other)


@pytest.mark.parametrize(("scale", "calibrated"), [(1, True), (0.5, False)])
def test_link_calibration_on_held_out_pairs(scale, calibrated):
    fit, whole, _ = known_fit(scale=scale)
    table = link_calibration(fit, whole)
    assert table["pairs"].sum() == len(all_pairs(whole)) - len(all_pairs(fit.network))
    assert table["links"].sum() == whole.num_links - fit.network.num_links
    tests = [stats.binomtest(int(row.links), int(row.pairs), row.predicted) for row in table.itertuples()]
    assert (min(test.pvalue for test in tests) > 0.01 / len(table)) == calibrated
    assert plot_link_calibration(fit, whole).get_suptitle() == "Held-out pairs"


@pytest.mark.parametrize("directed", [False, True])
def test_sampled_link_calibration_is_unbiased(directed, monkeypatch):
    fit = known_fit(directed=directed)[0]
    exact = link_calibration(fit).set_index("low")[["pairs", "links"]]
    monkeypatch.setattr(posterior, "_EXACT_PAIRS", 0)
    monkeypatch.setattr(posterior, "_SAMPLED_PAIRS", 300)
    tables = [link_calibration(fit, num_draws=4, seed=seed) for seed in range(60)]
    assert tables[0].attrs["estimated"]
    found = np.array([table.set_index("low").reindex_like(exact).fillna(0) for table in tables])
    assert (abs(found.mean(0) - exact.to_numpy()) <= 4.5 * found.std(0) / np.sqrt(60) + 1e-9).all()


@pytest.mark.parametrize("counts", [False, True])
def test_pointwise_log_likelihood_is_the_models(counts):
    fit, _, rates = known_fit(counts=counts, directed=counts)
    tree = log_likelihood(fit, num_draws=2)
    seen = tree["observed_data"]["links"]
    rate = rates[seen["time"], seen["source"], seen["target"]]
    law = stats.poisson(rate) if counts else stats.bernoulli(-np.expm1(-rate))
    assert seen.sum() == fit.network.weights.sum()
    np.testing.assert_allclose(tree["log_likelihood"]["links"][1, 0], law.logpmf(seen.values), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_takes_a_real_fit(fit):
    tree = log_likelihood(fit)
    kept = fit.idata["posterior"]["log_lik"].sel(draw=fit.idata["posterior_thinned"]["draw"])
    np.testing.assert_allclose(tree["posterior"]["log_lik"], kept, rtol=1e-3)
    loo = arviz_stats.loo(tree)
    pairs = 3 * 24 * 23 // 2
    coin = -pairs * stats.bernoulli.entropy(fit.network.num_links / pairs)
    assert loo.n_data_points == pairs
    assert coin < loo.elpd < loo.elpd + loo.p < 0


def test_a_real_fit_replicates_its_links(fit):
    table = summarise_posterior(dp.posterior_predictive(fit))
    assert table["under"]["links"] == table["over"]["links"] == 0
    assert "in-sample" in plot_link_calibration(fit).get_suptitle()


def test_a_network_without_links_is_still_drawn():
    fit = known_fit(scale=1e-12)[0]
    fit = dataclasses.replace(fit, network=fit.network.with_links(np.zeros((0, 3), int)))
    figure = plot_posterior_predictive(dp.posterior_predictive(fit, num_draws=4))
    figure.draw_without_rendering()
    plot_link_calibration(fit).draw_without_rendering()
    assert "Clustering\nundefined for this network" in [ax.get_title() for ax in figure.axes]


def test_mistakes_are_named(monkeypatch):
    fit, whole, _ = known_fit()
    monkeypatch.setattr(posterior, "_MAX_VALUES", 1000)
    for call, message in [
        (lambda: dp.posterior_predictive(fit.idata), "result of `fit`"),
        (lambda: dp.posterior_predictive(fit, num_draws=0), "num_draws must be"),
        (lambda: link_calibration(fit, whole.first(2)), "nodes, snapshots and kind"),
        (lambda: link_calibration(fit, fit.network), "saw every pair"),
        (lambda: log_likelihood(fit), "smaller num_draws"),
    ]:
        with pytest.raises(dp.InputError, match=message):
            call()
