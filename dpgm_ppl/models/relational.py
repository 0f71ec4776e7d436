"""A DPGM for each relation of a network, all with the same memberships."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array, lax
from numpyro import handlers
from numpyro.distributions import Distribution, constraints

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.relations import RelationalNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.base import Draw, NetworkModel
from dpgm_ppl.models.distributions import WholeArray
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.links import IMPUTED_LINKS
from dpgm_ppl.models.observations import Observations, observe
from dpgm_ppl.models.priors import Prior
from dpgm_ppl.models.rate.factor import Factor
from dpgm_ppl.models.tracing import ModelCall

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
class Relational(NetworkModel):
    """What `base` means on a network of relations. Each has its own Λ, terms and their hyperparameters."""

    base: DPGM
    num_relations: int

    choices: ClassVar = ("base", "num_relations")

    @classmethod
    def of(cls, base: Any, network: RelationalNetwork) -> Relational:
        if (
            not isinstance(base, DPGM)
            or type(base).__call__ is not DPGM.__call__
            or base.form.of_kind(Factor)
        ):
            raise InputError(
                "A network of several relations takes a DPGM without handlers or sites of your own: give it "
                "one, or fit network.relation(label) alone."
            )
        base = base.resolve(network)
        return cls(base.num_groups, base=base, num_relations=len(network.layers))

    def __call__(self, network: DynamicNetwork | Observations) -> None:
        """Declares the sites of `base` in their order, each with the relations' priors stacked."""
        layers, values = (
            [self.layer(observe(network), r) for r in range(self.num_relations)],
            dict[str, Any](),
        )

        def traces() -> list[Any]:
            with handlers.block():
                calls = (ModelCall(self.base, (data,), {}) for data in layers)
                return [call.trace(self.view(values, r)) for r, call in enumerate(calls)]

        for name, site in traces()[0].items():
            if site["type"] == "deterministic":
                numpyro.deterministic(name, site["value"])
            elif name == "links":
                numpyro.sample(
                    name, Stacked([each[name]["fn"] for each in traces()]), obs=observe(network).value
                )
            else:
                priors = [each[name]["fn"] for each in traces()]
                values[name] = numpyro.sample(name, priors[0] if name in SHARED else Stacked(priors))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in self.choices:
            raise AttributeError(name)
        return getattr(self.base, name)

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
    def dims(self) -> dict[str, tuple[str, ...]]:  # type: ignore[override]
        own = {name: () for name in self.priors if name not in (*SHARED, *self.fixed)} | self.base.dims
        own |= {IMPUTED_LINKS: ("imputed_link", "column")} if self.base.form.remembers else {}
        return {name: dims if name in SHARED else ("relation", *dims) for name, dims in own.items()}

    @property
    def thinned_sites(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.base.thinned_sites

    @property
    def priors(self) -> dict[str, Prior]:
        return self.base.priors

    def describe(self) -> dict[str, str]:
        shared = (
            f"= {self.num_relations}, which share φ and its hyperparameters, and have all else of their own"
        )
        return {"relations": shared} | self.base.describe()

    def resolve(self, network: DynamicNetwork) -> Any:
        return (
            self.of(self.base, network)
            if isinstance(network, RelationalNetwork)
            else self.base.resolve(network)
        )

    def coordinates(self, network: DynamicNetwork) -> dict[str, np.ndarray]:
        return self.base.coordinates(network) | {"relation": np.asarray(network.relations)}

    @staticmethod
    def layer(data: Any, relation: Any) -> Any:
        """One relation's part of arrays that have all of them."""
        return jax.tree.map(lambda leaf: leaf[relation], data)

    def view(self, draw: Draw, relation: Any) -> dict[str, Any]:
        """The draw of `base` for one relation."""
        same = (*SHARED, *self.fixed, "log_lik", "active_groups")
        return {name: value if name in same else value[relation] for name, value in draw.items()}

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
