"""The conditionals of terms, by the prior of the term's site and by how the term enters the rate."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax.numpy as jnp
from numpyro.distributions import Distribution, Independent

from dpgm_ppl.kernels.plan import Block, on_stream
from dpgm_ppl.kernels.sweep import Target
from dpgm_ppl.models.priors import cell_prior
from dpgm_ppl.models.rate.term import Term

Conditional: TypeAlias = Callable[[Target, Any], list[Block]]
_KNOWN: dict[tuple[type[Distribution], type[Term]], Conditional] = {}


def conditional(family: type[Distribution], *kinds: type[Term]) -> Callable[[Conditional], Conditional]:
    """Mark the function that gives the blocks of these kinds of term, under a prior of exactly this class.

    `Independent` stands for every prior whose cells are independent. The function is also called for a site
    that is held fixed, since its hyperparameters may be learned. NUTS draws what it gives no block for.
    """

    def register(blocks: Conditional) -> Conditional:
        _KNOWN.update({(family, kind): blocks for kind in kinds})
        return blocks

    return register


def family_of(target: Target, term: Term) -> type[Distribution] | None:
    """The class of a term's prior; None if it has none, or if one of its hyperparameters is an array."""
    if (prior := target.priors.get(term.site)) is None:
        return None
    if not cell_prior(prior).event_shape:
        return Independent
    arrays = any(jnp.ndim(getattr(prior, name)) for name in getattr(prior, "parents", ()))
    return None if arrays else type(prior)


def term_blocks(target: Target, kind: type[Term]) -> list[Block]:
    """The blocks of all terms of one kind."""
    blocks = []
    for number, term in enumerate(target.form.of_kind(kind)):
        family = family_of(target, term)
        if family is not None and (family, kind) in _KNOWN:
            blocks += on_stream(number, _KNOWN[family, kind](target, term))
    return blocks
