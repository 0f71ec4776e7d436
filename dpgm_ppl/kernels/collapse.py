"""A move on τ, ρ or g0 with each node's chain integrated out.

Given φ these three can hardly move, because most of φ is pure prior and only echoes their current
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

from dpgm_ppl.kernels.dynamics import chain_of, coupling_of
from dpgm_ppl.kernels.memberships import Chain, Pull, draw_forward, draw_split_tables, pull_back, scan_nodes
from dpgm_ppl.kernels.scalars import accept, propose
from dpgm_ppl.kernels.sweep import Sweep
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import log_gamma1p
from dpgm_ppl.numerics.loops import read

_ACCEPTANCE = 0.65  # above the usual 0.44, since a rejection also discards the new φ


def collapsed_sites(latent: Container[str]) -> list[str]:
    """The sites that this move updates, one in each sweep."""
    return [name for name in ("tau", "persistence", "g0") if name in latent and "phi" in latent]


def update_collapsed(stream: Stream, sweep: Sweep) -> None:
    """Propose one hyperparameter, redraw φ under it, and accept or reject both."""
    names, phi, ends = collapsed_sites(sweep.target.latent), sweep["phi"], sweep["events"].by_node
    (noise, decision), (order, _) = stream.uniforms(0), stream.uniforms(1)
    turns = {name: sweep.number % len(names) == i for i, name in enumerate(names)}
    old = new = chain_of(sweep)
    log_ratio = jnp.zeros(())
    for name, turn in turns.items():
        step = sweep.tuning[f"collapse_{name}"] * 2 / phi[0].size ** 0.5
        value, gain = propose(noise, sweep[name], sweep.target.latent[name], step)
        new = new._replace(**{name: jnp.where(turn, value, sweep[name])})
        log_ratio += jnp.where(turn, gain, 0)

    counts, reverted = draw_split_tables(stream.fold(0), phi, ends, old)
    before, after, own = old.by_node(phi.shape[1:]), new.by_node(phi.shape[1:]), stream.fold(1)

    def visit(n: Array, counts: Array, omega: Array) -> tuple[Array, Array]:
        chains = before.of_node(n), after.of_node(n)
        pulls = pull_back(omega, chains[0]), pull_back(omega, chains[1])
        return draw_forward(own.fold(n), counts, pulls[1], chains[1]), _exposure_gain(counts, chains, pulls)

    redrawn, gain = scan_nodes(
        visit, phi, counts, coupling_of(sweep), sweep.data.watched, ascending=order < 0.5
    )
    log_ratio += gain + _table_gain(counts, ends.sum(), reverted, old, new)
    moved, probability = accept(decision, log_ratio)
    sweep["phi"] = jnp.where(moved, redrawn, phi)
    for name, turn in turns.items():
        sweep[name] = jnp.where(moved, getattr(new, name), sweep[name])
        sweep.record(f"collapse_{name}", probability, _ACCEPTANCE, turn)


def _exposure_gain(counts: Array, chains: tuple[Chain, Chain], pulls: tuple[Pull, Pull]) -> Array:
    """(K,) the change in one node's terms that depend on ω."""
    old, new = ((c.g0 + counts[0]) * jnp.log1p(p.level / c.h0) for c, p in zip(chains, pulls, strict=True))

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
