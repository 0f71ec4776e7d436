"""`benchmarks.reproduce`, on tiny settings and made-up data."""

import pytest

from benchmarks.reproduce import main
from dpgm_ppl.data.synthetic import planted_network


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
