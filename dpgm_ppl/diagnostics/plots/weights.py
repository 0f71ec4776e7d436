"""The groups' scales r and the weights Λ between them."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dpgm_ppl.diagnostics.plots._style import WIDTH, grid, groups_of, one_relation
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.groups.consensus import Groups
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.models.base import PoissonModel

_CHAINS = 4


def plot_shrinkage(fit: Fit) -> Figure:
    """Plot the group weights r in decreasing order, with each chain's median and 90% credible band.

    The weights are sorted within each draw, so the plot does not depend on the labels of the groups.

    Args:
        fit: the result of `fit` or `load`.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if the fit has no draws of r.

    Examples:
        >>> from dpgm_ppl.diagnostics import plots
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> plots.plot_shrinkage(fit).savefig("figure.png")
    """
    if "r" not in fit.idata["posterior"]:
        raise InputError(f"{fit.model.__name__} has no draws of r, so there is no shrinkage to plot.")
    r = fit.idata["posterior"]["r"].transpose("chain", ..., "group").values
    ranked = np.sort(r.reshape(len(r), -1, r.shape[-1]))[..., ::-1]
    figure, ((ax,),) = grid(1, 1, 3.0)
    ranks = np.arange(1, r.shape[-1] + 1)
    for chain, draws in enumerate(ranked):
        low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
        ax.fill_between(ranks, low, high, alpha=0.15, linewidth=0)
        ax.plot(ranks, median, ".-", linewidth=1, label=f"chain {chain}")
    ax.set(yscale="log", xlabel="groups, in order of decreasing r", ylabel="r")
    ax.set_ylim(max(ranked.min() / 2, ranked.max() * 1e-6), ranked.max() * 2)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, fontsize=8, ncols=-(-len(r) // 8))
    return figure


def plot_weights(source: Fit | Groups, relation: Any = None) -> Figure:
    """Plot the posterior mean of Λ, the weights within and between groups, for each of the first four chains.

    The chains are not pooled, because the scale of Λ can differ between them.

    Args:
        source: a fit, or the result of `find_groups`, which saves finding the groups again.
        relation: the label of the relation to show, if there are several. By default it is the one with
            the most links.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if the fit has no groups, the model has no Λ, or the relation is unknown.

    Examples:
        >>> from dpgm_ppl.diagnostics import plots
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> plots.plot_weights(fit).savefig("figure.png")
    """
    groups = groups_of(source)
    fit, title = one_relation(groups.fit, relation)
    if not isinstance(fit.model, PoissonModel):
        raise InputError(f"{fit.model.__name__} has no Λ to draw.")
    means = []
    for chain in range(min(fit.num_chains, _CHAINS)):
        group_of = groups.alignment.group_of[chain]
        slots = np.argsort(group_of, kind="stable")[(group_of < 0).sum() :]
        total = np.zeros((len(slots), len(slots)))
        for draw, order in groups.alignment.draws(fit, chain):
            lam = np.asarray(fit.model.bilinear(draw)[1])
            lam = lam.reshape(-1, *lam.shape[-2:])
            labels = np.broadcast_to(order[:, slots], (len(lam), len(slots)))
            total += np.mean([one[np.ix_(own, own)] for one, own in zip(lam, labels, strict=True)], 0)
        means.append((group_of[slots], total / groups.alignment.orders.shape[1]))
    top = max(mean.max(initial=1e-30) for _, mean in means)
    columns = len(means) if max(len(found) for found, _ in means) <= 16 else min(len(means), 2)
    side = min(WIDTH / columns, 4.6)
    rows = -(-len(means) // columns)
    figure, axes = grid(rows, columns, side * rows, side * columns + 0.8)
    for chain, (ax, (found, mean)) in enumerate(zip(axes.flat, means, strict=False)):
        shown = np.maximum(mean, top * 1e-4) if len(found) else [[np.nan]]
        image = ax.imshow(shown, cmap="Purples", norm=LogNorm(top * 1e-4, top), interpolation="nearest")
        ticks = np.arange(0, len(found), 1 + len(found) // 22)
        ax.set_xticks(ticks, found[ticks], fontsize=7, rotation=90 * (len(ticks) > 10))
        ax.set_yticks(ticks, found[ticks], fontsize=7)
        ax.set_title(f"chain {chain}", fontsize=9)
        ax.set_xlabel("consensus group", fontsize=8)
    for ax in axes.flat[len(means) :]:
        ax.set_axis_off()
    figure.colorbar(image, ax=axes, label="λ", shrink=0.7)
    figure.suptitle(title, fontsize=9, parse_math=False)
    return figure
