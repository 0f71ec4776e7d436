"""Find out what a user's model is, by running it once."""

from __future__ import annotations

import dataclasses
from typing import Any, NoReturn

import jax
import numpy as np
from numpyro import handlers
from numpyro.distributions import Beta
from numpyro.distributions.transforms import biject_to

from dpgm_ppl.data.network import DynamicNetwork, RelationalNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.distributions import WholeArray
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.extending import Extended
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.naming import Renamed, as_given
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.priors import cell_prior, format_prior
from dpgm_ppl.models.program import Outline, Program
from dpgm_ppl.models.rate.factor import Factor
from dpgm_ppl.models.rate.rate import Form
from dpgm_ppl.models.relational import SHARED, Relational, as_code_sees
from dpgm_ppl.models.tracing import (
    ModelCall,
    Trace,
    check_conditioned,
    free_sites,
    parents_of,
    shape_of,
    sites_behind,
    unwrap,
)
from dpgm_ppl.models.wiring import Wiring


def check_model(model: Any) -> None:
    if isinstance(model, type) and issubclass(model, NetworkModel):
        raise InputError(f"This takes a model such as DPGM(), not its class: write {model.__name__}().")
    if not callable(model):
        raise InputError(
            f"The model must be one such as DPGM(), or a NumPyro function of the network, not a "
            f"{type(model).__name__}. Read a name or a TOML file with read_model."
        )


def as_model(model: Any, network: DynamicNetwork) -> NetworkModel:
    """The model resolved for the network; as a `Program`, if it has code of the user's."""
    check_model(model)
    model = model.base if isinstance(model, Relational) else model
    if isinstance(model, Program) and model.function is not None:
        model = model.function
    if isinstance(network, RelationalNetwork):
        return _for_relations(model, network)
    if isinstance(model, NetworkModel):
        model = model.resolve(network)
        if not (isinstance(model, DPGM) and model.has_code):
            return model
    program = _probe(model, network)
    if isinstance(model, DPGM) and not model.form.of_kind(Factor) and model.form == program.form:
        own, built_in = program.outline, _probe(program.base, network).outline
        if (own.shapes, own.parts, own.derived) == (built_in.shapes, built_in.parts, built_in.derived):
            return model
    return program


def _for_relations(model: Any, network: RelationalNetwork) -> Relational:
    if isinstance(model, NetworkModel) and not isinstance(model, DPGM | Program):
        raise InputError(
            f"A network of several relations takes a DPGM, and not {model.__name__}: give it one, or fit "
            "network.relation(label) alone."
        )
    size = len(network.layers)
    if isinstance(model, DPGM) and not model.has_code:
        return Relational(base=model, num_relations=size).resolve(network)
    layers = as_code_sees(network)
    base = as_model(model, layers[0])
    assert isinstance(base, DPGM | Program)
    _check_alike(base, layers, network.labels.tolist())
    return Relational(base.num_groups, base=base, num_relations=size, shared=_shared(base, layers[0]))


def _check_alike(model: NetworkModel, layers: list[DynamicNetwork], labels: list[Any]) -> None:
    """One compiled sweep serves all relations, so the code must compute the same for each."""

    def computed(layer: DynamicNetwork) -> list[Any]:
        trace = _trace_at_random(ModelCall(model, (layer,), {}), model.__name__)
        sites = {name: (site.get("fn"), site["value"]) for name, site in trace.items() if name != "links"}
        leaves = jax.tree.leaves([sites, Wiring.of(trace).values])
        return [leaf for leaf in leaves if not callable(leaf)]

    first = computed(layers[0])
    for label, other in zip(labels[1:], map(computed, layers[1:]), strict=True):
        if len(first) != len(other) or not all(map(np.array_equal, first, other)):
            raise InputError(
                f"{model.__name__} computes other values for the relation {label!r} than for {labels[0]!r}, "
                "so it reads their links: make it read only the nodes, snapshots and attributes, or fit "
                "network.relation(label) alone."
            )


def _shared(model: DPGM | Program, network: DynamicNetwork) -> tuple[str, ...]:
    """φ, the sites that it depends on, and the observed sites that depend on nothing else."""
    call = ModelCall(model, (network,), {})
    trace = call.trace({})
    parents = parents_of(call)
    latent = free_sites(trace)
    wiring = Wiring.of(trace)
    keys = model.outline.parts if isinstance(model, Program) else {}
    shared = list(sites_behind(call, lambda trace: trace["links"]["fn"].phi))
    shared += [wiring.sites[part] for part in SHARED if part in wiring.sites]
    for name in shared:
        shared += parents[name] - set(shared)
    given = [name for name in parents if trace[name]["type"] == "sample" and name not in (*latent, "links")]
    shared += [name for name in given if parents[name] <= set(shared)]
    shared += [keys.get(part, part) for part in SHARED if part in wiring.values]
    return tuple(sorted(set(shared)))


def _probe(function: Any, network: DynamicNetwork) -> Program:
    call, inner = ModelCall(Renamed(function), (network,), {}), unwrap(function)
    name = getattr(inner, "__name__", type(inner).__name__)
    trace = _trace_at_random(call, name)
    links, wiring, free = _links(trace, network, name), Wiring.of(trace), free_sites(trace)
    check_conditioned(call, as_given(trace), _refuse)
    base = _base(inner, links, network, name, "smoothing" in wiring.values)

    def values(trace: Trace) -> tuple[dict[str, Any], dict[str, Any]]:
        return Wiring.of(trace).values, {site: jax.tree.leaves(trace[site]["fn"]) for site in free}

    varies, parents = sites_behind(call, values)
    held = {part: np.asarray(value, float) for part, value in wiring.values.items() if not varies[part]}
    apart = [part for part, x in wiring.values.items() if part in trace and trace[part]["value"] is not x]
    parts = {part: f"links_{part}" for part in apart}
    held = {parts.get(part, part): value for part, value in held.items()}
    found = {parts.get(part, part): value for part, value in wiring.values.items()}
    found |= {site: own["value"] for site, own in trace.items() if own["type"] == "deterministic"}
    derived = {site: value for site, value in found.items() if site not in held and site not in free}
    if taken := {"log_lik", "active_groups", "chain", "draw", "node", "group", "snapshot"} & {
        *free,
        *derived,
    }:
        raise InputError(f"A fit uses the name {min(taken)!r} itself: rename that parameter of {name}.")
    changing = {term.site for term in base.terms if "snapshot" in term.dims}
    outline = Outline(
        name,
        priors={site: _describe(trace[site]["fn"], parents[site]) for site in free},
        derived=list(derived),
        shapes={
            site: list(np.shape(x)) for site, x in ({s: trace[s]["value"] for s in free} | derived).items()
        },
        parts=parts,
        forecasts=(base.static or "phi" in wiring.arrays) and wiring.sites.keys() >= changing,
        only_held=type(inner) is DPGM and _only_conditions(function) and not base.form.of_kind(Factor),
    )
    return Program(base.num_groups, function=function, network=network, base=base, outline=outline, held=held)


def _refuse(reason: str, advice: str) -> NoReturn:
    raise InputError(f"This model would not be fitted as it is written: {reason}. To fix this, {advice}.")


def _trace_at_random(call: ModelCall, name: str) -> Trace:
    rng = np.random.default_rng(0)

    def choose(site: dict[str, Any]) -> Any:
        support, shape = site["fn"].support, shape_of(site)
        if support.is_discrete:
            return support.feasible_like(np.zeros(shape, int))
        transform = biject_to(support)
        return transform(jax.numpy.asarray(rng.uniform(-0.1, 0.1, transform.inverse_shape(shape))))

    try:
        return call.trace({}, choose)
    except AssertionError as error:
        if "unique names" not in str(error):
            raise
        raise InputError(
            f"{name} declares a site twice ({error}): rename yours, and call one DPGM once."
        ) from error


def _links(trace: Trace, network: DynamicNetwork, name: str) -> PoissonLinks:
    """The likelihood, once it is known to be of this network and to have the shapes of a rate."""
    site = trace.get("links", {})
    if type(links := site.get("fn")) is not PoissonLinks:
        raise InputError(
            f"{name} has no site `links` that is a PoissonLinks, so either it is not a DPGM or its "
            "likelihood is masked or replaced: call a DPGM on the network inside your function, or run it "
            "with numpyro.infer.MCMC."
        )
    (ours, form), (theirs, other) = map(jax.tree.flatten, (observe(network), links.data))
    same = str(form) == str(other) and all(map(np.array_equal, ours, theirs))
    if not same or (
        network.has_data and not (site["is_observed"] and np.array_equal(site["value"], ours[0]))
    ):
        raise InputError(
            f"{name} observes other links than those of the network that it was given: change the network "
            "before the fit, and not inside the model."
        )
    phi, lam, size = np.asarray(links.phi), np.asarray(links.lam), network.num_snapshots
    if (
        phi.ndim != 3
        or len(phi) not in (1, size, size + 1)
        or (network.num_nodes, *lam.shape) != (phi.shape[1], *phi.shape[2:] * 2)
    ):
        raise InputError(
            f"The links of {name} need φ of the shape (1, N, K), (T, N, K) or (T + 1, N, K), and Λ of the "
            f"shape (K, K), not {phi.shape} and {lam.shape}: reshape them."
        )
    if not network.directed and not np.allclose(lam, lam.T):
        raise InputError(f"The Λ of {name} is asymmetric, and the links are undirected: make it symmetric.")
    if links.form.diagonal and np.any(lam != np.diag(lam.diagonal())):
        raise InputError(f'The Λ of {name} is not diagonal: make it so, or leave out weights="diagonal".')
    factors = {term.site: links.values[term.site] for term in links.form.of_kind(Factor)}
    for part, value in ({"phi": phi, "lam": lam} | factors).items():
        if not np.all(np.isfinite(value) & (value > 0 if part in factors else value >= 0)):
            raise InputError(
                f"In {name}, {part} is not positive and finite: wrap it in jnp.exp, or correct its values."
            )
    return links


def _base(inner: Any, links: PoissonLinks, network: DynamicNetwork, name: str, smooth: bool) -> DPGM:
    """The built-in DPGM with this rate, and with the priors of the model inside any handlers."""
    (states, _, size), form = np.shape(links.phi), links.form
    static = states == 1
    known: dict[str, Any] = inner.own_priors if isinstance(inner, DPGM) and inner.static == static else {}
    known = {"smoothing": Beta(2.0, 2.0)} | known if smooth else known
    base = DPGM(
        size,
        terms=form.terms,
        memberships="static" if static else "dynamic",
        weights="diagonal" if form.diagonal else "full",
        **{field.name: known[field.name] for field in dataclasses.fields(DPGM) if field.name in known},
    ).resolve(network)
    if base.form != form:
        advice = (
            "pass PoissonLinks the form DPGM().resolve(network).form"
            if form == Form()
            else "add the attributes to the network before the fit"
        )
        raise InputError(
            f"The rate of {name} reads other attributes or sides than the network has: {advice}."
        )
    return base


def _describe(prior: Any, parents: Any) -> str:
    given = sorted(frozenset().union(*parents))
    cell = cell_prior(prior)
    if given or isinstance(prior, WholeArray) or cell.shape():
        return type(cell).__name__ + f", given {', '.join(given)}" * bool(given)
    return format_prior(cell) + ", for each cell" * bool(prior.shape())


def _only_conditions(function: Any) -> bool:
    while isinstance(function, handlers.condition | handlers.substitute | Extended):
        function = function.fn
    return not isinstance(function, handlers.Messenger)
