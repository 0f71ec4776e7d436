"""What a fit found, in plain sentences, each with how far it can be trusted."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.diagnostics.attribution import GROUPS, attribution
from dpgm_ppl.diagnostics.convergence import Diagnosis
from dpgm_ppl.inference.display.portraits import leaders, portrait
from dpgm_ppl.inference.groups.consensus import Groups
from dpgm_ppl.inference.groups.events import MIN_MEMBERS
from dpgm_ppl.models.base import form_of
from dpgm_ppl.models.rate.term import Source

_MOST_EVENTS, _MOST_GROUPS, _MOST_EFFECTS = 6, 8, 12
_CLOSE = 0.05  # a range of the chains' shares, or of their log sizes, within which they agree
_MEANINGS = {
    GROUPS: "the groups",
    "memory": "memory of a pair's earlier links",
    "reciprocity": "reciprocity",
    "closure": "shared partners",
}
_VERBS = {"birth": "formed", "death": "faded", "pause": "paused", "return": "returned"}


class Finding(NamedTuple):
    """`trust` is "firm", "tentative" or "weak", and `why` says what that rests on."""

    text: str
    trust: str
    why: str


def findings(groups: Groups, diagnosis: Diagnosis) -> dict[str, list[Finding]]:
    """By topic. One without a finding is left out."""
    topics = {
        "What happened": _events(groups, diagnosis),
        "The groups": _groups(groups, diagnosis),
        "Effects": _effects(groups, diagnosis),
        "What explains the links": _terms(groups, diagnosis),
    }
    found = {topic: list(each) for topic, each in topics.items()}
    if groups.fit.approximate:
        found = {topic: [_approximate(each) for each in own] for topic, own in found.items()}
    return {topic: each for topic, each in found.items() if each}


def _approximate(finding: Finding) -> Finding:
    return Finding(
        finding.text, finding.trust.replace("firm", "tentative"), f"{finding.why} The method is approximate."
    )


def _listed(items: Iterable[Any]) -> str:
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def _trust(groups: Groups, diagnosis: Diagnosis, involved: Iterable[int]) -> tuple[str, str]:
    involved, chains = list(involved), groups.fit.num_chains
    them, fewest = (
        "it" if len(involved) == 1 else "these groups",
        groups.alignment.found[:, involved].sum(0).min(),
    )
    if set(involved) <= set(diagnosis.stable_groups):
        return "firm", f"All {chains} chains found {them} alike."
    if chains == 1:
        return "weak", "One chain cannot confirm it."
    confirmed = groups.confirmed[involved].all()
    if fewest == chains:
        return "tentative", f"All {chains} chains found {them}, but are not shown to agree."
    which = "it" if len(involved) == 1 else "one of these groups"
    return "tentative" if confirmed else "weak", f"Only {fewest} of {chains} chains found {which}."


def _events(groups: Groups, diagnosis: Diagnosis) -> Iterator[Finding]:
    if not len(groups):
        return
    events, found = groups.events(), []
    for snapshot, kind, before, after, size in events.itertuples(index=False):
        if kind == "split":
            text = f"group {before[0]} split into groups {_listed(after)}"
        elif kind == "merge":
            text = f"groups {_listed(before)} merged into group {after[0]}"
        else:
            text = f"group {(before + after)[0]} {_VERBS[kind]}"
        trust = _trust(groups, diagnosis, {*before, *after})
        found.append(Finding(f"In snapshot {snapshot}, {text} ({size:,} nodes).", *trust))
    rank = [(each.trust == "weak", -size) for each, size in zip(found, events["num_nodes"], strict=True)]
    yield from (found[i] for i in sorted(sorted(range(len(found)), key=rank.__getitem__)[:_MOST_EVENTS]))
    if not found:
        why = "Slow or small changes would not show."
        yield Finding(
            "No group formed, faded, split or merged from one snapshot to the next.", "tentative", why
        )


def _groups(groups: Groups, diagnosis: Diagnosis) -> Iterator[Finding]:
    network, share = groups.fit.network, groups.summary()["share"].to_numpy()
    sizes = groups.sizes()["members"].to_numpy().reshape(network.num_snapshots, -1)
    held = sizes.max(0, initial=0) >= MIN_MEMBERS
    told = np.flatnonzero(held & (groups.confirmed | (groups.fit.num_chains == 1)))[:_MOST_GROUPS]
    for group in told:
        times, main = np.flatnonzero(sizes[:, group] >= MIN_MEMBERS), groups.main == group
        first, last = network.snapshots[times[[0, -1]]]
        when = (
            f"in snapshot {first}" if len(times) == 1 else f"in {len(times)} snapshots from {first} to {last}"
        )
        when = "throughout" if len(times) >= (~network.missing).sum() else when
        traits = "".join(f", {text}" for text in portrait(network, main))
        strongest = leaders(network, groups.strength[..., group], 3)
        text = (
            f"Group {group} has about {np.median(sizes[times, group]):,.0f} members {when}{traits}. It holds "
            f"{share[group]:.0%} of the groups' links, and is led by {_listed(strongest)}."
        )
        yield Finding(text, *_trust(groups, diagnosis, [group]))
    doubted = ~groups.confirmed
    if doubted.any() and groups.fit.num_chains > 1:
        text = f"Groups that most chains did not find: {doubted.sum():,}. "
        text += f"They hold {share[doubted].sum():.0%} of the groups' links."
        yield Finding(text, "weak", "Each is one reading of the data among several.")


def _effects(groups: Groups, diagnosis: Diagnosis) -> Iterator[Finding]:
    table = groups.fit.effects().join(diagnosis.table["status"])
    clear = (table["lower"] > 0) | (table["upper"] < 0)
    for row in (
        table.assign(clear=clear)
        .sort_values("clear", ascending=False, kind="stable")[:_MOST_EFFECTS]
        .itertuples()
    ):
        ratio = f"{row.rate_ratio:.3g} (90%: {row.ratio_lower:.3g} to {row.ratio_upper:.3g})"
        what = _effect_subject(groups, str(row.Index))
        text = f"{what} multiplies the rate by {ratio}" + (
            "." if row.clear else ", so it may have no effect."
        )
        passes = row.status == "ok" and diagnosis.effects.verdict != "no"
        why = (
            f"R-hat {row.r_hat:.2f}, ESS {row.ess_bulk:,.0f}."
            if np.isfinite(row.r_hat)
            else "Too few chains or draws."
        )
        yield Finding(text, "firm" if passes else "weak", why)


def _effect_subject(groups: Groups, name: str) -> str:
    site, _, cell = name.partition("[")
    term: Any = next(term for term in form_of(groups.fit.model).terms if term.site == site)
    where = {"node": "at either end", "pair": "of the pair"}.get(term.name, f"of the {term.name}")
    if term.name == "match":
        subject = f"Having the same {term.column}"
    elif term.coding.labels:
        return f"{term.column} {cell[:-1]}" + ("" if term.name == "mix" else f", {where},")
    else:
        subject = f"One unit more of {term.column} {where}"
    return subject + f", in {cell[:-1]}," * bool(cell)


def _terms(groups: Groups, diagnosis: Diagnosis) -> Iterator[Finding]:
    table = attribution(groups.fit)
    if table.empty:
        return
    sources = [GROUPS, *(term.site for term in form_of(groups.fit.model).of_kind(Source))]

    def trust(values: pd.DataFrame) -> tuple[str, str]:
        gap = np.ptp(values.to_numpy(), axis=0).max()
        if len(values) == 1 or diagnosis.predictions.verdict == "no":
            return "weak", "The predictions are not shown to be stable."
        return "firm" if gap <= _CLOSE else "tentative", f"The chains differ by up to {gap:.0%}."

    if len(sources) > 1:
        shares = (f"{table[site].mean():.0%} from {_MEANINGS.get(site, site)}" for site in sources)
        yield Finding(f"The links come {_listed(shares)}.", *trust(table[sources]))
    if not (factors := table.drop(columns=sources)).empty:
        sizes = (
            f"{size:.2f} for {site}" for site, size in factors.mean().sort_values(ascending=False).items()
        )
        text = (
            f"From link to link, a term typically raises or lowers the rate by a factor of {_listed(sizes)}."
        )
        yield Finding(text, *trust(factors.map(np.log)))
