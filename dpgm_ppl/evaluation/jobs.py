"""Fit and score one model on one split, and keep each result so that a run can resume."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from pathlib import Path
from typing import Any

import jax
import numpy as np

from dpgm_ppl import __version__
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.diagnostics.convergence import diagnose
from dpgm_ppl.errors import InputError
from dpgm_ppl.evaluation.baselines import BASELINES
from dpgm_ppl.evaluation.scores import Scores, reliability, score_pairs
from dpgm_ppl.evaluation.splits import Pairs, Split
from dpgm_ppl.inference.fitting import fit
from dpgm_ppl.inference.prediction import Predictor
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.inference.runner.executors import open_executor, submit
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.fingerprint import fingerprint, has_own_code
from dpgm_ppl.models.relational import program_of
from dpgm_ppl.models.specification import model_to_toml


@dataclasses.dataclass(frozen=True)
class Outcome:
    """One model's scores on one split. `facts` describes the fit; a baseline has none, and no `bins`."""

    scores: Scores
    bins: np.ndarray | None = None
    facts: dict[str, Any] = dataclasses.field(default_factory=dict)

    def write(self, path: Path) -> None:
        partial = path.with_suffix(".partial")
        partial.write_text(json.dumps(vars(self), default=np.ndarray.tolist), encoding="utf-8")
        partial.replace(path)

    @classmethod
    def read(cls, path: Path) -> Outcome:
        try:
            saved = json.loads(path.read_text(encoding="utf-8"))
            scores = {
                subset: {metric: np.array(values, float) for metric, values in metrics.items()}
                for subset, metrics in saved["scores"].items()
            }
            return cls(scores, np.array(saved["bins"], float), dict(saved["facts"]))
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is damaged: remove it, and that one fit will run again.") from error


@dataclasses.dataclass(frozen=True)
class Job:
    """`options` go to `fit`, which sees the split's training data and nothing else.

    `after` are the splits, all with fewer snapshots, whose fits lead up to this one: each starts the next.
    """

    name: str
    model: NetworkModel
    network: DynamicNetwork
    split: Split
    options: dict[str, Any]
    after: tuple[Split, ...] = ()

    def path(self, folder: Path) -> Path:
        """Named by all that decides the result, so that a changed run never takes an old one."""
        model: Any = type(self.model).__name__, model_to_toml(self.model)
        if (program := program_of(self.model)) is not None:  # its code may have changed since the last run
            model = "Program", program.token
        elif has_own_code(self.model):
            model = *model, fingerprint(self.model, self.network)
        run = sorted(self.options.items()), bool(jax.enable_x64.value), __version__, *self.after
        digest = hashlib.sha256(repr((model, self.network.fingerprint, self.split, run)).encode())
        return folder / f"fit-{digest.hexdigest()[:20]}.json"

    def fitted(self, split: Split, start: Fit | None, progress: bool) -> Fit:
        try:
            result = fit(
                self.model, split.training(self.network), start=start, progress=progress, **self.options
            )
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from error
        if result.interrupted:
            raise KeyboardInterrupt  # half a run's score must not pass for the model's
        return result

    def scored(self, result: Fit, seconds: float) -> Outcome:
        split = self.split
        parts = split.parts(self.network)
        predictions = []
        for own, (_, pairs) in zip(result.by_relation().values(), parts, strict=True):
            at = pairs.time if split.steps is None else np.zeros_like(pairs.time)
            predictor = Predictor(own, steps=split.steps, seed=split.seed)
            predictions.append(predictor.by_position(at, pairs.source, pairs.target)[0])
        pairs, prediction = Pairs.joined(parts), np.concatenate(predictions)
        diagnosis = diagnose(result)
        facts = {
            "converged": diagnosis.converged,
            "predictions_stable": diagnosis.predictions.verdict != "no",
            "verdict": diagnosis.headline,
            "approximate": result.approximate,
            "active_groups": float(result.idata["posterior"]["active_groups"].mean()),
            "seconds": seconds,
        }
        scores = score_pairs(pairs, prediction, forecast=split.steps is not None)
        return Outcome(scores, reliability(pairs, prediction), facts)


def score_baselines(network: DynamicNetwork, splits: Sequence[Split]) -> dict[str, list[Outcome]]:
    """Each baseline on each split. Refuses splits that leave nothing to learn from or to score."""
    outcomes: dict[str, list[Outcome]] = {name: [] for name in BASELINES}
    for number, split in enumerate(splits):
        parts, forecast = split.parts(network), split.steps is not None
        pairs, num_links = Pairs.joined(parts), sum(training.num_links for training, _ in parts)
        wanted = {"training links": num_links, "test links": pairs.linked.any()}
        for what, found in (wanted | {"test non-links": not pairs.linked.all()}).items():
            if not found:
                fix = "lower --num-splits, or use --end or another --window" if forecast else "change --share"
                raise InputError(f"Split {number} has no {what}, so it cannot be scored: {fix}.")
        for name, rule in BASELINES.items():
            scores = score_pairs(
                pairs, np.concatenate([rule(*part) for part in parts]), forecast=forecast, probability=False
            )
            outcomes[name].append(Outcome(scores))
    return outcomes


def run_jobs(
    jobs: Sequence[Job], folder: Path | None, executor: Executor | str | None, progress: bool = False
) -> Generator[tuple[int, Outcome]]:
    """Yield each job's position and outcome: first those saved in `folder`, then the rest as they finish.

    Without an executor the jobs take turns, each with its chains in threads. With one, a series of jobs
    that fails does not stop the others: its error is raised once they are saved.
    """
    waiting: dict[tuple[str, Split], dict[int, Job]] = {}  # by the first fit of their series
    for number, job in enumerate(jobs):
        if folder is not None and job.path(folder).exists():
            yield number, Outcome.read(job.path(folder))
        else:
            waiting.setdefault((job.name, (*job.after, job.split)[0]), {})[number] = job

    def keep(number: int, outcome: Outcome) -> tuple[int, Outcome]:
        if folder is not None:
            outcome.write(jobs[number].path(folder))
        return number, outcome

    if executor is None or not waiting:
        for series in waiting.values():
            yield from (keep(*done) for done in _in_turn(series, progress))
        return
    with open_executor(executor) as pool:
        futures = [submit(pool, _all_of, series) for series in waiting.values()]
        try:
            for future in as_completed(futures):
                if future.exception() is None:
                    yield from (keep(*done) for done in future.result())
            for future in futures:
                future.result()
        finally:
            for future in futures:
                future.cancel()


def _in_turn(series: dict[int, Job], progress: bool) -> Iterator[tuple[int, Outcome]]:
    """Each fit starts the next. One whose scores are saved is made again if a later one needs it."""
    numbers = {job.split: number for number, job in series.items()}
    last = series[max(series)]
    result = None
    for split in (*last.after, last.split):
        began = time.perf_counter()
        result = last.fitted(split, result, progress)
        if split in numbers:
            yield numbers[split], series[numbers[split]].scored(result, time.perf_counter() - began)


def _all_of(series: dict[int, Job]) -> list[tuple[int, Outcome]]:
    return list(_in_turn(series, False))
