"""A run that starts from a fit of less data."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from numpyro import handlers
from numpyro.distributions import Dirichlet, Normal

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.inference.runner.origins import origins
from dpgm_ppl.inference.runner.stages import cut_short
from dpgm_ppl.inference.starting import model_after, settings_after

pytestmark = pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
SHORT = {"num_warmup": 20, "num_samples": 20, "progress": False}


def grown(network):
    """With one more snapshot, and a new node in front that has a link in it."""
    shift = np.array([0, 1, 1])
    new = "new" if network.nodes.dtype.kind == "O" else -1
    return dp.DynamicNetwork.from_indices(
        [*(network.links + shift), (network.num_snapshots, 0, network.num_nodes)],
        [new, *network.nodes],
        [*network.snapshots, network.snapshots[-1] + 1],
        directed=network.directed,
        hidden=network.hidden + shift,
        present=np.pad(network.present, ((0, 1), (1, 0)), constant_values=True),
        missing=np.append(network.missing, False),
        num_sources=network.num_sources and network.num_sources + 1,
    )


def first_states(start, model, network, **given):
    model = model_after(start, model, network)
    return origins(start, model, network, settings_after(start, model, network, given))


def test_each_chain_takes_its_own_values_by_label(small_fit):
    states = first_states(small_fit, dp.DPGM(), grown(small_fit.network))
    for state, last in zip(states, small_fit._position.states, strict=True):
        phi = state["z.phi"]
        assert phi.shape == (5, 7, 8)
        np.testing.assert_array_equal(phi[:4, 1:], last["z.phi"])
        np.testing.assert_array_equal(phi[4], phi[3])
        assert (phi[:, :1] == phi[:, 1:]).any(1).all()
        assert state["tuning.tau"] == last["tuning.tau"]
        assert 2 * state["i"] >= state["num_warmup"] > state["i"]  # the searches are over, and tuning is not
    assert not np.array_equal(*(state["rng_key"] for state in states))


def test_a_fit_without_states_gives_its_last_draws(small_fit):
    states = first_states(dataclasses.replace(small_fit, _position=None), dp.DPGM(), small_fit.network)
    np.testing.assert_array_equal(states[1]["z.lam"], small_fit.idata["posterior_thinned"]["lam"][1, -1])


def test_the_run_is_short_by_default(small_fit):
    def lengths(network):
        settings = settings_after(small_fit, small_fit.model, network, {})
        return settings.num_chains, settings.num_warmup, settings.num_samples

    assert lengths(small_fit.network) == (2, 300, 900)
    assert lengths(grown(small_fit.network)) == (2, 536, 900)


def test_the_first_sweep_begins_at_the_old_state(small_fit, refit):
    """Without a warm-up the step sizes stay, and one sweep leaves a sole group the largest."""
    fit = refit(start=small_fit, num_warmup=0, num_samples=1)
    for state, last in zip(fit._position.states, small_fit._position.states, strict=True):
        assert state["tuning.collapse_tau"] == last["tuning.collapse_tau"] != 1
    fit._position.states[0]["z.phi"] = np.where(np.arange(8) == 5, 1.0, np.full((4, 6, 8), 1e-20))
    phi = refit(start=fit, num_warmup=0, num_samples=1)._position.states[0]["z.phi"]
    assert phi[1:].sum((0, 1)).argmax() == 5


def test_interruptions_and_executors_change_no_draw(small_fit, refit, inline, tmp_path):
    whole = refit(start=small_fit, num_samples=40)
    assert whole.idata["posterior"].sizes["draw"] == 40
    assert not np.array_equal(whole.idata["posterior"]["tau"], small_fit.idata["posterior"]["tau"][:, :40])
    run = {"start": small_fit, "num_samples": 40, "out": tmp_path, "resume": True}
    with pytest.raises(KeyboardInterrupt):
        refit(**run, executor=inline(20))
    with ThreadPoolExecutor(2) as pool:
        xr.testing.assert_identical(refit(**run, executor=pool).idata, whole.idata)


def test_a_warmup_that_is_cut_short_stops_tuning(small_fit, refit):
    fit = refit(start=small_fit, num_samples=1)
    position = fit._position._replace(settings=dataclasses.replace(fit._position.settings, num_warmup=50))
    state = cut_short(dataclasses.replace(fit, _position=position))._position.states[0]
    assert state["num_warmup"] == state["i"] == 61


def test_a_started_run_extends_itself(small_fit, refit):
    fit = refit(start=small_fit, num_samples=20, until_converged=True, max_seconds=0.5)
    assert fit.stopped_for is not None
    assert fit._position.states[0]["i"] == fit._position.sweeps + 30


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"start": "run"}, "start takes a fit, not a str"),
        ({"model": dp.DPGM(4)}, "another model, with num_groups = 8"),
        ({"model": dp.DPGM(terms="level")}, "another model, with no term level"),
        ({"model": handlers.condition(dp.DPGM(8), {"tau": 1.0})}, "no code of your own"),
        ({"network": planted_network(6, 4, 2, degree=1).network}, "do not extend .* the snapshot 0 where"),
        ({"num_chains": 3}, "has 2 chains"),
        ({"method": "online"}, "does not work with the method online"),
        ({"kernel": numpyro.infer.NUTS}, "start needs a kernel of this package"),
    ],
)
def test_refusals(small_fit, small_model, refit, changes, words):
    if "kernel" in changes:
        changes = {"kernel": changes["kernel"](small_model)}
    with pytest.raises(dp.InputError, match=words):
        refit(**{"start": small_fit} | changes)


@pytest.mark.slow
def test_the_posterior_is_that_of_a_new_fit():
    longer = grown(planted_network(12, 3, 2, degree=4).network)
    model = dp.DPGM.simple(3)
    start = dp.fit(model, planted_network(12, 3, 2, degree=4).network, progress=False)
    fits = [dp.fit(model, longer, start=each, num_samples=4000, progress=False) for each in (start, None)]
    assert fits[0].model == fits[1].model  # β has followed the number of nodes
    for name, cell in {"log_lik": ..., "level": np.s_[:, :, -1], "memory": np.s_[:, :, 0]}.items():
        draws = [fit.idata["posterior"][name].values[cell] for fit in fits]
        assert abs(draws[0].mean() - draws[1].mean()) < 4 * np.hypot(*map(array_stats.mcse, draws))


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["format_1", "format_2"])
def test_the_saved_formats_start_a_run(folder):
    """Format 2 has a covariate, directed links, and memory over a hidden pair."""
    start = dp.load(Path(__file__).parent / folder)
    longer = grown(start.network)
    for each in start.network.attributes:
        values = [each.levels[int(code)] for code in each.values[0]]
        longer = longer.with_nodes(pd.DataFrame({"node": longer.nodes, each.name: ["a guest", *values]}))
    fit = dp.fit(start.model, longer, start=start, **SHORT)
    assert 0 < fit.forecast("new", "ann") < 1


@pytest.mark.slow
def test_relations_of_two_sides_start_a_run():
    rng = np.random.default_rng(0)
    layers = {x: dp.DynamicNetwork.from_array(rng.random((3, 4, 5)) < 0.4, bipartite=True) for x in "xyz"}
    model = dp.DPGM(3, terms="level + memory")
    start = dp.fit(model, dp.DynamicNetwork.from_relations({x: layers[x] for x in "xy"}), **SHORT)
    longer = dp.DynamicNetwork.from_relations({x: grown(layers[x]) for x in "yzx"})
    state = first_states(start, model, longer)[0]
    np.testing.assert_array_equal(state["z.lam"], start._position.states[0]["z.lam"][[1, 1, 0]])
    assert 0 < dp.fit(model, longer, start=start, **SHORT).forecast(-1, 4, relation="z") < 1


@pytest.mark.slow
@pytest.mark.parametrize("family", [dp.HGPEPM, dp.DRIFT])
def test_the_rival_models_start_a_run(family, small_network):
    start = dp.fit(family(3), small_network, **SHORT)
    assert (
        0 < dp.fit(family(), grown(small_network), start=start, **SHORT).link_probability("new", "ann", 3) < 1
    )


@pytest.mark.slow
def test_own_code_starts_a_run(small_network, tmp_path):
    def own(scale):
        def model(network):
            log = numpyro.sample("log", Normal(0.0, 1.0).expand([network.num_nodes]).to_event())
            share = numpyro.sample("share", Dirichlet(jnp.ones(network.num_nodes)))
            dp.DPGM(3, g0=0.3, h0=(jnp.exp(scale * log) + share)[:, None] * jnp.ones(3))(network)

        return model

    longer = grown(small_network)
    dp.fit(own(0.1), small_network, out=tmp_path, **SHORT)
    start = dp.load(tmp_path)
    state = first_states(start, own(0.1), longer)[0]
    np.testing.assert_array_equal(state["z.log"][1:], start._position.states[0]["z.log"])
    assert "z.share" not in state
    fit = dp.fit(own(0.1), longer, start=start, **SHORT)
    np.testing.assert_allclose(fit.idata["posterior"]["share"].sum("share_dim_0"), 1, rtol=1e-5)
    with pytest.raises(dp.InputError, match="code that computes something else"):
        dp.fit(own(0.2), longer, start=start, **SHORT)


@pytest.mark.slow
def test_code_that_holds_arrays_of_the_new_size_is_compared_by_its_sites(small_network):
    def held(size, **more):
        return handlers.condition(dp.DPGM(3, terms="level"), {"level": np.ones(size), **more})

    start = dp.fit(held(3), small_network, **SHORT)
    longer = grown(small_network)
    assert first_states(start, held(4), longer)[0]["z.phi"].shape == (5, 7, 3)
    with pytest.raises(dp.InputError, match="with the site tau"):
        first_states(start, held(4, tau=1.0), longer)
