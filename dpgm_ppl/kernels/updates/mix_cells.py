"""The cells of a `mix`. They share no pair, so each has the log-likelihood b · events − exp(b) · exposure."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.kernels.plan import EVENTS, TOTALS, Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.lines import learned_effects
from dpgm_ppl.models.rate.effect import ByClass, Effect
from dpgm_ppl.numerics.bits import Stream


def blocks(target: Target) -> list[Block]:
    return [
        Block(
            term.site,
            partial(_update, term=term),
            {term.site: "slice"},
            reads=(EVENTS, "lam"),
            spoils=TOTALS,
            stream=(number,),
        )
        for number, term in enumerate(learned_effects(target))
        if isinstance(term.coding.x, ByClass) and term.coding.labels
    ]


def _update(stream: Stream, sweep: Sweep, term: Effect) -> None:
    old = sweep[term.site]
    counts = _by_coefficient(term, sweep[EVENTS].by_class)
    expected = jnp.maximum(_by_coefficient(term, sweep.exposure.of_classes()), 0)
    sweep.slice(stream, term.site, lambda b: counts * (b - old) - expected * jnp.expm1(b - old))


def _by_coefficient(term: Effect, table: Any) -> Array:
    """The sum of a (C, C) table over each coefficient's cells."""
    x = term.coding.x
    assert isinstance(x, ByClass)
    return jnp.zeros(term.size + 1).at[x.cells].add(table)[:-1]
