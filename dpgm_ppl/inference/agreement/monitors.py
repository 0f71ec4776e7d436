"""The quantities that are watched, and ArviZ's statistics of each."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.inference.agreement.judging import judge
from dpgm_ppl.inference.effects import cells
from dpgm_ppl.inference.groups.alignment import MAX_DRAWS
from dpgm_ppl.inference.groups.consensus import Groups
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.inference.scoring import PairScorer
from dpgm_ppl.models.base import form_of
from dpgm_ppl.models.rate.factor import Factor

MIN_DRAWS = 100  # of a chain: with fewer, its own mean is too uncertain to call it a mode
MIN_NESTED_DRAWS = 20  # the same for many short chains in superchains
_PAIRS = 200  # links in the sample; as many other pairs join them
_CLOSE = 0.05  # the range of the chains' means within which they agree on a share that one holds constant
_PINNED = 0.01  # a share that keeps within this range is settled, whatever its ranks say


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
    table = _table(np.array(series, float), names, kinds, fit, sampled=False)
    counts = series[names.index("active_groups")]
    if table.loc["active_groups", "status"] == "stuck":  # a count may well be constant
        same = np.ptp(np.median(counts, axis=1)) == 0
        table.loc["active_groups", ["status", "shortfall"]] = ("ok", 1.0) if same else ("modes", np.inf)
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
    table = _table(probability, names, "link", fit, sampled=True)
    pinned = np.ptp(probability, axis=(1, 2)) < _PINNED
    moves = (np.ptp(series, axis=2) > 0).all(1) & np.isfinite(series).all((1, 2))
    return _passed(table, pinned & moves)


def together_table(groups: Groups) -> pd.DataFrame:
    """How much two nodes share their groups, for a fixed sample of pairs, from the thinned draws."""
    fit, series = groups.fit, np.moveaxis(groups.alignment.together, -1, 0)
    nodes = fit.network.nodes
    names = [f"together[{t}, {nodes[m]}, {nodes[n]}]" for t, m, n in groups.alignment.pairs.rows]
    table = _table(series, names, "together", fit, sampled=True)
    # With binary memberships it may well be constant, and its ranks then say nothing.
    constant = (table["status"] == "stuck").to_numpy()
    close = (table["chain_max"] - table["chain_min"]).to_numpy() <= _CLOSE
    table.loc[constant, "status"] = "unsettled"
    return _passed(table, (np.ptp(series, axis=(1, 2)) < _PINNED) | (constant & close))


def group_table(groups: Groups) -> pd.DataFrame:
    """Each consensus group's total strength. It rests on matching labels, so no verdict reads it."""
    series = np.moveaxis(groups.alignment.totals, -1, 0)
    table = _table(
        series, [f"group[{group}]" for group in range(len(groups))], "group", groups.fit, sampled=True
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


def _table(
    series: np.ndarray, names: Sequence[str], kind: str | Sequence[str], fit: Fit, sampled: bool
) -> pd.DataFrame:
    table = judge(series, fit.superchains, sampled=sampled)
    table.insert(0, "kind", kind)
    return table.set_axis(pd.Index(names, name="quantity"))


def _passed(table: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    return table.assign(status=table["status"].mask(rows, "ok"), shortfall=table["shortfall"].mask(rows, 1.0))
