"""A model with code of the user's keeps it when it gets a term, and when it runs on relations."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers

import dpgm_ppl as dp
from dpgm_ppl import terms
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.models.relational import program_of
from tests.kernels.table import network_of, weekend

NETWORK, RELATIONS = network_of("undirected", "none"), network_of("relations", "absent node")
MODEL = dp.DPGM(2, terms="memory", memberships="static", g0=1.0)


def function(network):
    unit = numpyro.sample("unit", dist.LogNormal(0, 0.3))
    beta = numpyro.sample("scale", dist.LogNormal(2, 0.3))
    numpyro.sample("survey", dist.Normal(unit), obs=1.0)
    dp.DPGM(2, terms="memory", memberships="static", g0=1.0, h0=unit, beta=beta)(network)


@pytest.mark.parametrize("network", [NETWORK, RELATIONS], ids=["one kind", "relations"])
def test_a_function_keeps_its_sites_and_gains_the_terms(network):
    richer = as_model(as_model(function, network).with_terms("activity").with_terms("match(team)"), network)
    assert [term.site for term in richer.terms] == ["memory", "activity", "match_team"]
    assert {"unit", "scale", "activity_tau", "match_team"} <= set(program_of(richer).outline.priors)


def test_the_links_of_an_extended_function_feel_the_new_term():
    richer = as_model(function, NETWORK).with_terms("level")

    def rates(level):
        given = handlers.substitute(handlers.seed(richer, 0), {"level": jnp.full(4, level)})
        return handlers.trace(given).get_trace(NETWORK)["links"]["fn"].rates()

    np.testing.assert_allclose(rates(3.0), 3 * rates(1.0), rtol=1e-5)


def test_handlers_stay_around_a_model_whose_term_is_replaced():
    held = as_model(handlers.condition(MODEL, {"beta": 2.0}), NETWORK)
    richer = as_model(held.with_terms("memory(decays=0.5)"), NETWORK)
    assert richer.fixed["beta"] == 2 and richer.terms[0].decays == (0.5,) and richer.outline.only_held
    assert held.terms[0].decays == (0, 0.6, 1)


def test_a_term_inside_a_function_cannot_be_replaced():
    with pytest.raises(dp.InputError, match="has the term memory already"):
        as_model(as_model(function, NETWORK).with_terms("memory(decays=0.5)"), NETWORK)


def test_relations_share_what_the_memberships_depend_on():
    model = as_model(function, RELATIONS)
    sites = handlers.trace(handlers.seed(model, jax.random.key(0))).get_trace(RELATIONS)
    shapes = {name: np.shape(sites[name]["value"]) for name in ("unit", "h0", "survey", "scale", "beta")}
    assert shapes == {"unit": (), "h0": (), "survey": (), "scale": (2,), "beta": (2,)}
    np.testing.assert_array_equal([part.beta for part in sites["lam"]["fn"].parts], sites["scale"]["value"])


@pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
def test_own_code_on_relations_is_simulated_from_the_prior():
    model = handlers.condition(MODEL.with_terms(terms.Factor(weekend)), {"beta": 200.0})
    prior = dp.prior_predictive(model, RELATIONS, num_draws=10)["prior"]
    assert prior["weekend"].dims == ("chain", "draw", "relation") and "beta" not in prior


def test_code_that_reads_the_links_of_a_relation_is_refused():
    def busy(network):
        return 1.0 + np.bincount(network.links[:, 0], minlength=network.num_snapshots)

    with pytest.raises(dp.InputError, match="other values for the relation 1 than for 0"):
        as_model(MODEL.with_terms(terms.Factor(busy)), RELATIONS)
