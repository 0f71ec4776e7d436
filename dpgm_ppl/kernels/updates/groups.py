"""The group scales r and weights Λ, given the events between groups and their exposure θ.

`free` says which entries of Λ are parameters.
"""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpgm_ppl.kernels.plan import EVENTS, TABLES, THETA, Block
from dpgm_ppl.kernels.scalars import slice_step
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.draws import draw_crt_array
from dpgm_ppl.models.distributions import draw_weights, weight_shape
from dpgm_ppl.models.weights import WeightForm
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, WEIGHT_FLOOR, draw_gamma, floored_log_density
from dpgm_ppl.numerics.loops import read, write


def draw_weight_tables(stream: Stream, events: Array, r: Array, xi: Any, free: np.ndarray) -> Array:
    """L[k,l] ~ CRT(x[k,l], a[k,l]) for Λ's free entries, where a is λ's prior shape; 0 elsewhere."""
    form = WeightForm(diagonal=free.sum() == len(r))
    return form.drawn(partial(draw_crt_array, stream), events * free, weight_shape(r, xi))


def draw_scales(
    stream: Stream, r: Array, tables: Array, q: Array, gamma0: Any, c0: Any, xi: Any, free: np.ndarray
) -> Array:
    """r[k] ~ Ga(γ0/K + Σₗ L[k,l], c0 + ξ q[k,k] + Σ_{l≠k} r[l] q[k,l]), one k at a time.

    Λ is integrated out, which leaves q = log1p(θ/β). With directed links, (k, l) and (l, k) both count.
    """
    unit = draw_gamma(stream, gamma0 / len(r) + tables.sum(0) + tables.sum(1) - jnp.diag(tables), 1.0)
    alone = c0 + xi * jnp.diag(q)
    if free.sum() == len(r):
        return jnp.maximum(unit / alone, FLOOR)
    between = (free * q + (free * q).T) * (1 - jnp.eye(len(r)))

    def group(k: Array, r: Array) -> Array:
        return write(
            r, jnp.maximum(read(unit, k) / (read(alone, k) + (read(between, k) * r).sum()), FLOOR), k
        )

    return lax.fori_loop(0, len(r), group, r)


def weight_log_density(lam: Array, r: Array, xi: Any, beta: Any, free: np.ndarray) -> Array:
    """The prior log density of each free entry of Λ; 0 elsewhere."""
    return free * floored_log_density(lam, weight_shape(r, xi), beta, WEIGHT_FLOOR)


def slice_scales(
    stream: Stream, r: Array, lam: Array, gamma0: Any, c0: Any, xi: Any, beta: Any, free: np.ndarray
) -> Array:
    """Each r[k] by a slice step on log r, for a Λ that is held fixed and so cannot be integrated out."""
    index = jnp.arange(len(r))

    def group(k: Array, r: Array) -> Array:
        own, touched = stream.fold(k), (index == k) | (index[:, None] == k)

        def log_density(log_value: Array) -> Array:
            value = jnp.maximum(jnp.exp(log_value), FLOOR)
            weights = weight_log_density(lam, write(r, value, k), xi, beta, free)
            return (
                log_value + floored_log_density(value, gamma0 / len(r), c0, FLOOR) + (touched * weights).sum()
            )

        start = jnp.where(r[k] > FLOOR, r[k], FLOOR * own.uniforms()[0])
        return write(
            r, jnp.maximum(jnp.exp(slice_step(own.fold(0), jnp.log(start), log_density, 20.0)), FLOOR), k
        )

    return lax.fori_loop(0, len(r), group, r)


def folded(sweep: Sweep, sums: Array) -> Array:
    """Sums by two groups, by the parameter that each belongs to: Λ may be symmetric though links are not."""
    return sweep.target.weight_form.pairs.fold(sums) if sweep.data.directed else sums


def group_events(sweep: Sweep) -> Array:
    """The events of each entry of Λ, in all snapshots together."""
    by_pair = sweep[EVENTS].by_pair
    return folded(sweep, by_pair.sum(0, dtype=jnp.int32) if by_pair.ndim == 3 else by_pair)


def blocks(target: Target) -> list[Block]:
    """r and ξ with Λ integrated out, and then Λ; or both given a Λ that is held fixed."""
    if not target.learns("lam"):
        return target.needed(
            Block("r", _slice_scales, {"r": "slice"}, reads=("lam",), stream=(0,)),
            Block("xi", _slice_xi, {"xi": "slice"}, reads=("lam",), stream=(1,)),
        )
    tables = Block("tables", _update_tables, reads=(EVENTS,), makes=(TABLES,), spoils=("lam",), stream=(0,))
    collapsed = (TABLES, THETA)
    return [
        tables,
        *target.needed(
            Block("r", _update_scales, {"r": "conjugate, with lam integrated out"}, collapsed, stream=(1,)),
            Block("xi", _update_xi, {"xi": target.conjugate_or_slice("xi")}, collapsed, stream=(2,)),
            Block(
                "lam", _update_weights, {"lam": "conjugate"}, (EVENTS, THETA), spoils=(TABLES,), stream=(3,)
            ),
        ),
    ]


def _free(sweep: Sweep) -> np.ndarray:
    return sweep.target.weight_form.free(len(sweep["r"]))


def _q(sweep: Sweep) -> Array:
    return jnp.log1p(folded(sweep, sweep[THETA]) / sweep["beta"])


def _update_tables(stream: Stream, sweep: Sweep) -> None:
    sweep[TABLES] = draw_weight_tables(stream, group_events(sweep), sweep["r"], sweep["xi"], _free(sweep))


def _update_scales(stream: Stream, sweep: Sweep) -> None:
    gamma0, c0, xi = sweep["gamma0"], sweep["c0"], sweep["xi"]
    sweep["r"] = draw_scales(stream, sweep["r"], sweep[TABLES], _q(sweep), gamma0, c0, xi, _free(sweep))


def _update_xi(stream: Stream, sweep: Sweep) -> None:
    """ξ ~ Ga(· + Σ L[k,k], · + Σ r[k] q[k,k])."""
    sweep.conjugate(stream, "xi", jnp.trace(sweep[TABLES]), sweep["r"] @ jnp.diag(_q(sweep)))


def _update_weights(stream: Stream, sweep: Sweep) -> None:
    """λ ~ Ga(a + x, β + θ)."""
    shape = weight_shape(sweep["r"], sweep["xi"]) + group_events(sweep)
    rate = sweep["beta"] + folded(sweep, sweep[THETA])
    sweep["lam"] = draw_weights(stream, shape, rate, sweep.target.weight_form)


def _slice_scales(stream: Stream, sweep: Sweep) -> None:
    given = (sweep[name] for name in ("r", "lam", "gamma0", "c0", "xi", "beta"))
    sweep["r"] = slice_scales(stream, *given, free=_free(sweep))  # type: ignore[misc]


def _slice_xi(stream: Stream, sweep: Sweep) -> None:
    def log_likelihood(xi: Array) -> Array:
        return jnp.trace(weight_log_density(sweep["lam"], sweep["r"], xi, sweep["beta"], _free(sweep)))

    sweep.slice(stream, "xi", log_likelihood)
