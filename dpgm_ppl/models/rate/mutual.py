"""Links that are returned within a snapshot: the term, and the likelihood of a pair with its reverse."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Beta

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.pairset import namespace
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.priors import Prior, check_prior, default
from dpgm_ppl.models.rate.term import Fixable
from dpgm_ppl.numerics.lists import counting_sort


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Mutual(Fixable):
    """Reciprocity within a snapshot: each latent event from m to n is returned with the probability π.

    If the two directions of a pair have the rates A and B, the events that go one way only have the rates (1
    − π) A and (1 − π) B, and those that go both ways have the rate π (A + B). The term needs directed links
    without counts. In a fit, π is named `mutual`.

    Args:
        prior: the prior of π, as a NumPyro distribution; Beta(1, 1) by default. A number under 1 fixes π.

    Raises:
        InputError: if the prior is not within [0, 1] or fixes π at 1; and, when the model is used, if the
            links are undirected or have counts.

    Examples:
        >>> dp.DPGM(terms=[dp.terms.Mutual()]) == dp.DPGM(terms="mutual")
        True
    """

    prior: Prior = default(Beta, 1.0, 1.0)

    name = "mutual"
    dims = ()
    first_guess = 0.1

    def check(self, prior: Any) -> None:
        prior = check_prior(self.site, prior, unit=True)
        if isinstance(prior, float) and prior == 1:
            raise InputError(
                "With mutual fixed at 1 every link is returned: give a number under 1, or read the links as "
                "undirected."
            )
        self.keep_prior(prior)

    def suits(self, network: DynamicNetwork | Observations) -> bool:
        return network.directed and not network.counts

    def check_network(self, network: DynamicNetwork) -> None:
        self.need_direction(network)
        if network.counts:
            raise InputError(
                "mutual needs binary links, and these have counts: read them without --counts, or use "
                "lag(reverse) or reciprocity."
            )


def both_ways(rate: Any, reverse: Any, answered: Any) -> tuple[Any, Any]:
    """The chance that a pair is linked both ways by an answered event, and by two unanswered ones alone."""
    xp = namespace(rate, reverse, answered)
    shared = answered * (rate + reverse)
    apart = xp.expm1((answered - 1) * rate) * xp.expm1((answered - 1) * reverse)
    return -xp.expm1(-shared), xp.exp(-shared) * apart


def link_log_mass(rate: Any, reverse: Any, returned: Any, answered: Any) -> Any:
    """A link's part of the log-likelihood. A pair without a link has the part −rate, as without `mutual`.

    A link that is not `returned` had no answered event, and some other one. Two links that return each
    other have half of their log probability each. Takes NumPy or JAX arrays.
    """
    xp = namespace(rate, reverse, answered)
    chance = xp.where(returned, sum(both_ways(rate, reverse, answered)), -xp.expm1((answered - 1) * rate))
    log_chance = xp.log(xp.maximum(chance, np.finfo(chance.dtype).tiny))
    return xp.where(returned, log_chance / 2, log_chance - answered * rate)


def listed_log_mass(rates: Array, reverse: Array, answered: Array) -> Array:
    """`link_log_mass` of a list of links, from their rates and their `reverse_rows`."""
    return link_log_mass(rates, rates[reverse], reverse >= 0, answered)


def reverse_rows(links: Array, data: Observations) -> Array:
    """(L,) the row of the link that returns each of some (L, 4) rows, or -1."""
    time, source, target, _ = links.T
    keys = jnp.stack([jnp.maximum(source, target), jnp.minimum(source, target), time])
    order = jnp.arange(len(links), dtype=jnp.int32)
    for key, size in zip(keys, (data.num_nodes, data.num_nodes, data.num_snapshots), strict=True):
        order = order[counting_sort(key[order], size)[0]]
    keys = keys[:, order]
    same = (keys[:, 1:] == keys[:, :-1]).all(0) & (keys[0, 1:] != keys[1, 1:])
    before = jnp.pad(jnp.where(same, order[:-1], -1), (1, 0), constant_values=-1)
    after = jnp.pad(jnp.where(same, order[1:], -1), (0, 1), constant_values=-1)
    return jnp.zeros_like(order).at[order].set(jnp.maximum(before, after), unique_indices=True)
