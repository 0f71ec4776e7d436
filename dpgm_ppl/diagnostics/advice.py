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
_NEARLY = 3  # a shortfall that more draws can mend, even where the chains are in different modes
_FEW_LINKS = 10_000  # up to which the chains of `simple` can be expected to agree
_MORE_DRAWS = "raise memory_budget, to keep more draws of the memberships"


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
        advice["modes"] = f"The chains differ on {listed(named['modes'])}, and {_no_longer(fit)}."
    elif named["drifting"]:
        advice["drifting"] = f"The chains drift in {listed(named['drifting'])}: "
        advice["drifting"] += f"{_longer(fit, most, drifting=True)}."
    elif named["slow"] and not (few and (table["status"] == "ok").all()):
        advice["slow"] = f"The chains mix slowly in {listed(named['slow'])}: {_longer(fit, most)}."
    if few:
        advice["few draws"] = (
            f"Only {evidence.stored} draws of the memberships were kept, and it takes {MIN_ESS} to confirm "
            "predictions and groups: raise memory_budget."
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
    text = "a longer run is unlikely to help, since the chains have settled in different modes. "
    more = f"pool more chains, such as num_chains={2 * fit.num_chains}"
    if pooled:
        return f"{text}To steady the predictions, {more}"
    model = fit.model.core
    simple = isinstance(model, DPGM) and model.static and model.form.diagonal
    if simple or fit.network.num_links > _FEW_LINKS:
        return f"{text}Report what they share and how far they differ, and {more}, to see more of the modes"
    return (
        f"{text}For chains that can agree, fit DPGM.simple() with until_converged=True "
        "(--model simple --until-converged), which takes some minutes"
    )


def _longer(fit: Fit, shortfall: float, *, drifting: bool = False) -> str:
    times = round(float(f"{_MARGIN * min(shortfall, HOPELESS):.1g}"))
    text = f"run longer, by an estimated factor of {times}{' or more' * drifting}"
    if fit.stopped_for == "time":
        return f"{text}: resume with a max_seconds that much larger (--resume --max-seconds)"
    position = fit._position
    samples = fit.idata["posterior"].sizes["draw"] if position is None else position.settings.num_samples
    warmup = f"num_warmup={times * samples} and " * drifting
    return f"{text}: set {warmup}num_samples={times * samples}, or until_converged=True (--until-converged)"
