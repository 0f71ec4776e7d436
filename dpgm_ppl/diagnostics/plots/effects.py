"""The effects of covariates."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from dpgm_ppl.diagnostics.plots._style import grid
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.agreement.monitors import scalar_table
from dpgm_ppl.inference.display.effects import readable_effects
from dpgm_ppl.inference.result import Fit

_MOST = 70


def plot_effects(fit: Fit) -> Figure:
    """Plot the estimate of each effect, with its 50% and 90% credible intervals.

    An effect that fails the R-hat or ESS check has an open red marker. At most 70 effects are shown.

    Args:
        fit: the result of `fit` or `load`.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if the model has no covariate.

    Examples:
        >>> from dpgm_ppl.diagnostics import plots
        >>> import pandas as pd
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> network = network.with_nodes(pd.DataFrame({"node": range(12), "team": ["a", "b"] * 6}))
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3).with_terms("match(team)"), network, **run)
        >>> plots.plot_effects(fit).savefig("figure.png")
    """
    wide, narrow = readable_effects(fit, 0.9)[:_MOST], readable_effects(fit, 0.5)[:_MOST]
    if wide.empty:
        raise InputError("The model has no covariate: add a term such as match(role).")
    passes, rows = (scalar_table(fit)["status"][wide.index] == "ok").to_numpy(), np.arange(len(wide))
    colours = np.where(passes, "#222222", "#c0392b")
    figure, ((ax,),) = grid(1, 1, 0.9 + 0.26 * len(wide))
    ax.axvline(0, color="0.7", linewidth=0.8)
    ax.hlines(rows, wide["lower"], wide["upper"], colours.tolist(), linewidth=1)
    ax.hlines(rows, narrow["lower"], narrow["upper"], colours.tolist(), linewidth=3)
    ax.scatter(wide["estimate"], rows, 28, np.where(passes, colours, "white"), edgecolors=colours, zorder=3)
    labels = [f"{row.title[:60]} {row.unit}".strip() for row in wide.itertuples()]
    ax.set_yticks(rows, labels, fontsize=8, parse_math=False)
    ax.set(ylim=(len(wide) - 0.5, -0.5), xlabel="change in the log rate")
    ax.spines[["top", "right"]].set_visible(False)
    return figure
