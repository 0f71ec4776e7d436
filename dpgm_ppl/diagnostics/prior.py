"""Prior predictive simulation: what kind of networks a model expects before it sees data."""

from __future__ import annotations

import contextlib
import warnings
from itertools import islice

import numpy as np
import pandas as pd
import xarray as xr

from dpgm_ppl.data.limits import MAX_REPEATS
from dpgm_ppl.data.network import DynamicNetwork, RelationalNetwork
from dpgm_ppl.diagnostics import sampling
from dpgm_ppl.diagnostics.directed import count_dyads
from dpgm_ppl.diagnostics.statistics import BIN_DIMS, TITLES, bin_labels, count_pairs, tally
from dpgm_ppl.errors import DPGMWarning, InputError
from dpgm_ppl.inference.cost import check_simulation
from dpgm_ppl.inference.progress import progress_bar
from dpgm_ppl.inference.scoring import PairScorer
from dpgm_ppl.inference.settings import check_whole
from dpgm_ppl.models.base import Draw, NetworkModel
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.models.rate.simulation import TooManyLinks, link_limit
from dpgm_ppl.models.relational import Relational

DEFAULT_SIZE = (60, 10)  # nodes and snapshots
EMPTY_DEGREE = 0.05  # a network is nearly empty under this mean degree
FULL_DENSITY = 0.5  # and nearly full over this density
_SAMPLED_PAIRS = 200_000  # that estimate the density of a draw too dense to hold


def prior_predictive(
    model: NetworkModel,
    network: DynamicNetwork | None = None,
    *,
    num_nodes: int | None = None,
    num_snapshots: int | None = None,
    num_draws: int = 500,
    seed: int = 0,
    progress: bool = False,
) -> xr.DataTree:
    """Simulate networks from a model's prior, and compute their statistics.

    A warning is given if most of the networks are nearly empty or nearly full.

    Args:
        model: any model that `fit` takes.
        network: a network whose nodes, snapshots, observed pairs and kind of links the simulations copy.
            Its own statistics are reported beside theirs.
        num_nodes, num_snapshots: the size of the networks if `network` is not given. The defaults are 60
            nodes and 10 snapshots, with undirected binary links.
        num_draws: the number of networks to simulate.
        seed: the random seed. The same seed gives the same result.
        progress: whether to show progress on standard error.

    Returns:
        An ArviZ DataTree. Its group `prior_predictive` has the statistics, pooled over the snapshots, with
        the dimensions (chain, draw); an undefined statistic is NaN. `prior` has the draws of the
        hyperparameters that the model learns, and `observed_data` has the statistics of `network`.
        `attrs["verdict"]` sums up the check in a few sentences.

        In the group `sample_stats_prior`, `too_dense` marks networks that were too large to store. Only
        their `density` and `links` are known, from a sample of pairs. `estimated` marks those, and also the
        networks whose triangles or triads were estimated from a sample of links.

    Raises:
        InputError: if an argument is invalid, the sizes contradict `network`, the model does not suit the
            network, or the simulation would not fit in memory.

    Examples:
        >>> model = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> prior = dp.prior_predictive(model, num_nodes=12, num_snapshots=4, num_draws=20)
        >>> prior["prior_predictive"]["density"].shape
        (1, 20)
    """
    network = sampling.design(model, network, num_nodes, num_snapshots, DEFAULT_SIZE)
    num_draws = check_whole("num_draws", num_draws, 1, MAX_REPEATS)
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    model, pairs = ready_to_simulate(model, network, num_draws)
    dyads = count_dyads(network)
    observed = tally(network, pairs, np.random.default_rng(seed), dyads).pooled()
    unknown = {name: np.full_like(value, np.nan) for name, value in observed.items()}

    statistics, parameters, flags = [], [], []
    draws = islice(sampling.prior_draws(model, network, rng), num_draws)
    draws = progress_bar("Simulating", num_draws, "networks", shown=progress, items=draws, leave=False)
    for latent, derived in draws:
        values, flag = _simulate(model, {**latent, **derived}, network, pairs, dyads, rng)
        statistics.append(unknown | values | {"active_groups": derived["active_groups"]})
        sites = {**latent, **{name: value for name, value in derived.items() if name not in statistics[-1]}}
        parameters.append({n: x for n, x in sites.items() if n not in (*model.thinned_sites, *model.fixed)})
        flags.append(flag)

    bins = bin_labels(network.num_nodes)
    dims: dict[str, tuple[str, ...]] = {name: (dim,) for name, dim in BIN_DIMS.items()}
    groups = {
        "prior": _stack(parameters, model.dims),
        "prior_predictive": _stack(statistics, dims).assign_coords(bins),
        "sample_stats_prior": _stack(flags, {}),
    }
    if network.has_data:
        groups["observed_data"] = xr.Dataset({k: (dims.get(k, ()), v) for k, v in observed.items()}, bins)
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "model": repr(model),
        "num_nodes": network.num_nodes,
        "num_snapshots": network.num_snapshots,
    }
    sentences, implausible = _verdict(tree)
    tree.attrs["verdict"] = "\n".join(sentences)
    if implausible:
        warnings.warn(" ".join(sentences[:2]), DPGMWarning, stacklevel=2)
    return tree


def summarise_prior(tree: xr.DataTree) -> pd.DataFrame:
    """Summarise the prior predictive distribution of each network statistic.

    Args:
        tree: the result of `prior_predictive`.

    Returns:
        A table with a row for each scalar statistic. It has the quantiles `5%`, `median` and `95%`; the
        share of the draws in which the statistic is `undefined`; and its `observed` value, if
        `prior_predictive` was given a network with data.

    Examples:
        >>> from dpgm_ppl.diagnostics.prior import summarise_prior
        >>> model = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> prior = dp.prior_predictive(model, num_nodes=12, num_snapshots=4, num_draws=20)
        >>> summarise_prior(prior).columns.tolist()
        ['5%', 'median', '95%', 'undefined']
    """
    draws = {
        name: value.values.ravel()
        for name, value in tree["prior_predictive"].to_dataset().items()
        if value.ndim == 2
    }
    frame = pd.DataFrame(draws).astype(float)
    table = frame.quantile([0.05, 0.5, 0.95]).T.set_axis(["5%", "median", "95%"], axis=1)
    table["undefined"] = frame.isna().mean()
    if "observed_data" in tree:
        observed = tree["observed_data"]
        table["observed"] = [float(observed[name]) if name in observed else np.nan for name in table.index]
    return table


def ready_to_simulate(
    model: NetworkModel, network: DynamicNetwork, num_draws: int
) -> tuple[NetworkModel, np.ndarray]:
    """The model resolved for the network, and `count_pairs`. Refuses a job that is empty or too large."""
    model = as_model(model, network)
    check_simulation(model, network, num_draws)
    pairs = count_pairs(network)
    if not pairs.any():
        raise InputError("The network has no observed pair to simulate: give num_nodes and num_snapshots.")
    return model, pairs


def _simulate(
    model: NetworkModel,
    draw: Draw,
    network: DynamicNetwork,
    pairs: np.ndarray,
    dyads: np.ndarray,
    rng: np.random.Generator,
) -> tuple[dict[str, np.ndarray], dict[str, bool]]:
    """One network's statistics and flags. A draw that is sure to be too dense is not simulated."""

    def sampled_density() -> float:
        if isinstance(model, Relational) and isinstance(network, RelationalNetwork):
            each = [_density(model.base, model.view(draw, r), x, rng) for r, x in enumerate(network.layers)]
            return float(np.average(each, weights=pairs.sum(1)))
        return _density(model, draw, network, rng)

    limit = link_limit(network)
    if pairs.sum() <= limit or sampled_density() * pairs.sum() <= 2 * limit:
        with contextlib.suppress(TooManyLinks):
            counts = tally(model.simulate(rng, draw, network), pairs, rng, dyads)
            return counts.pooled(), {"too_dense": False, "estimated": counts.estimated}
    density = sampled_density()
    values = {"density": np.array(density), "links": np.array(density * pairs.sum())}
    return values, {"too_dense": True, "estimated": True}


def _density(model: NetworkModel, draw: Draw, network: DynamicNetwork, rng: np.random.Generator) -> float:
    rows = sampling.random_pairs(network, _SAMPLED_PAIRS, rng)
    return (
        model.probability(PairScorer(model, network.blank(), *rows.T).scores(draw)).mean() if len(rows) else 0
    )


def _stack(draws: list[dict], dims: dict[str, tuple[str, ...]]) -> xr.Dataset:
    variables = {}
    for name in draws[0]:
        values = np.array([[draw[name] for draw in draws]])
        extra = dims.get(name, tuple(f"{name}_dim_{i}" for i in range(values.ndim - 2)))[: values.ndim - 2]
        variables[name] = (("chain", "draw", *extra), values)
    return xr.Dataset(variables, {"chain": [0], "draw": np.arange(len(draws))})


def _verdict(tree: xr.DataTree) -> tuple[list[str], bool]:
    """The sentences of the verdict, and whether most draws are nearly empty or full."""
    draws, too_dense = tree["prior_predictive"], np.asarray(tree["sample_stats_prior"]["too_dense"])
    empty = float((draws["mean_degree"] < EMPTY_DEGREE).mean())
    full = float((draws["density"] > FULL_DENSITY).mean())
    sentences = [
        f"Of {too_dense.size:,} prior networks, {empty:.0%} are nearly empty (mean degree under "
        f"{EMPTY_DEGREE}) and {full:.0%} are nearly full (density over {FULL_DENSITY})."
    ]
    if empty > 0.5:
        sentences.append("This prior gives mostly empty networks: raise its rates (in a DPGM, lower beta).")
    elif full > 0.5:
        sentences.append("This prior gives mostly full networks: lower its rates (in a DPGM, raise beta).")
    elif empty + full > 0.5:
        sentences.append("This prior gives mostly empty or full networks: narrow its hyperpriors.")
    if too_dense.any():
        sentences.append(
            f"{too_dense.sum():,} of the networks had too many links to store. Their density is estimated "
            "from a sample of pairs, and their structural statistics are undefined."
        )
    if "observed_data" in tree:
        table = summarise_prior(tree).dropna()
        outside = table.index[(table["observed"] < table["5%"]) | (table["observed"] > table["95%"])]
        names = "; ".join(TITLES[name].lower() for name in outside)
        sentences.append(
            "The observed network lies outside the central 90% prior predictive interval for these "
            f"statistics: {names}."
            if names
            else "The observed network lies within the central 90% prior predictive interval for every "
            "statistic."
        )
    return sentences, empty + full > 0.5
