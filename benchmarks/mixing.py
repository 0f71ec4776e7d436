"""R-hat and effective samples a second, for the full sweep and the basic one, which has no extra moves.

    python -m benchmarks.mixing                                   # the demo network
    python -m benchmarks.mixing --data FOLDER demo hospital --sweeps 20000 --seeds 3

The links are the groups' part of 200 link probabilities. Half of the sweeps are warm-up.
The four chains share all cores, as in `dp.fit`, so keep the machine idle.
"""

import argparse
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from arviz_stats.base import array_stats

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import demo_network
from dpgm_ppl.inference.runner.executors import usable_cores
from dpgm_ppl.models.observations import observe
from dpgm_ppl.numerics.compiling import jit

CHAINS, DRAWS, PAIRS = 4, 1000, 200


def monitored_pairs(network: Any) -> np.ndarray:
    """Rows (time, source, target): half are links, and half are random pairs."""
    rng = np.random.default_rng(0)
    source = rng.integers(network.num_nodes, size=PAIRS // 2)
    target = (source + rng.integers(1, network.num_nodes, size=len(source))) % network.num_nodes
    random = np.stack([rng.integers(network.num_snapshots, size=len(source)), source, target], 1)
    return np.concatenate([rng.choice(network.links, PAIRS // 2, replace=False), random])


def compile_chain(kernel: Any, network: Any) -> Callable[[int, int], dict[str, np.ndarray]]:
    """A function from a seed and a number of sweeps to one chain's monitored draws."""
    model, data, (t, m, n) = kernel.model, observe(network), monitored_pairs(network).T

    def chain(seed: Any, sweeps: Any, data: Any) -> dict[str, Any]:
        def draw(state: Any, _: None) -> tuple[Any, dict[str, Any]]:
            state = jax.lax.fori_loop(
                0, sweeps // (2 * DRAWS), lambda _, s: kernel.sample(s, (data,), {}), state
            )
            left, right = model.rate(state.z).bilinear(network.num_snapshots)
            scalars = {name: value for name, value in state.z.items() if not value.ndim}
            links = -jnp.expm1(-(left[t, m] * right[t, n]).sum(1))
            return state, scalars | model.summaries(state.z, data) | {"links": links}

        first = kernel.init(jax.random.key(seed), sweeps // 2, None, (data,), {})
        return jax.lax.scan(draw, first, length=2 * DRAWS)[1]

    compiled = jit(chain).lower(0, 0, data).compile()
    return lambda seed, sweeps: jax.tree.map(
        lambda x: np.asarray(x, float)[DRAWS:], compiled(seed, sweeps, data)
    )


def measure(chain: Callable[[int, int], dict[str, np.ndarray]], seed: int, sweeps: int) -> str:
    """Table cells: seconds, then R-hat and ESS a second of each quantity, then each chain's groups."""
    start = time.perf_counter()
    with ThreadPoolExecutor(usable_cores()) as pool:
        chains = list(pool.map(lambda number: chain(CHAINS * seed + number, sweeps), range(CHAINS)))
    seconds = time.perf_counter() - start
    cells = [f"{seconds:.0f}"]
    for name in ("log_lik", "active_groups", "persistence", "links"):
        if name not in chains[0]:
            cells.append("fixed")
            continue
        draws = np.stack([one[name] for one in chains]).reshape(CHAINS, DRAWS, -1)
        draws = draws[..., draws.std((0, 1)) > 0]
        if not draws.size:
            cells.append("constant")
            continue
        rhat = np.nanquantile(array_stats.rhat(draws, chain_axis=0, draw_axis=1), 0.95)
        ess = np.median(array_stats.ess(draws, chain_axis=0, draw_axis=1))
        cells.append(f"{rhat:.2f}, {ess / seconds:.2g}")
    return " | ".join([*cells, " ".join(f"{one['active_groups'].mean():.1f}" for one in chains)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=["demo"], help="demo, or NAME for FOLDER/NAME.csv")
    parser.add_argument("--data", type=Path, default=Path(), metavar="FOLDER")
    parser.add_argument("--model", default="plain", help="a name or a TOML file")
    parser.add_argument("--sweeps", type=int, default=6000, help="a multiple of 2,000")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--kernels", nargs="+", choices=["full", "basic"], default=["full", "basic"])
    args = parser.parse_args()
    if args.sweeps < 2 * DRAWS or args.sweeps % (2 * DRAWS):
        parser.error(f"--sweeps must be a multiple of {2 * DRAWS:,}")
    print("Each cell is R-hat, then bulk ESS a second. For links: the 95th percentile, then the median.\n")
    print("| network | sweep | seed | seconds | log_lik | active_groups | persistence | links | groups |")
    print("|---" * 9 + "|")
    for name in args.names:
        network = demo_network().network if name == "demo" else dp.read_edges(args.data / f"{name}.csv")
        for kind in args.kernels:
            chain = compile_chain(
                dp.AugmentedGibbs(dp.read_model(args.model), extra_moves=kind == "full"), network
            )
            for seed in range(args.seeds):
                print(f"| {name} | {kind} | {seed} | {measure(chain, seed, args.sweeps)} |", flush=True)


if __name__ == "__main__":
    main()
