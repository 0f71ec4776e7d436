"""The exposures of single nodes. Each depends on the other nodes' values, so the nodes take turns."""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.plan import EVENTS
from dpgm_ppl.kernels.sweep import Sweep
from dpgm_ppl.models.rate.exposure import Exposure, Incidence
from dpgm_ppl.models.rate.sums import Running, preceding, preceding_rates, state_row
from dpgm_ppl.models.rate.term import GroupFactor, NodeFactor
from dpgm_ppl.numerics.loops import (
    add,
    column,
    fused,
    pad_lanes,
    product,
    read,
    row_sums,
    write,
    write_column,
)

# (node, its counts, its exposure) -> (its new values, a score that is summed over the nodes)
Visit: TypeAlias = Callable[[Array, Array, Array], tuple[Array, Any]]
# `scan_memberships` or `scan_factor`, with the arguments before `visit` given
Scan: TypeAlias = Callable[..., tuple[Array, Array]]

NODE_BY_NODE = "conjugate, node by node"
ALSO = "other_exposures"  # in a sweep whose φ serves several relations


def scan_and_counts(sweep: Sweep, term: NodeFactor | None = None) -> tuple[Scan, Array]:
    """The pass over the nodes for the memberships or for a factor, and the events of each of its cells."""
    events = sweep[EVENTS]
    if term is None:
        return partial(scan_memberships, sweep.exposure, also=sweep.values.get(ALSO, ())), events.by_node
    shape = term.by_role(sweep[term.site]).shape
    absent = [axis for axis in (0, 2) if shape[axis] < events.by_end.shape[axis]]
    counts = jnp.sum(events.by_end, absent, events.by_end.dtype, keepdims=True)
    return partial(scan_factor, sweep.exposure, term), counts


class _Others:
    """ω[t] = Λ Σ_{m≠n} factors[t,m,n] φ[t,m] under one exposure, for a pass over the nodes."""

    def __init__(self, exposure: Exposure, ascending: Array | bool) -> None:
        rate, data, size = exposure.rate, exposure.data, exposure.rate.phi.shape[-1]
        self.rate, self.size = rate, data.num_snapshots
        self.ends = exposure.by_role(rate.ends(data.watched))
        self.running = [Running.of(rate.between, role) for role in range(self.ends.shape[-1])]
        self.waiting = [
            preceding(rate.phi, self.ends[..., role], ascending, running=each)
            for role, each in enumerate(self.running)
        ]
        self.corrections = [
            (each.by_node, each.listed(each.weighted(self.ends))) for each in exposure.corrections
        ]
        self.sides = max(len(self.running), data.pairs.roles if self.corrections else 1)
        both = jnp.concatenate([rate.lam.T, rate.lam])
        self.coupling = pad_lanes(both if self.sides == 2 else data.pairs.coupling(rate.lam))
        self.within = jnp.diag(self.coupling[:size, :size])
        self.levels = jnp.asarray(rate.group_levels(), float) if rate.form.of_kind(GroupFactor) else None

    def none_visited(self, outside: Any) -> list[Array]:
        return [each.zeros(self.size, len(self.within)) + outside for each in self.running]

    def of_node(self, n: Array, phi: Array, visited: list[Array]) -> Array:
        sums = []
        for role in range(len(self.running)):
            own = column(self.ends, n)[:, role, None]
            partners = column(self.waiting[-1 - role], n)[-self.size :] + self.running[-1 - role].all_seen(
                visited[-1 - role], n
            )
            partners = partners if self.levels is None else self.levels * partners
            sums.append(product(own.T, partners) if len(phi) == 1 else own * partners)
        others = jnp.stack(sums * (self.sides // len(sums)), 1)
        for pairs, listed in self.corrections:
            others = pairs.fold(n, partial(self._discount, phi), others, *listed)
        others = jnp.maximum(others, 0) if self.corrections else others
        if not self.rate.form.diagonal:
            return product(others.reshape(len(others), -1), self.coupling)
        return pad_lanes(reduce(operator.add, (others[:, side] * self.within for side in range(self.sides))))

    def after(self, n: Array, new: Array, visited: list[Array]) -> list[Array]:
        amounts = (column(self.ends, n)[:, role, None] * new[-self.size :] for role in range(len(visited)))
        return [
            each.all_added(sums, amount, n)
            for each, sums, amount in zip(self.running, visited, amounts, strict=True)
        ]

    def _discount(
        self, phi: Array, others: Array, role: Array, m: Array, t: Array, unexposed: Array
    ) -> Array:
        amount = -unexposed * read(phi, state_row(phi, self.size, t), m)
        amount = amount if self.levels is None else amount * read(self.levels, t)
        return add(others, amount, state_row(others, self.size, t), role if self.sides == 2 else 0)


def scan_memberships(
    exposure: Exposure,
    visit: Visit,
    counts: Array,
    ascending: Array | bool = False,
    outside: Any = 0,
    also: Sequence[Exposure] = (),
) -> tuple[Array, Array]:
    """Replace each node's φ by a `visit` with the exposure ω[t] = Λ Σ_{m≠n} factors[t,m,n] φ[t,m].

    φ is (T + 1, N, K), or (1, N, K) if static, and ω is then summed over time. `visit` sees rows
    padded to whole lanes. `outside` is Σ φ[t] over any nodes that are not in φ. Further rates that have
    the same φ, such as other relations', add to ω through `also`.
    """
    (states, num_nodes, num_groups), rates = (
        exposure.rate.phi.shape,
        [_Others(x, ascending) for x in (exposure, *also)],
    )
    lanes = rates[0].coupling.shape[1]

    def node(i: Array, state: tuple[Array, list[Any], Array]) -> tuple[Array, list[Any], Array]:
        phi, visited, total = state
        n, pairs = jnp.where(ascending, i, num_nodes - 1 - i), list(zip(rates, visited, strict=True))
        omega = reduce(operator.add, (each.of_node(n, phi, sums) for each, sums in pairs))
        new, score = visit(n, write(jnp.zeros((states, lanes)), column(counts, n).astype(float)), omega)
        new = new[:, :num_groups]
        return write_column(phi, new, n), [each.after(n, new, sums) for each, sums in pairs], total + score

    def all_nodes(phi: Array, visited: list[Any]) -> tuple[Array, Array]:
        return lax.fori_loop(0, num_nodes, node, (phi, visited, jnp.zeros(lanes)))[::2]

    new, scores = fused(all_nodes)(exposure.rate.phi, [each.none_visited(outside) for each in rates])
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
    # (N, roles, T) from the groups of the nodes that are yet to be visited
    ahead = jnp.stack(
        [
            preceding_rates(toward[role], phi, ends[..., -1 - role], ascending, running[-1 - role]).T
            for role in roles
        ],
        1,
    )
    weights = [each.listed(each.unexposed * exposure.sources_on(each)) for each in corrections]
    if recall is not None:
        remembered = Incidence.of(recall.paths.source, recall.paths.target, num_nodes)
        memory = recall.paths.times(recall.memory(rate.weights), rate.between).T

    def listed(total: Array, ends: Array, n: Array) -> Array:
        """Add the pairs that the groups' sums do not describe."""

        def sides(role: Array) -> tuple[Any, Any]:
            return (role, 1 - role) if len(roles) == 2 else (0, 0)

        def remember(total: Array, role: Array, m: Array, pair: Array) -> Array:
            return add(total, read(memory, pair) * read(ends, m, sides(role)[1]), sides(role)[0])

        def censor(total: Array, role: Array, m: Array, t: Array, unexposed: Array) -> Array:
            return add(total, -unexposed * read(ends, m, sides(role)[1], t), sides(role)[0], t)

        total = total if recall is None else remembered.fold(n, remember, total, remembered.pair)
        for each, entries in zip(corrections, weights, strict=True):
            total = each.by_node.fold(n, censor, total, *entries)
        return jnp.maximum(total, 0) if corrections else total

    def node(i: Array, state: tuple[Array, Array, list[Array], Array]) -> tuple[Any, ...]:
        result, ends, visited, scores = state
        n = jnp.where(ascending, i, num_nodes - 1 - i)
        seen = [running[role].all_seen(visited[role], n) for role in roles]
        behind = [row_sums(column(toward[role], n)[-size:] * seen[-1 - role]) for role in roles]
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
