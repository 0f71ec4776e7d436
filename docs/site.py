"""MkDocs hooks: add the root's pages, the examples, and a page of the API made from the exports."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import dpgm_ppl as dp
from dpgm_ppl.diagnostics import plots
from dpgm_ppl.diagnostics.convergence import Diagnosis
from dpgm_ppl.diagnostics.joint import JointTest
from dpgm_ppl.evaluation.result import Comparison
from dpgm_ppl.inference.groups.consensus import Groups

ROOT = Path(__file__).parent.parent
PAGES = {"index.md": "README.md", "CHANGELOG.md": "CHANGELOG.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}


def on_files(files: Files, config: Any) -> Files:
    for name, source in PAGES.items():
        text = (ROOT / source).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))
    for path in [ROOT / "CITATION.cff", *ROOT.glob("examples/*.py"), *ROOT.glob("examples/data/*.*")]:
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    files.append(File.generated(config, "api.md", content=_api()))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The site has no folder above it."""
    return re.sub(r"\]\(\.\./", "](", markdown)


def _api() -> str:
    sections = {
        "dpgm_ppl": [getattr(dp, name) for name in dp.__all__],
        "dpgm_ppl.terms": [getattr(dp.terms, name) for name in dp.terms.__all__],
        "dpgm_ppl.diagnostics.plots": [getattr(plots, name) for name in plots.__all__],
        "Results": [Diagnosis, Groups, Comparison, JointTest],
    }
    lines = ["# API"]
    for title, members in sections.items():
        lines.append(f"## {title}")
        lines += [f"::: {x.__module__}.{x.__name__}\n    options: {{heading_level: 3}}" for x in members]
    return "\n\n".join(lines)
