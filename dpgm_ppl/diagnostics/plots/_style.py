"""What the pictures share: one order of nodes, and axes."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.groups.consensus import Groups, find_groups
from dpgm_ppl.inference.result import Fit

WIDTH = 11.0  # inches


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
