"""Sparse simulation against the model's exact law."""

import numpy as np
import pytest
from scipy import stats

from dpgm_ppl import DynamicNetwork, InputError
from dpgm_ppl.models.rate import simulation
from dpgm_ppl.models.rate.rate import Rate
from dpgm_ppl.models.rate.simulation import TooManyLinks

NODES, COPIES = 7, 1500  # each snapshot is an independent copy
LEVEL = 1e-4


def simulate_links(rng, phi, lam, network):
    return simulation.simulate_links(rng, Rate(phi, lam), network)


def parameters(regime, directed):
    rng = np.random.default_rng(0)
    phi, lam = rng.gamma(2, 0.3, (NODES, 3)), rng.gamma(1, 0.15, (3, 3))
    phi[0, 1] = phi[:, 2] = 0
    lam[0, 1] += 0.3
    phi[[2, 5]] *= 15 if regime == "hubs" else 1
    lam /= 2 if directed else 1
    return phi * (6 if regime == "dense" else 1), lam if directed else (lam + lam.T) / 2


def dense(network):
    array = np.zeros(network.shape)
    array[tuple(network.links.T)] = network.weights
    return array


def copies(phi, lam, network):
    return dense(simulate_links(np.random.default_rng(1), np.tile(phi, (COPIES, 1, 1)), lam, network))


def pairs(directed):
    return ~np.eye(NODES, dtype=bool) if directed else np.triu(np.ones((NODES, NODES), bool), 1)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("regime", ["sparse", "hubs", "dense"])
def test_counts_are_independent_poisson(regime, directed, monkeypatch):
    monkeypatch.setattr(simulation, "_BLOCK", 7)  # several blocks of pairs, and batches of events
    phi, lam = parameters(regime, directed)
    busy = simulation._busy_nodes(phi, lam + lam.T if directed else lam).sum()
    assert {"sparse": busy <= 1, "hubs": 2 <= busy <= NODES - 3, "dense": busy >= NODES - 2}[regime]

    array = copies(phi, lam, DynamicNetwork.unobserved(NODES, COPIES, directed=directed, counts=True))
    assert not array[:, ~pairs(directed)].any()
    counts, rate = array[:, pairs(directed)], (phi @ lam @ phi.T)[pairs(directed)]
    z = (counts.mean(0) - rate) / np.sqrt(rate / COPIES)
    assert stats.chi2.sf((z**2).sum(), len(z)) > LEVEL
    jitter = np.random.default_rng(2).random(counts.shape)
    uniform = stats.poisson.cdf(counts - 1, rate) + jitter * stats.poisson.pmf(counts, rate)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > LEVEL
    correlation = np.corrcoef(counts.T)[np.triu_indices(len(rate), 1)]
    assert stats.chi2.sf(COPIES * (correlation**2).sum(), len(correlation)) > LEVEL


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("regime", ["sparse", "hubs"])
def test_binary_links_fall_on_observed_pairs_alone(regime, directed):
    rng, (phi, lam) = np.random.default_rng(3), parameters(regime, directed)
    network = DynamicNetwork.from_indices(
        (),
        NODES,
        COPIES,
        directed=directed,
        present=rng.random((COPIES, NODES)) < 0.9,
        missing=rng.random(COPIES) < 0.1,
        hidden=[(t, 1, 3) for t in range(0, COPIES, 2)],
    ).hold_out(0.2)
    array, seen = copies(phi, lam, network), network.is_observed(*np.indices(network.shape)) & pairs(directed)
    assert array.max() == 1
    assert not array[~seen].any()
    probability = -np.expm1(-phi @ lam @ phi.T)
    for m, n in np.argwhere(pairs(directed)):
        test = stats.binomtest(int(array[:, m, n].sum()), int(seen[:, m, n].sum()), probability[m, n])
        assert test.pvalue > LEVEL


def test_weights_may_change_with_time():
    lam = np.array([0, 1e3, 0]).reshape(3, 1, 1)
    network = simulate_links(
        np.random.default_rng(0), np.ones((3, 4, 1)), lam, DynamicNetwork.unobserved(4, 3)
    )
    assert np.bincount(network.links[:, 0], minlength=3).tolist() == [0, 6, 0]


@pytest.mark.parametrize("counts", [False, True])
def test_an_astronomical_hub_costs_only_its_own_pairs(counts):
    phi = np.full((1, 50_000, 1), 1e-10, np.float32)
    phi[0, 7] = 1e30
    blank = DynamicNetwork.unobserved(50_000, 1, counts=counts)
    network = simulate_links(np.random.default_rng(0), phi, np.ones((1, 1)), blank)
    assert network.num_links == 49_999
    assert (network.links[:, 1:] == 7).any(1).all()


def test_the_limit_counts_links_not_events(monkeypatch):
    def run():
        blank = DynamicNetwork.unobserved(10, 2)
        return simulate_links(np.random.default_rng(0), np.ones((2, 10, 1)), np.full((1, 1), 1e9), blank)

    monkeypatch.setattr(simulation, "MAX_LINKS", 90)
    assert run().num_links == 90
    monkeypatch.setattr(simulation, "MAX_LINKS", 89)
    with pytest.raises(TooManyLinks, match="over 89 links"):
        run()


def test_nan_is_refused():
    with pytest.raises(InputError, match="not finite"):
        simulate_links(None, np.full((1, 3, 1), np.nan), np.ones((1, 1)), DynamicNetwork.unobserved(3, 1))
