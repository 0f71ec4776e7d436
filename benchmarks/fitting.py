"""Measure `dp.fit` around the kernel, on an edge list of snapshot numbers. Linux only.

python benchmarks/fitting.py cores FILE      # four chains on two cores, over their time on one
python benchmarks/fitting.py memory FILE     # peak memory with a 20% hold-out, saving included
python benchmarks/fitting.py predict FILE    # seconds to score 100,000 random pairs
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import dpgm_ppl as dp
from dpgm_ppl.inference.cost import estimate_cost


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compare_cores() -> None:
    """JAX sizes its thread pools at the start, so each timing gets a process of its own."""
    cores, times = sorted(os.sched_getaffinity(0)), []
    if len(cores) < 2:
        sys.exit("This needs two cores.")
    for size in (1, 2):
        os.sched_setaffinity(0, cores[:size])
        command = [sys.executable, __file__, "time", *sys.argv[2:]]
        times.append(float(subprocess.check_output(command)))
    print(f"one core {times[0]:.1f} s, two cores {times[1]:.1f} s, ratio {times[1] / times[0]:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["cores", "time", "memory", "predict"])
    parser.add_argument("file")
    parser.add_argument("--num-groups", type=int, default=50)
    parser.add_argument("--sweeps", type=int, default=500, help="half of them warm-up")
    parser.add_argument("--num-chains", type=int, default=4)
    args = parser.parse_args()
    if args.what == "cores":
        return compare_cores()
    network, model = dp.read_edges(args.file), dp.DPGM(num_groups=args.num_groups)
    lengths = {"num_chains": args.num_chains, "num_warmup": args.sweeps // 2, "num_samples": args.sweeps // 2}
    fit = partial(dp.fit, model, progress=False, **lengths)
    if args.what == "time":
        fit(network, num_warmup=0, num_samples=1)  # compiles
        print(seconds(lambda: fit(network)))
    elif args.what == "memory":
        with tempfile.TemporaryDirectory() as folder:
            fit(network.hold_out(0.2), out=folder)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        estimate = estimate_cost(network, model, **lengths).memory_bytes
        print(f"peak {peak / 1e9:.2f} GB, estimated {estimate / 1e9:.2f} GB")
    else:
        result = fit(network)
        times, *ends = np.random.default_rng(0).integers(network.shape, size=(100_000, 3)).T
        pairs = [network.nodes[end] for end in ends]
        print(result)
        print(f"means     {seconds(lambda: result.link_probability(*pairs, times)):.1f} s")
        print(f"intervals {seconds(lambda: result.link_probability(*pairs, times, interval=0.9)):.1f} s")
        print(f"forecasts {seconds(lambda: result.forecast(*pairs)):.1f} s")


if __name__ == "__main__":
    main()
