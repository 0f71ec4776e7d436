"""Print pip constraints that pin what users install to its lower bounds."""

import re
import tomllib
from pathlib import Path


def constraints() -> list[str]:
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = [*project["dependencies"], *extras["formats"], *extras["dask"]]
    return [re.sub(r"(\[.*\])?>=", "==", line, count=1) for line in wanted if ">=" in line.split(";")[0]]


if __name__ == "__main__":
    print("\n".join(constraints()))
