"""Searches, which help a chain find groups. They are no moves of the posterior.

Each reads the length of the warm-up in every sweep, and has ended when half of it is over. No kept draw
sees one, even after a run's warm-up was cut short.
"""

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.plan import Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, WEIGHT_FLOOR
from dpgm_ppl.numerics.loops import sum_rows

_SEEDING_PERIOD = 5  # sweeps
_UNUSED = 4  # event ends, up to which a group may be moved
_SEED_RATE = 1.0  # of the link that it is moved onto


def diagonal_blocks(target: Target) -> list[Block]:
    if not target.learns("lam") or target.form.diagonal:
        return []
    return [Block("diagonal", hold_diagonal, description="early in the warm-up, lam may be held diagonal")]


def seed_blocks(target: Target) -> list[Block]:
    """The plain model and the paper's keep the warm-up of their release."""
    if not (target.learns("phi") and target.learns("lam")):
        return []
    if not target.form.terms and target.shape("phi")[0] > 1:
        return []
    return [Block("seed", seed_group, description="early in the warm-up, unused groups are moved onto links")]


def hold_diagonal(stream: Stream, sweep: Sweep) -> None:
    """Keep Λ diagonal early in the warm-up.

    Few links of a sparse network lie within a random group. Weights between groups would take them
    all, and the groups would never gather the nodes that belong together.
    """
    free = (sweep.number >= sweep.tuning["diagonal_sweeps"]) | jnp.eye(len(sweep["lam"]), dtype=bool)
    sweep["lam"] = jnp.where(free, sweep["lam"], WEIGHT_FLOOR)


def seed_group(stream: Stream, sweep: Sweep) -> None:
    """Early in the warm-up, move an unused group onto a random link and its ends' shared partners.

    The sweep then keeps it or lets it die. This is a search, not a move of the posterior, and it ends
    halfway through the warm-up. The plain model and the paper's keep the warm-up of their release.
    """
    rate, data = sweep.rate, sweep.data
    used, (which, where) = sum_rows(sweep["events"].by_node).sum(0), stream.uniforms()
    spare = jnp.argmin(used + jnp.roll(jnp.arange(len(used)), jnp.int32(which * len(used))) / len(used))
    due = (sweep.number % _SEEDING_PERIOD == 0) & (2 * sweep.number < sweep.num_warmup)
    due &= (used[spare] <= _UNUSED) & (data.num_links > 0)

    def seeded() -> tuple[Array, Array]:
        time, source, target, _ = jnp.asarray(data.links).T
        t, m, n, _ = data.links[jnp.int32(where * data.num_links)]

        def near(node: Array) -> Array:
            partner = jnp.where(source == node, target, source)
            touches = (time == t) & ((source == node) | (target == node)) & (source != target)
            return jnp.zeros(data.num_nodes).at[partner].add(touches).at[node].add(1) > 0

        size, ends = (rate.phi[0] ** 2).sum() / rate.phi[0].sum(), rate.ends(data.watched)
        weight = _SEED_RATE / jnp.maximum(size**2 * ends[t, m, 0] * ends[t, n, -1], FLOOR)
        members = jnp.broadcast_to(jnp.where(near(m) & near(n), size, FLOOR), rate.phi.shape[:2])
        return members, sweep.target.weight_form.complete(
            jnp.where(own[:, None] | own, WEIGHT_FLOOR + weight * jnp.diag(own), rate.lam)
        )

    own = jnp.arange(len(used)) == spare
    kept = rate.phi[:, :, spare]
    members, sweep["lam"] = lax.cond(due, seeded, lambda: (kept, rate.lam))
    sweep["phi"] = rate.phi.at[:, :, spare].set(members)
