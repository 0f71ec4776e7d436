"""The number of links that `recommended` forecasts for simulated networks that grow, shrink or stay the same.

python -m benchmarks.trends
"""

import numpy as np

import dpgm_ppl as dp

NODES, SNAPSHOTS, REPEATS = 60, 10, 4
RUN = {"num_chains": 2, "num_warmup": 500, "num_samples": 500, "progress": False}


def blocks(growth: float) -> np.ndarray:
    """Link probabilities to one snapshot past the data. Each snapshot multiplies the rates by `growth`."""
    group = np.arange(NODES) % 4
    rate = np.where(group[:, None] == group, 0.1, 0.01) * ~np.eye(NODES, dtype=bool)
    level = growth ** (np.arange(SNAPSHOTS + 1) - SNAPSHOTS / 2)
    return -np.expm1(-level[:, None, None] * rate)


def fitted(truth: np.ndarray, terms: str = "", directed: bool = False, seed: int = 0) -> dp.Fit:
    links = np.random.default_rng(seed).random((SNAPSHOTS, NODES, NODES)) < truth[:-1]
    network = dp.DynamicNetwork.from_array(links if directed else np.triu(links, 1), directed=directed)
    return dp.fit(dp.DPGM.recommended().with_terms(terms), network, **RUN)


def main() -> None:
    source, target = np.triu_indices(NODES, 1)
    for growth in (0.8, 1.0, 1.25):
        truth = blocks(growth)
        fits = [fitted(truth, seed=seed) for seed in range(REPEATS)]
        expected = truth[-1, source, target].sum()
        for steps in (1, 20):
            ratios = np.array([fit.forecast(source, target, steps=steps).sum() / expected for fit in fits])
            print(
                f"Rates × {growth} a snapshot: the forecast for step {steps} over the links expected in "
                f"step 1 is {ratios.round(2)}, with the mean {ratios.mean():.2f}",
                flush=True,
            )

    dense = fitted(0.98 * (blocks(1.0) > 0)).forecast(source, target)
    print(f"Density 0.98: the median forecast is {np.median(dense):.3f}, the largest {dense.max():.3f}")

    truth = blocks(1.0)
    fit, pairs = fitted(truth, "reciprocity + closure + burst", directed=True), np.nonzero(truth[0])
    ahead = {steps: round(fit.forecast(*pairs, steps=steps).sum()) for steps in (1, 5, 20)}
    print(f"With further terms, {truth[0].sum():.0f} expected links are forecast, by steps ahead, at {ahead}")


if __name__ == "__main__":
    main()
