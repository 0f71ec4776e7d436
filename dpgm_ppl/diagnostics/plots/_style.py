"""What the pictures share: one colour for each group, one order of nodes, and axes."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.groups.consensus import Groups, find_groups
from dpgm_ppl.inference.result import Fit

WIDTH = 11.0  # inches
_TAB20 = [0, 2, 4, 6, 8, 10, 12, 16, 18, 1, 3, 5, 7, 9, 11, 13, 17, 19]  # dark before light; no grey
COLOURED = len(_TAB20)
_COLOURS = np.vstack([colormaps["tab20"](_TAB20)[:, :3], [0.68] * 3, [1.0] * 3])


def colour(group: np.ndarray | int) -> np.ndarray:
    """RGB. Small groups share grey, and -1 is white."""
    return _COLOURS[np.minimum(group, COLOURED)]


def shades(groups: Groups) -> np.ndarray:
    """(G, 3) each group's colour. One that most chains did not find is pale."""
    own = colour(np.arange(len(groups)))
    return np.where(groups.confirmed[:, None], own, 0.25 * own + 0.75 * _COLOURS[COLOURED] ** 0.4)


def group_name(groups: Groups, group: int) -> str:
    return f"{group}" + "?" * (not groups.confirmed[group])


def groups_of(source: Fit | Groups) -> Groups:
    groups = source if isinstance(source, Groups) else find_groups(source)
    if not len(groups):
        raise InputError("This fit has no groups to draw: fit a network with more links.")
    return groups


def by_group(groups: Groups) -> np.ndarray:
    """Node positions by main group, then by when they are strongest. Nodes without a group come last."""
    main = groups.main_groups().to_numpy()
    own = groups.strength[:, np.arange(len(main)), main]
    centre = np.arange(len(own)) @ own / np.maximum(own.sum(0), 1e-9)
    return np.lexsort((centre, main, main < 0))


def grid(rows: int, columns: int, height: float, width: float = WIDTH) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for ax in axes.flat:
        ax.tick_params(labelsize=8)
    return figure, axes


def short(label: object, size: int = 24) -> str:
    """A user's label as matplotlib text: cut to size, and never read as mathematics."""
    text = " ".join(str(label).split())
    return (text if len(text) <= size else text[: size - 1] + "…").replace("$", r"\$")


def label_snapshots(ax: Axes, network: DynamicNetwork, most: int = 16) -> None:
    times = np.arange(0, network.num_snapshots, -(-network.num_snapshots // most))
    labels = [short(label) for label in network.snapshots[times]]
    long = max(map(len, labels)) > 4
    ax.set_xticks(times, labels, rotation=30 * long, ha="right" if long else "center")
    ax.set_xlabel("snapshot", fontsize=9)


def one_relation(fit: Fit, label: Any) -> tuple[Fit, str]:
    """The fit of the relation named, or of the one with most links; and a title that says which."""
    if label is None and fit.network.relations is None:
        return fit, ""
    if label is None:
        label = max(fit.network.by_relation(), key=lambda each: fit.network.relation(each).num_links)
    return fit.relation(label), f"Relation {short(label, 60)}"
