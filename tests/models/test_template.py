"""A model's numbers are arguments of compiled code, and the model is the same with them put back."""

import os
import subprocess
import sys

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.distributions.transforms import AffineTransform

import dpgm_ppl as dp
from dpgm_ppl import terms
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.models.template import Template
from dpgm_ppl.models.tracing import ModelCall
from tests.covariates import described
from tests.kernels.table import weekend

NETWORK = planted_network(8, 3, 2, degree=3).network
EFFECTS = "node(age) + match(team) + pair(near)"


def with_numbers(x):
    formula = f"spike(tail={3 + x}) + memory(decays=[0, {x}], prior=Gamma(1, {2 + x})) + {EFFECTS}"
    return dp.DPGM.recommended(2, h0=1 + x, tau=dist.LogNormal(x, 1), xi=dist.Gamma(2, x)).with_terms(formula)


def form(model, network):
    template = Template.of(as_model(model, network))
    return jax.tree.structure(template), [(x.shape, x.dtype) for x in template.numbers]


def program(model, network):
    def densities(template):
        return log_densities(template.filled(), network)

    return jax.jit(densities).lower(Template.of(as_model(model, network))).as_text()


def log_densities(model, network):
    def choose(site):
        return 0.4 * site["fn"].support.feasible_like(np.ones(site["fn"].shape())) + 3 * (
            site["name"] == "beta"
        )

    trace = ModelCall(model, (observe(network),), {}).trace({}, choose)
    return {name: site["fn"].log_prob(site["value"]) for name, site in trace.items() if "fn" in site}


def test_other_numbers_and_covariates_give_the_same_form():
    first = form(with_numbers(0.25), described(NETWORK))
    assert first == form(with_numbers(0.5), described(NETWORK, seed=2))
    assert first != form(with_numbers(0.25).with_terms("burst"), described(NETWORK))


@pytest.mark.parametrize("other", [dist.Gamma(2, 2), dist.HalfNormal(1.0), 1.0])
def test_another_kind_of_prior_gives_another_form(other):
    assert form(dp.DPGM(2, tau=other), NETWORK) != form(dp.DPGM(2), NETWORK)


def test_the_filled_model_has_the_same_densities():
    network = described(NETWORK)
    model = with_numbers(0.25).with_terms("mix(role)").resolve(network)
    found = jax.jit(lambda template: log_densities(template.filled(), network))(Template.of(model))
    for name, expected in jax.jit(lambda: log_densities(model, network))().items():
        assert np.isfinite(expected)
        np.testing.assert_allclose(found[name], expected, rtol=1e-5, atol=1e-5, err_msg=name)


def test_numbers_beside_the_users_code_leave_the_program_as_it_is():
    def model(x):
        inner = dp.DPGM(2, tau=dist.LogNormal(x, 1), terms=[terms.Factor(weekend)])
        return handlers.condition(inner, {"xi": 1 + x})

    assert program(model(0.25), NETWORK) == program(model(0.5), NETWORK)


def test_a_prior_that_cannot_be_traced_stays_in_the_code():
    def model(top):
        flipped = AffineTransform(top, -1.0, dist.constraints.unit_interval)
        return dp.DPGM(2, tau=dist.TransformedDistribution(dist.Beta(2.0, 2.0), flipped))

    assert form(model(2.0), NETWORK) != form(model(3.0), NETWORK)
    assert isinstance(Template.of(model(2.0)).filled().tau.transforms[0].scale, float)


@pytest.mark.slow
def test_the_numbers_have_one_order_in_every_process():
    script = (
        "import dpgm_ppl as dp; from dpgm_ppl.models.template import Template;"
        "print(Template.of(dp.DPGM.recommended(2, sized_for=None)).numbers)"
    )
    outputs = {
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "123"
    }
    assert len(outputs) == 1
