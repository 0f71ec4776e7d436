"""The links on unobserved pairs, when memory carries each into later rates, or `mutual` into its reverse.

They are part of a chain's state. Given them, every pair of present nodes counts as observed.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.plan import RECALL, Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.among_links import draw_among_dyads, draw_among_links
from dpgm_ppl.kernels.updates.answers import draw_kinds
from dpgm_ppl.kernels.updates.events import GroupRates, first_allowance
from dpgm_ppl.kernels.updates.unobserved import draw_unobserved
from dpgm_ppl.models.links import IMPUTED_LINKS
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.between import times_between
from dpgm_ppl.models.rate.paths import IMPUTED, Paths, Recall
from dpgm_ppl.models.rate.rate import Rate, turned
from dpgm_ppl.models.rate.sums import pair_rates
from dpgm_ppl.numerics.bits import Stream, counters
from dpgm_ppl.numerics.lists import positions, search, tabulate
from dpgm_ppl.numerics.logs import log
from dpgm_ppl.numerics.loops import read, write

ROOM = "hidden_links"  # among the acceptance rates: 1, or 0 in a sweep that had no room for them
_PROPOSED = -2  # among the counts of pairs without a seen link; a cell that is IMPUTED too has their sum


class Imputation(NamedTuple):
    paths: Paths  # of the seen and the imputed links
    links: Array  # (H, 4) the imputed ones
    fits: Array  # False if there was no room for them, so that the earlier ones were kept
    diverging: Array


def draw_hidden_links(stream: Stream, rate: Rate, data: Observations, imputed: Array) -> Imputation:
    """New imputed links in place of the (H, 4) rows `imputed`."""
    room, ends, width = data.room, jnp.asarray(rate.ends(data.present), float), rate.form.width
    rates, (seen, _) = (
        GroupRates.of(rate, data),
        Paths.followed(rate.form, data.links, data, room.linked_pairs),
    )
    find = _finder(seen, data, width)
    found = tabulate(lambda i: find(read(imputed, i, 1), read(imputed, i, 2)), len(imputed))
    columns = jnp.where(found < 0, len(seen.source), found)
    seen = seen._replace(counts=seen.counts.at[imputed[:, 0], columns].add(imputed[:, 3], mode="drop"))
    draw = draw_among_links if width == 1 else draw_among_dyads
    closed = rate.weights @ seen.shared(rate, data) if rate.form.closing.any() else None
    counts = draw(stream.fold(0), rate, rates, ends, seen, seen.hidden(data), data.counts, closed)

    proposed, fits, allowance = _propose_links(stream.fold(1), rate, rates, ends, find, data)
    both = jnp.concatenate([jnp.where(found[:, None] < 0, imputed, 0), proposed])
    others, places = Paths.of(
        both, data, min(room.guessed_pairs + len(proposed), data.pairs.count(data.num_nodes)), width
    )
    before, factors = jnp.where(others.counts % 2 != 0, IMPUTED, 0), others.factors(ends, rates.between)
    from_groups = [others.counts <= _PROPOSED]
    if rate.form.answers:
        kinds = draw_kinds(stream.fold(3), _group_rates(rate, data, proposed[:, :3]), rate.answered)
        cells = jnp.zeros(before.shape, bool).at[proposed[:, 0], places[len(imputed) :]]
        from_groups = [cells.max(kind & (proposed[:, 3] != 0)) for kind in kinds]
    after = draw_without_links(stream.fold(2), rate, factors, others.hidden(data), before != 0, *from_groups)
    fits &= after.any(0).reshape(-1, width).any(1).sum() <= room.guessed_pairs
    fits &= (counts == IMPUTED).sum() + after.sum() <= len(imputed)

    guesses = jnp.where(fits, IMPUTED * after, before).astype(jnp.int32)
    kept, size = positions(guesses.any(0).reshape(-1, width).any(1).repeat(width), width * room.guessed_pairs)
    real = jnp.arange(len(kept)) < size
    paths = Paths(
        jnp.concatenate([seen.source, real * others.source[kept]]),
        jnp.concatenate([seen.target, real * others.target[kept]]),
        jnp.concatenate([jnp.where(fits, counts, seen.counts), real * guesses[:, kept]], 1),
    )
    return Imputation(paths, paths.rows(paths.counts == IMPUTED, len(imputed))[0], fits, allowance < 0)


def draw_without_links(
    stream: Stream, rate: Rate, factors: Array, hidden: Array, old: Array, *from_groups: Array
) -> Array:
    """The (T, P) paths of pairs with no seen link, by a Metropolis step on each whole path.

    The proposal runs the model forwards over the hidden cells: a link comes `from_groups`, or from
    memory. It is accepted by exp(−the change in memory's rate on the observed cells). A pair and its
    reverse go together if they feel each other.

    With `mutual`, `from_groups` are the cells with an unanswered event and those with an answered one. An
    answered event counts as observed, and so as absent, unless both directions are hidden.
    """
    waits = [-log(uniforms) for uniforms in stream.uniforms(counters(hidden.shape), 0)]

    def snapshot(state: tuple[Array, Array, Array], now: tuple[Any, ...]) -> tuple[Any, Array]:
        new, before, gain = state
        factor, hidden, old, from_groups, wait = now
        memory = factor * (rate.weights @ rate.felt(new))
        change = memory - factor * (rate.weights @ rate.felt(before))
        if rate.form.answers:
            unanswered = hidden & (from_groups[0] | (wait[0] < (1 - rate.answered) * memory))
            answered = hidden & turned(hidden) & (from_groups[1] | (wait[1] < rate.answered * memory))
            linked = unanswered | answered | turned(answered)
            gain -= (hidden & ~turned(hidden)) * rate.answered * change
        else:
            linked = hidden & (from_groups[0] | (wait[0] < memory))
        gain -= jnp.where(hidden, 0, change)
        return (rate.fade(new, linked), rate.fade(before, old), gain), linked

    none = jnp.zeros((len(rate.weights), hidden.shape[1]))
    first = none, none, jnp.zeros(hidden.shape[1])
    (_, _, gain), proposal = lax.scan(snapshot, first, (factors, hidden, old, from_groups, waits))
    gain = gain.reshape(-1, rate.form.width).sum(1)
    taken = log(stream.uniforms(counters(gain.shape), 1)[0]) < gain
    return jnp.where(taken.repeat(rate.form.width), proposal, old)


def _propose_links(
    stream: Stream, rate: Rate, rates: GroupRates, ends: Array, find: Any, data: Observations
) -> tuple[Array, Array, Array]:
    """Rows of the hidden cells that get an event from the groups, among the pairs with no seen link.

    Also whether they had room, and what is left of the allowance.
    """
    every = data.pairs.count(data.num_nodes)
    size = data.room.guessed_pairs if data.room.guessed_pairs < every else data.room.imputed_links
    rows, count, allowance = jnp.zeros((size + 1, 4), jnp.int32), jnp.int32(0), first_allowance(rate, data)
    if data.hides_few_pairs and data.unrecorded is None:
        waits = -log(stream.uniforms(counters((len(data.hidden),)))[0])
        hits, num_hits = positions(waits < _group_rates(rate, data, data.hidden), len(waits))
        new = tabulate(lambda i: find(*read(data.hidden, read(hits, i))[1:]) < 0, len(hits), num_hits)
        chosen, count = positions(new, size)
        rows = jnp.pad(data.hidden[hits[chosen]], ((0, 0), (0, 1)), constant_values=_PROPOSED)
        return jnp.where(jnp.arange(size)[:, None] < count, rows, 0), count <= size, allowance
    for outgoing in (True, False)[-data.pairs.roles :]:

        def keep(
            state: tuple[Array, ...],
            _: Array,
            t: Array,
            m: Array,
            n: Array,
            j: Array,
            outgoing: bool = outgoing,
        ) -> Any:
            (rows, count, marks), stamp = state, t * data.num_nodes + m + 1
            marks = write(
                marks, jnp.where(abs(read(marks, n)) == stamp, -stamp, stamp), n
            )  # negative: a repeat
            source, target = (m, n) if outgoing else (n, m)
            rows = write(rows, jnp.stack([t, source, target, jnp.int32(_PROPOSED)]), jnp.minimum(count, size))
            return rows, count + ((read(marks, n) > 0) & (find(source, target) < 0)), marks

        first = rows, count, jnp.zeros(data.num_nodes, jnp.int32)
        way = rates.reversed() if data.directed and not outgoing else rates
        (rows, count, _), allowance = draw_unobserved(
            stream.fold(int(outgoing)), keep, first, allowance, way, ends, data, outgoing
        )
    return jnp.where(jnp.arange(size)[:, None] < count, rows[:size], 0), count <= size, allowance


def _group_rates(rate: Rate, data: Observations, pairs: Array) -> Array:
    return times_between(pair_rates(*rate.bilinear(data.num_snapshots), pairs), rate.between, *pairs.T)


def _finder(paths: Paths, data: Observations, width: int) -> Any:
    """A function from one source and target to their column, or to -1."""
    source, target = paths.source[::width], paths.target[::width]
    start = jnp.cumsum(
        jnp.zeros(data.num_nodes + 1, jnp.int32).at[source + 1].add(source != target), dtype=jnp.int32
    )

    def find(m: Array, n: Array) -> Array:
        return search(lambda i: read(target, i), read(start, m), read(start, m + 1), n)

    return find if width == 1 else lambda m, n: 2 * find(jnp.minimum(m, n), jnp.maximum(m, n)) + (m > n)


def blocks(target: Target) -> list[Block]:
    """The histories of the pairs, for a rate that remembers. Any hidden links are drawn first."""
    makes = (RECALL,) * target.form.remembers
    if target.form.couples and target.data.hides_links:
        return [Block("hidden links", _update, reads=("lam",), makes=makes, moves=(ROOM,), start=_start)]
    return [Block("histories", _recall, makes=makes)] if makes else []


def _recall(stream: Stream, sweep: Sweep) -> None:
    sweep[RECALL] = Recall.of_links(sweep.rate, sweep.data)


def _start(sweep: Sweep) -> None:
    sweep.imputed[IMPUTED_LINKS] = jnp.zeros((sweep.data.room.stored_links, 4), jnp.int32)


def _update(stream: Stream, sweep: Sweep) -> None:
    """The rest of the sweep sees the imputed links as data."""
    rate = sweep.rate
    data = sweep.data
    rows = sweep.imputed[IMPUTED_LINKS]
    paths, imputed, fits, sweep.diverging = draw_hidden_links(
        stream, rate, data, rows[: data.room.imputed_links]
    )
    sweep.imputed[IMPUTED_LINKS] = jnp.pad(imputed, ((0, len(rows) - len(imputed)), (0, 0)))
    sweep.accept_prob[ROOM] = fits.astype(float)
    links, columns = paths.rows(paths.counts != 0, len(data.links) + len(imputed))
    sweep.target = sweep.target._replace(data=data.completed(links))
    if rate.form.remembers:
        sweep[RECALL] = Recall.of(rate, paths, links, columns, data)
