"""Do memberships change over time, and should they revert to a node's own level? Ask held-out pairs.

    python examples/specification_experiment.py

It prints a comparison of three specifications, and draws it in specifications.png.
"""

import numpy as np

import dpgm_ppl as dp


def commuters(num_nodes: int = 45, num_snapshots: int = 8, seed: int = 0) -> dp.DynamicNetwork:
    """Each node has a home among three groups, but spends a fifth of the snapshots in a random one."""
    rng = np.random.default_rng(seed)
    shape = (num_snapshots, num_nodes)
    group = np.where(rng.random(shape) < 0.2, rng.integers(3, size=shape), np.arange(num_nodes) % 3)
    chance = np.where(group[:, :, None] == group[:, None, :], 0.5, 0.01)
    return dp.DynamicNetwork.from_array(np.triu(rng.random(chance.shape) < chance, 1))


def main() -> None:
    models = {
        "reverting": dp.DPGM(num_groups=8),
        "random walk": dp.DPGM(num_groups=8, persistence=1.0),
        "fixed members": dp.DGPPF(num_groups=8),
    }
    result = dp.compare(models, commuters(), num_chains=2, num_warmup=500, num_samples=200)
    print(result)
    gain, error = result.difference("reverting", "random walk", "log_score")
    print(f"\nReverting changes the log score by {gain:+.4f} ± {error:.4f} a pair.")
    result.plot().savefig("specifications.png")


if __name__ == "__main__":
    main()
