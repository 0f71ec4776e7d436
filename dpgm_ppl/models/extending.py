"""Further terms for a model that has code of the user's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpyro import handlers

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.priors import declare
from dpgm_ppl.models.rate.design import design_for
from dpgm_ppl.models.rate.formula import Terms, add_terms, format_terms, read_terms, settled
from dpgm_ppl.models.rate.rate import Form
from dpgm_ppl.models.rate.term import Term
from dpgm_ppl.models.tracing import rewrap, unwrap


def extended(function: Callable[..., Any], terms: Terms) -> Any:
    """The model with these terms too. A DPGM under handlers takes them itself."""
    if isinstance(function, DPGM | Extended):
        return function.with_terms(terms)
    return Extended(function, ()).with_terms(terms)


class Extended(handlers.Messenger):
    """The model `fn`, whose rate gains `terms` just before it declares its links."""

    def __init__(self, fn: Callable[..., Any], terms: tuple[Term, ...]) -> None:
        super().__init__(fn)
        self.terms = terms

    def __call__(self, network: DynamicNetwork) -> None:  # type: ignore[override]
        with _Joining(self.terms, network):
            self.fn(network)  # type: ignore[misc]

    def __repr__(self) -> str:
        inner = unwrap(self)
        if isinstance(inner, DPGM):
            return f"Handlers around {inner!r}"
        return f"{getattr(inner, '__name__', inner)} + {format_terms(self.terms)}"

    def with_terms(self, terms: Terms) -> Extended:
        if isinstance(inner := unwrap(self), DPGM):
            return rewrap(self, inner.with_terms(terms))
        return Extended(self.fn, add_terms(self.terms, read_terms(terms)))  # type: ignore[arg-type]


class _Joining(handlers.Messenger):
    def __init__(self, terms: tuple[Term, ...], network: DynamicNetwork) -> None:
        super().__init__()
        self.terms = settled(terms, network)
        self.network = network

    def process_message(self, msg: Any) -> None:
        if not self.terms or msg["name"] != "links" or type(links := msg.get("fn")) is not PoissonLinks:
            return
        form = self._form(links.form)
        values = dict(links.values)
        for term in form.terms[len(links.form.terms) :]:
            hyperparameters = {site: declare(site, prior) for site, prior in term.priors.items()}
            values[term.site] = term.declare(links.data, np.shape(links.phi)[-1], hyperparameters)
            values |= {site: hyperparameters[site] for site in term.sites[1:]}
        msg["fn"] = PoissonLinks(links.phi, links.lam, links.data, form, values)

    def _form(self, old: Form) -> Form:
        for term in self.terms:
            if term.site in (each.site for each in old.terms):
                raise InputError(
                    f"Your function has the term {term.site} already, and with_terms cannot replace a term "
                    "inside a function: change it there."
                )
            term.check_network(self.network)
        terms = (*old.terms, *self.terms)
        design = design_for(terms, self.network)
        return Form(terms if design is None else design.terms, old.diagonal, design)
