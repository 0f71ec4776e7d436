"""The effects of covariates, given the latent events.

Given all else an effect can hardly move: it trades off against the groups, memory and activity, and
the events pin each of them. So a proposal shifts those with it.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Independent

from dpgm_ppl.kernels.plan import EVENTS, EXPOSURES, THETA, Block
from dpgm_ppl.kernels.scalars import stretch
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates import effects_given_links, exposures
from dpgm_ppl.kernels.updates.chain import ChainSites
from dpgm_ppl.kernels.updates.events import Events
from dpgm_ppl.kernels.updates.groups import folded, group_events
from dpgm_ppl.kernels.updates.known import family_of
from dpgm_ppl.kernels.updates.lines import Shifts, learned_effects, shifts, step_along, take_turns
from dpgm_ppl.models.distributions import UnitChain, chain_cells, weight_shape, with_unit_level
from dpgm_ppl.models.priors import cell_prior
from dpgm_ppl.models.rate.rate import Rate
from dpgm_ppl.models.rate.term import NodeFactor, Source
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR

_MOVE = "effects"  # among the acceptance rates
_STEPS = "effect_steps"  # in the tuning
_PROPOSALS = 3  # in a sweep, at most; and one beside the move that sums the events out


def factor_gain(events: Events, old: Rate, new: Rate) -> Array:
    """The change in Σ log factors over the events."""
    gain = (events.by_end * jnp.log(new.node_factors() / old.node_factors())).sum()
    before, after = old.between, new.between
    if before is not None and after is not None and events.by_class is not None:
        gain += (
            events.by_class * jnp.log(jnp.where(events.by_class > 0, after.table / before.table, 1))
        ).sum()
    if before is not None and after is not None and events.by_row is not None:
        gain += (events.by_row * jnp.log(jnp.where(events.by_row > 0, after.gains / before.gains, 1))).sum()
    return gain


def collapsed_gain(shape: Array, rate: Array, old: Array, new: Array) -> Array:
    """The change in the log-likelihood, with a gamma weight integrated out, as its exposure changes.

    `shape` includes its events.
    """
    return -shape * jnp.log1p((new - old) / (rate + old))


def blocks(target: Target) -> list[Block]:
    if not (effects := learned_effects(target)):
        return []
    collapsed = target.learns("lam")
    block = Block(
        "effects",
        partial(_update, most=1 if effects_given_links.blocks(target) else _PROPOSALS),
        {term.site: "Metropolis" + ", with lam integrated out" * collapsed for term in effects},
        reads=(EVENTS, THETA),
        makes=(THETA,),
        spoils=(EXPOSURES, *["lam"] * collapsed),
        moves=(_MOVE,),
        start=_start,
    )
    return [block]


def _start(sweep: Sweep) -> None:
    sweep.tuning[_STEPS] = jnp.ones(len(_lines(sweep.target).partner))


def _update(stream: Stream, sweep: Sweep, most: int) -> None:
    lines = _lines(sweep.target)
    form = sweep.target.form
    moved = [*lines.directions, *(ChainSites(term).values for term in _partners(sweep.target))]
    moved += [term.site for term in form.of_kind(Source)]
    first = {name: sweep[name] for name in (*moved, THETA, *["recalled"] * form.remembers)}
    move = partial(_shift, lines=lines)
    last, sweep.accept_prob[_MOVE] = take_turns(stream, sweep, _STEPS, most, first, move)
    sweep.values.update(last)


def _partners(target: Target) -> list[NodeFactor | None]:
    """What can take up a change to all pairs of a node: static memberships, as None, and gamma chains."""
    static = target.learns("phi") and target.shape("phi")[0] == 1
    factors = [term for term in target.form.of_kind(NodeFactor) if target.learns(term.site)]
    return [*[None] * static, *(term for term in factors if family_of(target, term) is UnitChain)]


def _lines(target: Target) -> Shifts:
    layout = target.form.design and target.form.design.layout
    return shifts(learned_effects(target), len(layout.allowed) if layout else 1, len(_partners(target)))


def _shift(sweep: Sweep, line: Array, step: Array, lines: Shifts) -> tuple[dict[str, Array], Array]:
    """New values given the events, and their log acceptance ratio."""
    new, log_ratio = step_along(sweep, lines, line, step)
    change = jnp.log(sweep.at(new).rate.node_factors() / sweep.rate.node_factors())
    if (between := sweep.rate.between) is not None:
        change += step * jnp.asarray(lines.by_class, float)[line][between.layout.classes, None]
    for number, partner in enumerate(_partners(sweep.target), 1):
        own = change * (jnp.asarray(lines.partner)[line] == number)
        new[ChainSites(partner).values], gain = _take_up(sweep, partner, own)
        log_ratio += gain
    shifted = sweep.at(new)
    new |= exposures.in_all(shifted.rate, *exposures.by_snapshot(shifted))
    log_ratio += factor_gain(sweep[EVENTS], sweep.rate, shifted.rate) + _group_gain(sweep, new[THETA])
    for term in sweep.target.form.of_kind(Source):
        new[term.site], gain = _rescale(sweep, term, new["recalled"])
        log_ratio += gain
    return new, log_ratio


def _group_gain(sweep: Sweep, theta: Array) -> Array:
    """The change in the log-likelihood as θ changes. Λ is integrated out, unless it is held fixed."""
    size = len(sweep["lam"])
    if not sweep.learns("lam"):
        return -(sweep.data.pairs.free(size) * sweep["lam"] * (theta - sweep[THETA])).sum()
    shape = weight_shape(sweep["r"], sweep["xi"]) + group_events(sweep)
    gain = collapsed_gain(shape, sweep["beta"], folded(sweep, sweep[THETA]), folded(sweep, theta))
    return (sweep.target.weight_form.free(size) * gain).sum()


def _rescale(sweep: Sweep, term: Source, recalled: Array) -> tuple[Array, Array]:
    """A source's weights, scaled to expect as many events under the exposures `recalled`, and their gain."""
    own = sweep.target.form.columns(term)
    old = sweep[term.site]
    before, after = sweep["recalled"][own], recalled[own]
    if not sweep.learns(term.site) or family_of(sweep.target, term) is not Independent:
        return old, -old @ (after - before)
    factor = jnp.where((before > 0) & (after > 0), before / after, 1)
    new, gain = stretch(old, cell_prior(sweep.target.latent[term.site]), factor)
    return new, (gain + sweep[EVENTS].by_source[1:][own] * jnp.log(factor)).sum()


def _take_up(sweep: Sweep, term: NodeFactor | None, change: Array) -> tuple[Array, Array]:
    """φ or a factor, divided by exp(change), and the change in its log prior with the Jacobian.

    Only cells with events move: the others may sit at the floor, and have little exposure.
    """
    sites = ChainSites(term)
    old = sweep[sites.values]
    events = sweep[EVENTS]
    if term is None:
        log_scale = jnp.where(events.by_node > 0, -change.mean((0, 2))[:, None], 0)
        gain = (sweep["g0"] + events.by_node) * log_scale - sweep["h0"] * old * jnp.expm1(log_scale)
    else:
        counts = events.by_end if old.ndim == 3 else events.by_end.sum(-1, keepdims=True)
        log_scale = jnp.where(counts > 0, -change, 0).reshape(old.shape)
        chain = sites.chain(sweep.values)
        cells = (chain_cells(with_unit_level(x), chain) for x in (old * jnp.exp(log_scale), old))
        gain = next(cells) - next(cells) + log_scale
    new = old * jnp.exp(log_scale)
    return new, jnp.where((log_scale != 0) & (jnp.minimum(old, new) <= FLOOR), -np.inf, gain).sum()
