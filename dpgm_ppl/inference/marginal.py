"""Effects as average changes in a link's probability, and sources as shares of the links."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.inference.draws import draws_per_chain, posterior_draws
from dpgm_ppl.inference.posterior import Posterior
from dpgm_ppl.inference.prediction import check_interval
from dpgm_ppl.inference.scoring import PairScorer
from dpgm_ppl.models.base import Draw, PoissonModel, form_of, in_numpy
from dpgm_ppl.models.rate.design import Design
from dpgm_ppl.models.rate.effect import ByNode, Effect
from dpgm_ppl.models.rate.mutual import Mutual, both_ways
from dpgm_ppl.models.rate.term import Source

SHARE = "share of the links"
RETURNED = "change if the reverse link is present"
_DRAWS = 400
_PAIRS = 20_000  # the most links, and the most other pairs, that stand for all


class _Contrast(NamedTuple):
    """How the x of one effect changes on the sampled pairs."""

    term: Effect
    excess: np.ndarray  # (ends, P, coefficients) by which x is over the value that the change starts from
    step: float
    both_ways: bool  # whether the reverse pair's x changes with it
    meaning: str


def probability_table(fit: Posterior, interval: float) -> pd.DataFrame:
    check_interval(interval)
    rows = {}
    for relation, part in fit.by_relation().items():
        for (site, label, meaning), values in _draws(part).items():
            inside = ", ".join(str(each) for each in (relation, label) if each is not None)
            ends = np.quantile(values, [(1 - interval) / 2, (1 + interval) / 2])
            rows[f"{site}[{inside}]" if inside else site] = [np.mean(values), *ends, meaning]
    index = pd.Index(list(rows), name="effect")
    table = pd.DataFrame(list(rows.values()), index, ["estimate", "lower", "upper", "meaning"])
    return table.astype(dict.fromkeys(["estimate", "lower", "upper"], float))


def _draws(fit: Posterior) -> dict[tuple[str, Any, str], list[float]]:
    """Each quantity under each draw, by its site, its label and its meaning."""
    model, form = fit.model, form_of(fit.model)
    if not isinstance(model, PoissonModel) or not form.of_kind(Effect | Source | Mutual):  # type: ignore[arg-type]
        return {}
    pairs, weights, num_links = _sample(fit.network)
    if not len(pairs):
        return {}
    scorer = PairScorer(model, fit.network, *pairs.T)
    at_links = PairScorer(model, fit.network, *pairs[:num_links].T) if num_links else None
    contrasts = [
        _contrast(form.design, term, pairs, fit.network) for term in form.of_kind(Effect) if form.design
    ]
    keys = getattr(getattr(model, "outline", None), "parts", {})

    def quantities(draw: Draw) -> Iterator[tuple[tuple[str, Any, str], float]]:
        rate = model.rate(in_numpy(draw))
        own = scorer.own_scores(draw)
        reverse = scorer.reverse.own_scores(draw) if form.answers else 0 * own
        for contrast in contrasts:
            changes = _changes(contrast, rate.values[contrast.term.site], own, (rate.answered or 0) * reverse)
            for label, change in zip(contrast.term.coding.labels or [None], changes, strict=True):
                yield (contrast.term.site, label, contrast.meaning), weights @ change
        if form.answers:
            yield (Mutual.name, None, RETURNED), weights @ _given_reverse(own, reverse, rate.answered)
        if at_links is not None and form.remembers:
            whole = np.maximum(at_links.scores(draw), 1e-300)
            for term in form.of_kind(Source):
                without = {**draw, keys.get(term.site, term.site): 0 * rate.values[term.site]}
                yield (term.site, None, SHARE), np.mean(1 - at_links.scores(without) / whole)

    found: dict[tuple[str, Any, str], list[float]] = {}
    for draw in model.recall_each(posterior_draws(fit, draws_per_chain(fit, _DRAWS)), fit.network):
        for name, value in quantities(draw):
            found.setdefault(name, []).append(value)
    return found


def _sample(network: DynamicNetwork) -> tuple[np.ndarray, np.ndarray, int]:
    """Rows of observed pairs, the links first; weights that make them stand for all; the links' number."""
    rng = np.random.default_rng(0)
    pairs, (size, num_nodes) = network.pair_set, network.present.shape
    total = size * pairs.count(num_nodes)
    if total <= _PAIRS:
        others = np.argwhere(pairs.contains(*np.indices(network.shape)[1:]))
    else:
        ends = pairs.ordered(*pairs.at_random(rng, num_nodes, _PAIRS))
        others = np.column_stack([rng.integers(size, size=_PAIRS), *ends])
    others = others[network.is_observed(*others.T) & (network.weight(*others.T) == 0)]
    links = network.links[np.sort(rng.permutation(network.num_links)[:_PAIRS])]
    stands_for = [max(network.num_links / _PAIRS, 1), max(total / _PAIRS, 1)]
    weights = np.repeat(stands_for, [len(links), len(others)])
    return np.vstack([links, others]), weights / max(weights.sum(), 1), len(links)


def _contrast(design: Design, term: Effect, pairs: np.ndarray, network: DynamicNetwork) -> _Contrast:
    """A category is set against its reference, two values against each other, and a number rises by 1."""
    if isinstance(coded := term.coding.x, ByNode):
        time = pairs[:, 0] * (len(coded.values) > 1)
        ends = [coded.values[time, pairs[:, 1], 0], coded.values[time, pairs[:, 2], -1]]
        x = np.array([end for end in ends if end.any()] or ends, float)
        symmetric = coded.values.shape[2] == 1
    else:
        x = design.columns(term, pairs)[None]
        reverse = design.columns(term, pairs[:, [0, 2, 1]]) if network.directed else x[0]
        symmetric = np.array_equal(x[0], reverse)
    if term.coding.labels:
        return _Contrast(term, x, 1.0, symmetric, "change from the reference")
    if len(values := np.unique(x)) == 2:
        meaning = "if both nodes match" if term.name == "match" else "from the lower value to the higher"
        return _Contrast(term, x - values[0], np.ptp(values), symmetric, f"change {meaning}")
    return _Contrast(term, 0 * x, 1.0, symmetric, "change for a rise of 1")


def _changes(contrast: _Contrast, b: Any, own: np.ndarray, answers: np.ndarray) -> Iterator[np.ndarray]:
    """Each pair's change in probability, for one coefficient after another."""
    b = np.broadcast_to(np.ravel(b), contrast.term.size)
    moved, held = (own + answers, 0) if contrast.both_ways else (own, answers)
    with np.errstate(divide="ignore", over="ignore"):
        start = np.log(moved) - contrast.excess @ b
        for each in b:
            yield (np.exp(-held - np.exp(start)) - np.exp(-held - np.exp(start + each * contrast.step))).mean(
                0
            )


def _given_reverse(own: np.ndarray, reverse: np.ndarray, answered: float) -> np.ndarray:
    """P(link | its reverse) − P(link | no reverse)."""
    returned = -np.expm1(-reverse - answered * own)
    return sum(both_ways(own, reverse, answered)) / np.maximum(returned, 1e-300) + np.expm1(
        (answered - 1) * own
    )
