"""Traces and ranks of the scalars that do not depend on labels."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dpgm_ppl.diagnostics.calibration.ranks import NUM_RANKS, cumulative_counts, simultaneous_band
from dpgm_ppl.diagnostics.plots._style import WIDTH, grid
from dpgm_ppl.diagnostics.titles import fit_titles
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.agreement.monitors import effect_names, learned_names, scalar_table
from dpgm_ppl.inference.display.effects import titled
from dpgm_ppl.inference.result import Fit

_COLUMNS = 3
_RANKED = 100  # draws of each chain


def plot_trace(fit: Fit) -> Figure:
    """Plot each chain's draws of the log-likelihood, active groups, hyperparameters and effects.

    The warm-up is not shown. A parameter with several elements is shown as their mean.

    Args:
        fit: the result of `fit` or `load`.

    Returns:
        A matplotlib figure.

    Examples:
        >>> from dpgm_ppl.diagnostics import plots
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> plots.plot_trace(fit).savefig("figure.png")
    """
    import arviz_plots
    from matplotlib import pyplot

    scalars = _scalars(fit, 1000)
    with pyplot.rc_context({"font.size": 8.5}):
        collection = arviz_plots.plot_trace(
            xr.DataTree.from_dict({"posterior": scalars}),
            backend="matplotlib",
            col_wrap=_COLUMNS,
            color=[f"C{chain % 10}" for chain in range(fit.num_chains)],
            figure_kwargs={
                "figsize": (WIDTH, 2.0 * -(-len(scalars) // _COLUMNS) + 0.4),
                "layout": "constrained",
            },
            visuals={"trace": {"linewidth": 0.6, "alpha": 0.8}},
        )
    figure = collection.viz["figure"].item()
    pyplot.close(figure)  # ArviZ registers it with pyplot, which would keep it alive
    for ax in figure.axes:
        ax.set_title(titled(fit, ax.get_title()), fontsize=ax.title.get_fontsize(), parse_math=False)
    return _finish(figure, fit.num_chains)


def plot_rank(fit: Fit) -> Figure:
    """Plot the ranks of each chain's draws among those of all chains, for the quantities of `plot_trace`.

    Each line is the empirical distribution function of one chain's ranks minus the uniform one, so it is flat
    when the chains agree. The 99% band is that of independent draws: unlike a band based on the effective
    sample size, it does not widen when the chains mix badly. Each title gives R-hat, and is red if the
    quantity fails the convergence checks.

    Args:
        fit: the result of `fit` or `load`.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: if the fit has fewer than 2 chains or 10 draws per chain, or no quantity varies.

    Examples:
        >>> from dpgm_ppl.diagnostics import plots
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> plots.plot_rank(fit).savefig("figure.png")
    """
    scalars, table = _scalars(fit, _RANKED), scalar_table(fit)
    varying = [str(name) for name, values in scalars.items() if np.ptp(values.data) > 0]
    if fit.num_chains < 2 or scalars.sizes["draw"] < 10 or not varying:
        raise InputError("A rank plot needs at least 2 chains of 10 draws each, and a quantity that varies.")
    size, x, rng = scalars.sizes["draw"], np.arange(NUM_RANKS + 1) / NUM_RANKS, np.random.default_rng(0)
    band = [np.append(0, n) / size - x for n in simultaneous_band(size, NUM_RANKS, 0.01 / fit.num_chains)]
    rows = -(-len(varying) // _COLUMNS)
    figure, axes = grid(rows, _COLUMNS, 2.0 * rows + 0.4)
    for name, ax in zip(varying, axes.flat, strict=False):
        values = scalars[name].transpose("chain", "draw").values
        ranks = np.lexsort((rng.random(values.size), values.ravel())).argsort().reshape(values.shape)
        ax.fill_between(x, *band, color="0.88", linewidth=0)
        for chain, own in enumerate(ranks * NUM_RANKS // values.size):
            ax.plot(
                x, np.append(0, cumulative_counts(own, NUM_RANKS)) / size - x, f"C{chain % 10}", linewidth=1
            )
        watched = table[table.index.str.partition("[", expand=False).str[0] == name]
        colour = "black" if (watched["status"] == "ok").all() else "#c0392b"
        title = f"{titled(fit, name)}: R-hat {watched['r_hat'].max():.3g}"
        ax.set_title(title, fontsize=9, color=colour, parse_math=False)
    for ax in axes.flat[len(varying) :]:
        ax.remove()
    return _finish(figure, fit.num_chains)


def _scalars(fit: Fit, most: int) -> xr.Dataset:
    scalars = fit.idata["posterior"].to_dataset()[
        ["log_lik", "active_groups", *learned_names(fit), *effect_names(fit)]
    ]
    scalars = scalars.isel(draw=slice(None, None, -(-scalars.sizes["draw"] // most)))
    return scalars.mean([dim for dim in scalars.dims if dim not in ("chain", "draw")])


def _finish(figure: Figure, num_chains: int) -> Figure:
    for ax in figure.axes:
        ax.tick_params(labelsize=8)
        ax.spines[["top", "right"]].set_visible(False)
    lines = [
        Line2D([], [], color=f"C{chain}", label=f"chain {chain}") for chain in range(min(num_chains, 10))
    ]
    figure.legend(handles=lines, loc="outside lower center", ncols=10, frameon=False, fontsize=8)
    return fit_titles(figure)
