"""Two sides and several relations, on real networks. FOLDER holds the files named in docs/benchmarks.md.

python -m benchmarks.kinds --data FOLDER sides relations
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import average_precision_score, log_loss

import dpgm_ppl as dp
from dpgm_ppl.diagnostics.sampling import all_pairs
from dpgm_ppl.inference.prediction import Predictor

NON_LINKS = 1_000_000  # that gradient boosting is trained on


def held_out(whole: Any, training: Any) -> tuple[np.ndarray, np.ndarray]:
    """Every hidden pair, and whether it is linked."""
    pairs = all_pairs(whole)
    pairs = pairs[~training.is_observed(*pairs.T)]
    return pairs, whole.weight(*pairs.T) > 0


def features(training: Any, pairs: np.ndarray) -> np.ndarray:
    """A pair's recency at three decays, and each end's degree now and on average, without its own link."""
    size, first = training.num_snapshots, training.num_sources
    ends = np.arange(first)[:, None], np.arange(first, training.num_nodes)
    seen = np.array([training.is_observed(t, *ends) for t in range(size)], np.float32)
    links = np.array([training.weight(t, *ends) > 0 for t in range(size)], np.float32)
    (t, m, n), lag = (pairs - [0, 0, first]).T, abs(np.subtract.outer(*[np.arange(size)] * 2))
    weights = [(decay**lag * (lag > 0)).astype(np.float32) for decay in (0.1, 0.6, 1.0)]
    columns = [
        np.tensordot(w, links, 1)[t, m, n] / (np.tensordot(w, seen, 1)[t, m, n] + 0.1) for w in weights
    ]
    for degree, node in ((links.sum(2), m), (links.sum(1), n)):
        columns += [degree[t, node] - links[t, m, n], np.round((degree.sum(0)[node] - links[t, m, n]) / size)]
    return np.column_stack([*columns, t])


def sides(folder: Path, run: dict[str, Any]) -> None:
    whole, rng = dp.read_edges(folder / "ucforum.csv", bipartite=True), np.random.default_rng(0)
    pairs, linked = held_out(whole, training := whole.hold_out(0.2))
    x, seen = features(training, pairs), all_pairs(training)
    others = seen[training.weight(*seen.T) == 0]
    rows = np.vstack([training.links, others[rng.choice(len(others), NON_LINKS, replace=False)]])
    target = np.arange(len(rows)) < training.num_links
    boosting = HistGradientBoostingClassifier(
        learning_rate=0.05, max_iter=200, l2_regularization=5, random_state=0
    )
    degrees = (x[:, 3] + 0.1) * (x[:, 5] + 0.1)
    scores = {
        "recency": x[:, 1],
        "recency and degree": (x[:, 1] + 0.001) * degrees,
        "gradient boosting": boosting.fit(features(training, rows), target).predict_proba(x)[:, 1],
        "recommended": Predictor(dp.fit(dp.DPGM.recommended(32), training, **run)).by_position(*pairs.T)[0],
    }
    for name, score in scores.items():
        print(f"ucforum, {name}: AUC-PR {average_precision_score(linked, score):.3f}", flush=True)


def relations(folder: Path, run: dict[str, Any]) -> None:
    whole = dp.read_edges(folder / "icews14.csv", directed=True, columns="source,target,relation,time")
    training, model = whole.hold_out(0.2), dp.DPGM.recommended()
    tests = [held_out(*layers) for layers in zip(whole.layers, training.layers, strict=True)]
    linked = np.concatenate([each for _, each in tests])
    fits = {
        "shared": dp.fit(model, training, **run).by_relation().values(),
        "separate": [dp.fit(model, layer, **run) for layer in training.layers],
    }
    for name, parts in fits.items():
        p = np.concatenate(
            [Predictor(fit).by_position(*pairs.T)[0] for fit, (pairs, _) in zip(parts, tests, strict=True)]
        )
        print(
            f"icews14, {name}: AUC-PR {average_precision_score(linked, p):.3f}",
            f"log score {-log_loss(linked, p):.5f}",
        )


def main() -> None:
    studies = {study.__name__: study for study in (sides, relations)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="+", choices=list(studies))
    parser.add_argument("--data", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--sweeps", type=int, default=300, help="of warm-up, and as many after it")
    args = parser.parse_args()
    run = {"num_chains": 2, "num_warmup": args.sweeps, "num_samples": args.sweeps, "progress": False}
    for name in args.studies:
        start = time.perf_counter()
        studies[name](args.data, run | {"thinning": max(args.sweeps // 200, 1), "memory_budget": 300})
        print(f"{time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
