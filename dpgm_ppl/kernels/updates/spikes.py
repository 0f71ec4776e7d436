"""A factor of nodes under `GammaRatios`, which is a gamma whose rate is drawn first."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.kernels.plan import EVENTS, TOTALS, Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.by_node import NODE_BY_NODE, Scan, Visit, scan_and_counts
from dpgm_ppl.kernels.updates.independent import draw_static
from dpgm_ppl.kernels.updates.known import conditional
from dpgm_ppl.models.rate.spike import GammaRatios
from dpgm_ppl.models.rate.term import NodeFactor
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import TINY, draw_gamma
from dpgm_ppl.numerics.loops import column


def draw_spikes(stream: Stream, scan: Scan, counts: Array, spikes: Array, prior: GammaRatios) -> Array:
    """rate ~ Ga(a + b, (b − 1) / a + s), and then s ~ Ga(a + count, rate + exposure).

    A draw past the prior's bound leaves s as it was, which is a Metropolis step on the truncated gamma.
    """
    rate = draw_gamma(stream.fold(0), prior.concentration + prior.tail, prior.scale + spikes)

    def within_bound(visit: Visit, n: Array, *given: Array) -> tuple[Array, Any]:
        new, score = visit(n, *given)
        return jnp.where(new < prior.most, new, column(spikes, n)), score

    def bounded_scan(visit: Visit, counts: Array) -> tuple[Array, Array]:
        return scan(partial(within_bound, visit), counts)

    return draw_static(stream.fold(1), bounded_scan, counts, prior.concentration, rate, TINY)


@conditional(GammaRatios, NodeFactor)
def blocks(target: Target, term: NodeFactor) -> list[Block]:
    if not target.learns(term.site):
        return []
    step = partial(_update, term=term)
    return [Block(term.site, step, {term.site: NODE_BY_NODE}, reads=(EVENTS, "lam"), spoils=TOTALS)]


def _update(stream: Stream, sweep: Sweep, term: NodeFactor) -> None:
    old = sweep[term.site]
    prior = sweep.target.priors[term.site]
    new = draw_spikes(stream, *scan_and_counts(sweep, term), term.by_role(old), prior)
    sweep[term.site] = new.reshape(old.shape)
