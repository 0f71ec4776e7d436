"""ArviZ's traces and ranks of the scalars that do not depend on labels."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dpgm_ppl.diagnostics.monitors import learned_names
from dpgm_ppl.diagnostics.plots._style import WIDTH
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.result import Fit

_COLUMNS = 3


def plot_trace(fit: Fit) -> Figure:
    """Each chain's draws after warm-up. A hyperparameter that differs by snapshot is shown as its mean."""
    return _draw("plot_trace", _scalars(fit, 1000), visuals={"trace": {"linewidth": 0.6, "alpha": 0.8}})


def plot_rank(fit: Fit) -> Figure:
    """Each chain's ranks among all chains, as an ECDF minus the uniform one: flat when chains agree."""
    scalars = _scalars(fit, 100)
    varying = [
        name for name, values in scalars.items() if name != "active_groups" and np.ptp(values.data) > 0
    ]
    if fit.num_chains < 2 or scalars.sizes["draw"] < 10 or not varying:
        raise InputError("Ranks compare chains that move: fit at least 2 chains of 10 draws.")
    return _draw("plot_rank", scalars[varying])


def _scalars(fit: Fit, most: int) -> xr.Dataset:
    scalars = fit.idata["posterior"].to_dataset()[["log_lik", "active_groups", *learned_names(fit)]]
    scalars = scalars.isel(draw=slice(None, None, -(-scalars.sizes["draw"] // most)))
    return scalars.mean([dim for dim in scalars.dims if dim not in ("chain", "draw")])


def _draw(name: str, scalars: xr.Dataset, **options: Any) -> Figure:
    import arviz_plots
    from matplotlib import pyplot

    colours = [f"C{chain % 10}" for chain in range(scalars.sizes["chain"])]
    size = {"figsize": (WIDTH, 2.0 * -(-len(scalars) // _COLUMNS) + 0.4), "layout": "constrained"}
    with pyplot.rc_context({"font.size": 8.5}):
        collection = getattr(arviz_plots, name)(
            xr.DataTree.from_dict({"posterior": scalars}),
            backend="matplotlib",
            col_wrap=_COLUMNS,
            color=colours,
            figure_kwargs=size,
            **options,
        )
    figure = collection.viz["figure"].item()
    pyplot.close(figure)  # ArviZ registers it with pyplot, which would keep it alive
    for ax in figure.axes:
        ax.tick_params(labelsize=8)
        ax.spines[["top", "right"]].set_visible(False)
    lines = [
        Line2D([], [], color=colour, label=f"chain {chain}") for chain, colour in enumerate(colours[:10])
    ]
    figure.legend(handles=lines, loc="outside lower center", ncols=10, frameon=False, fontsize=8)
    return figure
