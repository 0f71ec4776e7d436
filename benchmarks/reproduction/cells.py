"""One model on one network: its scores on each split, and its time a sweep. Each is kept in a file."""

from __future__ import annotations

import argparse
import dataclasses
import time
from pathlib import Path

import numpy as np

import dpgm_ppl as dp
from benchmarks.reproduction.paper import LARGE
from dpgm_ppl.evaluation.jobs import Job, Outcome, run_jobs
from dpgm_ppl.evaluation.scores import reliability, score_pairs
from dpgm_ppl.evaluation.splits import Split, make_splits
from dpgm_ppl.inference.runner.chain import Plan, advance
from dpgm_ppl.inference.settings import Settings
from dpgm_ppl.models.observations import observe

LABELS = {
    "plain": "DPGM, our priors",
    "plain-online": "DPGM, our priors, online",
    "paper": "DPGM, paper's priors",
    "paper-online": "DPGM, paper's priors, online",
    "hgpepm": "HGP-EPM",
    "dgppf": "D-GPPF",
    "drift": "DRIFT",
    "boosting": "gradient boosting",
}
TAUS = {"tau=0.1": 0.1, "paper": 1.0, "tau=10": 10.0}
_MAX_PAIRS = 300_000
_LARGE_DRAWS = 20  # of a chain, so that every model predicts from equally many within the memory
_TIMED_SWEEPS = 20


def applies(model: str, name: str) -> bool:
    """DRIFT and boosting visit every pair, and the paper runs the online method on large networks only."""
    return model not in ("drift", "boosting") if name in LARGE else not model.endswith("-online")


@dataclasses.dataclass
class Cell:
    name: str
    model: str
    args: argparse.Namespace
    single: bool = False  # one split, whatever the model and the network

    @property
    def folder(self) -> Path:
        return self.args.out / "cells"

    def network(self) -> dp.DynamicNetwork:
        rows = np.loadtxt(self.args.data / f"{self.name}.csv", delimiter=",", skiprows=1, dtype=np.int64)
        return dp.DynamicNetwork.from_indices(rows[:, [2, 0, 1]], rows[:, :2].max() + 1, rows[:, 2].max() + 1)

    def splits(self, network: dp.DynamicNetwork) -> list[Split]:
        single = self.single or self.name in LARGE or self.model == "drift"
        return make_splits(network, num_splits=1 if single else self.args.num_splits, max_pairs=_MAX_PAIRS)

    def jobs(self) -> list[Job]:
        args, network = self.args, self.network()
        if self.model in TAUS:
            model = dp.DPGM.paper(tau=TAUS[self.model])
        else:
            model = dp.read_model(self.model.removesuffix("-online"))
        options = {
            "num_chains": args.num_chains,
            "num_warmup": args.num_warmup,
            "num_samples": args.num_samples,
        }
        if self.name in LARGE:
            thinning = max(args.large_samples // _LARGE_DRAWS, 1)
            options |= {
                "num_warmup": args.large_warmup,
                "num_samples": args.large_samples,
                "thinning": thinning,
            }
        options["method"] = "online" if self.model.endswith("-online") else "gibbs"
        model = dataclasses.replace(model, num_groups=args.num_groups)
        return [Job(self.model, model, network, s, {**options, "seed": s.seed}) for s in self.splits(network)]

    def paths(self) -> list[Path]:
        if self.model != "boosting":
            return [job.path(self.folder) for job in self.jobs()]
        network = self.network()
        return [
            self.folder / f"boosting-{network.fingerprint[:20]}-{s.seed}.json" for s in self.splits(network)
        ]

    def saved(self) -> list[Outcome] | None:
        """The outcome of each split, once all are there."""
        paths = self.paths()
        return [Outcome.read(path) for path in paths] if all(path.exists() for path in paths) else None

    def score(self) -> None:
        if self.model != "boosting":
            list(run_jobs(self.jobs(), self.folder, None))
            return
        from benchmarks.reproduction.boosting import boosted

        network = self.network()
        for split, path in zip(self.splits(network), self.paths(), strict=True):
            if not path.exists():
                pairs = split.pairs(network)
                prediction = boosted(split.training(network), pairs)
                Outcome(score_pairs(pairs, prediction, forecast=False), reliability(pairs, prediction)).write(
                    path
                )

    def timing_path(self) -> Path:
        return self.paths()[0].with_suffix(".seconds")

    def time_sweeps(self) -> None:
        """The median of three stretches of one chain on the first split, after as long a warm-up."""
        if self.timing_path().exists():
            return
        job, length = self.jobs()[0], _TIMED_SWEEPS
        settings = Settings(num_warmup=6 * length, num_samples=1, num_chains=1, method=job.options["method"])
        plan = Plan(job.model, observe(job.split.training(job.network), pad=True), settings, np.zeros(0, int))
        state, seconds = advance(plan, 0, None, 0, 3 * length).state, []
        for start in range(3 * length, 6 * length, length):
            state, _, spent = advance(plan, 0, state, start, start + length)
            seconds.append(spent / length)
        self.timing_path().write_text(str(np.median(seconds)))


def score_cell(cell: Cell) -> str:
    """Run a cell's missing splits, and say what they cost."""
    began = time.process_time()
    cell.score()
    return f"{cell.name}, {cell.model}: {time.process_time() - began:.0f} core-seconds"
