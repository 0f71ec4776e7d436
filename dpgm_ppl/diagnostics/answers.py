"""The answer to each of a verdict's questions, with the figures behind it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dpgm_ppl.inference.agreement.evidence import MAX_ERROR, MOST, Evidence
from dpgm_ppl.inference.display.effects import ANSWER, effect_words
from dpgm_ppl.inference.mixing import MIN_ESS
from dpgm_ppl.inference.result import Fit

NONE_TO_READ = "There is none to read."
_DETAILED = {"hyperparameters": 3, "effects": 8}  # failing quantities whose ranges are given


def scalars_by_question(evidence: Evidence) -> dict[str, pd.DataFrame]:
    """Effects are those of covariates. The values of other terms, such as `level`, go with hyperparameters.

    The column `title` names each for a reader.
    """
    table = evidence.scalars.join(effect_words(evidence.fit))
    covariate = table["title"].notna()
    table["title"] = table["title"].where(covariate, table.index)
    return {
        "predictions": table.loc[["log_lik"]],
        "groups": table.loc[["active_groups"]],
        "hyperparameters": table[~covariate & (table["kind"] != "summary")],
        "effects": table[covariate],
    }


def answer_all(evidence: Evidence, scalars: dict[str, pd.DataFrame]) -> dict[str, tuple[str, str]]:
    """A verdict and a reason for each question. All are yes just when the evidence is `converged`."""
    return {
        "predictions": _predictions(evidence),
        "groups": _groups(evidence),
        **{name: _scalars(evidence.fit, scalars[name], most) for name, most in _DETAILED.items()},
    }


def ratio_by_chain(row: Any, num_chains: int) -> tuple[str, str]:
    """The range of the chains' rate ratios for an effect, and that of the estimate from another run.

    The second treats the chains' means as normal draws: it is their 95% prediction interval for the mean of
    as many more, or their own range if that is wider.
    """
    reach = stats.t.isf(0.025, num_chains - 1) * np.sqrt(2) * row["chain_error"]
    own = np.array([row["chain_min"], row["chain_max"]])
    other = np.array([min(own[0], row["mean"] - reach), max(own[1], row["mean"] + reach)])
    with np.errstate(over="ignore"):
        return span(*np.exp(own * row["step"])), span(*np.exp(other * row["step"]))


def span(low: float, high: float) -> str:
    """Two numbers with three digits, or with as many more as it takes to show their difference."""
    enough = (n for n in range(3, 8) if high - low >= 10.0 ** (1 - n) * max(abs(low), abs(high)))
    digits = next(enough, 3)
    return " to ".join(f"{float(f'{x:.{digits}g}'):,.12g}" for x in (low, high))


def listed(items: Iterable[object], limit: int = 8) -> str:
    names = list(map(str, items))
    *first, last = names if len(names) <= limit + 1 else [*names[:limit], f"{len(names) - limit:,} others"]
    return f"{', '.join(first)} and {last}" if first else last


def _predictions(evidence: Evidence) -> tuple[str, str]:
    links, log_lik = evidence.links, evidence.scalars.loc["log_lik"]
    reason = (
        f"Of {len(links)} sampled pairs, {MOST:.0%} have a pooled probability with a Monte Carlo error "
        f"within {evidence.link_error:.3f}, and {_percent(evidence.links_agreeing)} pass R-hat and ESS."
    )
    if evidence.stored < MIN_ESS:
        reason += f" With {evidence.stored} draws kept, those tests are weak."
    if evidence.drifting:
        return "no", f"The log-likelihood still drifts. {reason}"
    if evidence.links_agreeing < MOST:
        reason += f" For {MOST:.0%}, the chains' probabilities are within {_gaps(links).quantile(MOST):.2f}"
        reason += " of each other."
    if log_lik["status"] != "ok":
        reason += f" The mean log-likelihood is {_by_chain(log_lik)}."
    if not evidence.link_error <= MAX_ERROR:
        return "no", f"{reason} The Monte Carlo error should be within {MAX_ERROR}."
    if evidence.links_agreeing < MOST or log_lik["status"] != "ok":
        return "partly", f"{reason} Use all chains pooled, not one."
    return "partly" if evidence.stored < MIN_ESS else "yes", reason


def _groups(evidence: Evidence) -> tuple[str, str]:
    count, agreeing = evidence.scalars.loc["active_groups"], evidence.together_agreeing
    sentences = [_found(evidence)]
    if len(evidence.together):
        sentences.append(
            f"On how much two nodes share their groups, {_percent(agreeing)} of the sampled pairs pass R-hat "
            "and ESS."
        )
    if agreeing < MOST:
        gap = evidence.for_most_together(_gaps(evidence.together))
        sentences.append(
            f"It takes {MOST:.0%}, and for that many the chains are up to {gap:.2f} apart, on a scale from 0 "
            "to 1."
        )
    doubts = {
        f"The mean number of active groups is {_by_chain(count)}.": count["status"] != "ok",
        "The groups may yet change, since the log-likelihood drifts.": evidence.drifting,
        f"With {evidence.stored} draws kept, the tests are weak.": evidence.stored < MIN_ESS,
    }
    reason = " ".join([*sentences, *filter(doubts.get, doubts)])
    if agreeing < MOST:
        return "no" if evidence.stable.empty else "partly", reason
    return "partly" if any(doubts.values()) else "yes", reason


def _found(evidence: Evidence) -> str:
    stable = evidence.stable
    if not len(evidence.groups):
        return "No chain found a group."
    if stable.empty:
        return "No group has the same form in every chain."
    if len(evidence.groups) == 1:
        return "All chains found the same single group."
    return (
        f"All chains found group{'s' * (len(stable) > 1)} {listed(stable.index, 12)} in much the same form, "
        f"with {stable['share'].sum():.0%} of the groups' links."
    )


def _scalars(fit: Fit, table: pd.DataFrame, most: int) -> tuple[str, str]:
    if table.empty:
        return "yes", NONE_TO_READ
    good = table["status"] == "ok"
    if good.all():
        ess = table[["ess_bulk", "ess_tail"]].min(axis=None)
        return "yes", f"R-hat is at most {table['r_hat'].max():.2f}, and ESS at least {ess:.0f}."
    failing = table[~good].sort_values("r_hat", ascending=False, kind="stable")
    sentences = [f"Read {listed(table['title'][good], 4)}."] if good.any() else []
    sentences.append(f"Do not read {listed(failing['title'])} as settled.")
    sentences += [_range(row, fit.num_chains) for _, row in failing[:most].iterrows()]
    return "partly" if good.any() else "no", " ".join(sentences)


def _range(row: pd.Series, num_chains: int) -> str:
    if np.isnan(row["step"]) or row["subject"] == ANSWER:
        return f"The mean of {row['title']} is {_by_chain(row)}."
    own, other = ratio_by_chain(row, num_chains)
    return (
        f"For {row['title']}{row['unit'] and ' '}{row['unit']}, the rate ratio is {own}, depending on "
        f"the chain ({_figures(row)}), and another run may give {other}."
    )


def _by_chain(row: pd.Series) -> str:
    return f"{span(row['chain_min'], row['chain_max'])}, depending on the chain ({_figures(row)})"


def _figures(row: pd.Series) -> str:
    r_hat = f"{row['r_hat']:.2f}" if row["r_hat"] < 10 else "over 10"
    return f"R-hat {r_hat}, ESS {np.fmin(row['ess_bulk'], row['ess_tail']):.0f}"


def _gaps(table: pd.DataFrame) -> pd.Series:
    return table["chain_max"] - table["chain_min"]


def _percent(share: float) -> str:
    """Rounded down, so that a share just under a limit does not read as the limit."""
    return f"{int(100 * share + 1e-9)}%"
