"""The figure of a calibration."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dpgm_ppl.diagnostics.calibration.ranks import NUM_RANKS, cumulative_counts, simultaneous_band
from dpgm_ppl.diagnostics.check_plots import DRAWN, SEEN, panels
from dpgm_ppl.errors import InputError


def plot_ranks(ranks: pd.DataFrame, level: float, title: str) -> Figure:
    """Cumulative ranks less their expectation. A line leaves the band when the test fails at `level`."""
    if ranks.empty:
        raise InputError("Every chain diverged, so there are no ranks to draw: lower max_events.")
    size, x = len(ranks), np.arange(NUM_RANKS + 1) / NUM_RANKS
    low, high = (
        np.append(0, n) / size - x for n in simultaneous_band(size, NUM_RANKS, level / ranks.shape[1])
    )
    figure, axes = panels(ranks.shape[1], height=1.9, width=2.7, columns=4)
    for name, ax in zip(ranks, axes, strict=True):
        line = np.append(0, cumulative_counts(ranks[name].to_numpy(), NUM_RANKS)) / size - x
        ax.fill_between(x, low, high, color=DRAWN, alpha=0.2, linewidth=0)
        ax.plot(x, line, color=SEEN if np.all((low <= line) & (line <= high)) else "#c0392b")
        ax.set_title(name, fontsize=9)
    figure.suptitle(title, fontsize=10)
    figure.supxlabel("rank of the true value, as a share of the draws", fontsize=9)
    figure.supylabel("share of replicates up to that rank, minus its expectation", fontsize=9)
    return figure
