import dataclasses
import warnings

import jax
import numpy as np
import numpyro
import pytest
import xarray as xr
from arviz_stats.base import array_stats

import dpgm_ppl as dp
from dpgm_ppl.inference.cautions import warn_about
from dpgm_ppl.inference.cost import estimate_cost
from dpgm_ppl.inference.layout import spread
from dpgm_ppl.inference.runner import chain
from dpgm_ppl.inference.settings import Settings, default_run_length
from dpgm_ppl.models.observations import observe


def assert_finite(fit):
    for group in fit.idata.children.values():
        assert all(np.isfinite(array).all() for array in group.data_vars.values())
    nodes = fit.network.nodes
    for values in (fit.link_probability(nodes[:, None], nodes, 0), fit.forecast(nodes[:, None], nodes)):
        assert ((values >= 0) & (values <= 1)).all()


def test_draws_have_named_dimensions_and_the_users_labels(small_fit, small_network):
    posterior, thinned = small_fit.idata["posterior"], small_fit.idata["posterior_thinned"]
    learned = {"g0", "tau", "persistence", "gamma0", "c0", "xi", "beta"}
    assert set(posterior.data_vars) == learned | {"r", "log_lik", "active_groups"}
    assert dict(posterior["log_lik"].sizes) == {"chain": 2, "draw": 300}
    assert dict(thinned["phi"].sizes) == {"chain": 2, "draw": 250, "state": 4, "node": 6, "group": 8}
    assert thinned["node"].values.tolist() == small_network.nodes.tolist()
    assert small_fit.idata["sample_stats"]["diverging"].shape == (2, 300)
    assert not small_fit.interrupted


def test_small_and_large_sites_of_a_draw_come_from_the_same_sweep(small_fit, small_network):
    upper = np.triu(np.ones((6, 6), bool), 1)
    linked = small_network.to_array()[:, upper] > 0
    for draw in small_fit.draws(1, limit=20):
        phi = draw["phi"][1:].astype(float)
        rate = np.einsum("tmk,kl,tnl->tmn", phi, draw["lam"], phi)[:, upper]
        log_lik = np.log(-np.expm1(-rate[linked])).sum() - rate[~linked].sum()
        assert draw["log_lik"] == pytest.approx(log_lik, rel=1e-4)


def test_draws_do_not_depend_on_threads_or_the_length_of_jobs(small_fit, refit, inline):
    xr.testing.assert_identical(refit(executor=inline()).idata, small_fit.idata)


def test_each_seed_and_chain_has_its_own_draws(small_fit, refit):
    tau = small_fit.idata["posterior"]["tau"].values
    more = refit(num_chains=3).idata["posterior"]["tau"].values
    other = refit(seed=2**32 + 1).idata["posterior"]["tau"].values
    np.testing.assert_array_equal(more[:2], tau)
    assert len({row.tobytes() for row in (*more, *other)}) == 5


def test_thinning_keeps_every_nth_sweep(small_fit, refit):
    thinned = refit(thinning=7).idata["posterior"]["r"]
    np.testing.assert_array_equal(thinned, small_fit.idata["posterior"]["r"][:, 6::7])


def test_another_fit_of_like_shape_compiles_nothing(small_fit, refit, small_network, caplog):
    other = small_network.with_links([(0, 0, 1), (2, 3, 4)])
    with jax.log_compiles():
        jax.jit(lambda x: x + 1)(np.ones(3))
    assert "Compiling" in caplog.text
    caplog.clear()
    jax.config.update("jax_log_compiles", True)  # for the worker threads too
    try:
        refit(dp.DPGM(num_groups=8), other, num_chains=3, num_warmup=0, num_samples=9, thinning=2, seed=5)
    finally:
        jax.config.update("jax_log_compiles", False)
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize(("budget", "kept"), [(0.05, 24), (1e-6, 2)])
def test_large_sites_keep_to_the_memory_budget(small_fit, refit, budget, kept):
    thinned = refit(memory_budget=budget).idata["posterior_thinned"]
    assert thinned.sizes["draw"] == kept  # a draw of both chains takes 2 × 4 × (4·6·8 + 8·8) = 2,048 bytes
    whole = small_fit.idata["posterior_thinned"]["phi"]
    np.testing.assert_array_equal(thinned["phi"], whole.sel(draw=thinned["draw"]))


@pytest.mark.parametrize(("num_draws", "size"), [(500, 3), (500, 9), (1000, 250), (3000, 250), (10**6, 40)])
def test_thinned_draws_cover_the_run(num_draws, size):
    draws = spread(np.arange(num_draws), size)
    assert len(draws) == size and draws[0] == 0
    assert np.diff([*draws, num_draws]).max() <= 2 * num_draws / size


def test_default_runs_shorten_with_size():
    lengths = [default_run_length(cells) for cells in (1, 20_000, 10**6, 5 * 10**6, 10**9)]
    assert lengths == sorted(lengths, reverse=True)
    assert lengths[0] == lengths[1] > lengths[2] > lengths[3] == lengths[4]


def test_progress_goes_to_standard_error(refit, capsys):
    refit(progress=True)
    out, err = capsys.readouterr()
    assert not out and "330/330 sweeps" in err and "left" in err
    assert "\r" not in err and len(err.splitlines()) < 8


@pytest.mark.parametrize(("used", "warned"), [(8, True), (6, False)])
def test_warning_when_one_chain_uses_nearly_all_groups(small_fit, used, warned):
    idata = small_fit.idata.copy(deep=True)
    idata["posterior"]["active_groups"].values[:] = [[2], [used]]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_about(dataclasses.replace(small_fit, idata=idata))
    assert ["Nearly all groups" in str(warning.message) for warning in caught] == [True] * warned
    assert not any("warm-up" in str(warning.message) for warning in caught)


def test_groups_that_still_die_out_call_for_a_longer_warm_up(small_fit):
    idata = small_fit.idata.copy(deep=True)
    counts = idata["posterior"]["active_groups"].values
    counts[0], counts[1] = 8, np.linspace(7, 3, counts.shape[1])
    with pytest.warns(dp.DPGMWarning, match="try a longer warm-up, since groups are still dying out"):
        warn_about(dataclasses.replace(small_fit, idata=idata))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"num_chains": 0}, "num_chains must be a whole number"),
        ({"num_warmup": -1}, "num_warmup must be a whole number"),
        ({"num_samples": 10.5}, "num_samples must be a whole number"),
        ({"num_samples": 2**31}, "num_samples must be at most"),
        ({"thinning": 301}, "keeps none"),
        ({"seed": -1}, "seed must be"),
        ({"memory_budget": "1GB"}, "megabytes"),
        ({"method": "nuts"}, "no method 'nuts'"),
        ({"num_sample": 3}, "'num_sample'"),
        ({"executor": 4}, "concurrent.futures executor"),
        ({"resume": True}, "folder of the run"),
        ({"model": dp.DPGM}, r"write DPGM\(\)"),
        ({"model": lambda network: None}, "no site `links`"),
        ({"model": numpyro.handlers.condition(dp.DPGM(), {"h0": 2.0})}, "pass h0= to the model"),
        ({"network": np.zeros((2, 3, 3))}, "from_array"),
        ({"network": dp.DynamicNetwork.unobserved(3, 2)}, "has no data"),
    ],
)
def test_bad_arguments_are_named(refit, changes, words):
    with pytest.raises(dp.InputError, match=words):
        refit(**changes)


def test_a_job_beyond_memory_is_refused_before_it_starts(refit, tmp_path):
    with pytest.raises(dp.InputError, match=r"needs [\d,.]+ GB of memory and [\d,.]+ GB is free: lower"):
        refit(dp.DPGM(num_groups=2**15), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_estimated_memory_covers_the_draws(small_model, small_network, refit):
    short, long = (estimate_cost(small_network, small_model, num_chains=2, num_samples=n) for n in (30, 300))
    grown = refit().idata.nbytes - refit(num_samples=30).idata.nbytes
    assert long.memory_bytes - short.memory_bytes == pytest.approx(grown, rel=0.05)
    assert long.seconds > short.seconds and (long.num_groups, long.num_samples) == (8, 300)


@pytest.mark.filterwarnings("ignore:Nearly all groups")
@pytest.mark.parametrize("kind", ["empty", "isolated", "complete", "unrecorded"])
def test_extreme_networks_with_more_groups_than_nodes(refit, kind):
    links = np.tile(1 - np.eye(6), (3, 1, 1)) * (kind != "empty")
    if kind == "isolated":
        links[:, 2:] = links[:, :, 2:] = 0
    network = dp.DynamicNetwork.from_array(links)
    if kind == "unrecorded":
        network = dp.DynamicNetwork.from_indices((), 6, 3, missing=[True] * 3)
    assert_finite(refit(network=network, num_samples=1000))


@pytest.mark.slow
def test_one_snapshot_two_nodes_one_group(refit):
    with pytest.warns(dp.DPGMWarning, match="Nearly all groups"):
        assert_finite(
            refit(dp.DPGM(num_groups=1), dp.DynamicNetwork.from_indices([(0, 0, 1)], 2, 1, weights=[50]))
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Nearly all groups")
@pytest.mark.parametrize("density", [0, 1])
def test_the_papers_vague_priors_on_extreme_networks(refit, density):
    network = dp.DynamicNetwork.from_array(np.tile(1 - np.eye(6), (3, 1, 1)) * density)
    try:
        assert_finite(refit(dp.DPGM.paper(num_groups=8), network))
    except dp.InputError as error:
        assert "overflowed" in str(error)


def test_overflowing_rates_are_an_error(refit):
    earlier = refit(num_samples=1)
    state = earlier._position.states[1]
    state["z.phi"] = np.full_like(state["z.phi"], 1e12)
    with pytest.raises(dp.InputError, match=r"chain 1 overflowed .* tighter priors"):
        refit(resume=earlier)


def certain_links(rate):
    """A complete graph whose 45 links each have about this rate."""
    model = dp.DPGM(1, g0=100.0, tau=0.01, h0=100.0, beta=1.0, gamma0=1.0, c0=1.0, xi=1.0)
    model = numpyro.handlers.condition(model, {"lam": np.full((1, 1), rate)})
    return model, dp.DynamicNetwork.from_array(np.tile(1 - np.eye(6), (3, 1, 1)))


@pytest.mark.filterwarnings("ignore:Nearly all groups")
def test_rates_beyond_float32_start_the_run_again_in_float64(refit, tmp_path):
    with pytest.warns(dp.DPGMWarning, match="starting again in float64"):
        fit = refit(*certain_links(2e5), out=tmp_path)
    assert not jax.enable_x64.value
    assert_finite(fit)
    with jax.enable_x64(True):
        direct = refit(*certain_links(2e5), num_samples=400)
        resumed = refit(*certain_links(2e5), num_samples=400, out=tmp_path, resume=True)
    xr.testing.assert_identical(resumed.idata["posterior"], direct.idata["posterior"])
    # The links are certain whatever φ is, so its posterior is its prior, with the mean 1.
    first = fit.idata["posterior_thinned"]["phi"].isel(state=0).mean(["node", "group"]).values
    assert abs(first.mean() - 1) < 4 * array_stats.mcse(first)


@pytest.mark.slow
def test_a_sweep_that_gains_nothing_from_float64_fails_once(refit, recwarn):
    with pytest.raises(dp.InputError, match="overflowed") as error:
        refit(*certain_links(2e7), extra_moves=False)
    assert "float64" not in str(error.value)
    assert not [each for each in recwarn if "starting again" in str(each.message)]


@pytest.mark.parametrize(
    ("model", "counts", "method", "helps"),
    [
        (dp.DPGM(2), False, "gibbs", True),
        (dp.DPGM(2), True, "gibbs", False),
        (dp.DPGM(2), False, "online", False),
        (dp.DGPPF(2), False, "gibbs", False),
    ],
)
def test_float64_is_tried_only_where_first_events_are_drawn(model, counts, method, helps):
    data = observe(dp.DynamicNetwork.unobserved(4, 2, counts=counts))
    plan = chain.Plan(model, data, Settings(1, 1, method=method), np.arange(0))
    assert isinstance(chain._overflow(plan, 0, 1), chain.Float32Overflow) == helps


def test_rates_beyond_float64_are_an_error(refit):
    with (
        pytest.warns(dp.DPGMWarning, match="starting again"),
        pytest.raises(dp.InputError, match="overflowed"),
    ):
        refit(*certain_links(2e7))


@pytest.mark.slow
def test_threads_follow_the_callers_precision(refit, small_fit, tmp_path):
    with jax.enable_x64(True):
        fit = refit(out=tmp_path)
    assert fit.idata["posterior_thinned"]["phi"].dtype == np.float64
    assert small_fit.idata["posterior_thinned"]["phi"].dtype == np.float32
    with pytest.raises(dp.InputError, match="made in float64"):
        refit(out=tmp_path, resume=True)


@pytest.mark.slow
def test_draws_are_those_of_the_kernel_run_by_hand(small_fit, small_model, small_network):
    kernel, data = dp.AugmentedGibbs(small_model), observe(small_network, pad=True)
    key = np.random.SeedSequence(1, spawn_key=(1,)).generate_state(2)
    state = kernel.init(jax.numpy.asarray(key), 30, None, (data,), {})
    sweep = jax.jit(lambda state, data: kernel.sample(state, (data,), {}))
    for _ in range(31):
        state = sweep(state, data)
    np.testing.assert_allclose(small_fit.idata["posterior"]["r"][1, 0], state.z["r"], rtol=1e-3)


def test_only_a_large_fit_with_terms_and_changing_memberships_is_shorter():
    def lengths(model, num_nodes):
        cost = estimate_cost(dp.DynamicNetwork.unobserved(num_nodes, 30), model)
        return cost.num_warmup, cost.num_samples

    assert lengths(dp.DPGM.recommended(64), 100) == lengths(dp.DPGM(64), 100)
    assert lengths(dp.DPGM.simple(64), 5000) == lengths(dp.DPGM(64), 5000) == (500, 500)
    assert lengths(dp.DPGM.recommended(64), 5000) == (200, 100)
