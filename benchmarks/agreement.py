"""How long four chains of `DPGM.simple()` take to agree. Run it on an idle machine.

    python -m benchmarks.agreement FILE ... --seeds 0 1 2 --seconds 180

The seconds are those of the whole call, so a network's first seed may include compiling.
"""

import argparse
import time
import warnings
from pathlib import Path

import dpgm_ppl as dp
from dpgm_ppl.inference.agreement.evidence import Evidence


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--seconds", type=float, default=180)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dp.DPGMWarning)
    options = {"until_converged": True, "max_seconds": args.seconds, "progress": False}
    print("| network | seed | stopped for | seconds | sweeps | worst R-hat | pairs that pass on groups |")
    print("|---" * 7 + "|")
    for path in args.files:
        network = dp.read_edges(path)
        for seed in args.seeds:
            began = time.monotonic()
            fit = dp.fit(dp.DPGM.simple(), network, seed=seed, **options)
            seconds = time.monotonic() - began
            evidence = Evidence(fit)
            r_hat = evidence.scalars["r_hat"]
            sweeps = fit._position and fit._position.sweeps
            print(
                f"| {path.stem} | {seed} | {fit.stopped_for} | {seconds:.0f} | {sweeps:,} "
                f"| {r_hat.max():.3f} ({r_hat.idxmax()}) | {evidence.together_agreeing:.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
