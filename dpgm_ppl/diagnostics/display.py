"""HTML for the report and for notebooks. Users' text is always escaped."""

from __future__ import annotations

import functools
from typing import Any

import jinja2
import numpy as np
from matplotlib.colors import to_hex

from dpgm_ppl.diagnostics.plots._style import shades
from dpgm_ppl.diagnostics.portraits import leaders, portrait
from dpgm_ppl.inference.groups.consensus import Groups
from dpgm_ppl.inference.result import Fit

_GROUPS, _NAMED_MEMBERS = 25, 6


@functools.cache
def template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("dpgm_ppl.diagnostics", "templates")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["number"] = _number
    return environment.get_template(name)


def fit_html(fit: Fit) -> str:
    return _in_notebook("fit", fit=fit, data=data_facts(fit), effects=fit.effects())


def verdict_html(diagnosis: Any) -> str:
    return _in_notebook("verdict", diagnosis=diagnosis)


def groups_html(groups: Groups) -> str:
    return _in_notebook(
        "groups", rows=group_rows(groups), total=len(groups), num_chains=groups.fit.num_chains
    )


def group_rows(groups: Groups) -> list[dict[str, Any]]:
    """The largest groups' `summary`, with their members in words."""
    rows = groups.summary()[:_GROUPS].reset_index().to_dict("records")
    for group, (row, shade) in enumerate(zip(rows, shades(groups), strict=False)):
        row["strongest"], row["colour"] = leaders(groups, group, _NAMED_MEMBERS), to_hex(tuple(shade))
        row["traits"], row["confirmed"] = (
            portrait(groups.fit.network, groups.main == group),
            groups.confirmed[group],
        )
    return rows


def _in_notebook(part: str, **values: Any) -> str:
    return template("notebook.html").render(part=part, **values)


def data_facts(fit: Fit) -> dict[str, str]:
    network = fit.network
    by_snapshot = np.bincount(network.links[:, 0], minlength=network.num_snapshots)
    least, median, most = np.quantile(by_snapshot, [0, 0.5, 1])
    layers = network.by_relation()
    hidden = sum(len(layer.hidden) for layer in layers.values())
    share = max(layer.holdout.share if layer.holdout else 0 for layer in layers.values())
    gaps = {
        f"{network.missing.sum():,} snapshots": network.missing.any(),
        f"{(~network.present).sum():,} absences of a node from a snapshot": not network.present.all(),
        f"{hidden:,} single pairs": hidden,
        f"a random {share:.0%} of pairs": share,
    }
    relations = "; ".join(f"{label} ({layer.num_links:,} links)" for label, layer in layers.items())
    return ({} if network.relations is None else {"Relations": relations}) | {
        "Nodes": f"{network.num_nodes:,}"
        + f", of which {network.num_sources or 0:,} are sources" * network.bipartite,
        "Snapshots": f"{network.num_snapshots:,}, from {network.snapshots[0]} to {network.snapshots[-1]}",
        "Links": f"{network.num_links:,}, {network.pair_set.name}"
        + f", with {network.weights.sum():,} events" * network.counts,
        "Links in a snapshot": f"{least:,.0f} to {most:,.0f}, median {median:,.0f}",
        "Unobserved": "; ".join(text for text, there in gaps.items() if there) or "nothing",
    }


def _number(value: float, form: str = "") -> str:
    if not np.isfinite(value):
        return "–"
    return format(value, form or (",.0f" if abs(value) >= 100 else ".3g"))
