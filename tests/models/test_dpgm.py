"""The model under NumPyro's tools, against densities written out with SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.models.distributions import GammaChain
from dpgm_ppl.models.observations import observe

T, N, K = 3, 6, 2
FIXED = dict(g0=2.0, h0=1.5, tau=0.5, persistence=0.6, gamma0=3.0, c0=1.2, xi=2.0, beta=4.0)
MODEL = dp.DPGM(K, **FIXED)


def values(directed):
    rng = np.random.default_rng(0)
    lam = rng.gamma(2, 0.1, (K, K))
    return {
        "phi": rng.gamma(2, 0.5, (T + 1, N, K)),
        "r": rng.gamma(2, 1, K),
        "lam": lam if directed else lam + lam.T,
    }


@pytest.mark.parametrize(("directed", "counts"), [(False, False), (True, False), (False, True), (True, True)])
def test_log_density_is_the_equations(directed, counts, monkeypatch):
    if directed == counts:  # gather each pair's memberships, as on a large network
        monkeypatch.setattr("dpgm_ppl.models.rate.sums._CROWDED", 0)
    rng = np.random.default_rng(1)
    pairs = np.argwhere(np.broadcast_to(~np.eye(N, dtype=bool) if directed else np.tri(N, k=-1).T, (T, N, N)))
    x = rng.poisson(0.7, len(pairs))
    network = dp.DynamicNetwork.from_indices(
        pairs[x > 0], N, T, weights=x[x > 0] if counts else None, directed=directed,
        hidden=pairs[::7], present=rng.random((T, N)) > 0.15,
    ).hold_out(0.2)  # fmt: skip
    z = values(directed)
    phi, r, lam = z["phi"], z["r"], z["lam"]
    rate = (phi[1:] @ lam @ phi[1:].mT)[tuple(pairs.T)]
    each = stats.poisson.logpmf(x, rate) if counts else stats.bernoulli.logpmf(x > 0, -np.expm1(-rate))
    likelihood = each[network.is_observed(*pairs.T)].sum()
    weights = stats.gamma.logpdf(lam, np.where(np.eye(K), 2.0 * r, np.outer(r, r)), scale=1 / 4.0)
    prior = (
        stats.gamma.logpdf(phi[0], 2.0, scale=1 / 1.5).sum()
        + stats.gamma.logpdf(phi[1:], (0.6 * phi[:-1] + 0.4 * phi[0]) / 0.5, scale=0.5).sum()
        + stats.gamma.logpdf(r, 3.0 / K, scale=1 / 1.2).sum()
        + (weights if directed else np.triu(weights)).sum()
    )
    dense = np.zeros((T, N, N), int)
    dense[tuple(pairs.T)] = x if counts else x > 0

    @jax.jit
    def ours(z):
        conditioned = handlers.condition(MODEL, {"links": dense})
        return (
            log_density(MODEL, (network,), {}, z)[0],
            log_density(conditioned, (network.blank(),), {}, z)[0],
            MODEL.summaries(z, observe(network, pad=True))["log_lik"],
        )

    np.testing.assert_allclose(ours(z), [prior + likelihood, prior + likelihood, likelihood], rtol=2e-5)


def test_papers_prior_draws_have_a_finite_density():
    model, network = dp.DPGM.paper(10), dp.DynamicNetwork.unobserved(20, 12)
    draws = jax.jit(Predictive(model, num_samples=200))(jax.random.key(0), network)
    assert draws["links"].shape == (200, 12, 20, 20)
    np.testing.assert_array_equal(draws["links"], draws["links"].mT)
    assert np.mean(draws["phi"][:, -1] <= 1e-10) > 0.8
    assert np.isfinite(jax.jit(jax.vmap(lambda z: log_density(model, (network,), {}, z)[0]))(draws)).all()


def test_chain_keeps_its_mean_and_has_the_stated_variance():
    phi = np.asarray(GammaChain(2.0, 1.0, 0.5, 0.6, (3, 50_000)).sample(jax.random.key(0), (2,)), float)
    mean = 0.6 * phi[:, 1] + 0.4 * phi[:, 0]
    for residual in (phi[:, 0] - 2, phi[:, 2] - mean, (phi[:, 2] - mean) ** 2 - 0.5 * mean):
        assert stats.ttest_1samp(residual.ravel(), 0).pvalue > 1e-4


def test_likelihood_makes_no_dense_array():
    size = 3000
    network = dp.DynamicNetwork.from_indices([[0, 1, 2]], size, T).hold_out()
    z = {**values(False), "phi": jnp.ones((T + 1, size, K))}
    compiled = jax.jit(lambda z: log_density(MODEL, (network,), {}, z)[0]).lower(z).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < size * size
    assert np.isfinite(compiled(z))


def test_render_model_shows_the_dependencies():
    graph = numpyro.render_model(dp.DPGM(K), (dp.DynamicNetwork.unobserved(N, T),)).source
    for edge in ("tau -> phi", "gamma0 -> r", "r -> lam", "lam -> links", "phi -> links"):
        assert edge in graph
    assert "tau -> lam" not in graph


def test_strength_ignores_the_scale_of_phi_against_lam():
    z, network, scale = values(False), dp.DynamicNetwork.unobserved(N, T), np.array([10, 0.2])
    scaled = {"phi": z["phi"] * scale, "lam": z["lam"] / np.outer(scale, scale)}
    np.testing.assert_allclose(MODEL.strength(scaled, network), MODEL.strength(z, network), rtol=1e-5)
    rates = z["phi"][1:] @ z["lam"] @ z["phi"][1:].mT * (1 - np.eye(N))
    np.testing.assert_allclose(MODEL.strength(z, network).sum(2), rates.sum(2), rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"num_groups": 0}, "at least 1"),
        ({"num_groups": 2.5}, "whole number"),
        ({"tau": -1}, "tau must be positive"),
        ({"tau": float("nan")}, "tau must be positive"),
        ({"tau": "big"}, "number or a NumPyro distribution"),
        ({"tau": np.ones(3)}, "one number"),
        ({"persistence": 1.2}, "between 0 and 1"),
        ({"persistence": dist.Gamma(1.0, 1.0)}, "Beta"),
        ({"beta": dist.Normal(0.0, 1.0)}, "support"),
        ({"beta": dist.Poisson(3.0)}, "continuous"),
        ({"xi": dist.Gamma(np.ones(2), 1.0)}, "scalar parameters"),
        ({"xi": dist.Gamma(-1.0, 1.0, validate_args=False)}, "concentration = -1"),
        ({"xi": dist.Uniform(2.0, 1.0, validate_args=False)}, "empty range"),
    ],
)
def test_invalid_prior_is_refused(options, message):
    with pytest.raises(dp.InputError, match=message):
        dp.DPGM(**options)
