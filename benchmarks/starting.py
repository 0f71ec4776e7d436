"""One more snapshot with `start`, beside a new fit: the cost of sampling, and the forecast that follows.

python -m benchmarks.starting FILE ...

Each of the last snapshots is forecast from all earlier ones. The started fits form one series, so each
inherits what the last one missed. CPU seconds are those of this process, and leave out compiling.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import average_precision_score

import dpgm_ppl as dp


def timed(model: dp.DPGM, network: dp.DynamicNetwork, **options: Any) -> tuple[dp.Fit, float]:
    began = time.process_time()
    fit = dp.fit(model, network, progress=False, **options)
    return fit, time.process_time() - began


def area(fit: dp.Fit, network: dp.DynamicNetwork) -> float:
    """The AUC-PR of the forecast of the next snapshot, over all its observed pairs."""
    ahead = fit.network.num_snapshots
    source, target = np.indices(network.shape[1:]).reshape(2, -1)
    scored = network.pair_set.contains(source, target) & network.is_observed(ahead, source, target)
    source, target = source[scored], target[scored]
    forecast = fit.forecast(network.nodes[source], network.nodes[target])
    return float(average_precision_score(network.weight(ahead, source, target) > 0, forecast))


def rows(network: dp.DynamicNetwork, last: int, seed: int) -> Iterator[list[float]]:
    """For each forecast: the sweeps, CPU seconds and AUC-PR of the new fit, and then of the started one."""
    model = dp.DPGM.recommended()
    sizes = range(network.num_snapshots - last, network.num_snapshots)
    started, _ = timed(model, network.first(sizes[0] - 1), seed=seed)
    for size in sizes:
        past = network.first(size)
        timed(model, past, num_warmup=0, num_samples=1)  # compiles
        new, new_seconds = timed(model, past, seed=seed)
        started, seconds = timed(model, past, seed=seed, start=started)
        row = []
        for fit, spent in ((new, new_seconds), (started, seconds)):
            row += [fit._position.sweeps, spent, area(fit, network)]
        yield row


def show(file: str, name: Any, row: Any) -> None:
    cells = "{0:.0f} | {3:.0f} | {1:.1f} | {4:.1f} | {2:.3f} | {5:.3f}".format(*row)
    print(f"| {Path(file).stem} | {name} | {cells} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+", help="edge lists of snapshot numbers")
    parser.add_argument("--last", type=int, default=3, help="how many snapshots to forecast")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print(
        "| Network | Forecast | Sweeps: new | Started | CPU seconds: new | Started | AUC-PR: new | Started |"
    )
    print("|---" * 8 + "|")
    for file in args.files:
        table = []
        for row in rows(dp.read_edges(file), args.last, args.seed):
            table.append(row)
            show(file, len(table), row)
        show(file, "mean", np.mean(table, 0))


if __name__ == "__main__":
    main()
