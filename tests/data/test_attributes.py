"""Tables of attributes are joined by label, or the message says why not."""

import numpy as np
import pandas as pd
import pytest

import dpgm_ppl as dp
from tests.covariates import columns

LINKS = pd.DataFrame({"source": list("abca"), "target": list("bcdd"), "time": [2001, 2001, 2002, 2003]})
NETWORK = dp.read_edges(LINKS)
AGES = np.array([[1, 2, 3, 4], [2, 3, 4, 5], [3, 4, 5, 7]])
LONG = pd.DataFrame({"node": list("abcd") * 3, "time": np.repeat([2001, 2002, 2003], 4), "age": AGES.ravel()})


def wide(suffixes):
    return pd.DataFrame(
        {"node": list("abcd")} | {f"age_{s}": row for s, row in zip(suffixes, AGES, strict=True)}
    )


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG.assign(time=LONG["time"] - 2001),
        wide([2001, 2002, 2003]),
        wide([0, 1, 2]),
        wide([0, 1, 2]).set_index("node"),
    ],
    ids=["long", "long, by position", "wide", "wide, by position", "index"],
)
def test_every_form_gives_the_same_values(table, tmp_path):
    table = table.sample(frac=1, random_state=0)
    table.to_csv(tmp_path / "nodes.csv", sep=";", index="node" not in table)
    for source in (table, tmp_path / "nodes.csv"):
        np.testing.assert_array_equal(columns(NETWORK.with_nodes(source))["age"], AGES)


def test_text_numbers_and_gaps_are_told_apart(tmp_path):
    (tmp_path / "nodes.csv").write_text(
        "id,region,size,chief\nd,NA,NA,true\nc,EU,2.5,false\nb,,1,false\na,EU,3,true\n"
    )
    with pytest.warns(dp.DPGMWarning, match="NA was taken for a category of 'region'"):
        region, size, chief = NETWORK.with_nodes(tmp_path / "nodes.csv").attributes
    assert (region.levels, size.levels, chief.levels) == (("EU", "NA"), None, None)
    np.testing.assert_array_equal(
        np.vstack([region.values, size.values, chief.values]),
        [[0, np.nan, 0, 1], [3, 1, 2.5, np.nan], [1, 0, 0, 1]],
    )


def test_pairs_are_joined_either_way_round():
    pairs = pd.DataFrame({"source": list("dab"), "target": list("bba"), "km": [5, 2, 2]})
    km = columns(NETWORK.with_pairs(pairs))["km"]
    assert km[:, 1, 3].tolist() == [5] * 3 and km[:, 0, 1].tolist() == [2] * 3 and km.sum() == 21
    directed = columns(dp.read_edges(LINKS, directed=True).with_pairs(pairs.assign(km=[5, 2, 1])))["km"]
    assert (directed[0, 3, 1], directed[0, 1, 3], directed[0, 1, 0]) == (5, 0, 1)


def test_attributes_follow_a_derived_network():
    pairs = pd.DataFrame({"source": ["b", "a"], "target": ["d", "c"], "time": [2001, 2003], "km": [5, 2]})
    network = NETWORK.with_nodes(LONG).with_pairs(pairs)
    assert network != NETWORK and network != network.with_nodes(LONG.assign(age=1))
    assert network.hold_out().with_links([[0, 0, 1]]).attributes == network.attributes
    assert columns(network.first(2))["km"].sum() == 5
    kept = network.with_links([[0, 1, 3], [1, 2, 3]]).filter(min_active=1)
    np.testing.assert_array_equal(columns(kept)["age"], AGES[:, 1:])
    assert np.argwhere(columns(kept)["km"]).tolist() == [[0, 0, 2]]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            LONG.replace({"node": {"b": "B"}}),
            "no row for the nodes 'b', and its labels 'B' are not nodes of the network: spell",
        ),
        (LONG.drop(columns="time"), "node 'a' is a duplicate.*column named `time`"),
        (pd.concat([LONG, LONG[5:6]]), "row 12: node 'b', time '2002' is a duplicate"),
        (LONG.assign(time=LONG["time"] + 50), "has the times '2051'.*count the snapshots from 0"),
        (LONG.assign(node="z").rename(columns={"node": "who"}), "it has 'who'.*--table-columns node=NAME"),
        (LONG[["node", "time"]], "no attribute"),
        (
            pd.DataFrame({"source": ["a", "b"], "target": ["b", "a"], "km": [1, 2]}),
            "two values of km.*--directed",
        ),
        (pd.DataFrame({"source": ["a", "a"], "target": ["b", "b"], "km": [1, 1]}), "duplicate"),
        (pd.DataFrame({"source": ["x"], "target": ["y"], "km": [1]}), "No row .* 'x', 'y'"),
    ],
)
def test_a_table_in_doubt_is_refused(table, message):
    with pytest.raises(dp.InputError, match=message):
        NETWORK.with_pairs(table) if "source" in table else NETWORK.with_nodes(table)


def test_rows_of_other_labels_are_named():
    with pytest.warns(dp.DPGMWarning, match="left out: 'e'.*--nodes"):
        network = NETWORK.with_nodes(pd.DataFrame({"node": list("eabcd"), "age": range(5)}))
    assert columns(network)["age"][0].tolist() == [1, 2, 3, 4]
