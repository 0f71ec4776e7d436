"""The effects of covariates, given the latent events.

Given all else an effect can hardly move: it trades off against the groups, memory and activity, and
the events pin each of them. So a proposal shifts those with it.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dpgm_ppl.kernels.updates.events import Events
from dpgm_ppl.models.rate.effect import ByClass, ByNode, Effect
from dpgm_ppl.models.rate.rate import Rate


class Shifts(NamedTuple):
    """The lines along which the effects are proposed to move, one a row."""

    directions: dict[str, np.ndarray]  # by site, (Q, its size)
    by_class: np.ndarray  # (Q, C) the part of the change in the log rate that splits between the ends
    partner: np.ndarray  # (Q,) 0, or the number from 1 of the site that takes up what splits


def shifts(effects: list[Effect], num_classes: int, num_partners: int) -> Shifts:
    """Each coefficient alone; and with each partner, each change that multiplies all pairs of some nodes."""
    rows: list[tuple[str, np.ndarray, np.ndarray, int]] = []
    none, partners = np.zeros(num_classes), range(1, num_partners + 1)
    for term in effects:
        x, units = term.coding.x, np.eye(term.size) / term.coding.scale
        rows += [(term.site, unit, none, 0) for unit in units]
        if isinstance(x, ByNode):
            rows += [(term.site, unit, none, partner) for unit in units for partner in partners]
        elif isinstance(x, ByClass) and term.coding.labels:
            for inside in x.classes == np.unique(x.classes)[:, None]:
                ends, direction = inside[:, None] * 1.0 + inside, np.zeros(term.size + 1)
                direction[x.cells] = ends
                rows += [(term.site, direction[:-1] - direction[-1], inside * 1.0, p) for p in partners]
    directions = {
        term.site: np.array([way if site == term.site else np.zeros(term.size) for site, way, *_ in rows])
        for term in effects
    }
    return Shifts(directions, np.array([row[2] for row in rows]), np.array([row[3] for row in rows]))


def factor_gain(events: Events, old: Rate, new: Rate) -> Array:
    """The change in Σ log factors over the events."""
    gain = (events.by_end * jnp.log(new.node_factors() / old.node_factors())).sum()
    before, after = old.between, new.between
    if before is not None and after is not None and events.by_class is not None:
        gain += (
            events.by_class * jnp.log(jnp.where(events.by_class > 0, after.table / before.table, 1))
        ).sum()
    if before is not None and after is not None and events.by_row is not None:
        gain += (events.by_row * jnp.log(jnp.where(events.by_row > 0, after.gains / before.gains, 1))).sum()
    return gain


def collapsed_gain(shape: Array, rate: Array, old: Array, new: Array) -> Array:
    """The change in the log-likelihood, with a gamma weight integrated out, as its exposure changes.

    `shape` includes its events.
    """
    return -shape * jnp.log1p((new - old) / (rate + old))


def by_coefficient(term: Effect, table: Any) -> Array:
    """The sum of a (C, C) table over each coefficient's cells."""
    x = term.coding.x
    assert isinstance(x, ByClass)
    return jnp.zeros(term.size + 1).at[x.cells].add(table)[:-1]
