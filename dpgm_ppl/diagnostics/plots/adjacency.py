"""The observed links beside the fitted probabilities and the memberships that explain them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.diagnostics.plots._style import (
    by_group,
    grid,
    group_name,
    groups_of,
    one_relation,
    short,
)
from dpgm_ppl.diagnostics.titles import fit_titles
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.draws import draws_per_chain, posterior_draws
from dpgm_ppl.inference.groups.consensus import Groups, check_time
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.inference.scoring import PairScorer

_NODES = 250
_SNAPSHOTS = 5
_GROUPS = 20
_DRAWS = 100


def plot_adjacency(
    source: Fit | Groups, times: Sequence[int] | None = None, *, sort: bool = True, relation: Any = None
) -> Figure:
    """Plot the observed links, their fitted probabilities and the nodes' strengths in a few snapshots.

    At most 250 nodes are shown, those with the most links.

    Args:
        source: a fit, or the result of `find_groups`, which saves finding the groups again.
        times: the positions of the snapshots, counted from 0. By default all are shown if there are at most
            five, and otherwise up to three typical ones.
        sort: whether to order the nodes by their main group, and not as in the network.
        relation: the label of the relation to show, if there are several. By default it is the one with
            the most links.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if the fit has no groups, `times` is empty, or a snapshot or the relation is unknown.

    Examples:
        >>> from dpgm_ppl.diagnostics import plots
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> plots.plot_adjacency(fit, times=[0, 3]).savefig("figure.png")
    """
    groups = groups_of(source)
    fit, title = one_relation(groups.fit, relation)
    network = fit.network
    times = _typical_times(network) if times is None else [check_time(fit, time) for time in np.ravel(times)]
    if not times:
        raise InputError("`times` is empty: name at least one snapshot.")
    ends = network.links[np.isin(network.links[:, 0], times), 1:]
    busiest = np.argsort(-np.bincount(ends.ravel(), minlength=network.num_nodes), kind="stable")[:_NODES]
    nodes = by_group(groups) if sort else np.arange(network.num_nodes)
    nodes = nodes[np.isin(nodes, busiest)]
    probability = _mean_probability(fit, times, nodes)
    strength = groups.strength[times][:, nodes, :_GROUPS]

    side = min(10 / len(times), 3.3)
    figure, axes = grid(3, len(times), 2.85 * side + 0.6, side * len(times) + 1)
    shades = colormaps["Blues"].with_extremes(bad="0.85")
    sparse = np.nanmean(probability) < 0.05
    for column, time in enumerate(times):
        pairs = (time, nodes[:, None], nodes)
        links = np.where(network.is_observed(*pairs), network.weight(*pairs) > 0, np.nan)
        seen, fitted, members = axes[:, column]
        seen.imshow(links, shades, Normalize(0, 1), interpolation="nearest")
        chance = fitted.imshow(probability[column], shades, PowerNorm(0.5 if sparse else 1, 0, 1))
        chance.set_interpolation("nearest")
        norm = PowerNorm(0.5 if sparse else 1, 0, strength.max())
        heat = members.imshow(strength[column], "Oranges", norm, aspect="auto", interpolation="nearest")
        seen.set_title(f"snapshot {short(network.snapshots[time])}", fontsize=9)
        for ax in axes[:, column]:
            ax.set(xticks=[], yticks=[], aspect="auto")
        ticks = range(0, strength.shape[-1], 1 + strength.shape[-1] // 9)
        members.set_xticks(ticks, [group_name(groups, group) for group in ticks])
        members.set_xlabel("group", fontsize=9)
    for ax, name in zip(axes[:, 0], ("observed links", "fitted probability", "memberships"), strict=True):
        ax.set_ylabel(name, fontsize=10)
    for image, row, name in ((chance, 1, "probability"), (heat, 2, "strength")):
        figure.colorbar(image, ax=axes[row], label=name, shrink=0.9, pad=0.015).ax.tick_params(labelsize=8)
    which = f"{len(nodes)} nodes" if len(nodes) == network.num_nodes else f"the {len(nodes)} busiest nodes"
    figure.suptitle(title, fontsize=9, parse_math=False)
    figure.supxlabel(f"Rows: {which}{', by main group' * sort}. Grey pairs are unobserved.", fontsize=9)
    return fit_titles(figure)


def _typical_times(network: DynamicNetwork) -> list[int]:
    if network.num_snapshots <= _SNAPSHOTS or not network.num_links:
        return list(range(min(network.num_snapshots, _SNAPSHOTS)))
    return np.unique(np.quantile(network.links[:, 0], [0.1, 0.5, 0.9], method="nearest")).tolist()


def _mean_probability(fit: Fit, times: Sequence[int], nodes: np.ndarray) -> np.ndarray:
    per_chain, pairs = draws_per_chain(fit, _DRAWS), np.meshgrid(times, nodes, nodes, indexing="ij")
    scorer = PairScorer(fit.model, fit.network, *(part.ravel() for part in pairs))
    mean = sum(map(scorer, posterior_draws(fit, per_chain))) / (per_chain * fit.num_chains)
    real = fit.network.pair_set.contains(*fit.network.pair_set.ordered(nodes[:, None], nodes))
    return np.where(real, np.reshape(mean, pairs[0].shape), np.nan)
