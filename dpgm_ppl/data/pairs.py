"""Read a file of pairs to score."""

from collections.abc import Iterator
from typing import Any

import pandas as pd


def read_pairs(path: Any) -> Iterator[pd.DataFrame]:
    """Chunks of a file of pairs, with the columns source, target and, if the file has it, time."""
    yield from pd.read_csv(path, keep_default_na=False, chunksize=100_000)
