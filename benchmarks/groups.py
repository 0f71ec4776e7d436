"""Measure the groups and the report of a fit that `dpgm fit` saved. Linux only.

python benchmarks/groups.py FOLDER                  # seconds, peak memory and size of the report
python benchmarks/groups.py FOLDER --truth FILE     # and NMI against a CSV file of node, group
"""

import argparse
import resource
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

import dpgm_ppl as dp


@contextmanager
def timed(name: str) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    print(
        f"{name}: {time.perf_counter() - wall:.1f} s ({time.process_time() - cpu:.1f} s of CPU)", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("--truth", metavar="FILE")
    parser.add_argument("--out", metavar="FILE", help="keep the report here")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch, timed("all"):
        page = Path(args.out or f"{scratch}/report.html")
        with timed("load"):
            fit = dp.load(args.folder)
        with timed("find_groups"):
            groups = dp.find_groups(fit)
        with timed("diagnose"):
            diagnosis = dp.diagnose(fit, groups=groups)
        with timed("write_report"):
            dp.write_report(fit, page, diagnosis=diagnosis, groups=groups)
        print(f"report: {page.stat().st_size / 1e6:.1f} MB")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
    print(diagnosis)
    if args.truth:
        from sklearn.metrics import normalized_mutual_info_score

        truth = pd.read_csv(args.truth, dtype=str, keep_default_na=False)
        found = groups.main_groups().to_numpy()[fit.network.node_index(truth["node"])]
        print(f"NMI: {normalized_mutual_info_score(truth['group'], found):.3f}")


if __name__ == "__main__":
    main()
