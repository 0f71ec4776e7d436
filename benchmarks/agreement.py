"""Whether four chains of `DPGM.simple()` agree within a time.

    python -m benchmarks.agreement FILE ... --seeds 0 1 2 --seconds 300

The time is the process's own CPU time, so that other work on the machine does not change the result.
Five minutes on two cores are 600 such seconds.
"""

import argparse
import time
import warnings
from pathlib import Path
from unittest import mock

import dpgm_ppl as dp
from dpgm_ppl.inference.agreement.monitors import scalar_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--seconds", type=float, default=280)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dp.DPGMWarning)
    print("| network | seed | stopped for | sweeps | log_lik R-hat | worst R-hat |\n" + "|---" * 6 + "|")
    for path in args.files:
        for seed in args.seeds:
            with mock.patch("dpgm_ppl.inference.driver.monotonic", time.process_time):
                options = {"until_converged": True, "max_seconds": args.seconds, "progress": False}
                fit = dp.fit(dp.DPGM.simple(), dp.read_edges(path), seed=seed, **options)
            r_hat, sweeps = scalar_table(fit)["r_hat"], fit._position and fit._position.sweeps
            cells = f"{r_hat['log_lik']:.3f} | {r_hat.max():.3f} ({r_hat.idxmax()})"
            print(
                f"| {path.stem} | {seed} | {fit.stopped_for} | {sweeps:,} | {cells} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
