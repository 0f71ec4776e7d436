"""The recent level and `heavy` leave the joint distribution unchanged, and planted mistakes do not."""

import jax.numpy as jnp
import pytest

from dpgm_ppl import terms
from dpgm_ppl.kernels.registry import kernel_for
from dpgm_ppl.kernels.updates import among_links, floods, levels, ridge
from dpgm_ppl.models.probing import as_model
from tests.covariates import described
from tests.joint import limit, worst, z_scores
from tests.kernels import test_terms_joint as base
from tests.kernels.test_effects_joint import MATCH, SIMPLE, weekend
from tests.kernels.test_joint import network

slow = pytest.mark.slow
LEVEL = "level(tau=LogNormal(-1.5, 0.5), smoothing=Beta(2, 2), trend=Beta(2, 2))"
HEAVY = "heavy(prior=Beta(3, 6), size=LogNormal(1.5, 0.5), spread=LogNormal(-1, 0.3))"
COUNTS = network(gaps=True, counts=True)


def statistics(v):
    found = base.statistics(v)
    if "level_tau" in v:
        steps = jnp.diff(jnp.log(v["level"])) ** 2
        found |= {"steps of the level": steps.mean() / v["level_tau"], "second level": v["level"][1]}
    if "heavy" in v:
        found["heavy and large counts"] = v["heavy"] * (v["links"] > 3).sum()
        found["size and counts"] = v["heavy_size"] * jnp.log1p(v["links"]).mean()
        found["weight and large counts"] = v["lam"][0, 0] * (v["links"] > 3).sum()
    return found


def scores_for(given, blank, plain=False, replicas=10_000, held=(), **choices):
    blank = described(blank)
    model = as_model(base.model(learned=False, terms=given, **choices), blank.blank())
    scores = z_scores(kernel_for(model, plain=plain), blank, statistics, replicas, held=held)
    print(f"max |z| {worst(scores):.1f} of {len(scores)}")
    return scores


CASES = {
    "level": ([LEVEL, "memory"], network(gaps=True), SIMPLE),
    "level without smoothing": (["level(prior=Uniform(0.5, 2), tau=0.3)"], network(counts=True), {}),
    "level, held": ([LEVEL], network(), SIMPLE | {"held": ("level",)}),
    "heavy": ([HEAVY], COUNTS, SIMPLE),
    "heavy, with memory and an effect": ([HEAVY, LEVEL, "memory", MATCH], COUNTS, SIMPLE),
    "heavy, directed": (
        [HEAVY, "reciprocity", base.ACTIVITY],
        network(gaps=True, counts=True, directed=True),
        {},
    ),
    "heavy, plain sweep": ([HEAVY, "memory"], COUNTS, SIMPLE | {"plain": True}),
    "both, with NUTS": ([HEAVY, LEVEL, terms.Factor(weekend)], COUNTS, SIMPLE | {"replicas": 4000}),
}


@slow
@pytest.mark.parametrize("name", CASES)
def test_sweep_keeps_the_joint_distribution(name):
    given, blank, options = CASES[name]
    scores = scores_for(given, blank, **options)
    assert worst(scores) < limit(scores), scores


def every_level_as_the_first(values, prior, power, scaled=ridge._scaled):
    found = scaled(values, prior, power)
    return found._replace(values=values) if found.values is not values else found


def floods_wholly_exposed(*arguments, draw=floods.draw_watch):
    watch = draw(*arguments)
    return watch._replace(exposed=1 + 0 * watch.exposed)


def later_floods_as_counts(*arguments, gain=among_links._link_gain):
    return gain(*arguments[:-1], None)


@slow
@pytest.mark.parametrize(
    ("owner", "name", "wrong", "given"),
    [
        (levels, "_later_gain", lambda *_: 0.0, [LEVEL]),
        (ridge, "_scaled", every_level_as_the_first, [LEVEL]),
        (floods, "draw_watch", floods_wholly_exposed, [HEAVY]),
        (floods, "poisson_log_mass", lambda count, rate: count * jnp.log(rate), [HEAVY]),
        (among_links, "_link_gain", later_floods_as_counts, [HEAVY, "memory"]),
    ],
    ids=["levels", "ridge", "events", "chance", "hidden links"],
)
def test_planted_mistake_is_found(owner, name, wrong, given, monkeypatch):
    monkeypatch.setattr(owner, name, wrong)
    scores = scores_for(given, COUNTS, **SIMPLE)
    assert worst(scores) > 1.5 * limit(scores), scores
