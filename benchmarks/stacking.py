"""Chains weighted by stacking (Yao, Vehtari & Gelman 2022), against equal weights.

    python -m benchmarks.stacking FILE ...      # edge lists of snapshot numbers

A fifth of the pairs are hidden. Weights are fitted to one half of those and scored on the other, and then
the halves swap. So stacking gets held-out data that a user would have to take from the fit.
"""

import argparse
from pathlib import Path

import numpy as np
from sklearn.metrics import average_precision_score

import dpgm_ppl as dp
from dpgm_ppl.evaluation.splits import make_splits
from dpgm_ppl.inference.scoring import PairScorer


def stack(likelihoods: np.ndarray) -> np.ndarray:
    """The weights of the rows that maximise the mixture's log score, by EM."""
    weights = np.full(len(likelihoods), 1 / len(likelihoods))
    for _ in range(1000):
        weights *= (likelihoods / (weights @ likelihoods)).mean(1)
    return weights


def measure(network: dp.DynamicNetwork, **run: int) -> list[str]:
    """AUC-PR of single chains, of equal weights and of stacking; and stacking's gain in total log score."""
    (split,) = make_splits(network, num_splits=1)
    fit, pairs = dp.fit(dp.DPGM(), split.training(network), progress=False, **run), split.pairs(network)
    scorer = PairScorer(fit.model, fit.network, pairs.time, pairs.source, pairs.target)
    chains = np.array([np.mean(list(map(scorer, fit.draws(c))), 0, float) for c in range(fit.num_chains)])
    likelihoods = np.maximum(np.where(pairs.linked, chains, 1 - chains), 1e-30)
    half = np.random.default_rng(0).random(len(pairs.time)) < 0.5
    weights = np.where(half, stack(likelihoods[:, ~half])[:, None], stack(likelihoods[:, half])[:, None])
    areas = [
        average_precision_score(pairs.linked, p) for p in (*chains, chains.mean(0), (weights * chains).sum(0))
    ]
    gain = np.log((weights * likelihoods).sum(0) / likelihoods.mean(0))
    scores = [f"{area:.3f}" for area in (np.mean(areas[:-2]), *areas[-2:])]
    return [*scores, f"{gain.sum():+.1f} ± {gain.std() * len(gain) ** 0.5:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--num-chains", type=int, default=4)
    parser.add_argument("--sweeps", type=int, default=2000, help="half of them warm-up")
    args = parser.parse_args()
    run = {"num_chains": args.num_chains, "num_warmup": args.sweeps // 2, "num_samples": args.sweeps // 2}
    print("| network | one chain | equal weights | stacking | gain in log score |\n" + "|---" * 5 + "|")
    for path in args.files:
        print("| " + " | ".join([path.stem, *measure(dp.read_edges(path), **run)]) + " |", flush=True)


if __name__ == "__main__":
    main()
