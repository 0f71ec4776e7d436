"""The manual's code runs, and its links and reference match the product."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import dpgm_ppl as dp
from dpgm_ppl.cli import COMMANDS, main
from dpgm_ppl.data.synthetic import planted_network

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]

SLOW = (
    "README",
    "CONTRIBUTING",
    "architecture",
    "checks",
    "covariates",
    "kinds",
    "own-models",
    "paper-model",
)  # they compile many models


def blocks(page, language="python"):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def dpgm_commands(script):
    lines = [shlex.split(line, comments=True) for line in script.splitlines()]
    return [words[1:] for words in lines if words[:1] == ["dpgm"]]


def commands(page):
    return dpgm_commands("".join(blocks(page, "sh")))


def released(kind):
    """The pages of every release, which tests/released runs."""
    return [path.read_text(encoding="utf-8") for path in (ROOT / "tests" / "released").rglob(f"*.{kind}.txt")]


def has_new_code(page):
    return "\n".join(blocks(page)) not in ["", *released("python")]


def has_new_commands(page):
    return commands(page) not in [[], *map(dpgm_commands, released("commands"))]


@pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.stem in SLOW))
        for page in filter(has_new_code, PAGES)
    ],
    ids=lambda page: page.name,
)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples" / "data", "examples/data")
    script = tmp_path / "page.py"
    script.write_text("\n".join(blocks(page)), encoding="utf-8")
    assert runpy.run_path(str(script))["dp"] is dp


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(has_new_commands, PAGES)), ids=lambda page: page.name)
def test_commands_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    links = planted_network(12, 13, 2, degree=3).network.to_frame()
    weekly = links.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * links["time"], "D"))
    weekly.to_csv("links.csv", index=False)
    links.to_csv("edges.csv", index=False)
    Path("pairs.csv").write_text("source,target\n0,1\n2,11\n")
    Path("a.toml").write_text("persistence = 0.5\n")
    if commands(page)[0][0] == "predict":
        assert main(["fit", "links.csv", "--window", "7d", "--out", "run"]) == 0
    for words in commands(page):
        if "--scheduler" in words:
            distributed = pytest.importorskip("distributed")
            local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
                assert main([*words[:-1], cluster.scheduler_address]) == 0
        else:
            assert main(words) == 0, words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_reference_lists_every_export_and_command():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    stub = (ROOT / "dpgm_ppl" / "__init__.pyi").read_text(encoding="utf-8")
    assert sorted(re.findall(r" as (\w+)", stub)) == sorted([*dp.__all__, "terms"])
    for name in dp.__all__:
        assert getattr(dp, name).__doc__
        assert f"`{name}" in text
    for command in COMMANDS:
        assert f"`dpgm {command}" in text
