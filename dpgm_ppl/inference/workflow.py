"""A fit as the groups that ArviZ's workflow asks for, all on the same draws."""

from __future__ import annotations

import warnings
from typing import Any

import jax
import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from numpyro import handlers
from scipy.special import logsumexp

from dpgm_ppl.data.limits import check_memory
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.pairset import numbered_pairs
from dpgm_ppl.errors import DPGMWarning, InputError
from dpgm_ppl.inference.draws import draws_per_chain, posterior_draws
from dpgm_ppl.inference.posterior import Posterior
from dpgm_ppl.inference.scoring import PairScorer
from dpgm_ppl.inference.settings import check_whole
from dpgm_ppl.models.base import form_of
from dpgm_ppl.models.distributions import WholeArray
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.template import Template
from dpgm_ppl.models.tracing import ModelCall, free_sites
from dpgm_ppl.numerics.bits import jax_key
from dpgm_ppl.numerics.devices import chain_devices
from dpgm_ppl.numerics.reuse import compiled_for

_SAMPLE = ("chain", "draw")
_RENAMED = {"group": "latent_group"}  # ArviZ makes a dimension `group` of its own
_SUMMARIES = ["log_lik", "active_groups"]
_CHECKED = 300  # pairs whose Pareto k is looked at
_FLAT = 1e-9  # the least spread of a pair's log-likelihood that ArviZ can fit a tail to
_HARMLESS = 0.5  # a spread under which the weights are all but equal, whatever their k


def to_arviz(fit: Posterior, num_draws: int, max_pairs: int, seed: int) -> xr.DataTree:
    per_chain, seed = draws_per_chain(fit, num_draws), check_whole("seed", seed, 0)
    network, rng = fit.network, np.random.default_rng(seed)
    keys = _choose_pairs(network, check_whole("max_pairs", max_pairs, 1), np.random.default_rng(seed))
    check_memory(
        f"The log-likelihood of {len(keys):,} pairs under {per_chain * fit.num_chains:,} draws",
        len(keys) * (40 * per_chain * fit.num_chains + 200 * network.num_snapshots),
        "lower max_pairs or num_draws",
    )
    numbers = fit.draw_numbers(per_chain)
    sample = {"chain": np.arange(fit.num_chains), "draw": numbers}
    small = _renamed(fit.idata["posterior"].to_dataset().sel(draw=numbers))
    posterior, stats = small.drop_vars(_SUMMARIES), small[_SUMMARIES]
    if "sample_stats" in fit.idata:
        stats = stats.merge(fit.idata["sample_stats"].to_dataset().sel(draw=numbers))
    parts = [_by_pair(part, keys, per_chain, rng) for part in fit.by_relation().values()]
    observed, pointwise, replicated = (np.sum(each, 0) for each in zip(*parts, strict=True))
    source, target = np.divmod(keys, network.num_nodes)
    pairs = {
        "pair": np.arange(len(keys)),
        "source": ("pair", network.nodes[source]),
        "target": ("pair", network.nodes[target]),
    }
    if max_pairs < _num_dyads(network):
        pointwise = _with_the_rest(pointwise, stats["log_lik"].values.ravel())
    pointwise -= _FLAT * rng.random(pointwise.shape) * (np.ptp(pointwise, axis=0) < 1e6 * _FLAT)

    def by_draw(values: np.ndarray) -> xr.Dataset:
        array = values.reshape(fit.num_chains, per_chain, -1)
        return xr.Dataset({"links": ((*_SAMPLE, "pair"), array)}, {**sample, **pairs})

    tree = xr.DataTree.from_dict(
        {
            "posterior": posterior,
            "sample_stats": stats,
            "log_likelihood": by_draw(pointwise),
            "posterior_predictive": by_draw(replicated),
            "observed_data": xr.Dataset({"links": ("pair", observed)}, pairs),
        }
    )
    notes = _notes(fit, pointwise, observed, rng)
    try:
        tree["prior"], tree["log_prior"] = _prior_groups(fit, posterior, per_chain, rng)
    except InputError as error:
        notes.append(f"The groups prior and log_prior are left out. {error}")
    tree.attrs = {
        "unit": "two nodes, with all their snapshots, directions and relations",
        "notes": "\n".join(notes),
    }
    for note in notes:
        warnings.warn(note, DPGMWarning, stacklevel=3)
    return tree


def _with_the_rest(pointwise: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """A sample's (draw, pair) log-likelihood, changed so that its sum is the whole one less a constant.

    `psense` scales that sum, and `loo` takes no second variable beside it. So every pair gets an equal part
    of what the sample leaves out, and then the constant that restores its importance-sampled `loo`.
    """
    changed = pointwise + (whole - pointwise.sum(1))[:, None] / max(pointwise.shape[1], 1)
    return changed + logsumexp(-changed, 0) - logsumexp(-pointwise, 0)


def _renamed(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.rename({old: new for old, new in _RENAMED.items() if old in dataset.dims})


def _num_dyads(network: DynamicNetwork) -> int:
    return network.pair_set.count(network.num_nodes) // (1 + network.directed)


def _choose_pairs(network: DynamicNetwork, most: int, rng: np.random.Generator) -> np.ndarray:
    """Sorted keys m·N + n, for m < n, that have an observed cell. The links have no say in the choice."""
    size, total = network.num_nodes, _num_dyads(network)
    numbers = rng.choice(total, min(total, most), replace=False)
    if network.num_sources is not None:
        source, target = np.divmod(numbers, size - network.num_sources)
        target = target + network.num_sources
    else:
        source, target = numbered_pairs(numbers, size)
    keys = np.sort(source * size + target)
    layers = network.by_relation().values()
    return keys[np.unique(np.concatenate([_cells(layer, keys)[1] for layer in layers]))]


def _cells(network: DynamicNetwork, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The observed cells of these pairs as rows (time, source, target), and the pair that each is of."""
    time, pair = np.indices((network.num_snapshots, len(keys))).reshape(2, -1)
    rows = np.column_stack([time, *np.divmod(keys[pair], network.num_nodes)])
    if network.directed:
        rows, pair = np.vstack([rows, rows[:, [0, 2, 1]]]), np.tile(pair, 2)
    seen = network.is_observed(*rows.T)
    return rows[seen], pair[seen]


def _by_pair(fit: Posterior, keys: np.ndarray, per_chain: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Each pair's observed total; and under each draw its log-likelihood, and its total in a replicate."""
    network = fit.network
    rows, pair = _cells(network, keys)
    scorer, seen = PairScorer(fit.model, network, *rows.T), network.weight(*rows.T)

    def totals(values: np.ndarray) -> np.ndarray:
        return np.bincount(pair, values, len(keys))

    pointwise, replicated = [], []
    for draw in posterior_draws(fit, per_chain):
        pointwise.append(totals(scorer.log_likelihood(draw)))
        replicated.append(totals(fit.model.simulate(rng, draw, network).weight(*rows.T)))
    return [totals(seen).astype(int), np.array(pointwise), np.array(replicated, int)]


def _prior_groups(
    fit: Posterior, posterior: xr.Dataset, per_chain: int, rng: np.random.Generator
) -> tuple[xr.Dataset, xr.Dataset]:
    """Prior draws of the posterior's sites, and the density of those whose priors the user sets."""
    device = chain_devices()[0]
    template, data = jax.device_put((Template.of(fit.model), observe(fit.network, pad=True)), device)
    latent = free_sites(ModelCall(fit.model, (data,), {}).trace({}))
    densities, draws = [], []
    for draw in posterior_draws(fit, per_chain):
        arguments = template, data, {name: draw[name] for name in latent}, jax_key(rng)
        density, drawn = compiled_for(_under_prior, *arguments, device=device, quick=True)(*arguments)
        densities.append(density)
        draws.append({name: drawn[name] for name in sorted(map(str, posterior)) if name in drawn})
    chosen = [name for name in latent if name in densities[0]]

    def stacked(rows: list[dict[str, Any]], name: str) -> np.ndarray:
        values = np.array([row[name] for row in rows])
        return values.reshape(fit.num_chains, per_chain, *values.shape[1:])

    prior = posterior[list(draws[0])].copy(data={name: stacked(draws, name) for name in draws[0]})
    sample = {dim: posterior[dim] for dim in _SAMPLE}
    return prior, xr.Dataset({name: (_SAMPLE, stacked(densities, name)) for name in chosen}, sample)


def _under_prior(template: Template, data: Any, draw: dict[str, Any], key: Any) -> tuple[Any, Any]:
    """A draw's log density at each site whose prior the user sets, and a new draw from the prior."""
    model = template.filled()
    given = ModelCall(model, (data,), {}).trace(draw)
    priors = {name: given[name]["fn"] for name in draw}
    chosen = [name for name, x in priors.items() if not isinstance(getattr(x, "parts", [x])[0], WholeArray)]
    sites = handlers.trace(handlers.seed(model, key)).get_trace(data)
    values = {name: sites[name]["value"] for name in draw}
    values |= model.derived(values, data)
    small = {name: value for name, value in values.items() if name not in model.thinned_sites}
    return {name: priors[name].log_prob(draw[name]).sum() for name in chosen}, small


def _notes(
    fit: Posterior, pointwise: np.ndarray, observed: np.ndarray, rng: np.random.Generator
) -> list[str]:
    """What stands between `loo` and the truth."""
    notes, (size, num_pairs), total = [], pointwise.shape, _num_dyads(fit.network)
    if observed.sum() < fit.network.weights.sum():
        notes.append(
            f"log_likelihood holds a random {num_pairs:,} of the {total:,} pairs, of which "
            f"{np.count_nonzero(observed):,} have a link. loo therefore scores only that sample, while "
            "psense power-scales the whole likelihood. Raise max_pairs to include more pairs."
        )
    if form_of(fit.model).reads_partners:
        notes.append(
            "With closure or lag(partners), the links of a pair that is left out still count as shared "
            "partners for other pairs, so loo is approximate."
        )
    if size < 100:
        return [*notes, f"{size} draws are too few for loo: raise memory_budget, or use dp.compare."]
    checked = pointwise[:, rng.permutation(num_pairs)[:_CHECKED]].T
    varied = checked[np.ptp(checked, axis=1) > _HARMLESS]
    limit = min(1 - 1 / np.log10(size), 0.7)
    with np.errstate(all="ignore"):
        bad = np.count_nonzero(~(array_stats.psislw(varied, axis=-1)[1] <= limit)) if len(varied) else 0
    if bad:
        notes.append(
            f"Pareto k is over {limit:.2f} for {bad} of {len(checked)} pairs that were checked, so loo "
            "is likely to be optimistic for this model. Use dp.compare, which scores held-out pairs and "
            "needs no importance sampling."
        )
    return notes
