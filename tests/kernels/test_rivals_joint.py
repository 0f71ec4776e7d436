"""Each rival's kernel leaves its model's joint distribution unchanged, and a planted bug does not."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
import pytest

import dpgm_ppl as dp
from dpgm_ppl.kernels.registry import kernel_for
from dpgm_ppl.kernels.rivals import dgppf, drift, hgpepm
from tests.joint import limit, worst, z_scores
from tests.kernels.test_joint import network

slow = pytest.mark.slow
REPLICAS = 2500  # of the quick cases; the planted bugs are found with as few
MILD = dist.Gamma(4.0, 4.0)
HGPEPM = dp.HGPEPM(2, a=dist.Gamma(2.0, 2.0), c=MILD, c0=MILD, xi=MILD, beta=MILD)
DGPPF = dp.DGPPF(2, a=dist.Gamma(2.0, 2.0), c=MILD, c0=MILD, gamma0=dist.Gamma(4.0, 2.0), tau=MILD)
DRIFT = dp.DRIFT(2, gamma=dist.Gamma(4.0, 2.0), weight_scale=dist.Gamma(8.0, 4.0), intercept_scale=MILD)


def statistics(v):
    links = v["links"]
    found = {"links": links.sum() / 5, "links up": jnp.triu(links).sum() / 5}
    if "z" in v:
        z, weights = v["z"], v["weights"]
        names = ("alpha", "gamma", "weight_scale", "effect_scale", "intercept_scale", "birth", "stay", "z")
        found |= {name: jnp.mean(v[name]) for name in names}
        for name in ("weights", "effects", "intercept"):
            found |= {name: jnp.exp(v[name].mean()), f"{name} squared": (v[name] ** 2).mean()}
        return found | {
            "first": z[0].mean(),
            "last": z[-1].mean(),
            "lasting": (z[1:] * z[:-1]).mean(),
            "two features": (z[..., 0] * z[..., -1]).mean(),
            "weight and holders": jnp.exp(weights[0, 0] * z[..., 0].mean()),
            "links and holders": (links * (z @ z.mT)).mean(),
            "weight and links": jnp.exp(weights[0, -1] * links.mean()),
        }
    phi, r = v["phi"], v["r"]
    found |= {name: jnp.mean(value) for name, value in v.items() if name != "links"}
    found |= {f"first {name}": jnp.ravel(value)[0] for name, value in v.items() if name != "links"}
    return found | {
        "last node": phi[..., -1, :].mean(),
        "two nodes": (phi[..., 0, :] * phi[..., 1, :]).mean(),
        "a and phi": (v["a"] * phi[..., 0]).mean(),
        "c and phi": (v["c"] * phi[..., 0]).mean(),
        "last r": r[-1].mean(),
        "two r": (r[-1] * r[-2]).mean(),
        "tiny": (phi < 1e-6).mean(),
        "between": v["lam"][:, 0, -1].mean() if "lam" in v else r[1, 0] * phi[0, 0],
    }


def case(name, model, network, *marks, x64=False):
    return pytest.param(model, network, x64, id=name, marks=marks)


BUSY = network(gaps=True, directed=True, counts=True)


@pytest.mark.parametrize(
    ("model", "network", "x64"),
    [
        case("HGPEPM", HGPEPM, network(gaps=True), slow),
        case("DGPPF", DGPPF, network(gaps=True)),
        case("DRIFT", DRIFT, network(gaps=True), slow),
        case("HGPEPM, directed counts, float64", HGPEPM, BUSY, slow, x64=True),
        case("DGPPF, directed counts, float64", DGPPF, BUSY, slow, x64=True),
        case("DRIFT, two blocks of nodes, float64", dp.DRIFT(3), network(18), slow, x64=True),
        case("HGPEPM, sliced xi", dp.HGPEPM(3, a=0.5, c=1.0, c0=MILD, xi=dist.HalfNormal(), beta=2.0),
             network(), slow),
        case("HGPEPM, tiny a", dp.HGPEPM(9, a=dist.Gamma(0.05, 0.5), c=MILD, c0=MILD, xi=MILD, beta=MILD),
             network(), slow),
    ],
)  # fmt: skip
def test_sweep_keeps_the_joint_distribution(model, network, x64, request):
    accepted, replicas = {}, 10_000 if request.node.get_closest_marker("slow") else REPLICAS
    with jax.enable_x64(x64):
        scores = z_scores(kernel_for(model), network, statistics, replicas, accept_prob=accepted)
    print(f"max |z| {worst(scores):.1f} of {len(scores)}; acceptance {accepted}")
    assert worst(scores) < limit(scores), scores
    assert all(0.01 < rate < 1 for rate in accepted.values()), accepted


def diagonal_not_halved(stream, sweep):
    hgpepm.update_exposure(stream, sweep)
    sweep["theta"] = sweep["theta"] * (1 + jnp.eye(sweep["theta"].shape[-1]))


def ordered_pairs(stream, sweep):
    dgppf.update_exposure(stream, sweep)
    sweep["theta"] = 2 * sweep["theta"]


def unobserved_as_unlinked(stream, sweep):
    drift.update_signs(stream, sweep)
    sweep["signs"] = jnp.where(sweep["signs"] > 0, 1.0, jnp.eye(sweep.data.num_nodes) - 1)


@slow
@pytest.mark.parametrize(
    ("model", "right", "wrong"),
    [
        (HGPEPM, hgpepm.update_exposure, diagonal_not_halved),
        (DGPPF, dgppf.update_exposure, ordered_pairs),
        (DRIFT, drift.update_signs, unobserved_as_unlinked),
    ],
    ids=lambda value: value.__name__,
)
def test_planted_bug_is_found(model, right, wrong):
    class Buggy(type(kernel_for(model))):
        def updates(self):
            assert right in super().updates()
            return [wrong if update is right else update for update in super().updates()]

    scores = z_scores(Buggy(model), network(gaps=True), statistics, REPLICAS)
    print(f"max |z| {worst(scores):.1f}")
    assert worst(scores) > 1.5 * limit(scores), scores
