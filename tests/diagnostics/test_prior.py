"""Prior predictive simulation, from Python and from the command line."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from jax import random
from numpyro.infer import Predictive
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.cli import main
from dpgm_ppl.diagnostics.check_plots import plot_prior_predictive
from dpgm_ppl.diagnostics.prior import summarise_prior
from dpgm_ppl.models.rate import simulation

SIZE = {"num_nodes": 60, "num_snapshots": 10}


@pytest.fixture(scope="module")
def default():
    with warnings.catch_warnings():
        warnings.simplefilter("error", dp.DPGMWarning)
        return dp.prior_predictive(dp.DPGM(), **SIZE, num_draws=500, seed=0)


def test_the_default_prior_makes_plausible_networks(default):
    density = default["prior_predictive"]["density"]
    assert density.sizes == {"chain": 1, "draw": 500}
    assert ((density > 0.001) & (density < 0.3)).mean() >= 0.8
    assert "observed_data" not in default
    assert not default["sample_stats_prior"]["estimated"].any()


@pytest.mark.slow
def test_densities_follow_the_numpyro_model(default):
    predictive = Predictive(dp.DPGM(), num_samples=500, return_sites=["links"])
    links = predictive(random.PRNGKey(1), dp.DynamicNetwork.unobserved(**SIZE))["links"]
    density = np.asarray(links).sum((1, 2, 3)) / (10 * 60 * 59)
    assert stats.ks_2samp(density, default["prior_predictive"]["density"].values[0]).pvalue > 0.001


def test_the_seed_decides_the_draws(default):
    again, other = (dp.prior_predictive(dp.DPGM(), num_draws=20, seed=seed) for seed in (0, 1))
    first = default["prior_predictive"].to_dataset().isel(draw=slice(20))
    assert again["prior_predictive"].to_dataset().identical(first)
    assert not other["prior_predictive"].to_dataset().identical(first)


def test_the_papers_prior_is_called_empty_or_full():
    """About half are nearly full, so either of two verdicts is right."""
    with pytest.warns(dp.DPGMWarning, match=r"[1-3]\d% are nearly empty.*mostly (empty or )?full networks"):
        tree = dp.prior_predictive(dp.DPGM.paper(), num_draws=150)
    draws = tree["prior_predictive"]
    empty = draws["links"].values == 0
    assert empty.any()
    assert np.isnan(draws["clustering"].values[empty]).all()
    assert summarise_prior(tree)["undefined"]["clustering"] >= empty.mean()
    assert any("undefined in" in ax.get_title() for ax in plot_prior_predictive(tree).axes)


@pytest.mark.parametrize(("beta", "word"), [(1e15, "empty"), (1e-15, "full")])
def test_extreme_priors_are_named_and_drawn(beta, word):
    model = dp.DPGM(2, g0=5.0, tau=0.1, gamma0=20.0, beta=beta)
    with pytest.warns(dp.DPGMWarning, match=f"mostly {word} networks"):
        tree = dp.prior_predictive(model, num_nodes=5, num_snapshots=1, num_draws=10)
    plot_prior_predictive(tree).draw_without_rendering()


def test_directed_links_get_panels_of_their_own():
    network = dp.DynamicNetwork.unobserved(9, 10, directed=True, counts=True)
    tree = dp.prior_predictive(dp.DPGM(), network, num_draws=10)
    draws = tree["prior_predictive"]
    assert (draws["mutual_dyads"] + draws["asymmetric_dyads"] + draws["null_dyads"] == 10 * 36).all()
    panels = {ax.get_title().splitlines()[0]: ax for ax in plot_prior_predictive(tree).axes}
    assert {"Share of nodes, by out-degree", "Transitive triads"} <= set(panels)
    assert panels["Null dyads"].patches[0].get_data().values.sum() == 10


def test_draws_too_dense_to_hold_are_still_counted(default, monkeypatch):
    monkeypatch.setattr(simulation, "MAX_LINKS", 200)
    monkeypatch.setattr("dpgm_ppl.diagnostics.prior._SAMPLED_PAIRS", 20_000)
    tree = dp.prior_predictive(dp.DPGM(), num_draws=100)
    draws, too_dense = tree["prior_predictive"], tree["sample_stats_prior"]["too_dense"].values
    assert f"{too_dense.sum()} of the networks had too many links" in tree.attrs["verdict"]
    assert np.isnan(draws["max_degree"].values).tolist() == too_dense.tolist()
    whole = default["prior_predictive"]["density"].values[0]
    assert stats.ks_2samp(draws["density"].values[0], whole).pvalue > 0.001


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"num_draws": 0}, "num_draws must be"),
        ({"num_nodes": 1}, "num_nodes must be"),
        ({"seed": -1}, "seed must be"),
        ({"network": 60}, "must be a DynamicNetwork"),
        ({"network": dp.DynamicNetwork.unobserved(5, 2), "num_nodes": 6}, "leave out num_nodes"),
        ({"network": dp.DynamicNetwork.from_indices((), 3, 1, missing=[True])}, "no observed pair"),
        ({"model": dp.DPGM}, "such as DPGM"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(dp.InputError, match=message):
        dp.prior_predictive(**{"model": dp.DPGM(), **arguments})


@pytest.mark.slow
def test_the_command_puts_a_file_beside_the_prior(tmp_path, capsys):
    rows = [f"{t},{m},{n}" for t in range(10) for m in range(60) for n in range(m)]
    (tmp_path / "full.csv").write_text("\n".join(["time,source,target", *rows]))
    command = ["prior", str(tmp_path / "full.csv"), "--num-draws", "30", "--out", str(tmp_path / "out")]
    assert main(command) == 0
    assert (
        "outside the central 90% prior predictive interval for these statistics: links; density"
        in capsys.readouterr().out
    )
    assert (tmp_path / "out/prior.png").read_bytes().startswith(b"\x89PNG")
    with xr.open_datatree(tmp_path / "out/prior.nc", engine="h5netcdf") as tree:
        assert tree["observed_data"]["density"] == 1
        assert tree["prior_predictive"]["density"].shape == (1, 30)
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main([*command, "--overwrite"]) == 0


def test_the_command_needs_no_file(capsys):
    assert main(["prior", "--num-nodes", "9", "--num-draws", "10", "--directed", "--counts"]) == 0
    out = capsys.readouterr().out
    assert all(text in out for text in ("9 nodes and 10 snapshots", "reciprocity", "events", "null_dyads"))
    assert main(["prior", "--nodes", "9"]) == 2
    assert "--num-nodes" in capsys.readouterr().err


@pytest.mark.slow
def test_the_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(Path(__file__).parents[2] / "examples/prior_predictive_study.py"), run_name="__main__")
    assert "mostly empty or full" in capsys.readouterr().out
    assert len(list(tmp_path.glob("prior_study/*.png"))) == 3
