"""Take a run to its end: show its progress, keep checkpoints, and extend it until its chains agree."""

import sys
from concurrent.futures import Executor
from contextlib import closing
from time import monotonic

from tqdm import tqdm

from dpgm_ppl.inference.agreement.evidence import Evidence
from dpgm_ppl.inference.progress import progress_bar
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.inference.runner.checkpoints import Checkpoints
from dpgm_ppl.inference.runner.interrupts import dropped_interrupt
from dpgm_ppl.inference.runner.run import Run
from dpgm_ppl.inference.runner.stages import cut_short, extended

_PASSES = 2  # looks in a row, so that one lucky look does not end the run


class Driver:
    """`run` is always a whole state to return or to save. `seconds` is the length of a job."""

    def __init__(self, run: Run, seconds: float, checkpoints: Checkpoints | None, progress: bool) -> None:
        self.run, self._seconds, self._checkpoints, self._progress = run, seconds, checkpoints, progress
        self._began, self._worst, self._compiled = monotonic(), "", False

    def sample(self, pool: Executor) -> None:
        settings, first = self.run.settings, self.run.position.sweeps
        with progress_bar(
            "Compiling", settings.num_sweeps, "sweeps", shown=self._progress, initial=first
        ) as bar:
            if settings.until_converged:
                self._extend(pool, bar)
            else:
                self._finish_stage(pool, bar)
        if self.run.position.stopped_for == "agreement" and self._progress:
            print(self.outcome(), file=sys.stderr)

    def outcome(self) -> str:
        """Why a run that extends itself stopped."""
        position = self.run.position
        when = f"after {position.sweeps:,} sweeps and {monotonic() - self._began:.0f} s, with {self._worst}"
        if position.stopped_for == "agreement":
            return f"The chains converged {when}."
        return (
            f"The run reached its time limit {when}. The chains have not yet passed two convergence checks "
            "in a row: resume the run to continue."
        )

    def _extend(self, pool: Executor, bar: tqdm) -> None:
        looked = self.run.position.sweeps == self.run.settings.num_sweeps  # as when it is resumed
        while self.run.position.passes < _PASSES:
            if looked:
                self._go_on_from(extended(self.run.result()), bar)
            if not self._finish_stage(pool, bar, self.run.settings.max_seconds):
                self._go_on_from(cut_short(self.run.result()), bar)
                self._finish_stage(pool, bar)
                self._look(bar)
                self.run.position = self.run.position._replace(stopped_for="time")
                return
            passes, looked = self.run.position.passes + 1 if self._look(bar).converged else 0, True
            self.run.position = self.run.position._replace(passes=passes)
        self.run.position = self.run.position._replace(stopped_for="agreement")

    def _go_on_from(self, fit: Fit, bar: tqdm) -> None:
        assert fit._position is not None
        self.run = Run(fit.model, fit.network, fit._position.settings, fit)
        bar.total = self.run.settings.num_sweeps

    def _look(self, bar: tqdm) -> Evidence:
        evidence = Evidence(self.run.result())
        r_hat = evidence.scalars["r_hat"].dropna()
        self._worst = f"worst R-hat {r_hat.max():.3g} ({r_hat.idxmax()})" if len(r_hat) else "no R-hat yet"
        bar.set_postfix_str(self._worst)
        return evidence

    def _finish_stage(self, pool: Executor, bar: tqdm, seconds: float = float("inf")) -> bool:
        """Sweep to the end of the run's settings. Returns False if the run's `seconds` were over first."""
        run, checkpoints = self.run, self._checkpoints
        with dropped_interrupt() as dropped, closing(run.rounds(pool, self._seconds)) as rounds:
            for sweeps in rounds:
                if not self._compiled:  # the first round is one sweep, after all compiling
                    self._began = monotonic()
                if self._progress:
                    bar.set_description_str(
                        "Warm-up" if sweeps < run.settings.num_warmup else "Sampling", False
                    )
                    if not self._compiled:  # compiling says nothing of the time left
                        bar.initial = bar.n = bar.last_print_n = sweeps
                        bar.unpause()
                    bar.update(sweeps - bar.n)
                self._compiled, unfinished = True, sweeps < run.settings.num_sweeps
                if checkpoints is not None and checkpoints.due and unfinished:
                    checkpoints.write(run.result())
                if dropped.is_set():
                    raise KeyboardInterrupt
                if unfinished and monotonic() - self._began >= seconds:
                    return False
        return True
