"""A draw from a model's prior in which some sites have values that the user gives."""

from __future__ import annotations

import dataclasses
import difflib
import functools
import hashlib
from collections.abc import Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.distributions import Unit, constraints

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.base import NetworkModel, form_of
from dpgm_ppl.models.naming import kept_name
from dpgm_ppl.models.observations import Observations, observe
from dpgm_ppl.models.priors import format_prior
from dpgm_ppl.models.relational import Relational, program_of
from dpgm_ppl.models.template import Template
from dpgm_ppl.models.tracing import ModelCall, any_allowed, shape_of
from dpgm_ppl.models.weights import WeightMatrices
from dpgm_ppl.numerics.devices import chain_devices
from dpgm_ppl.numerics.reuse import compiled_for

_ROUNDING = 1e-5  # the relative difference within which a given value is the one that the model has


def read_values(values: Mapping[str, Any] | None) -> dict[str, np.ndarray]:
    """The user's values as arrays of finite numbers, under the names that a fit gives their sites."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise InputError(
            'values must be a dict from names of parameters to values, such as {"memory": 0.3}, '
            f"not a {type(values).__name__}."
        )
    return {kept_name(name): _numbers(name, value) for name, value in values.items()}


def draw_given(
    model: NetworkModel, network: DynamicNetwork, given: dict[str, np.ndarray], key: np.ndarray
) -> dict[str, np.ndarray]:
    """Every site but the links: as `given`, or else drawn from its prior given the sites above it."""
    # With links observed, though there are none, the trace draws no dense array of them.
    data = observe(network.with_links(np.zeros((0, 3), int)))
    device = chain_devices()[0]
    arguments = jax.device_put((data, given, key), device)
    try:
        template = jax.device_put(Template.of(_known_by_its_code(model, arguments)), device)
        compiled = compiled_for(_draw, template, *arguments, device=device, quick=True)
    except InputError as error:  # without the note on its own frames that JAX adds
        raise InputError(str(error)) from None
    drawn, allowed = jax.tree.map(np.array, compiled(template, *arguments))
    for name in allowed:
        if not allowed[name]:
            raise _outside_support(model, data, name, given)
    sites = drawn | {name: np.array(value) for name, value in model.fixed.items()}
    for name, value in given.items():
        if name in allowed:
            sites[name] = _as_given(value, sites[name])
            _check_symmetric(name, sites[name], model, network)
    for name in sorted(given.keys() - allowed.keys()):
        _check_unchanged(name, given[name], sites[name], name in model.fixed)
    return sites


def _numbers(name: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"The rows of {name} differ in length: give one number, or a whole array.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"The value of {name} must be a number or an array of numbers, not {value!r:.40}. "
            "A prior belongs in the model."
        )
    if not np.isfinite(array).all():
        raise InputError(f"The value of {name} holds NaN or infinity: give finite numbers, or leave it out.")
    if np.abs(array).max(initial=0) > np.finfo(jax.dtypes.canonicalize_dtype(float)).max:
        raise InputError(f"The value of {name} is too large for float32: give one under 3e38.")
    return array.astype(float)


def _known_by_its_code(model: NetworkModel, arguments: tuple[Any, ...]) -> NetworkModel:
    """The user's model, with a token that stays the same for as long as it computes the same.

    Each reading of a function makes a new token, under which it would be compiled again.
    """
    program = program_of(model)
    if program is None:
        return model
    code = jax.jit(functools.partial(_draw)).lower(Template.of(model), *arguments)
    digest = hashlib.sha256((code.as_text() + str(code.out_tree)).encode())
    program = dataclasses.replace(program, token=digest.hexdigest())
    return dataclasses.replace(model, base=program) if isinstance(model, Relational) else program


def _draw(
    template: Template, data: Observations, given: dict[str, Array], key: Array
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The sites, and whether each given value that stands for a draw lies in the support of its prior."""
    model = template.filled()
    may_be_zero = ("phi", "lam", *(term.site for term in form_of(model).terms))
    allowed = {}

    def substitute(site: dict[str, Any]) -> Any:
        name = site["name"]
        if site["type"] != "sample" or site["value"] is not None or name not in given:
            return None
        value = _broadcast(given[name], site, model)
        allowed[name] = _is_allowed(value, site, name in may_be_zero)
        stand_in = any_allowed(site)  # a sampler might never end under a parameter that is out of range
        return jnp.where(allowed[name], value, stand_in).astype(stand_in.dtype)

    # The seed is innermost, so that a site gets the same key whichever others are given.
    run = handlers.substitute(handlers.seed(model, key), substitute_fn=substitute)
    trace = handlers.trace(run).get_trace(data)
    sites = {name: site["value"] for name, site in trace.items() if _is_parameter(site)}
    sites |= model.derived(sites, data)
    for name in given:
        _check_known(name, {*sites, *model.fixed})
    return sites, allowed


def _is_parameter(site: dict[str, Any]) -> bool:
    if site["type"] == "sample":
        return site["name"] != "links" and not isinstance(site["fn"], Unit)
    return bool(site["type"] == "deterministic")


def _cell_support(site: dict[str, Any]) -> Any:
    support = site["fn"].support
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    return support


def _broadcast(value: Array, site: dict[str, Any], model: NetworkModel) -> Array:
    """A number fills its site; of a diagonal Λ, only the diagonal."""
    name, shape = site["name"], shape_of(site)
    if value.shape not in ((), shape):
        dims = ", ".join(model.dims.get(name, ())[: len(shape)])
        array = f", or an array of shape {shape}" + f", by {dims}" * bool(dims)
        raise InputError(
            f"The value of {name} has shape {value.shape}: give one number{array * bool(shape)}."
        )
    if not value.ndim and isinstance(_cell_support(site), WeightMatrices):
        return value * any_allowed(site)
    return jnp.broadcast_to(value, shape)


def _is_allowed(value: Array, site: dict[str, Any], may_be_zero: bool) -> Array:
    """A part of the rate may be 0, which ends the support of a gamma prior and switches that part off."""
    support = site["fn"].support
    inside = jnp.all(support(value))
    if not may_be_zero:
        return inside
    zeros = (value == 0) & (any_allowed(site) != 0)
    return inside | jnp.all(support(jnp.where(zeros, jnp.finfo(value.dtype).tiny, value)))


def _as_given(value: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The site with the digits that the user gave, which compiled code rounds."""
    return np.where(used == 0, 0.0, value) if used.dtype.kind == "f" else used


def _check_known(name: str, sites: Collection[str]) -> None:
    if name == "links":
        raise InputError("The links are what is simulated: leave them out of the values.")
    if name not in sites:
        close = difflib.get_close_matches(name, sorted(sites), 1)
        fix = f"did you mean {close[0]!r}?" if close else "add its term to the model, or leave it out."
        raise InputError(f"The model has no parameter {name!r}: {fix} It has {', '.join(sorted(sites))}.")


def _check_symmetric(name: str, value: np.ndarray, model: NetworkModel, network: DynamicNetwork) -> None:
    between_groups = model.dims.get(name, ())[-2:] == ("group", "other_group")
    if between_groups and not network.directed and not np.array_equal(value, value.mT):
        raise InputError(f"{name} is not symmetric, and the links are undirected: make it symmetric.")


def _check_unchanged(name: str, value: np.ndarray, own: np.ndarray, fixed: bool) -> None:
    """A site that has no prior may be given only the value that it has anyway."""
    if value.shape in ((), own.shape) and np.allclose(value, own, _ROUNDING, 0):
        return
    if fixed:
        shown = "an array" if own.ndim else f"{own:g}"
        raise InputError(
            f"The model fixes {name} at {shown}: to simulate with another value, give that to the model, "
            "and leave it out of the values."
        )
    raise InputError(
        f"The model observes {name}, or computes it from other parameters: give values for those "
        f"parameters, and leave {name} out."
    )


def _outside_support(
    model: NetworkModel, data: Observations, name: str, given: dict[str, np.ndarray]
) -> InputError:
    value = given[name]
    shown = f"{name}, from {value.min():g} to {value.max():g}," if value.ndim else f"{name} = {value:g}"
    prior = f", {format_prior(model.priors[name])}" if name in model.priors else ""
    wanted = _in_words(_cell_support(ModelCall(model, (data,), {}).trace({})[name]))
    if program_of(model) is not None and ", given " in prior:  # its bounds may be other sites
        wanted = "that this prior allows"
    return InputError(f"{shown} is outside the support of its prior{prior}: give a value {wanted}.")


def _in_words(support: Any) -> str:
    if isinstance(support, WeightMatrices):
        shape = " and diagonal" if support.form.diagonal else ""
        shape = shape or " and symmetric" * (not support.form.pairs.directed)
        return f"that is a non-negative{shape} matrix"
    low = np.min(getattr(support, "lower_bound", -np.inf))
    high = np.max(getattr(support, "upper_bound", np.inf))
    if support.is_discrete or not np.isfinite(low):
        return f"in {support}"
    return f"from {low:g} to {high:g}" if np.isfinite(high) else f"over {low:g}"
