"""A model that the user has written or changed in NumPyro, with what the rest of the package asks of one."""

from __future__ import annotations

import dataclasses
import math
import uuid
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jax import Array
from numpyro import handlers

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.base import Draw, PoissonModel
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.extending import extended
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.naming import Renamed, dim_name, dims_beside
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.priors import CustomPrior, Prior, format_prior
from dpgm_ppl.models.rate.formula import Terms
from dpgm_ppl.models.rate.rate import Rate
from dpgm_ppl.models.rate.term import AHEAD
from dpgm_ppl.models.tracing import ModelCall
from dpgm_ppl.models.wiring import Wiring
from dpgm_ppl.models.wrapper import AroundDPGM

_SMALL = 500  # cells, up to which every draw of a site is kept


class Outline(NamedTuple):
    """What a trace has shown of a model. It is all text and numbers, so that a saved fit can hold it."""

    name: str
    priors: dict[str, str]  # of the latent sites
    derived: list[str]  # the other values that vary
    shapes: dict[str, list[int]]  # of both
    parts: dict[str, str]  # the key in a draw of each part of the DPGM, where that is not the part's name
    forecasts: bool  # whether what varies in time follows the DPGM's dynamics
    only_held: bool  # whether it is a DPGM with some sites held, and nothing more


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Program(AroundDPGM, PoissonModel):
    """`function` on one network. `base` is the DPGM with the same rate.

    Attributes:
        function: None in a loaded fit, which can predict but not sample.
        held: the parts of the DPGM that are constant.
        token: sets it apart from any other, since the function's code or closure may have changed.
    """

    function: Callable[..., Any] | None
    network: DynamicNetwork
    base: DPGM
    outline: Outline
    held: dict[str, np.ndarray]
    token: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)

    choices: ClassVar = ("function", "network", "base", "outline", "held", "token")
    two_sided: ClassVar = True

    def __call__(self, network: DynamicNetwork | Observations) -> None:
        if isinstance(network, DynamicNetwork):
            Renamed(self._code)(network)
        else:
            _WithData(Renamed(self._code), network)(self.network)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and other.token == self.token

    def __hash__(self) -> int:
        return hash(self.token)

    @property
    def __name__(self) -> str:
        return self.outline.name

    @property
    def core(self) -> DPGM:
        return self.base

    @property
    def separable(self) -> bool:
        return False

    @property
    def forecasts(self) -> bool:  # type: ignore[override]
        return self.outline.forecasts

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:  # type: ignore[override]
        shapes = self.outline.shapes
        own = {name: tuple(f"{name}_dim_{i}" for i in range(len(shape))) for name, shape in shapes.items()}
        every = dims_beside(own | self._of_parts(self.base.dims), shapes)
        return {name: dims for name, dims in every.items() if shapes.get(name)}

    @property
    def thinned_sites(self) -> tuple[str, ...]:  # type: ignore[override]
        large = self._of_parts(dict.fromkeys(self.base.thinned_sites))
        return tuple(n for n, shape in self.outline.shapes.items() if n in large or math.prod(shape) > _SMALL)

    @property
    def priors(self) -> dict[str, Prior]:
        """Of the latent sites that are no array of the DPGM."""
        arrays = self._of_parts(self.base.dims)
        return {name: CustomPrior(text) for name, text in self.outline.priors.items() if name not in arrays}

    @property
    def fixed(self) -> dict[str, Any]:
        return self.held

    def describe(self) -> dict[str, str]:
        held = {name: "= an array" if np.ndim(x) else f"= {format_prior(x)}" for name, x in self.held.items()}
        rate = {"rate[t,m,n]": f"= {self.form.describe(self.base.static)}"}
        return rate | held | {name: f"~ {text}" for name, text in self.outline.priors.items()}

    def with_terms(self, terms: Terms) -> Any:
        """The user's model with further terms, for `fit` and the others to read anew."""
        return extended(self._code, terms)

    def resolve(self, network: DynamicNetwork) -> Program:
        if network != self.network:
            raise InputError(
                f"{self.__name__} was set up for another network: pass your original model, not fit.model."
            )
        return self

    def coordinates(self, network: DynamicNetwork) -> dict[str, np.ndarray]:
        labels = {
            dim: np.arange(size)
            for name, dims in self.dims.items()
            for dim, size in zip(dims, self.outline.shapes[name], strict=False)
        }
        known = {dim_name(dim, self.outline.shapes): x for dim, x in self.base.coordinates(network).items()}
        return labels | known | {dim: labels[dim] for dim in labels.keys() & {"state"}}

    def derived(self, draw: Draw, data: Observations) -> dict[str, Array]:
        if not self.outline.derived:
            return {}
        trace = ModelCall(self, (data,), {}).trace(draw)
        parts = {self.outline.parts.get(part, part): value for part, value in Wiring.of(trace).values.items()}
        return {name: trace[name]["value"] if name in trace else parts[name] for name in self.outline.derived}

    def bilinear(self, draw: Draw) -> tuple[Any, Any]:
        draw = self._by_part(draw)
        return draw["phi"][-(1 if AHEAD in draw else self.network.num_snapshots) :], draw["lam"]

    def rate(self, draw: Draw) -> Rate:
        return super().rate(self._by_part(draw))

    def advance(self, rng: np.random.Generator, draw: Draw, steps: int) -> Draw:
        if not self.forecasts:
            raise InputError(
                f"{self.__name__} has memberships or terms of its own that change in time, and nothing says "
                "how they continue after the last snapshot, so there is no forecast. Score held-out pairs "
                "instead."
            )
        ahead = self.base.advance(rng, self._by_part(draw), steps)
        return {**ahead, **{key: ahead[part] for part, key in self.outline.parts.items()}}

    @property
    def _code(self) -> Callable[..., Any]:
        if self.function is None:
            raise InputError(
                f"A saved fit does not hold the code of {self.__name__}: "
                "pass that model itself, not fit.model."
            )
        return self.function

    def _of_parts(self, table: Any) -> dict[str, Any]:
        return {self.outline.parts.get(part, part): value for part, value in table.items()}

    def _by_part(self, draw: Draw) -> Draw:
        draw = {**self.held, **draw}
        return draw | {part: draw[key] for part, key in self.outline.parts.items()}


class _WithData(handlers.Messenger):
    """Puts other links in place of the network's, so that the user's code always gets a network."""

    def __init__(self, fn: Callable[..., Any], data: Observations) -> None:
        self.data = data
        super().__init__(fn)

    def process_message(self, msg: Any) -> None:
        if msg["type"] == "sample" and msg["name"] == "links":
            old = msg["fn"]
            msg["fn"] = PoissonLinks(old.phi, old.lam, self.data, old.form, old.values)
            msg["value"], msg["is_observed"] = self.data.value, self.data.has_data
