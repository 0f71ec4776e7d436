"""Every two choices of a specification work together, or are refused by name."""

import itertools
import re
from pathlib import Path

import jax
import numpy as np
import pytest

import dpgm_ppl as dp
from dpgm_ppl.kernels.registry import kernel_for
from dpgm_ppl.kernels.split import split_sites
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.models.rate.term import KNOWN
from dpgm_ppl.models.relational import Relational
from dpgm_ppl.models.tracing import ModelCall
from tests.kernels.table import (
    CODE,
    LINKS,
    PRESETS,
    TERMS,
    UNOBSERVED,
    Cell,
    cells,
    model_of,
    network_of,
    refusal,
)

pytestmark = pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
CELLS = cells()
REFUSED = [choices for choices in itertools.product(TERMS, PRESETS, LINKS) if refusal(*choices)]


def test_every_two_choices_meet_in_a_cell_or_are_refused():
    shipped = {name for name, kind in KNOWN.items() if kind.__module__.startswith("dpgm_ppl.")}
    assert {term.split("(")[0] for term in TERMS} == shipped - {"factor"}
    every = (Cell(*choices, TERMS).pairs for choices in itertools.product(PRESETS, LINKS, UNOBSERVED, CODE))
    unmet = set().union(*every).difference(*(cell.pairs for cell in CELLS))
    refused = {(term, ("preset", x)) for term, x, _ in REFUSED if all(refusal(term, x, y) for y in LINKS)}
    refused |= {(term, ("links", y)) for term, _, y in REFUSED if all(refusal(term, x, y) for x in PRESETS)}
    assert unmet == refused


@pytest.mark.parametrize("cell", CELLS, ids=str)
def test_a_cell_builds_a_plan_and_traces(cell):
    network, (given, for_nuts) = network_of(cell.links, cell.unobserved), model_of(cell)
    model = as_model(given, network)
    single = (model.base, network.layers[0]) if isinstance(model, Relational) else (model, network)
    assert set(split_sites(ModelCall(single[0], (observe(single[1]),), {})).nuts) == for_nuts
    kernel, data = kernel_for(model), observe(network)
    state = jax.eval_shape(lambda key: kernel.init(key, 10, None, (data,), {}), jax.random.key(0))
    after = jax.eval_shape(lambda state: kernel.sample(state, (data,), {}), state)
    assert jax.tree.map(np.shape, after) == jax.tree.map(np.shape, state)


@pytest.mark.parametrize(("term", "preset", "links"), REFUSED)
def test_a_refusal_names_its_term_and_is_in_the_manual(term, preset, links):
    with pytest.raises(dp.InputError, match=refusal(term, preset, links)):
        dp.fit(model_of(Cell(preset, links, "none", "none", (term,)))[0], network_of(links, "none"))
    manual = (Path(__file__).parents[2] / "docs" / "specification.md").read_text(encoding="utf-8")
    assert re.search(rf"`{term.split('(')[0]}\b", manual.split("## What is refused")[1])


@pytest.mark.slow
@pytest.mark.parametrize("cell", CELLS, ids=str)
def test_a_cell_fits_saves_and_predicts(cell, tmp_path):
    network, (model, for_nuts) = network_of(cell.links, cell.unobserved), model_of(cell)
    fit = dp.fit(model, network, num_chains=1, num_warmup=60, num_samples=30, out=tmp_path, progress=False)
    draws = {**fit.idata["posterior"], **fit.idata["posterior_thinned"]}
    for site in ["phi", "log_lik", *for_nuts, *(term.site for term in fit.model.terms)]:
        assert np.isfinite(draws[site]).all() and draws[site].std("draw").max() > 0, site
    relation = {"relation": 1} if cell.links == "relations" else {}
    probability = fit.link_probability(0, 4, 3, **relation)
    assert 0 < probability <= 1
    assert dp.load(tmp_path).link_probability(0, 4, 3, **relation) == probability
    if cell.code == "own terms":
        with pytest.raises(dp.InputError, match="cells of walk depend on each other"):
            fit.forecast(0, 4, **relation)
    else:
        assert 0 < fit.forecast(0, 4, **relation) <= 1
