"""`dpgm inspect`: how a file is read, what it holds, and what a fit would cost."""

from __future__ import annotations

import argparse
import json
from typing import TYPE_CHECKING, Any

from dpgm_ppl.cli.inputs import add_input_arguments, describe_size, read_input

if TYPE_CHECKING:
    from dpgm_ppl.data.network import DynamicNetwork

_SHOWN = 60  # snapshots; --json lists them all
_BAR = 30


def configure(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the same as one JSON object")


def run(args: argparse.Namespace) -> None:
    network = read_input(args, quiet=True)
    summary = _summarise(network)
    if args.json:
        print(json.dumps(summary))
    else:
        print("\n".join(_lines(network, summary)))


def _summarise(network: DynamicNetwork) -> dict[str, Any]:
    import numpy as np

    from dpgm_ppl.data.io.nodes import presence_from_links
    from dpgm_ppl.data.memory import free_memory
    from dpgm_ppl.inference.cost import estimate_cost
    from dpgm_ppl.models.dpgm import DPGM

    assert network.reading is not None
    active = presence_from_links(network.links, network.shape[:2], "active")
    watched = network.watched.sum(axis=1)
    relations = None if network.relations is None else network.relations.tolist()
    num_pairs = int(network.pair_set.among(network.watched).sum()) * len(relations or [0])
    return {
        "num_nodes": network.num_nodes,
        "num_snapshots": network.num_snapshots,
        "num_links": network.num_links,
        "directed": network.directed,
        "num_sources": network.num_sources,
        "relations": relations,
        "counts": network.counts,
        "num_events": int(network.weights.sum()) if network.counts else None,
        "num_isolated_nodes": int((~active.any(axis=0)).sum()),
        "density": network.num_links / num_pairs,
        "first_nodes": network.nodes[:8].tolist(),
        "snapshots": network.snapshots.tolist(),
        "links_by_snapshot": np.bincount(network.links[:, 0], minlength=network.num_snapshots).tolist(),
        "active_by_snapshot": active.sum(axis=1).tolist(),
        "present_by_snapshot": watched.tolist(),
        "missing": network.missing.tolist(),
        "reading": network.reading.to_dict(),
        "fit": estimate_cost(network, DPGM.recommended())._asdict() | {"free_memory_bytes": free_memory()[0]},
    }


def _lines(network: DynamicNetwork, summary: dict[str, Any]) -> list[str]:
    from dpgm_ppl.data.reading import some

    assert network.reading is not None
    fit = summary["fit"]
    events = f"; {summary['num_events']:,} events" if network.counts else ""
    too_large = fit["memory_bytes"] > fit["free_memory_bytes"]
    topics = {topic: [text] for topic, text in network.reading.describe().items()} | {
        "Changes": network.reading.list_changes() or ["none"],
        "Network": [f"{describe_size(network)}{events}; density {summary['density']:.3g}"],
        "Nodes": [f"{some(summary['first_nodes'], 7)} ({summary['num_isolated_nodes']:,} without links)"],
        "Fit": [
            f"roughly {_duration(fit['seconds'])} and {fit['memory_bytes'] / 1e9:,.1f} GB of memory, "
            f"with {fit['free_memory_bytes'] / 1e9:,.1f} GB free",
            f"for the default {fit['num_groups']} groups and {fit['num_chains']} chains of "
            f"{fit['num_warmup']:,} warm-up and {fit['num_samples']:,} further sweeps",
            *["too large: use a longer --window, --busiest or --core, or fewer groups or chains"] * too_large,
        ],
    }
    lines = [
        f"{'' if at else topic + ':':<11}{text}"
        for topic, texts in topics.items()
        for at, text in enumerate(texts)
    ]
    tables = network.reading.describe_tables()
    return [*lines, "", *tables, *[""] * bool(tables), *_snapshot_lines(summary)]


def _snapshot_lines(summary: dict[str, Any]) -> list[str]:
    labels, links = [str(label) for label in summary["snapshots"]], summary["links_by_snapshot"]
    width, most = max(len("Snapshot"), *map(len, labels)), max(links)
    lines = []
    for at, label in enumerate(labels):
        bar = "not recorded" if summary["missing"][at] else "#" * -(-_BAR * links[at] // most)
        counts = (links[at], summary["active_by_snapshot"][at], summary["present_by_snapshot"][at])
        lines.append(f"{at:>5}  {label:<{width}}{''.join(f'{n:>10,}' for n in counts)}  {bar}".rstrip())
    if len(lines) > _SHOWN:
        lines[_SHOWN // 2 : -_SHOWN // 2] = [f"  ...  {len(lines) - _SHOWN:,} more; --json lists them all"]
    return [f"{'':>5}  {'Snapshot':<{width}}{'Links':>10}{'Active':>10}{'Present':>10}", *lines]


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} seconds"
