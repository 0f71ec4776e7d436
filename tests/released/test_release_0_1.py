"""What the manual of commit 4ed7e9a shows keeps working. Never edit this file or the data beside it."""

import functools
import importlib
import inspect
import json
import re
import runpy
import shlex
from pathlib import Path

import pandas as pd
import pytest

import dpgm_ppl as dp
from dpgm_ppl.cli import main
from dpgm_ppl.data.synthetic import planted_network

HERE = Path(__file__).parent
NAMES, FLAGS = (json.loads((HERE / name).read_text("utf-8")) for name in ("names.json", "flags.json"))


def pages(kind):
    found = sorted((HERE / "pages").glob(f"*.{kind}.txt"))
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name.split(".")[0])


@pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
@pages("python")
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(page))["dp"] is dp


@pytest.mark.slow
@pages("commands")
def test_commands_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    links = planted_network(12, 13, 2, degree=3).network.to_frame()
    weekly = links.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * links["time"], "D"))
    weekly.to_csv("links.csv", index=False)
    links.to_csv("edges.csv", index=False)
    Path("pairs.csv").write_text("source,target\n0,1\n2,11\n")
    Path("a.toml").write_text("persistence = 0.5\n")
    commands = [shlex.split(line, comments=True)[1:] for line in page.read_text("utf-8").splitlines()]
    if commands[0][0] == "predict":
        assert main(["fit", "links.csv", "--window", "7d", "--out", "run"]) == 0
    for words in commands:
        if "--scheduler" in words:
            distributed = pytest.importorskip("distributed")
            local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
                assert main([*words[:-1], cluster.scheduler_address]) == 0
        else:
            assert main(words) == 0, words


def test_names_keep_their_place_and_arguments():
    """A name maps to its arguments in order. Those with a star are given by keyword only."""
    for name, arguments in NAMES.items():
        module, path = name.split(":")
        found = functools.reduce(getattr, filter(None, path.split(".")), importlib.import_module(module))
        if arguments:
            now = inspect.signature(found).parameters
            by_position = [each for each in now if now[each].kind is now[each].POSITIONAL_OR_KEYWORD]
            wanted = [each for each in arguments if not each.startswith("*")]
            assert by_position[: len(wanted)] == wanted, name
            assert {each.lstrip("*") for each in arguments} <= set(now), name


@pytest.mark.parametrize("command", FLAGS)
def test_commands_keep_their_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(FLAGS[command]) <= set(re.findall(r"--?[a-z][a-z-]*", capsys.readouterr().out))
