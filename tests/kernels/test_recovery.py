"""The default model finds the dynamics behind simulated networks."""

import jax
import numpy as np
import pytest
from numpyro.infer import Predictive

import dpgm_ppl as dp

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("persistence", [0.3, 0.9])
def test_posterior_finds_the_persistence(persistence):
    truth = dp.DPGM(4, g0=0.3, tau=0.5, persistence=persistence)
    given = {"lam": 0.2 * np.eye(4)[None]}
    links = jax.jit(Predictive(truth, given))(jax.random.key(0), dp.DynamicNetwork.unobserved(60, 12))[
        "links"
    ]
    network = dp.DynamicNetwork.from_array(np.asarray(links[0]))
    fit = dp.fit(dp.DPGM(8), network, num_chains=2, num_warmup=1500, num_samples=1500, progress=False)
    low, high = np.quantile(fit.idata["posterior"]["persistence"], [0.005, 0.995])
    print(f"persistence {persistence}: 99% interval {low:.2f} to {high:.2f}, from {network.num_links} links")
    assert low < persistence < high < low + 0.5
