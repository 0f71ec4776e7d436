"""The exposures of Λ, and of the terms whose cells belong to snapshots, groups or sources."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.kernels.plan import EVENTS, EXPOSURES, THETA, Block
from dpgm_ppl.kernels.sweep import Sweep
from dpgm_ppl.models.rate.rate import Rate
from dpgm_ppl.models.rate.term import SnapshotFactor, Source, Term
from dpgm_ppl.numerics.bits import Stream


def by_snapshot(sweep: Sweep) -> tuple[Array, Any]:
    """Those of Λ, and of the other sources' weights if there are any. They leave out the levels."""
    exposure = sweep.exposure
    return exposure.of_weights(), exposure.of_sources() if sweep.target.form.remembers else None


def in_all(rate: Rate, theta: Array, sources: Array | None) -> dict[str, Array]:
    """The results of `by_snapshot`, times the levels and summed over time."""
    level = rate.level()[:, None]
    totals = {THETA: (level[..., None] * theta * rate.group_levels()[:, None]).sum(0)}
    return totals if sources is None else totals | {"recalled": (level * sources).sum(0)}


def counts_and_exposure(sweep: Sweep, term: Term) -> tuple[Array, Array]:
    """The events of each cell of a term, and the total rate that the cell multiplies."""
    events = sweep[EVENTS]
    rate = sweep.rate
    theta, sources = sweep[EXPOSURES]
    if isinstance(term, SnapshotFactor):
        total = sweep.exposure.of_snapshots(theta, sources)
        return events.by_end[..., 0].sum(1), total * rate.level(without=term)
    if isinstance(term, Source):
        own = rate.form.columns(term)
        return events.by_source[1:][own], (rate.level()[:, None] * sources).sum(0)[own]
    within = (rate.level()[:, None, None] * theta).diagonal(0, 1, 2) * jnp.diag(rate.lam)
    return events.by_pair.diagonal(0, 1, 2), within * rate.group_levels(without=term)


def _find_by_snapshot(stream: Stream, sweep: Sweep) -> None:
    sweep[EXPOSURES] = by_snapshot(sweep)


def _find_in_all(stream: Stream, sweep: Sweep) -> None:
    sweep.values.update(in_all(sweep.rate, *sweep[EXPOSURES]))


BY_SNAPSHOT = Block("exposures", _find_by_snapshot, reads=(EVENTS,), makes=(EXPOSURES,))
IN_ALL = Block("theta", _find_in_all, reads=(EXPOSURES,), makes=(THETA,))
