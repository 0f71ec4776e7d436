"""The steps for the effects of covariates."""

import dataclasses
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpgm_ppl.kernels.steps.groups import folded, weight_form
from dpgm_ppl.kernels.steps.terms import chain_sites
from dpgm_ppl.kernels.sweep import Sweep, Target, adaptation_gain
from dpgm_ppl.kernels.updates.effects import Shifts, by_coefficient, collapsed_gain, factor_gain, shifts
from dpgm_ppl.kernels.updates.scalars import accept, stretch
from dpgm_ppl.models.distributions import chain_cells, weight_shape, with_unit_level
from dpgm_ppl.models.priors import cell_prior
from dpgm_ppl.models.rate.effect import ByClass, Effect
from dpgm_ppl.models.rate.term import NodeFactor, Source
from dpgm_ppl.numerics.bits import Stream, normal_from
from dpgm_ppl.numerics.gamma import FLOOR, TINY

EFFECTS = "effects"  # among the acceptance rates
EVENTS_LIMITED = "events_limited"  # in a sweep whose target puts a condition on the events
_GIVEN_EVENTS, _GIVEN_LINKS = "effect_steps", "effect_strides"  # in the tuning
_PROPOSALS = {_GIVEN_EVENTS: 3, _GIVEN_LINKS: 2}  # in a sweep, at most


def learned_effects(target: Target) -> list[Effect]:
    return [term for term in target.form.of_kind(Effect) if term.site in target.latent]


def start_effects(sweep: Sweep) -> None:
    if effects := learned_effects(sweep.target):
        sweep.tuning[_GIVEN_EVENTS] = jnp.ones(len(_shifts(sweep.target).partner))
        sweep.tuning[_GIVEN_LINKS] = jnp.ones(sum(term.size for term in effects))


def update_effects(stream: Stream, sweep: Sweep) -> None:
    """Slice steps for the cells of each `mix`, then some of the `Shifts`. Λ must be redrawn next."""
    if not (effects := learned_effects(sweep.target)):
        return
    for number, term in enumerate(effects):
        if isinstance(term.coding.x, ByClass) and term.coding.labels:
            _update_cells(stream.fold(0).fold(number), sweep, term)
    lines = _shifts(sweep.target)
    sources = [term.site for term in sweep.target.form.of_kind(Source)]
    first = {name: sweep[name] for name in (*lines.directions, *_partners(sweep.target), *sources)}
    sweep.accept_prob[EFFECTS] = _take_turns(
        stream.fold(1), sweep, _GIVEN_EVENTS, first | _exposures(sweep), partial(_shift, lines=lines)
    )


def update_effects_given_links(stream: Stream, sweep: Sweep) -> None:
    """Some coefficients, by turns, with the events summed out. Nothing may read the events afterwards.

    A link that is all but certain says nothing of an effect, and yet its first event pins it.
    """
    effects, data, censored = learned_effects(sweep.target), sweep.data, sweep.values.get("censored")
    imputed = data.hides_pairs and not data.hides_few_pairs
    if not effects or censored is None or data.counts or imputed or EVENTS_LIMITED in sweep.values:
        return
    time, source, target = censored.pairs.T
    sweep["censored"] = censored._replace(unexposed=(source != target) * 1.0)
    sources = sweep.exposure.sources_on(sweep["censored"])
    linked, lines = jnp.arange(len(time)) < data.num_links, shifts(effects, 1, 0)

    def likelihood(sweep: Sweep) -> dict[str, Array]:
        rate, exposure = sweep.rate, sweep.exposure
        rates = exposure.corrections[-1].weighted(rate.ends(data.watched)) * sources
        recalled = exposure.of_sources() if rate.form.remembers else None
        return {
            "linked": jnp.where(linked, jnp.log(-jnp.expm1(-jnp.maximum(rates, TINY))), 0),
            "unlinked": -rate.level() * exposure.of_snapshots(exposure.of_weights(), recalled),
        }

    def move(sweep: Sweep, line: Array, step: Array) -> tuple[dict[str, Array], Array]:
        new, log_ratio = _step(sweep, lines, line, step)
        parts = likelihood(_at(sweep, new))
        return new | parts, log_ratio + sum((part - sweep[name]).sum() for name, part in parts.items())

    first = {site: sweep[site] for site in lines.directions} | likelihood(sweep)
    _take_turns(stream, sweep, _GIVEN_LINKS, first, move)


def _take_turns(stream: Stream, sweep: Sweep, tuning: str, first: dict[str, Array], move: Any) -> Array:
    """Metropolis steps along the next few lines. Returns their mean acceptance probability.

    `move(sweep, line, step)` gives new values in place of those in `first`, and their log ratio.
    """
    size, unit = len(sweep.tuning[tuning]), 2 / jnp.sqrt(1.0 + abs(sweep.data.links[:, 3]).sum(dtype=float))
    count, gain = min(size, _PROPOSALS[tuning]), adaptation_gain(sweep.number, sweep.num_warmup)

    def proposal(i: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        values, steps, total = state
        line, (noise, decision) = (sweep.number % size * count + i) % size, stream.uniforms(i)
        new, log_ratio = move(_at(sweep, values), line, unit * steps[line] * normal_from(noise))
        taken, probability = accept(decision, log_ratio)
        values = {name: jnp.where(taken, new[name], value) for name, value in values.items()}
        return values, steps.at[line].mul(jnp.exp(gain * (probability - 0.44))), total + probability

    values, sweep.tuning[tuning], total = lax.fori_loop(
        0, count, proposal, (first, sweep.tuning[tuning], jnp.zeros(()))
    )
    sweep.values.update(values)
    return total / count


def _update_cells(stream: Stream, sweep: Sweep, term: Effect) -> None:
    """No two cells share a pair, so each has the likelihood exp(b · events − exp(b) · exposure)."""
    counts, old = by_coefficient(term, sweep["events"].by_class), sweep[term.site]
    expected = jnp.maximum(by_coefficient(term, sweep.exposure.of_classes()), 0)
    sweep.slice(stream, term.site, lambda b: counts * (b - old) - expected * jnp.expm1(b - old))


def _partners(target: Target) -> list[str]:
    """The sites that can take up a change to all pairs of a node: static memberships, and activity."""
    chains = [term.site for term in target.form.of_kind(NodeFactor) if chain_sites(term) is not None]
    return [site for site in ["phi"] * (target.shape("phi")[0] == 1) + chains if site in target.latent]


def _shifts(target: Target) -> Shifts:
    layout = target.form.design and target.form.design.layout
    return shifts(learned_effects(target), len(layout.allowed) if layout else 1, len(_partners(target)))


def _at(sweep: Sweep, values: dict[str, Array]) -> Sweep:
    return dataclasses.replace(sweep, values=sweep.values | values)


def _exposures(sweep: Sweep) -> dict[str, Array]:
    """Those of Λ and of the weights of the other sources."""
    rate, exposure = sweep.rate, sweep.exposure
    level = rate.level()[:, None]
    found = {"theta": ((level * rate.group_levels())[:, None] * exposure.of_weights()).sum(0)}
    return found | ({"recalled": (level * exposure.of_sources()).sum(0)} if rate.form.remembers else {})


def _step(sweep: Sweep, lines: Shifts, line: Array, step: Array) -> tuple[dict[str, Array], Array]:
    """The effects a step along a line, and the change in their log prior."""
    new, log_ratio = {}, jnp.zeros(())
    for site, directions in lines.directions.items():
        prior, old = cell_prior(sweep.target.latent[site]), sweep[site]
        value = old + (step * jnp.asarray(directions, float)[line]).reshape(old.shape)
        new[site] = jnp.where(inside := prior.support(value), value, old)
        log_ratio += jnp.where(inside, prior.log_prob(new[site]) - prior.log_prob(old), -jnp.inf).sum()
    return new, log_ratio


def _shift(sweep: Sweep, line: Array, step: Array, lines: Shifts) -> tuple[dict[str, Array], Array]:
    """New values given the events, and their log acceptance ratio.

    Λ is integrated out, and each other source's weight is scaled so that it expects as many events.
    """
    (new, log_ratio), events = _step(sweep, lines, line, step), sweep["events"]
    change = jnp.log(_at(sweep, new).rate.node_factors() / sweep.rate.node_factors())
    if (between := sweep.rate.between) is not None:
        change += step * jnp.asarray(lines.by_class, float)[line][between.layout.classes, None]
    for number, site in enumerate(_partners(sweep.target), 1):
        new[site], gain = _take_up(sweep, site, change * (jnp.asarray(lines.partner)[line] == number))
        log_ratio += gain
    new |= _exposures(_at(sweep, new))
    log_ratio += factor_gain(events, sweep.rate, _at(sweep, new).rate)

    free, before, after = weight_form(sweep).free(len(sweep["lam"])), sweep["theta"], new["theta"]
    before, after = folded(sweep, before), folded(sweep, after)
    if sweep.learns("lam"):
        shape = weight_shape(sweep["r"], sweep["xi"]) + folded(sweep, events.by_pair)
        log_ratio += (free * collapsed_gain(shape, sweep["beta"], before, after)).sum()
    else:
        log_ratio -= (sweep.data.pairs.free(len(free)) * sweep["lam"] * (new["theta"] - sweep["theta"])).sum()
    first = 0
    for term in sweep.target.form.of_kind(Source):
        own, old = slice(first, first := first + len(term.decays)), sweep[term.site]
        before, after, new[term.site] = sweep["recalled"][own], new["recalled"][own], old
        if sweep.learns(term.site):
            factor = jnp.where((before > 0) & (after > 0), before / after, 1)
            new[term.site], gain = stretch(old, cell_prior(sweep.target.latent[term.site]), factor)
            log_ratio += (gain + events.by_source[1:][own] * jnp.log(factor)).sum()
        else:
            log_ratio -= old @ (after - before)
    return new, log_ratio


def _take_up(sweep: Sweep, site: str, change: Array) -> tuple[Array, Array]:
    """A site's values divided by exp(change), and the change in their log prior with the Jacobian.

    Only cells with events move: the others may sit at the floor, and have little exposure.
    """
    old, events = sweep[site], sweep["events"]
    if site == "phi":
        log_scale = jnp.where(events.by_node > 0, -change.mean((0, 2))[:, None], 0)
        gain = (sweep["g0"] + events.by_node) * log_scale - sweep["h0"] * old * jnp.expm1(log_scale)
    else:
        counts = events.by_end if old.ndim == 3 else events.by_end.sum(-1, keepdims=True)
        log_scale = jnp.where(counts > 0, -change, 0).reshape(old.shape)
        (sites,) = (chain_sites(term) for term in sweep.target.form.terms if term.site == site)
        assert sites is not None
        chain = sites.chain(sweep.values)
        cells = (chain_cells(with_unit_level(x), chain) for x in (old * jnp.exp(log_scale), old))
        gain = next(cells) - next(cells) + log_scale
    new = old * jnp.exp(log_scale)
    return new, jnp.where((log_scale != 0) & (jnp.minimum(old, new) <= FLOOR), -np.inf, gain).sum()
