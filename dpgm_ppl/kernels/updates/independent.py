"""Cells with independent priors. Given the events, x has the likelihood x^count exp(−x exposure)."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Independent

from dpgm_ppl.kernels.plan import EVENTS, EXPOSURES, THETA, TOTALS, Block
from dpgm_ppl.kernels.scalars import gamma_parameters
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.by_node import NODE_BY_NODE, Scan, scan_and_counts
from dpgm_ppl.kernels.updates.exposures import counts_and_exposure
from dpgm_ppl.kernels.updates.known import conditional
from dpgm_ppl.models.priors import cell_prior
from dpgm_ppl.models.rate.term import GroupFactor, NodeFactor, SnapshotFactor, Source, Term
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, HUGE, TINY, draw_gamma
from dpgm_ppl.numerics.loops import column


def draw_static(stream: Stream, scan: Scan, counts: Array, shape: Any, rate: Any, floor: float) -> Array:
    """Independent priors, one node at a time: value ~ Ga(shape + count, rate + exposure).

    `shape` and `rate` broadcast to `counts`, whose second axis is the nodes.
    """
    unit = draw_gamma(stream, shape + counts, 1.0)
    rate = jnp.broadcast_to(rate, counts.shape)

    def visit(n: Array, _: Array, omega: Array) -> tuple[Array, float]:
        return jnp.clip(column(unit, n) / (column(rate, n) + omega[:, : unit.shape[-1]]), floor, HUGE), 0.0

    return scan(visit, counts)[0]


def membership_blocks(target: Target) -> list[Block]:
    """Static memberships: φ[n,k] ~ Ga(g0 + x[n,k], h0 + ω[n,k])."""
    if not target.learns("phi"):
        return []
    return [Block("phi", _update_memberships, {"phi": NODE_BY_NODE}, reads=(EVENTS, "lam"), spoils=TOTALS)]


@conditional(Independent, NodeFactor)
def node_blocks(target: Target, term: NodeFactor) -> list[Block]:
    """A node's value multiplies the others' exposures, so the nodes take turns. It needs a gamma prior."""
    if not target.learns(term.site) or gamma_parameters(cell_prior(target.latent[term.site])) is None:
        return []
    step = partial(_update_nodes, term=term)
    return [Block(term.site, step, {term.site: NODE_BY_NODE}, reads=(EVENTS, "lam"), spoils=TOTALS)]


@conditional(Independent, SnapshotFactor, Source, GroupFactor)
def cell_blocks(target: Target, term: Term) -> list[Block]:
    """No two cells share a pair, so all are drawn at once."""
    if not target.learns(term.site):
        return []
    step = partial(_update_cells, term=term)
    sites = {term.site: target.conjugate_or_slice(term.site)}
    return [Block(term.site, step, sites, reads=(EVENTS, EXPOSURES, "lam"), spoils=(THETA,))]


def _update_memberships(stream: Stream, sweep: Sweep) -> None:
    sweep["phi"] = draw_static(stream, *scan_and_counts(sweep), sweep["g0"], sweep["h0"], FLOOR)


def _update_nodes(stream: Stream, sweep: Sweep, term: NodeFactor) -> None:
    size = sweep[term.site].shape
    parameters = gamma_parameters(cell_prior(sweep.target.latent[term.site]))
    assert parameters is not None
    shape, rate = (
        term.by_role(jnp.broadcast_to(each, size)) if jnp.ndim(each) else each for each in parameters
    )
    sweep[term.site] = draw_static(stream, *scan_and_counts(sweep, term), shape, rate, TINY).reshape(size)


def _update_cells(stream: Stream, sweep: Sweep, term: Term) -> None:
    sweep.conjugate(stream, term.site, *counts_and_exposure(sweep, term))
