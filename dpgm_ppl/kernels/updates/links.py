"""What the updates that sum the latent events out know of the links."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.kernels.plan import RECALL, REVERSE
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.draws import LEAST_RATE
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.between import times_between
from dpgm_ppl.models.rate.rate import Rate
from dpgm_ppl.models.rate.sums import pair_factors, pair_rates


class Watch(NamedTuple):
    """What is known of each link's own events, once enough of them are known to explain it."""

    events: Array
    exposed: Array  # the part of the snapshot


def link_rates(rate: Rate, data: Observations, histories: Array | None) -> Array:
    """(L,) the rate of each link's own events."""
    size = data.num_snapshots
    sources = pair_rates(rate.outward()[-size:], rate.phi[-size:], data.links)
    if histories is not None:
        sources += histories @ rate.weights
    rates = pair_factors(jnp.asarray(rate.ends(data.watched), float), data.links) * sources
    return jnp.maximum(times_between(rates, rate.between, *data.links.T[:3]), LEAST_RATE)


def link_histories(sweep: Sweep) -> Array | None:
    return sweep[RECALL].at_links if sweep.target.form.remembers else None


def of_links(target: Target) -> tuple[str, ...]:
    """What a block reads to know the likelihood of the links."""
    form = target.form
    return "lam", *[RECALL] * form.remembers, *[REVERSE] * form.answers
