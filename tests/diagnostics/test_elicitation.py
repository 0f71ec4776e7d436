"""Priors that follow the network's size, and priors from what a researcher expects."""

import numpy as np
import pytest

import dpgm_ppl as dp
from dpgm_ppl.cli import main
from dpgm_ppl.models.specification import model_from_toml, model_to_toml

pytestmark = pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
slow = pytest.mark.slow
PRESETS = pytest.mark.parametrize("preset", ["recommended", "simple"])


def simulated(model, name, num_nodes, num_draws, num_snapshots=10):
    tree = dp.prior_predictive(
        model, num_nodes=num_nodes, num_snapshots=num_snapshots, num_draws=num_draws, seed=1
    )
    return tree["prior_predictive"][name].values[0]


@slow
@PRESETS
def test_the_median_degree_does_not_grow_with_the_network(preset):
    model = dp.read_model(preset)
    medians = [
        np.median(simulated(model, "mean_degree", *size)) for size in ((30, 300), (300, 150), (3000, 50))
    ]
    print(preset, medians)
    assert max(medians) < 3 * min(medians)


@slow
def test_the_recommended_prior_makes_plausible_densities():
    density = simulated(dp.DPGM.recommended(), "density", 60, 2000)
    inside = np.mean((density > 0.001) & (density < 0.3))
    print(inside, np.quantile(density, [0.025, 0.5, 0.975]))
    assert inside >= 0.95


@slow
@PRESETS
def test_a_long_series_does_not_explode(preset):
    short, long = (
        np.median(simulated(dp.read_model(preset), "density", 60, 200, size)) for size in (10, 200)
    )
    print(preset, short, long)
    assert long < 2 * short


@PRESETS
def test_a_fit_spells_out_the_priors_of_its_size(preset):
    model = dp.read_model(preset)
    small, large = (model.resolve(dp.DynamicNetwork.unobserved(size, 2)) for size in (60, 600))
    assert model_from_toml(model_to_toml(model)) == model and "for 60 nodes" in repr(model)
    assert small.sized_for is None and small.describe() != large.describe()
    assert large.resolve(dp.DynamicNetwork.unobserved(600, 2)) == large


@pytest.mark.parametrize(
    ("model", "size", "wanted"),
    [
        (dp.DPGM(4, terms="memory"), (30, 3), (2, 10)),
        pytest.param(dp.DPGM.recommended(), (300, 10), (2, 10), marks=slow),
        pytest.param(dp.DPGM.simple(), (60, 10), (5, 12), marks=slow),
    ],
    ids=["small", "recommended", "simple"],
)
def test_fresh_draws_meet_both_quantiles(model, size, wanted):
    elicited = dp.elicit(model, num_nodes=size[0], num_snapshots=size[1], mean_degree=wanted)
    again = model_from_toml(model_to_toml(elicited))
    found = np.quantile(simulated(again, "mean_degree", size[0], 400, size[1]), [0.1, 0.9])
    print(found)
    assert again == elicited
    np.testing.assert_allclose(found, wanted, rtol=0.25)


@pytest.mark.parametrize(
    ("wanted", "words"),
    [
        ((10, 2), "the lower first"),
        ((0, 2), "two positive numbers"),
        (5, "two positive numbers"),
        ((2, 59), "impossible"),
        ((0.001, 2), "too few"),
    ],
)
def test_an_impossible_request_is_refused(wanted, words):
    with pytest.raises(dp.InputError, match=words):
        dp.elicit(dp.DPGM.recommended(), mean_degree=wanted)


@slow
def test_a_range_narrower_than_chance_is_refused():
    with pytest.raises(dp.InputError, match="Widen the range"):
        dp.elicit(dp.DPGM(4), num_nodes=12, num_snapshots=2, mean_degree=(2, 2.01))


@slow
def test_the_command_writes_a_model_that_reads_back(tmp_path, capsys):
    assert main(["prior", "--mean-degree", "2", "10", "--num-draws", "50", "--out", str(tmp_path)]) == 0
    assert model_to_toml(dp.read_model(tmp_path / "model.toml")) in capsys.readouterr().out
