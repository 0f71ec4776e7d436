"""A DPGM for each relation of a network, all with the same memberships."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array, lax
from numpyro import handlers
from numpyro.distributions import Distribution, constraints

from dpgm_ppl.data.network import DynamicNetwork, RelationalNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.base import Draw, NetworkModel
from dpgm_ppl.models.distributions import WholeArray
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.links import IMPUTED_LINKS
from dpgm_ppl.models.observations import Observations, observe
from dpgm_ppl.models.priors import Prior
from dpgm_ppl.models.program import Program
from dpgm_ppl.models.rate.formula import Terms
from dpgm_ppl.models.tracing import ModelCall, Trace, parents_of
from dpgm_ppl.models.wrapper import AroundDPGM

SHARED = ("g0", "h0", "tau", "persistence", "smoothing", "phi")  # each relation has its own of the rest


class Stacked(WholeArray):
    """One draw of each of some distributions of one shape."""

    pytree_data_fields = ("parts",)

    def __init__(self, parts: Sequence[Distribution]) -> None:
        self.parts = list(parts)
        super().__init__(event_shape=(len(parts), *parts[0].shape()))

    @property
    def support(self) -> Any:
        return constraints.independent(self.parts[0].support, 1)

    def draw(self, key: Array) -> Array:
        keys = jax.random.split(key, len(self.parts))
        return jnp.stack([part.sample(own) for part, own in zip(self.parts, keys, strict=True)])

    def density(self, value: Array) -> Array:
        return jnp.stack([part.log_prob(own) for part, own in zip(self.parts, value, strict=True)]).sum()


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Relational(AroundDPGM, NetworkModel):
    """What `base` means on a network of relations. Each has its own Λ, terms and their hyperparameters.

    `shared` are the sites of which all relations have one value: φ, and what its prior depends on.
    """

    base: DPGM | Program
    num_relations: int
    shared: tuple[str, ...] = SHARED

    choices: ClassVar = ("base", "num_relations", "shared")

    def __post_init__(self) -> None:
        super().__post_init__()
        for term in self.base.form.lags:
            raise InputError(
                f"{term.call} takes links of one kind, and this network has relations: fit "
                "network.relation(label), or use memory, reciprocity or closure."
            )

    def __call__(self, network: DynamicNetwork | Observations) -> None:
        """Declares the sites of `base` in their order, each with the relations' priors stacked."""
        data = observe(network)
        calls = [ModelCall(self.base, (self.layer(data, r),), {}) for r in range(self.num_relations)]
        values: dict[str, Any] = {}

        def traced() -> list[Trace]:
            with handlers.block():
                return [call.trace(self.view(values, r)) for r, call in enumerate(calls)]

        with handlers.block():
            parents = parents_of(calls[0])
        traces = traced()
        seen = set[str]()
        for name in filter(parents.__contains__, list(traces[0])):
            if parents[name] - seen:
                traces = traced()
                seen = set(values)
            sites = [trace[name] for trace in traces]
            if name == "links":
                numpyro.sample(name, Stacked([site["fn"] for site in sites]), obs=data.value)
            else:
                values[name] = self._declare(name, sites)

    def _declare(self, name: str, sites: list[dict[str, Any]]) -> Any:
        first = sites[0]
        if first["type"] == "deterministic":
            same = name in (*self.shared, *self.fixed)
            return numpyro.deterministic(name, first["value"] if same else _stacked_values(sites))
        priors = [site["fn"].expand_by(site["kwargs"].get("sample_shape", ())) for site in sites]
        if name in self.shared:
            return numpyro.sample(name, priors[0], obs=None if first.get("filled") else first["value"])
        return numpyro.sample(
            name, Stacked(priors), obs=None if first.get("filled") else _stacked_values(sites)
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Relational) and (other.base, other.num_relations) == (
            self.base,
            self.num_relations,
        )

    def __hash__(self) -> int:
        return hash(self.base)

    @property
    def __name__(self) -> str:
        return self.base.__name__

    @property
    def core(self) -> DPGM:
        return self.base if isinstance(self.base, DPGM) else self.base.core

    @property
    def forecasts(self) -> bool:  # type: ignore[override]
        return self.base.forecasts

    @property
    def fixed(self) -> dict[str, Any]:
        return self.base.fixed

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:  # type: ignore[override]
        names = self.base.outline.shapes if isinstance(self.base, Program) else self.priors
        own = {name: () for name in names if name not in (*self.shared, *self.fixed)} | self.base.dims
        own |= {IMPUTED_LINKS: ("imputed_link", "column")} if self.base.form.couples else {}
        return {name: dims if name in self.shared else ("relation", *dims) for name, dims in own.items()}

    @property
    def thinned_sites(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.base.thinned_sites

    @property
    def priors(self) -> dict[str, Prior]:
        return self.base.priors

    def describe(self) -> dict[str, str]:
        shared = (
            f"= {self.num_relations}, which share φ and its hyperparameters, and each have their own value "
            "of every other parameter"
        )
        return {"relations": shared} | self.base.describe()

    def with_terms(self, terms: Terms) -> Any:
        return self.base.with_terms(terms)

    def resolve(self, network: DynamicNetwork) -> Any:
        if not isinstance(network, RelationalNetwork):
            return self.base.resolve(network)
        base = self.base.resolve(network if isinstance(self.base, DPGM) else as_code_sees(network)[0])
        return dataclasses.replace(
            self, num_groups=base.num_groups, base=base, num_relations=len(network.layers)
        )

    def coordinates(self, network: DynamicNetwork) -> dict[str, np.ndarray]:
        return self.base.coordinates(network) | {"relation": np.asarray(network.relations)}

    @staticmethod
    def layer(data: Any, relation: Any) -> Any:
        """One relation's part of arrays that have all of them."""
        return jax.tree.map(lambda leaf: leaf[relation], data)

    def view(self, draw: Draw, relation: Any) -> dict[str, Any]:
        """The draw of `base` for one relation."""
        same = (*self.shared, *self.fixed, "log_lik", "active_groups")
        return {name: value if name in same else value[relation] for name, value in draw.items()}

    def of_each(self, find: Callable[[Array], dict[str, Array]]) -> dict[str, Array]:
        """The values that `find` gives for a relation's number: stacked, but for those that are shared."""
        found = lax.map(find, jnp.arange(self.num_relations))
        return {name: value[0] if name in self.shared else value for name, value in found.items()}

    def derived(self, draw: Draw, data: Observations) -> dict[str, Array]:
        draw, data = jax.tree.map(jnp.asarray, (dict(draw), data))
        return self.of_each(lambda r: self.base.derived(self.view(draw, r), self.layer(data, r)))

    def summaries(self, draw: Draw, data: Observations) -> dict[str, Array]:
        """A group is active when it is so in all relations together."""
        draw, data = jax.tree.map(jnp.asarray, (dict(draw), data))
        log_lik, ends = lax.map(
            lambda r: self.base.fit_and_ends(self.view(draw, r), self.layer(data, r)),
            jnp.arange(self.num_relations),
        )
        return {"log_lik": log_lik.sum(), "active_groups": jnp.sum(ends.sum(0) >= 2, dtype=jnp.int32)}

    def probability(self, score: np.ndarray) -> np.ndarray:
        return self.base.probability(score)

    def strength(self, draw: Draw, network: DynamicNetwork) -> np.ndarray:
        return self._summed(self.base.strength, draw, network)

    def strength_in_links(self, draw: Draw, network: DynamicNetwork) -> np.ndarray:
        return self._summed(self.base.strength_in_links, draw, network)

    def _summed(self, measure: Any, draw: Draw, network: DynamicNetwork) -> np.ndarray:
        assert isinstance(network, RelationalNetwork)
        return np.asarray(sum(measure(self.view(draw, r), layer) for r, layer in enumerate(network.layers)))

    def simulate(self, rng: np.random.Generator, draw: Draw, network: DynamicNetwork) -> DynamicNetwork:
        assert isinstance(network, RelationalNetwork)
        return network.with_layers(
            [self.base.simulate(rng, self.view(draw, r), x) for r, x in enumerate(network.layers)]
        )


def program_of(model: NetworkModel) -> Program | None:
    """The user's own model that this one is, or runs for each relation."""
    inner = model.base if isinstance(model, Relational) else model
    return inner if isinstance(inner, Program) else None


def as_code_sees(network: RelationalNetwork) -> list[DynamicNetwork]:
    """Each relation, with the nodes and snapshots that any has. Covariates are centred on those."""
    return [dataclasses.replace(x, present=network.present, missing=network.missing) for x in network.layers]


def _stacked_values(sites: list[dict[str, Any]]) -> Array:
    return jnp.stack([site["value"] for site in sites])
