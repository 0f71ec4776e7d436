"""Time a sweep, compile time, peak memory and effective samples a second, beside Numba and NUTS. Linux only.

    python -m benchmarks.speed                          # synthetic networks, and growth in N, T, K and links
    python -m benchmarks.speed --data FOLDER [NAME ...] # edge lists of snapshot numbers

Each measurement has a process of its own, pinned to one core. Keep the machine otherwise idle.
"""

import argparse
import multiprocessing
import os
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
from arviz_stats.base import array_stats
from numpyro.infer import MCMC, NUTS, init_to_value

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.models.observations import observe
from dpgm_ppl.numerics.compiling import jit

SETTLE = 40  # sweeps before the clock starts; the first ones are slower, as few memberships are tiny
SAMPLERS = ("numba", "paper", "plain", "online")
BASE = {"num_nodes": 300, "num_snapshots": 5, "K": 10, "degree": 4}
Advance = Callable[[int], tuple[Any, Any]]  # runs this many sweeps; returns φ[1:] and Λ


def seconds(work: Callable[..., object], *args: object) -> float:
    start = time.perf_counter()
    work(*args)
    return time.perf_counter() - start


def peak_bytes() -> int:
    """This process's own peak; `getrusage` would start from its parent's."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def numba_chain(network: Any, num_groups: int) -> Advance:
    from benchmarks.numba_baseline import Sampler

    sampler = Sampler(network.links[:, [1, 2, 0]], network.num_nodes, network.num_snapshots, num_groups)

    def advance(sweeps: int) -> tuple[Any, Any]:
        for _ in range(sweeps):
            sampler.sweep()
        return sampler.phi[:, 1:].swapaxes(0, 1), sampler.lam

    return advance


def make_chain(sampler: str, network: Any, num_groups: int) -> Advance:
    if sampler == "numba":
        return numba_chain(network, num_groups)
    model = dp.DPGM(num_groups) if sampler == "plain" else dp.DPGM.paper(num_groups)
    kernel = dp.OnlineGibbs(model) if sampler == "online" else dp.AugmentedGibbs(model)
    data = jax.device_put(observe(network, pad=True))
    run = jit(
        lambda state, n, data: jax.lax.fori_loop(0, n, lambda _, s: kernel.sample(s, (data,), {}), state)
    )
    state = kernel.init(jax.random.key(0), SETTLE, None, (data,), {})

    def advance(sweeps: int) -> tuple[Any, Any]:
        nonlocal state
        state = run(state, sweeps, data)
        return np.asarray(state.z["phi"])[1:], np.asarray(state.z["lam"])

    return advance


def time_sweeps(sampler: str, network: Any, num_groups: int) -> tuple[float, float, float]:
    """Milliseconds a sweep (the best of three runs of two seconds), seconds to compile, and peak GB."""
    start = time.perf_counter()
    advance = make_chain(sampler, network, num_groups)
    advance(1)
    compiling = time.perf_counter() - start
    count = max(10, int(2 * SETTLE / seconds(advance, SETTLE)))
    sweep = min(seconds(advance, count) for _ in range(3)) / count
    return 1e3 * sweep, compiling, peak_bytes() / 1e9


def effective_rate(sampler: str) -> float:
    """Bulk ESS a second of one chain: the median over the link probabilities of a 20-node network."""
    network, num_groups = planted_network(20, 3, 2, degree=5).network, 3
    if sampler == "NUTS":
        model = dp.DPGM.paper(num_groups)
        phi, lam = make_chain("paper", network, num_groups)(500)
        start = {"phi": np.concatenate([phi[:1], phi]) + 1e-3, "lam": lam + 1e-3}
        mcmc = MCMC(NUTS(model, init_strategy=init_to_value(values=start)), num_warmup=200, num_samples=200)
        mcmc.warmup(jax.random.key(0), network)
        elapsed = seconds(
            lambda: (mcmc.run(jax.random.key(1), network), jax.block_until_ready(mcmc.last_state))
        )
        samples = jax.device_get(mcmc.get_samples())
        draws = list(zip(samples["phi"][:, 1:], samples["lam"], strict=True))
    else:
        advance, draws = make_chain(sampler, network, num_groups), []
        advance(2000)
        elapsed = seconds(
            lambda: draws.extend((phi.copy(), lam.copy()) for phi, lam in map(advance, [10] * 2000))
        )
    rates = np.stack([(phi @ lam @ phi.mT)[:, *np.triu_indices(20, 1)].ravel() for phi, lam in draws])
    return (
        float(np.nanmedian(array_stats.ess(rates[None].astype(float), chain_axis=0, draw_axis=1))) / elapsed
    )


def isolated(function: Callable[..., Any], *args: object) -> Any:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def sweep_table(cases: dict[str, tuple[Any, int]], samplers: list[str]) -> None:
    print("\nMilliseconds a sweep (seconds to compile, peak GB)\n")
    print(
        "| network | N | T | K | links | "
        + " | ".join(samplers)
        + " |\n"
        + "|---" * (5 + len(samplers))
        + "|"
    )
    for name, (network, K) in cases.items():
        cells = [
            "{:.3g} ({:.0f}, {:.1f})".format(*isolated(time_sweeps, each, network, K)) for each in samplers
        ]
        sizes = f"{network.num_nodes:,} | {network.num_snapshots} | {K} | {network.num_links:,}"
        print(f"| {name} | {sizes} | " + " | ".join(cells) + " |", flush=True)


def synthetic(K: int, **sizes: Any) -> tuple[Any, int]:
    return planted_network(num_groups=5, **sizes).network, K


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help="files of the folder, without .csv; all by default")
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--num-groups", type=int, default=50)
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    parser.add_argument(
        "--parts", nargs="+", choices=["sweeps", "growth", "ess"], default=["sweeps", "growth", "ess"]
    )
    args = parser.parse_args()
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    if "sweeps" in args.parts:
        if args.data:
            paths = [args.data / f"{name}.csv" for name in args.names] or sorted(args.data.glob("*.csv"))
            cases = {
                p.stem: (dp.read_edges(p), args.num_groups) for p in paths if ".groups" not in p.suffixes
            }
        else:
            cases = {
                f"planted {n}": synthetic(args.num_groups, num_nodes=n, num_snapshots=10) for n in (100, 2000)
            }
        sweep_table(cases, args.samplers)
    if "growth" in args.parts:
        grown = {f"{name} × 10": synthetic(**BASE | {name: 10 * size}) for name, size in BASE.items()}
        sweep_table({"base": synthetic(**BASE), **grown}, ["numba", "paper"])
    if "ess" in args.parts:
        print("\n| sampler | effective samples a second |\n|---|---|")
        for sampler in ("numba", "paper", "NUTS"):
            print(f"| {sampler} | {isolated(effective_rate, sampler):.3g} |", flush=True)


if __name__ == "__main__":
    main()
