"""Gibbs for the sites that it knows and NUTS for the rest, by turns, as in NumPyro's HMCGibbs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.distributions import Distribution
from numpyro.distributions.transforms import biject_to

from dpgm_ppl.kernels.augmented import AugmentedGibbs
from dpgm_ppl.kernels.base import GibbsState, near_centre
from dpgm_ppl.kernels.blocks import Blocks, split_sites
from dpgm_ppl.kernels.sweep import adaptation_gain
from dpgm_ppl.kernels.updates.nuts import nuts_step
from dpgm_ppl.models.links import IMPUTED_LINKS
from dpgm_ppl.models.tracing import ModelCall, Trace, free_sites, shape_of
from dpgm_ppl.models.wiring import SITES, Wiring
from dpgm_ppl.numerics.bits import Stream

SMOOTH = "nuts_no_divergence"  # among the acceptance rates: 1, or 0 in a sweep whose trajectory diverged
_ACCEPTANCE = 0.8


class NutsWithinGibbs(AugmentedGibbs):
    """Exact for any model whose site `links` is a `PoissonLinks`, unless it refuses the model.

    NUTS sees the links' own likelihood, with the latent events summed out.
    """

    def _check(self, call: ModelCall) -> None:
        split_sites(call)

    def _parts(self, trace: Trace) -> tuple[dict[str, Distribution], dict[str, Any]]:
        """The sites of NUTS are conditioned on. No update that runs reads a part that the model lacks."""
        latent, values = {name: trace[name]["fn"] for name in free_sites(trace)}, Wiring.of(trace).values
        absent: dict[str, Any] = {name: 1.0 for site in SITES.values() for name in site.parents.values()}
        for term in trace["links"]["fn"].form.terms:
            absent |= dict.fromkeys(term.priors, 1.0)
        values = absent | {"r": jnp.ones(jnp.shape(values["lam"])[-1])} | values
        return latent, {name: value for name, value in values.items() if name not in latent}

    def _first_state(self, call: ModelCall, num_warmup: Array, inputs: tuple[Array, Any]) -> GibbsState:
        (key, given), names = inputs, split_sites(call).nuts
        stream = Stream.from_key(jax.random.fold_in(key, 1))

        def first(site: dict[str, Any]) -> Array:
            if site["name"] not in names:
                return site["fn"].support.feasible_like(jnp.ones(shape_of(site)))
            prior = site["fn"].expand_by(site["kwargs"].get("sample_shape", ()))
            return near_centre(stream.fold(names.index(site["name"])), prior)

        trace = call.trace(given, first)
        own = {name: jnp.asarray(trace[name]["value"], float) for name in names}
        rest = {name: value for name, value in given.items() if name not in own}
        state = super()._first_state(_given(call, own), num_warmup, (key, rest))
        if not names:
            return state
        size = ravel_pytree(_unconstrained(trace, names))[0].size
        return state._replace(
            z=state.z | own,
            tuning=state.tuning | {"nuts_step": jnp.array(0.5) / size**0.25, "nuts_mass": jnp.ones(size)},
            accept_prob=state.accept_prob | {"nuts": jnp.zeros(()), SMOOTH: jnp.ones(())},
        )

    def _next_state(self, call: ModelCall, state: GibbsState) -> GibbsState:
        blocks = split_sites(call)
        own, known = ({name: state.z[name] for name in names} for names in (blocks.nuts, blocks.gibbs))
        swept = super()._next_state(_given(call, own), state._replace(z=known))
        if not own:
            return swept
        (key, spare), tuning = jax.random.split(swept.rng_key), swept.tuning
        start, unravel = ravel_pytree(_unconstrained(call.trace(swept.z | own), blocks.nuts))
        run = partial(_trace_at, call, swept.z, unravel)
        moved = nuts_step(
            spare,
            lambda free: -_log_density(run(free), blocks, swept.imputed),
            start,
            tuning["nuts_step"],
            tuning["nuts_mass"],
            state.i < state.num_warmup,
        )
        trace, gain = run(moved.position), 2 * adaptation_gain(state.i, state.num_warmup)
        step = tuning["nuts_step"] * jnp.exp(gain * (moved.accept_prob - _ACCEPTANCE))
        return swept._replace(
            z=swept.z | {name: trace[name]["value"] for name in own},
            tuning=tuning | {"nuts_step": step, "nuts_mass": moved.mass},
            accept_prob=swept.accept_prob | {"nuts": moved.accept_prob, SMOOTH: 1.0 - moved.diverged},
            rng_key=key,
        )


def _given(call: ModelCall, values: dict[str, Array]) -> ModelCall:
    return call._replace(model=handlers.condition(call.model, values))


def _unconstrained(trace: Trace, names: tuple[str, ...]) -> dict[str, Array]:
    return {name: biject_to(trace[name]["fn"].support).inv(trace[name]["value"]) for name in names}


def _trace_at(call: ModelCall, known: dict[str, Array], unravel: Callable[..., Any], vector: Array) -> Trace:
    """With the sites of NUTS at an unconstrained vector. Each gets its log Jacobian as `jacobian`."""
    free = unravel(vector)

    def constrained(site: dict[str, Any]) -> Array:
        transform, x = biject_to(site["fn"].support), free[site["name"]]
        site["jacobian"] = jnp.sum(transform.log_abs_det_jacobian(x, value := transform(x)))
        return value

    return call.trace(known, constrained)


def _log_density(trace: Trace, blocks: Blocks, imputed: dict[str, Array]) -> Array:
    total = jnp.zeros(())
    for site in (trace[name] for name in blocks.densities):
        if site["name"] == "links" and IMPUTED_LINKS in imputed:
            density = site["fn"].complete_log_prob(imputed[IMPUTED_LINKS])
        elif site["name"] == "links" and not site["is_observed"]:
            continue
        else:
            density = site["fn"].log_prob(site["value"])
        total += jnp.sum(density * (1 if site.get("scale") is None else site["scale"])) + site.get(
            "jacobian", 0
        )
    return total
