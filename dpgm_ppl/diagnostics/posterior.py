"""Posterior predictive checks, the calibration of link probabilities, and the pointwise likelihood."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.diagnostics import sampling
from dpgm_ppl.diagnostics.directed import count_dyads
from dpgm_ppl.diagnostics.statistics import BIN_DIMS, bin_labels, count_pairs, ratio, tally
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.draws import draws_per_chain, posterior_draws
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.inference.scoring import PairScorer
from dpgm_ppl.inference.settings import check_whole
from dpgm_ppl.models.base import PoissonModel
from dpgm_ppl.models.rate.term import Source

_BIN_EDGES = np.array([0, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1])
_EXACT_PAIRS = 2**19  # T·N² up to which `link_calibration` scores every pair
_SAMPLED_PAIRS = 50_000  # of each kind beyond that
_MAX_VALUES = 50_000_000  # of the pointwise log-likelihood: 400 MB


def posterior_predictive(fit: Fit, *, num_draws: int = 100, seed: int = 0) -> xr.DataTree:
    """Simulate replicates of the network from the posterior, and compute their statistics by snapshot.

    A replicate covers the pairs that were observed. It is simulated from its first snapshot onwards, so terms
    such as `memory` act on the replicate's own earlier links, and not on the observed ones.

    Args:
        fit: the result of `fit` or `load`.
        num_draws: the number of replicates, divided evenly among the chains. There is at most one for each
            thinned draw.
        seed: the random seed. The same seed gives the same result.

    Returns:
        An ArviZ DataTree. Its group `posterior_predictive` has the statistics of the replicates, with the
        dimensions (chain, draw, snapshot); an undefined statistic is NaN. `observed_data` has those of the
        network. `sample_stats["estimated"]` marks replicates so dense that their triangles or triads were
        estimated from a sample of links.

    Raises:
        InputError: if `fit` is not a fit, an argument is out of range, or a replicate has too many links to
            store.

    Examples:
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> replicates = dp.posterior_predictive(fit, num_draws=20)
        >>> replicates["posterior_predictive"]["triangles"].shape
        (2, 10, 4)
    """
    _check_fit(fit)
    network, per_chain = fit.network, draws_per_chain(fit, num_draws)
    rng, pairs = np.random.default_rng(check_whole("seed", seed, 0)), count_pairs(network)
    dyads = count_dyads(network)
    observed = tally(network, pairs, rng, dyads)
    replicates, estimated = [], []
    for draw in posterior_draws(fit, per_chain):
        counts = tally(fit.model.simulate(rng, draw, network), pairs, rng, dyads)
        replicates.append(counts.by_snapshot())
        estimated.append(counts.estimated)

    shape = (fit.num_chains, per_chain)
    sample = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    coords = {
        "snapshot": network.snapshots,
        **bin_labels(network.num_nodes),
    }
    seen, drawn = {}, {}
    for name, value in observed.by_snapshot().items():
        dims = ("snapshot", BIN_DIMS[name]) if name in BIN_DIMS else ("snapshot",)
        seen[name] = (dims, value)
        drawn[name] = ((*sample, *dims), np.reshape([row[name] for row in replicates], shape + value.shape))
    return xr.DataTree.from_dict(
        {
            "posterior_predictive": xr.Dataset(drawn, {**sample, **coords}),
            "observed_data": xr.Dataset(seen, coords, {"estimated": int(observed.estimated)}),
            "sample_stats": xr.Dataset({"estimated": (tuple(sample), np.reshape(estimated, shape))}, sample),
        }
    )


def summarise_posterior(tree: xr.DataTree) -> pd.DataFrame:
    """Compare each statistic of the network with its replicates, snapshot by snapshot.

    Args:
        tree: the result of `posterior_predictive`.

    Returns:
        A table with a row for each statistic. `observed` and `replicated` are its means, and `snapshots`
        counts the snapshots in which it is defined. `under` and `over` count those in which the observed
        value is below or above the central 90% interval of the replicates. A distribution, such as
        `geodesics`, is measured by its total variation distance from the mean distribution, so `over`
        counts the snapshots in which the model does not reproduce its shape.

    Examples:
        >>> from dpgm_ppl.diagnostics.posterior import summarise_posterior
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> summarise_posterior(dp.posterior_predictive(fit, num_draws=20)).columns.tolist()
        ['observed', 'replicated', 'snapshots', 'under', 'over']
    """
    rows = {}
    for name, observed in tree["observed_data"].items():
        replicates = np.reshape(tree["posterior_predictive"].to_dataset()[name].values, (-1, *observed.shape))
        values = np.concatenate([np.asarray(observed)[None], replicates])
        if name in BIN_DIMS:
            values = _distances_from_mean(values)
        drawn = pd.DataFrame(values[1:])
        seen = pd.Series(values[0]).where(drawn.notna().any())
        rows[name] = {
            "observed": seen.mean(),
            "replicated": drawn.mean().where(seen.notna()).mean(),
            "snapshots": seen.count(),
            "under": (seen < drawn.quantile(0.05, interpolation="lower")).sum(),
            "over": (seen > drawn.quantile(0.95, interpolation="higher")).sum(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def link_calibration(
    fit: Fit, network: DynamicNetwork | None = None, *, num_draws: int = 40, seed: int = 0
) -> pd.DataFrame:
    """Compare predicted link probabilities with the observed share of linked pairs, in bins of probability.

    Args:
        fit: the result of `fit` or `load`.
        network: the whole network, if the fit was made with some pairs held out. The held-out pairs are
            then checked. Without it the fitted pairs are checked, which gives an optimistic result.
        num_draws: about how many thinned draws to average, from all chains together.
        seed: the random seed for sampling the pairs of a large network.

    Returns:
        A table with a row for each bin that contains pairs. It has the bin's edges `low` and `high`, its
        numbers of `pairs` and `links`, the mean `predicted` probability and the `observed` share of links.
        In a large network these are estimated by importance sampling, and `attrs["estimated"]` is true.

    Raises:
        InputError: if `fit` is not a fit, or `network` does not match the fitted network or has no pair
            that was held out from it.

    Examples:
        >>> from dpgm_ppl.diagnostics.posterior import link_calibration
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> link_calibration(fit).columns.tolist()
        ['low', 'high', 'pairs', 'links', 'predicted', 'observed']
    """
    _check_fit(fit)
    if fit.network.relations is not None:
        parts = fit.by_relation().items()
        return _pooled(
            [
                link_calibration(x, network and network.relation(r), num_draws=num_draws, seed=seed)
                for r, x in parts
            ]
        )
    truth = fit.network if network is None else _check_whole(fit.network, network)
    per_chain = draws_per_chain(fit, num_draws)
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    exact = np.prod(truth.shape) <= _EXACT_PAIRS
    if exact:
        rows = sampling.all_pairs(truth)
        chances = np.ones(len(rows))
    else:
        rows, chances = _sample_pairs(fit, truth, per_chain, rng)
    if network is not None:
        unseen = ~fit.network.is_observed(*rows.T)
        rows, chances = rows[unseen], chances[unseen]
    if not len(rows):
        raise InputError(
            "The fit saw every pair of this network, so none is held out: fit network.hold_out() instead, or "
            "leave out the argument network to check the fitted pairs."
        )
    total = sum(map(PairScorer(fit.model, fit.network, *rows.T), posterior_draws(fit, per_chain)))
    probability, linked = total / (per_chain * fit.num_chains), truth.weight(*rows.T) > 0
    bins = np.digitize(probability, _BIN_EDGES[1:-1])
    pairs, links, expected = (
        np.bincount(bins, value / chances, len(_BIN_EDGES) - 1) for value in (1, linked, probability)
    )
    table = pd.DataFrame({"low": _BIN_EDGES[:-1], "high": _BIN_EDGES[1:], "pairs": pairs, "links": links})
    table = table.assign(predicted=expected / table["pairs"], observed=links / table["pairs"])[pairs > 0]
    table.attrs = {"estimated": not exact, "held_out": network is not None}
    return table.reset_index(drop=True)


def log_likelihood(fit: Fit, *, num_draws: int | None = None) -> xr.DataTree:
    """Compute the log-likelihood of each observed pair in each snapshot, under each thinned draw.

    For ArviZ's `loo`, use `Fit.to_arviz` instead. It is faster, and is also valid for models with memory.

    Args:
        fit: the result of `fit` or `load`.
        num_draws: about how many thinned draws to use, from all chains together. By default all are used.

    Returns:
        An ArviZ DataTree. `log_likelihood["links"]` has the dimensions (chain, draw, pair), `observed_data`
        has the values of the pairs, and `posterior` has the total `log_lik` of the same draws.

    Raises:
        InputError: if `fit` is not a fit, its network has several relations, or the result would have more
            than 50 million values.

    Examples:
        >>> from dpgm_ppl.diagnostics.posterior import log_likelihood
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> log_likelihood(fit, num_draws=10)["log_likelihood"]["links"].shape  # 66 pairs in 4 snapshots
        (2, 5, 264)
    """
    _check_fit(fit)
    if fit.network.relations is not None:
        raise InputError("log_likelihood takes one relation at a time: pass fit.relation(label).")
    model, network, per_chain = fit.model, fit.network, draws_per_chain(fit, num_draws)
    shape, num_pairs = (fit.num_chains, per_chain), int(count_pairs(network).sum())
    if num_pairs * shape[0] * shape[1] > _MAX_VALUES:
        raise InputError(
            f"{num_pairs:,} pairs under {shape[0] * shape[1]:,} draws make more than {_MAX_VALUES:,} values: "
            "pass a smaller num_draws, or score held-out pairs with `evaluate`."
        )
    rows = sampling.all_pairs(network)
    scorer = PairScorer(model, network, *rows.T)
    seen = network.weight(*rows.T)
    values = np.empty((shape[0] * shape[1], len(rows)))
    for row, draw in zip(values, posterior_draws(fit, per_chain), strict=True):
        row[:] = scorer.log_masses(draw)
    sample = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    coords = {
        "pair": np.arange(len(rows)),
        "time": ("pair", rows[:, 0]),
        "source": ("pair", network.nodes[rows[:, 1]]),
        "target": ("pair", network.nodes[rows[:, 2]]),
    }
    pointwise = ((*sample, "pair"), values.reshape(*shape, -1))
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({"log_lik": (tuple(sample), pointwise[1].sum(-1))}, sample),
            "log_likelihood": xr.Dataset({"links": pointwise}, {**sample, **coords}),
            "observed_data": xr.Dataset({"links": ("pair", seen)}, coords),
        }
    )


def _distances_from_mean(shares: np.ndarray) -> np.ndarray:
    """From (networks, T, bins) to (networks, T). The mean is of all networks, so that it favours none."""
    mean = ratio(np.nansum(shares, 0), np.isfinite(shares).sum(0))
    return abs(shares - mean).sum(-1) / 2


def _pooled(tables: list[pd.DataFrame]) -> pd.DataFrame:
    rows = pd.concat(tables).eval("predicted = predicted * pairs")
    table = rows.groupby(["low", "high"], as_index=False).sum()
    table = table.assign(
        predicted=table["predicted"] / table["pairs"], observed=table["links"] / table["pairs"]
    )
    table.attrs = tables[0].attrs
    return table


def _sample_pairs(
    fit: Fit, truth: DynamicNetwork, per_chain: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Some links and some unlinked pairs, and how often each is expected among them.

    The unlinked ones are drawn evenly, from replicates of the groups' links, and from the pairs that have
    a link at another time. The last two find the likely ones.
    """
    num_snapshots, size, _ = truth.shape
    link_share = min(1.0, _SAMPLED_PAIRS / max(1, truth.num_links))
    share = min(1.0, _SAMPLED_PAIRS / max(1, truth.num_links * per_chain * fit.num_chains))
    sources = fit.model.form.of_kind(Source) if isinstance(fit.model, PoissonModel) else []
    draws = [
        {**draw, **{term.site: 0 * draw[term.site] for term in sources}}
        for draw in posterior_draws(fit, per_chain)
    ]
    parts = [sampling.random_pairs(truth, _SAMPLED_PAIRS, rng)]
    for draw in draws:
        links = fit.model.simulate(rng, draw, truth).links
        parts.append(links[rng.random(len(links)) < share])
    known = np.unique(truth.links[:, 1] * np.int64(size) + truth.links[:, 2])
    if len(known):
        cells = np.column_stack(
            [
                rng.integers(num_snapshots, size=_SAMPLED_PAIRS),
                *np.divmod(rng.choice(known, _SAMPLED_PAIRS), size),
            ]
        )
        parts.append(cells[truth.is_observed(*cells.T)])
    rows = np.concatenate(parts)
    rows = np.vstack(
        [rows[truth.weight(*rows.T) == 0], truth.links[rng.random(truth.num_links) < link_share]]
    )
    time, source, target = rows.T
    source, target = truth.pair_set.ordered(source, target)
    scorer = PairScorer(fit.model, truth.blank(), time, source, target)
    among = 1 / truth.pair_set.count(size) + np.isin(source * size + target, known) / max(len(known), 1)
    replicated = sum(fit.model.probability(scorer.scores(draw)) for draw in draws)
    chance = _SAMPLED_PAIRS / num_snapshots * among + share * replicated
    return rows, np.where(truth.weight(*rows.T) > 0, link_share, chance)


def _check_fit(fit: Fit) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"This check takes the result of `fit` or `load`, not {type(fit).__name__}.")


def _check_whole(fitted: DynamicNetwork, network: DynamicNetwork) -> DynamicNetwork:
    if not (
        isinstance(network, DynamicNetwork)
        and network.has_data
        and (network.shape, network.pair_set) == (fitted.shape, fitted.pair_set)
        and np.array_equal(network.nodes, fitted.nodes)
    ):
        raise InputError(
            "The network must have the nodes, snapshots and kind of links of the fitted one: "
            "pass the network from which the pairs were held out."
        )
    return network
