"""The exact Gibbs sampler of the DPGM."""

from collections.abc import Callable, Container
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.kernels.base import SweepKernel
from dpgm_ppl.kernels.start import draw_start, hold_diagonal
from dpgm_ppl.kernels.structure import Site, conditioned_names, unwrap
from dpgm_ppl.kernels.sweep import Sweep, Target, Update
from dpgm_ppl.kernels.updates.allocation import draw_events
from dpgm_ppl.kernels.updates.arrivals import draw_first_events
from dpgm_ppl.kernels.updates.collapse import collapsed_moves, update_collapsed
from dpgm_ppl.kernels.updates.dynamics import DYNAMICS, chain_of, field_of, update_dynamics, update_level
from dpgm_ppl.kernels.updates.groups import draw_scales, draw_weight_tables, slice_scales, weight_log_density
from dpgm_ppl.kernels.updates.memberships import draw_memberships, draw_tables
from dpgm_ppl.kernels.updates.scalars import gamma_parameters
from dpgm_ppl.models.distributions import (
    GammaChain,
    GroupScales,
    GroupWeights,
    draw_weights,
    free_weights,
    weight_shape,
)
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.links import PoissonLinks, exposure
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, floored_log_density


def update_events(stream: Stream, sweep: Sweep) -> None:
    sweep["events"], sweep["spared"] = draw_events(stream, sweep["phi"], sweep["lam"], sweep.data), None
    sweep.diverging = sweep["events"].allowance < 0


def update_first_events(stream: Stream, sweep: Sweep) -> None:
    sweep["events"], sweep["spared"] = draw_first_events(stream, sweep["phi"], sweep["lam"], sweep.data)
    sweep.diverging = sweep["events"].allowance < 0


def update_memberships(stream: Stream, sweep: Sweep) -> None:
    if sweep.learns("phi"):
        phi, chain = sweep["phi"], chain_of(sweep)
        counts, _ = draw_tables(stream.fold(0), phi, sweep["events"].by_node, chain)
        sweep["phi"] = draw_memberships(stream.fold(1), phi, counts, field_of(sweep), chain)


def update_exposure(stream: Stream, sweep: Sweep) -> None:
    total = exposure if sweep["spared"] is None else sweep["spared"].exposure
    sweep["theta"] = total(sweep["phi"], sweep.data)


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
    """Exact Gibbs sampling with latent events and table counts, at O(links·K + N·T·K²) a sweep.

    Args:
        model: a `DPGM`, or a NumPyro model that calls one, with or without `condition`.
        plain: draw every latent event of every pair, and leave out the moves on τ, ρ, g0 and the scale
            that integrate φ out. It is as exact, and mixes more slowly.
    """

    sites: ClassVar = {
        "phi": Site(GammaChain, {name: name for name in ("g0", "h0", "tau", "persistence")}),
        "r": Site(GroupScales, {"gamma0": "gamma0", "rate": "c0"}),
        "lam": Site(GroupWeights, {"r": "r", "xi": "xi", "beta": "beta"}),
        "links": Site(PoissonLinks, {"phi": "phi", "lam": "lam"}),
    }

    def __init__(self, model: Callable[..., Any], plain: bool = False) -> None:
        super().__init__(model)
        self.plain = plain

    def updates(self) -> list[Update]:
        return [
            update_events if self.plain else update_first_events,
            self._update_chain,
            update_exposure,
            update_groups,
            update_shrinkage,
            update_level,
            hold_diagonal,
        ]

    def metropolis(self, target: Target) -> list[str]:
        collapsed = [f"collapse_{name}" for name in self._collapsed(target.latent)]
        return collapsed + [name for name in DYNAMICS if name in target.latent]

    def start(self, stream: Stream, sweep: Sweep) -> dict[str, Array]:
        return draw_start(stream, sweep)

    def __repr__(self) -> str:
        if not isinstance(base := unwrap(self.model), DPGM):
            return f"{type(self).__name__} for {getattr(base, '__name__', base)}"
        held = {*base.fixed, *conditioned_names(self.model)}
        lines = [f"  {name:<12}{how}" for name, how in self._describe(base, held).items()]
        return "\n".join([type(self).__name__, *lines])

    def _update_chain(self, stream: Stream, sweep: Sweep) -> None:
        """φ, τ and ρ."""
        if self._collapsed(sweep.target.latent):
            update_collapsed(stream.fold(0), sweep)
        else:
            update_memberships(stream.fold(0), sweep)
        update_dynamics(stream.fold(1), sweep)

    def _collapsed(self, latent: Container[str]) -> list[str]:
        return [] if self.plain else collapsed_moves(latent)

    def _describe(self, model: DPGM, held: set[str]) -> dict[str, str]:
        """The update that each site gets."""
        conjugate = {"h0", "c0", "beta"} | (set() if "lam" in held else {"xi"})
        updates = {
            "phi": "conjugate, node by node",
            "r": "slice" if "lam" in held else "conjugate, with lam integrated out",
            "lam": "conjugate",
        }
        for name, prior in model.priors.items():
            exact = name in conjugate and gamma_parameters(prior) is not None
            updates[name] = "conjugate" if exact else "Metropolis" if name in DYNAMICS else "slice"
        for name in set(self._collapsed(set(updates) - held)) & set(updates):
            updates[name] = f"{updates[name]}, and Metropolis with phi integrated out"
        return {name: "fixed" if name in held else how for name, how in updates.items()}
