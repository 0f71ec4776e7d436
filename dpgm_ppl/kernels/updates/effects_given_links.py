"""The effects of covariates, with the latent events summed out.

A link that is all but certain says nothing of an effect, and yet its first event pins it.
"""

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.kernels.plan import EVENTS, TOTALS, Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.lines import learned_effects, shifts, step_along, take_turns
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import TINY

STRIDES = "effect_strides"  # in the tuning
_PROPOSALS = 2  # in a sweep, at most


def blocks(target: Target) -> list[Block]:
    """It needs links that have only a first event, and no events on unobserved pairs."""
    data = target.data
    imputes_events = data.hides_pairs and not data.hides_few_pairs and not target.form.remembers
    if target.plain or data.counts or imputes_events or not (effects := learned_effects(target)):
        return []
    sites = {term.site: "Metropolis with the events summed out" for term in effects}
    return [Block("effects given the links", _update, sites, reads=(EVENTS, "lam"), spoils=(EVENTS, *TOTALS))]


def _update(stream: Stream, sweep: Sweep) -> None:
    data = sweep.data
    censored = sweep["censored"]
    time, source, target = censored.pairs.T
    sweep["censored"] = censored._replace(unexposed=(source != target) * 1.0)
    sources = sweep.exposure.sources_on(sweep["censored"])
    linked = jnp.arange(len(time)) < data.num_links
    lines = shifts(learned_effects(sweep.target), 1, 0)

    def likelihood(sweep: Sweep) -> dict[str, Array]:
        rate = sweep.rate
        exposure = sweep.exposure
        rates = exposure.corrections[-1].weighted(rate.ends(data.watched)) * sources
        recalled = exposure.of_sources() if rate.form.remembers else None
        return {
            "linked": jnp.where(linked, jnp.log(-jnp.expm1(-jnp.maximum(rates, TINY))), 0),
            "unlinked": -rate.level() * exposure.of_snapshots(exposure.of_weights(), recalled),
        }

    def move(sweep: Sweep, line: Array, step: Array) -> tuple[dict[str, Array], Array]:
        new, log_ratio = step_along(sweep, lines, line, step)
        parts = likelihood(sweep.at(new))
        return new | parts, log_ratio + sum((part - sweep[name]).sum() for name, part in parts.items())

    first = {site: sweep[site] for site in lines.directions} | likelihood(sweep)
    take_turns(stream, sweep, STRIDES, _PROPOSALS, first, move)
