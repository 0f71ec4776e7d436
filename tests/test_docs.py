"""The manual's code runs, and its links and reference match the product."""

import re
import runpy
from pathlib import Path

import pytest

import dpgm_ppl as dp
from dpgm_ppl.cli import COMMANDS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "page.py"
    script.write_text("\n".join(blocks(page)), encoding="utf-8")
    assert runpy.run_path(str(script))["dp"] is dp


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
    assert sorted(re.findall(r" as (\w+)", stub)) == sorted(dp.__all__)
    for name in dp.__all__:
        assert getattr(dp, name).__doc__
        assert f"`{name}" in text
    for command in COMMANDS:
        assert f"`dpgm {command}" in text
