"""Read a table of timed links as a network."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError


def read_edges(
    source: Any, *, window: str | int | None = None, directed: bool = False, counts: bool = False
) -> DynamicNetwork:
    """Read a CSV file or a frame with the columns source, target and time."""
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, keep_default_na=False)
    if not {"source", "target", "time"} <= set(frame.columns):
        raise InputError("The table needs the columns source, target and time.")
    frame = frame[frame["source"] != frame["target"]]
    codes, nodes = pd.factorize(pd.concat([frame["source"], frame["target"]]), sort=True)
    first = frame["time"].min()
    time = (frame["time"].to_numpy() - first) // (int(pd.Timedelta(window).total_seconds()) if window else 1)
    return DynamicNetwork.from_indices(
        np.column_stack([time, *codes.reshape(2, -1)]),
        nodes,
        np.arange(time.max() + 1) + (0 if window else first),
        weights=np.ones(len(time)) if counts else None,
        directed=directed,
    )
