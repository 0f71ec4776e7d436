"""What the conditionals of a gamma chain share: its parameters, and its sites in a sweep."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.models.distributions import with_unit_level
from dpgm_ppl.models.rate.term import NodeFactor
from dpgm_ppl.numerics.gamma import TINY
from dpgm_ppl.numerics.loops import pad_lanes, read

_FACTOR_PERIOD = 2


class Chain(NamedTuple):
    """The parameters of `GammaChain`; or of `UnitChain`, with None for g0 and h0."""

    g0: Any
    h0: Any
    tau: Array
    persistence: Array
    smoothing: Any = None

    def by_node(self, shape: tuple[int, ...]) -> "Chain":
        """g0 and h0 spread over (N, K) and padded to whole lanes."""
        if self.g0 is None:
            return self
        g0 = jnp.broadcast_to(self.g0, shape)
        h0 = jnp.broadcast_to(self.h0, shape)
        return self._replace(g0=pad_lanes(g0, TINY), h0=pad_lanes(h0, 1))

    def of_node(self, n: Array) -> "Chain":
        return self if self.g0 is None else self._replace(g0=read(self.g0, n), h0=read(self.h0, n))


class ChainSites(NamedTuple):
    """The sites of the memberships' chain; or of that of a `term`, which reverts to 1."""

    term: NodeFactor | None = None

    @property
    def values(self) -> str:
        return "phi" if self.term is None else self.term.site

    def site(self, parameter: str) -> str:
        return parameter if self.term is None else f"{self.term.site}_{parameter}"

    def dynamics(self, target: Target) -> list[str]:
        """Those of τ, ρ and d that are learned."""
        return list(filter(target.learns, map(self.site, ("tau", "persistence", "smoothing"))))

    def period(self, target: Target) -> int:
        """Beside static memberships, a factor's chains cost twice what φ does, and settle far sooner."""
        return _FACTOR_PERIOD if target.shape("phi")[0] == 1 and not target.basic else 1

    def chain(self, values: dict[str, Any]) -> Chain:
        g0, h0 = (values["g0"], values["h0"]) if self.term is None else (None, None)
        tau, persistence = values[self.site("tau")], values[self.site("persistence")]
        return Chain(g0, h0, tau, persistence, values.get(self.site("smoothing")))

    def states(self, sweep: Sweep) -> Array:
        """The values as (T + 1, N, ...)."""
        value = sweep[self.values]
        return value if self.term is None else with_unit_level(value.reshape(*value.shape[:2], -1))

    def value_of(self, states: Array, sweep: Sweep) -> Array:
        return states if self.term is None else states[1:].reshape(sweep[self.values].shape)


MEMBERSHIPS = ChainSites()
