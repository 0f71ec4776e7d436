"""Progress is a bar on a terminal, and a few lines in a log."""

import io
import sys
from pathlib import Path

import pytest

import dpgm_ppl as dp
from dpgm_ppl.inference import progress
from dpgm_ppl.inference.progress import progress_bar

EVERY_STEP = {"mininterval": 0, "miniters": 1}


def count_to_1000(monkeypatch, seconds_each, **options):
    now = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: now[0])
    for _ in progress_bar("Counting", 1000, "sheep", items=range(1000), **EVERY_STEP, **options):
        now[0] += seconds_each


@pytest.mark.parametrize(("seconds_each", "num_lines"), [(0.001, 2), (0.5, 8), (20, 15)])
def test_a_log_gets_a_few_whole_lines(seconds_each, num_lines, monkeypatch, capsys):
    count_to_1000(monkeypatch, seconds_each, shown=True)
    out, err = capsys.readouterr()
    lines = err.splitlines()
    assert not out and "\r" not in err and err.endswith("\n") and len(lines) == num_lines
    assert " 0/1000 sheep" in lines[0] and "1000/1000 sheep" in lines[-1]


@pytest.mark.parametrize(("module", "terminal"), [("io", True), ("ipykernel.iostream", False)])
def test_a_terminal_or_a_notebook_gets_a_bar(module, terminal, monkeypatch):
    screen = type("Screen", (io.StringIO,), {"__module__": module, "isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    count_to_1000(monkeypatch, 0, shown=True)
    assert screen.getvalue().count("\r") > 1000 and screen.getvalue().count("\n") == 1


@pytest.mark.parametrize("options", [{"shown": False}, {"shown": True, "delay": 600}])
def test_a_hidden_or_delayed_bar_prints_nothing(options, monkeypatch, capsys):
    count_to_1000(monkeypatch, 1, **options)
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
def test_a_kernel_that_numpyro_runs_prints_two_lines(small_network, capsys):
    class Own(dp.AugmentedGibbs):
        pass

    model = dp.DPGM(2, memberships="static")
    dp.fit(model, small_network, kernel=Own(model), num_chains=1, num_warmup=100, num_samples=100)
    first, last = capsys.readouterr().err.splitlines()
    assert " 0/200 sweeps" in first and "200/200 sweeps" in last


def test_no_other_module_makes_a_bar_of_its_own():
    sources = Path(dp.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "tqdm(" in path.read_text("utf-8")] == ["progress.py"]
