"""`benchmarks.reproduce`, on tiny settings and made-up data."""

import numpy as np
import pytest

from benchmarks.reproduce import main
from benchmarks.reproduction.cells import Cell
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.evaluation.jobs import Outcome
from dpgm_ppl.evaluation.scores import NUM_FOLDS


@pytest.mark.slow
def test_tables_are_written_and_a_second_run_fits_nothing(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for name in ("enron61", "neurips"):
        planted_network(30, 4, 3).network.to_frame().to_csv(tmp_path / f"{name}.csv", index=False)
    sweeps = " ".join(
        f"--{flag} 10" for flag in ("num-warmup", "num-samples", "large-warmup", "large-samples")
    )
    flags = f"--networks enron61 neurips --models paper paper-online dgppf boosting --num-groups 4 {sweeps}"
    command = ["--data", str(tmp_path), "--out", str(tmp_path), *flags.split(), "--workers", "1"]
    assert main([*command, "--parts", "links", "timing"]) == 0
    links = (tmp_path / "links.md").read_text(encoding="utf-8")
    for text in (
        "stand-ins",
        "| gradient boosting | 3 |",
        "online | 1 |",
        "0.963 | 0.649",
        "the paper's order",
    ):
        assert text in links
    assert "| D-GPPF | -" not in (tmp_path / "timing.md").read_text(encoding="utf-8")
    capsys.readouterr()
    assert main([*command, "--parts", "links"]) == 0
    assert capsys.readouterr() == (links + "\n", "")


def test_absent_network_is_named(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["--data", str(tmp_path)])
    assert "hospital.csv" in capsys.readouterr().err


def test_tables_report_losses_and_reversals(tmp_path, monkeypatch):
    planted_network(30, 4, 3, degree=3).network.to_frame().to_csv(tmp_path / "enron61.csv", index=False)
    made_up = {"plain": 0.7, "paper": 0.5, "dgppf": 0.6, "drift": 0.8, "tau=10": 0.4}

    def saved(cell):
        if cell.model not in made_up:
            return None
        areas = dict.fromkeys(("auc_pr", "auc_roc"), np.full(1 + NUM_FOLDS, made_up[cell.model]))
        outcome = Outcome({"all": areas}, None, {"converged": False, "predictions_stable": True})
        return [outcome] * len(cell.splits(cell.network()))

    monkeypatch.setattr(Cell, "saved", saved)
    assert main(["--data", str(tmp_path), "--out", str(tmp_path), "--networks", "enron61", "--parts"]) == 0
    links, tau = ((tmp_path / name).read_text(encoding="utf-8") for name in ("links.md", "tau.md"))
    assert "| DRIFT | 1 | 0.800 ± 0.000 | 0.800 ± 0.000 | 0.975 | 0.736 | 0, 1 |" in links
    assert "AUC-PR: the plain model is behind DRIFT (by 0.100 ± 0.000)." in links
    assert "does not hold: D-GPPF is above DPGM, paper's priors (by 0.100 ± 0.000)." in links
    assert "-0.100 ± 0.000" in tau
