"""One step of NumPyro's NUTS on a vector, for sites that have no conditional of their own."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.hmc_util import IntegratorState, build_tree, euclidean_kinetic_energy, velocity_verlet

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
