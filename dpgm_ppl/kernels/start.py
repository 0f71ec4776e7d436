"""Where a chain of the DPGM starts.

Groups die readily and are rarely born, so the start decides much. Groups that start alike kill each
other off within a few sweeps, and groups that start too small cut a community into pieces. Each
chain therefore draws its own random groups, of about the size of a node's neighbourhood.
"""

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.data.pairset import Bipartite
from dpgm_ppl.kernels.sweep import Sweep
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.numerics.bits import Stream, counters
from dpgm_ppl.numerics.gamma import FLOOR, WEIGHT_FLOOR, draw_gamma

_DIAGONAL_SWEEPS = 300  # on the sparsest networks
_DENSE = 0.1  # the density from which random groups cover the links, so that Λ needs no holding
_SMOOTH = 0.9  # under it, much of the network is two-sided, which a diagonal Λ cannot describe
_PROBES, _STEPS = 16, 8


def draw_start(stream: Stream, sweep: Sweep) -> dict[str, Array]:
    """Random levels, held over time, and a Λ that gives the observed number of events.

    Λ is diagonal unless the network looks two-sided. From a diagonal Λ, two sides often become one group.
    """
    data, shape = sweep.data, sweep.target.shape("phi")
    pairs = jnp.maximum(data.pairs.among(data.watched).sum(), 1)
    density = data.num_links / pairs
    g0 = jnp.broadcast_to(jnp.maximum(sweep.values.get("g0", 1.0), 2 * density), shape[1:])
    h0 = sweep.values.get("h0", 1.0)  # memberships under a prior of the user's have neither
    level = (draw_gamma(stream, g0, 1.0) + 1e-3 * g0) / h0  # no link starts without a rate
    events = jnp.maximum(data.links[:, 3].sum(dtype=float), 1)
    weight = events / (pairs * (level.mean(0) ** 2).sum())
    two_sided = isinstance(data.pairs, Bipartite)  # then a group has members on both sides
    smooth = sweep.target.form.diagonal or two_sided or _smoothness(stream.fold(0), data) > _SMOOTH
    held = _DIAGONAL_SWEEPS * (1 - density / _DENSE) * smooth
    sweep.tuning["diagonal_sweeps"] = jnp.minimum(held, sweep.num_warmup // 4)
    return {
        "phi": jnp.broadcast_to(jnp.maximum(level, FLOOR), shape),
        "r": jnp.full(shape[2], 1 / shape[2]),
        "lam": sweep.target.weight_form.complete(
            jnp.maximum(weight * jnp.where(smooth, jnp.eye(shape[2]), 1 / shape[2]), WEIGHT_FLOOR)
        ),
    }


def start_terms(sweep: Sweep) -> dict[str, Array]:
    """Each term's first guess, where its prior allows that."""
    values = {}
    for term in sweep.target.form.terms:
        if sweep.learns(term.site):
            guess = jnp.full(sweep.target.shape(term.site), term.first_guess)
            allowed = sweep.target.latent[term.site].support(guess)
            values[term.site] = jnp.where(allowed, guess, sweep.values.get(term.site, guess))
    return values


def _smoothness(stream: Stream, data: Observations) -> Array:
    """Near 1 where linked nodes are alike, and near 0 where links run between two sides.

    Random vectors are spread along the links of all snapshots, and this is the cosine between the last
    two steps. Between two sides they flip. The mean degree is added to each degree, to mute lone pairs.
    """
    _, source, target, count = data.links.T
    degree = jnp.zeros(data.num_nodes).at[source].add(count > 0).at[target].add(count > 0)
    scale = (degree + degree.mean() + FLOOR) ** -0.5
    weight = ((count > 0) * scale[source] * scale[target])[:, None]

    def spread(_: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        old = pair[1]
        new = jnp.zeros_like(old).at[source].add(weight * old[target]).at[target].add(weight * old[source])
        return old, new / jnp.maximum(jnp.linalg.norm(new), FLOOR)

    probes = stream.uniforms(counters((data.num_nodes, _PROBES)))[0] - 0.5
    return jnp.vdot(*lax.fori_loop(0, _STEPS + 1, spread, (probes, probes)))
