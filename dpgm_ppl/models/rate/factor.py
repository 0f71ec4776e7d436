"""A factor that the user writes in NumPyro."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.naming import Renamed
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.term import AHEAD, NodeFactor, SnapshotFactor, Term


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Factor(Term):
    """A multiplicative term that you write in NumPyro. NUTS samples the parameters that it declares.

    A forecast calls a function over snapshots on a longer network, so it should compute its values from
    `network.num_snapshots`. In a fit, the values of the function `trend` are named `factor_trend`.

    Args:
        function: takes the network, may call `numpyro.sample`, and returns positive numbers. A saved fit
            keeps only its name.
        over: `"snapshot"` if it returns a number for each snapshot, which multiplies all rates there; or
            `"node"` if it returns one for each node, so that a pair's rate is multiplied by those of both
            nodes.

    Raises:
        InputError: if `function` is not callable or `over` is unknown; and, when the model is used, if the
            function returns the wrong shape.

    Examples:
        >>> import jax.numpy as jnp
        >>> import numpyro
        >>> import numpyro.distributions as dist
        >>> def trend(network):
        ...     slope = numpyro.sample("slope", dist.Normal(0, 0.1))
        ...     return jnp.exp(slope * jnp.arange(network.num_snapshots))
        >>> dp.DPGM(terms=[dp.terms.Factor(trend, over="snapshot")]).terms
        (factor(trend, over=snapshot),)
    """

    function: Callable[[DynamicNetwork], Any] | str
    over: str = "snapshot"
    _network: DynamicNetwork | None = dataclasses.field(default=None, kw_only=True)

    name = "factor"

    def __new__(cls, function: Any = None, over: str = "snapshot", **_: Any) -> Any:
        kinds = {"snapshot": _OfSnapshots, "node": _OfNodes}
        if over not in kinds:
            raise InputError(f'A Factor is over="snapshot" or over="node", not {over!r}.')
        return object.__new__(kinds[over] if cls is Factor else cls)

    def __post_init__(self) -> None:
        if not callable(self.function) and not isinstance(self.function, str):
            raise InputError(
                f"A Factor takes a function of the network, not a {type(self.function).__name__}."
            )

    def __repr__(self) -> str:
        return f"factor({self._label}, over={self.over})"

    @property
    def site(self) -> str:
        return f"factor_{self._label}"

    @property
    def network(self) -> DynamicNetwork:
        assert self._network is not None, "The term is not yet on a network."
        return self._network

    def on(self, network: DynamicNetwork) -> Self:
        return dataclasses.replace(self, _network=network)

    def describe_prior(self) -> str:
        return f"the function {self._label}"

    def declare(self, data: Observations, num_groups: int, values: Mapping[str, Any]) -> Any:
        size = data.num_snapshots if self.over == "snapshot" else data.num_nodes
        value = self._call(self.network)
        if value is None or jnp.shape(value) not in ((), (size,)):
            raise InputError(
                f"The Factor {self._label} must return one positive number for each {self.over}, {size:,} in "
                f"all, and it returns {'nothing' if value is None else f'the shape {jnp.shape(value)}'}."
            )
        return numpyro.deterministic(self.site, jnp.broadcast_to(jnp.asarray(value, float), (size,)))

    def _call(self, network: DynamicNetwork) -> Any:
        if isinstance(self.function, str):
            raise InputError(
                f"The code of the Factor {self._label} is not here, since text and saved fits hold only its "
                "name: make the model in Python, with terms.Factor(function)."
            )
        return self.function(network)

    @property
    def _label(self) -> str:
        named = self.function if isinstance(self.function, str) else getattr(self.function, "__name__", "own")
        return re.sub(r"\W", "", named)


class _OfNodes(Factor, NodeFactor):
    dims = ("node",)


class _OfSnapshots(Factor, SnapshotFactor):
    def advance(self, rng: np.random.Generator, values: Mapping[str, Any]) -> np.ndarray:
        """The function's last value on a longer network, if it gives the fitted snapshots the same ones."""
        size, call = self.network.num_snapshots, handlers.substitute(Renamed(self._call), dict(values))
        now = np.broadcast_to(call(self.network), size)
        try:
            longer = np.broadcast_to(call(_extended(self.network, values[AHEAD])), size + values[AHEAD])
        except (ValueError, TypeError, IndexError):
            longer = None
        if longer is None or not np.allclose(longer[:size], now):
            raise InputError(
                f"The Factor {self._label} has no value after the last snapshot, so there is no forecast: "
                "compute it from network.num_snapshots, in a way that leaves the earlier values as they are."
            )
        return longer[-1:]


def _extended(network: DynamicNetwork, steps: int) -> DynamicNetwork:
    labels, more = network.snapshots, np.arange(1, steps + 1)
    later = labels[-1] + more if labels.dtype.kind == "i" else [f"{labels[-1]} + {step}" for step in more]
    return dataclasses.replace(
        network,
        snapshots=np.append(labels, np.array(later, labels.dtype)),
        present=np.pad(network.present, ((0, steps), (0, 0)), "edge"),
        missing=np.append(network.missing, more > 0),
    )
