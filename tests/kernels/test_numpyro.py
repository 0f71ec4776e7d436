"""The kernels under NumPyro's MCMC and ArviZ, and the models that they refuse."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from arviz_base import from_numpyro
from numpyro import handlers
from numpyro.infer import MCMC
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.models.distributions import GammaChain, GroupScales, GroupWeights
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.observations import observe
from dpgm_ppl.numerics.compiling import jit

NETWORK = planted_network(12, 3, 2, degree=4).network
MODEL = dp.DPGM.paper(3)
KEY = jax.random.key(0)


def run(kernel, **options):
    mcmc = MCMC(kernel, **{"num_warmup": 10, "num_samples": 20, "progress_bar": False} | options)
    mcmc.run(KEY, NETWORK)
    return mcmc


@pytest.mark.slow
def test_vectorized_chains_thin_resume_and_convert():
    mcmc = run(dp.AugmentedGibbs(MODEL), num_chains=2, chain_method="vectorized", thinning=2)
    first = mcmc.get_samples(group_by_chain=True)
    assert first["phi"].shape == (2, 10, 4, 12, 3)
    assert set(first) == {"phi", "r", "lam", "gamma0", "c0", "xi", "beta"}
    assert not np.allclose(*first["beta"])
    tree = from_numpyro(mcmc)
    np.testing.assert_array_equal(tree["posterior"]["beta"], first["beta"])
    assert not tree["sample_stats"]["diverging"].any()
    mcmc.post_warmup_state = mcmc.last_state
    mcmc.run(mcmc.last_state.rng_key, NETWORK)
    np.testing.assert_array_equal(mcmc.last_state.i, [50, 50])


PARALLEL = """
import jax, numpy as np, dpgm_ppl as dp
from numpyro.infer import MCMC
network = dp.DynamicNetwork.from_indices([[0, 0, 1], [1, 1, 2]], 4, 2)
draws = []
for method in ("parallel", "sequential"):
    mcmc = MCMC(dp.AugmentedGibbs(dp.DPGM.paper(2)), num_warmup=2, num_samples=3, num_chains=2,
                chain_method=method, jit_model_args=method == "sequential")
    mcmc.run(jax.random.key(0), network)
    draws.append(mcmc.get_samples()["beta"])
assert jax.device_count() == 2 and len(set(draws[0].tolist())) == 6
np.testing.assert_allclose(*draws, rtol=1e-3)
"""


@pytest.mark.slow
def test_parallel_chains_equal_sequential_ones():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    result = subprocess.run([sys.executable, "-c", PARALLEL], env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_conditioned_sites_are_held_and_used():
    held = {"lam": jnp.eye(3) + 0.5, "r": jnp.ones(3), "xi": 2.0}
    kernel = dp.AugmentedGibbs(handlers.condition(MODEL, held))
    draws = run(kernel, num_samples=500).get_samples()
    assert not set(held) & set(draws)
    exact = stats.gamma(0.1 + 3 * 2 + 3, scale=1 / (0.1 + 3 * 1.5 + 3 * 0.5))  # β given the three
    assert stats.kstest(np.asarray(draws["beta"]), exact.cdf).pvalue > 1e-3
    assert "lam         fixed" in str(kernel)


@pytest.mark.slow
def test_steps_tune_in_warm_up_only():
    kernel, data = dp.AugmentedGibbs(dp.DPGM(3)), observe(NETWORK)
    step = jit(lambda state: kernel.sample(state, (data,), {}))
    states = [kernel.init(KEY, 6, None, (data,), {})]
    for _ in range(12):
        states.append(step(states[-1]))
    for name in ("collapse_tau", "collapse_persistence", "collapse_g0", "beta", "gamma0"):
        assert states[0].tuning[name] != states[6].tuning[name] == states[12].tuning[name]
    assert not states[-1].diverging
    assert step(states[-1]._replace(z=states[-1].z | {"lam": jnp.full((3, 3), 1e25)})).diverging


def test_printing_names_each_update():
    model = dp.DPGM.paper(tau=dist.LogNormal(0.0, 1.0), xi=dist.HalfNormal(1.0))
    basic = dp.AugmentedGibbs(model, extra_moves=False)
    lines = dict(line.split(None, 1) for line in str(basic).splitlines()[1:])
    assert [lines[name] for name in ("tau", "xi", "beta", "g0")] == [
        "Metropolis",
        "slice",
        "conjugate",
        "fixed",
    ]
    assert "Metropolis with phi integrated out" in str(dp.AugmentedGibbs(model))
    assert "approximate" in str(dp.OnlineGibbs(model))


def no_network_model(network):
    numpyro.sample("x", dist.Normal())


def extra_latent(network):
    dp.DPGM(3, tau=numpyro.sample("scale", dist.HalfNormal()))(network)


def extra_child(network):
    with handlers.trace() as sites:
        MODEL(network)
    numpyro.factor("penalty", -sites["r"]["value"].sum())


def rewired(network):
    data = observe(network)
    g0, h0, tau, persistence, gamma0, c0, xi, beta = MODEL.hyperparameters()
    phi = numpyro.sample("phi", GammaChain(g0, h0, tau, persistence, (4, 12, 3)))
    r = numpyro.sample("r", GroupScales(gamma0, c0, 3))
    lam = numpyro.sample("lam", GroupWeights(r, xi, beta))
    numpyro.sample("links", PoissonLinks(phi, 2 * lam, data), obs=data.value)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (no_network_model, "no site"),
        (extra_latent, "no update for site 'scale'"),
        (extra_child, "'penalty' depends on 'r'"),
        (rewired, "does not take site 'lam' as it is"),
        (handlers.scale(MODEL, 0.5), "scaled"),
        (handlers.mask(MODEL, False), "is not a"),
        (handlers.condition(MODEL, {"tau": 2.0}), "fixed number"),
        (handlers.condition(MODEL, {"bta": 2.0}), "no site"),
        (handlers.condition(MODEL, {"beta": -2.0}), "outside"),
        (handlers.condition(MODEL, {"r": jnp.ones(2)}), "shape"),
        (handlers.substitute(MODEL, {"beta": 2.0}), "use `condition`"),
        (handlers.do(MODEL, {"beta": 2.0}), "as it is"),
    ],
)
def test_a_model_that_the_sweep_would_get_wrong_is_refused(model, message):
    with pytest.raises(dp.InputError, match=message):
        dp.AugmentedGibbs(model).init(KEY, 0, None, (NETWORK,), {})


def test_factors_work_after_numpyro_was_imported_lazily():
    """ArviZ 1 imports it so, and a script often imports ArviZ first."""
    script = """
import importlib.util, sys
spec = importlib.util.find_spec("numpyro")
spec.loader = importlib.util.LazyLoader(spec.loader)
sys.modules["numpyro"] = module = importlib.util.module_from_spec(spec)
spec.loader.exec_module(module)
import numpyro.distributions
import dpgm_ppl as dp
dp.DPGM(3)
numpyro.handlers.seed(lambda: numpyro.factor("penalty", 1.0), 0)()
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
