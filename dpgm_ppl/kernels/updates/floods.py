"""`heavy`: which counts are floods, and the floods' chance, size and spread.

A flooded link has one event that is known, the first to set off a flood, at a time u. Only such events
were watched until then, so its exposure is εu. Any other link has the events of its count.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.errors import InputError
from dpgm_ppl.kernels.plan import EVENTS, TOTALS, Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.draws import first_time
from dpgm_ppl.kernels.updates.links import Watch, link_histories, link_rates, of_links
from dpgm_ppl.models.rate.heavy import Floods, Heavy, poisson_log_mass
from dpgm_ppl.numerics.bits import Stream

_PERIOD = 3  # sweeps


def draw_watch(stream: Stream, rates: Array, counts: Array, floods: Floods) -> Watch:
    """An imputed link, whose count is negative, has a first event as a link without a count does."""
    for_kind, for_time = stream.uniforms(jnp.arange(len(rates)))
    ordinary, flooded = floods.log_masses(counts, rates)
    is_flood = (counts > 0) & (for_kind * (1 + jnp.exp(ordinary - flooded)) < 1)
    watched = jnp.where(is_flood, floods.chance, 1)
    whole = (counts >= 0) & ~is_flood
    return Watch(
        jnp.where(whole, counts, 1), jnp.where(whole, 1, watched * first_time(for_time, watched * rates))
    )


def blocks(target: Target) -> list[Block]:
    """Each of the three given the counts. The pairs without a link say nothing of them."""
    sites = [site for term in target.form.of_kind(Heavy) for site in term.sites if target.learns(site)]
    if not sites:
        return []
    if target.keeps_events:
        raise InputError(
            "The term heavy is sampled with the latent events summed out, so their number cannot be "
            "limited: pass max_events=math.inf."
        )
    words = dict.fromkeys(sites, "slice, with the events summed out")
    step = partial(_update, sites=sites)
    return [Block(Heavy.name, step, words, of_links(target), spoils=(EVENTS, *TOTALS), period=_PERIOD)]


def _update(stream: Stream, sweep: Sweep, sites: list[str]) -> None:
    rates, counts = link_rates(sweep.rate, sweep.data, link_histories(sweep)), sweep.data.links[:, 3]
    poisson = poisson_log_mass(counts, rates)

    def cells(now: Sweep) -> Array:
        assert now.rate.floods is not None
        return jnp.where(counts > 0, now.rate.floods.log_mass(counts, rates, poisson), 0)

    def gain(site: str, before: Array, value: Array) -> Array:
        return (cells(sweep.at({site: value})) - before).sum()

    for number, site in enumerate(sites):
        sweep.slice(stream.fold(number), site, partial(gain, site, cells(sweep)))
