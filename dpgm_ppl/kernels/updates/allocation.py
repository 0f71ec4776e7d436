"""The latent events behind the links, and the source and the groups that each belongs to."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.plan import EVENTS, REVERSE, Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates import answers, floods
from dpgm_ppl.kernels.updates.draws import draw_poisson, draw_positive_poisson, locate, pick, row_sum
from dpgm_ppl.kernels.updates.events import Events, GroupRates
from dpgm_ppl.kernels.updates.links import link_histories, link_rates, of_links
from dpgm_ppl.kernels.updates.unobserved import impute_events
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.paths import IMPUTED
from dpgm_ppl.models.rate.rate import Rate
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.loops import fused, read


def draw_events(stream: Stream, phi: Array, lam: Array, data: Observations, first: int = 0) -> Events:
    """`draw_all_events` for the groups alone, with `phi` and `lam` as a `Rate` takes them."""
    return draw_all_events(stream, Rate(phi, lam), data, None, first)


def draw_all_events(
    stream: Stream,
    rate: Rate,
    data: Observations,
    histories: Array | None = None,
    first: int = 0,
    reverse: Array | None = None,
) -> Events:
    """Allocate the events of every link, and impute those of the unobserved pairs.

    Afterwards every pair of watched nodes counts as observed, so the other conditionals need no mask.
    `histories` are those of the links, if the rate remembers. Pairs of two nodes before `first` are
    left out; `data.links` must then hold none, and an undirected link's later node must be its source.
    `reverse` are the links' `reverse_rows`, if events are answered.
    """
    rates, ends = GroupRates.of(rate, data, first), jnp.asarray(rate.ends(data.watched), float)
    recalled = None if histories is None else histories * rate.weights
    begun = None
    if reverse is not None or rate.floods is not None:
        whole = link_rates(rate, data, histories)
        if rate.floods is not None:
            watch = floods.draw_watch(stream.fold(2), whole, data.links[:, 3], rate.floods)
        elif reverse is not None:
            watch = answers.draw_watch(stream.fold(2), whole, reverse, rate.answered)
        begun = watch.events, whole * (1 - watch.exposed)
    events = allocate(stream.fold(0), Events.none(rate, data), rates, ends, recalled, data, begun)
    return impute_events(stream.fold(1), events, rates, ends, data, first).finish(rate.matrix, data.pairs)


def allocate(
    stream: Stream,
    events: Events,
    rates: GroupRates,
    ends: Array,
    recalled: Array | None,
    data: Observations,
    begun: tuple[Array, Array] | None = None,
) -> Events:
    """x ~ Poisson(rate) given x ≥ 1, or the count seen. A unit of the groups has j ∝ ψ[t,m,j] φ[t,n,j].

    `recalled` is (L, J): the value of each source besides the groups. `begun` takes the place of x ≥ 1:
    the events that each link is known to have, and the rate of its further ones.
    """

    def link(i: Array, events: Events) -> Events:
        t, m, n, count = (read(data.links, i, column) for column in range(4))
        own, weights = stream.fold(i), rates.outward(t, m) * rates.member(t, n)
        sources = link_sources(weights, recalled, i)
        if begun is not None:
            events, rate = events.spend(read(begun[1], i))
            count = read(begun[0], i) + draw_poisson(own, rate)
        elif not data.counts or recalled is not None:
            unknown = (count == IMPUTED) | (not data.counts)
            rate = read(ends, t, m)[0] * read(ends, t, n)[-1] * sum(sources[1:], sources[0])
            rate = rate if rates.between is None else rate * rates.between.at_one(t, m, n)
            events, rate = events.spend(jnp.where(unknown, rate, 0))
            count = jnp.where(unknown, draw_positive_poisson(own, rate), count)

        def unit(number: Array, events: Events) -> Events:
            for_target, for_source = own.uniforms(number, 2)
            source = pick_source(sources, own.uniforms(number, 3)[0])
            return rates.record(events, for_source, t, m, n, pick(weights, for_target), source)

        return lax.fori_loop(jnp.int32(0), count, unit, events.tally(rates.between, t, m, n, count))

    return fused(lambda events, size: lax.fori_loop(jnp.int32(0), size, link, events))(events, data.num_links)


def link_sources(weights: Array, recalled: Array | None, link: Array) -> list[Array]:
    """The value of the groups' source, which is the sum of `weights`, and then of each other source."""
    return [row_sum(weights), *([] if recalled is None else read(recalled, link))]


def pick_source(sources: list[Array], uniform: Array) -> Any:
    """The source of one event, in proportion to their values; None if there are only the groups."""
    return locate(sources, uniform)[0] if len(sources) > 1 else None


def blocks(target: Target) -> list[Block]:
    return [event_block(target, _update)]


def event_block(target: Target, step: Callable[[Stream, Sweep], None]) -> Block:
    return Block("events", step, reads=of_links(target), makes=(EVENTS,))


def _update(stream: Stream, sweep: Sweep) -> None:
    sweep[EVENTS] = draw_all_events(
        stream, sweep.rate, sweep.data, link_histories(sweep), reverse=sweep.values.get(REVERSE)
    )
    sweep.diverging |= sweep[EVENTS].allowance < 0
