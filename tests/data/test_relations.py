"""Relations and two sides, through every way to make and derive a network."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dpgm_ppl as dp

RICH = Path(__file__).parents[3] / "shared" / "data" / "rich"
ROWS = [
    ("a", "b", "mail", 0),
    ("a", "b", "call", 0),
    ("b", "c", "mail", 1),
    ("a", "b", "mail", 0),
    ("d", "a", "call", 2),
]
FRAME = pd.DataFrame(ROWS, columns=["source", "target", "relation", "time"])
READ = {"columns": "source,target,relation,time", "directed": True}
NETWORK = dp.read_edges(FRAME, **READ)


def test_each_relation_has_its_links_on_all_nodes():
    assert (NETWORK.relations.tolist(), NETWORK.num_links) == (["call", "mail"], 4)
    assert NETWORK.relation("call").links.tolist() == [[0, 0, 1], [2, 3, 0]]
    assert NETWORK.relation("mail").shape == (3, 4, 4) and NETWORK.reading.changes["duplicates"] == 1
    assert dp.read_edges(FRAME, counts=True, **READ).relation("mail").weights.tolist() == [2, 1]
    assert dp.read_edges(FRAME, directed=True, columns="source,target,_,time").relations is None


def test_every_form_goes_there_and_back():
    labels = {"nodes": NETWORK.nodes, "relations": NETWORK.relations}
    assert dp.DynamicNetwork.from_array(NETWORK.to_array(), directed=True, **labels) == NETWORK
    assert dp.DynamicNetwork.from_networkx(NETWORK.to_networkx(), relation="relation") == NETWORK
    assert dp.read_edges(NETWORK.to_frame(), **READ) == NETWORK


def test_reading_options_reach_every_relation():
    network = dp.read_edges(FRAME, missing=[1], busiest=3, presence="span", empty="drop", **READ)
    assert network.nodes.tolist() == list("abd") and network.relation("mail").missing.tolist() == [
        False,
        True,
        False,
    ]
    assert network.relation("mail").present[:, 2].tolist() == [False, False, True]
    assert NETWORK.first(1).relation("call").num_links == 1


def test_unobserved_pairs_go_by_relation():
    hidden = NETWORK.with_hidden(FRAME[:1])
    assert [bool(hidden.relation(name).is_observed(0, 0, 1)[0]) for name in ("call", "mail")] == [True, False]
    assert NETWORK.with_hidden(FRAME[["source", "target"]][:1]).num_links == 2
    call, mail = (np.isnan(array) for array in NETWORK.hold_out(0.5).to_array())
    assert call.any() and (call != mail).any()


def test_an_array_of_two_sides_keeps_labels_and_gaps():
    frames = [pd.DataFrame([[1, 0], [np.nan, 1]], [5, 6], [5, 7]), pd.DataFrame([[1]], [6], [5])]
    network = dp.DynamicNetwork.from_array(frames, bipartite=True)
    assert (network.nodes.tolist(), network.num_sources) == ([5, 6, 5, 7], 2)
    assert network.links.tolist() == [[0, 0, 2], [0, 1, 3], [1, 1, 2]] and network.hidden.tolist() == [
        [0, 1, 2]
    ]
    assert network.present[1].tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: NETWORK.relation("fax"), "Unknown relation 'fax'.*'call', 'mail'"),
        (lambda: NETWORK.relation("mail").relation("mail"), "one kind of link"),
        (lambda: NETWORK.with_hidden(FRAME.assign(relation="fax")), "Unknown relation 'fax'"),
        (lambda: dp.read_edges(FRAME.assign(relation=["x", "", "x", "x", "x"]), **READ), "relation is empty"),
        (
            lambda: dp.DynamicNetwork.from_relations(
                {1: NETWORK.relation("mail"), 2: NETWORK.relation("call").first(1)}
            ),
            "relation 2 must",
        ),
        (lambda: dp.DynamicNetwork.from_array(NETWORK.to_array()), "name its relations="),
        (lambda: dp.DynamicNetwork.from_indices([[0, 0, 1]], 4, 1, num_sources=2), "within one side"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(dp.InputError, match=message):
        make()


@pytest.mark.skipif(not RICH.is_dir(), reason="the shared data are absent")
def test_real_networks_have_their_published_sizes():
    forum, events = (
        dp.read_edges(RICH / "ucforum.csv", bipartite=True),
        dp.read_edges(RICH / "icews14.csv", **READ),
    )
    assert (forum.num_sources, forum.num_nodes, forum.num_snapshots, forum.num_links) == (
        899,
        899 + 522,
        24,
        16_499,
    )
    assert (len(events.relations), events.num_links) == (8, 6516)
    school = dp.read_edges(RICH / "knecht.csv", directed=True).with_hidden(RICH / "knecht_missing.csv")
    gaps = pd.read_csv(RICH / "knecht_missing.csv")
    assert (
        len(school.hidden) == len(gaps)
        and not school.is_observed(gaps["time"], gaps["source"], gaps["target"]).any()
    )


def test_a_reading_is_no_part_of_equality_and_is_not_inherited():
    for network in (NETWORK, NETWORK.relation("mail").with_reading(NETWORK.reading)):
        bare = network.with_reading(None)
        assert bare == network and bare.reading is None and network.reading is not None
        assert network.first(2).reading is None and network.hold_out().reading is None
        assert pickle.loads(pickle.dumps(network)).reading == network.reading
