"""The pairs that ever have a link, and their links over time: all that memory needs. In JAX.

Arrays have a fixed size. A row of padding has its source equal to its target.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.between import Between, times_between
from dpgm_ppl.models.rate.closure import shared_partners
from dpgm_ppl.models.rate.rate import Form, Rate
from dpgm_ppl.numerics.lists import counting_sort, positions, tabulate
from dpgm_ppl.numerics.loops import read, take

IMPUTED = -1  # the count of a link that was not seen, of which only x ≥ 1 is drawn


class Paths(NamedTuple):
    """Column p follows the pair (source[p], target[p])."""

    source: Array
    target: Array
    counts: Array  # (T, P) the count seen, or IMPUTED, or 0

    @classmethod
    def of(cls, links: Array, data: Observations, size: int, width: int = 1) -> tuple[Paths, Array]:
        """The paths of (L, 4) rows, sorted by source and target; and each row's column.

        With a `width` of 2, each of `size` pairs with source < target is followed by its reverse.
        """
        time, source, target, count = links.T
        way = (source > target) * (width - 1)
        if width == 2:
            source, target = jnp.minimum(source, target), jnp.maximum(source, target)
        real, last = source != target, data.num_nodes
        order, _ = counting_sort(target, last)
        order = order[counting_sort(jnp.where(real, source, last)[order], last + 1)[0]]
        new = (jnp.diff(source[order], prepend=-1) != 0) | (jnp.diff(target[order], prepend=-1) != 0)
        numbers = jnp.cumsum(new, dtype=jnp.int32) - 1
        columns = jnp.where(real, jnp.zeros_like(order).at[order].set(numbers, unique_indices=True), size)
        source, target = (
            jnp.zeros(size, jnp.int32).at[columns].set(end, mode="drop") for end in (source, target)
        )
        if width == 2:
            source, target = jnp.stack([source, target], 1).ravel(), jnp.stack([target, source], 1).ravel()
            columns, size = (2 * columns + way).astype(jnp.int32), 2 * size
        counts = jnp.zeros((data.num_snapshots, size), jnp.int32).at[time, columns].add(count, mode="drop")
        return cls(source, target, counts), jnp.minimum(columns, size - 1)

    @classmethod
    def followed(cls, form: Form, links: Array, data: Observations, size: int) -> tuple[Paths, Array]:
        """`of` the pairs that a rate's sources read: the `size` that have links, or with closure all."""
        if not form.closing.any():
            return cls.of(links, data, size, form.width)
        nodes = np.arange(data.num_nodes)
        every = np.pad(np.argwhere(data.pairs.contains(nodes[:, None], nodes)), ((0, 0), (1, 1)))
        rows = jnp.concatenate([links, every.astype(np.int32)])
        paths, columns = cls.of(rows, data, len(every) // form.width, form.width)
        return paths, columns[: len(links)]

    def rows(self, chosen: Array, size: int) -> tuple[Array, Array]:
        """The chosen cells as (size, 4) rows of links, and their columns."""
        cells, count = positions(chosen, size)
        time, columns = jnp.divmod(cells, len(self.source))
        rows = jnp.stack([time, self.source[columns], self.target[columns], self.counts[time, columns]], 1)
        return jnp.where(jnp.arange(size)[:, None] < count, rows, 0), columns

    def hidden(self, data: Observations) -> Array:
        """(T, P): both nodes were present, but the pair was not observed."""
        size, real = len(self.source), self.source != self.target

        def cell(i: Array) -> Array:
            p, t = lax.div(i, jnp.int32(data.num_snapshots)), lax.rem(i, jnp.int32(data.num_snapshots))
            return data.hides(t, read(self.source, p), read(self.target, p))

        used = jnp.max(real * jnp.arange(1, size + 1)) * data.num_snapshots
        hidden = tabulate(cell, self.counts.size, used).reshape(size, -1).T > 0
        return hidden & real & data.present[:, self.source] & data.present[:, self.target]

    def factors(self, ends: Array, between: Between | None) -> Array:
        """(T, P) the product of all factors, from those of a `Rate`."""
        return self.times((take(ends[..., 0].T, self.source) * take(ends[..., -1].T, self.target)).T, between)

    def times(self, values: Array, between: Between | None) -> Array:
        """(T, P) values times the pair factors."""
        return times_between(values, between, jnp.arange(len(values))[:, None], self.source, self.target)

    def unlinked(self, values: Array) -> Array:
        """(T, P) values, with 0 on the links.

        Memory can give lasting links a total rate of millions. Taking that from the total of all cells
        would leave little but rounding error.
        """
        return jnp.where(self.counts == 0, values, 0)

    def histories(self, rate: Rate) -> Array:
        """(T, J, P) the faded links that each source reads in each snapshot; 0 for closure."""
        first = jnp.zeros((len(rate.form.decays), len(self.source)))
        own = lax.scan(lambda history, now: (rate.fade(history, now != 0), history), first, self.counts)[1]
        return rate.felt(own)

    def shared(self, rate: Rate, data: Observations) -> Array:
        """(T, J, P) the shared partners that closure reads in each snapshot; 0 for the other sources."""
        blank, real = jnp.zeros((data.num_nodes,) * 2), self.source != self.target

        def of_decay(decay: Array) -> Array:
            def snapshot(history: Array, counts: Array) -> tuple[Array, Array]:
                links = data.pairs.mirror(blank.at[self.source, self.target].add(counts > 0))
                return decay * history + links, real * shared_partners(history)[self.source, self.target]

            return lax.scan(snapshot, blank, self.counts)[1]

        sources = zip(rate.form.decays, rate.form.closing, strict=True)
        return jnp.stack([of_decay(d) if own else jnp.zeros(self.counts.shape) for d, own in sources], 1)


class Recall(NamedTuple):
    """The history of every pair that has one, and of each link's pair just before that link."""

    paths: Paths
    histories: Array  # (T, J, P)
    at_links: Array  # (L, J)

    @classmethod
    def of(cls, rate: Rate, paths: Paths, links: Array, columns: Array, data: Observations) -> Recall:
        histories = paths.histories(rate)
        histories = histories + paths.shared(rate, data) if rate.form.closing.any() else histories
        return cls(paths, histories, histories[links[:, 0], :, columns] * (links[:, 3:] != 0))

    @classmethod
    def of_links(cls, rate: Rate, data: Observations, imputed: Array | None = None) -> Recall:
        """From the seen links and any imputed ones, which feed the histories but are not `at_links`."""
        links, size = jnp.asarray(data.links), data.room.linked_pairs
        if imputed is not None:
            links = jnp.concatenate([links, imputed[: data.room.imputed_links]])
            size += data.room.guessed_pairs
        paths, columns = Paths.followed(rate.form, links, data, size)
        return cls.of(rate, paths, links[: len(data.links)], columns[: len(data.links)], data)

    def memory(self, weights: Array) -> Array:
        """(T, P) the sum of the sources other than the groups."""
        return sum(weight * self.histories[:, j] for j, weight in enumerate(weights))  # type: ignore[return-value]
