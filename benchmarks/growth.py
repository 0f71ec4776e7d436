"""A sweep's time and memory as nodes and links grow tenfold, for each kind of network. Linux only.

    python -m benchmarks.growth [KIND ...]

Memory is that of the compiled sweep's arguments, results and work space. Keep the machine otherwise idle.
"""

import argparse
import os
from typing import Any

import jax
import numpy as np
import pandas as pd

import dpgm_ppl as dp
from benchmarks.speed import seconds
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.kernels.registry import kernel_for
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.numerics.compiling import jit

SIZES, SNAPSHOTS, GROUPS, SWEEPS = (400, 4000), 5, 16, 15
KINDS = {
    "covariates": "match(role) + node(age) + pair(near)",
    "sides": "",
    "relations": "",
    "directed": "lag(link) + lag(reverse) + lag(partners)",
}


def network_of(kind: str, size: int) -> Any:
    """Planted links, with a tenth of the pairs held out where memory must then impute them."""
    rng, planted = np.random.default_rng(0), planted_network(size, SNAPSHOTS, 5, degree=6).network
    links, build = planted.links, dp.DynamicNetwork.from_indices
    if kind == "covariates":
        nodes = pd.DataFrame(
            {"node": range(size), "role": rng.integers(5, size=size), "age": rng.normal(size=size)}
        )
        return planted.with_nodes(nodes).with_pairs(
            pd.DataFrame({"source": range(size - 1), "target": range(1, size), "near": 1})
        )
    if kind == "sides":
        return build(links + np.array([0, 0, size]), 2 * size, SNAPSHOTS, num_sources=size).hold_out(0.1)
    if kind == "relations":
        return planted.from_relations({r: planted.with_links(links[r::3]) for r in range(3)})
    return build(links, size, SNAPSHOTS, directed=True).hold_out(0.1)


def measure(kind: str, size: int) -> tuple[int, float, float]:
    """Links, milliseconds a sweep, and megabytes."""
    network = network_of(kind, size)
    kernel = kernel_for(as_model(dp.DPGM.recommended(GROUPS).with_terms(KINDS[kind]), network))
    data = jax.device_put(observe(network, pad=True))
    state = jit(lambda data: kernel.init(jax.random.key(0), SWEEPS, None, (data,), {}))(data)
    sweeps = jit(
        lambda state, data: jax.lax.fori_loop(0, SWEEPS, lambda _, s: kernel.sample(s, (data,), {}), state)
    )
    run = sweeps.lower(state, data).compile()
    state, use = jax.block_until_ready(run(state, data)), run.memory_analysis()
    elapsed = min(seconds(lambda: jax.block_until_ready(run(state, data))) for _ in range(2))
    held = use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
    return network.num_links, 1e3 * elapsed / SWEEPS, held / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kinds", nargs="*", default=list(KINDS), help=", ".join(KINDS))
    kinds = parser.parse_args().kinds
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    print("| kind | links | ms a sweep | MB |\n|---|---|---|---|")
    for kind in kinds:
        small, large = (measure(kind, size) for size in SIZES)
        cells = (f"{a:,.4g} → {b:,.5g} (×{b / a:.1f})" for a, b in zip(small, large, strict=True))
        print(f"| {kind} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
