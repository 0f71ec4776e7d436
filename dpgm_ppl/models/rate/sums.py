"""Sums of the groups' rates over all pairs, in time that is linear in the nodes."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.numerics.gamma import HUGE
from dpgm_ppl.numerics.loops import fused, read, write

_BLOCK = 2**14  # pairs whose memberships are gathered at once
_CROWDED = 16  # cells of T×N×N for each row, up to which the dense rates are no larger, and faster


def state_row(array: Array, num_snapshots: int, t: Any) -> Any:
    """The row that holds snapshot t: one of the last T, or the only one."""
    return 0 if len(array) == 1 else t + (len(array) - num_snapshots)


def preceding(phi: Array, weight: Array, backwards: Array | bool = False, own: Array | None = None) -> Array:
    """Σ_{m<n} weight[t,m] φ[t,m] for each (t, n), or Σ_{m>n} if `backwards`; times any `own[t,n]`.

    Sums over the other nodes are built from these, so that nothing cancels in float32. The snapshots
    are the last T rows of the result, and any row of `phi` before them gets zeros.
    """
    num_snapshots, num_nodes = weight.shape
    shape = (max(len(phi), num_snapshots), *phi.shape[1:])

    def running_sums(phi: Array, weight: Array, backwards: Array, own: Array | None) -> Array:
        def snapshot(t: Array, sums: Array) -> Array:
            def node(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
                n, (sums, total) = jnp.where(backwards, num_nodes - 1 - i, i), state
                value = total if own is None else read(own, t, n) * total
                sums = write(sums, value, state_row(sums, num_snapshots, t), n)
                return sums, total + read(weight, t, n) * read(phi, state_row(phi, num_snapshots, t), n)

            return lax.fori_loop(0, num_nodes, node, (sums, jnp.zeros(phi.shape[-1], phi.dtype)))[0]

        return lax.fori_loop(0, num_snapshots, snapshot, jnp.zeros(shape, phi.dtype))

    own = None if own is None else jnp.asarray(own, phi.dtype)
    return fused(running_sums)(phi, jnp.asarray(weight, phi.dtype), jnp.asarray(backwards), own)


def pair_sums(earlier: Array, phi: Array, diagonal: bool = False) -> Array:
    """Σₙ earlier[t,n,k] φ[t,n,l] for each (t, k, l); with `diagonal`, 0 for k ≠ l."""
    if diagonal:
        return (earlier * phi).sum(1)[..., None] * jnp.eye(phi.shape[-1])
    return jnp.einsum("tnk,tnl->tkl", earlier, jnp.broadcast_to(phi, earlier.shape))


def pair_rates(psi: Array, phi: Array, rows: Array) -> Array:
    """ψ[t,m] · φ[t,n] for each row (t, m, n, ...), and 0 for padding. A single t stands for all."""
    rows = jnp.asarray(rows)
    time, source, target = rows[:, 0] * (len(phi) > 1), rows[:, 1], rows[:, 2]
    if len(phi) * phi.shape[1] ** 2 <= _CROWDED * len(rows):
        rates = (psi @ phi.mT)[time, source, target]
    else:
        rates = lax.map(
            lambda row: (psi[row[0], row[1]] * phi[row[0], row[2]]).sum(),
            (time, source, target),
            batch_size=_BLOCK,
        )
    return jnp.where(source == target, 0, jnp.minimum(rates, HUGE))
