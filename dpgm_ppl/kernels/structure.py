"""Refusing a model whose sites are not those that a kernel lists."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NoReturn

import jax
import numpy as np

from dpgm_ppl.errors import InputError
from dpgm_ppl.models.distributions import WholeArray
from dpgm_ppl.models.priors import SHARES, cell_prior
from dpgm_ppl.models.tracing import (
    ModelCall,
    Site,
    Trace,
    argument,
    check_conditioned,
    is_plated,
    latent_sites,
    sites_behind,
)


def refuse(
    kernel: str, reason: str, advice: str = "sample that part with NUTS inside numpyro.infer.Gibbs"
) -> NoReturn:
    raise InputError(f"{kernel} cannot sample this model: {reason}. To fix this, {advice}.")


def check_structure(kernel: str, call: ModelCall, sites: Mapping[str, Site]) -> None:
    """Raise unless the model's `sites` are wired as listed and nothing else depends on them."""
    trace = call.trace({})
    known = set(sites).union(*(site.parents.values() for site in sites.values()))
    check_present(kernel, trace, sorted(known))
    for name, (family, parents) in sites.items():
        check_family(kernel, trace[name], family)
        for attribute, parent in parents.items():
            if argument(trace[name]["fn"], attribute) is not trace[parent]["value"]:
                refuse_changed(kernel, name, parent)
    for name in known:
        check_unscaled(kernel, trace[name])
    check_conditioned(call, trace, partial(refuse, kernel))
    for name in sorted(known - {"links"}):
        check_held(kernel, trace[name])
    if extra := sorted(latent_sites(trace).keys() - known):
        refuse(kernel, f"it has no update for site {extra[0]!r}")
    for name, parents_found in _dependencies(call, sites).items():
        if foreign := sorted(parents_found - {name}):
            refuse(kernel, f"site {name!r} depends on {foreign[0]!r}")


def check_present(kernel: str, trace: Trace, names: Iterable[str]) -> None:
    for name in names:
        if name not in trace:
            refuse(kernel, f"it has no site {name!r}", "use the kernel made for this model, or NUTS")


def check_family(kernel: str, site: dict[str, Any], family: type) -> None:
    if type(site.get("fn")) is not family:
        reason = f"site {site['name']!r} is not a {family.__name__}"
        refuse(kernel, reason, "leave that site as the model declares it")


def check_unscaled(kernel: str, site: dict[str, Any]) -> None:
    if is_plated(site):
        reason = f"site {site['name']!r} is scaled or inside a plate"
        refuse(kernel, reason, "remove that handler, or give another kernel")


def refuse_changed(kernel: str, child: str, parent: str) -> NoReturn:
    reason = f"site {child!r} does not take site {parent!r} as it is"
    refuse(kernel, reason, "pass that site's value unchanged")


def check_held(kernel: str, site: dict[str, Any]) -> None:
    if site["type"] == "sample" and (fault := _fault_of(site)):
        refuse(
            kernel,
            f"site {site['name']!r} {fault}",
            "use `condition`, with a value that the site's prior allows",
        )


def _fault_of(site: dict[str, Any]) -> str | None:
    """What is wrong with a value that a handler gave this site, if anything."""
    value, prior = site["value"], site["fn"]
    if not site["is_observed"]:
        return None if site.get("filled") else "is substituted, so the kernel could not sample it"
    if np.shape(value) != prior.shape():
        return f"has shape {prior.shape()}, not {np.shape(value)}"
    if isinstance(value, jax.core.Tracer):
        return None
    array, top = np.asarray(value), 1 if site["name"].endswith(SHARES) else np.inf
    zero_allowed = array.ndim or top == 1
    signed = np.any(getattr(cell_prior(prior).support, "lower_bound", -1) < 0) and not isinstance(
        prior, WholeArray
    )
    inside = np.isfinite(array) & (signed | (array >= 0 if zero_allowed else array > 0) & (array <= top))
    return None if inside.all() else "is fixed outside its range"


def _dependencies(call: ModelCall, sites: Mapping[str, Site]) -> dict[str, Any]:
    """The latent sites behind each other site's density, and behind each fixed hyperparameter."""
    hyperparameters = {parent for site in sites.values() for parent in site.parents.values()}

    def terms(trace: Trace) -> dict[str, Any]:
        found = {}
        for name, site in trace.items():
            if site["type"] == "sample" and name not in sites:
                found[name] = site["fn"].log_prob(site["value"])
            elif site["type"] == "deterministic" and name in hyperparameters:
                found[name] = site["value"]
        return found

    return sites_behind(call, terms)
