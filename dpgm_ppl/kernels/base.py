"""The NumPyro plumbing that all Gibbs kernels share."""

from __future__ import annotations

import copy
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
from dpgm_ppl.kernels.plan import NUTS
from dpgm_ppl.kernels.structure import check_structure
from dpgm_ppl.kernels.sweep import Stage, Sweep, Target, Update
from dpgm_ppl.models.tracing import ModelCall, Site, Trace, latent_sites
from dpgm_ppl.numerics.bits import Stream, counters
from dpgm_ppl.numerics.loops import stored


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
        self.check(call)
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
        """Adds the deterministic sites to a draw, but for the hyperparameters that are fixed numbers."""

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

    def check(self, call: ModelCall) -> None:
        """Refuse a model that this kernel would sample wrongly."""
        check_structure(type(self).__name__, call, self.sites_in(call.trace({})))

    def _read(self, call: ModelCall, z: dict[str, Array]) -> Target:
        trace = call.trace(z)
        latent = latent_sites(trace)
        sites = self.sites_in(trace)
        parents = {parent for site in sites.values() for parent in site.parents.values()}
        fixed = {name: trace[name]["value"] for name in sorted(parents - set(latent))}
        priors = {name: trace[name]["fn"] for name in sites}
        return Target.of(trace["links"], latent, fixed, priors)._replace(arrays=frozenset(sites))

    def _planned(self, target: Target) -> Target:
        return target

    def _first_target(self, call: ModelCall, rng_key: Array, given: dict[str, Array]) -> Target:
        return self._read(call, {})

    def _first_state(self, call: ModelCall, num_warmup: Array, inputs: tuple[Array, Any]) -> GibbsState:
        rng_key, given = inputs
        target = self._first_target(call, rng_key, given)
        _check_given(given, target)
        rng_key, start_key = jax.random.split(rng_key)
        stream = Stream.from_key(start_key)
        scalars = [name for name in target.latent if name not in target.arrays]
        z = {
            target.site(name): near_centre(stream.fold(i + 1), target.latent[name])
            for i, name in enumerate(scalars)
        }
        sweep = Sweep.of(target, z | given, {}, jnp.int32(0), num_warmup)
        sweep.values.update(self.start(stream.fold(0), sweep))
        moves = self.metropolis(target)
        return GibbsState(
            i=jnp.int32(0),
            z={name: jnp.asarray(value, float) for name, value in (sweep.sites() | given).items()},
            tuning={name: jnp.ones(()) for name in (*scalars, *moves)} | sweep.tuning,
            accept_prob={name: jnp.zeros(()) for name in moves} | sweep.accept_prob,
            diverging=jnp.array(False),
            num_warmup=num_warmup,
            rng_key=rng_key,
            imputed=sweep.imputed,
        )

    def _next_state(self, call: ModelCall, state: GibbsState) -> GibbsState:
        """NUTS comes after any update that a subclass adds, since it leaves the events stale."""
        rng_key, sweep_key = jax.random.split(state.rng_key)
        sweep = sweep_from(self._read(call, state.z), state)
        run_updates(stored(Stream.from_key(sweep_key), state.i), sweep, [*self.updates(), Stage(NUTS)])
        return state._replace(
            i=state.i + 1,
            z={name: value.astype(state.z[name].dtype) for name, value in sweep.sites().items()},
            tuning=sweep.tuning,
            accept_prob=sweep.accept_prob,
            diverging=jnp.asarray(sweep.diverging),
            rng_key=rng_key,
            imputed=sweep.imputed,
        )


def sweep_from(target: Target, state: GibbsState) -> Sweep:
    sweep = Sweep.of(target, state.z, dict(state.tuning), state.i, state.num_warmup, dict(state.accept_prob))
    sweep.imputed = dict(state.imputed)
    return sweep


def run_updates(stream: Stream, sweep: Sweep, updates: list[Update]) -> None:
    for number, update in enumerate(updates):
        update(stream.fold(number), sweep)


def _check_given(given: dict[str, Array], target: Target) -> None:
    shapes = {target.site(name): target.shape(name) for name in target.latent}
    shapes |= {name: jnp.shape(value) for name, value in target.others.items()}
    for name, value in given.items():
        if jnp.shape(value) != shapes.get(name):
            listed = ", ".join(f"{site} {shape}" for site, shape in shapes.items())
            raise InputError(f"init_params[{name!r}] fits no latent site: the sites and shapes are {listed}.")


def near_centre(stream: Stream, prior: Distribution) -> Array:
    """A random point within 0.5 of the prior's mean on the unconstrained scale, or of 0 if it has none."""
    transform = biject_to(prior.support)
    try:
        centre = jnp.nan_to_num(transform.inv(jnp.asarray(prior.mean, float)), posinf=0, neginf=0)
    except NotImplementedError:
        centre = jnp.zeros(transform.inverse_shape(prior.shape()))
    return transform(centre + stream.uniforms(counters(transform.inverse_shape(prior.shape())))[0] - 0.5)
