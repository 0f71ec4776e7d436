"""What a fit can be trusted for, and what to do about the rest."""

from __future__ import annotations

import dataclasses
import textwrap
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.diagnostics.monitors import MIN_DRAWS, MIN_ESS, group_table, link_table, scalar_table
from dpgm_ppl.inference.groups.consensus import Groups, groups_for
from dpgm_ppl.inference.result import Fit

MAX_ERROR = 0.05  # of a pooled link probability
MIN_SIMILARITY = 0.8  # between the chains' versions of a stable group
MOST = 0.9  # of the sampled pairs, or of the expected links

_QUESTIONS = (
    "Are the link predictions stable?",
    "Are the groups stable?",
    "Can the hyperparameters be read?",
)
_VETOES = {  # faults that leave nothing to judge: the reason, and the advice
    "not finite": ("Some draws are not finite.", "Use none of this fit: fit again with tighter priors."),
    "stuck": ("A chain is stuck.", "Something that should vary is constant: try another seed or prior."),
    "one chain": ("There is one chain.", "One chain cannot show convergence: fit with num_chains=4."),
    "short": (
        "The run is too short to tell.",
        f"Run longer: a chain needs a warm-up and at least {MIN_DRAWS} draws, and more often thousands.",
    ),
}


class Answer(NamedTuple):
    """`verdict` is "yes", "partly" or "no"; `reason` gives the figures behind it."""

    question: str
    verdict: str
    reason: str


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """The verdict on a fit. Print it.

    Attributes:
        predictions, groups, hyperparameters: the three answers.
        stable_groups: the consensus groups that every chain found in much the same form.
        advice: what to do, by cause, such as "drifting" or "modes". Empty when converged.
        table: R-hat, bulk and tail ESS, MCSE and a status for each quantity watched.
        approximate: whether the fit was online, so that even agreeing chains miss the posterior.
    """

    predictions: Answer
    groups: Answer
    hyperparameters: Answer
    stable_groups: tuple[int, ...]
    advice: dict[str, str]
    table: pd.DataFrame
    approximate: bool

    @property
    def converged(self) -> bool:
        """Whether all three answers are yes, and the log-likelihood and the active groups pass too."""
        return not self.advice

    @property
    def answers(self) -> tuple[Answer, ...]:
        return self.predictions, self.groups, self.hyperparameters

    @property
    def headline(self) -> str:
        if self.converged:
            text = "Converged."
        elif self.predictions.verdict == "no":
            text = "Not converged."
        else:
            text = "Not converged, but the pooled link predictions are stable."
        return text + " The online method is approximate, whatever the chains say." * self.approximate

    def __repr__(self) -> str:
        items = [f"{question} {verdict.capitalize()}. {reason}" for question, verdict, reason in self.answers]
        lines = [f"Verdict: {self.headline}", *map(_bullet, items)]
        if self.advice:
            lines += ["What to do:", *map(_bullet, self.advice.values())]
        return "\n".join(lines)


def diagnose(fit: Fit, *, groups: Groups | None = None) -> Diagnosis:
    """Judge a fit's link predictions, groups and hyperparameters, each apart from the others.

    Pass the result of `find_groups(fit)` as `groups`, if you have it, to save finding them again.
    """
    if isinstance(fit, Fit) and not _is_finite(fit):
        return _vetoed(fit, ["not finite"], scalar_table(fit))
    groups = groups_for(fit, groups)
    scalars, links, sizes = scalar_table(fit), link_table(fit), group_table(groups)
    table = pd.concat([scalars, sizes, links])
    vetoes = {
        "not finite": (table["status"] == "not finite").any(),
        "stuck": (scalars["status"] == "stuck").any() or (links["status"] == "stuck").mean() > MOST,
        "one chain": fit.num_chains == 1,
        "short": fit.idata["posterior"].sizes["draw"] < MIN_DRAWS,
    }
    if any(vetoes.values()):
        return _vetoed(fit, [cause for cause, found in vetoes.items() if found], table)

    drifting = scalars.loc["log_lik", "status"] == "drifting"
    stored = fit.num_chains * fit.idata["posterior_thinned"].sizes["draw"]
    summary = groups.summary().assign(status=sizes["status"].to_numpy())
    stable = summary[(summary["support"] == 1) & (summary["similarity"] >= MIN_SIMILARITY)]
    judged = [
        _judge_predictions(links, drifting, stored),
        _judge_groups(stable, len(groups), drifting, stored),
        _judge_hyperparameters(scalars[scalars["kind"] == "hyperparameter"]),
    ]
    predictions, sure, readable = (Answer(text, *pair) for text, pair in zip(_QUESTIONS, judged, strict=True))
    divided = len(groups) > 0 and stable["share"].sum() < MOST
    advice = _advise(fit, scalars, divided, predictions.verdict == sure.verdict == "yes", stored)
    return Diagnosis(predictions, sure, readable, tuple(stable.index), advice, table, fit.approximate)


def _is_finite(fit: Fit) -> bool:
    draws = (draw for chain in range(fit.num_chains) for draw in fit.draws(chain))
    return all(np.isfinite(value).all() for draw in draws for value in draw.values())


def _vetoed(fit: Fit, causes: list[str], table: pd.DataFrame) -> Diagnosis:
    first, second, third = (Answer(question, "no", _VETOES[causes[0]][0]) for question in _QUESTIONS)
    advice = {cause: _VETOES[cause][1] for cause in causes}
    return Diagnosis(first, second, third, (), advice, table, fit.approximate)


def _judge_predictions(links: pd.DataFrame, drifting: bool, stored: int) -> tuple[str, str]:
    error = links[["mcse", "chain_error"]].max(axis=1).quantile(MOST)
    agreeing = (links["status"] == "ok").mean()
    reason = (
        f"Of {len(links)} sampled pairs, {MOST:.0%} have a pooled probability with a Monte Carlo error "
        f"within {error:.3f}, and {agreeing:.0%} pass R-hat and ESS."
    )
    if stored < MIN_ESS:
        reason += f" With {stored} draws kept, those tests are weak."
    if drifting:
        return "no", f"The log-likelihood still drifts. {reason}"
    if not error <= MAX_ERROR:
        return "no", f"{reason} The error should be within {MAX_ERROR}."
    if agreeing < MOST:
        return "partly", f"{reason} Use all chains pooled, not one."
    return "partly" if stored < MIN_ESS else "yes", reason


def _judge_groups(stable: pd.DataFrame, total: int, drifting: bool, stored: int) -> tuple[str, str]:
    if not total:
        return "yes", "No chain found a group."
    if stable.empty:
        return "no", f"None of the {total} groups has the same form in every chain."
    share, mixed = stable["share"].sum(), stable["share"][stable["status"] == "ok"].sum()
    reason = (
        f"Every chain found {len(stable)} of the {total} groups in much the same form: "
        f"{_some(stable.index, 12)}. These hold {share:.0%} of the expected links."
    )
    if drifting:
        return "partly", f"{reason} They may yet change."
    if mixed < MOST <= share:
        return "partly", f"{reason} Some of their sizes fail R-hat or ESS."
    return "yes" if mixed >= MOST and stored >= MIN_ESS else "partly", reason


def _judge_hyperparameters(table: pd.DataFrame) -> tuple[str, str]:
    if table.empty:
        return "yes", "There is none to read."
    ess, good = table[["ess_bulk", "ess_tail"]].min(axis=1), table["status"] == "ok"
    if good.all():
        return "yes", f"R-hat is at most {table['r_hat'].max():.2f}, and ESS at least {ess.min():.0f}."
    faults = _some(
        f"{name} (R-hat {table['r_hat'][name]:.2f}, ESS {ess[name]:.0f})" for name in ess[~good].index
    )
    if good.any():
        return "partly", f"Read {_some(table.index[good])}. Do not read {faults}."
    return "no", f"Do not read {faults}."


def _advise(fit: Fit, scalars: pd.DataFrame, divided: bool, settled: bool, stored: int) -> dict[str, str]:
    """`divided`: the chains' groups differ. `settled`: both the predictions and the groups pass."""
    drifting, modes, slow = (
        list(scalars.index[scalars["status"] == s]) for s in ("drifting", "modes", "slow")
    )
    longer = 4 * fit.idata["posterior"].sizes["draw"]
    advice = {}
    if drifting:
        advice["drifting"] = f"Still drifting ({_some(drifting)}): run longer, such as num_warmup={longer}."
    if (modes or divided) and "log_lik" not in drifting:
        advice["modes"] = (
            f"Different modes ({_some(['groups'] * int(divided) + modes)}): pool more chains, such as "
            f"num_chains={2 * fit.num_chains}. Running longer seldom joins modes."
        )
    if stored < MIN_ESS:
        advice["few draws"] = (
            f"Only {stored} draws of the memberships were kept, and it takes {MIN_ESS} to confirm "
            "predictions and groups: raise memory_budget."
        )
    if (slow and not drifting) or not (advice or settled):
        names = _some(slow or ["memberships"])
        advice["slow"] = f"Slow mixing ({names}): run longer, such as num_samples={longer}."
    return advice


def _some(items: Iterable[object], limit: int = 8) -> str:
    names = list(map(str, items))
    return ", ".join(names[:limit]) + (f" and {len(names) - limit} more" if len(names) > limit else "")


def _bullet(text: str) -> str:
    return textwrap.fill(text, 100, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
