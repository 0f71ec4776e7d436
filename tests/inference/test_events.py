import dataclasses

import numpy as np
import pytest

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import demo_network, planted_network
from dpgm_ppl.inference.groups.events import find_communities, find_events, quiet_snapshots

DEMO_EVENTS = [(1, "split", 30), (3, "merge", 30)]


def events(network, main):
    return [(e.time, e.kind, e.num_nodes) for e in find_events(network, find_communities(network, main))]


@pytest.mark.parametrize("seed", range(3))
def test_a_split_and_a_merge_are_named_however_the_groups_show_them(seed):
    network, moving = demo_network(seed)
    constant = np.tile(moving[1], (5, 1))  # the parts are always there, and only their links change
    parents = np.where(moving != constant, 4, moving)
    parents[0, 20:50], parents[3:, 35:] = 4, 5
    mixed = moving.copy()
    mixed[0, 20:50] = np.random.default_rng(seed).choice([1, 3], 30)
    for main in (moving, constant, parents, mixed):
        assert events(network, main) == DEMO_EVENTS


def test_relabelling_without_a_change_of_links_is_no_event():
    network, truth = planted_network(60, 6, 3)
    rng = np.random.default_rng(0)
    noisy = np.where(rng.random(truth.shape) < 0.15, rng.integers(8, size=truth.shape), truth)
    halves = np.where((np.arange(60) < 10) & (np.arange(6)[:, None] > 2), 3, truth)
    for main in (noisy, halves, truth + 3 * np.arange(6)[:, None]):
        assert events(network, main) == []
    assert find_events(network, halves) == []  # the links overrule even a community that splits


def test_members_who_move_are_no_event():
    assert events(*planted_network(90, 6, 3, switch=0.2)) == []


def test_a_group_is_born_and_dies():
    network, truth = planted_network(40, 4, 2, noise_degree=0)
    time, source, _ = network.links.T
    network = network.with_links(network.links[(source < 20) | np.isin(time, [1, 2])])
    truth[[0, 3], 20:] = -1
    assert events(network, truth) == [(1, "birth", 20), (3, "death", 20)]


def test_a_missing_snapshot_is_stepped_over():
    network, truth = demo_network()
    gap = dataclasses.replace(network, missing=np.arange(5) == 1).with_links(network.links)
    assert events(gap, truth) == [(2, "split", 30), (3, "merge", 30)]


def test_nodes_without_groups_have_no_community():
    network = dp.DynamicNetwork.from_indices([], 4, 2)
    assert (find_communities(network, np.full((2, 4), -1)) == -1).all()


def test_a_group_that_comes_back_is_not_born_twice():
    network, truth = planted_network(40, 6, 2, noise_degree=0)
    time, source, _ = network.links.T
    network = network.with_links(network.links[(source < 20) | np.isin(time, [1, 3, 4])])
    truth[[0, 2, 5], 20:] = -1
    assert events(network, truth) == [(1, "birth", 20), (2, "pause", 20), (3, "return", 20), (5, "death", 20)]


@pytest.mark.parametrize("kept", [0, 0.1, 0.5])
def test_lasting_groups_with_quiet_snapshots_between_have_no_events(kept):
    network, truth = planted_network(60, 7, 3)
    rng = np.random.default_rng(0)
    night = np.isin(np.arange(7), [0, 2, 3, 5])
    network = network.with_links(
        network.links[~night[network.links[:, 0]] | (rng.random(network.num_links) < kept)]
    )
    truth[night] = -1
    assert events(network, truth) == []
    assert (quiet_snapshots(network) == night & (kept < 1 / 3)).all()


def test_a_birth_counts_the_groups_own_members_and_needs_it_to_have_had_none():
    network, truth = planted_network(40, 2, 2, noise_degree=0)
    time, source, _ = network.links.T
    network = network.with_links(network.links[(source < 20) | (time == 1)])
    communities = truth.copy()
    communities[0, 20:] = -1
    main = communities.copy()
    main[1, 32:] = 2
    assert [(e.kind, e.after, e.num_nodes) for e in find_events(network, communities, main)] == [
        ("birth", (1,), 12),
        ("birth", (2,), 8),
    ]
    main[0, :3] = 1
    assert [e.after for e in find_events(network, communities, main)] == [(2,)]
