"""Effective samples in a CPU second of `simple`, without the compiling. Pin it to one core.

python -m benchmarks.efficiency --data FOLDER workplace --seeds 3
python -m benchmarks.efficiency --data FOLDER knecht --covariates

FOLDER holds the files named in docs/benchmarks.md. The effective sample size is the sum over two chains,
each taken alone, so it says how fast a chain moves, and not whether chains agree.
"""

import argparse
import time
import warnings
from pathlib import Path

from arviz_stats.base import array_stats

import dpgm_ppl as dp
from benchmarks import covariates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("network")
    parser.add_argument("--data", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--covariates", action="store_true", help="add the terms of benchmarks.covariates")
    parser.add_argument("--sweeps", type=int, default=3000, help="kept, after a third as many")
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dp.DPGMWarning)
    model = dp.DPGM.simple()
    if args.covariates:
        model = model.with_terms(covariates.TERMS[args.network])
        network = covariates.read(args.data, args.network)
    else:
        network = dp.read_edges(args.data / f"{args.network}.csv")
    dp.fit(model, network, num_chains=1, num_warmup=0, num_samples=1, progress=False)
    length = {"num_warmup": args.sweeps // 3, "num_samples": args.sweeps}
    for seed in range(args.seeds):
        began = time.process_time()
        fit = dp.fit(model, network, num_chains=2, seed=seed, progress=False, **length)
        seconds = time.process_time() - began
        scalars = {name: x.values for name, x in fit.idata["posterior"].items() if x.ndim == 2}
        del scalars["active_groups"]
        sizes = {name: sum(array_stats.ess(chain[None]) for chain in x) for name, x in scalars.items()}
        rates = ", ".join(f"{name} {size / seconds:.3g}" for name, size in sizes.items())
        print(f"{args.network}, seed {seed}, {seconds:.1f} s: {rates}", flush=True)


if __name__ == "__main__":
    main()
