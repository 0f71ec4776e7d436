"""Memberships over time: of all nodes, and of one."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure

from dpgm_ppl.diagnostics.plots._style import (
    by_group,
    grid,
    group_name,
    groups_of,
    label_snapshots,
    short,
)
from dpgm_ppl.diagnostics.titles import fit_titles
from dpgm_ppl.inference.display.colours import COLOURED, colour
from dpgm_ppl.inference.groups.consensus import Groups
from dpgm_ppl.inference.result import Fit

_PANELS = 12
_COLUMNS = 6
_ROWS = 250  # of a heat map: more nodes share rows
_PATHS = 6


def plot_memberships(source: Fit | Groups) -> Figure:
    """Draw a heat map of strength by node and snapshot for each of the 12 largest groups.

    The nodes are sorted by their main group. With more than 250 nodes, several share a row.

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
        >>> plots.plot_memberships(fit).savefig("figure.png")
    """
    groups = groups_of(source)
    network, order, count = groups.fit.network, by_group(groups), min(len(groups), _PANELS)
    step = -(-network.num_nodes // _ROWS)
    strength = np.maximum.reduceat(groups.strength[:, order, :count], np.arange(0, len(order), step), axis=1)
    rows, columns = -(-count // _COLUMNS), min(count, _COLUMNS)
    figure, axes = grid(rows, columns, 3.9 * rows + 0.4, min(11, 3 * columns + 1))
    support = groups.summary()["support"] * groups.fit.num_chains
    extent = (-0.5, network.num_snapshots - 0.5, network.num_nodes - 0.5, -0.5)
    for group, ax in enumerate(axes.flat[:count]):
        own = colour(group if groups.confirmed[group] else COLOURED)
        shades = LinearSegmentedColormap.from_list("", np.array([colour(-1), own, own * 0.45]))
        norm = PowerNorm(0.7, 0, strength[..., group].max())
        image = ax.imshow(strength[..., group].T, shades, norm, aspect="auto", interpolation="nearest")
        image.set_extent(extent)
        ax.set_title(
            f"group {group_name(groups, group)}\n{support[group]:.0f} of {groups.fit.num_chains} chains",
            fontsize=9,
        )
        label_snapshots(ax, network, 5 if network.snapshots.dtype.kind == "i" else 2)
        ax.set(xlabel="", yticks=[])
        figure.colorbar(image, ax=ax, location="bottom", aspect=14, pad=0.02).ax.tick_params(labelsize=7)
    for ax in axes.flat[count:]:
        ax.set_axis_off()
    note = f" (each row is the strongest of {step})" if step > 1 else ""
    figure.supylabel(f"{network.num_nodes:,} nodes, by main group{note}", fontsize=9)
    figure.supxlabel(
        "Columns are snapshots, and colour is strength. Grey groups marked ? were missed by most chains.",
        fontsize=9,
    )
    return fit_titles(figure)


def plot_node(source: Fit | Groups, node: Any, *, ci_prob: float = 0.9, side: str | None = None) -> Figure:
    """Plot one node's strength over time in its six strongest groups, with credible intervals.

    Args:
        source: a fit, or the result of `find_groups`, which saves finding the groups again.
        node: the label of the node.
        ci_prob: the probability of the equal-tailed credible intervals.
        side: "source" or "target", if the label occurs on both sides of a bipartite network.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if the fit has no groups, the node is unknown, or `ci_prob` is not between 0 and 1.

    Examples:
        >>> from dpgm_ppl.diagnostics import plots
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> plots.plot_node(fit, 0).savefig("figure.png")
    """
    groups = groups_of(source)
    network, table = groups.fit.network, groups.memberships([node], ci_prob=ci_prob, side=side)
    figure, ((ax,),) = grid(1, 1, 3.2)
    times = np.arange(network.num_snapshots)
    strongest = table.groupby("group")["strength"].sum().nlargest(_PATHS).index
    spare = (other for other in range(COLOURED) if other not in strongest)  # for groups that share grey
    for group, marker in zip(strongest, "osD^vP", strict=False):
        path, shade = table[table["group"] == group], colour(group if group < COLOURED else next(spare))
        ax.fill_between(times, path["lower"], path["upper"], color=shade, alpha=0.2)
        line, label = "-" if groups.confirmed[group] else ":", f"group {group_name(groups, group)}"
        ax.plot(times, path["strength"], line, color=shade, marker=marker, markersize=4, label=label)
    note = f"mean and {ci_prob:.0%} credible interval" if len(table) else "in no group"
    ax.set_title(f"Node {short(node, 60)}: {note}", fontsize=10)
    ax.set_ylabel("strength, in links", fontsize=9)
    ax.set_ylim(bottom=0)
    ax.spines[["top", "right"]].set_visible(False)
    label_snapshots(ax, network)
    if len(table):
        figure.legend(loc="outside right center", frameon=False, fontsize=8)
    return fit_titles(figure)
