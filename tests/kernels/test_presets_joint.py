"""The joint tests that every change must pass: both presets, the further terms, and NUTS within Gibbs.

Compiling is most of their time. So each sweep is compiled once with all its planted mistakes, and an
argument chooses which of them, if any, takes effect.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import dpgm_ppl as dp
from dpgm_ppl import terms
from dpgm_ppl.diagnostics.joint import run_replica
from dpgm_ppl.kernels.registry import kernel_for
from dpgm_ppl.kernels.updates import (
    answers,
    collapse,
    effects,
    effects_given_links,
    floods,
    levels,
    nuts,
    spikes,
    variances,
)
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.models.tracing import ModelCall
from dpgm_ppl.numerics.compiling import jit
from tests.covariates import described
from tests.joint import drift, limit, worst
from tests.kernels import test_effects_joint as covariates
from tests.kernels import test_following_joint as following
from tests.kernels import test_terms_joint as base
from tests.kernels import test_ties_joint as ties
from tests.kernels.test_joint import network
from tests.own_terms import Rank, Walk, Wobble

REPLICAS, SWEEPS = 6000, 4
BATCH = 500


def unless(wrong, right, mistaken):
    return jax.tree.map(lambda a, b: jnp.where(wrong, b, a), right, mistaken)


def spikes_with_a_fixed_rate(wrong, draw, stream, scan, counts, values, prior):
    return draw(stream, scan, counts, unless(wrong, values, 1.0), prior)


def table_counts_ignored(wrong, gain, *arguments):
    return unless(wrong, gain(*arguments), 0.0)


def variance_without_exposure(wrong, likelihood, counts, exposure, tau):
    return likelihood(counts, unless(wrong, exposure, 0.0), tau)


def weights_not_integrated_out(wrong, gain, shape, rate, old, new):
    return unless(wrong, gain(shape, rate, old, new), -shape / rate * (new - old))


def rescaled_without_jacobian(wrong, rescaled, sweep, scale):
    new, gain = rescaled(sweep, scale)
    return new, unless(wrong, gain, gain - jnp.log(scale).sum())


def no_jacobian(wrong, log_density, trace, *rest):
    sites = {name: site | {"jacobian": site.get("jacobian", 0) * (1 - wrong)} for name, site in trace.items()}
    return log_density(sites, *rest)


def later_levels_ignored(wrong, gain, *arguments):
    return unless(wrong, gain(*arguments), 0.0)


def never_returned(wrong, mass, rates, reverse, answered):
    return mass(rates, unless(wrong, reverse, -1), answered)


def floods_wholly_exposed(wrong, draw, *arguments):
    watch = draw(*arguments)
    return watch._replace(exposed=unless(wrong, watch.exposed, 1.0))


def own_statistics(v):
    return base.statistics(v) | {
        "first walk": v["walk"][0],
        "steps of the walk": abs(jnp.diff(jnp.log(v["walk"]))).mean() / v["walk_step"],
        "walk and links": v["walk"] @ v["links"].mean((1, 2)),
        "spread of wobbles": abs(v["wobble"] - 1).mean() / v["wobble_var"] ** 0.5,
        "first rank": v["rank"][0],
        "last rank": v["rank"][-1],
        "squared weekend": v["weekend"] ** 2,
    }


# On four nodes the presets' own g0, β and memory would make hardly any link. The families stay as they are.
MEMORY = "memory(prior=Gamma(0.5, 2), decays=[0, 0.6, 0.9])"
RECOMMENDED = dp.DPGM.recommended(
    2, g0=dist.LogNormal(0.0, 0.3), beta=dist.Pareto(8.0, 2.0), gamma0=dist.Gamma(6.0, 2.0)
)
SIMPLE = dp.DPGM.simple(2, g0=1.0, beta=dist.LogNormal(2.0, 0.5))
WITH_ATTRIBUTES = described(network(directed=True))
OWN = [Walk(), Wobble(), Rank(), terms.Factor(covariates.weekend)]
CASES = {
    "recommended": (
        RECOMMENDED.with_terms(MEMORY),
        network(gaps=True),
        following.statistics,
        [
            (spikes, "draw_spikes", spikes_with_a_fixed_rate),
            (collapse, "_table_gain", table_counts_ignored),
            (levels, "_later_gain", later_levels_ignored),
        ],
    ),
    "mutual and a lag": (
        base.model(False, terms=[ties.MUTUAL, ties.REVERSE], **covariates.SIMPLE),
        described(ties.GAPS),
        ties.statistics_for(described(ties.GAPS)),
        [(answers, "listed_log_mass", never_returned)],
    ),
    "heavy": (
        base.model(False, terms=following.HEAVY, **covariates.SIMPLE),
        following.COUNTS,
        following.statistics,
        [(floods, "draw_watch", floods_wholly_exposed)],
    ),
    "simple": (
        SIMPLE.with_terms(MEMORY),
        network(directed=True),
        base.statistics,
        [(variances, "variance_likelihood", variance_without_exposure)],
    ),
    "covariates": (
        base.model(False, terms=covariates.EVERY, **covariates.SIMPLE),
        WITH_ATTRIBUTES,
        covariates.statistics_for(WITH_ATTRIBUTES),
        [
            (effects, "collapsed_gain", weights_not_integrated_out),
            (effects_given_links, "_rescaled", rescaled_without_jacobian),
        ],
    ),
    "NUTS": (
        base.model(False, terms=OWN, **covariates.SIMPLE),
        network(),
        own_statistics,
        [(nuts, "log_density", no_jacobian)],
    ),
}


@functools.cache
def compiled(name):
    model, blank, statistics, mistakes = CASES[name]
    kernel = kernel_for(as_model(model, blank.blank()))
    data = jax.tree.map(jnp.asarray, observe(blank.blank()))

    def replicas(planted, keys):
        with pytest.MonkeyPatch.context() as patch:
            for number, (module, function, mistake) in enumerate(mistakes):
                patch.setattr(
                    module, function, functools.partial(mistake, planted == number, getattr(module, function))
                )
            replica = functools.partial(run_replica, kernel, data, statistics, SWEEPS, ())
            return jax.lax.map(replica, keys)

    return jit(replicas)


def growing(name, planted):
    """The changes and acceptance rates of ever more replicas, under one mistake, or under none at -1."""
    batches = []
    for keys in jax.random.split(jax.random.key(0), REPLICAS).reshape(-1, BATCH):
        batches.append(compiled(name)(planted, keys))
        yield jax.tree.map(lambda *parts: np.concatenate(parts), *batches)


@pytest.mark.parametrize("name", CASES)
def test_sweep_keeps_the_joint_distribution(name):
    *_, (changes, accepted) = growing(name, -1)
    scores, rates = drift(changes), {move: float(rate.mean()) for move, rate in accepted.items()}
    print(f"max |z| {worst(scores):.1f} of {len(scores)}; acceptance {rates}")
    assert worst(scores) < limit(scores), scores
    assert rates.pop("hidden_links", 1) == 1
    assert all(rate > 0.01 for rate in rates.values()), rates


@pytest.mark.parametrize(
    ("name", "number"),
    [
        pytest.param(name, number, id=f"{name}: {mistake.__name__}")
        for name, case in CASES.items()
        for number, (_, _, mistake) in enumerate(case[-1])
    ],
)
def test_planted_mistake_is_found(name, number):
    """Further replicas would only make a drift clearer, so it stops at the first that is clear."""
    scores = (drift(changes) for changes, _ in growing(name, number))
    assert any(worst(each) > 1.5 * limit(each) for each in scores)


@pytest.mark.parametrize("preset", ["recommended", "simple"])
def test_the_cases_hold_every_block_of_the_presets(preset):
    def blocks(model, blank):
        call = ModelCall(model, (blank.with_links([]),), {})
        plan = dp.AugmentedGibbs(model)._read(call, {}).plan
        return [(block.name, block.sites, block.moves) for block in plan.blocks]

    model, blank, *_ = CASES[preset]
    assert blocks(model, blank) == blocks(dp.read_model(preset), blank)
