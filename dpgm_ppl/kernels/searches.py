"""Searches, which help a chain find groups. They are no moves of the posterior.

Each reads the length of the warm-up in every sweep, and has ended when half of it is over. No kept draw
sees one, even after a run's warm-up was cut short.
"""

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.plan import EVENTS, Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.models.distributions import weight_shape
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, WEIGHT_FLOOR
from dpgm_ppl.numerics.loops import sum_rows

_SEEDING_PERIOD = 5  # sweeps
_UNUSED = 4  # event ends, up to which a group may be moved
_SEED_RATE = 1.0  # of the link that it is moved onto
_EVENTS = 2.0  # that it may expect for each link among its members
_DEVIATIONS = 3.0  # of its prior, within which its weight stays


def diagonal_blocks(target: Target) -> list[Block]:
    if not target.learns("lam") or target.form.diagonal:
        return []
    return [Block("diagonal", hold_diagonal, description="early in the warm-up, lam may be held diagonal")]


def seed_blocks(target: Target) -> list[Block]:
    """Only a model with terms or with static memberships is seeded. A search may read stale events."""
    if not (target.learns("phi") and target.learns("lam")):
        return []
    if not target.form.terms and target.shape("phi")[0] > 1:
        return []
    return [
        Block(
            "seed",
            seed_group,
            description="early in the warm-up, unused groups are restarted on observed links",
        )
    ]


def hold_diagonal(stream: Stream, sweep: Sweep) -> None:
    """Keep Λ diagonal early in the warm-up.

    Few links of a sparse network lie within a random group. Weights between groups would take them
    all, and the groups would never gather the nodes that belong together.
    """
    held = jnp.minimum(sweep.tuning["diagonal_sweeps"], sweep.num_warmup // 4)
    free = (sweep.number >= held) | jnp.eye(len(sweep["lam"]), dtype=bool)
    sweep["lam"] = jnp.where(free, sweep["lam"], WEIGHT_FLOOR)


def seed_group(stream: Stream, sweep: Sweep) -> None:
    """Move an unused group onto a random link and its ends' shared partners.

    The sweep then keeps it or lets it die. The other nodes leave the group, so this is not done under a g0
    over 1, which rules out memberships near 0.
    """
    phi, lam = sweep["phi"], sweep["lam"]
    which, where = stream.uniforms()
    used = sum_rows(sweep[EVENTS].by_node).sum(0)
    spare = jnp.argmin(used + jnp.roll(jnp.arange(len(used)), jnp.int32(which * len(used))) / len(used))
    due = (sweep.number % _SEEDING_PERIOD == 0) & (2 * sweep.number < sweep.num_warmup)
    due &= (used[spare] <= _UNUSED) & (sweep.data.num_links > 0) & (sweep["g0"].max() <= 1)

    def seeded() -> tuple[Array, Array]:
        link = sweep.data.links[jnp.int32(where * sweep.data.num_links)]
        members = _neighbours(sweep.data, link[0], link[1]) & _neighbours(sweep.data, link[0], link[2])
        size, weight = _within_prior(sweep, spare, _strength(sweep, spare, members, link))
        own = jnp.arange(len(used)) == spare
        weights = jnp.where(own[:, None] | own, WEIGHT_FLOOR + weight * jnp.diag(own), lam)
        column = jnp.broadcast_to(jnp.maximum(members * size, FLOOR), phi.shape[:2])
        return column, sweep.target.weight_form.complete(weights)

    kept = phi[:, :, spare]
    column, sweep["lam"] = lax.cond(due, seeded, lambda: (kept, lam))
    sweep["phi"] = phi.at[:, :, spare].set(column)


def _neighbours(data: Observations, snapshot: Array, node: Array) -> Array:
    """(N,) the node, and those that it has a link with in this snapshot."""
    time, source, target, _ = data.links.T
    partner = jnp.where(source == node, target, source)
    touches = (time == snapshot) & ((source == node) | (target == node)) & (source != target)
    return jnp.zeros(data.num_nodes).at[partner].add(touches).at[node].add(1) > 0


def _strength(sweep: Sweep, group: Array, members: Array, link: Array) -> Array:
    """λ φ² for a group of equal members: enough to explain the link, if the likelihood allows that much.

    The group may expect a few events for each link among its members, over all snapshots. That bounds
    what it takes from the log-likelihood, however small the factors of this one link are.
    """
    rate = sweep.rate
    data = sweep.data
    _, source, target, count = data.links.T
    ends = rate.ends(data.watched)
    levels = jnp.broadcast_to(rate.group_levels(), (data.num_snapshots, len(rate.lam)))[:, group]
    sent = levels[:, None] * ends[..., 0] * members * (1 if rate.between is None else rate.between.bound)
    received = ends[..., -1] * members
    exposure = (sent * (received.sum(1, keepdims=True) - received)).sum() / data.pairs.orders
    among = (abs(count) * (members[source] & members[target])).sum(dtype=float)
    at_link = sent[link[0], link[1]] * received[link[0], link[2]]
    return jnp.minimum(
        _SEED_RATE / jnp.maximum(at_link, FLOOR), _EVENTS * among / jnp.maximum(exposure, FLOOR)
    )


def _within_prior(sweep: Sweep, group: Array, strength: Array) -> tuple[Array, Array]:
    """φ and λ with λ φ² = `strength`, or less where their priors would rule that out."""
    level = sweep["phi"][0]
    usual = (level**2).sum() / level.sum()
    shape = weight_shape(sweep["r"], sweep["xi"])[group, group]
    spread = _DEVIATIONS * shape**0.5
    beta = jnp.broadcast_to(sweep["beta"], sweep["lam"].shape)[group, group]
    weight = jnp.clip(strength / usual**2, (shape - spread) / beta, (shape + spread + _DEVIATIONS) / beta)
    return jnp.minimum((strength / weight) ** 0.5, 2 * usual), weight
