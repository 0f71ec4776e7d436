"""The time that `dpgm inspect` estimates for a default fit, over the time measured. Keep the machine idle.

python -m benchmarks.estimate 100 1000 10000 100000

The networks are synthetic. A default fit is timed in parts: the compiling, and some sweeps of all chains
in the warm-up and after it, which are then scaled to the default length.
"""

import argparse
import time
import warnings

import jax

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.inference.cost import estimate_cost

_TIMED_SECONDS = 15  # of each part, by the estimate


def compare(model: dp.DPGM, network: dp.DynamicNetwork) -> None:
    cost = estimate_cost(network, model)
    sweeps = max(2, int(_TIMED_SECONDS / cost.seconds * (cost.num_warmup + cost.num_samples) / 2))

    def seconds(length: int) -> float:
        began = time.perf_counter()
        dp.fit(model, network, num_warmup=length, num_samples=max(length, 1), progress=False)
        return time.perf_counter() - began

    first = seconds(0)
    sweep = (seconds(sweeps) - seconds(0)) / (2 * sweeps - 1)
    whole = first + sweep * (cost.num_warmup + cost.num_samples)
    print(
        f"{network.num_nodes:,} nodes, {network.num_links:,} links, {cost.num_groups} groups: "
        f"{first:.0f} s to begin and {sweep * 1e3:,.1f} ms a round of sweeps; {whole:,.0f} s in all, "
        f"estimated as {cost.seconds:,.0f} s; ratio {cost.seconds / whole:.2f}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("nodes", type=int, nargs="+")
    parser.add_argument("--snapshots", type=int, default=10)
    parser.add_argument("--degree", type=float, default=4.0)
    parser.add_argument("--model", default="recommended", help="a name or a TOML file")
    args = parser.parse_args()
    jax.config.update("jax_enable_compilation_cache", False)
    warnings.simplefilter("ignore", dp.DPGMWarning)
    for size in args.nodes:
        planted = planted_network(size, args.snapshots, round(size**0.5 / 2), degree=args.degree)
        compare(dp.read_model(args.model), planted.network)


if __name__ == "__main__":
    main()
