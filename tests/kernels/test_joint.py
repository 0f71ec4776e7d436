"""The kernel leaves the model's joint distribution unchanged, and planted bugs do not."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import dpgm_ppl as dp
from dpgm_ppl.kernels.updates import arrivals, exposures, memberships
from dpgm_ppl.kernels.updates.by_node import scan_memberships
from tests.joint import limit, worst, z_scores

slow = pytest.mark.slow
PRIORS = {name: dist.Gamma(4.0, 4.0) for name in ("xi", "beta", "c0")} | {"g0": 2.0, "h0": 1.5}
LEARNED = {
    "g0": dist.LogNormal(0.0, 0.5),
    "h0": dist.Gamma(6.0, 4.0),
    "tau": dist.LogNormal(0.0, 0.7),
    "persistence": dist.Beta(2.0, 2.0),
}
NOT_CONJUGATE = {
    "h0": dist.Uniform(1.0, 3.0),
    "xi": dist.HalfNormal(1.5),
    "beta": dist.LogNormal(0.0, 0.5),
    "c0": dist.TruncatedNormal(1.0, 0.5, low=0.4),
    "gamma0": dist.Exponential(0.7),
}
SCALARS = ("g0", "h0", "tau", "persistence", "gamma0", "c0", "xi", "beta")


def model(num_groups=2, **priors):
    return dp.DPGM.paper(num_groups, **PRIORS | priors)


def network(num_nodes=4, *, gaps=False, hashed=True, directed=False, counts=False):
    """With `gaps`: single hidden pairs, a hashed hold-out, an absent node and a missing snapshot."""
    shape = (4 if gaps else 3, num_nodes, num_nodes)
    options = {}
    if gaps:
        present = np.ones(shape[:2], bool)
        present[2, 1] = False
        hidden = np.argwhere((np.random.default_rng(0).random(shape) < 0.15) & ~np.eye(num_nodes, dtype=bool))
        options = {"present": present, "hidden": hidden, "missing": np.arange(4) == 1}
    weights = () if counts else None
    whole = dp.DynamicNetwork.from_indices(
        (), num_nodes, shape[0], directed=directed, weights=weights, **options
    )
    return whole.hold_out(0.2) if gaps and hashed else whole


def statistics(v):
    phi, lam, links = v["phi"], v["lam"], v["links"]
    return {name: v[name] for name in SCALARS} | {
        "level": phi[0].mean(),
        "last": phi[-1].mean(),
        "first node": phi[1:, 0].mean(),
        "last node": phi[1:, -1].mean(),
        "two nodes": (phi[2, 0] * phi[2, 1]).mean(),
        "two snapshots": (phi[1] * phi[2]).mean(),
        "change": abs(phi[2] - phi[1]).mean() / v["tau"],
        "tiny": (phi < 1e-6).mean(),
        "within": lam[0, 0],
        "between": lam[0, -1],
        "back": lam[-1, 0],
        "asymmetry": (lam[0, -1] * phi[1:, 0, 0] * phi[1:, 1, -1]).mean(),
        "r": v["r"][0],
        "r and lam": v["r"][0] * lam[0, 0],
        "links": links.sum() / 5,
        "links up": jnp.triu(links).sum() / 5,
    }


def case(name, model, network, *marks, x64=False, extra_moves=True):
    return pytest.param(dp.AugmentedGibbs(model, extra_moves=extra_moves), network, x64, id=name, marks=marks)


@pytest.mark.parametrize(
    ("kernel", "network", "x64"),
    [
        case("tau, persistence, gaps", model(tau=2.0, persistence=0.6), network(gaps=True, directed=True)),
        case("all learned, directed counts, float64", model(3, **LEARNED | NOT_CONJUGATE),
             network(gaps=True, hashed=False, directed=True, counts=True), slow, x64=True),
        case("plain", dp.DPGM(3), network(8), slow),
        case("paper", model(), network(), slow),
        case("paper, float64", model(tau=0.3), network(gaps=True), slow, x64=True),
        case("two nodes, one group", model(1), network(2), slow),
        case("learned", model(**LEARNED), network(gaps=True), slow),
        case("learned, basic sweep", model(**LEARNED), network(gaps=True), slow, extra_moves=False),
        case("listed pairs", model(3), network(gaps=True, hashed=False), slow),
        case("directed", model(**LEARNED), network(gaps=True, directed=True), slow),
        case("counts", model(persistence=0.0), network(counts=True), slow),
        case("underflow", model(11, g0=0.1, h0=0.1, tau=dist.LogNormal(0.0, 0.5)), network(5), slow),
    ],
)  # fmt: skip
def test_sweep_keeps_the_joint_distribution(kernel, network, x64):
    accepted = {}
    with jax.enable_x64(x64):
        scores = z_scores(kernel, network, statistics, 10_000, accept_prob=accepted)
    print(f"max |z| {worst(scores):.1f} of {len(scores)}; acceptance {accepted}")
    assert worst(scores) < limit(scores), scores
    assert all(0.01 < rate < 1 for rate in accepted.values()), accepted


@slow
@pytest.mark.parametrize("site", ["lam", "r", "phi"])
def test_sweep_keeps_the_joint_distribution_given_a_site(site):
    scores = z_scores(dp.AugmentedGibbs(model(**LEARNED)), network(), statistics, 10_000, held=[site])
    assert worst(scores) < limit(scores), scores


def all_nodes_at_once(exposure, visit, counts, also):
    """Each node sees the others as they were before any of them moved."""
    phi = exposure.rate.phi

    def alone(n):
        def only(m, counts, omega):
            new, score = visit(m, counts, omega)
            return jnp.where(m == n, new, phi[:, m]), score

        return scan_memberships(exposure, only, counts)[0][:, n]

    return jnp.stack([alone(n) for n in range(phi.shape[1])], 1), 0.0


def papers_tau(stream, sweep, sites, update=memberships._update):
    """τ where 1/τ belongs, as in the printed rate τ + ω."""
    tau = sweep["tau"]
    sweep["tau"] = 1 / tau
    update(stream, sweep, sites)
    sweep["tau"] = tau


def diagonal_not_halved(rate, theta, sources, in_all=exposures.in_all):
    return in_all(rate, theta * (1 + jnp.eye(theta.shape[-1])), sources)


def held_out_as_zeros(stream, sweep, update=arrivals._update):
    target = sweep.target
    sweep.target = target._replace(data=dataclasses.replace(target.data, hidden=None, holdout=None))
    update(stream, sweep)
    sweep.target = target


def first_event_at_full_exposure(stream, sweep, update=arrivals._update):
    update(stream, sweep)
    sweep["censored"] = None


def table_counts_ignored(*_):
    return 0.0


@pytest.mark.parametrize(
    ("right", "wrong", "model", "network", "replicas"),
    [
        pytest.param("by_node.scan_memberships", all_nodes_at_once, model(1), network(2), 10_000, marks=slow),
        pytest.param("memberships._update", papers_tau, model(tau=0.5), network(), 1000, marks=slow),
        pytest.param("exposures.in_all", diagonal_not_halved, model(), network(), 1000, marks=slow),
        ("arrivals._update", held_out_as_zeros, model(), network(gaps=True), 1000),
        pytest.param(
            "arrivals._update",
            first_event_at_full_exposure,
            model(),
            network(),
            1000,
            marks=slow,
        ),
        pytest.param(
            "collapse._table_gain",
            table_counts_ignored,
            model(**LEARNED),
            network(),
            2000,
            marks=slow,
        ),
    ],
    ids=[
        "all nodes at once",
        "the paper's tau",
        "diagonal not halved",
        "held-out as zeros",
        "first events",
        "collapse",
    ],
)
def test_planted_bug_is_found(right, wrong, model, network, replicas, monkeypatch):
    monkeypatch.setattr(f"dpgm_ppl.kernels.updates.{right}", wrong)
    scores = z_scores(dp.AugmentedGibbs(model), network, statistics, replicas)
    print(f"max |z| {worst(scores):.1f}")
    assert worst(scores) > 1.5 * limit(scores), scores
