"""`dpgm inspect` and the reading flags."""

import argparse
import inspect
import json

import dpgm_ppl as dp
from dpgm_ppl.cli import main
from dpgm_ppl.cli.inputs import add_input_arguments, read_input
from dpgm_ppl.data.conventions import OPTIONS

TEXT = "from,to,date\nAnn,Bob,2024-01-03\nBob,Ann,2024-01-04\nBob,Bob,2024-01-05\nBob,Cy,2024-03-01\n"


def test_json(write, capsys):
    assert main(["inspect", str(write(TEXT)), "--window", "month", "--missing", "2024-02", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["num_nodes"], summary["num_snapshots"], summary["num_links"]) == (3, 3, 2)
    assert summary["links_by_snapshot"] == [1, 0, 1]
    assert summary["density"] == 2 / 6
    assert summary["reading"]["changes"]["reversed"] == 1
    assert summary["fit"]["memory_bytes"] > 0 and summary["fit"]["seconds"] > 0


def test_text(write, capsys):
    assert main(["inspect", str(write(TEXT)), "--window", "month", "--empty", "missing"]) == 0
    out = capsys.readouterr().out
    for part in ("source = 'from'", "self-links dropped: 1", "3 nodes, 3 snapshots", "not recorded", "GB"):
        assert part in out


def test_a_mistake_is_one_line(write, capsys):
    assert main(["inspect", str(write(TEXT))]) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and "--window" in err


def test_every_option_is_a_flag_and_the_reading_is_told(write, capsys):
    parser = argparse.ArgumentParser()
    add_input_arguments(parser, required=False)
    assert "--time-format" in parser.format_help()
    assert set(vars(parser.parse_args([]))) ^ set(inspect.signature(dp.read_edges).parameters) == {
        *("node_data", "pair_data", "hidden"),
        "file",
        "source",
        "tables",
        *("table_" + option for option in OPTIONS),
    }
    network = read_input(parser.parse_args([str(write("u v t\n0 1 0\n")), "--nodes", "5", "--directed"]))
    assert network.directed and network.num_nodes == 5
    assert "source = 'u'" in capsys.readouterr().err
