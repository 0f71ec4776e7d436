"""Which data extend those of a fit."""

import numpy as np
import pandas as pd
import pytest

import dpgm_ppl as dp
from dpgm_ppl.inference.continuation import first_difference, node_places

LINKS = [(0, "b", "c"), (1, "c", "d")]
FURTHER = [*LINKS, (0, "a", "b"), (2, "b", "d")]


def network(links=FURTHER, nodes="dacb", snapshots=3, hidden=((1, "b", "d"),), **options):
    def rows(pairs):
        return [(time, nodes.index(source), nodes.index(target)) for time, source, target in pairs]

    return dp.DynamicNetwork.from_indices(rows(links), list(nodes), snapshots, hidden=rows(hidden), **options)


def old(**options):
    return network(LINKS, "bcd", 2, **options)


def test_new_nodes_and_snapshots_in_any_order_are_no_difference():
    assert first_difference(old(), network()) is None
    assert first_difference(old(directed=True), network(directed=True)) is None


@pytest.mark.parametrize(
    ("new", "words"),
    [
        (network(directed=True), "they are directed links, and the fit's are undirected links"),
        (network().first(1), "they end before the snapshot 1"),
        (network(snapshots=[0, 5, 6]), "the snapshot 5 where the fit has 1"),
        (network(LINKS[:1], "abc", hidden=()), "they lack the node 'd'"),
        (network(FURTHER[1:]), "the pair ('b', 'c') in the snapshot 0 has lost its link"),
        (network([*FURTHER, (0, "d", "b")]), "('b', 'd') in the snapshot 0 has a link that the fit lacks"),
        (network(hidden=()), "('b', 'd') in the snapshot 1 is hidden in only one"),
        (network(missing=[False, True, False]), "the snapshot 1 is missing"),
        (
            network(present=np.arange(12).reshape(3, 4) > 0),
            "the node 'd' has become absent from the snapshot 0",
        ),
        (network().hold_out(0.1), "the hold-out differs"),
    ],
)
def test_the_first_difference_is_named(new, words):
    assert words in first_difference(old(), new)


def test_a_node_that_returns_may_have_been_present():
    assert first_difference(old(present=np.array([[True, True, False], [True] * 3])), network()) is None


def test_counts_must_stay():
    changed = first_difference(old(weights=[2, 3]), network(weights=[2, 4, 1, 1]))
    assert changed.endswith("has the count 4, but 3 in the fit")


def test_a_holdout_needs_the_old_positions():
    assert first_difference(old().hold_out(), network(nodes="bcda").hold_out()) is None
    assert "hides other pairs" in first_difference(old().hold_out(), network().hold_out())


def test_each_side_has_its_own_labels():
    before = dp.DynamicNetwork.from_indices([(0, 0, 2)], [1, 2, 1, 3], 1, num_sources=2)
    after = dp.DynamicNetwork.from_indices([(0, 1, 4)], [3, 1, 2, 3, 1], 2, num_sources=3)
    assert node_places(after, before).tolist() == [-1, 0, 1, 3, 2]
    assert first_difference(before, after) is None


def test_relations_are_matched_by_label():
    join = dp.DynamicNetwork.from_relations
    before = join({"x": old(), "y": network(LINKS[:1], "bcd", 2)})
    assert first_difference(before, join({"y": network(LINKS[:1]), "w": network(), "x": network()})) is None
    assert "in the relation 'y', the pair" in first_difference(before, join({"x": network(), "y": network()}))
    assert "lack the relation 'y'" in first_difference(before, join({"x": network(), "w": network()}))


def test_attributes_are_compared_by_their_values():
    people = pd.DataFrame({"node": list("abcd"), "team": list("pqrq"), "age": [1, 2, np.nan, 4]})
    pairs = pd.DataFrame({"source": ["b", "a"], "target": ["d", "b"], "km": [2.5, 1.0]})
    before = old().with_nodes(people[1:]).with_pairs(pairs[:1])

    def difference(people, pairs):
        return first_difference(before, network().with_nodes(people).with_pairs(pairs))

    assert difference(people, pairs) is None
    assert difference(people, pairs.merge(pd.DataFrame({"time": range(3)}), "cross")) is None
    assert "'km' has another value for the pair ('b', 'd')" in difference(people, pairs.assign(km=[3.5, 1]))
    assert "'team' has another value for the node 'c'" in difference(people.assign(team=list("pqpq")), pairs)
    assert "lack the attribute 'age'" in difference(people.drop(columns="age"), pairs)
