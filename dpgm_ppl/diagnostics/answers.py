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

NONE_TO_JUDGE = "The model estimates none."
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
        f"Of {len(links)} sampled pairs, {_percent(evidence.links_agreeing)} pass the R-hat and ESS checks "
        f"on their link probability. For {MOST:.0%} of the pairs, its Monte Carlo error is at most "
        f"{evidence.link_error:.3f}."
    )
    if not evidence.link_error <= MAX_ERROR:
        reason += f" That error should be at most {MAX_ERROR}."
    if evidence.stored < MIN_ESS:
        reason += f" {_few_draws(evidence)}"
    if evidence.drifting:
        return "no", f"The log-likelihood is still drifting. {reason}"
    if evidence.links_agreeing < MOST:
        gap = _gaps(links).quantile(MOST)
        reason += f" The chains' estimates differ by at most {gap:.2f} for {MOST:.0%} of the pairs."
    if log_lik["status"] != "ok":
        reason += f" The mean log-likelihood is {_by_chain(log_lik)}."
    if not evidence.link_error <= MAX_ERROR:
        return "no", reason
    if evidence.links_agreeing < MOST or log_lik["status"] != "ok":
        return "partly", f"{reason} Use the predictions pooled over all chains, and not those of one chain."
    return "partly" if evidence.stored < MIN_ESS else "yes", reason


def _groups(evidence: Evidence) -> tuple[str, str]:
    count, agreeing = evidence.scalars.loc["active_groups"], evidence.together_agreeing
    sentences = [_found(evidence)]
    if len(evidence.together):
        sentences.append(
            f"Of the sampled pairs, {_percent(agreeing)} pass the R-hat and ESS checks on their "
            "co-membership (how much the two nodes share their groups, from 0 to 1)."
        )
    if agreeing < MOST:
        gap = evidence.for_most_together(_gaps(evidence.together))
        sentences.append(
            f"At least {MOST:.0%} must pass. The chains' estimates differ by at most {gap:.2f} for "
            f"{MOST:.0%} of the pairs."
        )
    doubts = {
        f"The mean number of active groups is {_by_chain(count)}.": count["status"] != "ok",
        "The groups may still change, because the log-likelihood is drifting.": evidence.drifting,
        _few_draws(evidence): evidence.stored < MIN_ESS,
    }
    reason = " ".join([*sentences, *filter(doubts.get, doubts)])
    if agreeing < MOST:
        return "no" if evidence.stable.empty else "partly", reason
    return "partly" if any(doubts.values()) else "yes", reason


def _few_draws(evidence: Evidence) -> str:
    return f"These checks are weak, because only {evidence.stored} draws of the memberships were stored."


def _found(evidence: Evidence) -> str:
    stable = evidence.stable
    if not len(evidence.groups):
        return "No chain found a group."
    if stable.empty:
        return "No group has nearly the same members in every chain."
    if len(evidence.groups) == 1:
        return "All chains found the same single group."
    several = len(stable) > 1
    return (
        f"All chains found group{'s' * several} {listed(stable.index, 12)}, with nearly the same members. "
        f"{'They account' if several else 'It accounts'} for {stable['share'].sum():.0%} of the links that "
        "the groups explain."
    )


def _scalars(fit: Fit, table: pd.DataFrame, most: int) -> tuple[str, str]:
    if table.empty:
        return "yes", NONE_TO_JUDGE
    good = table["status"] == "ok"
    if good.all():
        ess = table[["ess_bulk", "ess_tail"]].min(axis=None)
        return "yes", f"The largest R-hat is {table['r_hat'].max():.2f}, and the smallest ESS is {ess:.0f}."
    failing = table[~good].sort_values("r_hat", ascending=False, kind="stable")
    sentences = [f"The chains have converged for {listed(table['title'][good], 4)}."] if good.any() else []
    sentences.append(f"The chains have not converged for {listed(failing['title'])}.")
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
