"""What the manual of commit 953fc70 shows keeps working. Never edit this file or the folder 0_2.

A page whose code is that of the first release is stored and run with that release alone.
"""

import functools
import importlib
import inspect
import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import dpgm_ppl as dp
from dpgm_ppl.cli import main
from dpgm_ppl.data.synthetic import planted_network

HERE = Path(__file__).parent / "0_2"
ROOT = Path(__file__).parents[2]
NAMES = json.loads((HERE / "names.json").read_text("utf-8"))
FLAGS = json.loads((HERE / "flags.json").read_text("utf-8"))
QUICK = ("data", "prediction", "specification", "tutorial")  # the Python of other pages compiles many models


def name_of(path):
    return path.name.split(".")[0]


def stored(pattern, quick=()):
    return [
        pytest.param(path, id=name_of(path), marks=[] if name_of(path) in quick else [pytest.mark.slow])
        for path in sorted(HERE.glob(pattern))
    ]


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
@pytest.mark.parametrize("page", stored("pages/*.python.txt", QUICK))
def test_python_blocks_run(page, empty_folder):
    shutil.copytree(HERE / "examples" / "data", "examples/data")
    assert runpy.run_path(str(page))["dp"] is dp


@pytest.mark.parametrize("script", stored("examples/*.python.txt"))
def test_examples_run(script, empty_folder):
    current = ROOT / "examples" / f"{name_of(script)}.py"
    if current.exists() and current.read_text("utf-8") == script.read_text("utf-8"):
        pytest.skip(f"It is still examples/{current.name}, which has a test of its own.")
    assert runpy.run_path(str(script), run_name="__main__")["dp"] is dp


@pytest.mark.parametrize("page", stored("pages/*.commands.txt"))
def test_commands_run(page, empty_folder):
    links = planted_network(12, 13, 2, degree=3).network.to_frame()
    weekly = links.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * links["time"], "D"))
    weekly.to_csv("links.csv", index=False)
    links.to_csv("edges.csv", index=False)
    for line in page.read_text("utf-8").splitlines():
        words = shlex.split(line, comments=True)[1:]
        if "--scheduler" in words:
            distributed = pytest.importorskip("distributed")
            local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
                assert main([*words[:-1], cluster.scheduler_address]) == 0
        else:
            assert main(words) == 0, words


def member(owner, name):
    """A dataclass's field without a default is no attribute of the class."""
    fields = getattr(owner, "__dataclass_fields__", {})
    return fields[name] if name in fields else getattr(owner, name)


def test_names_keep_their_place_and_arguments():
    """A name maps to its arguments in order. Those with a star are given by keyword only."""
    for name, arguments in NAMES.items():
        module, path = name.split(":")
        found = functools.reduce(member, filter(None, path.split(".")), importlib.import_module(module))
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
    assert set(FLAGS[command]) <= set(re.findall(r"--?[a-z][a-z0-9-]*", capsys.readouterr().out))
