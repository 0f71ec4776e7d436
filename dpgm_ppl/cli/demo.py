"""`dpgm demo`: fit the paper's synthetic example, draw it, and name its events."""

import argparse
import sys
from pathlib import Path
from typing import Any

from dpgm_ppl.cli.options import add_run_arguments, run_options
from dpgm_ppl.errors import InputError

_RUN: dict[str, Any] = {"memory_budget": 32}
_UNTIL_CONVERGED: dict[str, Any] = {"until_converged": True, "max_seconds": 90}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="FOLDER", default="dpgm-demo", help="where to write (default: dpgm-demo)"
    )
    add_run_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from dpgm_ppl.data.synthetic import demo_network
    from dpgm_ppl.diagnostics.convergence import diagnose
    from dpgm_ppl.diagnostics.plots import plot_adjacency
    from dpgm_ppl.diagnostics.report import save_figure, write_report
    from dpgm_ppl.inference.fitting import fit
    from dpgm_ppl.inference.groups.consensus import find_groups
    from dpgm_ppl.models.dpgm import DPGM

    folder = Path(args.out).expanduser()
    _claim(folder)
    network = demo_network().network
    print(network)
    print("The true events are a split in snapshot 1 and a merge in snapshot 3, counting from 0.", flush=True)
    fixed_length = args.num_warmup is not None or args.num_samples is not None or args.num_chains == 1
    options = _RUN | ({} if fixed_length else _UNTIL_CONVERGED) | run_options(args)
    model = DPGM(50) if args.method == "online" else DPGM.simple()
    result = fit(model, network, out=folder, overwrite=True, **options)
    if result.interrupted:
        raise KeyboardInterrupt

    groups = find_groups(result)
    diagnosis = diagnose(result, groups=groups)
    save_figure(plot_adjacency(groups, sort=False), folder / "demo.png")
    groups.to_csv(folder / "groups.csv")
    write_report(result, folder / "report.html", diagnosis=diagnosis, groups=groups)
    print(f"Wrote report.html, demo.png, groups.csv and the fit in {folder}", file=sys.stderr)
    events = groups.events()
    print("The fit found:" if len(events) else "The fit found no event.")
    for snapshot, kind, before, after, size in events.itertuples(index=False):
        old, new = (" and ".join(map(str, names)) or "none" for names in (before, after))
        print(f"- a {kind} in snapshot {snapshot}, of {size} nodes: from community {old} to {new}")
    print(diagnosis)
    return 0


def _claim(folder: Path) -> None:
    """The demo replaces an earlier demo, but nobody's own results."""
    mark = folder / ".dpgm-demo"
    results = ("fit.nc", "checkpoint.nc", "groups.csv", "report.html", "demo.png")
    if not mark.exists() and any((folder / name).exists() for name in results):
        raise InputError(f"{folder} holds results that are not the demo's: choose another folder with --out.")
    mark.touch()
