"""Sums of the groups' rates over all pairs, in time that is linear in the nodes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.models.rate.between import Between
from dpgm_ppl.numerics.gamma import HUGE
from dpgm_ppl.numerics.loops import LANES, add, folded_lanes, fused, lane_sums, read, take, write

_BLOCK = 2**14  # pairs whose memberships are gathered at once
_CACHED = 2**14  # cells of a snapshot, up to which a transposed copy is cheap
_CROWDED = 16  # cells of T×N×N for each row, up to which the dense rates are no larger, and faster


def state_row(array: Array, num_snapshots: int, t: Any) -> Any:
    """The row that holds snapshot t: one of the last T, or the only one."""
    return 0 if len(array) == 1 else t + (len(array) - num_snapshots)


class Running(NamedTuple):
    """A sum over nodes, as each class of partners sees it: (C, K), or (K,) if pairs have no classes.

    `table` has the summed node's class in its rows.
    """

    classes: Any = None
    table: Any = None

    @classmethod
    def of(cls, between: Between | None, role: int = 0) -> "Running":
        """For a sum over sources, or with `role` 1 over targets."""
        if between is None or between.table.size == 1:
            return cls()
        return cls(between.layout.classes, between.table.T if role else between.table)

    def zeros(self, *shape: int) -> Array:
        return jnp.zeros(shape if self.table is None else (*shape[:-1], len(self.table), shape[-1]))

    def seen(self, total: Array, t: Array, n: Array) -> Array:
        return total if self.table is None else read(total, read(self.classes, t, n))

    def spread(self, amount: Array, t: Array, n: Array) -> Array:
        """What node n adds."""
        return amount if self.table is None else read(self.table, read(self.classes, t, n))[:, None] * amount

    def all_seen(self, totals: Array, n: Array) -> Array:
        """`seen` in each snapshot, from a total for each."""
        if self.table is None:
            return totals

        def snapshot(t: Array, seen: Array) -> Array:
            return write(seen, read(totals, t, read(self.classes, t, n)), t)

        return lax.fori_loop(0, len(totals), snapshot, jnp.zeros_like(totals[:, 0]))

    def all_added(self, totals: Array, amounts: Array, n: Array) -> Array:
        if self.table is None:
            return totals + amounts
        return lax.fori_loop(
            0, len(totals), lambda t, to: add(to, self.spread(read(amounts, t), t, n), t), totals
        )


def preceding(
    phi: Array,
    weight: Array,
    backwards: Array | bool = False,
    own: Array | None = None,
    running: Running = Running(),  # noqa: B008
    then: Callable[[Array], Array] = lambda table: table,
) -> Array:
    """Σ_{m<n} weight[t,m] φ[t,m] for each (t, n), or Σ_{m>n} if `backwards`; times any `own[t,n]`.

    Sums over the other nodes are built from these, so that nothing cancels in float32. The snapshots
    are the last T rows of the result, and any row of `phi` before them gets zeros. `then` changes the
    result within the same fused loop, which saves a copy.
    """
    own = None if own is None else jnp.asarray(own, phi.dtype)
    shape = (max(len(phi), len(weight)), *phi.shape[1:])
    return _tabulate(
        lambda t, n, row: row if own is None else read(own, t, n) * row,
        shape,
        phi,
        weight,
        backwards,
        running,
        then,
    )


def preceding_rates(
    psi: Array, phi: Array, weight: Array, backwards: Array | bool, running: Running
) -> Array:
    """(T, N) ψ[t,n] · `preceding`[t,n], without an array of the size of φ between."""

    def rate(t: Array, n: Array, row: Array) -> Array:
        return _dot(read(psi, state_row(psi, len(weight), t), n), row)

    return _tabulate(rate, weight.shape, phi, weight, backwards, running)


def _tabulate(
    cell: Callable[[Array, Array, Array], Array],
    shape: tuple[int, ...],
    phi: Array,
    weight: Array,
    backwards: Array | bool,
    running: Running,
    then: Callable[[Array], Array] = lambda table: table,
) -> Array:
    """`cell(t, n, the sum that precedes n)` for each snapshot and node."""
    num_snapshots, num_nodes = weight.shape

    def running_sums(phi: Array, weight: Array, backwards: Array) -> Array:
        def snapshot(t: Array, table: Array) -> Array:
            def node(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
                n, (table, total) = jnp.where(backwards, num_nodes - 1 - i, i), state
                table = write(
                    table, cell(t, n, running.seen(total, t, n)), state_row(table, num_snapshots, t), n
                )
                amount = read(weight, t, n) * read(phi, state_row(phi, num_snapshots, t), n)
                return table, total + running.spread(amount, t, n)

            return lax.fori_loop(0, num_nodes, node, (table, running.zeros(phi.shape[-1]).astype(phi.dtype)))[
                0
            ]

        return then(lax.fori_loop(0, num_snapshots, snapshot, jnp.zeros(shape, phi.dtype)))

    return fused(running_sums)(phi, jnp.asarray(weight, phi.dtype), jnp.asarray(backwards))


def pair_sums(earlier: Array, phi: Array, diagonal: bool = False) -> Array:
    """Σₙ earlier[t,n,k] φ[t,n,l] for each (t, k, l); with `diagonal`, 0 for k ≠ l."""
    if diagonal:
        return (earlier * phi).sum(1)[..., None] * jnp.eye(phi.shape[-1])
    if earlier[0].size <= _CACHED:  # XLA's faster product takes no transposed matrix
        return lax.optimization_barrier(earlier.mT) @ jnp.broadcast_to(phi, earlier.shape)
    return jnp.einsum("tnk,tnl->tkl", earlier, jnp.broadcast_to(phi, earlier.shape))


def pair_factors(ends: Array, rows: Array) -> Array:
    """ends[t,m,0] ends[t,n,-1] for each row (t, m, n, ...)."""
    source, target = (rows[:, 0] * ends.shape[1] + rows[:, end] for end in (1, 2))
    return take(ends[..., 0].ravel(), source) * take(ends[..., -1].ravel(), target)


def pair_rates(psi: Array, phi: Array, rows: Array) -> Array:
    """ψ[t,m] · φ[t,n] for each row (t, m, n, ...), and 0 for padding. A single t stands for all."""
    rows = jnp.asarray(rows)
    return jnp.where(rows[:, 1] == rows[:, 2], 0, jnp.minimum(_products(psi, phi, rows), HUGE))


def pair_products(psi: Array, phi: Array, rows: Array) -> Array:
    """(L, K) the terms of `pair_rates`."""
    return _each_pair(jnp.multiply, phi.shape[-1:], psi, phi, rows)


def _each_pair(
    combine: Callable[..., Array], shape: tuple[int, ...], psi: Array, phi: Array, rows: Array
) -> Array:
    """`combine(ψ[t,m], φ[t,n])` for each row, and 0 for padding."""

    def row(i: Array, results: Array) -> Array:
        t, m, n = (read(rows, i, column) for column in range(3))
        result = combine(read(psi, t * (len(psi) > 1), m), read(phi, t * (len(phi) > 1), n))
        return write(results, result * (m != n), i)

    def all_rows(used: Array) -> Array:
        zeros = jnp.zeros((len(rows), *shape), jnp.result_type(psi, phi))
        return lax.fori_loop(jnp.int32(0), used, row, zeros)

    numbers = jnp.arange(1, len(rows) + 1, dtype=jnp.int32)
    return fused(all_rows)(jnp.max(numbers * (rows[:, 1] != rows[:, 2])))


@jax.custom_jvp
def _products(psi: Array, phi: Array, rows: Array) -> Array:
    """The loop leaves the last sums to a pass of their own, in which no addition waits for another."""
    if phi.shape[-1] < LANES:
        return _each_pair(_dot, (), psi, phi, rows)
    lanes = _each_pair(lambda left, right: folded_lanes(left * right), (LANES,), psi, phi, rows)
    return sum(lanes.T)  # type: ignore[return-value]


@_products.defjvp
def _products_with_gradient(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> Any:
    """A loop of unknown length has no gradient, so NUTS takes the same sums by whole arrays."""
    psi, phi, rows = primals
    time, source, target = rows.T[:3]

    def products(psi: Array, phi: Array) -> Array:
        if max(len(psi), len(phi)) * phi.shape[1] ** 2 <= _CROWDED * len(rows):
            dense = psi @ phi.mT
            return dense[time * (len(dense) > 1), source, target]
        ends = time * (len(psi) > 1), source, time * (len(phi) > 1), target
        return lax.map(lambda at: (psi[at[:2]] * phi[at[2:]]).sum(), ends, batch_size=_BLOCK)

    return jax.jvp(products, (psi, phi), tangents[:2])


def _dot(left: Array, right: Array) -> Array:
    parts = left * right
    return (lane_sums(parts) if len(parts) > 2 * LANES else parts).sum()
