import numpy as np
import pytest

from dpgm_ppl.data.synthetic import demo_network, planted_network
from dpgm_ppl.errors import InputError


def test_the_demo_splits_and_then_merges():
    network, groups = demo_network()
    assert network.shape == (5, 65, 65)
    assert [len(set(row)) for row in groups] == [3, 4, 4, 3, 3]
    time, source, target = network.links.T
    assert np.mean(groups[time, source] == groups[time, target]) > 0.95


def test_a_seed_fixes_the_network():
    assert demo_network(1).network == demo_network(1).network != demo_network(2).network
    assert planted_network(seed=1).network == planted_network(seed=1).network != planted_network().network


def test_a_large_network_has_the_degree_asked_for():
    network, groups = planted_network(20_000, 2, 20, degree=4, noise_degree=1, switch=0.2)
    expected = 2 * 20_000 * 5 / 2
    assert abs(network.num_links - expected) < 4 * np.sqrt(expected)
    assert np.mean(groups[0] != groups[1]) == pytest.approx(0.2 * 19 / 20, abs=4 * np.sqrt(0.16 / 20_000))


def test_small_groups_are_fully_linked():
    assert planted_network(12, 2, 3, noise_degree=0).network.num_links == 2 * 3 * 6


@pytest.mark.parametrize("options", [{"num_nodes": 1}, {"num_groups": 61}, {"switch": 2}, {"degree": -1}])
def test_impossible_requests_are_refused(options):
    with pytest.raises(InputError):
        planted_network(**options)
