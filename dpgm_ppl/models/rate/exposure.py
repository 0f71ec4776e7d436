"""Each term's exposure: the total rate that it multiplies, over all pairs.

Given the latent events, the likelihood of any gamma variable x in the rate is x^count · exp(−x · exposure).
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.between import times_between
from dpgm_ppl.models.rate.paths import Recall
from dpgm_ppl.models.rate.rate import Rate
from dpgm_ppl.models.rate.sums import Running, pair_factors, pair_rates, pair_sums, preceding, state_row
from dpgm_ppl.numerics.lists import counting_sort
from dpgm_ppl.numerics.loops import add, read, stored, take


class Incidence(NamedTuple):
    """Some pairs, each listed under both its nodes."""

    pair: Array  # (2P,) sorted by node, with the padding last
    role: Array  # (2P,) the node's: 0 as the source, and 1 as the target
    partner: Array  # (2P,)
    start: Array  # (N + 1,) where each node's pairs begin

    @classmethod
    def of(cls, source: Array, target: Array, num_nodes: int) -> Incidence:
        nodes = jnp.stack([source, target], 1)
        order, start = counting_sort(
            jnp.where((source != target)[:, None], nodes, num_nodes).ravel(), num_nodes + 1
        )
        return cls(order >> 1, order & 1, take(nodes.ravel(), order ^ 1), start)

    def fold(self, n: Array, step: Callable[..., Any], first: Any, *listed: Array) -> Any:
        """Apply `step(result so far, n's role, its partner, *entries)` to each pair of node n.

        The entries come from arrays that are `listed` like `pair`, which a cache reads far sooner.
        """

        def end(i: Array, result: Any) -> Any:
            return step(result, *(read(each, i) for each in (self.role, self.partner, *listed)))

        return lax.fori_loop(read(self.start, n), read(self.start, n + 1), end, first)


class Censored(NamedTuple):
    """The pairs that are exposed for only a part u of their snapshot: until their first event, or never."""

    pairs: Array  # (C, 3) rows (time, source, target), the links first; padding has source = target
    unexposed: Array  # (C,) 1 − u
    by_node: Incidence

    @classmethod
    def of(cls, pairs: Array, unexposed: Array, num_nodes: int) -> Censored:
        _, source, target = pairs.T
        return cls(pairs, jnp.where(source != target, unexposed, 0), Incidence.of(source, target, num_nodes))

    def listed(self, values: Array) -> tuple[Array, Array]:
        """The pairs' times and some (C,) values, as `by_node.fold` takes them."""
        order = self.by_node.pair
        return take(self.pairs[:, 0], order), take(stored(values, order[0]), order)

    def weighted(self, ends: Array) -> Array:
        """(C,) the unexposed part, times the pair's factors."""
        return self.unexposed * pair_factors(ends, self.pairs)


@dataclasses.dataclass(frozen=True)
class Exposure:
    """A rate on all pairs of the watched nodes, less the unexposed part of the `censored` ones.

    `recall` is needed if the rate remembers. The exposures of single nodes are in `by_node`.
    """

    rate: Rate
    data: Observations
    censored: Censored | None = None
    recall: Recall | None = None

    @property
    def corrections(self) -> list[Censored]:
        """What to take from the sums by class: first for the listed pairs, then for the censored ones.

        Their `unexposed` includes the pair factors.
        """
        between, found = self.rate.between, []
        if between is not None and len(rows := between.layout.rows):
            found.append(Censored.of(jnp.asarray(rows), -between.excess, self.data.num_nodes))
        if (censored := self.censored) is not None:
            found.append(
                censored._replace(unexposed=times_between(censored.unexposed, between, *censored.pairs.T))
            )
        return found

    def by_role(self, ends: Any) -> Array:
        """`ends` with both roles, if a pair factor may tell them apart."""
        both = self.data.directed and self.rate.between is not None
        return jnp.asarray(jnp.broadcast_to(ends, (*ends.shape[:2], 2)) if both else ends, float)

    def of_weights(self, outside: Array | None = None) -> Array:
        """(T, K, K) θ, such that level[t] Σ θ[t] λ over the free entries of Λ[t] is the groups' total rate.

        `outside` is the (T, K) total membership of further nodes, whose pairs with these count too.
        """
        phi, size, diagonal = self.rate.phi, self.data.num_snapshots, self.rate.form.diagonal
        ends = self._node_ends()
        source, target = ends[..., 0], ends[..., -1]
        corrections = [(each.pairs, each.weighted(ends)) for each in self.corrections]

        def discounted(earlier: Array) -> Array:
            return reduce(self._discount, corrections, earlier)

        exposed = preceding(phi, source, own=target, running=Running.of(self.rate.between), then=discounted)
        forward = pair_sums(exposed, phi, diagonal)[-size:]
        beyond = 0 if outside is None else outside[:, :, None] * (phi[-size:] * ends).sum(1)[:, None]
        if not self.data.directed:
            return jnp.maximum(self.data.pairs.fold(forward + beyond), 0)
        if corrections or ends.shape[-1] == 2:
            exposed = preceding(phi, target, own=source, running=Running.of(self.rate.between, 1))
        backward = pair_sums(exposed, phi, diagonal)[-size:]
        return jnp.maximum(forward + beyond + (backward + beyond).mT, 0)

    def of_sources(self) -> Array:
        """(T, J) the exposure of each weight of the sources besides the groups, without the level."""
        assert self.recall is not None
        ends = self._node_ends()
        total = jnp.einsum(
            "tjp,tp->tj", self.recall.histories, self.recall.paths.factors(ends, self.rate.between)
        )
        if self.censored is not None:
            unexposed = self.corrections[-1].weighted(ends)[:, None] * self.recall.at_links
            total -= jnp.zeros_like(total).at[self.censored.pairs[:, 0]].add(unexposed)
        return jnp.maximum(total, 0)

    def of_snapshots(self, theta: Array, sources: Array | None) -> Array:
        """(T,) the total rate without the level, from the results of `of_weights` and `of_sources`."""
        groups = (theta * self.rate.matrix * self.data.pairs.free(theta.shape[-1])).sum((1, 2))
        return groups if sources is None else groups + sources @ self.rate.weights

    def of_classes(self) -> Array:
        """(C, C) the total rate from each class to each; undirected pairs count on either side of it."""
        rate, between = self.rate, self.rate.between
        assert between is not None
        classes, size = jnp.asarray(between.layout.classes), len(between.table)
        left, right = rate.bilinear(self.data.num_snapshots, self.data.watched)
        member, ends = jnp.eye(size)[classes], rate.ends(self.data.watched)
        total = jnp.einsum("tck,tdk->cd", member.mT @ left, member.mT @ right)
        total -= jnp.diag(jnp.einsum("tnc,tn->c", member, (left * right).sum(-1)))
        total *= between.table / self.data.pairs.orders
        for correction in self.corrections:
            time, source, target = correction.pairs.T
            unexposed = correction.weighted(ends) * self.sources_on(correction)
            total = total.at[classes[time, source], classes[time, target]].add(-unexposed)
        if (recall := self.recall) is not None:
            memory = recall.paths.factors(ends, between) * recall.memory(rate.weights)
            total = total.at[classes[:, recall.paths.source], classes[:, recall.paths.target]].add(memory)
        return total

    def sources_on(self, correction: Censored) -> Array:
        """The sum of the sources that a correction is for. Memory is exact on a listed pair without one."""
        psi, phi = (rows[-self.data.num_snapshots :] for rows in (self.rate.outward(), self.rate.phi))
        groups = pair_rates(psi, phi, correction.pairs)
        if self.recall is None or self.censored is None or correction.pairs is not self.censored.pairs:
            return groups
        return groups + self.recall.at_links @ self.rate.weights

    def _node_ends(self) -> Array:
        return self.by_role(self.data.watched[..., None] * self.rate.node_factors())

    def _discount(self, earlier: Array, censored: tuple[Array, Array]) -> Array:
        """Take the unexposed part of each censored pair out of its target's sum of sources."""
        (pairs, amount), phi, size = censored, self.rate.phi, self.data.num_snapshots

        def pair(i: Array, earlier: Array) -> Array:
            t, source, target = (read(pairs, i, column) for column in range(3))
            part = -read(amount, i) * read(phi, state_row(phi, size, t), source)
            return add(earlier, part, state_row(earlier, size, t), target)

        return lax.fori_loop(0, len(pairs), pair, earlier)
