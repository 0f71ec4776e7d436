"""What a user waits for, with an empty cache and every core. Keep the machine idle.

python -m benchmarks.waiting start FILE    # seconds from the call of `fit` to its first sweep
python -m benchmarks.waiting score FILE    # held-out AUC-PR and effective samples a second, by run length
python -m benchmarks.waiting study FILE    # ten fits that differ in a prior's numbers
python -m benchmarks.waiting memory FILE   # the process's size after each of many models
"""

import argparse
import dataclasses
import time

import jax
import numpy as np
import psutil
from numpyro.distributions import LogNormal

import dpgm_ppl as dp
from dpgm_ppl.numerics.reuse import forget_compiled


def start(model: dp.DPGM, network: dp.DynamicNetwork) -> None:
    began = time.perf_counter()
    dp.fit(model, network, num_warmup=0, num_samples=1, progress=False)
    print(f"{time.perf_counter() - began:.1f} s until every chain has swept once")


def score(model: dp.DPGM, network: dp.DynamicNetwork, lengths: list[int]) -> None:
    """Every row compiles afresh, and its seconds are those of `fit` alone."""
    from sklearn.metrics import average_precision_score

    training = network.hold_out(0.2)
    cells = np.argwhere(np.triu(np.ones(network.shape, bool), 1))
    times, source, target = cells[~training.is_observed(*cells.T)].T
    truth = network.to_array()[times, source, target] > 0
    print(
        "| Sweeps | Seconds | AUC-PR | ESS a second: log-likelihood | Median hyperparameter |\n"
        + "|---" * 5
        + "|"
    )
    for sweeps in lengths:
        forget_compiled()
        jax.clear_caches()
        began = time.perf_counter()
        fit = dp.fit(model, training, num_warmup=sweeps, num_samples=sweeps, progress=False)
        seconds = time.perf_counter() - began
        area = average_precision_score(
            truth, fit.link_probability(network.nodes[source], network.nodes[target], times)
        )
        table = dp.diagnose(fit).table
        ess = table["ess_bulk"] / seconds
        usual = ess[table["kind"] == "hyperparameter"].median()
        print(
            f"| {sweeps:,} + {sweeps:,} | {seconds:.0f} | {area:.3f} | {ess['log_lik']:.2g} | {usual:.2g} |",
            flush=True,
        )


def study(model: dp.DPGM, network: dp.DynamicNetwork) -> None:
    """A prior sensitivity study."""
    began = time.perf_counter()
    for number, centre in enumerate(np.linspace(-3, -2, 10), 1):
        changed = dataclasses.replace(model, g0=LogNormal(centre, 0.3))
        dp.fit(changed, network, num_chains=2, num_warmup=300, num_samples=300, progress=False)
        print(f"{time.perf_counter() - began:.1f} s after fit {number}", flush=True)


def memory(model: dp.DPGM, network: dp.DynamicNetwork, num_models: int) -> None:
    for size in range(2, 2 + num_models):
        changed = dataclasses.replace(model, num_groups=size)
        dp.fit(changed, network, num_chains=1, num_warmup=0, num_samples=1, progress=False)
        print(f"{psutil.Process().memory_info().rss / 1e6:,.0f} MB after {size} groups", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["start", "score", "study", "memory"])
    parser.add_argument("file")
    parser.add_argument("--model", default="recommended", help="a name or a TOML file")
    parser.add_argument("--sweeps", type=int, nargs="+", default=[100, 400, 1600])
    parser.add_argument("--models", type=int, default=12)
    args = parser.parse_args()
    jax.config.update("jax_enable_compilation_cache", False)
    model, network = dp.read_model(args.model), dp.read_edges(args.file)
    further = {"score": [args.sweeps], "memory": [args.models]}.get(args.what, [])
    {"start": start, "score": score, "study": study, "memory": memory}[args.what](model, network, *further)


if __name__ == "__main__":
    main()
