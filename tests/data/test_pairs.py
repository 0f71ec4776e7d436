"""The pairs that `dpgm predict --pairs` scores."""

import numpy as np
import pytest

import dpgm_ppl as dp
from dpgm_ppl.cli import main
from dpgm_ppl.data.conventions import Conventions
from dpgm_ppl.data.io.pairs import read_pairs
from tests.fits import made_fit, memberships

NODES = ["1", "2", "3", "4", "New York", "Los Angeles", "a", "b", "c", "u", "v", "007", "NA"]
MONTHS = ["2024-01", "2024-02", "2024-03"]
WEEKS = ["2024-01-01", "2024-01-08", "2024-01-15"]


@pytest.fixture
def asked(write):
    """Each chunk's pairs, in a line."""

    def asked(content, snapshots=4, **options):
        network = dp.DynamicNetwork.from_indices([], NODES, snapshots)
        lines = []
        for time, source, target in read_pairs(write(content), network, Conventions().told(options)):
            times = [""] * len(source) if time is None else [f"@{x}" for x in network.snapshots[time]]
            rows = zip(source, target, times, strict=True)
            lines.append(" ".join(f"{NODES[m]}-{NODES[n]}{when}" for m, n, when in rows))
        return lines

    return asked


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1 2\n3 4.0\n", {}, "1-2 3-4"),
        ("New York,Los Angeles\n", {}, "New York-Los Angeles"),
        ("a b 0\nu v 3\n", {}, "a-b@0 u-v@3"),
        ("Snapshot;To;From\n2;NA;007\n".encode("utf-16"), {}, "007-NA@2"),
        ("exporter,importer\n1,2\n3,4\n", {}, "1-2 3-4"),
        ("note,p,q\nnew,a,b\n", {}, "a-b"),
        ("source,target,time\n1,2,1\n", {"snapshots": MONTHS}, "1-2@2024-02"),
        ("source,target,date\n1,2,2024-02-15\n", {"snapshots": MONTHS}, "1-2@2024-02"),
        ("source,target,year,month\n1,2,2024,3\n", {"snapshots": MONTHS}, "1-2@2024-03"),
        ("source,target,month\n1,2,1\n", {"snapshots": MONTHS, "count_from": 1}, "1-2@2024-01"),
        ("source,target,date\n1,2,14 Jan 2024\n", {"snapshots": WEEKS}, "1-2@2024-01-08"),
        ("source,target,date\n1,2,2002-05-01\n", {"snapshots": [2001, 2002]}, "1-2@2002"),
    ],
)
def test_pairs(content, options, expected, asked):
    assert asked(content, **options) == [expected]


def test_pairs_come_in_chunks(asked, monkeypatch):
    monkeypatch.setattr("dpgm_ppl.data.io.formats.decoding.BLOCK", 400)
    assert [len(line.split()) for line in asked("1 2\n" * 250)] == [100, 100, 50]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\nc,\n", "line 2: the target"),
        ("source,target\n", "no pairs"),
        ("a\nb\n", "which columns"),
        ("source,target,month\n1,2,1\n3,4,2\n", "line 2: there is no snapshot '1'.*--table-count-from"),
        ("source,target,date\n1,2,2024-02-15\n1,2,2024-04-01\n", "line 3: there is no snapshot"),
        ("source,target,year\n1,2,2024\n", "no snapshot '2024'"),
    ],
)
def test_bad_pairs(content, message, asked):
    with pytest.raises(dp.InputError, match=message):
        asked(content, MONTHS)


def test_what_a_saved_fit_does_not_know_is_said(asked):
    with pytest.warns(dp.DPGMWarning, match="start at midnight"):
        assert asked("1,2,2024-01-08T03:00\n", WEEKS) == ["1-2@2024-01-08"]
    with pytest.warns(dp.DPGMWarning, match="names no node, and was taken for a header"):
        assert asked("p,q\n1,2\n") == ["1-2"]


def test_the_command_follows_its_own_advice(write, tmp_path, capsys):
    network = dp.DynamicNetwork.from_indices([[0, 0, 1]], 4, MONTHS)
    made_fit(network, memberships(np.zeros((3, 4), int)), kept=2, num_draws=4).save(tmp_path / "run")
    flags = ["predict", str(tmp_path / "run"), "--pairs", str(write("exporter,importer,month\n1,2,1\n"))]
    assert main(flags) == 2 and "--table-count-from" in capsys.readouterr().err
    assert main([*flags, "--table-count-from", "1"]) == 0
    assert capsys.readouterr().out.splitlines()[1].startswith("1,2,2024-01,")
