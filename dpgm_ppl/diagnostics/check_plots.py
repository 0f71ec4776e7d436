"""Figures of the prior and posterior checks. None needs a screen."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dpgm_ppl.diagnostics.distances import DISTANCES
from dpgm_ppl.diagnostics.posterior import link_calibration, summarise_posterior
from dpgm_ppl.diagnostics.statistics import BIN_DIMS, TITLES
from dpgm_ppl.diagnostics.titles import fit_titles

if TYPE_CHECKING:
    from dpgm_ppl.data.network import DynamicNetwork
    from dpgm_ppl.inference.result import Fit

DRAWN, SEEN = "#2a6fb0", "#1a1a1a"
_DIRECTED_COUNTS = ("mutual_dyads", "asymmetric_dyads", "null_dyads", "transitive_triads")
_PRIOR_PANELS = (
    "density",
    "max_degree",
    "degree_distribution",
    "clustering",
    "four_cycles",
    "turnover",
    "active_groups",
    "in_degree_distribution",
    "out_degree_distribution",
    "reciprocity",
    *_DIRECTED_COUNTS,
    "transitivity",
)
_POSTERIOR_PANELS = (
    *("links", "events", "degree_sd", "max_degree", "isolated", "triangles", "clustering", "turnover"),
    *("source_degree_sd", "target_degree_sd", "four_cycles", "reciprocity", "in_degree_sd", "out_degree_sd"),
    *(*_DIRECTED_COUNTS, "transitivity", *BIN_DIMS),
)


def plot_prior_predictive(tree: xr.DataTree) -> Figure:
    """Plot the prior predictive distributions of density, degrees, clustering, turnover and active groups.

    Args:
        tree: the result of `prior_predictive`. If that was given a network, its values are marked too.

    Returns:
        A matplotlib figure.

    Examples:
        >>> from dpgm_ppl.diagnostics.check_plots import plot_prior_predictive
        >>> model = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> prior = dp.prior_predictive(model, num_nodes=12, num_snapshots=4, num_draws=20)
        >>> plot_prior_predictive(prior).savefig("figure.png")
    """
    draws = tree["prior_predictive"].to_dataset()
    observed = tree["observed_data"].to_dataset() if "observed_data" in tree else xr.Dataset()
    names = [name for name in _PRIOR_PANELS if name in draws]
    figure, axes = panels(len(names))
    for name, ax in zip(names, axes, strict=True):
        if name in BIN_DIMS:
            _distribution(ax, name, draws[name], observed.get(name))
        else:
            _histogram(ax, name, draws[name].values.ravel(), float(observed.get(name, np.nan)))
    size = f"{tree.attrs['num_nodes']:,} nodes and {tree.attrs['num_snapshots']:,} snapshots"
    verdict = textwrap.fill(" ".join(tree.attrs["verdict"].splitlines()), 140)
    figure.suptitle(f"Networks of {size}, simulated from the prior\n{verdict}", fontsize=10)
    _legend(figure, axes[2])
    return fit_titles(figure)


def plot_posterior_predictive(tree: xr.DataTree) -> Figure:
    """Plot each snapshot's statistics against the central 50% and 90% intervals of the replicates.

    Args:
        tree: the result of `posterior_predictive`.

    Returns:
        A matplotlib figure.

    Examples:
        >>> from dpgm_ppl.diagnostics.check_plots import plot_posterior_predictive
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> plot_posterior_predictive(dp.posterior_predictive(fit, num_draws=20)).savefig("figure.png")
    """
    draws, observed = tree["posterior_predictive"].to_dataset(), tree["observed_data"].to_dataset()
    table = summarise_posterior(tree)
    names = [name for name in _POSTERIOR_PANELS if name in observed]
    figure, axes = panels(len(names))
    for name, ax in zip(names, axes, strict=True):
        if name in BIN_DIMS:
            _distribution(ax, name, draws[name].mean("snapshot"), observed[name].mean("snapshot"))
            continue
        _bands(ax, draws[name], observed[name])
        outside, total = table["under"][name] + table["over"][name], table["snapshots"][name]
        note = f"outside the 90% band in {outside} of {total}" if total else "undefined for this network"
        ax.set_title(f"{TITLES[name]}\n{note}", fontsize=9)
        ax.set_xlabel("snapshot", fontsize=8)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    _legend(figure, axes[0])
    return figure


def plot_link_calibration(fit: Fit, network: DynamicNetwork | None = None) -> Figure:
    """Plot the observed share of linked pairs against their predicted probability, from `link_calibration`.

    Args:
        fit: the result of `fit` or `load`.
        network: the whole network, if the fit was made with some pairs held out. The held-out pairs are
            then checked. Without it the fitted pairs are checked, which gives an optimistic result.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if `fit` is not a fit, or `network` does not match the fitted network or has no pair
            that was held out from it.

    Examples:
        >>> from dpgm_ppl.diagnostics.check_plots import plot_link_calibration
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> plot_link_calibration(fit).savefig("figure.png")
    """
    return calibration_figure(link_calibration(fit, network))


def calibration_figure(table: pd.DataFrame) -> Figure:
    """`plot_link_calibration`, from the result of `link_calibration`."""
    figure, (linear, log) = panels(2, height=3.9, width=4.2)
    some = table[(table["links"] > 0) & (table["predicted"] > 0)]
    lowest = np.min(some[["predicted", "observed"]].to_numpy(), initial=0.1) / 2
    for ax, rows, start in ((linear, table, 0), (log, some, lowest)):
        ax.plot([start, 1], [start, 1], color="grey", linestyle="--", linewidth=1)
        ax.plot(rows["predicted"], rows["observed"], color=DRAWN, linewidth=1)
        ax.scatter(rows["predicted"], rows["observed"], 6 + 12 * np.log10(1 + rows["pairs"]), DRAWN)
        ax.set(xlabel="predicted probability", ylabel="share of pairs linked")
    log.set(xscale="log", yscale="log")
    linear.set_title("Larger dots stand for more pairs", fontsize=9)
    log.set_title("On log scales, for the bins that contain a link", fontsize=9)
    title = "Held-out pairs" if table.attrs["held_out"] else "Fitted pairs (in-sample, so optimistic)"
    figure.suptitle(title + (", estimated from a sample" if table.attrs["estimated"] else ""), fontsize=10)
    return figure


def panels(
    count: int, height: float = 2.7, width: float = 3.6, columns: int = 3
) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure(figsize=(width * columns, height * rows + 0.5), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
    return figure, axes


def _legend(figure: Figure, ax: Axes) -> None:
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)


def _bands(ax: Axes, draws: xr.DataArray, observed: xr.DataArray | None) -> None:
    """Bars, not ribbons, so that a lone snapshot between two undefined ones still shows."""
    size = draws.shape[-1]
    frame, x = pd.DataFrame(draws.values.reshape(-1, size)), np.arange(size)
    for share, alpha in ((0.9, 0.25), (0.5, 0.45)):
        low, high = frame.quantile([0.5 - share / 2, 0.5 + share / 2]).to_numpy()
        keep, label = np.isfinite(low), f"central {share:.0%} of draws"
        bars = ax.bar(x[keep], (high - low)[keep], 0.9, low[keep], color=DRAWN, alpha=alpha, label=label)
        for bar in bars:
            bar.sticky_edges.y.clear()
    ax.plot(x, frame.median(), color=DRAWN, linewidth=1, label="median")
    if observed is not None:
        ax.plot(x, observed, "o", color=SEEN, markersize=3.5 if size < 60 else 1.5, label="observed")


def _distribution(ax: Axes, name: str, draws: xr.DataArray, observed: xr.DataArray | None) -> None:
    used = (draws > 0).any(("chain", "draw"))
    used = used if observed is None else used | (observed > 0)
    shown = {BIN_DIMS[name]: slice(np.max(np.flatnonzero(used), initial=1) + 1)}
    _bands(ax, draws[shown], None if observed is None else observed[shown])
    starts = draws[shown][BIN_DIMS[name]].values
    if name == "geodesics":
        labels = [{DISTANCES[-2]: f"{x:g}+", np.inf: "none"}.get(x, f"{x:g}") for x in starts]
    else:
        labels = [str(start) if start < 2 else f"{start}–{2 * start - 1}" for start in starts]
    ax.set_xticks(np.arange(len(starts)), labels, rotation=45 if len("".join(labels)) > 20 else 0)
    ax.set_yscale("symlog", linthresh=1e-3, linscale=0.5)
    ax.set_ylim(-2e-4, 1.3)
    ax.set_title(TITLES[name], fontsize=9)


def _histogram(ax: Axes, name: str, values: np.ndarray, observed: float) -> None:
    shown, notes = values[np.isfinite(values)], []
    if len(shown) < len(values):
        notes.append(f"undefined in {1 - len(shown) / len(values):.0%}")
    if name == "density":
        if (shown == 0).any():
            notes.append(f"zero in {np.mean(values == 0):.0%}")
        shown = shown[shown > 0]
        low, high = (shown.min(), shown.max()) if len(shown) else (0.1, 1)
        edges = np.geomspace(low / 1.2, high * 1.2, 31)
        ax.set_xscale("log")
    elif name in ("max_degree", "four_cycles", "active_groups", *_DIRECTED_COUNTS):
        step = 1 + np.max(shown, initial=0) // 64
        edges = np.arange(0, np.max(shown, initial=0) + step + 1, step) - 0.5
        ax.xaxis.set_major_locator(MaxNLocator(4 if name in _DIRECTED_COUNTS else 10, integer=True))
    else:
        edges = np.linspace(0, 1, 31)
    ax.stairs(np.histogram(shown, edges)[0], edges, fill=True, color=DRAWN, alpha=0.6)
    if np.isfinite(observed):
        ax.axvline(observed, color=SEEN)
    ax.set_title(TITLES[name] + (f"\n{', '.join(notes)} of draws" if notes else ""), fontsize=9)
    ax.set_ylabel("draws", fontsize=8)
