"""The textbook studies of two school cohorts, at the default run length."""

import numpy as np
import pytest

import dpgm_ppl as dp
from dpgm_ppl.inference.draws import posterior_draws
from tests.inference.test_effects import RICH

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not RICH.is_dir(), reason="the shared data are absent"),
    pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning"),
]


def read(name):
    network = dp.read_edges(RICH / f"{name}.csv", directed=True).with_nodes(RICH / f"{name}_nodes.csv")
    if name == "s50":
        return network
    return network.with_pairs(RICH / "knecht_pairs.csv").with_hidden(RICH / "knecht_missing.csv")


def reciprocity(network):
    time, source, target = network.links.T
    return network.weight(time, target, source).mean()


@pytest.mark.parametrize("preset", ["simple", "recommended"])
@pytest.mark.parametrize("name", ["s50", "knecht"])
def test_replicates_return_as_many_ties_as_the_pupils_did(name, preset):
    network, rng = read(name), np.random.default_rng(0)
    fit = dp.fit(dp.read_model(preset).with_terms("mutual"), network, progress=False)
    replicated = [reciprocity(fit.model.simulate(rng, draw, network)) for draw in posterior_draws(fit, 100)]
    lower, upper = np.quantile(replicated, [0.05, 0.95])
    print(f"observed {reciprocity(network):.3f}, replicated {lower:.3f} to {upper:.3f}\n{fit.effects().T}")
    assert lower < reciprocity(network) < upper


def test_knechts_effects_have_the_published_signs():
    model = dp.DPGM.simple().with_terms("match(sex) + pair(same_primary_school) + mutual")
    fit = dp.fit(model, read("knecht"), progress=False)
    table, changes = fit.effects(), fit.effects(scale="probability")
    print(table.T, changes, sep="\n")
    assert (table["r_hat"] < 1.05).all()
    assert (changes["lower"] > 0).all()
    assert table["estimate"]["match_sex"] > table["estimate"]["pair_same_primary_school"]
