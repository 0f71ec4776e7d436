"""The steps for the groups' scales and weights, and for their hyperparameters."""

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.kernels.sweep import Sweep
from dpgm_ppl.kernels.updates.groups import draw_scales, draw_weight_tables, slice_scales, weight_log_density
from dpgm_ppl.models.distributions import WeightForm, draw_weights, weight_shape
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, floored_log_density


def weight_form(sweep: Sweep) -> WeightForm:
    return sweep.target.weights or WeightForm(sweep.data.pairs, sweep.target.form.diagonal)


def folded(sweep: Sweep, sums: Array) -> Array:
    """Sums by two groups, by the parameter that each belongs to: Λ may be symmetric though links are not."""
    pairs = weight_form(sweep).pairs
    return pairs.fold(sums) if sweep.data.directed else sums


def update_groups(stream: Stream, sweep: Sweep) -> None:
    """r and ξ ~ Ga(· + Σ L[k,k], · + Σ r[k] q[k,k]) with Λ integrated out; then λ ~ Ga(a + x, β + θ)."""
    streams, free = stream.split(4), weight_form(sweep).free(len(sweep["r"]))
    gamma0, c0, xi, beta = (sweep[name] for name in ("gamma0", "c0", "xi", "beta"))
    if not sweep.learns("lam"):
        lam = sweep["lam"]
        if sweep.learns("r"):
            sweep["r"] = slice_scales(streams[0], sweep["r"], lam, gamma0, c0, xi, beta, free)
        sweep.slice(
            streams[1], "xi", lambda xi: jnp.trace(weight_log_density(lam, sweep["r"], xi, beta, free))
        )
        return
    events, theta = folded(sweep, sweep["events"].by_pair), folded(sweep, sweep["theta"])
    q = jnp.log1p(theta / beta)
    tables = draw_weight_tables(streams[0], events, sweep["r"], xi, free)
    if sweep.learns("r"):
        sweep["r"] = draw_scales(streams[1], sweep["r"], tables, q, gamma0, c0, xi, free)
    sweep.conjugate(streams[2], "xi", jnp.trace(tables), sweep["r"] @ jnp.diag(q))
    sweep["lam"] = draw_weights(
        streams[3], weight_shape(sweep["r"], sweep["xi"]) + events, beta + theta, weight_form(sweep)
    )


def update_shrinkage(stream: Stream, sweep: Sweep) -> None:
    """β ~ Ga(· + Σ a, · + Σ λ), c0 ~ Ga(· + γ0, · + Σ r), and γ0 by a slice step given r."""
    streams, r = stream.split(3), sweep["r"]
    free = weight_form(sweep).free(len(r))
    sweep.conjugate(
        streams[0], "beta", (free * weight_shape(r, sweep["xi"])).sum(), (free * sweep["lam"]).sum()
    )
    sweep.conjugate(streams[1], "c0", sweep["gamma0"], r.sum())
    sweep.slice(
        streams[2], "gamma0", lambda mass: floored_log_density(r, mass / len(r), sweep["c0"], FLOOR).sum()
    )
