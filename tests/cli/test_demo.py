import pytest

from dpgm_ppl.cli import main

QUIET = ["--no-progress", "--no-cache"]


@pytest.mark.slow
def test_a_short_demo_replaces_an_earlier_one_and_is_not_called_converged(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "dpgm-demo"
    folder.mkdir()
    for name in (".dpgm-demo", "fit.nc", "demo.png"):
        (folder / name).touch()
    assert main(["demo", "--num-warmup", "10", "--num-samples", "10", *QUIET]) == 0
    assert "Verdict: Not converged." in capsys.readouterr().out
    assert all((folder / name).stat().st_size for name in ("fit.nc", "demo.png", "groups.csv"))


def test_the_demo_leaves_other_results_alone(tmp_path, capsys):
    (tmp_path / "groups.csv").write_text("mine")
    assert main(["demo", "--out", str(tmp_path), *QUIET]) == 2
    assert "not the demo's" in capsys.readouterr().err and (tmp_path / "groups.csv").read_text() == "mine"


@pytest.mark.slow
def test_the_demo_names_the_split_and_the_merge(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path), *QUIET]) == 0
    found = [line for line in capsys.readouterr().out.splitlines() if line.startswith("- a ")]
    assert [line.split(",")[0] for line in found] == ["- a split in snapshot 1", "- a merge in snapshot 3"]
