"""One self-contained page about a fit."""

from __future__ import annotations

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dpgm_ppl import __version__
from dpgm_ppl.diagnostics import plots
from dpgm_ppl.diagnostics.check_plots import calibration_figure, plot_posterior_predictive
from dpgm_ppl.diagnostics.convergence import Diagnosis, diagnose
from dpgm_ppl.diagnostics.findings import findings
from dpgm_ppl.diagnostics.posterior import link_calibration, posterior_predictive
from dpgm_ppl.diagnostics.titles import fit_titles
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.agreement.judging import limits
from dpgm_ppl.inference.agreement.monitors import learned_names
from dpgm_ppl.inference.display.effects import readable_effects, readable_probabilities, titled
from dpgm_ppl.inference.display.pages import data_facts, template
from dpgm_ppl.inference.effects import cells
from dpgm_ppl.inference.groups.alignment import MAX_DRAWS
from dpgm_ppl.inference.groups.consensus import Groups, group_rows, groups_for
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.inference.runner.executors import submit

_EVENTS = 25


def write_report(
    fit: Fit,
    path: str | os.PathLike[str],
    *,
    diagnosis: Diagnosis | None = None,
    groups: Groups | None = None,
) -> None:
    """Write a report on a fit as one self-contained HTML page.

    The page opens with the findings, followed by the convergence verdict, the data, the model, the groups,
    predictive checks and trace plots. It has no scripts and loads no other files.

    Args:
        fit: the result of `fit` or `load`.
        path: the file to write, in a folder that exists.
        diagnosis: the result of `diagnose(fit)`. It is optional, and saves computing it again.
        groups: the result of `find_groups(fit)`. It is optional too.

    Raises:
        InputError: if `path` is a folder or its folder does not exist, or `groups` comes from another fit.

    Examples:
        >>> from pathlib import Path
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> dp.write_report(fit, "report.html")
        >>> "Findings" in Path("report.html").read_text("utf-8")
        True
    """
    path = Path(path)
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write the report to {path}: name a file in a folder that exists.")
    groups = groups_for(fit, groups)
    diagnosis = diagnosis or diagnose(fit, groups=groups)
    events = groups.events()
    thinned = fit.idata["posterior_thinned"].sizes["draw"]
    num_draws = fit.idata["posterior"].sizes["draw"]
    effects = readable_effects(fit).join(diagnosis.table["status"])
    scalars = diagnosis.table[diagnosis.table["kind"].isin(["summary", "hyperparameter", "effect"])]
    with ThreadPoolExecutor(1) as beside:
        figures, found = _figures(fit, groups, beside), findings(groups, diagnosis)
        pictures = {name: _picture(draw) for name, draw in figures.items()}
    page = template(__package__, "report.html").render(
        version=__version__,
        fit=fit,
        diagnosis=diagnosis,
        data=data_facts(fit.network),
        model=titled(fit, str(fit.model)),
        num_draws=num_draws,
        thinned=thinned,
        aligned=min(thinned, MAX_DRAWS),
        limits=limits((len(scalars), fit.num_chains, num_draws), fit.superchains, sampled=False),
        effects=effects,
        probabilities=None if effects.empty else readable_probabilities(fit),
        hyperparameters=_hyperparameters(fit, diagnosis),
        scalars=scalars.rename(effects["title"].to_dict()),
        num_groups=len(groups),
        groups=group_rows(groups),
        findings=found,
        num_events=len(events),
        events=events.sort_values("num_nodes", ascending=False, kind="stable")[:_EVENTS].sort_index(),
        pictures=pictures,
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def save_figure(figure: Figure, target: Any) -> None:
    """Write a PNG."""
    with _without_glyph_warnings():
        fit_titles(figure).set_layout_engine("none")  # it is laid out by now
        figure.savefig(target, format="png", dpi=120)


@contextmanager
def _without_glyph_warnings() -> Iterator[None]:
    """A glyph that the font lacks is drawn as a box, which is not worth a warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _figures(fit: Fit, groups: Groups, beside: Executor) -> dict[str, Callable[[], Figure]]:
    """The numbers of the two checks are computed `beside` the drawing, which keeps to one thread."""
    replicates, calibration = (
        submit(beside, check, fit) for check in (posterior_predictive, link_calibration)
    )
    at = groups.strength.sum((0, 2)).argmax()
    busiest, side = fit.network.nodes[at], fit.network.sides[at]
    return {
        "effects": lambda: plots.plot_effects(fit),
        "flows": lambda: plots.plot_flows(groups),
        "memberships": lambda: plots.plot_memberships(groups),
        "node": lambda: plots.plot_node(groups, busiest, side=side),
        "weights": lambda: plots.plot_weights(groups),
        "shrinkage": lambda: plots.plot_shrinkage(fit),
        "adjacency": lambda: plots.plot_adjacency(groups),
        "predictive": lambda: plot_posterior_predictive(replicates.result()),
        "calibration": lambda: calibration_figure(calibration.result()),
        "trace": lambda: plots.plot_trace(fit),
        "rank": lambda: plots.plot_rank(fit),
    }


def _picture(draw: Callable[[], Figure]) -> dict[str, Any]:
    """A PNG, or why this fit has none: a model may lack the site, or a run the chains."""
    try:
        with _without_glyph_warnings():
            figure = draw()
    except InputError as error:
        return {"png": None, "why": str(error)}
    buffer = io.BytesIO()
    save_figure(figure, buffer)
    return {"png": base64.b64encode(buffer.getvalue()).decode(), "width": round(figure.get_figwidth() * 96)}


def _hyperparameters(fit: Fit, diagnosis: Diagnosis) -> pd.DataFrame:
    table = diagnosis.table[diagnosis.table["kind"] == "hyperparameter"]
    posterior = fit.idata["posterior"].to_dataset()
    single = [
        name for name in learned_names(fit) if set(posterior[name].dims) <= {"chain", "draw", "relation"}
    ]
    bounds = {name: np.quantile(x, [0.05, 0.95]) for site in single for name, x in cells(fit, site).items()}
    return table.loc[list(bounds)].join(pd.DataFrame(list(bounds.values()), list(bounds), ["lower", "upper"]))
