"""Effects as a reader meets them: named as in a formula, and for a change that the covariate really makes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.inference.effects import cells, covariates, effect_table
from dpgm_ppl.inference.marginal import probability_table
from dpgm_ppl.inference.posterior import Posterior
from dpgm_ppl.models.base import form_of
from dpgm_ppl.models.rate.effect import INDICATOR, ByClass, ByPair, ByTable, Effect
from dpgm_ppl.models.rate.mutual import Mutual

_PLACES = {
    "node": "at either end",
    "sender": "at the sender",
    "receiver": "at the receiver",
    "pair": "of the pair",
}
_LAGS = {
    "link": "a link in the previous snapshot",
    "reverse": "a link in the opposite direction in the previous snapshot",
    "partners": "each doubling of one plus the shared partners in the previous snapshot",
}
ANSWER = "An event is reciprocated within the same snapshot"  # the subject of `mutual`
_LOG_SCALE = {"estimate": "rate_ratio", "lower": "ratio_lower", "upper": "ratio_upper"}


def readable_effects(fit: Posterior, interval: float = 0.9) -> pd.DataFrame:
    """`Fit.effects`, for a change of `step` in each covariate, with the words of `effect_words`."""
    table = effect_table(fit, interval).join(effect_words(fit))
    table["sd"] *= table["step"]
    for log, ratio in _LOG_SCALE.items():
        table[log] *= table["step"]
        with np.errstate(over="ignore"):
            table[ratio] = np.exp(table[log]).where(table["subject"] != ANSWER, table[ratio])
    return table


def effect_words(fit: Posterior) -> pd.DataFrame:
    """For each coefficient: its `title`, the `subject` of a sentence on it, and a `step` with its `unit`."""
    rows: dict[str, tuple[str, str, float, str]] = {}
    for term in covariates(fit):
        rows |= dict(zip(cells(fit, term.site), _words(term, fit.network), strict=True))
    if form_of(fit.model).answers and Mutual.name in fit.idata["posterior"]:
        for name, relation in zip(cells(fit, Mutual.name), fit.network.by_relation(), strict=True):
            title = Mutual.name if relation is None else f"{Mutual.name} in {relation}"
            rows[name] = title, ANSWER, 1.0, "the probability of reciprocation"
    table = pd.DataFrame(list(rows.values()), list(rows), ["title", "subject", "step", "unit"])
    return table.astype({"step": float})


def titled(fit: Posterior, text: str) -> str:
    """A text with each covariate's site replaced by its term, such as match(role)."""
    calls = {term.site: term.call for term in form_of(fit.model).of_kind(Effect)}

    def title(found: re.Match[str]) -> str:
        return "b" if found[1] in calls and found[2] else calls.get(found[1], found[1])

    return re.sub(r"(\w+)(?=( · \w+\()?)", title, text)


def format_effects(fit: Posterior) -> str:
    """For a terminal."""
    table = readable_effects(fit)
    table.index = pd.Index(table["title"] + table["unit"].map(lambda unit: unit and f", {unit}"))
    shown = table.filter(["estimate", "lower", "upper", "rate_ratio", "r_hat", "ess_bulk", "filled"])
    formats = {"r_hat": "{:.2f}".format, "ess_bulk": "{:,.0f}".format}
    text = shown.to_string(float_format="{:.3g}".format, formatters=formats, na_rep="-")
    average = readable_probabilities(fit).to_string(float_format="{:.3g}".format)
    return (
        f"Effects on the log rate, with 90% credible intervals:\n{text}\n\n"
        f"Effects on the probability of a link, averaged over the observed pairs:\n{average}"
    )


def readable_probabilities(fit: Posterior) -> pd.DataFrame:
    """`Fit.effects` on the scale of probability, by title."""
    table = probability_table(fit, 0.9)
    return table.rename(effect_words(fit)["title"].to_dict()).rename_axis(None)


def _words(term: Effect, network: DynamicNetwork) -> Iterator[tuple[str, str, float, str]]:
    step, size = _step(term, network)
    relations: list[Any] = list(network.by_relation())
    for relation, label in product(relations, term.coding.labels or [""]):
        title = term.call + f" {label}" * bool(label)
        subject = _subject(term, label, size)
        if relation is not None:
            title += f" in {relation}"
            subject = f"in the relation {relation}, {subject}"
        yield title, subject[0].upper() + subject[1:], step, size and f"per {size}"


def _subject(term: Effect, label: str, size: str) -> str:
    place = _PLACES.get(term.name)
    if term.name == "match":
        return f"having the same {term.column}"
    if term.name == "lag":
        return _LAGS[term.column]
    if term.name == "absdiff":
        return f"a further difference of {size} in {term.column}"
    if label:
        category, _, reference = label.rpartition(" vs ")
        return f"having {term.column} {category} rather than {reference} {place or 'at the two ends'}"
    return f"a rise of {size} in " + (f"{term.column} {place}" if place else term.call)


def _step(term: Effect, network: DynamicNetwork) -> tuple[float, str]:
    """A usual change in a number, and the words for it. A category has the step 1, and needs no words."""
    x, scale = term.coding.x, term.coding.scale
    if term.name == "lag":
        return (float(np.log(2)), "doubling") if term.column == "partners" else (1.0, "")
    if term.name == "product":
        return scale / INDICATOR, _amount(scale / INDICATOR)
    if term.coding.labels or term.name == "match" or (isinstance(x, ByClass) and not isinstance(x, ByTable)):
        return 1.0, ""
    sparse = (
        isinstance(x, ByPair)
        and term.name != "absdiff"
        and 2 * len(x.rows) <= network.pair_set.among(network.present).sum()
    )
    columns = [each.values.ravel() for each in network.attributes if each.name == term.column]
    values = np.hstack(columns or [np.arange(2)])  # a term of the user's may read no column
    values = np.unique(np.append(values[~np.isnan(values)], [0] if sparse else []))
    if len(values) == 2:
        step = float(np.ptp(values))
        return step, _amount(step)
    if sparse:
        return scale / INDICATOR, f"{_amount(scale / INDICATOR)} (a typical value other than 0)"
    return scale, f"{_amount(scale)} (one standard deviation)"


def _amount(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.12g}"
