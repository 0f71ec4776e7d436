"""The hidden cells of the pairs that have a seen link, each given the rest of its pair's path."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpgm_ppl.kernels.updates.draws import row_sum
from dpgm_ppl.kernels.updates.events import GroupRates
from dpgm_ppl.models.rate.heavy import Floods
from dpgm_ppl.models.rate.mutual import link_log_mass
from dpgm_ppl.models.rate.paths import IMPUTED, Paths
from dpgm_ppl.models.rate.rate import Rate
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import TINY
from dpgm_ppl.numerics.lists import positions
from dpgm_ppl.numerics.logs import log
from dpgm_ppl.numerics.loops import fused, read, write


def draw_among_links(
    stream: Stream,
    rate: Rate,
    rates: GroupRates,
    ends: Array,
    paths: Paths,
    hidden: Array,
    counted: bool,
    closed: Array | None = None,
) -> Array:
    """The counts of pairs with a seen link: each hidden cell in turn, given the rest of its path.

    A link at t adds `more` to the rate of each later snapshot. Its odds are

        (exp(rate[t]) − 1) · exp(−Σ more) · Π over the later links of g(rate + more) / g(rate),

    where g(x) is exp(x) − 1, or x^count for a count that was seen. `closed` is the (T, P) source that
    closure adds, which no hidden link changes.
    """
    size, factors, weights = len(hidden), paths.factors(ends, rates.between), rate.weights
    powers = jnp.asarray(rate.form.decays ** np.arange(size)[:, None], float)
    echo = powers @ rate.weights_by_way[0]

    def backward(later: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[Any, Any]:
        (exposure, link), (t, factor, count) = later, now
        return (rate.fade(exposure, factor), jnp.where(count != 0, t, link)), (weights @ exposure, link)

    last = jnp.zeros((len(weights), hidden.shape[1])), jnp.full(hidden.shape[1], size, jnp.int32)
    steps = jnp.arange(size, dtype=jnp.int32), factors, paths.counts
    total_more, following = lax.scan(backward, last, steps, reverse=True)[1]
    cells, num_cells = positions(hidden.T, hidden.size)
    before = Paths(paths.source, paths.target, jnp.where(hidden, 0, paths.counts)).histories(rate)

    def rate_at(t: Array, p: Array, history: Array) -> Array:
        groups = _without_memory(rates, paths, closed, t, p)
        return jnp.maximum(read(factors, t, p) * (groups + (history * weights).sum()), TINY)

    def cell(i: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # `drawn` is the history of the new links, just after the previous cell.
        counts, drawn, previous = state
        p, t = lax.div(read(cells, i), jnp.int32(size)), lax.rem(read(cells, i), jnp.int32(size))
        gap = read(cells, i) - previous - 1
        drawn = jnp.where(gap < t, drawn * read(powers, jnp.minimum(gap, size - 1)), 0)
        history = drawn + lax.dynamic_slice(before, (t, jnp.int32(0), p), (1, len(weights), 1)).ravel()
        own = rate_at(t, p, history)

        def later_link(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            s, last, history, odds = state
            history = history * read(powers, s - last - 1)
            without, more, count = (
                rate_at(s, p, history),
                read(factors, s, p) * read(echo, s - t - 1),
                read(paths.counts, s, p),
            )
            gain = _link_gain(without, more, count, counted, rate.floods)
            return read(following, s, p), s, rate.fade(history, jnp.ones(())), odds + gain

        first = (
            read(following, t, p),
            t,
            rate.fade(history, jnp.zeros(())),
            _log_link(own) + own - read(total_more, t, p),
        )
        odds = lax.while_loop(lambda state: state[0] < size, later_link, first)[3]
        linked = stream.uniforms(i)[0] * (1 + jnp.exp(-odds)) < 1
        return write(counts, IMPUTED * jnp.int32(linked), t, p), rate.fade(drawn, linked), read(cells, i)

    def all_cells(counts: Array) -> Array:
        return lax.fori_loop(jnp.int32(0), num_cells, cell, (counts, jnp.zeros(len(weights)), jnp.int32(-1)))[
            0
        ]

    return fused(all_cells)(jnp.where(hidden, 0, paths.counts))


def draw_among_dyads(
    stream: Stream,
    rate: Rate,
    rates: GroupRates,
    ends: Array,
    paths: Paths,
    hidden: Array,
    counted: bool,
    closed: Array | None = None,
) -> Array:
    """As `draw_among_links`, where a link adds to the later rates of the reverse pair too.

    A dyad is two columns, each the other's reverse. Its two histories are carried forwards together.
    With `mutual`, each link's likelihood also depends on the other cell of its snapshot.
    """
    size, mirrored, weights = len(hidden), rate.form.mirrored, rate.weights
    powers = jnp.asarray(rate.form.decays ** np.arange(size)[:, None], float)
    factors, ways = paths.factors(ends, rates.between), jnp.stack(rate.weights_by_way)
    echo = powers @ ways.T  # (T, 2) on the pair itself, and on its reverse

    def backward(later: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[Any, Any]:
        (exposure, link), (t, factor, counts) = later, now
        linked = (counts != 0).reshape(-1, 2).any(1)
        return (rate.fade(exposure, factor), jnp.where(linked, t, link)), (
            weights @ rate.felt(exposure),
            link,
        )

    last = jnp.zeros((len(weights), hidden.shape[1])), jnp.full(hidden.shape[1] // 2, size, jnp.int32)
    steps = jnp.arange(size, dtype=jnp.int32), factors, paths.counts
    total_more, following = lax.scan(backward, last, steps, reverse=True)[1]
    unknown = hidden.astype(jnp.int32)

    def rate_at(t: Array, p: Array, own: Array, reverse: Array) -> Array:
        groups = _without_memory(rates, paths, closed, t, p)
        recalled = (jnp.where(mirrored, reverse, own) * weights).sum()
        return jnp.maximum(read(factors, t, p) * (groups + recalled), TINY)

    def draw(t: Array, p: Array, own: Array, reverse: Array, other: Array) -> Array:
        """Cell (t, p), given both histories before t and the `other` cell of that snapshot."""

        def later_links(state: tuple[Array, ...]) -> tuple[Array, ...]:
            s, last, own, reverse, odds = state
            own, reverse = own * read(powers, s - last - 1), reverse * read(powers, s - last - 1)
            counts = read(paths.counts, s, p), read(paths.counts, s, p ^ 1)
            without = rate_at(s, p, own, reverse), rate_at(s, p ^ 1, reverse, own)
            more = [read(factors, s, p ^ way) * read(echo, s - t - 1, way) for way in range(2)]
            for way in range(2):
                if rate.form.answers:
                    gain = _answered_gain(without, more, way, counts[1 - way] != 0, rate.answered)
                else:
                    gain = _link_gain(without[way], more[way], counts[way], counted, rate.floods)
                odds += jnp.where(counts[way] != 0, gain, 0)
            own, reverse = rate.fade(own, counts[0] != 0), rate.fade(reverse, counts[1] != 0)
            return read(following, s, p >> 1), s, own, reverse, odds

        now = rate_at(t, p, own, reverse)
        if rate.form.answers:
            odds = _log_link_given(now, rate_at(t, p ^ 1, reverse, own), other != 0, rate.answered)
        else:
            odds = _log_link(now)
        odds = odds + now - read(total_more, t, p)
        first: tuple[Array, ...] = (
            read(following, t, p >> 1),
            t,
            rate.fade(own, jnp.zeros(())),
            rate.fade(reverse, other != 0),
            odds,
        )
        odds = lax.while_loop(lambda state: state[0] < size, later_links, first)[-1]
        return IMPUTED * jnp.int32(stream.uniforms(p, t)[0] * (1 + jnp.exp(-odds)) < 1)

    def dyad(d: Array, result: Array) -> Array:
        def half(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            """One cell; then the two ways change places, and after both the histories move on."""
            result, own, reverse, other = state
            t, second = i >> 1, (i & 1) == 1
            p = 2 * d + (i & 1)
            other = jnp.where(second, other, read(paths.counts, t, p ^ 1))
            count = lax.fori_loop(
                jnp.int32(0),
                read(unknown, t, p),
                lambda *_: draw(t, p, own, reverse, other),
                read(paths.counts, t, p),
            )
            own, reverse = (
                jnp.where(second, rate.fade(h, x != 0), h) for h, x in ((own, count), (reverse, other))
            )
            return write(result, count, t, p), reverse, own, count

        none = jnp.zeros(len(weights))
        first: tuple[Array, ...] = result, none, none, jnp.int32(0)
        return lax.fori_loop(jnp.int32(0), jnp.int32(2 * size), half, first)[0]

    used = (paths.source != paths.target).sum(dtype=jnp.int32) // 2
    return fused(lambda result: lax.fori_loop(jnp.int32(0), used, dyad, result))(jnp.zeros_like(paths.counts))


def _without_memory(rates: GroupRates, paths: Paths, closed: Array | None, t: Array, p: Array) -> Array:
    groups = row_sum(rates.outward(t, read(paths.source, p)) * rates.member(t, read(paths.target, p)))
    return groups if closed is None else groups + read(closed, t, p)


def _link_gain(without: Array, more: Array, count: Array, counted: bool, floods: Floods | None) -> Array:
    """log g(without + more) − log g(without)."""
    gain = _log_link(without + more) - _log_link(without) + more
    if floods is not None:
        return jnp.where(
            count > 0, floods.log_mass(count, without + more) - floods.log_mass(count, without) + more, gain
        )
    return jnp.where(count > 0, count * (log(without + more) - log(without)), gain) if counted else gain


def _answered_gain(without: Any, more: Any, way: int, returned: Array, answered: Array) -> Array:
    """`_link_gain` under `mutual`, from both directions' rates and what each would gain."""
    own, other = without[way], without[1 - way]
    after = link_log_mass(own + more[way], other + more[1 - way], returned, answered)
    return after - link_log_mass(own, other, returned, answered) + more[way]


def _log_link_given(rate: Array, reverse: Array, returned: Array, answered: Array) -> Array:
    """`_log_link` under `mutual`. A link also changes the likelihood of a reverse link that it returns."""
    own = link_log_mass(rate, reverse, returned, answered)
    return jnp.where(returned, 2 * own - link_log_mass(reverse, rate, False, answered), own)


def _log_link(rate: Array) -> Array:
    return log(-jnp.expm1(-rate))
