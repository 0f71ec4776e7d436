"""The experiments of Yang & Koeppl (2018), with our priors and gradient boosting added.

    python -m benchmarks.reproduce --data FOLDER --out results
    python -m benchmarks.reproduce --data FOLDER --out results --parts timing      # on a quiet machine

FOLDER holds NAME.csv for each network: a header, then source,target,time, all counted from 0. Each
finished fit is kept in results/cells, so the same command resumes; delete that folder after a change
to a sampler. The tables show every finished cell that has the given run lengths.
"""

import argparse
import importlib.util
import multiprocessing
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from benchmarks.reproduction import tables
from benchmarks.reproduction.cells import LABELS, TAUS, Cell, applies, score_cell
from benchmarks.reproduction.figure import draw_figure, figure_path
from benchmarks.reproduction.paper import LARGE, SMALL, STANDS_FOR
from dpgm_ppl.errors import DPGMWarning
from dpgm_ppl.inference.runner.executors import usable_cores

PARTS = ("links", "tau", "figure", "timing")
NUMBERS = {
    "num-groups": (30, "K, for every model"),
    "num-splits": (3, "of a small network; DRIFT and the large networks get one"),
    "num-chains": (2, "of every fit"),
    "num-warmup": (600, "sweeps on the small networks"),
    "num-samples": (400, "sweeps on the small networks"),
    "large-warmup": (200, "sweeps on the large networks"),
    "large-samples": (100, "sweeps on the large networks"),
    "workers": (usable_cores(), "processes, each on its own core"),
}


def parse(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--out", type=Path, default=Path("results"), metavar="FOLDER")
    parser.add_argument(
        "--parts", nargs="*", choices=PARTS, default=PARTS[:3], help="none: only write tables"
    )
    parser.add_argument("--networks", nargs="+", choices=SMALL + LARGE, default=SMALL + LARGE)
    parser.add_argument("--models", nargs="+", choices=LABELS, default=list(LABELS))
    for name, (default, text) in NUMBERS.items():
        parser.add_argument(f"--{name}", type=int, default=default, metavar="N", help=f"{text} ({default})")
    args = parser.parse_args(argv)
    if absent := [name for name in args.networks if not (args.data / f"{name}.csv").is_file()]:
        parser.error(f"{args.data} has no {absent[0]}.csv: add it, or choose others with --networks")
    if "links" in args.parts and "boosting" in args.models and not importlib.util.find_spec("sklearn"):
        parser.error('gradient boosting needs scikit-learn: run `pip install ".[bench]"`')
    return args


def start_worker(cores: Any) -> None:
    core = cores.get()
    if core is not None:
        os.sched_setaffinity(0, {core})
    warnings.simplefilter("ignore", DPGMWarning)  # K is the same for every model, crowded or not


def run(tasks: list[tuple[Any, Any]], workers: int) -> int:
    """Run each (function, argument), and return how many failed."""
    if not tasks:
        return 0
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    context, failures = multiprocessing.get_context("spawn"), 0
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else [None]
    queue = context.SimpleQueue()
    for number in range(workers):
        queue.put(cores[number % len(cores)])
    with ProcessPoolExecutor(workers, context, start_worker, (queue,)) as pool:
        futures = {pool.submit(function, argument): argument for function, argument in tasks}
        try:
            for number, future in enumerate(as_completed(futures), 1):
                cell, error = futures[future], future.exception()
                what = f"{cell.name}, {cell.model}" if isinstance(cell, Cell) else "the figure"
                text = f"{what} FAILED: {error!r}" if error else future.result() or what
                print(f"[{number}/{len(tasks)}] {text}", file=sys.stderr, flush=True)
                failures += error is not None
        finally:
            pool.shutdown(cancel_futures=True)
    return failures


def main(argv: list[str] | None = None) -> int:
    args = parse(argv)
    (args.out / "cells").mkdir(parents=True, exist_ok=True)
    chosen = [
        Cell(name, model, args) for name in args.networks for model in args.models if applies(model, name)
    ]
    tau_networks = [name for name in args.networks if name in SMALL and name in STANDS_FOR]
    cells = list(chosen) if "links" in args.parts else []
    if "tau" in args.parts:
        covered = {(cell.name, cell.model) for cell in cells}
        wanted = [(name, model) for name in tau_networks for model in TAUS]
        cells += [
            Cell(name, model, args, single=True) for name, model in wanted if (name, model) not in covered
        ]
    # A cell's splits share one compilation, so they stay in one process. The longest cells go first.
    cells.sort(key=lambda cell: (cell.name not in LARGE and cell.model != "drift", -cell.network().num_nodes))
    tasks: list[tuple[Any, Any]] = [(score_cell, cell) for cell in cells if not cell.saved()]
    if "figure" in args.parts and not figure_path(args).exists():
        tasks.append((draw_figure, args))
    failures = run(tasks, args.workers)
    if "timing" in args.parts:
        failures += run([(Cell.time_sweeps, cell) for cell in chosen if cell.model != "boosting"], 1)

    pages = {"links": tables.link_tables(args), "tau": tables.tau_table(args, tau_networks)}
    for part, page in (pages | {"timing": tables.timing_table(args)}).items():
        (args.out / f"{part}.md").write_text(page, encoding="utf-8")
        if part in args.parts:
            print(page)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
