"""The presets with covariates on real networks, at the default run length.

FOLDER holds the files named in docs/benchmarks.md.

python -m benchmarks.covariates --data FOLDER knecht --models simple --seeds 5
"""

import argparse
import itertools
import time
from pathlib import Path

import pandas as pd

import dpgm_ppl as dp

TERMS = {
    "knecht": "match(sex) + pair(same_primary_school)",
    "s50": "node(alcohol) + match(smoking)",
    "hospital": "match(role) + node(role)",
    "alliances": "pair(shared_border) + node(polity)",
    "primaryschool": "match(class) + match(gender)",
    "icews14": "",
}
_DIRECTED = ("knecht", "s50", "icews14")


def read(folder: Path, name: str) -> dp.DynamicNetwork:
    columns = "source,target,relation,time" if name == "icews14" else None
    network = dp.read_edges(folder / f"{name}.csv", directed=name in _DIRECTED, columns=columns)
    if TERMS[name]:
        network = network.with_nodes(folder / f"{name}_nodes.csv")
    if (pairs := folder / f"{name}_pairs.csv").exists():
        network = network.with_pairs(pairs)
    if (missing := folder / f"{name}_missing.csv").exists():
        network = network.with_hidden(missing)
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("networks", nargs="+", choices=list(TERMS))
    parser.add_argument("--data", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--models", nargs="+", default=["simple", "recommended"])
    parser.add_argument("--seeds", type=int, default=1)
    args = parser.parse_args()
    for name, preset, seed in itertools.product(args.networks, args.models, range(args.seeds)):
        model = dp.read_model(preset).with_terms(TERMS[name])
        start = time.perf_counter()
        fit = dp.fit(model, read(args.data, name), seed=seed, progress=False)
        print(f"{name}, {preset}, seed {seed}: {time.perf_counter() - start:.0f} s", flush=True)
        if len(effects := fit.effects()):
            with pd.option_context("display.precision", 3):
                print(effects[["estimate", "lower", "upper", "r_hat", "ess_bulk"]], flush=True)


if __name__ == "__main__":
    main()
