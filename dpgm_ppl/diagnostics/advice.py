"""What to do about a fit that has not converged: how much longer to run it, or why not to."""

from __future__ import annotations

import pandas as pd

from dpgm_ppl.diagnostics.answers import listed
from dpgm_ppl.inference.agreement.evidence import MAX_ERROR, MOST, Evidence
from dpgm_ppl.inference.agreement.judging import HOPELESS
from dpgm_ppl.inference.mixing import MIN_ESS
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.models.dpgm import DPGM

_MARGIN = 2  # on an estimated length, since a run of just that length would fail as often as not
_NEARLY = 3  # a shortfall that more draws can fix, even where the chains are in different modes
_FEW_LINKS = 10_000  # up to which the chains of `simple` can be expected to agree
_MORE_DRAWS = "Raise memory_budget, so that more draws of the memberships are stored"


def advise(evidence: Evidence, scalars: dict[str, pd.DataFrame]) -> tuple[dict[str, str], dict[str, str]]:
    """A sentence for each cause that was found, and for each question the step to take if it is not yes."""
    fit = evidence.fit
    table = pd.concat(scalars.values())
    samples = _shortfalls_of_samples(evidence)
    needs = {name: max([samples.get(name, 1), *own["shortfall"].dropna()]) for name, own in scalars.items()}
    named = {cause: list(table["title"][table["status"] == cause]) for cause in ("drifting", "modes", "slow")}
    for name, shortfall in samples.items():
        named["modes" if shortfall >= HOPELESS else "slow"].insert(0, f"the {name}")
    apart = bool(named["modes"]) and not evidence.drifting
    few = evidence.stored < MIN_ESS

    def step(name: str) -> str:
        if apart and needs[name] > _NEARLY:
            return _no_longer(fit, pooled=name == "predictions")
        if few and name in ("predictions", "groups") and not evidence.drifting:
            return _MORE_DRAWS
        drifting = evidence.drifting or "drifting" in scalars[name]["status"].tolist()
        return _longer(fit, needs[name], drifting=drifting)

    advice = {}
    most = max(needs.values())
    if apart:
        advice["modes"] = f"The chains disagree about {listed(named['modes'])}. {_no_longer(fit)}."
    elif named["drifting"]:
        advice["drifting"] = f"The chains are still drifting in {listed(named['drifting'])}. "
        advice["drifting"] += f"{_longer(fit, most, drifting=True)}."
    elif named["slow"] and not (few and (table["status"] == "ok").all()):
        advice["slow"] = f"The chains mix slowly in {listed(named['slow'])}. {_longer(fit, most)}."
    if few:
        advice["few draws"] = (
            f"Only {evidence.stored} draws of the memberships were stored, and at least {MIN_ESS} are needed "
            f"to assess the predictions and the groups. {_MORE_DRAWS}."
        )
    return advice, {name: f"{step(name)}." for name in scalars}


def _shortfalls_of_samples(evidence: Evidence) -> dict[str, float]:
    """Of each sample of pairs that fails: how many times as long the run must be for most of them to pass."""
    found = {}
    if evidence.links_agreeing < MOST or not evidence.link_error <= MAX_ERROR:
        ranks = evidence.links["shortfall"].fillna(1).quantile(MOST, interpolation="higher")
        found["predictions"] = max(ranks, (evidence.link_error / MAX_ERROR) ** 2)
    if evidence.together_agreeing < MOST:
        found["groups"] = evidence.for_most_together(evidence.together["shortfall"].fillna(1))
    return found


def _no_longer(fit: Fit, *, pooled: bool = False) -> str:
    text = "The chains have settled in different modes, so a longer run is unlikely to help."
    more = f"pool more chains (for example, num_chains={2 * fit.num_chains})"
    if pooled:
        return f"{text} To make the predictions more stable, {more}"
    model = fit.model.core
    simple = isinstance(model, DPGM) and model.static and model.form.diagonal
    if simple or fit.network.num_links > _FEW_LINKS:
        return (
            f"{text} Report the results that the chains share, and the range over the chains for the others. "
            f"To explore more of the modes, {more}"
        )
    return (
        f"{text} Try DPGM.simple() with until_converged=True (--model simple --until-converged). On a small "
        "or sparse network, that model often converges within minutes"
    )


def _longer(fit: Fit, shortfall: float, *, drifting: bool = False) -> str:
    times = round(float(f"{_MARGIN * min(shortfall, HOPELESS):.1g}"))
    text = f"Run the chains {'at least' if drifting else 'about'} {times} times as long"
    if fit.stopped_for == "time":
        return f"{text}: resume the run with max_seconds raised by that factor (--resume --max-seconds)"
    position = fit._position
    samples = fit.idata["posterior"].sizes["draw"] if position is None else position.settings.num_samples
    warmup = f"num_warmup={times * samples} and " * drifting
    return (
        f"{text}: set {warmup}num_samples={times * samples}, or let the run extend itself with "
        "until_converged=True (--until-converged)"
    )
