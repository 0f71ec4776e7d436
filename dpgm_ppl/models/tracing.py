"""Run a NumPyro model without drawing, to read its sites."""

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, NoReturn

import jax.numpy as jnp
from numpyro import handlers
from numpyro.distributions import Distribution
from numpyro.ops.provenance import eval_provenance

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

    def trace(
        self, values: Mapping[str, Any], choose: Callable[[dict[str, Any]], Any] | None = None
    ) -> Trace:
        """A latent site takes its entry in `values`, or what `choose` gives for it, or any allowed value."""

        def fill(site: dict[str, Any]) -> Any:
            if site["type"] != "sample" or site["value"] is not None:
                return None
            site["filled"] = True
            if site["name"] == "links":
                return jnp.zeros((0, 4), jnp.int32)
            return values[site["name"]] if site["name"] in values else (choose or any_allowed)(site)

        return handlers.trace(handlers.substitute(self.model, substitute_fn=fill)).get_trace(
            *self.args, **self.kwargs
        )


def shape_of(site: dict[str, Any]) -> tuple[int, ...]:
    return site["fn"].shape(site["kwargs"].get("sample_shape", ()))


def any_allowed(site: dict[str, Any]) -> Any:
    support = site["fn"].support
    return support.feasible_like(jnp.ones(shape_of(site), int if support.is_discrete else float))


def is_plated(site: dict[str, Any]) -> bool:
    """Whether a handler has scaled its density, or a plate surrounds it."""
    return site.get("scale") is not None or bool(site.get("cond_indep_stack"))


def latent_sites(trace: Trace) -> dict[str, Distribution]:
    """The prior of each site that is neither observed nor the links."""
    sampled = {name: site for name, site in trace.items() if site["type"] == "sample" and name != "links"}
    return {name: site["fn"] for name, site in sampled.items() if not site["is_observed"]}


def free_sites(trace: Trace) -> list[str]:
    """The latent sites that no handler has given a value."""
    return [name for name in latent_sites(trace) if trace[name].get("filled")]


def sites_behind(call: ModelCall, read: Callable[[Trace], Any]) -> Any:
    """For each array that `read` takes from a trace, the set of latent sites that it depends on."""
    trace = call.trace({})
    latent = {name: trace[name]["value"] for name in free_sites(trace)}
    return eval_provenance(lambda **values: read(call.trace(values)), **latent)


def parents_of(call: ModelCall) -> dict[str, frozenset[str]]:
    """The latent sites that each site reads: in its density, or in its value if it is deterministic.

    Of the links only the arguments are traced, since their density may not exist.
    """

    def reads(trace: Trace) -> dict[str, Any]:
        found = {}
        for name, site in trace.items():
            if name == "links":
                found[name] = [site["fn"].phi, site["fn"].lam, *site["fn"].values.values()]
            elif site["type"] == "sample":
                found[name] = [site["fn"].log_prob(site["value"])]
            elif site["type"] == "deterministic":
                found[name] = [site["value"]]
        return found

    provenance = sites_behind(call, reads)
    return {name: frozenset().union(*found) - {name} for name, found in provenance.items()}


def argument(prior: Distribution, attribute: str) -> Any:
    """What a distribution was given. The links keep their terms' values apart."""
    terms = getattr(prior, "values", {})
    return terms[attribute] if attribute in terms else getattr(prior, attribute)


def unwrap(model: Any) -> Any:
    """The model inside any NumPyro handlers."""
    return unwrap(model.fn) if isinstance(model, handlers.Messenger) else model


def rewrap(model: Any, inner: Any) -> Any:
    """`inner`, under copies of the handlers around `model`."""
    if not isinstance(model, handlers.Messenger):
        return inner
    handler = copy.copy(model)
    handler.fn = rewrap(model.fn, inner)
    return handler


def conditioned_names(model: Any) -> Iterable[str]:
    """The sites that `condition` handlers around the model fix."""
    while isinstance(model, handlers.Messenger):
        if isinstance(model, handlers.condition):
            yield from model.data or ()
        model = model.fn


def check_conditioned(call: ModelCall, trace: Trace, refuse: Callable[[str, str], NoReturn]) -> None:
    for name in conditioned_names(call.model):
        if name not in trace:
            refuse(
                f"`condition` names {name!r}, which is no site of the model",
                f"use one of {', '.join(sorted(trace))}",
            )
        if trace[name]["type"] != "sample":
            refuse(f"{name!r} is a fixed number, which `condition` ignores", f"pass {name}= to the model")
