"""Networks with two sides."""

import json

import numpy as np
import pandas as pd
import pytest

import dpgm_ppl as dp
from dpgm_ppl import DynamicNetwork
from dpgm_ppl.cli import main

TEXT = "user,item,t\n2,1,0\n1,1,0\n1,7,1\n3,7,1\n"


@pytest.fixture
def network(read):
    return read(TEXT, bipartite=True)


def test_the_sides_stay_apart(network, rows):
    assert network.bipartite and network.num_sources == 3
    assert network.nodes.tolist() == [1, 2, 3, 1, 7]
    assert rows(network) == [(1, 1, 0), (2, 1, 0), (1, 7, 1), (3, 7, 1)]
    assert network.is_observed(0, [0, 3, 0, 3], [3, 0, 1, 4]).tolist() == [True, True, False, False]
    assert "bipartite 3 × 2" in repr(network)


def test_labels_are_looked_up_within_a_side(network):
    assert network.node_index([1, 2], side="source").tolist() == [0, 1]
    assert network.node_index(["1", "7"], side="target").tolist() == [3, 4]
    assert network.node_index([7, 2]).tolist() == [4, 1]
    for labels, side, message in [
        ([1], None, "Both sides"),
        ([2], "target", "Unknown target 2"),
        ([1], "left", "must be"),
    ]:
        with pytest.raises(dp.InputError, match=message):
            network.node_index(labels, side=side)


@pytest.mark.parametrize(
    ("links", "nodes", "options", "message"),
    [
        ([(0, 0, 1)], 4, {}, "within one side"),
        ([], 4, {"hidden": [(0, 2, 3)]}, "within one side"),
        ([], list("aabc"), {}, "occurs twice"),
        ([], 2, {}, "a node on each side"),
    ],
)
def test_mistakes(links, nodes, options, message):
    with pytest.raises(dp.InputError, match=message):
        DynamicNetwork.from_indices(links, nodes, 1, num_sources=2, **options)


def test_derived_networks_keep_the_sides(network):
    for derived in (network.hold_out(), network.first(1), network.blank(), network.with_links([(0, 4, 1)])):
        assert derived.num_sources == 3
    assert network.with_links([(0, 4, 1)]).links.tolist() == [[0, 1, 4]]
    busiest = network.filter(busiest=3)
    assert (busiest.nodes.tolist(), busiest.num_sources) == ([1, 1, 7], 1)


def test_conversions(network, read):
    assert dp.read_edges(network.to_frame(), bipartite=True) == network
    assert np.isnan(network.to_array()[0, 0]).tolist() == [False, True, True, False, False]
    with pytest.raises(dp.InputError, match="share labels"):
        network.to_networkx()
    apart = read("u,v,t\nb,x,0\na,y,1\n", bipartite=True)
    assert DynamicNetwork.from_networkx(apart.to_networkx()) == apart


def test_sides_change_the_fingerprint():
    networks = [DynamicNetwork.from_indices([(0, 0, 2)], 3, 1, num_sources=size) for size in (None, 1, 2)]
    assert len(set(networks)) == 3
    assert networks[0].fingerprint.startswith("aea1f6f8daae78aa")  # saved runs are resumed by it


def test_nodes_and_presence(read):
    nodes = pd.DataFrame({"node": [3, 2, 1, 9, 7, 1], "side": ["source"] * 3 + ["target"] * 3})
    assert read(TEXT, bipartite=True, nodes=nodes).nodes.tolist() == [3, 2, 1, 9, 7, 1]
    with pytest.raises(dp.InputError, match="side of '1'"):
        read(TEXT, bipartite=True, nodes=[1, 2])
    stays = pd.DataFrame({"node": [7], "time": [1]})
    assert read(TEXT, bipartite=True, presence=stays).present[:, 4].tolist() == [False, True]
    with pytest.raises(dp.InputError, match="exactly one side"):
        read(TEXT, bipartite=True, presence=stays.assign(node=1))


def test_a_file_that_declares_two_sides_is_never_merged(read):
    with pytest.raises(dp.InputError, match="says it is bipartite"):
        read("% bip unweighted\n1 1 1 5\n", bipartite=False)


def test_inspect(write, capsys):
    assert main(["inspect", str(write(TEXT)), "--bipartite", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["num_sources"], summary["density"]) == (3, 4 / 12)
