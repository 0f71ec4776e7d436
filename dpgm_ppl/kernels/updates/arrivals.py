"""Only the first event of each link: a smaller augmentation, which mixes faster.

A pair's events are a Poisson process on (0, 1), and a link says only that the first came before 1.
Given that event's time u and its groups (k, l), the pair's likelihood is

    λ[k,l] φ[m,k] φ[n,l] exp(−u φ[m]ᵀ Λ φ[n]).

That is a count of 1 under the exposure u, so every update stays conjugate. The later events are summed
out. A lasting link has tens of them, which cost time and pin its rate to the current value. An
unobserved pair is likewise a count of 0 under the exposure 0.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.updates.allocation import Events, Rates, allocate, impute
from dpgm_ppl.kernels.updates.draws import first_arrival, pick, row_sum
from dpgm_ppl.models.links import pair_sums, preceding
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.loops import add, fused, read, write

_LEAST_RATE = 1e-15  # below it the first event's time is uniform


class Spared(NamedTuple):
    """The pairs whose exposure is under 1. End 2i is the source of pair i, and end 2i + 1 its target."""

    pairs: Array  # (P, 3) rows (time, source, target); padding has source = target
    share: Array  # (P,) 1 − u
    ends: Array  # (2P, 3) rows (end, time, partner), sorted by node, with the padding last
    start: Array  # (N + 1,) where each node's ends begin

    @classmethod
    def of(cls, pairs: Array, share: Array, num_nodes: int) -> "Spared":
        real = pairs[:, 1] != pairs[:, 2]
        owner = jnp.where(real[:, None], pairs[:, 1:], num_nodes).ravel()
        order, start = _counting_sort(owner, num_nodes + 1)
        ends = jnp.stack([order, pairs[order >> 1, 0], pairs[:, 1:].ravel()[order ^ 1]], 1)
        return cls(pairs, jnp.where(real, share, 0), ends, start)

    def discount(self, others: Array, phi: Array, n: Array) -> Array:
        """The other nodes' total membership, less the spared share of each partner of n.

        `others` is (T, 1, K), or (T, 2, K) to keep n's targets and its sources apart.
        """

        def partner(i: Array, others: Array) -> Array:
            end, t, m = (read(self.ends, i, column) for column in range(3))
            amount = -read(self.share, end >> 1) * read(phi, t + 1, m)
            return add(others, amount, t, end & 1 if others.shape[1] == 2 else 0)

        return jnp.maximum(lax.fori_loop(read(self.start, n), read(self.start, n + 1), partner, others), 0)

    def exposure(self, phi: Array, data: Observations) -> Array:
        """θ as `links.exposure` gives it, with each of these pairs counted for its time u alone."""

        def pair(i: Array, earlier: Array) -> Array:
            t, source, target = (read(self.pairs, i, column) for column in range(3))
            return add(earlier, -read(self.share, i) * read(phi, t + 1, source), t + 1, target)

        earlier = preceding(phi, data.watched, masked=True)
        reduced = fused(lambda earlier: lax.fori_loop(0, len(self.pairs), pair, earlier))(earlier)
        half = pair_sums(reduced, phi).sum(0)
        if data.directed:
            return jnp.maximum(half + pair_sums(earlier, phi).sum(0).T, 0)
        return jnp.maximum(half + half.T, 0) * (1 - jnp.eye(len(half)) / 2)


def draw_first_events(
    stream: Stream, phi: Array, lam: Array, data: Observations
) -> tuple[Events, Spared | None]:
    """As `draw_events`, with one event on a link that carries no count, and none on a few hidden pairs."""
    rates, events, spared = Rates.of(phi, lam, data), Events.none(lam, data), []
    if data.counts:
        events = allocate(stream.fold(0), events, rates, data)
    else:
        events, time = _allocate_first(stream.fold(0), events, rates, data)
        spared.append((data.links[:, :3], 1 - time))
    if data.hides_few_pairs:
        spared.append((data.hidden, jnp.ones(len(data.hidden))))
    else:
        events = impute(stream.fold(1), events, rates, data)
    events = events.finish(lam, data.directed)
    if not spared:
        return events, None
    pairs, share = map(jnp.concatenate, zip(*spared, strict=True))
    return events, Spared.of(pairs, share, data.num_nodes)


def _allocate_first(stream: Stream, events: Events, rates: Rates, data: Observations) -> tuple[Events, Array]:
    """Each link's first event has j ∝ ψ[t,m,j] φ[t,n,j], and the time u ~ Exp(its rate) given u < 1."""
    number = jnp.arange(len(data.links))
    for_target, for_source = stream.uniforms(number, 0)

    def link(i: Array, state: tuple[Events, Array]) -> tuple[Events, Array]:
        t, m, n = (read(data.links, i, column) for column in range(3))
        weights = rates.outward(t, m) * rates.member(t, n)
        events = rates.record(state[0], read(for_source, i), t, m, n, pick(weights, read(for_target, i)))
        return events, write(state[1], row_sum(weights), i)

    def all_links(state: tuple[Events, Array], size: Array) -> tuple[Events, Array]:
        return lax.fori_loop(jnp.int32(0), size, link, state)

    events, rate = fused(all_links)((events, jnp.zeros(len(number))), data.num_links)
    rate = jnp.maximum(rate, _LEAST_RATE)
    return events.spend(rate.sum())[0], first_arrival(stream.uniforms(number, 1)[0], rate) / rate


def _counting_sort(keys: Array, size: int) -> tuple[Array, Array]:
    """The order that sorts `keys`, and where each key begins in it. It takes linear time."""

    def rank(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        counts = add(state[0], 1, read(keys, i))
        return counts, write(state[1], read(counts, read(keys, i)) - 1, i)

    first = (jnp.zeros(size, jnp.int32), jnp.zeros_like(keys))
    counts, ranks = fused(lambda first: lax.fori_loop(0, len(keys), rank, first))(first)
    start = jnp.cumsum(counts, dtype=jnp.int32) - counts
    index = jnp.arange(len(keys), dtype=jnp.int32)
    return jnp.zeros_like(keys).at[start[keys] + ranks].set(index, unique_indices=True), start
