"""What a fit can be trusted for, and what to do about the rest."""

from __future__ import annotations

import dataclasses
import textwrap
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.agreement.evidence import MAX_ERROR, MOST, Evidence
from dpgm_ppl.inference.agreement.monitors import MIN_DRAWS, MIN_ESS
from dpgm_ppl.inference.display.pages import in_notebook
from dpgm_ppl.inference.groups.consensus import Groups
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.models.dpgm import DPGM

_QUESTIONS = {
    "predictions": "Are the link predictions stable?",
    "groups": "Are the groups stable?",
    "hyperparameters": "Can the hyperparameters be read?",
    "effects": "Can the effects be read?",
}
_NONE = "There is none to read."
_SIMPLER = "fit the model whose chains agree most often, DPGM.simple() (--model simple)"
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
        predictions, groups, hyperparameters, effects: the answers.
        stable_groups: the consensus groups that every chain found in much the same form.
        advice: what to do, by cause, such as "drifting" or "modes". Empty when converged.
        table: R-hat, bulk and tail ESS, MCSE and a status for each quantity watched.
        approximate: whether the fit was online, so that even agreeing chains miss the posterior.
        next_steps: for each of those four names whose answer is not yes, the one thing to try.
        nested: whether `r_hat` is nested R-hat, as it is for many short chains.
    """

    predictions: Answer
    groups: Answer
    hyperparameters: Answer
    stable_groups: tuple[int, ...]
    advice: dict[str, str]
    table: pd.DataFrame
    approximate: bool
    effects: Answer = Answer(_QUESTIONS["effects"], "yes", _NONE)  # noqa: RUF009
    next_steps: dict[str, str] = dataclasses.field(default_factory=dict)
    nested: bool = False

    @property
    def converged(self) -> bool:
        """Whether all answers are yes, and the log-likelihood and the active groups pass too."""
        return not self.advice

    @property
    def answers(self) -> tuple[Answer, ...]:
        """Of the questions that this fit raises: a model without effects has three."""
        return tuple(self.by_name.values())

    @property
    def by_name(self) -> dict[str, Answer]:
        return {
            name: getattr(self, name)
            for name in _QUESTIONS
            if name != "effects" or self.effects.reason != _NONE
        }

    @property
    def headline(self) -> str:
        if self.converged:
            text = "Converged."
        elif self.predictions.verdict == "no":
            text = "Not converged."
        else:
            text = "Not converged, but the pooled link predictions are stable."
        text += " R-hat is nested, since the chains are many and short." * self.nested
        return text + " The online method is approximate, whatever the chains say." * self.approximate

    def __repr__(self) -> str:
        lines = [f"Verdict: {self.headline}"]
        for name, (question, verdict, reason) in self.by_name.items():
            lines.append(_bullet(f"{question} {verdict.capitalize()}. {reason}"))
            if name in self.next_steps:
                lines.append(_bullet(f"Next: {self.next_steps[name]}", "  "))
        if self.advice and not self.next_steps:
            lines += ["What to do:", *map(_bullet, self.advice.values())]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return in_notebook("verdict", diagnosis=self)


def diagnose(fit: Fit, *, groups: Groups | None = None) -> Diagnosis:
    """Judge a fit's link predictions, groups, hyperparameters and effects, each apart from the others.

    Pass the result of `find_groups(fit)` as `groups`, if you have it, to save finding them again.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"Expected a fit, not {type(fit).__name__}: pass the result of `fit` or `load`.")
    evidence = Evidence(fit, groups)
    read = {
        name: evidence.scalars[evidence.scalars["kind"] == name[:-1]]
        for name in ("hyperparameters", "effects")
    }
    if vetoes := evidence.vetoes:
        advice, stable = {cause: _VETOES[cause][1] for cause in vetoes}, ()
        judged = dict.fromkeys(_QUESTIONS, ("no", _VETOES[vetoes[0]][0]))
        judged |= {"effects": ("yes", _NONE)} if read["effects"].empty else {}
        steps = dict.fromkeys(_QUESTIONS, advice[vetoes[0]])
    else:
        judged = {"predictions": _judge_predictions(evidence), "groups": _judge_groups(evidence)}
        judged |= {name: _judge_scalars(table) for name, table in read.items()}
        advice, stable, steps = _advise(evidence), tuple(evidence.stable.index), _next_steps(evidence, read)
    answers = {name: Answer(_QUESTIONS[name], *pair) for name, pair in judged.items()}
    return Diagnosis(
        **answers,
        stable_groups=stable,
        advice=advice,
        table=evidence.table,
        approximate=fit.approximate,
        next_steps={name: step for name, step in steps.items() if answers[name].verdict != "yes"},
        nested=fit.superchains is not None,
    )


def _judge_predictions(evidence: Evidence) -> tuple[str, str]:
    reason = (
        f"Of {len(evidence.links)} sampled pairs, {MOST:.0%} have a pooled probability with a "
        f"Monte Carlo error within {evidence.link_error:.3f}, and {evidence.links_agreeing:.0%} "
        "pass R-hat and ESS."
    )
    if evidence.stored < MIN_ESS:
        reason += f" With {evidence.stored} draws kept, those tests are weak."
    if evidence.drifting:
        return "no", f"The log-likelihood still drifts. {reason}"
    if not evidence.link_error <= MAX_ERROR:
        return "no", f"{reason} The error should be within {MAX_ERROR}."
    if evidence.links_agreeing < MOST:
        return "partly", f"{reason} Use all chains pooled, not one."
    return "partly" if evidence.stored < MIN_ESS else "yes", reason


def _judge_groups(evidence: Evidence) -> tuple[str, str]:
    stable, total = evidence.stable, len(evidence.groups)
    if not total:
        return "yes", "No chain found a group."
    if stable.empty:
        return "no", f"None of the {total} groups has the same form in every chain."
    share = stable["share"].sum()
    reason = (
        f"Every chain found {len(stable)} of the {total} groups in much the same form: "
        f"{_some(stable.index, 12)}. These hold {share:.0%} of the expected links."
    )
    if evidence.drifting:
        return "partly", f"{reason} They may yet change."
    if evidence.share_mixed < MOST <= share:
        return "partly", f"{reason} Some of their sizes fail R-hat or ESS."
    return "yes" if evidence.share_mixed >= MOST and evidence.stored >= MIN_ESS else "partly", reason


def _judge_scalars(table: pd.DataFrame) -> tuple[str, str]:
    if table.empty:
        return "yes", _NONE
    ess, good = table[["ess_bulk", "ess_tail"]].min(axis=1), table["status"] == "ok"
    if good.all():
        return "yes", f"R-hat is at most {table['r_hat'].max():.2f}, and ESS at least {ess.min():.0f}."
    faults = _some(
        f"{name} (R-hat {table['r_hat'][name]:.2f}, ESS {ess[name]:.0f})" for name in ess[~good].index
    )
    if good.any():
        return "partly", f"Read {_some(table.index[good])}. Do not read {faults}."
    return "no", f"Do not read {faults}."


def _advise(evidence: Evidence) -> dict[str, str]:
    fit, scalars = evidence.fit, evidence.scalars
    drifting, modes, slow = (
        list(scalars.index[scalars["status"] == s]) for s in ("drifting", "modes", "slow")
    )
    advice, divided = {}, _divided(evidence)
    if drifting:
        advice["drifting"] = f"Still drifting ({_some(drifting)}): {_longer(fit, 'num_warmup')}."
    if (modes or divided) and "log_lik" not in drifting:
        other = f", or {_SIMPLER}" * _could_be_simpler(fit)
        advice["modes"] = (
            f"Different modes ({_some(['groups'] * int(divided) + modes)}): {_more_chains(fit)}{other}. "
            "Running longer seldom joins modes."
        )
    if evidence.stored < MIN_ESS:
        advice["few draws"] = (
            f"Only {evidence.stored} draws of the memberships were kept, and it takes {MIN_ESS} to confirm "
            "predictions and groups: raise memory_budget."
        )
    if (slow and not drifting) or not (advice or evidence.converged):
        advice["slow"] = f"Slow mixing ({_some(slow or ['memberships'])}): {_longer(fit, 'num_samples')}."
    return advice


def _next_steps(evidence: Evidence, read: dict[str, pd.DataFrame]) -> dict[str, str]:
    """For each question, the one thing to try if its answer is not yes."""
    fit, few = evidence.fit, evidence.stored < MIN_ESS
    apart = _divided(evidence) or (evidence.scalars["status"] == "modes").any()

    def step(drifting: bool, large_sites: bool, pooled: bool = False) -> str:
        if drifting:
            return _longer(fit, "num_warmup")
        if large_sites and few and (pooled or not apart):
            return "raise memory_budget, to keep more draws of the memberships"
        if apart and _could_be_simpler(fit) and not pooled:
            return _SIMPLER
        if apart and pooled:
            return _more_chains(fit)
        return _longer(fit, "num_samples")

    steps = {
        "predictions": step(evidence.drifting, True, pooled=True),
        "groups": step(evidence.drifting, True),
    }
    steps |= {name: step((table["status"] == "drifting").any(), False) for name, table in read.items()}
    return {name: f"{text}." for name, text in steps.items()}


def _divided(evidence: Evidence) -> bool:
    """Whether the chains' groups differ."""
    return len(evidence.groups) > 0 and evidence.stable["share"].sum() < MOST


def _could_be_simpler(fit: Fit) -> bool:
    model = fit.model.core
    return not (isinstance(model, DPGM) and model.static and model.form.diagonal)


def _more_chains(fit: Fit) -> str:
    return f"pool more chains, such as num_chains={2 * fit.num_chains}"


def _longer(fit: Fit, argument: str) -> str:
    if fit.stopped_for == "time":
        return "run longer, by resuming with a larger max_seconds (--resume --max-seconds)"
    sweeps = (
        fit.idata["posterior"].sizes["draw"] if fit._position is None else fit._position.settings.num_samples
    )
    return f"run longer, such as {argument}={4 * sweeps} or until_converged=True (--until-converged)"


def _some(items: Iterable[object], limit: int = 8) -> str:
    names = list(map(str, items))
    return ", ".join(names[:limit]) + (f" and {len(names) - limit} more" if len(names) > limit else "")


def _bullet(text: str, mark: str = "- ") -> str:
    return textwrap.fill(text, 100, initial_indent=mark, subsequent_indent="  ", break_on_hyphens=False)
