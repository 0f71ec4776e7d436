"""The lower bounds, and the site."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

import dpgm_ppl as dp

ROOT = Path(__file__).parent.parent
OLDEST_SUPPORTED = {
    "numpy": "2.2.6",
    "scipy": "1.15.3",
    "xarray": "2025.12",
    "h5py": "3.14",
    "matplotlib": "3.10.0",
    "networkx": "3.4.2",
    "psutil": "5.9.5",
    "tqdm": "4.67.1",
}


def test_the_lower_bounds_are_pinned_and_admit_older_releases():
    pins = [Requirement(line) for line in runpy.run_path(str(ROOT / ".ci" / "lowest.py"))["constraints"]()]
    assert all(not pin.extras and [each.operator for each in pin.specifier] == ["=="] for pin in pins)
    lowest = {pin.name: Version(next(iter(pin.specifier)).version) for pin in pins}
    assert [name for name, version in OLDEST_SUPPORTED.items() if lowest[name] > Version(version)] == []


@pytest.mark.slow
def test_the_site_builds_with_every_export(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    page = (tmp_path / "api.html").read_text(encoding="utf-8")
    assert [name for name in dp.__all__ if f'id="{getattr(dp, name).__module__}.{name}"' not in page] == []
    assert "Poisson Gamma" in (tmp_path / "index.html").read_text(encoding="utf-8")
