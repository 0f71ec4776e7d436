"""HTML for the report and for notebooks. Users' text is always escaped."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from dpgm_ppl.data.network import DynamicNetwork

if TYPE_CHECKING:
    import jinja2


@functools.cache
def template(package: str, name: str) -> jinja2.Template:
    """One from a package's folder `templates`. It can use the parts that are kept here."""
    import jinja2

    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(each) for each in (package, __package__)])
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["number"] = _number
    return environment.get_template(name)


def in_notebook(part: str, **values: Any) -> str:
    """The HTML of a "fit", of "groups" or of a "verdict"."""
    return template(__package__, "notebook.html").render(part=part, **values)


def data_facts(network: DynamicNetwork) -> dict[str, str]:
    by_snapshot = np.bincount(network.links[:, 0], minlength=network.num_snapshots)
    least, median, most = np.quantile(by_snapshot, [0, 0.5, 1])
    layers = network.by_relation()
    hidden = sum(len(layer.hidden) for layer in layers.values())
    share = max(layer.holdout.share if layer.holdout else 0 for layer in layers.values())
    gaps = {
        f"{network.missing.sum():,} snapshots": network.missing.any(),
        f"{(~network.present).sum():,} absences of a node from a snapshot": not network.present.all(),
        f"{hidden:,} individual pairs": hidden,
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
