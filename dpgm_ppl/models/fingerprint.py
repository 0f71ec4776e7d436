"""Know a user's code again by what it computes, since its text says nothing of the data that it reads.

The model is run at a few fixed values of its latent sites. What it computes there is boiled down to four
numbers for each site. They are compared with a tolerance, since another machine may round differently.
"""

from __future__ import annotations

import math
import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, ExpandedDistribution, Independent
from numpyro.distributions.transforms import biject_to

from dpgm_ppl.data.network import DynamicNetwork, RelationalNetwork
from dpgm_ppl.models.base import NetworkModel, form_of
from dpgm_ppl.models.distributions import WholeArray
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.priors import format_prior
from dpgm_ppl.models.rate.effect import Effect
from dpgm_ppl.models.rate.term import Source
from dpgm_ppl.models.relational import Relational, as_code_sees, program_of
from dpgm_ppl.models.tracing import ModelCall, Trace, any_allowed, free_sites, shape_of

Fingerprint: TypeAlias = dict[str, list[float]]  # by site: a norm, and then projections

# Saved runs hold fingerprints, so what is computed here must stay as it is.
_SPREADS = (0.02, 0.3, 1.0, 2.0, 6.0)  # of the values at each point, on the unconstrained scale
_PROJECTIONS = 3
_HUGE = 1e30
_TOLERANCE = 2e-5  # of a projection, relative to the norm


def has_own_code(model: NetworkModel) -> bool:
    """Whether its text leaves out something that decides the posterior: a function, or a user's class."""
    core, terms = model.core, form_of(model).terms
    settings = [*core.priors.values(), *(value for term in terms for value in term.settings.values())]
    priors = [prior for prior in settings if isinstance(prior, Distribution)]
    return (
        program_of(model) is not None
        or any(map(_is_foreign, (core, *terms)))
        or any(format_prior(prior).startswith("custom ") for prior in priors)
    )


def as_code_runs(model: NetworkModel, network: DynamicNetwork) -> tuple[NetworkModel, DynamicNetwork]:
    """With several relations, the model of one and the first. The code computes the same for each."""
    if isinstance(model, Relational) and isinstance(network, RelationalNetwork):
        return model.base, as_code_sees(network)[0]
    return model, network


def fingerprint(model: NetworkModel, network: DynamicNetwork) -> Fingerprint:
    """Of a model that is resolved for the network. No kernel has a part in it."""
    model, network = as_code_runs(model, network)
    call = ModelCall(model, (network,), {})
    shapes = jax.eval_shape(lambda: _origin(call.trace({})))
    compute = jax.jit(lambda point: _computed(_trace_at(call, point)))
    sums = defaultdict[str, np.ndarray](lambda: np.zeros(1 + _PROJECTIONS))
    for number, spread in enumerate(_SPREADS):
        point = {
            name: spread * _noise(f"{name} at {number}", like.size).reshape(like.shape)
            for name, like in shapes.items()
        }
        for name, arrays in compute(point).items():
            sums[name] += _sums(f"{name} from {number}", arrays)
    for name, arrays in _of_own_terms(model):
        sums[name] += _sums(name, arrays)
    return {name: [math.sqrt(each[0]), *each[1:].tolist()] for name, each in sums.items()}


def changed_sites(before: Fingerprint, now: Fingerprint) -> list[str]:
    """The sites of both for which the two models compute other values."""
    return [
        name
        for name, numbers in before.items()
        if name in now and not np.allclose(now[name], numbers, rtol=0, atol=_TOLERANCE * numbers[0])
    ]


def _is_foreign(thing: Any) -> bool:
    return not type(thing).__module__.startswith("dpgm_ppl.")


def _origin(trace: Trace) -> dict[str, Any]:
    """Zeros for each continuous latent site, on its unconstrained scale."""
    sites = (trace[name] for name in free_sites(trace))
    return {
        site["name"]: jnp.zeros(biject_to(site["fn"].support).inverse_shape(shape_of(site)))
        for site in sites
        if not site["fn"].support.is_discrete
    }


def _trace_at(call: ModelCall, point: dict[str, Any]) -> Trace:
    def choose(site: dict[str, Any]) -> Any:
        name = site["name"]
        return biject_to(site["fn"].support)(point[name]) if name in point else any_allowed(site)

    return call.trace({}, choose)


def _computed(trace: Trace) -> dict[str, list[Any]]:
    """Each site's value and density, and what the links get. Their own density is this package's code."""
    found = defaultdict[str, list[Any]](list)
    for name, site in trace.items():
        prior = site.get("fn")
        if site["type"] == "deterministic":
            found[name] += jax.tree.leaves(site["value"])
        elif isinstance(prior, PoissonLinks):
            for part, value in {"phi": prior.phi, "lam": prior.lam, **prior.values}.items():
                found[part].append(value)
        elif site["type"] == "sample" and name != "links":
            scale = 1.0 if site.get("scale") is None else site["scale"]
            parents = sorted(prior.parents) if isinstance(prior, WholeArray) else []
            found[name] += [site["value"], *(getattr(prior, attribute) for attribute in parents)]
            if not parents or _is_foreign(prior):  # the arguments say all of this package's own arrays
                traced = jnp.copy(site["value"])  # NumPyro would warn of a value that the kernel refuses
                found[name].append(scale * _by_cell(prior).log_prob(traced))
    return dict(found)


def _by_cell(prior: Any) -> Any:
    while isinstance(prior, Independent | ExpandedDistribution):
        prior = prior.base_dist
    return prior


def _of_own_terms(model: NetworkModel) -> Iterator[tuple[str, list[Any]]]:
    """What a term of the user's own class brings into the rate besides its site."""
    for term in filter(_is_foreign, form_of(model).terms):
        if isinstance(term, Effect):
            yield term.site, list(term.coding.x)
        elif isinstance(term, Source):
            yield term.site, [term.decays, term.mirrored, term.closes]


def _sums(key: str, arrays: list[Any]) -> np.ndarray:
    """The sum of squares and some weighted sums, on a scale on which no huge value drowns the others."""
    values = np.concatenate([np.zeros(0), *(np.asarray(array, float).ravel() for array in arrays)])
    values = np.arcsinh(np.clip(np.nan_to_num(values, nan=_HUGE), -_HUGE, _HUGE))
    weights = (_noise(f"{key}, {row}", len(values)) for row in range(_PROJECTIONS))
    return np.array([values @ values, *(values @ each for each in weights)])


def _noise(key: str, size: int) -> np.ndarray:
    """Uniform on (−1, 1). NumPy promises that these bits, unlike its distributions, never change."""
    return np.random.PCG64(zlib.crc32(key.encode(errors="replace"))).random_raw(size) / 2.0**63 - 1
