"""The effects of covariates, with the latent events summed out.

A link that is all but certain says nothing of an effect, and yet its first event pins it. So does each
weight of a group or of memory. A proposal b → b′ therefore multiplies the weight w of each source by

    c = (ρ w + U(b)) / (ρ w + U(b′)),

where U is the total rate that the source gives to the pairs without a link, and ρ is β for a group and 1
for another source. U is proportional to w, so c does not depend on w, and the step back undoes the move.

A group's U is its total on all pairs less that on the links. Where the links' rates are huge, little but
rounding error is left. So the move neither enters nor leaves such states, and `effects` alone serves them.
"""

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Independent

from dpgm_ppl.kernels.plan import EVENTS, RECALL, REVERSE, TOTALS, Block
from dpgm_ppl.kernels.scalars import stretch
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates.known import family_of
from dpgm_ppl.kernels.updates.lines import learned_effects, shifts, step_along, take_turns
from dpgm_ppl.kernels.updates.links import of_links
from dpgm_ppl.models.distributions import weight_shape
from dpgm_ppl.models.priors import cell_prior
from dpgm_ppl.models.rate.mutual import listed_log_mass
from dpgm_ppl.models.rate.shares import Shares, Totals
from dpgm_ppl.models.rate.term import Source
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import TINY, WEIGHT_FLOOR
from dpgm_ppl.numerics.logs import log

_MOVE = "effects_given_links"  # among the acceptance rates
_STRIDES = "effect_strides"  # in the tuning
_PROPOSALS = 4  # in a sweep, at most
_ROUNDING = 0.025  # the most that one unit in the last place of the subtracted rate may be, in log-likelihood


def blocks(target: Target) -> list[Block]:
    """It needs the rate of each unobserved pair, so those must be few, or be imputed for memory."""
    data = target.data
    imputes_events = data.hides_pairs and not data.hides_few_pairs and not target.form.couples
    if target.basic or target.keeps_events or imputes_events or not (effects := learned_effects(target)):
        return []
    block = Block(
        "effects given the links",
        _update,
        {term.site: "Metropolis with the events summed out" for term in effects},
        reads=of_links(target),
        spoils=(EVENTS, *TOTALS),
        moves=(_MOVE,),
        start=_start,
    )
    return [block]


def _start(sweep: Sweep) -> None:
    sweep.tuning[_STRIDES] = jnp.ones(sum(term.size for term in learned_effects(sweep.target)))


def _update(stream: Stream, sweep: Sweep) -> None:
    lines = shifts(learned_effects(sweep.target), 1, 0)
    shares = Shares.of(sweep.rate, sweep.data, sweep.values.get(RECALL))
    before = shares.under(sweep.rate)
    ballast = _ballast(sweep)

    def likelihood(totals: Totals, scale: Array) -> dict[str, Array]:
        rates = jnp.maximum(totals.factors * shares.on_links(scale), TINY)
        count = sweep.data.links[:, 3]
        linked = log(-jnp.expm1(-rates))
        if sweep.target.form.answers:
            linked = listed_log_mass(rates, sweep[REVERSE], sweep.rate.answered)
        if sweep.data.counts:  # the count of an imputed link is negative
            floods = sweep.rate.floods
            counted = count * log(rates) - rates if floods is None else floods.log_mass(count, rates)
            linked = jnp.where(count < 0, linked, counted)
        return {"linked": jnp.where(count != 0, linked, 0), "unlinked": -scale * totals.unlinked}

    def move(now: Sweep, line: Array, step: Array) -> tuple[dict[str, Array], Array]:
        new, log_ratio = step_along(now, lines, line, step)
        after = shares.under(sweep.at(new).rate)
        scale = jnp.where(ballast > 0, (ballast + before.unlinked) / (ballast + after.unlinked), 1)
        parts = likelihood(after, scale) | {"prior": _rescaled(sweep, scale)[1]}
        log_ratio += sum((part - now[name]).sum() for name, part in parts.items())
        return new | parts | {"scale": scale}, jnp.where(_precise(after, scale), log_ratio, -jnp.inf)

    ones = jnp.ones_like(before.unlinked)
    first = {site: sweep[site] for site in lines.directions} | {"scale": ones, "prior": jnp.zeros(())}
    first |= likelihood(before, ones)
    due = _precise(before, ones)
    last, sweep.accept_prob[_MOVE] = take_turns(stream, sweep, _STRIDES, _PROPOSALS, first, move, due)
    sweep.values.update({site: last[site] for site in lines.directions} | _rescaled(sweep, last["scale"])[0])


def _precise(totals: Totals, scale: Array) -> Array:
    """Whether rounding leaves the likelihood all but exact, with each source multiplied by its `scale`."""
    subtracted = totals.subtracted @ scale[: len(totals.subtracted)]
    return subtracted * jnp.finfo(subtracted.dtype).eps < _ROUNDING


def _scaled_sources(target: Target) -> list[Source]:
    sources = target.form.of_kind(Source)
    return [term for term in sources if target.learns(term.site) and family_of(target, term) is Independent]


def _ballast(sweep: Sweep) -> Array:
    """ρ w of each source, and 0 for one whose weight is to stay as it is."""
    form = sweep.target.form
    lam = sweep["lam"]
    groups = (sweep["beta"] * lam * _moving(sweep)).sum(0) if sweep.learns("lam") else jnp.zeros(len(lam))
    scaled = [term.site for term in _scaled_sources(sweep.target)]
    others = [sweep[term.site] * (term.site in scaled) for term in form.of_kind(Source)]
    return jnp.concatenate([groups if form.diagonal else groups.sum(keepdims=True), *others])


def _moving(sweep: Sweep) -> Array:
    """The free entries of Λ that are over its floor."""
    return sweep.target.weight_form.free(len(sweep["lam"])) & (sweep["lam"] > WEIGHT_FLOOR)


def _rescaled(sweep: Sweep, scale: Array) -> tuple[dict[str, Array], Array]:
    """The weights times `scale`, and the change in their log prior with the Jacobian."""
    form = sweep.target.form
    size = len(scale) - len(form.decays)
    new = {}
    total = jnp.zeros(())
    if sweep.learns("lam"):
        lam = sweep["lam"]
        c = scale[:size]
        new["lam"] = jnp.where(lam > WEIGHT_FLOOR, lam * c, lam)
        gain = weight_shape(sweep["r"], sweep["xi"]) * jnp.log(c) - sweep["beta"] * lam * (c - 1)
        total += jnp.where(_moving(sweep), jnp.where(new["lam"] > WEIGHT_FLOOR, gain, -jnp.inf), 0).sum()
    for term in _scaled_sources(sweep.target):
        prior = cell_prior(sweep.target.latent[term.site])
        new[term.site], gain = stretch(sweep[term.site], prior, scale[size:][form.columns(term)])
        total += gain.sum()
    return new, total
