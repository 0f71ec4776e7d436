"""Peak memory and time of prior predictive simulation on a large network.

    python benchmarks/prior_memory.py                   # a sparse prior, 20,000 nodes, 10 snapshots
    python benchmarks/prior_memory.py --model default   # whose draws are mostly too dense to hold

Exits with 1 if the whole process peaks over 2 GB. Needs Linux or macOS.
"""

import argparse
import resource
import sys
import time

import numpy as np

import dpgm_ppl as dp

LIMIT_GB = 2.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--model", help="a name or TOML file (default: DPGM with beta = N / 10)")
    parser.add_argument("--num-nodes", type=int, default=20_000)
    parser.add_argument("--num-snapshots", type=int, default=10)
    parser.add_argument("--num-draws", type=int, default=10)
    args = parser.parse_args()
    model = dp.DPGM(beta=args.num_nodes / 10) if args.model is None else dp.read_model(args.model)

    start = time.perf_counter()
    tree = dp.prior_predictive(
        model, num_nodes=args.num_nodes, num_snapshots=args.num_snapshots, num_draws=args.num_draws
    )
    seconds = time.perf_counter() - start
    peak = (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )

    links = tree["prior_predictive"]["links"].values[~tree["sample_stats_prior"]["too_dense"].values]
    print(tree.attrs["verdict"])
    print(f"Simulated {len(links)} of {args.num_draws} draws; links: {np.sort(links).astype(int).tolist()}")
    print(f"{seconds:.1f} s with compilation; peak memory {peak:.2f} GB, against {LIMIT_GB:g} GB")
    return int(peak > LIMIT_GB)


if __name__ == "__main__":
    sys.exit(main())
