"""`compare`: several models on the same splits."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from pathlib import Path
from typing import Any, TypeAlias

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.evaluation.baselines import BASELINES
from dpgm_ppl.evaluation.jobs import Job, run_jobs, score_baselines
from dpgm_ppl.evaluation.result import Comparison, check_metric
from dpgm_ppl.evaluation.splits import MAX_PAIRS, make_splits
from dpgm_ppl.inference.folders import claimed
from dpgm_ppl.inference.preflight import check_forecasts, check_sites
from dpgm_ppl.kernels.registry import kernel_for
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.fingerprint import has_own_code
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.models.specification import read_model
from dpgm_ppl.models.tracing import unwrap

Specification: TypeAlias = NetworkModel | str | os.PathLike[str]


def compare(
    models: Mapping[str, Specification] | Iterable[Specification],
    network: DynamicNetwork,
    *,
    protocol: str = "holdout",
    num_splits: int = 3,
    share: float | None = None,
    steps: int | None = None,
    afresh: bool = False,
    max_pairs: int = MAX_PAIRS,
    metric: str = "auc_pr",
    seed: int = 0,
    progress: bool = True,
    executor: Executor | str | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    **options: Any,
) -> Comparison:
    """Fit several models to the same training data, and score their predictions on the same test pairs.

    Two baselines that need no fitting are scored too. Pair recency ranks a pair by how often it is linked in
    nearby snapshots, and EdgeBank by whether it has any link in the training data.

    Args:
        models: a list of models, or a dict from names to models. Each is a model, or a name or TOML file
            that `read_model` takes.
        network: the data.
        protocol: "holdout" holds out a random share of the pairs of each snapshot. "forecast" predicts each
            of the last snapshots from those before it.
        num_splits: the number of random hold-outs, or of snapshots to forecast. Each costs one fit of each
            model.
        share: the share of the pairs to hold out, 0.2 by default.
        steps: how many snapshots ahead to forecast, 1 by default.
        afresh: whether to start every forecast's fit from scratch. By default each fit is the `start` of
            the next, which can then be shorter.
        max_pairs: about the largest number of unlinked pairs to score in a split. If there are more, a
            weighted sample of them is scored.
        metric: the score by which to rank the models: "auc_pr", "auc_roc" or "log_score".
        seed: the random seed of the splits and the fits.
        progress: whether to show progress on standard error.
        executor: a `concurrent.futures` executor, or the address of a Dask scheduler. Each fit is one job,
            except that a series of fits that start from each other is one job together.
        out: a folder in which to save the scores of each fit when it finishes.
        resume: whether to reuse the scores in `out` that have the same model, data, split and options.
        options: further keywords for `fit`, such as `num_chains` and `num_samples`.

    Returns:
        A `Comparison`. Print it to read the scores.

    Raises:
        InputError: if an argument or a model is invalid, a model cannot forecast, a split has no links to
            train on or to score, `out` already holds these scores and `resume` is false, or a fit fails.

    Examples:
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> models = {"wide": dp.DPGM.simple(3, g0=0.1), "narrow": dp.DPGM.simple(3, g0=1.0)}
        >>> sorted(dp.compare(models, network, num_splits=2, **run).table().index)
        ['EdgeBank', 'narrow', 'pair recency', 'wide']
    """
    named = _named(models)
    check_metric(metric)
    splits = make_splits(
        network, protocol, num_splits=num_splits, share=share, steps=steps, max_pairs=max_pairs, seed=seed
    )
    options = {name: value for name, value in options.items() if value is not None}
    if "start" in options:
        raise InputError("A fit given as start may have seen the test pairs: leave it out.")
    exact = options.get("method") != "online" and "kernel" not in options
    rolling = protocol == "forecast" and exact and not afresh
    named = {name: as_model(model, network) for name, model in named.items()}
    for name, model in named.items():
        if protocol == "forecast" and not model.forecasts:
            raise InputError(
                f"{name} has no dynamics, so it cannot forecast: leave it out, or use a hold-out."
            )
        kernel_for(model, options.get("method", "gibbs"))  # refuses before any fit
        check_sites(model, network)
        for split in splits:
            if split.steps is not None and has_own_code(model):
                check_forecasts(model, split.training(network), split.steps)
    jobs = [
        Job(
            name, model, network, split, {**options, "seed": split.seed}, tuple(splits[:i]) if rolling else ()
        )
        for name, model in named.items()
        for i, split in enumerate(splits)
    ]
    baselines = score_baselines(network, splits)
    done = {}
    with claimed(out), closing(run_jobs(jobs, _folder(out, resume, jobs), executor, progress)) as finished:
        for number, outcome in finished:
            done[number] = outcome
            if progress:
                where = f"[{len(done)}/{len(jobs)}] {jobs[number].name}, split {number % len(splits)}"
                print(f"{where}: AUC-PR {outcome.scores['all']['auc_pr'][0]:.3f}", file=sys.stderr)
    outcomes = {name: [done[i] for i, job in enumerate(jobs) if job.name == name] for name in named}
    return Comparison(outcomes | baselines, splits, metric)


def _named(models: Any) -> dict[str, NetworkModel]:
    if isinstance(models, DynamicNetwork):
        raise InputError("The models come first, and then the network.")
    if isinstance(models, str) or not isinstance(models, Iterable):
        raise InputError("compare takes a list or a dict of models: for a single one, use evaluate.")
    if isinstance(models, Mapping):
        names, given = list(map(str, models)), list(models.values())
    else:
        given = list(models)
        names = [
            Path(one).stem
            if isinstance(one, str | os.PathLike)
            else getattr(unwrap(one), "__name__", type(one).__name__)
            for one in given
        ]
        names = [f"{name} {i + 1}" if names.count(name) > 1 else name for i, name in enumerate(names)]
    if not given:
        raise InputError("There is no model to score: give at least one.")
    if taken := [name for name in names if name in BASELINES or names.count(name) > 1]:
        raise InputError(f"The name {taken[0]!r} belongs to a baseline or another model: choose another.")
    read = [read_model(one) if isinstance(one, str | os.PathLike) else one for one in given]
    for model in read:
        if isinstance(model, type) or not callable(model):
            raise InputError(f"Expected a model such as DPGM(), a name or a TOML file, not {model!r:.60}.")
    return dict(zip(names, read, strict=True))


def _folder(out: str | os.PathLike[str] | None, resume: bool, jobs: list[Job]) -> Path | None:
    if out is None:
        if resume:
            raise InputError("--resume needs the folder of the run: give --out.")
        return None
    folder = Path(out).expanduser()
    if not resume and any(job.path(folder).exists() for job in jobs):
        raise InputError(
            f"{folder} already holds scores of this run: reuse them (--resume), or choose another folder."
        )
    return folder
