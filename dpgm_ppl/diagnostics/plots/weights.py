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
    """r from large to small within each draw, which needs no labels: each chain's median and 90% band."""
    if "r" not in fit.idata["posterior"]:
        raise InputError(f"{fit.model.__name__} keeps no r: there is no shrinkage to draw.")
    r = fit.idata["posterior"]["r"].transpose("chain", ..., "group").values
    ranked = np.sort(r.reshape(len(r), -1, r.shape[-1]))[..., ::-1]
    figure, ((ax,),) = grid(1, 1, 3.0)
    ranks = np.arange(1, r.shape[-1] + 1)
    for chain, draws in enumerate(ranked):
        low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
        ax.fill_between(ranks, low, high, alpha=0.15, linewidth=0)
        ax.plot(ranks, median, ".-", linewidth=1, label=f"chain {chain}")
    ax.set(yscale="log", xlabel="groups, by falling r", ylabel="r")
    ax.set_ylim(max(ranked.min() / 2, ranked.max() * 1e-6), ranked.max() * 2)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, fontsize=8, ncols=-(-len(r) // 8))
    return figure


def plot_weights(source: Fit | Groups, relation: Any = None) -> Figure:
    """The mean of Λ over aligned draws, for each of the first four chains, since its scale is not pooled.

    Of several relations it shows the one named, or else the one with most links.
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
