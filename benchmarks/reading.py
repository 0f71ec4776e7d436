"""Time and peak memory of `read_edges` on 1 and 10 million rows.

    python benchmarks/reading.py [--forms unix,iso] [--rows 1000000,10000000]

Each file is read in a fresh process in which pyarrow cannot be imported. There is one node for every
100 rows, and the times are spread over a year.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FORMS = {
    "unix": "spaces, no header, integer labels, Unix seconds",
    "iso": "CSV, text labels, ISO times",
    "local": "CSV, text labels, times such as 31/01/2024 13:45:10",
}
CHUNK = 500_000


def write(path: Path, form: str, num_rows: int) -> None:
    import numpy as np

    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("" if form == "unix" else "source,target,time\n")
        for done in range(0, num_rows, CHUNK):
            size = min(CHUNK, num_rows - done)
            sources, targets = rng.integers(max(num_rows // 100, 10), size=(2, size)).tolist()
            seconds = 1_700_000_000 + rng.integers(365 * 86_400, size=size)
            if form == "unix":
                file.writelines(map("{} {} {}\n".format, sources, targets, seconds.tolist()))
                continue
            times = np.datetime_as_string(seconds.astype("M8[s]")).tolist()
            if form == "local":
                times = [f"{t[8:10]}/{t[5:7]}/{t[:4]} {t[11:]}" for t in times]
            file.writelines(map("user{},user{},{}\n".format, sources, targets, times))


def measure(path: str) -> None:
    sys.modules["pyarrow"] = None  # type: ignore[assignment]
    from dpgm_ppl import read_edges

    wall, cpu = time.perf_counter(), time.process_time()
    network = read_edges(path, window="7d")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([time.perf_counter() - wall, time.process_time() - cpu, peak, network.num_links]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--forms", default=",".join(FORMS))
    parser.add_argument("--rows", default="1000000,10000000")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        return measure(args.measure)
    for form in args.forms.split(","):
        print(f"{form}: {FORMS[form]}")
        for num_rows in map(int, args.rows.split(",")):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "links.txt"
                write(path, form, num_rows)
                output = subprocess.check_output([sys.executable, __file__, "--measure", str(path)])
            wall, cpu, peak, num_links = json.loads(output)
            print(
                f"  {num_rows:>11,} rows {wall:6.1f} s ({cpu:.1f} s of CPU) {peak / 1e9:5.2f} GB "
                f"{num_links:>11,} links",
                flush=True,
            )


if __name__ == "__main__":
    main()
