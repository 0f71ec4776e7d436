"""The exact Gibbs sampler of the DPGM."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.kernels.allocation import draw_events
from dpgm_ppl.kernels.base import SweepKernel
from dpgm_ppl.kernels.dynamics import DYNAMICS, chain_of, update_dynamics, update_level
from dpgm_ppl.kernels.groups import draw_scales, draw_weight_tables, slice_scales, weight_log_density
from dpgm_ppl.kernels.memberships import draw_memberships, draw_tables
from dpgm_ppl.kernels.structure import Site
from dpgm_ppl.kernels.sweep import Sweep, Target, Update
from dpgm_ppl.models.distributions import (
    GammaChain,
    GroupScales,
    GroupWeights,
    draw_weights,
    free_weights,
    weight_shape,
)
from dpgm_ppl.models.links import PoissonLinks, exposure
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, WEIGHT_FLOOR, draw_gamma, floored_log_density


def update_events(stream: Stream, sweep: Sweep) -> None:
    sweep["events"] = draw_events(stream, sweep["phi"][1:], sweep["lam"], sweep.data)
    sweep.diverging = sweep["events"].allowance < 0


def update_memberships(stream: Stream, sweep: Sweep) -> None:
    if sweep.learns("phi"):
        phi, lam, chain = sweep["phi"], sweep["lam"], chain_of(sweep)
        counts = draw_tables(stream.fold(0), phi, sweep["events"].by_node, chain)
        coupling = lam + lam.T if sweep.data.directed else lam
        sweep["phi"] = draw_memberships(stream.fold(1), phi, counts, coupling, sweep.data.watched, chain)


def update_exposure(stream: Stream, sweep: Sweep) -> None:
    sweep["theta"] = exposure(sweep["phi"][1:], sweep.data)


def update_groups(stream: Stream, sweep: Sweep) -> None:
    """r and ξ ~ Ga(· + Σ L[k,k], · + Σ r[k] q[k,k]) with Λ integrated out; then λ ~ Ga(a + x, β + θ)."""
    streams, directed = stream.split(4), sweep.data.directed
    gamma0, c0, xi, beta = (sweep[name] for name in ("gamma0", "c0", "xi", "beta"))
    if not sweep.learns("lam"):
        lam = sweep["lam"]
        if sweep.learns("r"):
            sweep["r"] = slice_scales(streams[0], sweep["r"], lam, gamma0, c0, xi, beta, directed)
        sweep.slice(
            streams[1], "xi", lambda xi: jnp.trace(weight_log_density(lam, sweep["r"], xi, beta, directed))
        )
        return
    events, theta = sweep["events"].by_pair, sweep["theta"]
    q = jnp.log1p(theta / beta)
    tables = draw_weight_tables(streams[0], events, sweep["r"], xi, directed)
    if sweep.learns("r"):
        sweep["r"] = draw_scales(streams[1], sweep["r"], tables, q, gamma0, c0, xi, directed)
    sweep.conjugate(streams[2], "xi", jnp.trace(tables), sweep["r"] @ jnp.diag(q))
    sweep["lam"] = draw_weights(
        streams[3], weight_shape(sweep["r"], sweep["xi"]) + events, beta + theta, directed
    )


def update_shrinkage(stream: Stream, sweep: Sweep) -> None:
    """β ~ Ga(· + Σ a, · + Σ λ), c0 ~ Ga(· + γ0, · + Σ r), and γ0 by a slice step given r."""
    streams, r = stream.split(3), sweep["r"]
    free = free_weights(len(r), sweep.data.directed)
    sweep.conjugate(
        streams[0], "beta", (free * weight_shape(r, sweep["xi"])).sum(), (free * sweep["lam"]).sum()
    )
    sweep.conjugate(streams[1], "c0", sweep["gamma0"], r.sum())
    sweep.slice(
        streams[2], "gamma0", lambda mass: floored_log_density(r, mass / len(r), sweep["c0"], FLOOR).sum()
    )


class AugmentedGibbs(SweepKernel):
    """Gibbs sampling with latent events and table counts, at O(events·K + N·T·K²) a sweep."""

    sites: ClassVar = {
        "phi": Site(GammaChain, {name: name for name in ("g0", "h0", "tau", "persistence")}),
        "r": Site(GroupScales, {"gamma0": "gamma0", "rate": "c0"}),
        "lam": Site(GroupWeights, {"r": "r", "xi": "xi", "beta": "beta"}),
        "links": Site(PoissonLinks, {"phi": "phi", "lam": "lam"}),
    }

    def updates(self) -> list[Update]:
        return [
            update_events,
            update_memberships,
            update_exposure,
            update_groups,
            update_shrinkage,
            update_level,
            update_dynamics,
        ]

    def metropolis(self, target: Target) -> list[str]:
        return [name for name in DYNAMICS if name in target.latent]

    def start(self, stream: Stream, sweep: Sweep) -> dict[str, Array]:
        known = {
            **{k: v.shape() for k, v in sweep.target.latent.items()},
            **{k: v.shape for k, v in sweep.target.fixed.items()},
        }
        states, num_nodes, num_groups = known["phi"]
        level = draw_gamma(stream, jnp.ones((num_nodes, num_groups)), 1.0)
        events = jnp.maximum(sweep.data.links[:, 3].sum(dtype=float), 1)
        weight = 2 * events / (float(states - 1) * num_nodes**2 * num_groups)
        return {
            "phi": jnp.broadcast_to(level, known["phi"]),
            "r": jnp.full(num_groups, 1 / num_groups),
            "lam": jnp.maximum(weight * jnp.eye(num_groups), WEIGHT_FLOOR),
        }
