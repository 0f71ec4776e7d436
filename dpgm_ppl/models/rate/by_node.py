"""The exposures of single nodes. Each depends on the other nodes' values, so the nodes take turns."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.models.rate.exposure import Exposure, Incidence
from dpgm_ppl.models.rate.sums import Running, preceding, state_row
from dpgm_ppl.models.rate.term import GroupFactor, NodeFactor
from dpgm_ppl.numerics.loops import add, column, fused, pad_lanes, product, read, write, write_column

# (node, its counts, its exposure) -> (its new values, a score that is summed over the nodes)
Visit: TypeAlias = Callable[[Array, Array, Array], tuple[Array, Any]]


def scan_memberships(
    exposure: Exposure, visit: Visit, counts: Array, ascending: Array | bool = False, outside: Any = 0
) -> tuple[Array, Array]:
    """Replace each node's φ by a `visit` with the exposure ω[t] = Λ Σ_{m≠n} factors[t,m,n] φ[t,m].

    φ is (T + 1, N, K), or (1, N, K) if static, and ω is then summed over time. `visit` sees rows
    padded to whole lanes. `outside` is Σ φ[t] over any nodes that are not in φ.
    """
    rate, data, corrections = exposure.rate, exposure.data, exposure.corrections
    (states, num_nodes, num_groups), size = rate.phi.shape, data.num_snapshots
    ends = exposure.by_role(rate.ends(data.watched))
    roles = range(ends.shape[-1])
    running = [Running.of(rate.between, role) for role in roles]
    waiting = [preceding(rate.phi, ends[..., role], ascending, running=running[role]) for role in roles]
    sides = max(len(roles), data.pairs.roles if corrections else 1)
    coupling = jnp.concatenate([rate.lam.T, rate.lam]) if sides == 2 else data.pairs.coupling(rate.lam)
    coupling = pad_lanes(coupling)
    within, levels = jnp.diag(coupling[:num_groups, :num_groups]), jnp.asarray(rate.group_levels(), float)
    scaled = bool(rate.form.of_kind(GroupFactor))
    weights = [each.weighted(ends) for each in corrections]

    def discount(others: Array, phi: Array, n: Array) -> Array:
        def partner(
            pairs: Array, unexposed: Array, pair: Array, role: Array, m: Array, others: Array
        ) -> Array:
            t = read(pairs, pair, 0)
            amount = -read(unexposed, pair) * read(phi, state_row(phi, size, t), m)
            amount = amount * read(levels, t) if scaled else amount
            return add(others, amount, state_row(others, size, t), role if sides == 2 else 0)

        for each, unexposed in zip(corrections, weights, strict=True):
            others = each.by_node.fold(n, partial(partner, each.pairs, unexposed), others)
        return jnp.maximum(others, 0)

    def node(i: Array, state: tuple[Array, list[Array], Array]) -> tuple[Array, list[Array], Array]:
        phi, visited, total = state
        n = jnp.where(ascending, i, num_nodes - 1 - i)
        own = [column(ends, n)[:, role, None] for role in roles]
        partners = [
            column(waiting[role], n)[-size:] + running[role].all_seen(visited[role], n)
            for role in reversed(roles)
        ]
        partners = [levels * each for each in partners] if scaled else partners
        sums = [product(a.T, b) if states == 1 else a * b for a, b in zip(own, partners, strict=True)]
        others = jnp.stack(sums * (sides // len(sums)), 1)
        others = discount(others, phi, n) if corrections else others
        if rate.form.diagonal:
            omega = pad_lanes(
                others[:, 0] * within if sides == 1 else others[:, 0] * within + others[:, 1] * within
            )
        else:
            omega = product(others.reshape(len(others), -1), coupling)
        padded = write(jnp.zeros((states, coupling.shape[1])), column(counts, n).astype(float))
        new, score = visit(n, padded, omega)
        new = new[:, :num_groups]
        visited = [running[role].all_added(visited[role], own[role] * new[-size:], n) for role in roles]
        return write_column(phi, new, n), visited, total + score

    def all_nodes(phi: Array, visited: list[Array]) -> tuple[Array, Array]:
        return lax.fori_loop(0, num_nodes, node, (phi, visited, jnp.zeros(coupling.shape[1])))[::2]

    new, scores = fused(all_nodes)(rate.phi, [each.zeros(size, num_groups) + outside for each in running])
    return new, scores.sum()


def scan_factor(
    exposure: Exposure, term: NodeFactor, visit: Visit, counts: Array, ascending: Array | bool = False
) -> tuple[Array, Array]:
    """Replace each node's values of a factor by a `visit` with the total rate that they multiply.

    Values and exposures are (T or 1, roles or 1) for each node. `visit` may return further rows before
    those, as `counts` may have, and the result keeps them.
    """
    rate, data, corrections, recall = exposure.rate, exposure.data, exposure.corrections, exposure.recall
    size, num_nodes, roles = data.num_snapshots, data.num_nodes, range(data.pairs.roles)
    values = term.by_role(rate.values[term.site])
    rest = jnp.broadcast_to(rate.ends(data.watched, without=term), (size, num_nodes, len(roles))).astype(
        float
    )
    phi, ends = rate.phi, rest * values
    toward = [rate.outward(inward=bool(role)) for role in roles]
    running = [Running.of(rate.between, role) for role in roles]
    waiting = [preceding(phi, ends[..., role], ascending, running=running[role]) for role in reversed(roles)]
    # (N, roles, T) from the groups of the nodes that are yet to be visited
    ahead = jnp.stack(
        [(near[-size:] * far[-size:]).sum(-1).T for near, far in zip(toward, waiting, strict=True)], 1
    )
    weights = [each.unexposed * exposure.sources_on(each) for each in corrections]
    if recall is not None:
        remembered = Incidence.of(recall.paths.source, recall.paths.target, num_nodes)
        memory = recall.paths.times(recall.memory(rate.weights), rate.between).T
    ones = jnp.ones((phi.shape[-1], 1))

    def listed(total: Array, ends: Array, n: Array) -> Array:
        """Add the pairs that the groups' sums do not describe."""

        def sides(role: Array) -> tuple[Any, Any]:
            return (role, 1 - role) if len(roles) == 2 else (0, 0)

        def remember(pair: Array, role: Array, m: Array, total: Array) -> Array:
            return add(total, read(memory, pair) * read(ends, m, sides(role)[1]), sides(role)[0])

        def censor(pairs: Array, unexposed: Array, pair: Array, role: Array, m: Array, total: Array) -> Array:
            t = read(pairs, pair, 0)
            return add(total, -read(unexposed, pair) * read(ends, m, sides(role)[1], t), sides(role)[0], t)

        total = total if recall is None else remembered.fold(n, remember, total)
        for each, unexposed in zip(corrections, weights, strict=True):
            total = each.by_node.fold(n, partial(censor, each.pairs, unexposed), total)
        return jnp.maximum(total, 0) if corrections else total

    def node(i: Array, state: tuple[Array, Array, list[Array], Array]) -> tuple[Any, ...]:
        result, ends, visited, scores = state
        n = jnp.where(ascending, i, num_nodes - 1 - i)
        seen = [running[role].all_seen(visited[role], n) for role in roles]
        behind = [product(column(toward[role], n)[-size:] * seen[-1 - role], ones)[:, 0] for role in roles]
        own = column(rest, n)
        omega = own * listed(read(ahead, n) + jnp.stack(behind), ends, n).T
        omega = omega.sum(
            [axis for axis in (0, 1) if values.shape[2 * axis] < omega.shape[axis]], keepdims=True
        )
        new, score = visit(n, column(counts, n).astype(float), omega)
        own = own * new[-len(values) :]
        visited = [
            running[role].all_added(visited[role], own[:, role, None] * column(phi, n)[-size:], n)
            for role in roles
        ]
        return write_column(result, new, n), write(ends, own.T, n), visited, scores + score

    def all_nodes(result: Array, ends: Array) -> tuple[Array, Array]:
        visited = [each.zeros(size, phi.shape[-1]) for each in running]
        return lax.fori_loop(0, num_nodes, node, (result, ends, visited, jnp.zeros(values.shape[-1])))[::3]

    new, scores = fused(all_nodes)(jnp.zeros(counts.shape), ends.transpose(1, 2, 0))
    return new, scores.sum()
