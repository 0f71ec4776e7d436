"""Simulation-based calibration: does the sampler recover parameters that were drawn from the prior?"""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from concurrent.futures import Executor
from typing import Literal

import numpy as np
import pandas as pd

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.diagnostics import sampling
from dpgm_ppl.diagnostics.calibration.limit import EventLimit, Screen
from dpgm_ppl.diagnostics.calibration.replicate import Replicate, compiled, first_round, run_replicate
from dpgm_ppl.diagnostics.calibration.result import Calibration
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.layout import needs_imputed
from dpgm_ppl.inference.progress import progress_bar
from dpgm_ppl.inference.runner.executors import map_jobs
from dpgm_ppl.inference.settings import check_whole
from dpgm_ppl.kernels.base import SweepKernel
from dpgm_ppl.kernels.registry import kernel_for
from dpgm_ppl.models.base import Draw, NetworkModel, PoissonModel
from dpgm_ppl.models.links import IMPUTED_LINKS
from dpgm_ppl.models.observations import Observations, observe
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.models.program import Program
from dpgm_ppl.models.rate.heavy import Heavy
from dpgm_ppl.models.rate.paths import IMPUTED

_MAX_PAIRS = 2**20  # T·N²: every replicate is a whole fit
_DRAWS_PER_REPLICATE = 200  # prior draws that may be tried for each one that is kept


def calibrate(
    model: NetworkModel,
    network: DynamicNetwork | None = None,
    *,
    num_nodes: int | None = None,
    num_snapshots: int | None = None,
    num_replicates: int = 200,
    num_warmup: int = 300,
    max_sweeps: int = 20_000,
    max_events: float | None = None,
    start: Literal["usual", "truth"] = "usual",
    kernel: SweepKernel | None = None,
    seed: int = 0,
    progress: bool = True,
    executor: Executor | str | None = None,
) -> Calibration:
    """Check a model's sampler by simulation-based calibration.

    Each replicate draws parameters and a network from the prior, fits the network, and ranks the true values
    among 19 posterior draws. If the sampler is correct and its chains mix, the ranks are uniform.

    Args:
        model: a built-in model, without handlers or parameters of your own.
        network: a small network whose observed pairs and kind of links the simulations copy. Its links are
            not used.
        num_nodes, num_snapshots: the size of the networks if `network` is not given. The defaults are 16
            nodes and 4 snapshots, with undirected binary links.
        num_replicates: the number of simulated networks to fit, at least 20.
        num_warmup: the number of warm-up sweeps of each fit. It is rounded up to a multiple of 95.
        max_sweeps: the longest that a chain may get. Up to this limit, it doubles in length until its draws
            are nearly independent.
        max_events: the model is calibrated conditional on having no more than about this many latent
            events. The default is one for each pair, or no limit with the term `heavy`, and `math.inf` sets
            no limit. Networks without links are left out too. Neither condition biases the ranks.
        start: "usual" starts the chains as `fit` does, so the test also fails if they miss a mode. "truth"
            starts two runs, each as long as the warm-up, at the true values, which tests the updates
            separately from mixing. After a failure from the usual start, the replicates are run again
            from the true values to find its `cause`.
        kernel: the kernel to test. By default it is the one that `fit` uses.
        seed: the random seed. The result does not depend on the executor.
        progress: whether to show progress on standard error.
        executor: an executor or a Dask scheduler's address, as for `fit`. Each process compiles once.

    Returns:
        A `Calibration`. Print it to read the verdict.

    Raises:
        InputError: if an argument is invalid, the network is too large or has several relations, the model
            has code of your own, or nearly all prior draws have no links or too many events.

    Examples:
        >>> model = dp.DPGM(2, memberships="static", g0=1.0, gamma0=2.0, c0=2.0, xi=1.0, beta=10.0)
        >>> size = dict(num_nodes=6, num_snapshots=2, num_replicates=20)
        >>> result = dp.calibrate(model, **size, num_warmup=95, start="truth", progress=False)
        >>> len(result.replicates), result.start
        (20, 'truth')
    """
    network = sampling.design(model, network, num_nodes, num_snapshots, default=(16, 4))
    num_replicates = check_whole("num_replicates", num_replicates, 20)
    num_warmup = check_whole("num_warmup", num_warmup, 0)
    max_sweeps = check_whole("max_sweeps", max_sweeps, 2 * first_round(num_warmup), 10**9)
    prior_seed, *seeds = np.random.SeedSequence(check_whole("seed", seed, 0)).spawn(num_replicates + 1)
    if start not in ("usual", "truth"):
        raise InputError(f'start must be "usual" or "truth", not {start!r}.')
    if math.prod(network.shape) > _MAX_PAIRS:
        raise InputError(
            f"Calibration fits hundreds of networks, and {network} is too large for that: "
            "give about 20 nodes and 5 snapshots."
        )
    model, pairs = as_model(model, network), sampling.all_pairs(network)
    if network.relations is not None:
        raise InputError("calibrate cannot use a network of several relations: pass network.relation(label).")
    if isinstance(model, Program):
        raise InputError(
            "calibrate cannot use a model with handlers or parameters of your own: give it a built-in model."
        )
    if not len(pairs):
        raise InputError("The network has no observed pair to simulate: give num_nodes and num_snapshots.")
    limit = _event_limit(model, max_events, len(pairs), needs_imputed(model, network))
    kernel = kernel_for(model) if kernel is None else kernel
    if not isinstance(kernel, SweepKernel):
        raise InputError(f"kernel must be one such as AugmentedGibbs(model), not {kernel!r}.")

    screen = Screen(kernel, limit) if limit < math.inf else None
    kept, left_out = _simulate(model, network, screen, num_replicates, np.random.default_rng(prior_seed))
    limited = kernel if screen is None else EventLimit(kernel, limit)
    shared = (model, limited, num_warmup, max_sweeps, start == "truth", pairs[[0, -1]])
    jobs = [Replicate(*shared, data, truth, own) for (truth, data), own in zip(kept, seeds, strict=True)]
    result = _run(jobs, dict(left_out), limit, executor, progress)
    if result.passed or start == "truth":
        return result
    again = [job._replace(from_truth=True) for job in jobs]
    return dataclasses.replace(result, from_truth=_run(again, dict(left_out), limit, executor, progress))


def _run(
    jobs: list[Replicate],
    left_out: dict[str, int],
    limit: float,
    executor: Executor | str | None,
    progress: bool,
) -> Calibration:
    running = map_jobs(run_replicate, jobs, executor)
    task = "Calibrating from the true values" if jobs[0].from_truth else "Calibrating"
    outcomes = list(progress_bar(task, len(jobs), "replicates", shown=progress, items=running, leave=False))
    replicates = pd.DataFrame(
        {
            "links": [np.count_nonzero(job.data.links[:, 3]) for job in jobs],
            "sweeps": [outcome.sweeps for outcome in outcomes],
            "ess": [outcome.ess for outcome in outcomes],
            "stuck": [outcome.stuck for outcome in outcomes],
            "diverged": [not outcome.ranks for outcome in outcomes],
        }
    )
    ranks = {i: outcome.ranks for i, outcome in enumerate(outcomes) if outcome.ranks}
    return Calibration(
        pd.DataFrame.from_dict(ranks, orient="index"),
        replicates,
        left_out,
        limit,
        "truth" if jobs[0].from_truth else "usual",
    )


def _event_limit(model: NetworkModel, max_events: float | None, num_pairs: int, imputes: bool) -> float:
    if imputes and max_events not in (None, math.inf):
        raise InputError(
            "With memory and unobserved pairs the events cannot be limited: leave out max_events."
        )
    if max_events is None:
        limited = isinstance(model, PoissonModel) and not imputes and not model.form.of_kind(Heavy)
        return float(num_pairs) if limited else math.inf
    if not isinstance(max_events, int | float | np.number) or not max_events >= 1:
        raise InputError(f"max_events must be at least 1, or math.inf for no limit, not {max_events!r}.")
    if max_events < math.inf and not isinstance(model, PoissonModel):
        raise InputError(f"{model.__name__} has no latent events: leave out max_events.")
    return float(max_events)


def _simulate(
    model: NetworkModel, network: DynamicNetwork, screen: Screen | None, wanted: int, rng: np.random.Generator
) -> tuple[list[tuple[Draw, Observations]], Counter[str]]:
    """Prior draws with their links, and how many were left out for each reason."""
    kept: list[tuple[Draw, Observations]] = []
    draws, left_out = sampling.prior_draws(model, network, rng), Counter[str]()
    limit = math.inf if screen is None else screen.max_events
    blank, size = observe(network.blank()), len(sampling.all_pairs(network))
    whole = network
    if needs_imputed(model, network):
        whole = dataclasses.replace(
            network, missing=network.missing & False, hidden=network.hidden[:0], holdout=None
        )
    while len(kept) < wanted:
        truth, derived = next(draws)
        simulated = model.simulate(rng, {**truth, **derived}, whole)
        if whole is not network:
            hidden = simulated.links[~network.is_observed(*simulated.links.T)]
            imputed = np.zeros((blank.room.stored_links, 4), np.int32)
            imputed[: len(hidden)] = np.insert(hidden, 3, IMPUTED, axis=1)
            truth, simulated = (
                {**truth, IMPUTED_LINKS: imputed},
                network.with_links(simulated.links, simulated.weights),
            )
        rows = np.zeros((size, 4), np.int32)  # one shape for all replicates, so that they compile once
        rows[: simulated.num_links] = np.column_stack([simulated.links, simulated.weights])
        data = dataclasses.replace(blank, links=rows, has_data=True, redrawn=True)
        if not simulated.num_links:
            left_out["no links"] += 1
        elif simulated.weights.sum(dtype=float) <= limit and (
            screen is None or compiled(Screen.admits, screen)(sampling.jax_key(rng), truth, data)
        ):
            kept.append((truth, data))
        else:
            left_out["too many events"] += 1
        if left_out.total() > _DRAWS_PER_REPLICATE * (len(kept) + 3):
            raise InputError(
                f"Of {left_out.total() + len(kept):,} prior draws, {left_out['no links']:,} had no links and "
                f"{left_out['too many events']:,} had too many events for max_events = {limit:,.0f}: "
                "change the network's size, "
                "max_events or the priors."
            )
    return kept, left_out
