"""Moves on τ, ρ, g0 and the overall scale, with each node's chain integrated out.

Given φ these can hardly move, because most of φ is pure prior and only echoes their current
values. Nor can all of φ be integrated out at once, because ω ties the nodes. So the new value is
handed to one node at a time: that node's chain is integrated out given the others, and redrawn
under the new value. Accepting the whole pass by the product of the nodes' marginal likelihood ratios
is exact, as the order of the nodes is reversed at random (it is an annealed importance proposal).

Up to a constant, the log marginal of one chain with counts c[t] and l[t] tables, y[t] of them carried, is

    Σₜ (c[t] − l[t]) log τ − c[t] log1p(τ (ω[t] + ζ[t+1])) + y[t] log ρ + (l[t] − y[t]) log(1 − ρ)
    + lgamma(g0 + c[0]) − lgamma(g0) − (g0 + c[0]) log1p((ζ[1] + ζ0) / h0).
"""

from collections.abc import Container

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlog1py, xlogy

from dpgm_ppl.kernels.sweep import Sweep
from dpgm_ppl.kernels.updates.dynamics import chain_of, field_of
from dpgm_ppl.kernels.updates.memberships import Chain, Pull, draw_forward, draw_tables, pull_back, scan_nodes
from dpgm_ppl.kernels.updates.scalars import accept, propose, stretch
from dpgm_ppl.numerics.bits import Stream, normal_from
from dpgm_ppl.numerics.gamma import FLOOR, log_gamma1p
from dpgm_ppl.numerics.logs import log1p
from dpgm_ppl.numerics.loops import read

_ACCEPTANCE = 0.65  # above the usual 0.44, since a rejection also discards the new φ
_ROUNDING = 1 + 1e-6  # a floored value that was divided and multiplied by the scale is still floored


def collapsed_moves(latent: Container[str]) -> list[str]:
    """The proposals that take turns, one in each sweep."""
    needs = {"tau": ["tau"], "persistence": ["persistence"], "g0": ["g0"], "scale": ["tau", "beta", "lam"]}
    return [move for move, sites in needs.items() if all(site in latent for site in ["phi", *sites])]


def update_collapsed(stream: Stream, sweep: Sweep) -> None:
    """Make one proposal, redraw φ under it, and accept or reject both."""
    moves, phi, ends = collapsed_moves(sweep.target.latent), sweep["phi"], sweep["events"].by_node
    (noise, decision), (order, _) = stream.uniforms(0), stream.uniforms(1)
    turns = sweep.turns(moves)
    proposal, log_ratio = {"scale": jnp.ones(())}, jnp.zeros(())
    for move, turn in turns.items():
        values, gain = _propose(noise, sweep, move)
        for name, value in values.items():
            proposal[name] = jnp.where(turn, value, proposal[name] if name in proposal else sweep[name])
        log_ratio += jnp.where(turn, gain, 0)
    scale, old = proposal.pop("scale"), chain_of(sweep)
    new = old._replace(**{name: proposal[name] for name in Chain._fields if name in proposal})

    counts, reverted = draw_tables(stream.fold(0), phi, ends, old)
    before, after, own = old.by_node(phi.shape[1:]), new.by_node(phi.shape[1:]), stream.fold(1)

    def visit(n: Array, counts: Array, omega: Array) -> tuple[Array, Array]:
        """The other nodes see the new chain in the old units."""
        chains = before.of_node(n), after.of_node(n)
        pulls = pull_back(omega, chains[0]), pull_back(omega / scale, chains[1])
        return draw_forward(own.fold(n), counts, pulls[1], chains[1]) / scale, _exposure_gain(
            counts, chains, pulls
        )

    redrawn, gain = scan_nodes(visit, phi, counts, field_of(sweep), ascending=order < 0.5)
    log_ratio += gain + _table_gain(counts, ends.sum(), reverted, old, new) - ends.sum() * jnp.log(scale)
    moved, probability = accept(decision, log_ratio)
    proposal["phi"] = jnp.where(redrawn * scale < FLOOR * _ROUNDING, FLOOR, redrawn * scale)
    for name, value in proposal.items():
        sweep[name] = jnp.where(moved, value, sweep[name])
    for move, turn in turns.items():
        sweep.record(f"collapse_{move}", probability, _ACCEPTANCE, turn)


def _propose(noise: Array, sweep: Sweep, move: str) -> tuple[dict[str, Array], Array]:
    """New values, and the change in their log prior with its Jacobian.

    The scale move goes along the ridge (φ, τ, Λ, β) → (cφ, cτ, Λ/c², c²β), on which only the priors
    of φ[0], τ and β change. Λ is redrawn before anything reads its floor.
    """
    step, priors = sweep.tuning[f"collapse_{move}"] * 2 / sweep["phi"][0].size ** 0.5, sweep.target.latent
    if move != "scale":
        value, gain = propose(noise, sweep[move], priors[move], step)
        return {move: value}, gain
    scale = jnp.exp(step * normal_from(noise))
    tau, tau_gain = stretch(sweep["tau"], priors["tau"], scale)
    beta, beta_gain = stretch(sweep["beta"], priors["beta"], scale**2)
    return {"scale": scale, "tau": tau, "beta": beta, "lam": sweep["lam"] / scale**2}, tau_gain + beta_gain


def _exposure_gain(counts: Array, chains: tuple[Chain, Chain], pulls: tuple[Pull, Pull]) -> Array:
    """(K,) the change in one node's terms that depend on ω."""
    old, new = ((c.g0 + counts[0]) * log1p(p.level / c.h0) for c, p in zip(chains, pulls, strict=True))

    def snapshot(t: Array, gain: Array) -> Array:
        return gain + read(counts, t + 1) * (read(pulls[0].damping, t) - read(pulls[1].damping, t))

    return lax.fori_loop(0, len(counts) - 1, snapshot, old - new)


def _table_gain(counts: Array, events: Array, reverted: Array, old: Chain, new: Chain) -> Array:
    """The change in all nodes' terms that depend on the table counts alone."""
    level, customers = counts[0], counts[1:].sum()
    tables = customers + level.sum() - events

    def rising(g0: Array) -> Array:
        return jnp.where(
            level > 0, log_gamma1p(g0 + jnp.maximum(level - 1, 0)) - log_gamma1p(g0) + jnp.log(g0), 0
        )

    gain = (customers - tables) * jnp.log(new.tau / old.tau) + (rising(new.g0) - rising(old.g0)).sum()
    change = new.persistence - old.persistence
    split = xlogy(tables - reverted, new.persistence / old.persistence)
    split += xlog1py(reverted, -change / (1 - old.persistence))
    return gain + jnp.where(change == 0, 0, split)
