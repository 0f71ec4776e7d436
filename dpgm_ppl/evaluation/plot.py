"""The picture of a comparison."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dpgm_ppl.diagnostics.plots._style import grid, short


def plot_comparison(
    tables: dict[str, pd.DataFrame], calibration: pd.DataFrame, metric: str, title: str, level: float
) -> Figure:
    """A row for each subset of pairs. Bars are `level` standard errors, and baselines are grey."""
    height = max(3.0, 0.35 * len(tables["all"]) + 1)
    figure, axes = grid(len(tables), 3, height * len(tables))
    colours = {name: f"C{i}" for i, name in enumerate(calibration["model"].unique())}
    for (scores, gaps, spare), (subset, table) in zip(axes, tables.items(), strict=True):
        for ax, column in ((scores, metric), (gaps, "difference")):
            for row, name in enumerate(table.index):
                value, error = table.loc[name, [column, f"{column}_se"]]
                ax.errorbar(value, row, xerr=level * error, fmt="o", color=colours.get(name, "0.55"))
            ax.set(ylim=(len(table) - 0.5, -0.5), yticks=[])
        scores.set_yticks(range(len(table)), [short(name) for name in table.index])
        scores.set_xlabel(f"{title}, {subset} pairs (± {level:g} standard errors)", fontsize=9)
        gaps.set_xlabel("paired difference from the best", fontsize=9)
        gaps.axvline(0, color="0.3", linewidth=0.8)
        if subset == "all":
            _reliability(spare, calibration, colours)
        else:
            spare.set_axis_off()
    return figure


def _reliability(ax: Axes, calibration: pd.DataFrame, colours: dict[str, str]) -> None:
    """Bins without a link cannot stand on a log scale, so they are left out."""
    shown = calibration[(calibration["observed"] > 0) & (calibration["predicted"] > 0)]
    for name, rows in shown.groupby("model", sort=False):
        ax.plot(rows["predicted"], rows["observed"], ".-", color=colours[str(name)], linewidth=1)
    low = np.min(shown[["predicted", "observed"]].to_numpy(), initial=0.1)
    ax.plot([low, 1], [low, 1], color="0.3", linewidth=0.8)
    ax.set(xscale="log", yscale="log")
    ax.set_xlabel("predicted probability", fontsize=9)
    ax.set_ylabel("share linked", fontsize=9)
