"""The plan chooses blocks by prior, prints what it runs, and refuses an order that reads something stale."""

import dataclasses

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers

import dpgm_ppl as dp
from dpgm_ppl import terms
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.diagnostics.calibration.limit import EventLimit
from dpgm_ppl.kernels.plan import EVENTS, Block, Plan
from dpgm_ppl.kernels.registry import kernel_for
from dpgm_ppl.kernels.split import split_sites
from dpgm_ppl.kernels.updates import known
from dpgm_ppl.models.distributions import GammaChain, GroupWeights, UnitGammas
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.models.rate.term import NodeFactor
from dpgm_ppl.models.tracing import ModelCall, Site
from tests.covariates import described
from tests.kernels.table import weekend
from tests.own_terms import Rank, Walk, Wobble, term

NETWORK = described(planted_network(8, 4, 2, degree=3).network)


def printed(kernel):
    return dict(line.split(None, 1) for line in str(kernel).splitlines()[1:])


def plan_of(model):
    return dp.AugmentedGibbs(model)._read(ModelCall(model, (NETWORK,), {}), {}).plan


def test_a_term_gets_the_update_of_its_prior_whatever_its_names():
    rows = printed(dp.AugmentedGibbs(dp.DPGM(2, terms=[Wobble(), Walk(), Rank(), "match(team)"])))
    assert rows["wobble_var"] == "Metropolis, with wobble integrated out"
    assert rows["wobble"] == rows["rank"] == "conjugate, node by node"
    assert rows["walk"] == rows["walk_step"] == "NUTS"
    assert rows["match_team"].startswith("Metropolis with the events summed out, and Metropolis, with lam")


def test_a_subclass_of_a_known_prior_does_not_get_its_conditional():
    class Tilted(UnitGammas):
        def density(self, value):
            return super().density(value) - value.sum() ** 2

    class Tilt(Wobble):
        def distribution(self, shape, values):
            return Tilted(values["wobble_var"], shape)

    assert split_sites(ModelCall(dp.DPGM(2, terms=Tilt()), (NETWORK,), {})).nuts == ("wobble_var", "wobble")


def test_a_conditional_from_outside_joins_the_plan(monkeypatch):
    class Ones(UnitGammas):
        parents = {}  # noqa: RUF012

    @term
    class Flat(NodeFactor):
        name = "flat"

        def distribution(self, shape, values):
            return Ones(1.0, shape)

    model = dp.DPGM(2, terms=Flat())
    assert printed(dp.AugmentedGibbs(model))["flat"] == "NUTS"
    monkeypatch.setattr(known, "_KNOWN", dict(known._KNOWN))
    block = Block("flat", lambda stream, sweep: None, {"flat": "by its own step"}, reads=(EVENTS,))
    known.conditional(Ones, NodeFactor)(lambda target, term: [block])
    assert printed(dp.AugmentedGibbs(model))["flat"] == "by its own step"


def test_the_dpgms_priors_are_known_under_other_names():
    def model(network):
        shape = numpyro.sample("shape", dist.Gamma(2.0, 2.0))
        shared = numpyro.sample("shared", dist.Gamma(2.0, 2.0))
        members = numpyro.sample("members", GammaChain(shape, 1.0, 1.0, 1.0, (1, 8, 2)))
        weights = numpyro.sample("weights", GroupWeights(jnp.ones(2), shared, shared))
        numpyro.sample("links", PoissonLinks(members, weights, observe(network)), obs=observe(network).value)

    split = split_sites(ModelCall(model, (NETWORK,), {}))
    assert split.gibbs == {"g0": "shape", "phi": "members", "lam": "weights"}
    assert split.nuts == ("shared",)  # it plays two parts, and the conditional of either would miss the other
    kernel, data = kernel_for(as_model(model, NETWORK)), observe(NETWORK)
    state = jax.eval_shape(
        lambda key: kernel.sample(kernel.init(key, 0, None, (data,)), (data,)), jax.random.key(0)
    )
    assert set(state.z) == {"shape", "shared", "members", "weights"}


def test_the_recommended_model_gives_nuts_the_users_sites_alone():
    model = handlers.condition(dp.DPGM.recommended(2).with_terms(terms.Factor(weekend)), {"beta": 2.0})
    rows = printed(kernel_for(as_model(model, NETWORK)))
    assert [site for site, how in rows.items() if how == "NUTS"] == ["weekend"]
    assert (rows["beta"], rows["factor_weekend"], rows["spike"]) == (
        "fixed",
        "computed",
        "conjugate, node by node",
    )


def test_acceptance_rates_are_those_of_the_plan():
    model = dp.DPGM.recommended(2).with_terms("burst + node(age)").resolve(NETWORK)
    kernel = dp.AugmentedGibbs(model)
    state = jax.eval_shape(lambda key: kernel.init(key, 0, None, (NETWORK,)), jax.random.key(0))
    assert {"collapse_burst_tau", "effects", "tau"} < set(state.accept_prob) == set(plan_of(model).moves)


@pytest.mark.parametrize(
    ("moved", "after", "message"),
    [
        ("events", "spike", "activity would read events after the block effects given the links"),
        ("spike", "theta", "effects would read theta after the block spike"),
        ("lam", "beta", "beta would read lam after the block tables"),
        ("dynamics of phi", "lam", None),
    ],
)
def test_an_order_that_reads_something_stale_is_refused(moved, after, message):
    blocks = plan_of(dp.DPGM.recommended(2).with_terms("node(age)")).blocks
    block = blocks.pop([each.name for each in blocks].index(moved))
    blocks.insert([each.name for each in blocks].index(after) + 1, block)
    if message is None:
        assert Plan({"all": blocks}).blocks == blocks
    else:
        with pytest.raises(dp.InputError, match=message):
            Plan({"all": blocks})


def test_a_sweep_must_draw_again_what_it_has_integrated_out():
    blocks = plan_of(dp.DPGM(2)).blocks
    with pytest.raises(dp.InputError, match="would keep lam after the block tables"):
        Plan({"all": blocks[: [block.name for block in blocks].index("lam")]})


def test_a_block_cannot_read_what_none_has_made():
    blocks = [block for block in plan_of(dp.DPGM(2)).blocks if block.name != "events"]
    with pytest.raises(dp.InputError, match="would read events before any block has made it"):
        Plan({"all": blocks})


def test_under_a_limit_on_the_events_every_effect_moves_given_them():
    model = dp.DPGM(2, terms="match(team)").resolve(NETWORK)
    plan = EventLimit(dp.AugmentedGibbs(model), 10)._read(ModelCall(model, (NETWORK,), {}), {}).plan
    assert plan.describe("match_team") == "Metropolis, with lam integrated out"


def test_a_term_with_the_name_of_an_auxiliary_is_refused():
    @term
    class Theta(Rank):
        name = "theta"

    with pytest.raises(dp.InputError, match="uses the name 'theta' itself"):
        dp.fit(dp.DPGM(2, terms=Theta()), NETWORK, progress=False)


def test_calibration_refuses_to_limit_events_that_nuts_ignores():
    with pytest.raises(dp.InputError, match=r"walk is sampled by NUTS.*max_events=math\.inf"):
        dp.calibrate(dp.DPGM(2, terms=Walk(step=0.5)), num_nodes=4, num_replicates=20, progress=False)


def test_replacing_the_terms_drops_what_the_old_ones_read():
    model = dp.DPGM(2, terms="match(team)").resolve(NETWORK)
    assert model.form.design is not None and dataclasses.replace(model, terms="level").form.design is None


def test_a_subclass_may_list_a_further_site_and_draw_it():
    def model(network):
        dp.DPGM(2)(network)
        numpyro.sample("extra", UnitGammas(numpyro.deterministic("spread", 0.5), (3,)))

    def update(stream, sweep):
        sweep["extra"] = jnp.full(3, sweep["spread"])

    class Extended(dp.AugmentedGibbs):
        sites = dp.AugmentedGibbs.sites | {"extra": Site(UnitGammas, {"tau": "spread"})}

        def start(self, stream, sweep):
            return super().start(stream, sweep) | {"extra": jnp.ones(3)}

        def updates(self):
            return [*super().updates(), update]

    def extra(key):
        kernel = Extended(model)
        return kernel.sample(kernel.init(key, 0, None, (NETWORK,)), (NETWORK,)).z["extra"]

    assert jax.jit(extra)(jax.random.key(0)).tolist() == [0.5] * 3
    with pytest.raises(dp.InputError, match="no update for site 'extra'"):
        dp.AugmentedGibbs(model).init(jax.random.key(0), 0, None, (NETWORK,))
    with pytest.raises(dp.InputError, match="it has no site 'extra'"):
        Extended(dp.DPGM(2)).init(jax.random.key(0), 0, None, (NETWORK,))
