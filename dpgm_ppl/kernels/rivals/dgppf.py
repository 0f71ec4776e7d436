"""The Gibbs sampler of D-GPPF: static memberships, and the DPGM's gamma chain on the weights."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.kernels.base import SweepKernel
from dpgm_ppl.kernels.rivals.static import update_static_memberships
from dpgm_ppl.kernels.structure import Site
from dpgm_ppl.kernels.sweep import Sweep, Update
from dpgm_ppl.kernels.updates.allocation import draw_events
from dpgm_ppl.kernels.updates.memberships import Chain, draw_chain, draw_tables
from dpgm_ppl.models.rate.sums import preceding
from dpgm_ppl.models.rivals.dgppf import ScaleChain, WithinGroupLinks, as_bilinear
from dpgm_ppl.models.rivals.static import NodeMemberships
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, draw_gamma, floored_log_density
from dpgm_ppl.numerics.loops import fused, product


def update_events(stream: Stream, sweep: Sweep) -> None:
    sweep["events"] = draw_events(stream, *as_bilinear(sweep["phi"], sweep["r"]), sweep.data)
    sweep.diverging = sweep["events"].allowance < 0


def update_memberships(stream: Stream, sweep: Sweep) -> None:
    """φ, a and c, with ω[k] = Σₜ r[t,k] Σ_{m≠n} φ[m,k]; twice that for directed links."""
    weights = sweep["r"][1:] * sweep.data.pairs.roles

    def expose(others: Array) -> Array:
        return product(jnp.ones((1, len(weights))), weights * others)[0]

    update_static_memberships(stream, sweep, sweep["events"].by_node.sum(0), sweep.data.watched, expose)


def update_exposure(stream: Stream, sweep: Sweep) -> None:
    """θ[t,k] = Σ φ[m,k] φ[n,k] over the pairs of watched nodes."""
    phi = jnp.broadcast_to(sweep["phi"], (sweep.data.num_snapshots, *sweep["phi"].shape))
    sweep["theta"] = (preceding(phi, sweep.data.watched, own=sweep.data.watched) * phi).sum(
        1
    ) * sweep.data.pairs.roles


def update_weights(stream: Stream, sweep: Sweep) -> None:
    """Table counts backwards in time, then r[t] ~ Ga(r[t-1]/τ + x[t] + y[t+1], 1/τ + θ[t] + ζ[t+1])."""
    if sweep.learns("r"):
        r = sweep["r"]
        chain = Chain(
            jnp.full_like(r[0], sweep["gamma0"] / r.shape[1]), sweep["c0"], sweep["tau"], jnp.ones(())
        )
        counts, _ = draw_tables(stream.fold(0), r, jnp.diagonal(sweep["events"].by_pair, 0, 1, 2), chain)
        sweep["r"] = fused(draw_chain)(stream.fold(1), counts.astype(float), sweep["theta"], chain)


def update_hyperparameters(stream: Stream, sweep: Sweep) -> None:
    """c0 ~ Ga(· + γ0, · + Σ r[0]), and γ0 and τ by slice steps given r."""
    streams, r = stream.split(3), sweep["r"]
    sweep.conjugate(streams[0], "c0", sweep["gamma0"], r[0].sum())
    sweep.slice(
        streams[1],
        "gamma0",
        lambda mass: floored_log_density(r[0], mass / r.shape[1], sweep["c0"], FLOOR).sum(),
    )
    sweep.slice(streams[2], "tau", lambda tau: floored_log_density(r[1:], r[:-1] / tau, 1 / tau, FLOOR).sum())


class DGPPFGibbs(SweepKernel):
    """Gibbs sampling that draws N·K memberships and T·K weights a sweep."""

    sites: ClassVar = {
        "phi": Site(NodeMemberships, {"a": "a", "c": "c"}),
        "r": Site(ScaleChain, {"gamma0": "gamma0", "h0": "c0", "tau": "tau"}),
        "links": Site(WithinGroupLinks, {"memberships": "phi", "r": "r"}),
    }

    def updates(self) -> list[Update]:
        return [update_events, update_memberships, update_exposure, update_weights, update_hyperparameters]

    def start(self, stream: Stream, sweep: Sweep) -> dict[str, Array]:
        N, K = shape = sweep.target.shape("phi")
        T, events = sweep.data.num_snapshots, jnp.maximum(sweep.data.links[:, 3].sum(dtype=float), 1)
        size = jnp.sqrt(2 * events / (float(T) * N**2 * K))
        return {"phi": draw_gamma(stream, jnp.ones(shape), 1 / size, FLOOR), "r": jnp.ones((T + 1, K))}
