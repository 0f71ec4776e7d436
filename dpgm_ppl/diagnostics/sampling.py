"""What the checks share: a network to simulate, draws from a model's prior, and pairs to score."""

from __future__ import annotations

from collections.abc import Iterator

import jax
import numpy as np
from numpyro import handlers

from dpgm_ppl.data.limits import MAX_CELLS, MAX_REPEATS, check_memory
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.settings import check_whole
from dpgm_ppl.models.base import Draw, NetworkModel
from dpgm_ppl.models.observations import Observations, observe
from dpgm_ppl.models.probing import check_model
from dpgm_ppl.models.template import Template
from dpgm_ppl.numerics.bits import jax_key
from dpgm_ppl.numerics.devices import chain_devices
from dpgm_ppl.numerics.reuse import compiled_for

_CELL_BYTES = 100  # for each node and snapshot, with a single group


def design(
    model: NetworkModel,
    network: DynamicNetwork | None,
    num_nodes: int | None,
    num_snapshots: int | None,
    default: tuple[int, int],
) -> DynamicNetwork:
    """The network whose observed pairs are to be simulated: the one given, or a blank of this size."""
    check_model(model)
    if network is None:
        size = check_whole("num_nodes", default[0] if num_nodes is None else num_nodes, 2, MAX_CELLS)
        length = check_whole(
            "num_snapshots", default[1] if num_snapshots is None else num_snapshots, 1, MAX_REPEATS
        )
        job = f"Simulating {size:,} nodes × {length:,} snapshots"
        check_memory(job, _CELL_BYTES * size * length, "lower --num-nodes or --num-snapshots")
        return DynamicNetwork.unobserved(size, length)
    if not isinstance(network, DynamicNetwork):
        raise InputError(
            f"network must be a DynamicNetwork, not {type(network).__name__}: make one with read_edges, "
            "or give num_nodes= and num_snapshots=."
        )
    if num_nodes not in (None, network.num_nodes) or num_snapshots not in (None, network.num_snapshots):
        raise InputError(
            f"The network has {network.num_nodes:,} nodes and {network.num_snapshots:,} snapshots: "
            "leave out num_nodes and num_snapshots, or the network."
        )
    return network


def prior_draws(
    model: NetworkModel, network: DynamicNetwork, rng: np.random.Generator
) -> Iterator[tuple[Draw, Draw]]:
    """Endless draws of the model's latent sites, each with its `active_groups` and deterministic sites."""
    # With links observed, though there are none, the trace draws no dense array of them.
    data = observe(network.with_links(np.zeros((0, 3), int)))
    device = chain_devices()[0]
    template, data = jax.device_put((Template.of(model), data), device)
    while True:
        arguments = template, data, jax_key(rng)
        trace = compiled_for(_trace_prior, *arguments, device=device, quick=True)
        latent, derived = jax.tree.map(np.asarray, trace(*arguments))
        yield latent, derived


def _trace_prior(template: Template, data: Observations, key: jax.Array) -> tuple[Draw, Draw]:
    model = template.filled()
    sites = handlers.trace(handlers.seed(model, key)).get_trace(data).values()
    latent = {s["name"]: s["value"] for s in sites if s["type"] == "sample" and not s["is_observed"]}
    latent = {name: value for name, value in latent.items() if name not in model.fixed}
    derived = {s["name"]: s["value"] for s in sites if s["type"] == "deterministic"}
    derived |= model.derived(latent, data)
    return latent, derived | {"active_groups": model.summaries(latent | derived, data)["active_groups"]}


def all_pairs(network: DynamicNetwork) -> np.ndarray:
    """Every observed pair, as rows (time, source, target)."""
    parts = []
    for time, watched in enumerate(network.watched):
        nodes = np.flatnonzero(watched)
        seen = network.is_observed(time, nodes[:, None], nodes) & network.pair_set.contains(
            nodes[:, None], nodes
        )
        parts.append(np.insert(nodes[np.argwhere(seen)], 0, time, 1))
    return np.concatenate(parts)


def random_pairs(network: DynamicNetwork, size: int, rng: np.random.Generator) -> np.ndarray:
    """The observed pairs among `size` that are drawn evenly, with replacement, from all pairs."""
    time = rng.integers(network.num_snapshots, size=size)
    rows = np.stack([time, *network.pair_set.at_random(rng, network.num_nodes, size)], axis=1)
    return rows[network.is_observed(*rows.T)]
