"""The quantities that are watched, and ArviZ's statistics of each."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.inference.effects import cells
from dpgm_ppl.inference.groups.alignment import MAX_DRAWS
from dpgm_ppl.inference.groups.consensus import Groups
from dpgm_ppl.inference.mixing import mixing, statistic
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.inference.scoring import PairScorer
from dpgm_ppl.models.base import form_of
from dpgm_ppl.models.rate.factor import Factor

MAX_RHAT = 1.05
MAX_NESTED_RHAT = 1.01  # it is smaller than R-hat on the same draws, so its limit is too
MIN_ESS = 100
MIN_DRAWS = 100  # of a chain: with fewer, its own mean is too uncertain to call it a mode
MIN_NESTED_DRAWS = 20  # the same for many short chains in superchains
_PAIRS = 200  # links in the sample; as many other pairs join them
_ERRORS = 3.0  # Monte Carlo errors that make a drift or a gap


def scalar_table(fit: Fit) -> pd.DataFrame:
    """The log-likelihood, the active groups, each learned hyperparameter and each effect, from every draw."""
    effects, names, kinds, series = effect_names(fit), [], [], []
    for site in ["log_lik", "active_groups", *learned_names(fit), *effects]:
        for name, values in cells(fit, site).items():
            names.append(name)
            kinds.append(
                "hyperparameter" if site in fit.model.priors else "effect" if site in effects else "summary"
            )
            series.append(values)
    table = _table(np.array(series, float), names, kinds, fit, thinned=False)
    counts = series[names.index("active_groups")]
    if table.loc["active_groups", "status"] == "stuck":  # a count may well be constant
        table.loc["active_groups", "status"] = _count_status(counts)
    return table


def learned_names(fit: Fit) -> list[str]:
    """The hyperparameters that have draws."""
    return [
        name for name in fit.model.priors if name not in fit.model.fixed and name in fit.idata["posterior"]
    ]


def effect_names(fit: Fit) -> list[str]:
    """The terms' sites that have every draw kept. The others are judged through the links."""
    terms = form_of(fit.model).terms
    return [
        term.site for term in terms if term.site in fit.idata["posterior"] and not isinstance(term, Factor)
    ]


def _count_status(counts: np.ndarray) -> str:
    """Chains agree on a nearly constant count when they share its median."""
    return "ok" if np.ptp(np.median(counts, axis=1)) == 0 else "modes"


def link_table(fit: Fit) -> pd.DataFrame:
    """The link probabilities of a fixed sample of pairs, from the thinned draws."""
    parts = fit.by_relation()
    return pd.concat(
        [_link_table(part, label, max(_PAIRS // len(parts), 20)) for label, part in parts.items()]
    )


def _link_table(fit: Fit, relation: object, size: int) -> pd.DataFrame:
    time, source, target = _sample_pairs(fit.network, size).T
    scorer = PairScorer(fit.model, fit.network, time, source, target)
    scores = [list(map(scorer.scores, fit.draws(chain, MAX_DRAWS))) for chain in range(fit.num_chains)]
    series = np.moveaxis(np.array(scores, float), -1, 0)
    nodes = fit.network.nodes
    names = [
        f"p[{t}, {m}, {n}{f', {relation}' * (relation is not None)}]"
        for t, m, n in zip(time, nodes[source], nodes[target], strict=True)
    ]
    probability = fit.model.probability(series)
    table = _table(probability, names, "link", fit, thinned=True)
    # A probability pinned near 0 or 1 is settled whatever its ranks say, so long as its score moves.
    pinned = (np.ptp(probability, axis=(1, 2)) < 0.01) & (table["status"] != "not finite")
    moves = (np.ptp(series, axis=2) > 0).all(1)
    table.loc[pinned & moves, "status"] = "ok"
    return table


def group_table(groups: Groups) -> pd.DataFrame:
    """Each consensus group's total strength, from the aligned thinned draws."""
    series = np.moveaxis(groups.alignment.totals, -1, 0)
    table = _table(
        series, [f"group[{group}]" for group in range(len(groups))], "group", groups.fit, thinned=True
    )
    table.loc[~groups.alignment.found.all(0), "status"] = "some chains"
    return table


def _sample_pairs(network: DynamicNetwork, size: int) -> np.ndarray:
    """Links, the same pairs at other times, and pairs at random, of which few are in doubt."""
    rng = np.random.default_rng(0)
    links = network.links[rng.choice(network.num_links, min(size, network.num_links), replace=False)]
    ends = np.vstack(
        [
            links[: size // 2, 1:],
            np.sort(np.column_stack(network.pair_set.at_random(rng, network.num_nodes, size // 2))),
        ]
    )
    others = np.column_stack([rng.integers(network.num_snapshots, size=len(ends)), ends])
    return np.unique(np.vstack([links, others]), axis=0)


def _thinned_limits(num_chains: int, num_draws: int) -> tuple[float, float]:
    """R-hat and ESS are noisy in few draws. R-hat may reach what independent ones exceed once in 200."""
    halves, size = 2 * num_chains, max(num_draws // 2, 2)
    ratio = stats.f.isf(0.005, halves - 1, halves * (size - 1))
    return max(MAX_RHAT, float(np.sqrt(1 + (ratio - 1) / size))), min(MIN_ESS, num_chains * num_draws / 4)


def _table(
    series: np.ndarray, names: Sequence[str], kind: str | Sequence[str], fit: Fit, thinned: bool
) -> pd.DataFrame:
    """One row for each quantity of `series`, which is (quantity, chain, draw).

    Thinned draws are too few to tell why a quantity fails.
    """
    (_, num_chains, num_draws), nests = series.shape, fit.superchains
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # NaN is an answer here, and `status` reads it
        table = pd.DataFrame(
            {
                "kind": kind,
                "mean": series.mean((1, 2)),
                "sd": series.std((1, 2)),
                **mixing(series, nests),
                "mcse": statistic("mcse", series),
                "chain_error": series.mean(2).std(1, ddof=1) / np.sqrt(num_chains),
            },
            pd.Index(names, name="quantity"),
        )
        causes = {"unsettled": np.ones(len(series), bool)} if thinned else _disagreement(series)
    limit, needed = _thinned_limits(num_chains, num_draws) if thinned else (MAX_RHAT, MIN_ESS)
    agree = (table["r_hat"] <= limit) | (num_chains == 1)
    if nests is not None:  # it cannot see a drift that all chains share
        agree = (table["r_hat"] <= MAX_NESTED_RHAT) & ~_drifts(series)
    tests = {
        "not finite": ~np.isfinite(series).all((1, 2)),
        "stuck": (np.ptp(series, axis=2) == 0).any(1) & (num_draws > 1),
        "ok": agree & (table[["ess_bulk", "ess_tail"]].min(axis=1) >= needed),
        **causes,
    }
    return table.assign(status=np.select(list(tests.values()), list(tests), "slow"))


def _drifts(series: np.ndarray) -> np.ndarray:
    """Whether the chains' second halves differ from their first, by a t test over many chains."""
    half, size = max(series.shape[-1] // 2, 1), series.shape[1]
    change = series[..., -half:].mean(-1) - series[..., :half].mean(-1)
    return (
        abs(change.mean(1))
        > stats.t.isf(stats.norm.sf(_ERRORS), size - 1) * change.std(1, ddof=1) / size**0.5
    )


def _disagreement(series: np.ndarray) -> dict[str, np.ndarray]:
    """Whether the chains drift together, and whether they have settled apart.

    Both compare the means of half chains with their own Monte Carlo errors. Chains are apart when the
    spread of their means also exceeds both their drift and their own standard deviation.
    """
    _, num_chains, num_draws = series.shape
    half = max(num_draws // 2, 1)
    halves = np.stack([series[..., :half], series[..., -half:]])
    means = halves.mean(-1)
    variance = (statistic("mcse", halves[..., None, :]) ** 2).sum(0).mean(-1)
    shift = np.abs((means[1] - means[0]).mean(-1))
    gap = series.mean(2).std(1, ddof=1)
    moved = np.abs(means[1] - means[0]).mean(-1)
    apart = gap > np.max([_ERRORS * np.sqrt(variance / 4), moved, series.std(2).mean(1)], axis=0)
    return {"modes": apart, "drifting": shift > _ERRORS * np.sqrt(variance / num_chains)}
