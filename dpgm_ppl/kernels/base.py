"""The NumPyro plumbing that all Gibbs kernels share."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.distributions import Distribution
from numpyro.distributions.transforms import biject_to
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from dpgm_ppl.errors import InputError
from dpgm_ppl.kernels.structure import check_structure
from dpgm_ppl.kernels.sweep import Sweep, Target, Update
from dpgm_ppl.models.rate.rate import Form
from dpgm_ppl.models.tracing import ModelCall, Site, Trace, latent_sites
from dpgm_ppl.numerics.bits import Stream, counters


class GibbsState(NamedTuple):
    """The state of one chain."""

    i: Array  # sweeps so far
    z: dict[str, Array]  # the latent sites
    tuning: dict[str, Any]  # what the kernel adapts; step sizes are fixed once warm-up ends
    accept_prob: dict[str, Array]  # of each Metropolis move in the last sweep
    diverging: Array  # the last sweep's rates overflowed, so it was not exact
    num_warmup: Array
    rng_key: Array
    imputed: dict[str, Array] = {}  # noqa: RUF012  (latent values that are no site)


class SweepKernel(MCMCKernel):
    """An `MCMCKernel` that runs an ordered list of updates.

    A subclass gives `sites`, `start` and `updates`. Priors, fixed values and data are read from the
    model's trace at every step, so `condition` and `numpyro.infer.Gibbs` work as they do for NUTS.
    """

    sites: ClassVar[dict[str, Site]]
    sample_field = "z"
    default_fields = ("z", "diverging")

    def __init__(self, model: Callable[..., Any]) -> None:
        if not callable(model):
            raise InputError(
                f"{type(self).__name__} takes a model, such as DPGM(), not {type(model).__name__}."
            )
        self.model = model

    def sites_in(self, trace: Trace) -> dict[str, Site]:
        """`sites`, for a kernel whose sites depend on the model's."""
        return self.sites

    def start(self, stream: Stream, sweep: Sweep) -> dict[str, Array]:
        """Starting values of the array sites. `sweep` holds the hyperparameters', and takes extra tuning."""
        raise NotImplementedError

    def updates(self) -> list[Update]:
        """The steps of one sweep, in order."""
        raise NotImplementedError

    def metropolis(self, target: Target) -> list[str]:
        """The names of a sweep's Metropolis moves. Each has a step size and an acceptance rate."""
        return []

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), self.model))

    def init(
        self,
        rng_key: Array,
        num_warmup: Any,
        init_params: Any = None,
        model_args: tuple[Any, ...] = (),
        model_kwargs: dict[str, Any] | None = None,
    ) -> GibbsState:
        """The first state. `init_params` are site values on their own scale, not unconstrained."""
        call = ModelCall(self.model, model_args, model_kwargs or {})
        self._check(call)
        first = partial(self._first_state, call, jnp.asarray(num_warmup, jnp.int32))
        inputs = (rng_key, dict(init_params or {}))
        return jax.jit(first if is_prng_key(rng_key) else partial(lax.map, first))(inputs)

    def sample(
        self, state: GibbsState, model_args: tuple[Any, ...] = (), model_kwargs: dict[str, Any] | None = None
    ) -> GibbsState:
        """One sweep. Vectorised chains take turns, because their loops differ in length."""
        step = partial(self._next_state, ModelCall(self.model, model_args, model_kwargs or {}))
        return lax.map(step, state) if jnp.ndim(state.i) else step(state)

    def postprocess_fn(
        self, model_args: Any, model_kwargs: Any
    ) -> Callable[[dict[str, Array]], dict[str, Any]]:
        """Adds the deterministic sites to a draw, but for the hyperparameters that are plain numbers."""

        def complete(z: dict[str, Array]) -> dict[str, Any]:
            trace = ModelCall(self.model, model_args, model_kwargs or {}).trace(z)
            parents = {parent for site in self.sites_in(trace).values() for parent in site.parents.values()}
            derived = {name: site["value"] for name, site in trace.items() if site["type"] == "deterministic"}
            return z | {name: value for name, value in derived.items() if name not in parents}

        return complete

    def refresh(self, state: GibbsState, model_args: Any, model_kwargs: Any) -> GibbsState:
        return state

    def wrap_model(self, wrapper: Callable[..., Any]) -> Self:
        wrapped = copy.copy(self)
        wrapped.model = wrapper(self.model)
        return wrapped

    def _check(self, call: ModelCall) -> None:
        check_structure(type(self).__name__, call, self.sites_in(call.trace({})))

    def _parts(self, trace: Trace) -> tuple[dict[str, Distribution], dict[str, Any]]:
        """The prior of each site that the updates draw, and the value of each other one that they read."""
        latent = latent_sites(trace)
        names = {parent for site in self.sites_in(trace).values() for parent in site.parents.values()}
        return latent, {name: trace[name]["value"] for name in sorted(names - set(latent))}

    def _read(self, call: ModelCall, z: dict[str, Array]) -> Target:
        trace = call.trace(z)
        (latent, fixed), links = self._parts(trace), trace["links"]
        fixed = {name: jnp.asarray(value, float) for name, value in fixed.items()}
        data = jax.tree.map(jnp.asarray, links["fn"].data)
        if not links["is_observed"]:
            data = dataclasses.replace(data, watched=jnp.zeros_like(data.watched), unrecorded=None)
        elif jnp.ndim(links["value"]) == 3:
            data = data.with_dense(links["value"])
        elif links["value"] is not links["fn"].data.links:
            data = data.with_rows(jnp.asarray(links["value"], jnp.int32))
        weights = getattr(trace.get("lam", {}).get("fn"), "form", None)
        return Target(latent, fixed, data, getattr(links["fn"], "form", Form()), weights)

    def _first_state(self, call: ModelCall, num_warmup: Array, inputs: tuple[Array, Any]) -> GibbsState:
        rng_key, given = inputs
        target = self._read(call, {})
        for name, value in given.items():
            if name not in target.latent or jnp.shape(value) != target.latent[name].shape():
                shapes = ", ".join(f"{site} {prior.shape()}" for site, prior in target.latent.items())
                raise InputError(
                    f"init_params[{name!r}] fits no latent site: the sites and shapes are {shapes}."
                )
        rng_key, start_key = jax.random.split(rng_key)
        stream = Stream.from_key(start_key)
        sites = self.sites_in(call.trace({}))
        scalars = [name for name in target.latent if name not in sites]
        values = {
            name: near_centre(stream.fold(i + 1), target.latent[name]) for i, name in enumerate(scalars)
        }
        sweep = Sweep(target, {**values, **given, **target.fixed}, {}, jnp.int32(0), num_warmup)
        values = {**sweep.values, **self.start(stream.fold(0), sweep), **given}
        z = {name: jnp.asarray(values[name], float) for name in target.latent}
        tuning = {name: jnp.ones(()) for name in (*scalars, *self.metropolis(target))} | sweep.tuning
        accept_prob = {name: jnp.zeros(()) for name in self.metropolis(target)}
        return GibbsState(
            jnp.int32(0), z, tuning, accept_prob, jnp.array(False), num_warmup, rng_key, sweep.imputed
        )

    def _next_state(self, call: ModelCall, state: GibbsState) -> GibbsState:
        target = self._read(call, state.z)
        rng_key, sweep_key = jax.random.split(state.rng_key)
        sweep = Sweep(target, {**state.z, **target.fixed}, dict(state.tuning), state.i, state.num_warmup)
        sweep.accept_prob, sweep.imputed = dict(state.accept_prob), dict(state.imputed)
        updates = self.updates()
        for update, stream in zip(updates, Stream.from_key(sweep_key).split(len(updates)), strict=True):
            update(stream, sweep)
        z = {name: sweep[name].astype(value.dtype) for name, value in state.z.items()}
        diverging = jnp.asarray(sweep.diverging)
        return GibbsState(
            state.i + 1,
            z,
            sweep.tuning,
            sweep.accept_prob,
            diverging,
            state.num_warmup,
            rng_key,
            sweep.imputed,
        )


def near_centre(stream: Stream, prior: Distribution) -> Array:
    """A random point within 0.5 of the prior's mean on the unconstrained scale, or of 0 if it has none."""
    transform = biject_to(prior.support)
    try:
        centre = jnp.nan_to_num(transform.inv(jnp.asarray(prior.mean, float)), posinf=0, neginf=0)
    except NotImplementedError:
        centre = jnp.zeros(transform.inverse_shape(prior.shape()))
    return transform(centre + stream.uniforms(counters(transform.inverse_shape(prior.shape())))[0] - 0.5)
