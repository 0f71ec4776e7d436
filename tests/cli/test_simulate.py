"""`dpgm simulate`, and the files that it writes."""

import argparse
import io
import json
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

import dpgm_ppl as dp
from dpgm_ppl.cli import main, simulate
from dpgm_ppl.cli.inputs import add_input_arguments, read_input
from dpgm_ppl.diagnostics.simulation import Simulation

NAMES = ["zoe", "bo", "al, jr", "cy", "di", "ed"]
LINKS = [(1, 0, 3), (1, 1, 4), (3, 0, 4), (3, 1, 3)]  # none for two nodes, nor in the first and last snapshot


def read_back(command):
    parser = argparse.ArgumentParser()
    add_input_arguments(parser)
    return read_input(parser.parse_args(shlex.split(command)[2:]), quiet=True)


def small(nodes=6, snapshots=5, **options):
    return dp.DynamicNetwork.from_indices(LINKS, nodes, snapshots, **options)


def described():
    present = np.arange(30).reshape(5, 6) % 14 != 2
    present[:, 5] = False
    network = small(NAMES, [2001, 2003, 2004, 2008, 2009], directed=True, present=present, hidden=[(1, 3, 0)])
    people = {"node": NAMES, "age": [0.1, 1 / 3, np.nan, 4, 5, 6], "room": pd.Categorical(list("121212"))}
    moods = [(name, year, "ab"[year % 2]) for name in NAMES for year in network.snapshots]
    network = network.with_nodes(pd.DataFrame(people))
    network = network.with_nodes(pd.DataFrame(moods, columns=["node", "time", "mood"]))
    network = network.with_pairs(pd.DataFrame({"source": ["bo"], "target": ["zoe"], "kin": [1]}))
    return network.with_pairs(pd.DataFrame({"source": ["bo"], "target": ["cy"], "time": [2004], "km": [2.5]}))


NETWORKS = {
    "binary": small,
    "counts": lambda: small(weights=[1, 7, 2, 1], directed=True),
    "counts of one": lambda: small(weights=[1, 1, 1, 1]),
    "missing": lambda: small(snapshots=list("edcba"), missing=[False, False, True, False, False]),
    "dates": lambda: small(snapshots=[f"2024-01-{day:02}" for day in range(1, 30, 7)]),
    "two sides": lambda: small([0, 1, 2, 0, 1, 2], num_sources=3, present=np.arange(30).reshape(5, 6) != 3),
    "relations": lambda: dp.DynamicNetwork.from_relations({"a": small(), "b": small(hidden=[(1, 0, 3)])}),
    "counted relations": lambda: dp.DynamicNetwork.from_relations(
        {1: small(weights=[1, 7, 2, 1]), 2: small(weights=[3, 0, 0, 1])}
    ),
    "attributes": described,
}


@pytest.fixture
def flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"name": NAMES, "sex": list("fmfmfm")}).to_csv("people.csv", index=False)
    (tmp_path / "model.toml").write_text('num_groups = 2\nmemberships = "static"\nterms = "match(sex)"\n')
    return shlex.split("simulate --model model.toml --node-data people.csv --num-snapshots 3 --directed")


@pytest.mark.parametrize("kind", NETWORKS)
def test_the_files_read_back_as_the_same_network(kind, tmp_path, capsys):
    network = NETWORKS[kind]()
    with warnings.catch_warnings(action="error", category=dp.DPGMWarning):
        simulate._write(tmp_path, Simulation(network, {}))
        assert read_back(capsys.readouterr().out) == network


@pytest.mark.parametrize("kind", ["binary", "counts"])
def test_the_links_alone_keep_isolated_nodes_and_empty_snapshots(kind, capsys):
    network = NETWORKS[kind]()
    simulate._print_links(network)
    links = io.StringIO(capsys.readouterr().out)
    assert dp.read_edges(links, directed=network.directed, counts=network.counts, empty="keep") == network


def test_files_that_do_not_read_back_are_pointed_out(tmp_path):
    with pytest.warns(dp.DPGMWarning, match="has no link"):
        simulate._write(tmp_path, Simulation(small().with_links(np.zeros((0, 3), int)), {}))
    with pytest.warns(dp.DPGMWarning, match="do not read back"):
        simulate._write(tmp_path, Simulation(small(snapshots=["a,b", *"cdef"]), {}))


def test_the_command_gives_what_python_does(flags, tmp_path, capsys):
    known = ["--values", "match_sex=0.7,phi=1", "lam=[[0.1,0],[0,0.1]]", "--seed", "4"]
    assert main([*flags, *known, "--out", "out"]) == 0
    network = read_back(capsys.readouterr().out)
    values = {"match_sex": 0.7, "phi": 1, "lam": 0.1 * np.eye(2)}
    truth = dp.simulate(dp.read_model("model.toml"), network, values=values, seed=4)
    assert (network, network.nodes.tolist()) == (truth.network, NAMES)
    saved = json.loads((tmp_path / "out/values.json").read_text())
    assert saved == {name: value.tolist() for name, value in truth.values.items()}

    assert main([*flags, *known, "--out", "out"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main([*flags, "--values", "out/values.json", "--seed", "4"]) == 0
    out, err = capsys.readouterr()
    assert out.splitlines() == (tmp_path / "out/links.csv").read_text().splitlines()
    assert "tables for --node-data" in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--values match_sx=1", "did you mean 'match_sex'"),
        ("--values match_sex=big", "Cannot read --values match_sex=big"),
        ("--values people.csv", "neither SITE=X nor a JSON file"),
        ("--window 7d", "says how to read a FILE"),
        ("--seed -1", "seed must be"),
    ],
)
def test_a_mistake_gets_one_line(words, message, flags, capsys):
    assert main([*flags, *words.split()]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
