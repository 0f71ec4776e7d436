"""A network simulated under known parameters, for studies of power and of recovery."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.diagnostics import sampling
from dpgm_ppl.diagnostics.known_values import draw_given, read_values
from dpgm_ppl.diagnostics.prior import DEFAULT_SIZE, ready_to_simulate
from dpgm_ppl.inference.settings import check_whole
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.numerics.bits import jax_key


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated network and the parameters that generated it, as `simulate` returns them.

    Attributes:
        network: the network, ready to fit.
        values: a dict from the name of each of the model's parameters to its value, a number or an array.

    Examples:
        >>> truth = dp.simulate(dp.DPGM.simple(3, g0=1.0, beta=10.0), num_nodes=12, num_snapshots=4)
        >>> truth.network.shape, truth.values["lam"].shape
        ((4, 12, 12), (3, 3))
    """

    network: DynamicNetwork
    values: dict[str, Any]

    def __repr__(self) -> str:
        width = max(map(len, self.values))
        rows = [f"  {name:<{width}} = {_shown(value)}" for name, value in self.values.items()]
        return "\n".join([f"Simulated {self.network!r}", *rows])


def simulate(
    model: NetworkModel,
    network: DynamicNetwork | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    num_nodes: int | None = None,
    num_snapshots: int | None = None,
    seed: int = 0,
) -> Simulation:
    """Simulate one network, with some parameters at known values and the others drawn from their priors.

    Args:
        model: any model that `fit` takes.
        network: a network whose nodes, snapshots, kind of links, relations, attributes and unobserved pairs
            the simulation copies. Its links are not used.
        values: a dict from the names of parameters to their values. A value is an array of the parameter's
            shape, or one number for all its elements. Every other parameter is drawn from its prior,
            conditional on the parameters that this prior depends on.
        num_nodes, num_snapshots: the size of the networks if `network` is not given. The defaults are 60
            nodes and 10 snapshots, with undirected binary links.
        seed: the random seed. The same seed gives the same result.

    Returns:
        A `Simulation`, with the simulated `network` and the `values` of all parameters.

    Raises:
        InputError: if a parameter is unknown; if a value has the wrong shape, is not finite, lies outside
            the support of its prior, or differs from a value that the model fixes; or if the network would
            have too many links to store.

    Examples:
        >>> model = dp.DPGM(4, terms="memory")
        >>> truth = dp.simulate(model, num_nodes=30, num_snapshots=4, values={"memory": 0.1}, seed=1)
        >>> truth.values["memory"]
        array([0.1, 0.1, 0.1])
    """
    network = sampling.design(model, network, num_nodes, num_snapshots, DEFAULT_SIZE)
    given = read_values(values)
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    model, _ = ready_to_simulate(model, network, 1)
    sites = draw_given(model, network, given, jax_key(rng))
    # At one precision, the values of a result give its network again under its seed.
    sites = {name: x.astype(float) if x.dtype.kind == "f" else x for name, x in sites.items()}
    simulated = model.simulate(rng, sites, network)
    return Simulation(simulated, {name: sites[name][()] for name in sorted(sites)})


def _shown(value: np.ndarray) -> str:
    if value.size > 6 or value.ndim > 1:
        return f"an array of shape {value.shape}"
    return ", ".join(f"{cell:.3g}" for cell in value.ravel())
