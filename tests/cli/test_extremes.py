"""Sizes that no machine has room for, and labels that a spreadsheet would run."""

import csv
import dataclasses
import io

import numpy as np
import pandas as pd
import pytest

import dpgm_ppl as dp
from dpgm_ppl.cli import main
from dpgm_ppl.data.io.writing import unguarded
from dpgm_ppl.data.synthetic import planted_network
from tests.fits import made_fit, memberships

RUN = "--num-groups --num-chains --num-warmup --num-samples --thinning"
SIZES = {
    "fit links.csv": f"{RUN} --window --nodes --min-active --core",
    "demo": RUN.removeprefix("--num-groups"),
    "prior": "--num-groups --num-nodes --num-snapshots --num-draws",
    "evaluate links.csv": f"{RUN} --num-splits",
    "evaluate links.csv --protocol forecast": "--steps",
    "compare links.csv plain dgppf": f"{RUN} --num-splits",
    "inspect links.csv": "--window --nodes",
    "predict saved": "--steps",
}
NETWORK, TRUTH = planted_network(30, 3, 3, degree=7)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sizes")
    links = NETWORK.to_frame()
    links.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(links["time"], "D")).to_csv(
        folder / "dated.csv", index=False
    )
    links.to_csv(folder / "links.csv", index=False)
    made_fit().save(folder / "saved")
    return folder


@pytest.fixture
def refused(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    monkeypatch.setattr("dpgm_ppl.inference.driver.Driver.sample", lambda *_: pytest.fail("sampling began"))

    def run(command):
        status, last = main(command.split()), capsys.readouterr().err.splitlines()[-1]
        return status == 2 and last.startswith("dpgm: error:") and "Out of memory" not in last

    return run


@pytest.mark.parametrize("command", SIZES)
@pytest.mark.parametrize("size", [10**10, 10**30, -1])
def test_every_size_option_refuses_an_absurd_value(refused, command, size):
    for flag in SIZES[command].split():
        assert refused(
            f"{command.replace('links', 'dated' if flag == '--window' else 'links')} {flag}={size}"
        ), flag


@pytest.mark.parametrize(
    "command",
    [
        "prior --num-groups 100000",
        "prior --num-groups 30000 --num-snapshots 1000",
        "prior --num-nodes 100000000 --num-snapshots 5",
        "prior --num-nodes 5000000 --num-snapshots 50",
        "prior --mean-degree 2 1e10",
        "fit links.csv --num-groups 30000 --num-chains 64",
        "fit links.csv --num-chains 1000000",
        "fit links.csv --num-samples 1000000000",
    ],
)
def test_a_size_past_the_memory_is_refused_before_any_work(refused, command):
    assert refused(command)


def test_what_predict_writes_it_reads_back(tmp_path, capsys):
    odd = ["=1+1", "'=1+1", "-a", "@b", "a\rb", "c\r\nd", "e\nf", "'plain", 'say "x", y']
    nodes = np.array([*odd, *(f"n{i}" for i in range(21))], object)
    network = dataclasses.replace(NETWORK, nodes=nodes, snapshots=np.array(["=x", "+y", "z"], object))
    fit = made_fit(network, memberships(TRUTH), kept=2)
    fit.save(tmp_path)
    assert main(["predict", str(tmp_path), "--top", "2000"]) == 0
    listed = capsys.readouterr().out
    rows = list(csv.reader(io.StringIO(listed, newline="")))
    cells = {cell for row in rows for cell in row[:3]}
    assert {len(row) for row in rows} == {4} and cells >= {"'=1+1", "''=1+1", "a\rb", "'plain", "'=x"}
    assert not any(cell[0] in "=+-@" for cell in cells)
    (tmp_path / "pairs.csv").write_text(listed, newline="")
    assert main(["predict", str(tmp_path), "--pairs", str(tmp_path / "pairs.csv")]) == 0
    assert capsys.readouterr().out == listed

    dp.find_groups(fit).to_csv(tmp_path / "groups.csv")
    with (tmp_path / "groups.csv").open(newline="", encoding="utf-8") as file:
        assert {len(row) for row in csv.reader(file)} == {4}
    assert len(network.with_hidden(tmp_path / "pairs.csv").hidden) == len(rows) - 1


def test_labels_that_differ_in_their_line_break_alone_are_not_confused():
    labels = np.array(["a\rb", "a\nb", "c"], object)
    assert unguarded(labels[2:], labels).tolist() == ["c"]
    with pytest.raises(dp.InputError, match="cannot tell the labels"):
        unguarded(labels[1:], labels)
