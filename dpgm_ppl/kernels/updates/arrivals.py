"""Only the first event of each link: a smaller augmentation, which mixes faster.

A pair's events are a Poisson process on (0, 1), and a link says only that the first came before 1.
Given that event's time u and its groups (k, l), the pair's likelihood is

    λ[k,l] φ[m,k] φ[n,l] exp(−u φ[m]ᵀ Λ φ[n]).

That is a count of 1 under the exposure u, so every update stays conjugate. The later events are summed
out. A lasting link has tens of them, which cost time and pin its rate to the current value. An
unobserved pair is likewise a count of 0 under the exposure 0.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.plan import EVENTS, REVERSE, Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates import floods
from dpgm_ppl.kernels.updates.allocation import allocate, event_block, pick_source
from dpgm_ppl.kernels.updates.answers import draw_watch
from dpgm_ppl.kernels.updates.draws import LEAST_RATE, first_time, pick, row_sum
from dpgm_ppl.kernels.updates.events import Events, GroupRates
from dpgm_ppl.kernels.updates.links import link_histories, link_rates
from dpgm_ppl.kernels.updates.unobserved import impute_events
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.between import times_between
from dpgm_ppl.models.rate.exposure import Censored
from dpgm_ppl.models.rate.rate import Rate
from dpgm_ppl.models.rate.sums import pair_factors
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.lists import positions
from dpgm_ppl.numerics.loops import fused, read, write

_FLOAT64_ROOM = 100  # times float32's total rate; rounding would allow far more, but the floors would not


def draw_first_events(
    stream: Stream,
    rate: Rate,
    data: Observations,
    histories: Array | None = None,
    reverse: Array | None = None,
) -> tuple[Events, Censored | None]:
    """As `draw_all_events`, with one event on a link without a count, and none on a few hidden pairs."""
    rates, ends = GroupRates.of(rate, data), jnp.asarray(rate.ends(data.watched), float)
    recalled = None if histories is None else histories * rate.weights
    censored = []
    if rate.floods is not None:
        whole = link_rates(rate, data, histories)
        watch = floods.draw_watch(stream.fold(2), whole, data.links[:, 3], rate.floods)
        begun = watch.events, jnp.zeros(len(whole))
        events = allocate(stream.fold(0), Events.none(rate, data), rates, ends, recalled, data, begun)
        events = _charged(events, jnp.where(watch.exposed == 1, 0, whole).sum())
        censored.append((data.links[:, :3], 1 - watch.exposed))
    elif data.counts:
        events = allocate(stream.fold(0), Events.none(rate, data), rates, ends, recalled, data)
    else:
        events, time = _allocate_first(stream.fold(0), rate, rates, ends, recalled, data, reverse)
        censored.append((data.links[:, :3], 1 - time))
    if data.hides_few_pairs:
        censored.append((data.hidden, jnp.ones(len(data.hidden))))
    else:
        events = impute_events(stream.fold(1), events, rates, ends, data)
    events = events.finish(rate.matrix, data.pairs)
    if not censored:
        return events, None
    pairs, unexposed = map(jnp.concatenate, zip(*censored, strict=True))
    return events, Censored.of(pairs, unexposed, data.num_nodes)


def _allocate_first(
    stream: Stream,
    rate: Rate,
    rates: GroupRates,
    ends: Array,
    recalled: Array | None,
    data: Observations,
    reverse: Array | None,
) -> tuple[Events, Array]:
    """A first event has a source, j ∝ ψ[t,m,j] φ[t,n,j], and the time u ~ Exp(its rate) given u < 1.

    With `mutual`, `draw_watch` says instead which links have an event, and how long each is exposed.
    """
    number = jnp.arange(len(data.links))
    at_target, at_source = stream.uniforms(number, 0)
    for_time, for_source = stream.uniforms(number, 1)

    def target_group(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        t, m, n = (read(data.links, i, column) for column in range(3))
        weights = rates.outward(t, m) * rates.member(t, n)
        return write(state[0], pick(weights, read(at_target, i)), i), write(state[1], row_sum(weights), i)

    def record(i: Array, events: Events) -> Events:
        """In a loop of its own, so that its many reads of cold memory overlap."""
        t, m, n = (read(data.links, i, column) for column in range(3))
        source = None if chosen is None else read(chosen, i)
        return rates.record(
            events.tally(rates.between, t, m, n), read(at_source, i), t, m, n, read(group, i), source
        )

    def each_link(step: Any, zeros: Callable[[], Any], size: Array = data.num_links) -> Any:
        """The zeros are made inside, since a fused function copies an argument that it writes."""
        return fused(lambda size: lax.fori_loop(jnp.int32(0), size, step, zeros()))(size)

    group, groups = each_link(
        target_group, lambda: (jnp.zeros(len(number), jnp.int32), jnp.zeros(len(number)))
    )
    parts = [groups, *([] if recalled is None else recalled.T)]
    chosen, sources = pick_source(parts, for_source), sum(parts[1:], parts[0])
    total = pair_factors(ends, data.links) * sources
    total = jnp.maximum(times_between(total, rates.between, *data.links.T[:3]), LEAST_RATE)
    if reverse is None:
        events = each_link(record, lambda: Events.none(rate, data))
        time = first_time(for_time, total)
    else:
        own, time = draw_watch(stream.fold(0), total, reverse, rate.answered)
        rows, count = positions(own * data.links[:, 3] != 0, len(number))
        events = each_link(lambda i, to: record(read(rows, i), to), lambda: Events.none(rate, data), count)
    # Reading the rates last also keeps XLA from writing the times over them, which would not vectorise.
    return _charged(events, jnp.where(time >= 0, total, jnp.nan).sum()), time


def _charged(events: Events, rate: Array) -> Events:
    """Charge the allowance for the rate of the censored links, whose exposures are found by subtraction."""
    return events.spend(rate / _FLOAT64_ROOM if rate.dtype == jnp.float64 else rate)[0]


def blocks(target: Target) -> list[Block]:
    return [event_block(target, _update)]


def _update(stream: Stream, sweep: Sweep) -> None:
    sweep[EVENTS], sweep["censored"] = draw_first_events(
        stream, sweep.rate, sweep.data, link_histories(sweep), sweep.values.get(REVERSE)
    )
    sweep.diverging |= sweep[EVENTS].allowance < 0
