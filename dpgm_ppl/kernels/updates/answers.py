"""`mutual`: which events lie behind a link that may be an answer, and the chance π of an answer.

A pair's answered events are watched first, until the first of them at a time u. If there is one, it makes
both links. It belongs to one direction, and both are exposed for the part πu of the snapshot. Otherwise
each link has a first unanswered event at a time u of its own, and is exposed for π + (1 − π)u. Either way
a link has a count of 0 or 1 and an exposure, so every other update keeps its form.
"""

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Independent

from dpgm_ppl.errors import InputError
from dpgm_ppl.kernels.plan import EVENTS, REVERSE, TOTALS, Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.draws import LEAST_RATE, first_time
from dpgm_ppl.kernels.updates.known import conditional, term_blocks
from dpgm_ppl.kernels.updates.links import Watch, link_histories, link_rates, of_links
from dpgm_ppl.models.rate.mutual import Mutual, both_ways, listed_log_mass, reverse_rows
from dpgm_ppl.numerics.bits import Stream


def draw_watch(stream: Stream, rates: Array, reverse: Array, answered: Array) -> Watch:
    """From the links' rates and their `reverse_rows`. Two links that return each other share their draws."""
    row = jnp.arange(len(rates))
    first = jnp.where(reverse >= 0, jnp.minimum(row, reverse), row)
    for_kind, for_owner = stream.uniforms(first, 0)
    total = rates + rates[reverse]
    by_answer, apart = both_ways(rates, rates[reverse], answered)
    shared = (reverse >= 0) & (for_kind * (by_answer + apart) < by_answer)
    owner = (for_owner * total < rates[first]) == (row == first)
    time = first_time(
        stream.uniforms(jnp.where(shared, first, row), 1)[0],
        jnp.where(shared, answered * total, (1 - answered) * rates),
    )
    return Watch(
        jnp.int32(owner | ~shared), jnp.where(shared, answered * time, answered + (1 - answered) * time)
    )


def draw_kinds(stream: Stream, rates: Array, answered: Array) -> tuple[Array, Array]:
    """For pairs that have an event at these rates: whether an unanswered one, and whether an answered one."""
    for_answered, for_unanswered = stream.uniforms(jnp.arange(len(rates)))
    rates = jnp.maximum(rates, LEAST_RATE)
    some_answered = for_answered < jnp.expm1(-answered * rates) / jnp.expm1(-rates)
    return ~some_answered | (for_unanswered < -jnp.expm1((answered - 1) * rates)), some_answered


def blocks(target: Target) -> list[Block]:
    if not target.form.answers:
        return []
    return [Block("returned links", _find_reverse, makes=(REVERSE,)), *term_blocks(target, Mutual)]


@conditional(Independent, Mutual)
def _chance_blocks(target: Target, term: Mutual) -> list[Block]:
    """π given the links. The pairs without one say nothing of it."""
    if target.keeps_events and target.basic and target.learns(term.site):
        raise InputError(
            "The term mutual is sampled with the latent events summed out, so their number cannot be "
            "limited: pass max_events=math.inf."
        )
    sites = {term.site: "slice, with the events summed out"}
    return target.needed(Block(term.site, _update, sites, of_links(target), spoils=(EVENTS, *TOTALS)))


def _find_reverse(stream: Stream, sweep: Sweep) -> None:
    sweep[REVERSE] = reverse_rows(sweep.data.links, sweep.data)


def _update(stream: Stream, sweep: Sweep) -> None:
    rates = link_rates(sweep.rate, sweep.data, link_histories(sweep))
    before = listed_log_mass(rates, sweep[REVERSE], sweep[Mutual.name])

    def log_likelihood(answered: Array) -> Array:
        gain = listed_log_mass(rates, sweep[REVERSE], answered) - before
        return jnp.where(sweep.data.links[:, 3] != 0, gain, 0).sum()

    sweep.slice(stream, Mutual.name, log_likelihood)
