"""Carry the last states of a fit's chains over to a network with further snapshots and nodes."""

from __future__ import annotations

import re

import numpy as np

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.inference.continuation import label_places, node_places
from dpgm_ppl.inference.posterior import Posterior
from dpgm_ppl.inference.runner.chain import Arrays
from dpgm_ppl.inference.settings import Settings
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.fingerprint import has_own_code
from dpgm_ppl.models.tracing import ModelCall, free_sites

_SITE, _TUNING = "z.", "tuning."  # before the names in a chain's state
_UNNAMED = re.compile(r".*_dim_\d+")  # a dimension of a site of the user's


def origins(
    start: Posterior, model: NetworkModel, network: DynamicNetwork, settings: Settings
) -> tuple[Arrays, ...]:
    """The parts of each chain's first state that `start` gives. The others are those of any new run.

    Imputed links are among the others, since a sweep draws them before all else. The count of sweeps begins
    halfway through a warm-up of twice the length, where every search has ended and step sizes change gently.
    """
    places = _places(start, model, network)
    states = []
    for chain in range(settings.num_chains):
        last = _last_state(start, chain)
        sites = {name.removeprefix(_SITE): x for name, x in last.items() if name.startswith(_SITE)}
        sites = {name: _grown(x, start.model.dims.get(name, ()), places) for name, x in sites.items()}
        if has_own_code(model):
            sites = _allowed(sites, model, network)
        entropy = [settings.seed, *np.ravel(last.get("rng_key", ())).tolist()]
        state = {
            "i": np.asarray(settings.num_warmup),
            "num_warmup": np.asarray(2 * settings.num_warmup),
            "rng_key": np.random.SeedSequence(entropy, spawn_key=(chain, 1)).generate_state(2),
        }
        state |= {name: x for name, x in last.items() if name.startswith(_TUNING)}
        states.append(state | {_SITE + name: x for name, x in sites.items()})
    return tuple(states)


def _last_state(fit: Posterior, chain: int) -> Arrays:
    """Of a fit that holds no states, the last draw of all sites."""
    if fit._position is not None and fit._position.states:
        return fit._position.states[chain]
    draw = next(fit.draws(chain, 1))
    return {_SITE + name: np.asarray(x) for name, x in draw.items() if name not in fit.model.fixed}


def _places(
    start: Posterior, model: NetworkModel, network: DynamicNetwork
) -> dict[str, tuple[bool, np.ndarray]]:
    """For each dimension: whether it runs over the nodes, and the old position of each label, or -1."""
    old = start.model.coordinates(start.network)
    new = model.coordinates(network)
    places = {}
    for dim in old.keys() & new.keys():
        sizes = len(old[dim]), len(new[dim])
        like_nodes = sizes == (start.network.num_nodes, network.num_nodes)
        if dim == "node" or (like_nodes and _UNNAMED.fullmatch(dim)):
            places[dim] = True, node_places(network, start.network)
        else:
            places[dim] = False, label_places(new[dim], old[dim])
    return places


def _grown(
    value: np.ndarray, dims: tuple[str, ...], places: dict[str, tuple[bool, np.ndarray]]
) -> np.ndarray:
    """A new node takes the old value that is nearest the nodes' mean. Any other new label takes the last.

    So every new cell holds a value that an old one had, and that its prior allows.
    """
    for axis, dim in enumerate(dims[: value.ndim]):
        if dim not in places:
            continue
        of_nodes, positions = places[dim]
        if of_nodes:
            usual = abs(value - value.mean(axis, keepdims=True)).argmin(axis, keepdims=True)
            value = np.concatenate([value, np.take_along_axis(value, usual, axis)], axis)
        value = value.take(positions, axis)
    return value


def _allowed(sites: Arrays, model: NetworkModel, network: DynamicNetwork) -> Arrays:
    """Those that lie in their priors' support. A simplex, for one, does not once it has grown."""
    call = ModelCall(model, (network,), {})
    first = call.trace({})
    shapes = {name: np.shape(first[name]["value"]) for name in free_sites(first)}
    sites = {name: x for name, x in sites.items() if x.shape == shapes.get(name)}
    trace = call.trace(sites)
    return {name: x for name, x in sites.items() if np.all(trace[name]["fn"].support(x))}
