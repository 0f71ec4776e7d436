"""The memory and time that a fit would take."""

from __future__ import annotations

import functools
import timeit
from typing import Any, NamedTuple

import jax
import numpy as np

from dpgm_ppl.data.limits import check_memory
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.inference.layout import draw_bytes, num_thinned
from dpgm_ppl.inference.runner.executors import usable_cores
from dpgm_ppl.inference.runner.stages import MAX_DRAWS
from dpgm_ppl.inference.settings import Settings
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.dpgm import DPGM

_PROGRAM_BYTES = 700e6  # Python, JAX and the compiler
_COMPILER_BYTES = 300_000_000  # of those
_WORKING_COPIES = 10  # of the large sites, within a sweep
_LINK_BYTES = 100
_CHAIN_BYTES = 20_000  # of its job and its small arrays
_SQUARES_BY_SNAPSHOT, _SQUARES = 6, 30  # arrays of K × K in a sweep
_SIMULATION_BYTES = 60  # for each cell of φ
# Work is counted in gamma draws of NumPy's, so that it holds on faster and slower processors.
_COMPILE_WORK = 6.2e8
_CELL_WORK = 3.2
_EVENT_WORK = 22.0
_TIMED_DRAWS = 100_000


class Cost(NamedTuple):
    """A rough forecast of a fit's peak memory and time, and the settings that it assumes."""

    memory_bytes: int
    seconds: float
    num_groups: int
    num_chains: int
    num_warmup: int
    num_samples: int


def estimate_cost(network: DynamicNetwork, model: NetworkModel | None = None, **settings: Any) -> Cost:
    """Estimate `fit(model, network, **settings)` from its sizes and this machine's; `DPGM()` by default."""
    model = DPGM() if model is None else model
    chosen = Settings.choose(model, network, **settings)
    num_groups = model.groups_for(network.num_nodes)
    at_once = min(chosen.num_chains, usable_cores())
    cells = network.num_snapshots * network.num_nodes * num_groups
    cells *= 1 if network.relations is None else len(network.relations)
    sweep = _CELL_WORK * cells + _EVENT_WORK * int(network.weights.sum())
    work = _COMPILE_WORK + sweep * chosen.num_sweeps * chosen.num_chains / at_once
    return Cost(
        memory_bytes=int(_PROGRAM_BYTES) + _array_bytes(model, network, chosen, at_once),
        seconds=work * _seconds_a_draw(),
        num_groups=num_groups,
        num_chains=chosen.num_chains,
        num_warmup=chosen.num_warmup,
        num_samples=chosen.num_samples,
    )


def check_fits(model: NetworkModel, network: DynamicNetwork, settings: Settings, *, local: bool) -> None:
    """Refuse a run whose arrays exceed the free memory. Unless `local`, the sweeps run elsewhere."""
    job = (
        f"Fitting {network.num_nodes:,} nodes × {network.num_snapshots:,} snapshots × "
        f"{model.groups_for(network.num_nodes):,} groups with {settings.num_chains:,} chains of "
        f"{settings.num_draws:,} draws"
    )
    way_out = (
        "lower --num-groups, --num-chains or --memory-budget, raise --thinning, "
        "use a longer --window, or keep fewer nodes (--busiest)"
    )
    at_once = min(settings.num_chains, usable_cores()) if local else 0
    jax.local_devices()  # starts JAX's threads, whose address space counts towards a limit
    check_memory(job, _array_bytes(model, network, settings, at_once) + _COMPILER_BYTES * local, way_out)


def check_simulation(model: NetworkModel, network: DynamicNetwork, num_draws: int) -> None:
    """Refuse draws from the prior whose arrays exceed the free memory."""
    size = model.groups_for(network.num_nodes)
    needed = _SIMULATION_BYTES * network.present.size * size + _between_bytes(model, network, False)
    check_memory(
        f"Simulating {num_draws:,} networks of {network.num_nodes:,} nodes × {network.num_snapshots:,} "
        f"snapshots × {size:,} groups",
        needed + num_draws * (_CHAIN_BYTES + 8 * (size + network.num_snapshots)),
        "lower --num-groups, --num-nodes, --num-snapshots or --num-draws",
    )


@functools.cache
def _seconds_a_draw() -> float:
    rng = np.random.default_rng(0)
    seconds = timeit.repeat(lambda: rng.gamma(2.0, size=_TIMED_DRAWS), number=1, repeat=15)
    return float(np.median(seconds)) / _TIMED_DRAWS


def _between_bytes(model: NetworkModel, network: DynamicNetwork, x64: bool) -> int:
    """The sums between every two groups, which outweigh φ when there are more groups than nodes."""
    squares = _SQUARES_BY_SNAPSHOT * network.num_snapshots + _SQUARES
    return (8 if x64 else 4) * squares * model.groups_for(network.num_nodes) ** 2


def _array_bytes(model: NetworkModel, network: DynamicNetwork, settings: Settings, at_once: int) -> int:
    """Each chain holds its draws and two states; each running sweep needs room to work."""
    small, large = draw_bytes(model, network, settings)
    held = small * max(settings.num_draws, MAX_DRAWS * settings.until_converged) + large * (
        num_thinned(model, network, settings) + 2
    )
    if network.relations is not None:  # each relation's sums are as large as φ
        large += 2 * len(network.relations) * network.present.size * model.groups_for(network.num_nodes)
    working = _WORKING_COPIES * large + _LINK_BYTES * (network.num_links + len(network.hidden))
    working += _between_bytes(model, network, settings.x64)
    return settings.num_chains * (held + _CHAIN_BYTES) + at_once * working
