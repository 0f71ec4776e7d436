"""Whether the range that the verdict states for an effect holds the estimates of other seeds.

python -m benchmarks.ranges LINKS NODES "match(class)" --seeds 0 1 2
"""

import argparse

import dpgm_ppl as dp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("links", "nodes", "terms"):
        parser.add_argument(name)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    args = parser.parse_args()
    network = dp.read_edges(args.links).with_nodes(args.nodes)
    for seed in args.seeds:
        fit = dp.fit(dp.DPGM.simple().with_terms(args.terms), network, seed=seed, progress=False)
        ratios = fit.effects()["rate_ratio"].round(3).to_dict()
        print(f"Seed {seed}: {ratios}\n{dp.diagnose(fit).effects.reason}", flush=True)


if __name__ == "__main__":
    main()
