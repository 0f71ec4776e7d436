"""The warm-up's searches stay within the prior and the likelihood, and out of the kept draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.kernels.searches import hold_diagonal, seed_group
from dpgm_ppl.kernels.sweep import Sweep
from dpgm_ppl.kernels.updates.events import Events
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.tracing import ModelCall
from dpgm_ppl.numerics.bits import Stream
from tests.covariates import described

NETWORK = described(planted_network(16, 4, 2, degree=4).network)
MODEL = dp.DPGM(3, terms="activity + match(team)", memberships="static", g0=0.5, xi=2.0, beta=2.0).resolve(
    NETWORK
)
DATA = jax.tree.map(jnp.asarray, observe(NETWORK))


@jax.jit(static_argnums=0)
def searched(search, changes, number, num_warmup, seed):
    """A state before and after a search. Its last group has no events."""
    z = {
        "phi": jnp.ones((1, 16, 3)).at[..., 2].set(1e-10),
        "lam": jnp.full((3, 3), 0.05),
        "r": jnp.ones(3),
        "activity": jnp.ones((4, 16)),
        "match_team": jnp.zeros(()),
    }
    target = dp.AugmentedGibbs(MODEL)._read(ModelCall(MODEL, (DATA,), {}), z)
    sweep = Sweep(target, z | target.fixed | changes, {"diagonal_sweeps": 300.0}, number, num_warmup)
    sweep["events"] = Events(jnp.ones((1, 16, 3), int).at[..., 2].set(0), None, None)
    before = dict(sweep.values)
    search(Stream.from_key(jax.random.key(seed)), sweep)
    return [
        {"phi": each["phi"], "lam": each["lam"]} | MODEL.summaries(each, DATA)
        for each in (before, sweep.values)
    ]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"activity": jnp.full((4, 16), 1e-3)},
        {"activity": jnp.ones((4, 16)).at[::2].set(1e-3).at[1::2].set(5.0)},
        {"match_team": jnp.array(5.0), "lam": jnp.full((3, 3), 1e-4)},
        {"xi": jnp.array(400.0)},
    ],
    ids=["usual", "small factors", "uneven factors", "a large pair factor", "a tight prior"],
)
def test_a_seeded_group_is_plausible(changes):
    prior = stats.gamma(float(changes.get("xi", 2.0)), scale=1 / 2.0)
    for seed in range(20):
        before, after = searched(seed_group, changes, 0, 100, seed)
        members = np.asarray(after["phi"][0, :, 2] > 1e-9)
        among = members[NETWORK.links[:, 1:]].all(1).sum()
        assert members.sum() >= 2 and after["phi"].max() <= 2.001
        assert 1e-8 < prior.cdf(after["lam"][2, 2]) < 1 - 1e-4
        assert after["log_lik"] > before["log_lik"] - 2 * among - 0.1


def test_no_group_is_seeded_where_the_prior_keeps_memberships_from_zero():
    np.testing.assert_equal(*jax.device_get(searched(seed_group, {"g0": jnp.array(50.0)}, 0, 100, 0)))


@pytest.mark.parametrize("search", [seed_group, hold_diagonal])
def test_a_search_ends_with_a_warm_up_that_was_cut_short(search):
    before, after = searched(search, {}, 10, 1200, 0)
    assert not np.array_equal(before["lam"], after["lam"])
    np.testing.assert_equal(*jax.device_get(searched(search, {}, 10, 10, 0)))
