"""From what a researcher expects of a network's degrees, to priors that expect the same.

The groups' rates are proportional to 1/β. So each draw of the other parameters has one β at which its network
has the low degree, and one for the high degree, and β's log-normal prior is solved for from those. If the
other parameters alone spread the degree too widely, their priors are narrowed first.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpyro.distributions import Distribution, LogNormal
from scipy import optimize, stats

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.diagnostics import sampling
from dpgm_ppl.diagnostics.prior import DEFAULT_SIZE
from dpgm_ppl.diagnostics.statistics import count_pairs
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.cost import check_simulation
from dpgm_ppl.inference.progress import progress_bar
from dpgm_ppl.inference.settings import check_whole
from dpgm_ppl.models.base import Draw, NetworkModel, in_numpy
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.priors import Prior, scaled
from dpgm_ppl.models.rate.level import Level
from dpgm_ppl.models.rate.simulation import TooManyLinks, link_limit
from dpgm_ppl.models.rate.strength import expected_ends
from dpgm_ppl.models.rate.term import Source, Term
from dpgm_ppl.numerics.bits import jax_key

_TAIL = 0.1  # outside the range, on each side
_GLANCE, _PILOT, _DRAWS = 12, 50, 350  # after the first two, priors that are too wide are given up
_NARROWED = ("g0", "h0", "gamma0", "c0", "xi")
_NARROWING = (1, 2, 4, 10)  # by how much the other priors' standard deviations are divided
_LEAST_SD = 0.05  # of log β
_SLACK = 0.1  # in the log degree, by which the narrowest priors may miss each end
_STEPS = 5  # simulations for each end of the range, at most
_CLOSE = 0.15  # in the log degree: nearer than this, one more step is taken on trust


def elicit(
    model: NetworkModel,
    network: DynamicNetwork | None = None,
    *,
    mean_degree: Sequence[float],
    num_nodes: int | None = None,
    num_snapshots: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> DPGM:
    """Choose priors under which 80% of the networks have a mean degree within a given range.

    The function sets the prior of β, which scales the rates of all groups. If that is not enough, it also
    narrows the priors of g0, γ0, c0, ξ, the terms' variances and the first level, raises g0, and weakens the
    additive terms. The search is by simulation, so each end of the range is met to within about 10%.

    Args:
        model: the `DPGM` whose priors are to be changed.
        network: a network whose size and kind of links the simulations copy. Its links are not used.
        mean_degree: the desired 10% and 90% prior quantiles of the mean number of links of a node in a
            snapshot.
        num_nodes, num_snapshots: the size of the networks if `network` is not given. The defaults are 60
            nodes and 10 snapshots, with undirected binary links.
        seed: the random seed. The same seed gives the same result.
        progress: whether to show progress on standard error.

    Returns:
        A copy of the model with the new priors. If it is fitted to another number of nodes, the prior of β
        is rescaled to expect the same degrees.

    Raises:
        InputError: if the model is not a `DPGM`, the network has several relations, the range is invalid
            or impossible at this size, or no priors of this model keep the degrees within so narrow a range.

    Examples:
        >>> model = dp.elicit(dp.DPGM.simple(3, g0=1.0), mean_degree=(0.5, 5), num_nodes=12, num_snapshots=4)
        >>> type(model.beta).__name__, model.sized_for
        ('LogNormal', 12)
    """
    network = sampling.design(model, network, num_nodes, num_snapshots, DEFAULT_SIZE)
    if not isinstance(model, DPGM) or network.relations is not None:
        raise InputError(
            "elicit takes a DPGM and a network with one relation. If the network has several, pass "
            "network.relation(label)."
        )
    wanted, rng = _check_range(mean_degree, network), np.random.default_rng(check_whole("seed", seed, 0))
    check_simulation(model.resolve(network), network, _DRAWS)
    for factor in _NARROWING:
        narrowed, last, roots = _narrowed(model, factor, rng), factor == _NARROWING[-1], np.zeros((0, 2))
        unit = narrowed.resolve(network)
        draws = itertools.islice(sampling.prior_draws(unit, network, rng), _DRAWS)
        task = "Searching for a prior" if factor == 1 else "Searching again, with narrower priors"
        for latent, derived in progress_bar(task, _DRAWS, "draws", shown=progress, items=draws, leave=False):
            draw = in_numpy({**latent, **derived})
            roots = np.vstack([roots, _roots(unit, draw, network, wanted, rng)])
            least = {_GLANCE: -1.0, _PILOT: 0.25 * math.log(wanted[1] / wanted[0])}.get(len(roots))
            if not last and least is not None and _room(roots) < least:
                break
        if len(roots) == _DRAWS and _room(roots) > -2 * _SLACK * last:
            return dataclasses.replace(narrowed, beta=_solve(roots), sized_for=network.num_nodes)
    raise InputError(
        f"No priors of this model keep 80% of the mean degrees between {wanted[0]:g} and {wanted[1]:g}: its "
        "networks vary more than that by chance alone. Widen the range, or leave out some terms."
    )


def _check_range(mean_degree: Any, network: DynamicNetwork) -> np.ndarray:
    wanted = np.asarray(mean_degree)
    if wanted.shape != (2,) or wanted.dtype.kind not in "iuf" or not 0 < wanted[0] < wanted[1] < math.inf:
        raise InputError(
            f"mean_degree takes two positive numbers, the lower first, as in (2, 10); not {mean_degree!r}."
        )
    cells = max(network.watched.sum(), 1)
    most = network.pair_set.orders * count_pairs(network).sum() / cells
    if wanted[1] >= most:
        raise InputError(
            f"A mean degree of {wanted[1]:g} is impossible: with every pair linked it is {most:.4g}. Lower "
            "the range, or give more nodes."
        )
    if wanted[0] * cells < 10:
        raise InputError(
            f"A mean degree of {wanted[0]:g} gives under five links in the whole network, which is too few "
            "to choose a prior from: raise the range, or give more nodes or snapshots."
        )
    if wanted[1] * cells > link_limit(network):
        raise InputError(
            f"A mean degree of {wanted[1]:g} makes too many links to simulate: use fewer nodes. The "
            "resulting prior is rescaled to any other number of nodes."
        )
    return wanted.astype(float)


def _narrowed(model: DPGM, factor: int, rng: np.random.Generator) -> DPGM:
    """With β = 1. More groups, each with less weight, keep the mean of Σ r and lower its variance.

    More members in each lower the variance of their sums, and let a group hold more links.
    """
    if factor == 1:
        return dataclasses.replace(model, beta=1.0, sized_for=None)
    raised = {"g0": factor / 2, "gamma0": factor**2 / 2, "c0": factor**2 / 2}
    changes: dict[str, Any] = {
        name: scaled(_narrowed_prior(getattr(model, name), factor, rng), raised.get(name, 1))
        for name in _NARROWED
    }
    terms = [_narrowed_term(term, factor, rng) for term in model.terms]
    return dataclasses.replace(model, **changes, terms=terms, beta=1.0, sized_for=None)


def _narrowed_term(term: Any, factor: int, rng: np.random.Generator) -> Term:
    """A source gets weaker. A factor's variance gets surer, since a large one leaves most nodes idle."""
    if isinstance(term, Source):
        return dataclasses.replace(term, prior=scaled(term.prior, 1 / factor))  # type: ignore[call-arg, attr-defined]
    if "tau" not in term.hyperparameters:
        return term
    names = ["tau"]
    if isinstance(term, Level) and term.tau is not None:
        names.append("prior")  # the first level scales all the later ones, so it does not average out
    narrowed: dict[str, Any] = {name: _narrowed_prior(getattr(term, name), factor, rng) for name in names}
    return dataclasses.replace(term, **narrowed)


def _narrowed_prior(prior: Prior, factor: int, rng: np.random.Generator) -> Prior:
    """A log-normal with the same median, and a standard deviation of the log that is so much smaller."""
    if not isinstance(prior, Distribution):
        return prior
    logs = np.log(np.maximum(prior.sample(jax_key(rng), (4000,)), 1e-30))
    return LogNormal(round(float(np.median(logs)), 2), max(round(float(logs.std()) / factor, 3), 0.01))


def _roots(
    model: DPGM, draw: Draw, network: DynamicNetwork, wanted: np.ndarray, rng: np.random.Generator
) -> list[float]:
    """The log β at which a draw has each of the two degrees."""
    events = expected_ends(model.rate(draw), network).sum(dtype=float) / network.present.sum()
    low = _root(model, draw, network, wanted[0], math.log(max(events, 1e-30) / wanted[0]), rng)
    return [low, _root(model, draw, network, wanted[1], low - math.log(wanted[1] / wanted[0]), rng)]


def _root(
    model: DPGM, draw: Draw, network: DynamicNetwork, degree: float, log_beta: float, rng: np.random.Generator
) -> float:
    """By secants. The degree falls with β, and no faster than 1/β."""
    slope, before = 0.8, None
    for _ in range(_STEPS):
        try:
            drawn = model.simulate(rng, {**draw, "lam": draw["lam"] * math.exp(-log_beta)}, network)
            excess = math.log(max(_mean_degree(drawn), 0.5 / network.watched.size) / degree)
        except TooManyLinks:
            excess = 1.0
        if before is not None:
            slope = float(np.clip((before[1] - excess) / (log_beta - before[0]), 0.15, 1))
        before, log_beta = (log_beta, excess), log_beta + excess / slope
        if abs(excess) < _CLOSE:
            break
    return log_beta


def _mean_degree(network: DynamicNetwork) -> float:
    """As the predictive checks count it, without direction."""
    time, source, target = network.links.T
    returned = (network.weight(time, target, source) > 0).sum() if network.directed else 0
    return (2 * network.num_links - returned) / network.watched.sum()


def _room(roots: np.ndarray) -> float:
    """The range of log β in which at most a tenth of the networks lie beyond either end."""
    return float(np.quantile(roots[:, 0], _TAIL) - np.quantile(roots[:, 1], 1 - _TAIL))


def _solve(roots: np.ndarray) -> Distribution:
    """The log-normal β that puts a tenth of the networks beyond each end, or comes nearest."""

    def centres(sd: float) -> list[float]:
        def excess(centre: float, end: int) -> float:
            return float(stats.norm.cdf((centre - roots[:, end]) / sd).mean() - (_TAIL, 1 - _TAIL)[end])

        return [optimize.brentq(excess, roots.min() - 9 * sd, roots.max() + 9 * sd, (end,)) for end in (0, 1)]

    def gap(sd: float) -> float:
        return -float(np.diff(centres(sd))[0])

    sd = _LEAST_SD if gap(_LEAST_SD) <= 0 else optimize.brentq(gap, _LEAST_SD, np.ptp(roots) + 1)
    return LogNormal(round(float(np.mean(centres(sd))), 3), round(sd, 3))
