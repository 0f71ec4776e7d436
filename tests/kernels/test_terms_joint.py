"""The terms and the choices leave the joint distribution unchanged, and planted mistakes do not."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import dpgm_ppl as dp
from dpgm_ppl import terms
from dpgm_ppl.kernels.updates import (
    bursts,
    by_node,
    collapse,
    hidden_links,
    independent,
    ridge,
    spikes,
    variances,
)
from dpgm_ppl.models.distributions import WeightForm
from dpgm_ppl.models.rate.exposure import Exposure
from tests.joint import limit, worst, z_scores
from tests.kernels.test_joint import LEARNED, PRIORS, network

slow = pytest.mark.slow
ACTIVITY = terms.Activity(tau=dist.LogNormal(-0.7, 0.5))
ALL = [ACTIVITY, "level + memory"]
CLOSURE = terms.Closure(dist.Gamma(2.0, 1.0), decays=(0.5, 1.0))
STATIC, DIAGONAL = {"memberships": "static"}, {"weights": "diagonal"}
SMOOTH = {"smoothing": dist.Beta(2.0, 2.0)}
SMOOTH_ACTIVITY = dataclasses.replace(ACTIVITY, **SMOOTH)
SPECIFICATIONS = {
    "activity": {"terms": ACTIVITY},
    "level": {"terms": "level"},
    "memory": {"terms": "memory"},
    "burst": {"terms": "burst"},
    "spike": {"terms": "spike(shape=3, most=2)"},
    "smoothing": SMOOTH,
    "all smoothed": {"terms": [SMOOTH_ACTIVITY, "spike + level + memory"], "smoothing": 0.7},
    "closure": {"terms": CLOSURE},
    "all with closure": {"terms": [*ALL, "burst", CLOSURE]},
    "static": STATIC,
    "diagonal": DIAGONAL,
    "all terms": {"terms": ALL},
    "group level": {"terms": "group_level"} | DIAGONAL,
    "everything": {"terms": [*ALL, "group_level"]} | STATIC | DIAGONAL,
}
KINDS = {
    "undirected": {},
    "directed": {"directed": True},
    "counts": {"counts": True},
    "directed counts": {"directed": True, "counts": True},
}


def model(learned=True, **choices):
    priors = PRIORS | (LEARNED if learned else {"g0": 1.0})
    if "memberships" in choices:
        priors = {name: prior for name, prior in priors.items() if name not in ("tau", "persistence")}
    return dp.DPGM.paper(2, **priors | {"gamma0": dist.Gamma(4.0, 2.0)} | choices)


def statistics(v):
    """Products with the links show a conditional that reads the wrong ones."""
    phi, lam, links = v["phi"], v["lam"], jnp.minimum(v["links"], 3)
    found = {name: value for name, value in v.items() if jnp.ndim(value) == 0} | {
        "level of phi": phi[0].mean(),
        "last phi": phi[-1].mean(),
        "first and last phi": (phi[min(len(phi) - 1, 1)] * phi[-1]).mean(),
        "change of phi": abs(phi[-1] - phi[len(phi) - 2]).mean(),
        "two nodes": (phi[-1, 0] * phi[-1, 1]).mean(),
        "phi and sent": (phi[-1].mean(1) * links[-1].sum(1)).mean(),
        "within": lam[0, 0],
        "between": lam[0, 1],
        "r": v["r"][0],
        "links": links.sum() / 5,
    }
    if "activity" in v:
        activity = v["activity"].reshape(*links.shape[:2], -1)
        found |= {
            "first activity": activity[0].mean(),
            "last activity": activity[-1].mean(),
            "two activities": (activity[-1, 0] * activity[-1, 1]).mean(),
            "change of activity": abs(activity[-1] - activity[-2]).mean(),
            "activity and sent": (activity[..., 0] * links.sum(2)).mean(),
            "activity and received": (activity[..., -1] * links.sum(1)).mean(),
        }
    if "level" in v:
        found |= {
            "first level": v["level"][0],
            "last level": v["level"][-1],
            "level and links": v["level"] @ links.mean((1, 2)),
        }
    if "group_level" in v:
        found |= {
            "group level": v["group_level"][-1, 0],
            "group level and links": v["group_level"].mean(1) @ links.mean((1, 2)),
        }
    if "memory" in v:
        found |= {f"memory {j}": weight for j, weight in enumerate(v["memory"])}
    if "burst" in v:
        burst = v["burst"].reshape(*links.shape[:2], -1)
        found |= {
            "burst": burst.mean(),
            "two bursts": (burst[-1, 0] * burst[-1, 1]).mean(),
            "spread of bursts": abs(burst - 1).mean() / v["burst_tau"] ** 0.5,
            "burst and sent": (burst[..., 0] * links.sum(2)).mean(),
        }
    if "spike" in v:
        spike = v["spike"].reshape(*links.shape[:2], -1)
        found |= {
            "spike": spike.mean(),
            "two spikes": (spike[-1, 0] * spike[-1, 1]).mean(),
            "spread of spikes": abs(jnp.log(spike)).mean(),
            "spike and sent": (spike[..., 0] * links.sum(2)).mean(),
        }
    if "closure" in v:
        paths = links[:-1].sum(0) @ links[:-1].sum(0)
        found |= {f"closure {j}": weight for j, weight in enumerate(v["closure"])}
        found["closure and closed"] = v["closure"].sum() * (jnp.minimum(paths, 1) * links[-1]).mean()
    if "closure" in v and "unseen" in v:
        before = jnp.cumsum(links > 0, 0)[:-1]
        found["unseen and closed"] = (v["unseen"][1:] * (before @ before)).sum()
    if "unseen" in v:
        unseen, ever = v["unseen"], links.any(0)
        every = (links > 0) | (unseen > 0)
        found |= {
            "unseen among links": (unseen * ever).sum(),
            "unseen alone": (unseen * ~ever).sum(),
            "unseen, then a link": (unseen[:-1] * every[1:]).sum(),
            "unseen, then none": (unseen[:-1] * ~every[1:]).sum(),
            "a link, then unseen": (every[:-1] * unseen[1:]).sum(),
        }
    return found


def check(kernel, network, replicas=10_000):
    accepted = {}
    scores = z_scores(kernel, network, statistics, replicas, accept_prob=accepted)
    print(f"max |z| {worst(scores):.1f} of {len(scores)}")
    assert worst(scores) < limit(scores), scores
    assert accepted.pop("hidden_links", 1) == 1
    assert all(0.01 < rate < 1 for rate in accepted.values()), accepted


@slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", SPECIFICATIONS)
def test_sweep_keeps_the_joint_distribution(name, kind):
    check(dp.AugmentedGibbs(model(**SPECIFICATIONS[name])), network(gaps=True, **KINDS[kind]))


@slow
@pytest.mark.parametrize(
    ("kernel", "network", "x64"),
    [
        (dp.AugmentedGibbs(model(terms=ALL)), network(), False),
        (
            dp.AugmentedGibbs(model(terms=ALL)),
            dataclasses.replace(network(gaps=True, hashed=False), missing=np.zeros(4, bool)),
            False,
        ),
        (dp.AugmentedGibbs(model(terms=ALL), extra_moves=False), network(gaps=True), True),
        (
            dp.AugmentedGibbs(model(terms=[ACTIVITY, "level"])),
            network(gaps=True, hashed=False, directed=True),
            False,
        ),
        (
            dp.AugmentedGibbs(
                model(terms="level(prior=LogNormal(0, 0.5)) + memory(prior=HalfNormal(1), decays=0.5)")
            ),
            network(gaps=True),
            False,
        ),
        (
            dp.AugmentedGibbs(model(terms=[SMOOTH_ACTIVITY, "spike"], **SMOOTH), extra_moves=False),
            network(),
            True,
        ),
        (dp.AugmentedGibbs(model(persistence=1.0, smoothing=0.5)), network(), False),
        (dp.AugmentedGibbs(model(terms=[CLOSURE, "reciprocity"])), network(gaps=True, directed=True), False),
    ],
    ids=[
        "nothing hidden",
        "memory with listed pairs",
        "basic sweep, float64",
        "listed pairs",
        "not conjugate",
        "smoothing in a basic sweep, float64",
        "smoothing without reverting",
        "closure and reciprocity",
    ],
)
def test_other_paths_keep_the_joint_distribution(kernel, network, x64):
    with jax.enable_x64(x64):
        check(kernel, network)


def activity_without_memory(exposure, *arguments, scan=by_node.scan_factor, **options):
    recall = exposure.recall._replace(histories=0 * exposure.recall.histories)
    return scan(dataclasses.replace(exposure, recall=recall), *arguments, **options)


def level_of_the_groups_alone(self, theta, sources, of_snapshots=Exposure.of_snapshots):
    return of_snapshots(self, theta, None)


def memory_exposed_after_the_first_event(self, of_sources=Exposure.of_sources):
    return of_sources(dataclasses.replace(self, censored=None))


def later_links_ignored(stream, rate, rates, ends, paths, hidden, *rest, draw=hidden_links.draw_among_links):
    alone = paths._replace(counts=0 * paths.counts)
    return jnp.where(hidden, draw(stream, rate, rates, ends, alone, hidden, *rest), paths.counts)


def hidden_links_without_closure(*arguments, draw=hidden_links.draw_among_links):
    return draw(*arguments[:-1], None)


def bursts_with_the_ratio_reversed(*arguments, propose=bursts.propose_bursts):
    values, gain = propose(*arguments)
    return values, -gain


def spikes_with_a_fixed_rate(stream, scan, counts, values, prior, draw=spikes.draw_spikes):
    return draw(stream, scan, counts, 1 + 0 * values, prior)


def tables_without_smoothing(stream, phi, ends, chain, draw=collapse.draw_tables):
    return draw(stream, phi, ends, chain._replace(smoothing=None))


def exposure_without_smoothing(omega, chain, backward=collapse.pass_backward):
    return backward(omega, chain._replace(smoothing=None))


def passed_snapshots_uncounted(*arguments, draw=collapse.draw_tables):
    counts, moved = draw(*arguments)
    return counts, moved._replace(passed=0)


def observed_zeros_ignored(stream, rate, factors, hidden, *paths, draw=hidden_links.draw_without_links):
    return draw(stream, rate, factors * hidden, hidden, *paths)


def unit_level_forgotten(counts, chains, passes, gain=collapse._exposure_gain):
    return gain(counts, chains, tuple(each._replace(level=0 * each.level) for each in passes))


def one_snapshot_of_exposure(stream, scan, *rest, draw=independent.draw_static):
    return draw(stream, lambda visit, counts: scan(lambda n, x, omega: visit(n, x, omega / 3), counts), *rest)


def memberships_without_group_levels(exposure, *arguments, scan=by_node.scan_memberships, **options):
    rate = dataclasses.replace(
        exposure.rate, values={"group_level": 1 + 0 * exposure.rate.values["group_level"]}
    )
    return scan(dataclasses.replace(exposure, rate=rate), *arguments, **options)


def ridge_without_jacobian(value, prior, factor, stretch=ridge.stretch):
    new, gain = stretch(value, prior, factor)
    return new, gain - jnp.log(factor)


def variance_without_exposure(counts, exposure, tau, likelihood=variances.variance_likelihood):
    return likelihood(counts, 0 * exposure, tau)


def shrinkage_of_a_full_matrix(target):
    class Form(WeightForm):
        def free(self, size):
            return np.triu(np.ones((size, size), bool))

        def complete(self, lam):
            return jnp.diag(jnp.diag(lam))

    return Form()


@slow
@pytest.mark.parametrize(
    ("right", "wrong", "choices", "gaps"),
    [
        (
            "kernels.updates.by_node.scan_factor",
            activity_without_memory,
            {"terms": "activity(tau=0.5, persistence=0.5) + memory"},
            False,
        ),
        ("kernels.updates.collapse._exposure_gain", unit_level_forgotten, {"terms": ACTIVITY}, False),
        (
            "models.rate.exposure.Exposure.of_snapshots",
            level_of_the_groups_alone,
            {"terms": "level + memory"},
            False,
        ),
        (
            "models.rate.exposure.Exposure.of_sources",
            memory_exposed_after_the_first_event,
            {"terms": "memory"},
            False,
        ),
        ("kernels.updates.hidden_links.draw_among_links", later_links_ignored, {"terms": "memory"}, True),
        (
            "kernels.updates.hidden_links.draw_without_links",
            observed_zeros_ignored,
            {"terms": "memory"},
            True,
        ),
        ("kernels.updates.independent.draw_static", one_snapshot_of_exposure, STATIC, False),
        ("kernels.sweep.Target.weight_form", property(shrinkage_of_a_full_matrix), DIAGONAL, False),
        (
            "kernels.updates.by_node.scan_memberships",
            memberships_without_group_levels,
            {"terms": "group_level"} | STATIC | DIAGONAL,
            False,
        ),
        ("kernels.updates.ridge.stretch", ridge_without_jacobian, {"terms": "level"}, False),
        (
            "kernels.updates.variances.variance_likelihood",
            variance_without_exposure,
            {"terms": "group_level"} | STATIC | DIAGONAL,
            False,
        ),
        (
            "kernels.updates.hidden_links.draw_among_links",
            hidden_links_without_closure,
            {"terms": CLOSURE},
            True,
        ),
        ("kernels.updates.bursts.propose_bursts", bursts_with_the_ratio_reversed, {"terms": "burst"}, False),
        ("kernels.updates.spikes.draw_spikes", spikes_with_a_fixed_rate, {"terms": "spike"}, False),
        (
            "kernels.updates.collapse.draw_tables",
            tables_without_smoothing,
            SMOOTH | {"persistence": 0.9},
            False,
        ),
        ("kernels.updates.collapse.pass_backward", exposure_without_smoothing, SMOOTH, False),
        ("kernels.updates.collapse.draw_tables", passed_snapshots_uncounted, SMOOTH, False),
    ],
    ids=[
        "activity",
        "its dynamics",
        "level",
        "memory",
        "hidden among links",
        "hidden alone",
        "static",
        "diagonal",
        "group level",
        "ridge",
        "variance",
        "closure",
        "burst",
        "spike",
        "smoothed tables",
        "smoothed exposure",
        "learned smoothing",
    ],
)
def test_planted_mistake_is_found(right, wrong, choices, gaps, monkeypatch):
    monkeypatch.setattr(f"dpgm_ppl.{right}", wrong)
    scores = z_scores(
        dp.AugmentedGibbs(model(learned=False, **choices)), network(gaps=gaps), statistics, 20_000
    )
    print(f"max |z| {worst(scores):.1f}")
    assert worst(scores) > 1.5 * limit(scores), scores
