import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dpgm_ppl as dp
from dpgm_ppl.cli import _parse, main
from dpgm_ppl.cli.options import model_from

SHORT = ["--num-groups", "8", "--num-chains", "2", "--num-warmup", "30", "--num-samples", "20"]


@pytest.fixture(autouse=True)
def edges(tmp_path, monkeypatch):
    """Six nodes and three snapshots: the shape that the tests of inference have compiled."""
    monkeypatch.chdir(tmp_path)
    rows = [f"n{m} n{n} {t}\n" for t in range(3) for m in range(6) for n in range(m) if m // 3 == n // 3]
    (tmp_path / "edges.txt").write_text("".join(rows))


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("dpgm_ppl.diagnostics.report.write_report", lambda *_, **__: None)


def fit(*flags):
    return main(["fit", "edges.txt", "--no-cache", "--no-progress", *flags])


def test_writes_the_fit_the_groups_and_the_report(tmp_path, capsys):
    assert fit(*SHORT, "--out", "a/b") == 0
    assert sorted(os.listdir("a/b")) == ["fit.nc", "groups.csv", "report.html"]
    assert list(pd.read_csv("a/b/groups.csv")) == ["node", "snapshot", "group", "strength"]
    saved = dp.load("a/b")
    assert capsys.readouterr().out == f"{dp.diagnose(saved)}\n"
    same = dp.fit(saved.model, dp.read_edges("edges.txt"), num_chains=2, num_warmup=30, num_samples=20)
    xr.testing.assert_identical(saved.idata, same.idata)


def test_a_run_starts_from_another_with_its_model(no_report, tmp_path, capsys):
    assert fit(*SHORT, "--model", "plain") == 0
    again = ["--start", "run", "--out", "later", "--num-samples", "20"]
    assert fit(*again) == 0
    first = dp.load("run")
    same = dp.fit(first.model, first.network, start=first, num_samples=20)
    xr.testing.assert_identical(dp.load("later").idata, same.idata)
    assert fit(*again, "--model", "plain", "--resume") == 0
    with open("edges.txt", "a") as file:
        file.write("n0 n5 1\n")
    assert fit(*again, "--overwrite") == 2
    assert "('n0', 'n5') in the snapshot 1 has a link" in capsys.readouterr().err


def test_start_takes_a_time_or_a_folder_or_both(tmp_path, capsys):
    assert fit("--start", "rnu", "--out", "later") == 2
    assert "Nor is there a folder 'rnu'" in capsys.readouterr().err
    for name in ("run", "2"):
        (tmp_path / name).mkdir()
    args = _parse(["fit", "edges.txt", "--start", "run", "--start", "2024-01-01"])
    assert (args.start_fit, args.start) == ("run", "2024-01-01")
    with pytest.warns(dp.DPGMWarning, match="write ./2"):
        args = _parse(["fit", "edges.txt", "--start", "2", "--start", "./2"])
    assert (args.start_fit, args.start) == ("./2", "2")


def test_a_run_is_kept_extended_or_replaced_as_asked(no_report, tmp_path, capsys):
    (tmp_path / "spec.toml").write_text("num_groups = 3\n")
    assert fit(*SHORT, "--model", "spec.toml") == 0
    first = dp.load("run").idata["posterior"]["tau"].values
    assert fit(*SHORT) == 2 and "already holds a run" in capsys.readouterr().err
    assert fit("--resume", "--model", "paper") == 2 and "another model" in capsys.readouterr().err
    assert fit("--resume", "--end", "1") == 2 and "other data" in capsys.readouterr().err
    assert fit("--resume", "--num-samples", "25") == 0
    longer = dp.load("run").idata["posterior"]["tau"].values
    assert longer.shape == (2, 25) and np.array_equal(longer[:, :20], first)
    assert fit(*SHORT, "--model", "spec.toml", "--overwrite", "--thinning", "2") == 0
    assert np.array_equal(dp.load("run").idata["posterior"]["tau"], first[:, 1::2])


def test_the_fit_survives_a_failed_report(monkeypatch, capsys):
    def fail(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("dpgm_ppl.diagnostics.report.write_report", fail)
    assert fit(*SHORT) == 2
    assert "The fit is safe in run" in capsys.readouterr().err
    assert dp.load("run").num_chains == 2


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--out", "edges.txt"], "it is a file"),
        (["--out", "edges.txt/run"], "Cannot write into the folder"),
        (["--out", "."], "report.html exists"),
        (["--out", ".", "--resume"], "report.html exists"),
        (["--model", "nothing"], "no model 'nothing'"),
        (["--num-groups", "0"], "num_groups must be"),
        (["--num-chains", "0"], "num_chains must be"),
        (["--method", "nuts"], "no method 'nuts'"),
        (["--resume", "--overwrite"], "not allowed with"),
    ],
)
def test_mistakes_stop_the_command_before_it_samples(tmp_path, monkeypatch, capsys, flags, words):
    monkeypatch.setattr("dpgm_ppl.inference.driver.Driver.sample", lambda *_: pytest.fail("sampling began"))
    (tmp_path / "report.html").write_text("mine")
    assert fit(*flags) == 2
    assert words in capsys.readouterr().err.splitlines()[-1]
    assert sorted(os.listdir()) == ["edges.txt", "report.html"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it needs SIGKILL")
def test_signals_lose_nothing_and_the_cache_is_used(tmp_path):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    flags = [*SHORT[:-1], "100000", "--thinning", "500"]
    command = [sys.executable, "-m", "dpgm_ppl", "fit", "edges.txt", "--no-progress", *flags, "--resume"]
    checkpoint = tmp_path / "run" / "checkpoint.nc"

    def stamp():
        return checkpoint.exists() and checkpoint.stat().st_mtime_ns

    for sent, code in [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130), (signal.SIGTERM, 130)]:
        before = stamp()
        with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
            while stamp() == before and process.poll() is None:
                time.sleep(0.02)
            process.send_signal(sent)
            assert "Traceback" not in process.communicate()[1] and process.returncode == code
    assert any((tmp_path / "cache" / "dpgm_ppl").iterdir())
    assert fit("--resume") == fit(*flags, "--out", "unbroken") == 0
    xr.testing.assert_identical(dp.load("run").idata, dp.load("unbroken").idata)


def test_the_flags_choose_the_model():
    def model(*flags, resumed=None):
        return model_from(_parse(["fit", "edges.txt", *flags]), resumed)

    assert model() == dp.DPGM.recommended()
    assert model("--method", "online") == model("--model", "plain") == dp.DPGM()
    with pytest.warns(dp.DPGMWarning, match="is not the default"):
        assert model("--model", "default", "--num-groups", "4") == dp.DPGM(4)
    assert model("--model", "simple", "--num-groups", "5") == dp.DPGM.simple(5)
    assert model("--terms", "level") == dp.DPGM.recommended(terms="level")
    assert model("--model", "plain", "--terms", "+ memory") == dp.DPGM(terms="memory")
    assert model("--num-groups", "8", resumed=dp.DPGM(8)) == dp.DPGM(8)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--terms", "memroy"], "did you mean memory"),
        (["--model", "drift", "--terms", "level"], "DRIFT takes no terms"),
        (["--model", "simple", "--method", "online"], "cannot sample the term activity"),
        (["--max-seconds", "5"], "--until-converged"),
        (["--bipartite", "--model", "drift"], "DRIFT takes no bipartite network"),
        (["--terms", "reciprocity"], "reciprocity needs directed links"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused_in_one_line(flags, words, capsys):
    assert fit(*flags) == 2
    assert words in capsys.readouterr().err.splitlines()[-1]
    assert not os.path.exists("run")


def test_a_run_that_extends_itself_says_why_it_stopped(no_report, capsys):
    assert fit(*SHORT, "--until-converged", "--max-seconds", "0.001") == 0
    shown = capsys.readouterr()
    assert shown.out.startswith("The run stopped because it reached its time limit")
    assert "First row:" in shown.err
