"""Only the first event of each link: a smaller augmentation, which mixes faster.

A pair's events are a Poisson process on (0, 1), and a link says only that the first came before 1.
Given that event's time u and its groups (k, l), the pair's likelihood is

    λ[k,l] φ[m,k] φ[n,l] exp(−u φ[m]ᵀ Λ φ[n]).

That is a count of 1 under the exposure u, so every update stays conjugate. The later events are summed
out. A lasting link has tens of them, which cost time and pin its rate to the current value. An
unobserved pair is likewise a count of 0 under the exposure 0.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.updates.allocation import allocate, pick_source
from dpgm_ppl.kernels.updates.draws import first_arrival, pick, row_sum
from dpgm_ppl.kernels.updates.events import Events, GroupRates
from dpgm_ppl.kernels.updates.unobserved import impute_events
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.between import times_between
from dpgm_ppl.models.rate.exposure import Censored
from dpgm_ppl.models.rate.rate import Rate
from dpgm_ppl.models.rate.sums import pair_factors
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.loops import fused, read, write

_LEAST_RATE = 1e-15  # below it the first event's time is uniform


def draw_first_events(
    stream: Stream, rate: Rate, data: Observations, histories: Array | None = None
) -> tuple[Events, Censored | None]:
    """As `draw_all_events`, with one event on a link without a count, and none on a few hidden pairs."""
    rates, ends = GroupRates.of(rate, data), jnp.asarray(rate.ends(data.watched), float)
    events, recalled, censored = (
        Events.none(rate, data),
        None if histories is None else histories * rate.weights,
        [],
    )
    if data.counts:
        events = allocate(stream.fold(0), events, rates, ends, recalled, data)
    else:
        events, time = _allocate_first(stream.fold(0), events, rates, ends, recalled, data)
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
    stream: Stream, events: Events, rates: GroupRates, ends: Array, recalled: Array | None, data: Observations
) -> tuple[Events, Array]:
    """A first event has a source, j ∝ ψ[t,m,j] φ[t,n,j], and the time u ~ Exp(its rate) given u < 1.

    `events` must hold none yet.
    """
    number = jnp.arange(len(data.links))
    (at_target, at_source), (for_time, for_source) = stream.uniforms(number, 0), stream.uniforms(number, 1)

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

    def each_link(step: Any, like: Any) -> Any:
        """From zeros that are made inside, since a fused function copies an argument that it writes."""

        def loop(size: Array) -> Any:
            return lax.fori_loop(jnp.int32(0), size, step, jax.tree.map(jnp.zeros_like, like))

        return fused(loop)(data.num_links)

    group, groups = each_link(target_group, (jnp.zeros(len(number), jnp.int32), jnp.zeros(len(number))))
    parts = [groups, *([] if recalled is None else recalled.T)]
    chosen, sources = pick_source(parts, for_source), sum(parts[1:], parts[0])
    events = each_link(record, events)._replace(allowance=events.allowance)
    rate = pair_factors(ends, data.links) * sources
    rate = jnp.maximum(times_between(rate, rates.between, *data.links.T[:3]), _LEAST_RATE)
    time = first_arrival(for_time, rate) / rate
    # Reading the rates last also keeps XLA from writing the times over them, which would not vectorise.
    return events.spend(jnp.where(time >= 0, rate, jnp.nan).sum())[0], time
