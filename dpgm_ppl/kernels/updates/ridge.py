"""A step along a ridge: some sites are multiplied by c and others divided, and no rate changes.

The events pin each site far more tightly than the ridge does, so the conditionals creep along it.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, Independent

from dpgm_ppl.kernels.plan import THETA, Block
from dpgm_ppl.kernels.scalars import slice_step, stretch
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.known import family_of
from dpgm_ppl.models.priors import cell_prior
from dpgm_ppl.models.rate.level import RecentLevels
from dpgm_ppl.models.rate.term import SnapshotFactor, Source, Term
from dpgm_ppl.numerics.bits import Stream

_WIDTH = 2.0  # in log c


class Scaled(NamedTuple):
    """Values that become values · c^power, and the prior of each."""

    values: Array
    prior: Distribution
    power: int


def draw_ridge(stream: Stream, sites: Sequence[Scaled]) -> Array:
    """c, by a slice step on log c from c = 1. Only the priors and the Jacobian weigh on it."""

    def log_density(log_c: Array) -> Array:
        return sum(stretch(values, prior, jnp.exp(power * log_c))[1].sum() for values, prior, power in sites)  # type: ignore[return-value]

    return jnp.exp(slice_step(stream, jnp.zeros(()), log_density, _WIDTH))


def blocks(target: Target) -> list[Block]:
    """(level, β, Λ, κ) → (c·level, cβ, Λ/c, κ/c), which leaves Λ's prior given β as it is.

    Λ is redrawn before anything reads its floor.
    """

    def movable(term: Term) -> bool:
        return target.learns(term.site) and family_of(target, term) is Independent

    factors = [term for term in target.form.of_kind(SnapshotFactor) if target.learns(term.site)]
    level = next((term for term in factors if family_of(target, term) in (Independent, RecentLevels)), None)
    sources = target.form.of_kind(Source)
    if target.basic or level is None or not all(map(movable, sources)):
        return []
    if not (target.learns("beta") and target.learns("lam")):
        return []
    powers = {level.site: 1, "beta": 1} | {term.site: -1 for term in sources}
    description = f"a slice step that scales {', '.join(powers)} and lam together"
    step = partial(_update, powers=powers)
    return [Block("ridge", step, reads=("lam",), spoils=(THETA,), description=description)]


def _update(stream: Stream, sweep: Sweep, powers: dict[str, int]) -> None:
    c = draw_ridge(stream, [_scaled(sweep[name], sweep.target.latent[name], p) for name, p in powers.items()])
    sweep.values.update({name: sweep[name] * c**power for name, power in (powers | {"lam": -1}).items()})


def _scaled(values: Array, prior: Distribution, power: int) -> Scaled:
    """The steps of `RecentLevels` are ratios, which no scale changes."""
    if isinstance(prior, RecentLevels):
        return Scaled(values[:1], prior.first, power)
    return Scaled(values, cell_prior(prior), power)
