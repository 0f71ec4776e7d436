"""One step of NumPyro's NUTS on all the sites that no other block draws, as in its HMCGibbs.

NUTS sees the links' own likelihood, with the latent events summed out.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro.distributions.transforms import biject_to
from numpyro.infer.hmc_util import IntegratorState, build_tree, euclidean_kinetic_energy, velocity_verlet

from dpgm_ppl.kernels.plan import EVENTS, TOTALS, Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.models.links import IMPUTED_LINKS
from dpgm_ppl.models.tracing import ModelCall, Trace
from dpgm_ppl.numerics.bits import Stream

SMOOTH = "nuts_no_divergence"  # among the acceptance rates: 1, or 0 in a sweep whose trajectory diverged
Values = dict[str, Array]
_ACCEPTANCE = 0.8
_MOST_DOUBLINGS = 8
_LEAST_MASS, _FORGETTING = 1e-2, 0.05


class Transition(NamedTuple):
    position: Array
    mass: Array
    accept_prob: Array
    diverged: Array


def nuts_step(
    key: Array, potential: Callable[[Array], Array], start: Array, step: Array, mass: Array, adapt: Array
) -> Transition:
    """While it may `adapt`, the diagonal mass follows the squared gradient.

    That measures each site's precision given all the others, which is what a step within Gibbs sees.
    """
    energy, gradient = jax.value_and_grad(potential)(start)
    seen = jnp.where(adapt & jnp.isfinite(gradient**2), gradient**2, mass)
    mass = jnp.where(adapt, jnp.maximum(mass + _FORGETTING * (seen - mass), _LEAST_MASS), mass)
    for_momentum, for_tree = jax.random.split(key)
    momentum = jnp.sqrt(mass) * jax.random.normal(for_momentum, start.shape)
    tree = build_tree(
        velocity_verlet(potential, euclidean_kinetic_energy)[1],
        euclidean_kinetic_energy,
        IntegratorState(start, momentum, energy, gradient),
        1 / mass,
        step,
        for_tree,
        max_tree_depth=_MOST_DOUBLINGS,
    )
    return Transition(tree.z_proposal, mass, tree.sum_accept_probs / tree.num_proposals, tree.diverging)


def unconstrained(trace: Trace, names: Iterable[str]) -> Values:
    return {name: biject_to(trace[name]["fn"].support).inv(trace[name]["value"]) for name in names}


def trace_at(call: ModelCall, known: Values, free: Values) -> Trace:
    """With the sites of NUTS at the unconstrained values `free`. Each gets its log Jacobian as `jacobian`."""

    def constrained(site: dict[str, Any]) -> Array:
        transform = biject_to(site["fn"].support)
        value = transform(free[site["name"]])
        site["jacobian"] = jnp.sum(transform.log_abs_det_jacobian(free[site["name"]], value))
        return value

    return call.trace(known, constrained)


def log_density(trace: Trace, names: Iterable[str], imputed: Mapping[str, Array]) -> Array:
    """That of some sites of `trace_at`, on the unconstrained scale."""
    total = jnp.zeros(())
    for site in (trace[name] for name in names):
        if site["name"] == "links" and IMPUTED_LINKS in imputed:
            density = site["fn"].complete_log_prob(imputed[IMPUTED_LINKS])
        elif site["name"] == "links" and not site["is_observed"]:
            continue
        else:
            density = site["fn"].log_prob(site["value"])
        total += jnp.sum(density * (1 if site.get("scale") is None else site["scale"]))
        total += site.get("jacobian", 0)
    return total


def first_tuning(free: Values) -> Values:
    size = ravel_pytree(free)[0].size
    return {"nuts_step": jnp.array(0.5) / size**0.25, "nuts_mass": jnp.ones(size)}


def move(stream: Stream, sweep: Sweep, free: Values, density: Callable[[Values], Array]) -> Values:
    """One transition from `free`, under the sweep's step size and mass, which tune in the warm-up."""
    start, unravel = ravel_pytree(free)
    moved = nuts_step(
        jax.random.wrap_key_data(jnp.stack(stream), impl="threefry2x32"),
        lambda vector: -density(unravel(vector)),
        start,
        sweep.tuning["nuts_step"],
        sweep.tuning["nuts_mass"],
        sweep.number < sweep.num_warmup,
    )
    sweep.tune("nuts_step", 2 * (moved.accept_prob - _ACCEPTANCE))
    sweep.tuning["nuts_mass"] = moved.mass
    sweep.accept_prob |= {"nuts": moved.accept_prob, SMOOTH: 1.0 - moved.diverged}
    return unravel(moved.position)


def blocks(target: Target) -> list[Block]:
    if not target.others:
        return []
    return [Block("NUTS", _update, reads=("lam",), spoils=(EVENTS, *TOTALS), start=_start)]


def _start(sweep: Sweep) -> None:
    others = sweep.target.others
    sweep.tuning |= first_tuning(unconstrained(sweep.target.call.trace(others), others))
    sweep.accept_prob |= {"nuts": jnp.zeros(()), SMOOTH: jnp.ones(())}


def _update(stream: Stream, sweep: Sweep) -> None:
    call = sweep.target.call
    split = sweep.target.split
    known = {site: sweep[part] for part, site in split.gibbs.items()}

    def density(free: Values) -> Array:
        return log_density(trace_at(call, known, free), split.densities, sweep.imputed)

    free = move(stream, sweep, unconstrained(call.trace(sweep.sites()), split.nuts), density)
    trace = trace_at(call, known, free)
    sweep.target = sweep.target._replace(others={name: trace[name]["value"] for name in split.nuts})
