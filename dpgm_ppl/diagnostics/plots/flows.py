"""An alluvial plot of members moving between communities."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from dpgm_ppl.diagnostics.plots._style import (
    grid,
    group_name,
    groups_of,
    label_snapshots,
)
from dpgm_ppl.inference.display.colours import COLOURED, colour, shades
from dpgm_ppl.inference.groups.consensus import Groups
from dpgm_ppl.inference.result import Fit

_HALF_BAR = 0.16
_ALONG = np.linspace(0, 1, 16)
_EASE = _ALONG**2 * (3 - 2 * _ALONG)


def plot_flows(source: Fit | Groups) -> Figure:
    """Draw an alluvial plot of the nodes' moves between communities.

    The bars are the communities of each snapshot, and the ribbons are the nodes that pass from one to the
    next. Groups after the 18th are drawn together in grey.

    Args:
        source: a fit, or the result of `find_groups`, which saves finding the groups again.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if the fit has no groups.

    Examples:
        >>> from dpgm_ppl.diagnostics import plots
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> plots.plot_flows(fit).savefig("figure.png")
    """
    groups = groups_of(source)
    network = groups.fit.network
    times = np.flatnonzero(~network.missing)
    labels = np.minimum(groups.communities[times], COLOURED)
    sizes = np.array([np.bincount(row[row >= 0], minlength=COLOURED + 1) for row in labels])
    tallest = max(sizes.sum(1).max(), 1)
    padded = sizes + (sizes > 0) * tallest * 0.012
    tops = padded.cumsum(1) - padded

    figure, ((ax,),) = grid(1, 1, 5.2)
    ribbons, fills = [], []
    palette, doubted = np.tile(colour(COLOURED), (COLOURED + 1, 1)), np.zeros(COLOURED + 1, bool)
    named = min(len(groups), COLOURED)
    palette[:named], doubted[:named] = shades(groups.confirmed)[:named], ~groups.confirmed[:named]
    for early, late in pairwise(range(len(times))):
        staying = (labels[early] >= 0) & (labels[late] >= 0)
        flows, counts = np.unique(labels[[early, late]][:, staying], axis=1, return_counts=True)
        leave, arrive = tops[early].copy(), tops[late].copy()
        x = np.interp(_ALONG, [0, 1], [times[early] + _HALF_BAR, times[late] - _HALF_BAR])
        for (old, new), count in zip(flows.T, counts, strict=True):
            edge = np.column_stack([x, leave[old] + (arrive[new] - leave[old]) * _EASE])
            ribbons.append(np.vstack([edge, (edge + np.array([0, count]))[::-1]]))
            fills.append(palette[old])
            leave[old] += count
            arrive[new] += count
    ax.add_collection(PolyCollection(ribbons, facecolors=fills, alpha=0.4, linewidths=0))
    row, name = np.nonzero(sizes)
    hatches: Any = np.where(doubted[name], "////", "").tolist()
    bars = {"color": palette[name], "hatch": hatches, "edgecolor": "white", "linewidth": 0}
    ax.bar(times[row], sizes[row, name], 2 * _HALF_BAR, tops[row, name], **bars)
    if doubted[name].any():
        ax.set_title(
            "Pale, hatched groups marked ? were missed by most chains, or found by only one", fontsize=9
        )
    if len(times) <= 40:
        for i, group in np.argwhere(sizes[:, :COLOURED] >= tallest * 0.03):
            middle = tops[i, group] + sizes[i, group] / 2
            ax.text(
                times[i],
                middle,
                group_name(groups, group),
                ha="center",
                va="center",
                fontsize=7 + 3 * (len(times) < 12),
            )
    ax.set(xlim=(-0.5, network.num_snapshots - 0.5), ylim=(max(padded.sum(1).max(), 1), 0), yticks=[])
    ax.set_ylabel(f"nodes with a group (at most {tallest:,})", fontsize=9)
    ax.spines[["top", "right", "left"]].set_visible(False)
    label_snapshots(ax, network)
    return figure
