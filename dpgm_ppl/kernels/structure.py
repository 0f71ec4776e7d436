"""Reading a NumPyro model's trace, and refusing one that a kernel would sample wrongly."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import Distribution
from numpyro.ops.provenance import eval_provenance

from dpgm_ppl.errors import InputError

Trace = Mapping[str, dict[str, Any]]


class Site(NamedTuple):
    """An array site that a kernel expects: its distribution, and the site behind each attribute."""

    family: type[Distribution]
    parents: dict[str, str]


class ModelCall(NamedTuple):
    """A model with its arguments."""

    model: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    def trace(self, values: Mapping[str, Any]) -> Trace:
        """Run the model without drawing. A latent site takes its entry in `values`, or ones."""

        def fill(site: dict[str, Any]) -> Any:
            if site["type"] != "sample" or site["value"] is not None:
                return None
            site["filled"] = True
            if site["name"] == "links":
                return jnp.zeros((0, 4), jnp.int32)
            return values[site["name"]] if site["name"] in values else jnp.ones(site["fn"].shape()) / 2

        return handlers.trace(handlers.substitute(self.model, substitute_fn=fill)).get_trace(
            *self.args, **self.kwargs
        )


def latent_sites(trace: Trace) -> dict[str, Distribution]:
    """The prior of each site that is neither observed nor the links."""
    sampled = {name: site for name, site in trace.items() if site["type"] == "sample" and name != "links"}
    return {name: site["fn"] for name, site in sampled.items() if not site["is_observed"]}


def check_structure(kernel: str, call: ModelCall, sites: Mapping[str, Site]) -> None:
    """Raise unless the model's `sites` are wired as listed and nothing else depends on them."""

    def refuse(reason: str, mend: str = "sample that part with NUTS inside numpyro.infer.Gibbs") -> NoReturn:
        raise InputError(f"{kernel} cannot sample this model: {reason}. To mend it, {mend}.")

    trace = call.trace({})
    known = set(sites).union(*(site.parents.values() for site in sites.values()))
    if missing := sorted(known - set(trace)):
        refuse(f"it has no site {missing[0]!r}", "use the kernel made for this model, or NUTS")
    for name, (family, parents) in sites.items():
        found = trace[name].get("fn")
        if type(found) is not family:
            refuse(f"site {name!r} is not a {family.__name__}", "leave that site as the model declares it")
        for attribute, parent in parents.items():
            terms = getattr(found, "values", {})
            if (terms[attribute] if attribute in terms else getattr(found, attribute)) is not trace[parent][
                "value"
            ]:
                refuse(
                    f"site {name!r} does not take site {parent!r} as it is",
                    "pass that site's value unchanged",
                )
    for name in known:
        if trace[name].get("scale") is not None or trace[name].get("cond_indep_stack"):
            refuse(f"site {name!r} is scaled or inside a plate", "remove that handler")
    for name in conditioned_names(call.model):
        if name not in trace:
            refuse(f"`condition` names {name!r}, which is no site", f"use one of {', '.join(sorted(known))}")
        if name in known and trace[name]["type"] != "sample":
            refuse(f"{name!r} is a fixed number, which `condition` ignores", f"pass {name}= to the model")
    for name in sorted(known - {"links"}):
        if trace[name]["type"] == "sample" and (fault := _fault(trace[name])):
            refuse(f"site {name!r} {fault}", "use `condition`, with a value that the site's prior allows")
    latent = latent_sites(trace)
    if extra := sorted(set(latent) - known):
        refuse(f"it has no update for site {extra[0]!r}")
    for name, parents_found in _dependencies(
        call, {name: trace[name]["value"] for name in latent}, sites
    ).items():
        if foreign := sorted(parents_found - {name}):
            refuse(f"site {name!r} depends on {foreign[0]!r}")


def _fault(site: dict[str, Any]) -> str | None:
    """What is wrong with a value that a handler gave this site, if anything."""
    value, prior = site["value"], site["fn"]
    if not site["is_observed"]:
        return None if site.get("filled") else "is substituted, so the kernel could not move it"
    if np.shape(value) != prior.shape():
        return f"has shape {prior.shape()}, not {np.shape(value)}"
    if isinstance(value, jax.core.Tracer):
        return None
    array, top = np.asarray(value), 1 if site["name"].endswith("persistence") else np.inf
    zero_allowed = array.ndim or top == 1
    inside = np.isfinite(array) & (array >= 0 if zero_allowed else array > 0) & (array <= top)
    return None if inside.all() else "is fixed outside its range"


def unwrap(model: Any) -> Any:
    """The model inside any NumPyro handlers."""
    return unwrap(model.fn) if isinstance(model, handlers.Messenger) else model


def conditioned_names(model: Any) -> Iterable[str]:
    """The sites that `condition` handlers around the model fix."""
    while isinstance(model, handlers.Messenger):
        if isinstance(model, handlers.condition):
            yield from model.data or ()
        model = model.fn


def _dependencies(call: ModelCall, values: dict[str, Any], sites: Mapping[str, Site]) -> dict[str, Any]:
    """The latent sites behind each other site's density, and behind each fixed hyperparameter."""
    hyperparameters = {parent for site in sites.values() for parent in site.parents.values()}

    def terms(**values: Any) -> dict[str, Any]:
        found = {}
        for name, site in call.trace(values).items():
            if site["type"] == "sample" and name not in sites:
                found[name] = site["fn"].log_prob(site["value"])
            elif site["type"] == "deterministic" and name in hyperparameters:
                found[name] = site["value"]
        return found

    return eval_provenance(terms, **values)
