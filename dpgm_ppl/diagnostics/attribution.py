"""How much of the rate each term explains, on the links that were seen."""

from __future__ import annotations

import numpy as np
import pandas as pd

from dpgm_ppl.inference.draws import draws_per_chain
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.inference.scoring import PairScorer
from dpgm_ppl.models.base import Draw, form_of
from dpgm_ppl.models.rate.effect import Effect
from dpgm_ppl.models.rate.heavy import Heavy
from dpgm_ppl.models.rate.mutual import Mutual
from dpgm_ppl.models.rate.term import Source, Term

_DRAWS, _LINKS = 24, 4000
GROUPS = "groups"


def attribution(fit: Fit) -> pd.DataFrame:
    """(chain, term). A source has the share of the links that it makes, and the sources add up to 1.

    A factor has its typical size: the geometric standard deviation, over the links, of its posterior mean
    log. It is found by setting the term to 1 and comparing the rates. Empty for a model without terms.
    """
    parts = [part for part in fit.by_relation().values() if part.network.num_links]
    if not _terms(fit) or not parts:
        return pd.DataFrame()
    links = np.array([part.network.num_links for part in parts])
    tables = list(map(_of_relation, parts))
    return pd.DataFrame(np.average(tables, 0, links), columns=tables[0].columns)


def _terms(fit: Fit) -> list[Term]:
    """The sources and the factors."""
    return [term for term in form_of(fit.model).terms if not isinstance(term, Mutual | Heavy)]


def _of_relation(fit: Fit) -> pd.DataFrame:
    model, network, terms = fit.model, fit.network, _terms(fit)
    scorer = PairScorer(model, network, *np.random.default_rng(0).permutation(network.links)[:_LINKS].T)
    keys, rows = getattr(getattr(model, "outline", None), "parts", {}), []

    def rates(draw: Draw, without: Term | None = None) -> np.ndarray:
        if without is not None:
            key = keys.get(without.site, without.site)
            draw = {**draw, key: np.full_like(draw[key], 0 if isinstance(without, Source | Effect) else 1)}
        return np.maximum(scorer.scores(draw), 1e-300)

    for chain in range(fit.num_chains):
        ratios = []
        for draw in fit.draws(chain, draws_per_chain(fit, _DRAWS)):
            draw = model.recall(draw, network)
            ratios.append([rates(draw, term) for term in terms] / rates(draw))
        row = {
            term.site: 1 - own.mean() if isinstance(term, Source) else np.exp(np.log(own).mean(0).std())
            for term, own in zip(terms, np.swapaxes(ratios, 0, 1), strict=True)
        }
        rows.append({GROUPS: 1 - sum(row[term.site] for term in terms if isinstance(term, Source))} | row)
    return pd.DataFrame(rows)
