"""The covariates' updates, and NUTS within Gibbs, leave the joint distribution unchanged."""

import dataclasses
import itertools

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import dpgm_ppl as dp
from dpgm_ppl import terms
from dpgm_ppl.kernels.registry import kernel_for
from dpgm_ppl.kernels.updates import effects, effects_given_links, lines, nuts
from dpgm_ppl.kernels.updates.events import Events
from dpgm_ppl.models.distributions import GammaChain, GroupScales, GroupWeights
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.models.rate.between import Between
from dpgm_ppl.models.rate.exposure import Exposure
from tests.covariates import columns, described
from tests.joint import limit, worst, z_scores
from tests.kernels import test_terms_joint as base
from tests.kernels.test_joint import network

slow = pytest.mark.slow
PRIOR = dist.Normal(0.2, 0.6)
MATCH, MIX = terms.Match("team", PRIOR), terms.Mix("role", PRIOR)
NODE, PAIR = terms.Node("age", dist.Uniform(-0.6, 0.8)), terms.Pair("near", PRIOR)
EVERY = [MATCH, MIX, NODE, PAIR]
SIMPLE = base.STATIC | base.DIAGONAL


def statistics_for(blank):
    x = {name: values - values.mean() for name, values in columns(blank).items()}
    same = {name: x[name][:, :, None] == x[name][:, None] for name in ("team", "role")}
    design = {"match_team": same["team"], "mix_role": same["role"], "pair_near": x["near"]}
    design |= dict.fromkeys(("node_age", "sender_age"), x["age"][..., None])

    def statistics(v):
        found = base.statistics(v)
        for site in design.keys() & v.keys():
            for i, b in enumerate(v[site].ravel()):
                found |= {
                    f"{site} {i}": b,
                    f"{site} {i}, squared": b**2,
                    f"{site} {i} and links": b * (jnp.minimum(v["links"], 3) * design[site]).sum() / 5,
                    f"{site} {i} and phi": b * (v["phi"][-1].mean(1) @ x["age"].mean(0)),
                }
        return found

    return statistics


def scores_for(given, blank, extra_moves=True, replicas=10_000, held=(), **choices):
    blank = described(blank)
    model = as_model(base.model(learned=False, terms=given, **choices), blank.with_links([]))
    kernel = kernel_for(model, extra_moves=extra_moves)
    scores = z_scores(kernel, blank, statistics_for(blank), replicas, held=held)
    print(f"max |z| {worst(scores):.1f} of {len(scores)}")
    return scores


def weekend(network):
    spread = numpyro.sample("spread", dist.Uniform(0.3, 1.0))
    return jnp.exp(numpyro.sample("weekend", dist.Normal(0, spread)) * (np.arange(network.num_snapshots) % 2))


LISTED = dataclasses.replace(network(gaps=True, hashed=False, directed=True), missing=np.zeros(4, bool))
CASES = {
    "all, directed": ([*EVERY, base.ACTIVITY, "level + memory"], network(gaps=True, directed=True), SIMPLE),
    "all, undirected": ([*EVERY, *base.ALL, "group_level"], network(gaps=True), SIMPLE),
    "all, counts, dynamic": ([*EVERY, *base.ALL], network(gaps=True, counts=True), {}),
    "all, listed pairs": (EVERY, LISTED, base.STATIC),
    "all, basic sweep": (EVERY, network(gaps=True, directed=True), {"extra_moves": False}),
    "held weights": ([*EVERY, "memory"], network(), {"held": ("lam", "memory")}),
    "match": ([MATCH], network(gaps=True), {}),
    "mix": ([MIX], network(directed=True, counts=True), base.STATIC),
    "node": ([NODE], network(gaps=True), base.STATIC),
    "node, counts": ([NODE, base.ACTIVITY], network(counts=True), SIMPLE),
    "node, smoothed": ([NODE, base.SMOOTH_ACTIVITY, "spike"], network(gaps=True), {"smoothing": 0.7}),
    "sender": ([terms.Sender("age", PRIOR), base.ACTIVITY], network(directed=True), base.STATIC),
    "pair": ([PAIR], network(gaps=True), {}),
    "NUTS with hidden links": (
        [terms.Factor(weekend), PAIR, "memory"],
        network(gaps=True, counts=True),
        SIMPLE | {"replicas": 4000},
    ),
}


@slow
@pytest.mark.parametrize("name", CASES)
def test_sweep_keeps_the_joint_distribution(name):
    given, blank, options = CASES[name]
    scores = scores_for(given, blank, **options)
    assert worst(scores) < limit(scores), scores


@slow
@pytest.mark.parametrize("enters", [False, True], ids=["right", "planted mistake"])
def test_sweep_keeps_the_joint_distribution_where_rounding_stops_a_move(enters, monkeypatch):
    def low(totals, scale):
        """A border that the move often meets, unlike the real one."""
        return totals.factors.max() < 1.2

    at_start_and_after = itertools.cycle([low, (lambda *_: True) if enters else low])
    monkeypatch.setattr(effects_given_links, "_precise", lambda *given: next(at_start_and_after)(*given))
    scores = scores_for([MATCH], network(), **SIMPLE)
    assert (worst(scores) > 1.5 * limit(scores)) if enters else (worst(scores) < limit(scores)), scores


def symmetric_weights(network):
    phi = numpyro.sample(
        "phi", GammaChain(numpyro.deterministic("g0", 2.0), numpyro.deterministic("h0", 2.0), 1, 1, (1, 4, 2))
    )
    gamma0, c0, xi, beta = (
        numpyro.sample(name, dist.Gamma(6.0, 4.0)) for name in ("gamma0", "c0", "xi", "beta")
    )
    r = numpyro.sample("r", GroupScales(gamma0, c0, 2))
    lam = numpyro.sample("lam", GroupWeights(r, xi, beta, directed=False))
    numpyro.sample("links", PoissonLinks(phi, lam, observe(network)), obs=observe(network).value)


@pytest.mark.slow
def test_symmetric_weights_stay_so_on_directed_links():
    def statistics(v):
        return base.statistics(v) | {"asymmetry": abs(v["lam"] - v["lam"].T).sum()}

    scores = z_scores(dp.AugmentedGibbs(symmetric_weights), network(directed=True), statistics, 4000)
    assert "asymmetry" not in scores and "between" in scores  # the first never changes
    assert worst(scores) < limit(scores), scores


def weights_not_integrated_out(shape, rate, old, new):
    return -shape / rate * (new - old)


def prior_of_the_partner_forgotten(sweep, site, change, take_up=effects._take_up):
    return take_up(sweep, site, change)[0], 0.0


def memory_not_exposed(self, of_classes=Exposure.of_classes):
    return of_classes(dataclasses.replace(self, recall=None))


def links_left_out(stream, sweep, tuning, most, first, move, due, take_turns=lines.take_turns):
    def wrong(sweep, line, step):
        new, log_ratio = move(sweep, line, step)
        return new, log_ratio - (new["linked"] - sweep["linked"]).sum()

    return take_turns(stream, sweep, tuning, most, first, wrong, due)


def no_jacobian(trace, *rest, log_density=nuts.log_density):
    return log_density({name: site | {"jacobian": 0} for name, site in trace.items()}, *rest)


@slow
@pytest.mark.parametrize(
    ("owner", "name", "wrong", "given", "kind"),
    [
        (effects, "collapsed_gain", weights_not_integrated_out, [MATCH], {"extra_moves": False}),
        (effects, "_take_up", prior_of_the_partner_forgotten, [NODE], {"counts": True}),
        (effects_given_links, "take_turns", links_left_out, [MATCH], {}),
        (Exposure, "of_classes", memory_not_exposed, [MIX, "memory"], {}),
        (Between, "excess", property(lambda self: 0 * self.gains[1:]), [PAIR], {}),
        (Events, "tally", lambda self, *_: self, [PAIR], {"gaps": True}),
        (nuts, "log_density", no_jacobian, [terms.Factor(weekend)], {}),
    ],
    ids=["collapse", "shift", "given links", "cells", "listed pairs", "counts", "NUTS"],
)
def test_planted_mistake_is_found(owner, name, wrong, given, kind, monkeypatch):
    monkeypatch.setattr(owner, name, wrong)
    blank = network(**{key: value for key, value in kind.items() if key != "extra_moves"})
    scores = scores_for(given, blank, replicas=16_000, extra_moves=kind.get("extra_moves", True), **SIMPLE)
    assert worst(scores) > 1.5 * limit(scores), scores
