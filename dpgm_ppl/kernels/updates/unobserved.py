"""The groups' events on unobserved pairs, at the cost of all their events and not of N²."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.updates.draws import draw_poisson, pick, row_sum
from dpgm_ppl.kernels.updates.events import Events, GroupRates, spend
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.sums import preceding, state_row
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.loops import fused, read

# (result so far, a spare uniform, t, m, n < m, n's group) -> result
Keep: TypeAlias = Callable[[Any, Array, Array, Array, Array, Array], Any]


def impute_events(
    stream: Stream, events: Events, rates: GroupRates, ends: Array, data: Observations, first: int = 0
) -> Events:
    """Add the events of the unobserved pairs. `ends` are the rate's, and 0 for an unwatched node."""
    if not data.hides_pairs:
        return events

    def one_way(stream: Stream, events: Events, rates: GroupRates, outgoing: bool) -> Events:
        def record(events: Events, uniform: Array, t: Array, m: Array, n: Array, j: Array) -> Events:
            source, target = (m, n) if outgoing else (n, m)
            return rates.record(events.tally(rates.between, t, source, target), uniform, t, m, n, j)

        kept, left = draw_unobserved(
            stream, record, events, events.allowance, rates, ends, data, outgoing, first
        )
        return kept._replace(allowance=left)

    if data.directed:
        events, rates = one_way(stream.fold(0), events, rates, True), rates.reversed()
    return one_way(stream.fold(1), events.reversed(), rates, False).reversed()


def draw_unobserved(
    stream: Stream,
    keep: Keep,
    result: Any,
    allowance: Array,
    rates: GroupRates,
    ends: Array,
    data: Observations,
    outgoing: bool,
    first: int = 0,
) -> tuple[Any, Array]:
    """Draw each node's events with the nodes before it, and `keep` those on unobserved pairs.

    Node m has Poisson(ψ[t,m] · Σ_{n<m} factors φ[t,n]) of them, as their source if `outgoing`, and
    else as their target. With pair factors they come at m's bound on those, and are thinned.
    Returns the result and what is left of the allowance.
    """
    size, (own, partners) = data.num_nodes - first, (ends[..., 0], ends[..., -1])[:: 1 if outgoing else -1]
    earlier, between = preceding(rates.phi, partners), rates.between
    if between is not None:
        own = own * (bound := between.bound)

    def node(cell: Array, state: tuple[Any, Array]) -> tuple[Any, Array]:
        t, m = lax.div(cell, jnp.int32(size)), first + lax.rem(cell, jnp.int32(size))
        draws, row = stream.fold(cell), state_row(earlier, data.num_snapshots, t)
        weights, factor = rates.outward(t, m) * read(earlier, row, m), read(own, t, m)
        allowance, rate = spend(state[1], jnp.where(factor > 0, factor * row_sum(weights), 0))

        def event(number: Array, result: Any) -> Any:
            for_group, for_node = draws.uniforms(number, 2)
            j = pick(weights, for_group)
            n = _partner(earlier, row, m, j, for_node)
            pair = (t, m, n) if outgoing else (t, n, m)
            hidden = data.hides(*pair)
            if between is not None:
                hidden &= draws.uniforms(number, 3)[1] * read(bound, t, m) < between.at_one(*pair)

            def kept(_: Array, result: Any) -> Any:
                return keep(result, draws.uniforms(number, 3)[0], t, m, n, j)

            return lax.fori_loop(jnp.int32(0), hidden.astype(jnp.int32), kept, result)

        return lax.fori_loop(jnp.int32(0), draw_poisson(draws, rate), event, state[0]), allowance

    cells = jnp.int32(data.num_snapshots * size)
    return fused(lambda state: lax.fori_loop(jnp.int32(0), cells, node, state))((result, allowance))


def _partner(earlier: Array, t: Array, m: Array, j: Array, uniform: Array) -> Array:
    """A node n < m with probability ∝ its weighted φ[t,n,j], by binary search in the running sums."""
    mark = uniform * read(earlier, t, m, j)

    def halve(span: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (span[0] + span[1]) >> 1
        right = read(earlier, t, middle, j) < mark
        return jnp.where(right, middle, span[0]), jnp.where(right, span[1], middle)

    return lax.while_loop(lambda span: span[1] - span[0] > 1, halve, (jnp.int32(0), m))[0]
