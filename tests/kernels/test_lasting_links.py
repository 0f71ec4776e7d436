"""Lasting links can have rates of millions in all, beside which the other pairs' must not be lost."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import handlers

import dpgm_ppl as dp
from dpgm_ppl.kernels.plan import RECALL
from dpgm_ppl.kernels.sweep import Sweep
from dpgm_ppl.kernels.updates import effects_given_links
from dpgm_ppl.models.rate.paths import Recall
from dpgm_ppl.models.rate.shares import Shares
from dpgm_ppl.models.tracing import ModelCall
from dpgm_ppl.numerics.bits import Stream
from tests.covariates import described

T, N = 6, 12
PAIRS = np.argwhere(np.triu(np.ones((N, N)), 1))
CLIQUE = [(t, m, n) for t in range(T) for m, n in PAIRS if n < N - 2]
NETWORK = described(dp.DynamicNetwork.from_indices([*CLIQUE, (0, N - 2, N - 1)], N, T))
MODEL = dp.DPGM(1, terms="activity + memory + match(team)", memberships="static").resolve(NETWORK)


def state(activity, membership):
    """A draw in which the members of the clique have this activity and this membership."""
    inside = np.arange(N) < N - 2
    spread = np.random.default_rng(0).uniform(0.5, 1.5, (T, N))
    given = {
        "activity": jnp.asarray(spread * np.where(inside, activity, 0.1)),
        "phi": jnp.asarray(np.where(inside, membership, 0.01)[None, :, None]),
        "lam": jnp.ones((1, 1)),
        "memory": jnp.ones(3),
        "match_team": jnp.asarray(0.3),
    }
    return handlers.trace(handlers.substitute(handlers.seed(MODEL, 0), given)).get_trace(NETWORK)


def sweep_at(trace):
    target = dp.AugmentedGibbs(MODEL)._read(ModelCall(MODEL, (NETWORK,), {}), {})
    values = {name: site["value"] for name, site in trace.items() if name != "links"}
    sweep = Sweep.of(target, values, {}, jnp.int32(0), jnp.int32(0))
    sweep[RECALL] = Recall.of_links(sweep.rate, sweep.data)
    return sweep


def test_memory_of_lasting_links_leaves_the_likelihood_exact():
    trace = state(activity=200.0, membership=0.005)
    links = trace["links"]["fn"]
    dense = NETWORK.to_array()
    rates = np.asarray(links.rates(jnp.asarray(dense)), float)[:, *PAIRS.T]
    linked = dense[:, *PAIRS.T] > 0
    assert rates.sum() > 1e7
    exact = np.log(-np.expm1(-rates[linked])).sum() - rates[~linked].sum()
    assert links.log_prob(links.data.links) == pytest.approx(exact, abs=0.002)
    sweep = sweep_at(trace)
    totals = Shares.of(sweep.rate, sweep.data, sweep[RECALL]).under(sweep.rate)
    assert totals.unlinked.sum() == pytest.approx(rates[~linked].sum(), abs=0.002)


def test_effects_move_given_the_links_only_while_the_groups_rates_can_be_subtracted():
    def moved(membership):
        sweep = sweep_at(state(activity=1.0, membership=membership))
        (block,) = effects_given_links.blocks(sweep.target)
        block.start(sweep)
        block.step(Stream.from_key(jax.random.key(0)), sweep)
        return sweep.accept_prob["effects_given_links"] > 0

    assert moved(3.0)
    assert not moved(300.0)
