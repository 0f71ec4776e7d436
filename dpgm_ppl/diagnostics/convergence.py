"""What a fit can be trusted for, and what to do about the rest."""

from __future__ import annotations

import dataclasses
import textwrap
from typing import NamedTuple

import pandas as pd

from dpgm_ppl.diagnostics.advice import advise
from dpgm_ppl.diagnostics.answers import NONE_TO_JUDGE, answer_all, listed, scalars_by_question
from dpgm_ppl.diagnostics.suggestions import suggestions
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.agreement.evidence import Evidence
from dpgm_ppl.inference.agreement.monitors import MIN_DRAWS
from dpgm_ppl.inference.display.pages import in_notebook
from dpgm_ppl.inference.groups.consensus import Groups
from dpgm_ppl.inference.result import Fit

_QUESTIONS = {
    "predictions": "Are the link predictions stable?",
    "groups": "Are the groups stable?",
    "hyperparameters": "Have the hyperparameters converged?",
    "effects": "Have the effects converged?",
}
_RELIANCE = {"yes": "on", "partly": "partly on", "no": "not on"}
_VETOES = {  # faults that leave nothing to judge: the reason, and the advice
    "not finite": (
        "Some draws are not finite.",
        "Do not use any result of this fit. Fit the model again with tighter priors.",
    ),
    "stuck": (
        "A chain is stuck.",
        "A quantity that should vary is constant in one of the chains. Try another seed or another prior.",
    ),
    "one chain": (
        "The fit has only one chain.",
        "Convergence is judged by comparing chains. Fit the model again with num_chains=4.",
    ),
    "short": (
        "The run is too short to assess convergence.",
        f"Run the chains for longer. Each needs a warm-up and at least {MIN_DRAWS} draws, and usually "
        "thousands. With until_converged=True (--until-converged), the run extends itself as needed.",
    ),
}


class Answer(NamedTuple):
    """One part of a diagnosis.

    Attributes:
        question: the question that it answers.
        verdict: "yes", "partly" or "no".
        reason: the figures on which the verdict rests, in sentences.
    """

    question: str
    verdict: str
    reason: str


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """The convergence verdict on a fit, as `diagnose` returns it. Print it to read the verdict.

    Attributes:
        predictions, groups, hyperparameters, effects: the four parts of the diagnosis. Each has a
            `question`, a `verdict` ("yes", "partly" or "no") and a `reason`.
        stable_groups: the consensus groups that every chain found with nearly the same members.
        advice: a dict from each cause of non-convergence that was found, such as "drifting" or "modes", to
            what to do about it. It is empty if the fit has converged.
        table: a row for each monitored quantity, with its R-hat, effective sample sizes (ESS), Monte Carlo
            standard error, the range of the chains' means, and a `status`.
        approximate: whether the fit used the online method, so that even chains that agree are not
            sampling the exact posterior.
        next_steps: a dict from the name of each part whose verdict is not "yes" to what to try next.
        nested: whether `r_hat` in the table is nested R-hat, as it is for many short chains.
        suggestions: a sentence for each node attribute that is associated with the groups and is not in the
            model. It names the term that would test the attribute.

    Examples:
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> diagnosis = dp.diagnose(fit)
        >>> diagnosis.converged, diagnosis.predictions.verdict, list(diagnosis.advice)
        (False, 'no', ['short'])
        >>> [answer.verdict for answer in diagnosis.answers]
        ['no', 'no', 'no']
    """

    predictions: Answer
    groups: Answer
    hyperparameters: Answer
    stable_groups: tuple[int, ...]
    advice: dict[str, str]
    table: pd.DataFrame
    approximate: bool
    effects: Answer = Answer(_QUESTIONS["effects"], "yes", NONE_TO_JUDGE)  # noqa: RUF009
    next_steps: dict[str, str] = dataclasses.field(default_factory=dict)
    nested: bool = False
    suggestions: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        """Whether the verdict of every part is "yes"."""
        return not self.advice

    @property
    def answers(self) -> tuple[Answer, ...]:
        """The parts that apply to this fit. A model without covariates has no part on effects."""
        return tuple(self.by_name.values())

    @property
    def by_name(self) -> dict[str, Answer]:
        """The same parts as `answers`, in a dict by the names of their attributes."""
        return {
            name: getattr(self, name)
            for name in _QUESTIONS
            if name != "effects" or self.effects.reason != NONE_TO_JUDGE
        }

    @property
    def headline(self) -> str:
        """The whole verdict in one line."""
        text = "Converged." if self.converged else f"Not converged. {self._fault or self._reliance}"
        caveat = " The online method is approximate, even when its chains agree."
        return text + caveat * self.approximate

    @property
    def _fault(self) -> str | None:
        """What leaves nothing to judge, if anything does."""
        return next((_VETOES[cause][0] for cause in self.advice if cause in _VETOES), None)

    @property
    def _reliance(self) -> str:
        parts = []
        for verdict, how in _RELIANCE.items():
            if names := [f"the {name}" for name, answer in self.by_name.items() if answer.verdict == verdict]:
                parts.append(f"{how} {listed(names)}")
        *first, last = parts
        if not first and last.startswith("not"):
            return "You cannot rely on any of the results yet."
        return f"You can rely {', '.join(first)}{', and ' * bool(first)}{last}."

    @property
    def _steps(self) -> dict[str, str]:
        """`next_steps`, with none spelt out twice in a row."""
        earlier = [None, *self.next_steps.values()]
        return {
            name: "The same as above." if text == last else text
            for last, (name, text) in zip(earlier, self.next_steps.items(), strict=False)
        }

    @property
    def _notes(self) -> list[str]:
        nested = "The R-hat values are nested R-hat, because the fit has many short chains."
        return [*self.suggestions, *[nested] * self.nested]

    def __repr__(self) -> str:
        lines = [f"Verdict: {self.headline}"]
        for name, (question, verdict, reason) in self.by_name.items():
            lines.append(_bullet(f"{question} {verdict.capitalize()}. {reason}"))
            if name in self.next_steps:
                lines.append(_bullet(f"What to do: {self._steps[name]}", "  "))
        return "\n".join([*lines, *(textwrap.fill(note, 100) for note in self._notes)])

    def _repr_html_(self) -> str:
        return in_notebook("verdict", diagnosis=self)


def diagnose(fit: Fit, *, groups: Groups | None = None) -> Diagnosis:
    """Assess the convergence of a fit, and say what to do if it has not converged.

    The diagnosis has four separate parts: link predictions, groups, hyperparameters and effects. Chains that
    disagree about the groups can still give stable predictions, so each part gets its own verdict. The checks
    use R-hat, the effective sample size (ESS) and the Monte Carlo error.

    Args:
        fit: the result of `fit` or `load`.
        groups: the result of `find_groups(fit)`. It is optional, and saves finding the groups again.

    Returns:
        A `Diagnosis`. Print it to read the verdict.

    Raises:
        InputError: if `fit` is not a fit, or `groups` comes from another fit.

    Examples:
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> dp.diagnose(fit).headline
        'Not converged. The run is too short to assess convergence.'
    """
    if not isinstance(fit, Fit):
        raise InputError(f"Expected a fit, not {type(fit).__name__}: pass the result of `fit` or `load`.")
    evidence = Evidence(fit, groups)
    scalars = scalars_by_question(evidence)
    if vetoes := evidence.vetoes:
        advice = {cause: _VETOES[cause][1] for cause in vetoes}
        judged = dict.fromkeys(_QUESTIONS, ("no", _VETOES[vetoes[0]][0]))
        judged |= {"effects": ("yes", NONE_TO_JUDGE)} if scalars["effects"].empty else {}
        steps = dict.fromkeys(_QUESTIONS, advice[vetoes[0]])
    else:
        judged = answer_all(evidence, scalars)
        advice, steps = advise(evidence, scalars)
    answers = {name: Answer(_QUESTIONS[name], *pair) for name, pair in judged.items()}
    return Diagnosis(
        **answers,
        stable_groups=() if vetoes else tuple(evidence.stable.index),
        advice=advice,
        table=evidence.table,
        approximate=fit.approximate,
        next_steps={name: step for name, step in steps.items() if answers[name].verdict != "yes"},
        nested=fit.superchains is not None,
        suggestions=() if vetoes else tuple(suggestions(evidence.groups)),
    )


def _bullet(text: str, mark: str = "- ") -> str:
    return textwrap.fill(text, 100, initial_indent=mark, subsequent_indent="  ", break_on_hyphens=False)
