"""What a fit found, in sentences, each with how far it can be trusted."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.diagnostics.answers import listed, ratio_by_chain, span
from dpgm_ppl.diagnostics.attribution import GROUPS, attribution
from dpgm_ppl.diagnostics.convergence import Diagnosis
from dpgm_ppl.inference.agreement.evidence import MOST
from dpgm_ppl.inference.display.effects import ANSWER, readable_effects
from dpgm_ppl.inference.display.portraits import leaders, portrait
from dpgm_ppl.inference.groups.consensus import Groups
from dpgm_ppl.inference.groups.events import MIN_MEMBERS, Event, find_events, quiet_snapshots
from dpgm_ppl.models.base import form_of
from dpgm_ppl.models.rate.effect import Effect
from dpgm_ppl.models.rate.term import Source

_MOST_EVENTS, _MOST_GROUPS, _MOST_EFFECTS = 6, 8, 12
_CLOSE = 0.05  # a range of the chains' shares, or of their log sizes, within which they agree
_MEANINGS = {
    GROUPS: "the groups",
    "memory": "memory of a pair's earlier links",
    "reciprocity": "reciprocity",
    "closure": "shared partners",
    "activity": "a node's activity",
    "burst": "a node's bursts",
    "spike": "a node's spikes",
    "level": "the overall level of a snapshot",
    "group_level": "the level of a group in a snapshot",
}
_ONE_CHAIN = "The fit has only one chain, so convergence cannot be checked."
_VERBS = {"birth": "formed", "death": "faded", "pause": "paused", "return": "returned"}


class Finding(NamedTuple):
    """`trust` is "firm", "tentative" or "weak", and `why` says what that rests on. A remark has neither."""

    text: str
    trust: str = ""
    why: str = ""


def findings(groups: Groups, diagnosis: Diagnosis) -> dict[str, list[Finding]]:
    """By topic. One without a finding is left out, and a run that is short or broken has none."""
    if diagnosis.advice.keys() & {"short", "stuck", "not finite"}:
        return {}
    topics = {
        "What happened": _events(groups, diagnosis),
        "The groups": _groups(groups, diagnosis),
        "Effects": _effects(groups, diagnosis),
        "What explains the links": _terms(groups, diagnosis),
    }
    found = {topic: list(each) for topic, each in topics.items()}
    if groups.fit.approximate:
        found = {
            topic: [_approximate(each) if each.trust else each for each in own]
            for topic, own in found.items()
        }
    return {topic: each for topic, each in found.items() if each}


def _approximate(finding: Finding) -> Finding:
    why = f"{finding.why} The online method is approximate."
    return Finding(finding.text, finding.trust.replace("firm", "tentative"), why)


def _left_out(number: int, what: str, where: str) -> Iterator[Finding]:
    if number > 0:
        yield Finding(f"This list leaves out {number:,} more {what}{'s' * (number > 1)}: see {where}.")


def _trust(groups: Groups, diagnosis: Diagnosis, involved: Iterable[int]) -> tuple[str, str]:
    involved, chains = list(involved), groups.fit.num_chains
    them, which = ("it", "it") if len(involved) == 1 else ("these groups", "one of these groups")
    fewest = groups.alignment.found[:, involved].sum(0).min()
    probability = groups.alignment.appears[..., involved].mean((0, 1)).min()
    if chains == 1:
        return "weak", _ONE_CHAIN
    if fewest < chains:
        trust = "tentative" if groups.confirmed[involved].all() else "weak"
        return trust, f"Only {fewest} of {chains} chains found {which}."
    if probability < MOST:
        trust = "tentative" if probability > 0.5 else "weak"
        return (
            trust,
            f"All {chains} chains found {them}, but {which} appears in {probability:.0%} of the draws.",
        )
    if (
        set(involved) <= set(diagnosis.stable_groups)
        and diagnosis.table.loc["log_lik", "status"] != "drifting"
    ):
        return "firm", f"All {chains} chains found {them}, with nearly the same members."
    return "tentative", f"All {chains} chains found {them}, but their convergence is not established."


def _events(groups: Groups, diagnosis: Diagnosis) -> Iterator[Finding]:
    if not len(groups):
        return
    network = groups.fit.network
    events = find_events(network, groups.communities, groups.main)
    found = [_event(groups, diagnosis, event) for event in events]
    rank = [(each.trust == "weak", -event.num_nodes) for each, event in zip(found, events, strict=True)]
    yield from (found[i] for i in sorted(sorted(range(len(found)), key=rank.__getitem__)[:_MOST_EVENTS]))
    yield from _left_out(len(found) - _MOST_EVENTS, "event", "the table of events below")
    if not found:
        text = "The links show no group that formed, faded, split or merged from one snapshot to the next."
        yield Finding(text, "tentative", "Gradual or small changes would not be detected.")
    if len(quiet := network.snapshots[quiet_snapshots(network)]):
        subject = f"Snapshot {quiet[0]} is" if len(quiet) == 1 else f"Snapshots {listed(quiet)} are"
        text = f"{subject} quiet, with fewer than a third as many links as a busy snapshot."
        yield Finding(text, why="Quiet snapshots are skipped in the search for events.")


def _event(groups: Groups, diagnosis: Diagnosis, event: Event) -> Finding:
    time, kind, before, after, size = event
    network = groups.fit.network
    snapshot = network.snapshots[time]
    if kind in _VERBS:
        text = f"In snapshot {snapshot}, group {(before + after)[0]} {_VERBS[kind]} ({size:,} nodes)."
        return Finding(text, *_trust(groups, diagnosis, before + after))
    earlier = np.flatnonzero(~(network.missing | quiet_snapshots(network))[:time])[-1]
    old = [_groups_in(groups, earlier, name) for name in before]
    new = [_groups_in(groups, time, name) for name in after]
    (whole,), pieces = (old, new) if kind == "split" else (new, old)
    if [[group] for group in whole] == sorted(pieces):  # the groups stay, and only their links change
        change = "split from one community" if kind == "split" else "merged into one community"
        what = f"{_named(pieces)} {change}"
    else:
        what = f"{_named(old)} {'split' if kind == 'split' else 'merged'} into {_named(new)}"
    text = f"In snapshot {snapshot}, {'members of ' * ('+' in what)}{what} ({size:,} nodes)."
    text += " Groups joined by + cannot be told apart from the links." * ("+" in what)
    return Finding(text, *_trust(groups, diagnosis, {group for parts in old + new for group in parts}))


def _groups_in(groups: Groups, time: int, community: int) -> list[int]:
    """The group that names a community, and the others in it that have enough members to count."""
    sizes = np.bincount(groups.main[time, groups.communities[time] == community])
    return sorted({community, *np.flatnonzero(sizes >= MIN_MEMBERS).tolist()})


def _named(communities: list[list[int]]) -> str:
    several = sum(map(len, communities)) > 1
    return f"group{'s' * several} {listed('+'.join(map(str, parts)) for parts in communities)}"


def _groups(groups: Groups, diagnosis: Diagnosis) -> Iterator[Finding]:
    network, share = groups.fit.network, groups.summary()["share"].to_numpy()
    sizes = groups.sizes()["members"].to_numpy().reshape(network.num_snapshots, -1)
    held = sizes.max(0, initial=0) >= MIN_MEMBERS
    told = np.flatnonzero(held & (groups.confirmed | (groups.fit.num_chains == 1)))[:_MOST_GROUPS]
    for group in told:
        times, main = np.flatnonzero(sizes[:, group] >= MIN_MEMBERS), groups.main == group
        least, most = sizes[times, group].min(), sizes[times, group].max()
        members = f"{least:,}" + f" to {most:,}" * int(most > least)
        traits = " and ".join(portrait(network, main))
        strongest = leaders(network, groups.strength[..., group], 3)
        text = (
            f"Group {group} has {members} members {_when(network, times)}. It accounts for "
            f"{share[group]:.0%} of the links that the groups explain. Its strongest "
            f"{'member is' if len(strongest) == 1 else 'members are'} {listed(strongest)}."
        )
        text += f" Its members are {traits}." * bool(traits)
        yield Finding(text, *_trust(groups, diagnosis, [group]))
    doubted = ~groups.confirmed & (groups.fit.num_chains > 1)
    yield from _left_out(int((~doubted).sum()) - len(told), "group", "the table of groups below")
    if doubted.any():
        text = (
            f"Most chains did not find {doubted.sum():,} of the groups, accounting for "
            f"{share[doubted].sum():.0%} of the links that the groups explain."
        )
        yield Finding(text, "weak", "Other chains explain the same links with different groups.")
    yield from map(Finding, diagnosis.suggestions)


def _when(network: DynamicNetwork, times: np.ndarray) -> str:
    if np.isin(np.flatnonzero(~network.missing), times).all():
        return "throughout"
    first, last = network.snapshots[times[[0, -1]]]
    when = f"snapshot {first}" if len(times) == 1 else f"{len(times)} snapshots from {first} to {last}"
    return f"in {when}, and at most two members in any other snapshot"


def _effects(groups: Groups, diagnosis: Diagnosis) -> Iterator[Finding]:
    fit, watched = groups.fit, ["status", "mean", "chain_error", "chain_min", "chain_max"]
    table = readable_effects(fit).join(diagnosis.table[watched])
    table["clear"] = (table["lower"] > 0) | (table["upper"] < 0)
    for _, row in table.sort_values("clear", ascending=False, kind="stable")[:_MOST_EFFECTS].iterrows():
        ratio, why = f"{row['rate_ratio']:.3g}", f"R-hat {row['r_hat']:.2f}, ESS {row['ess_bulk']:,.0f}."
        if row["subject"] == ANSWER:
            chance = f"{row['estimate']:.3g} (90% credible interval {span(row['lower'], row['upper'])})"
            trust = "firm" if row["status"] == "ok" and fit.num_chains > 1 else "weak"
            text = f"{ANSWER} with probability {chance}, according to the term {row['title']}."
            yield Finding(text, trust, why)
            continue
        if fit.num_chains == 1:
            trust, why = "weak", _ONE_CHAIN
        elif row["status"] == "ok":
            trust = "firm"
        else:
            own, other = ratio_by_chain(row, fit.num_chains)
            ratio, trust = f"{own}, depending on the chain", "tentative" if row["clear"] else "weak"
            why += f" Another run may give {other}."
        interval = span(row["ratio_lower"], row["ratio_upper"])
        text = f"{row['subject']} multiplies the rate by {ratio} (90% credible interval {interval})"
        yield Finding(text + ("." if row["clear"] else ", so it may have no effect."), trust, why)
    yield from _left_out(len(table) - _MOST_EFFECTS, "effect", "the table of effects below")


def _terms(groups: Groups, diagnosis: Diagnosis) -> Iterator[Finding]:
    table = attribution(groups.fit)
    if table.empty:
        return
    form = form_of(groups.fit.model)
    sources = [GROUPS, *(term.site for term in form.of_kind(Source))]
    names = _MEANINGS | {term.site: term.call for term in form.of_kind(Effect)}

    def trust(values: pd.DataFrame) -> tuple[str, str]:
        gap = np.ptp(values.to_numpy(), axis=0).max()
        if len(values) == 1 or diagnosis.predictions.verdict == "no":
            return "weak", "The stability of the predictions is not established."
        return "firm" if gap <= _CLOSE else "tentative", f"The chains differ by up to {gap:.0%}."

    if len(sources) > 1:
        shares = (f"{table[site].mean():.0%} to {names.get(site, site)}" for site in sources)
        yield Finding(f"Of the links, the model attributes {listed(shares)}.", *trust(table[sources]))
    if not (factors := table.drop(columns=sources)).empty:
        sizes = (
            f"{size:.2f} for {names.get(site, site)}"
            for site, size in factors.mean().sort_values(ascending=False).items()
        )
        text = (
            "The multiplicative terms vary from link to link. They typically raise or lower a link's rate "
            f"by a factor of {listed(sizes)}."
        )
        yield Finding(text, *trust(factors.map(np.log)))
