"""Online Gibbs: exact where it claims to be, and unbiased in its running statistics."""

import jax
import numpy as np
import pytest
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.models.observations import observe
from tests.joint import limit, worst, z_scores
from tests.kernels.test_joint import model, network, statistics


@pytest.mark.parametrize("directed", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_blocks_of_memberships_are_exact_given_lam(directed):
    kernel, pairs = (
        dp.OnlineGibbs(model(tau=2.0, persistence=0.6), 0.4),
        network(5, gaps=True, directed=directed),
    )
    scores = z_scores(kernel, pairs, statistics, 5000, held=["lam"])
    assert worst(scores) < limit(scores), scores


@pytest.mark.slow
def test_a_batch_estimates_the_whole_networks_statistics():
    links = planted_network(12, 3, 2, degree=4).network.links
    data = observe(dp.DynamicNetwork.from_indices(links, 12, 3, weights=np.full(len(links), 2)))
    # A tiny τ and a tight level hold φ at 1, so the exposure that a block should estimate is known.
    kernel = dp.OnlineGibbs(dp.DPGM.paper(2, g0=1e6, h0=1e6, tau=1e-7))

    def first_batch(key):
        tuning = kernel.sample(
            kernel.init(key, 0, {"phi": np.ones((4, 12, 2))}, (data,), {}), (data,), {}
        ).tuning
        return jax.numpy.triu(tuning["running_events"]).sum(), tuning["running_theta"]

    events, theta = jax.jit(lambda keys: jax.lax.map(first_batch, keys))(
        jax.random.split(jax.random.key(0), 2000)
    )
    assert stats.ttest_1samp(np.asarray(events, float), 2 * len(links)).pvalue > 1e-3
    assert np.std(events) > 0
    np.testing.assert_allclose(theta[0], 3 * 66 * np.array([[1, 2], [2, 1]]), rtol=0.01)


@pytest.mark.parametrize("options", [{"batch_share": 0}, {"decay": 0.4}, {"decay": 1.1}, {"delay": 0}])
def test_bad_option_is_refused(options):
    with pytest.raises(dp.InputError, match=next(iter(options))):
        dp.OnlineGibbs(dp.DPGM(), **options)
