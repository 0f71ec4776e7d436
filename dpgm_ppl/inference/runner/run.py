"""A run in progress: chains that move in step, and the arrays that their draws go into."""

from __future__ import annotations

from collections.abc import Generator
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.inference.layout import label_draws, num_thinned, spread
from dpgm_ppl.inference.posterior import Position
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.inference.runner.chain import Arrays, Chunk, Plan, advance, prepare
from dpgm_ppl.inference.runner.executors import submit
from dpgm_ppl.inference.runner.origins import origins
from dpgm_ppl.inference.settings import Settings
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.observations import observe

_THINNED = "posterior_thinned"
_GROUPS = ("posterior", _THINNED, "sample_stats")
_GROWTH = 8  # the most by which one round is longer than the last
_LEAST_SWEEPS, _STRETCH = 40, 20  # a job copies its state, so it may last that much longer to make so many


class Run:
    """The chains of one fit. Between rounds all have made the same number of sweeps.

    It goes on from the run `earlier`. Or it is new, and its chains may start where those of `start` ended.
    """

    def __init__(
        self,
        model: NetworkModel,
        network: DynamicNetwork,
        settings: Settings,
        earlier: Fit | None = None,
        start: Fit | None = None,
    ) -> None:
        self.model, self.network, self.settings = model, network, settings
        self.position = Position(
            settings, 0, () if start is None else origins(start, model, network, settings)
        )
        self._tables: dict[str, Arrays] = {group: {} for group in _GROUPS}
        kept, future = np.arange(0), np.arange(settings.num_draws)
        if earlier is not None and earlier._position is not None:
            passes = earlier._position.passes * settings.until_converged
            self.position = earlier._position._replace(settings=settings, passes=passes, stopped_for=None)
            kept, future = (
                np.asarray(earlier.idata[_THINNED]["draw"]),
                future[settings.draws_after(self.position.sweeps) :],
            )
        size = num_thinned(model, network, settings)
        if settings.until_converged:  # thinning has left fewer of the earlier draws to choose from
            later = spread(future, -(-size * len(future) // settings.num_draws))
            self._thinned = np.concatenate([spread(kept, size - len(later)), later])
        else:
            self._thinned = spread(np.concatenate([kept, future]), size)
        if earlier is not None:
            self._take_over(earlier)

    def rounds(self, executor: Executor, seconds: float) -> Generator[int]:
        """Sweep to the end in rounds of about `seconds` a chain, and yield the sweeps made after each.

        A chain's next job starts as soon as its last is in, so no core waits for the round to end.
        """
        last, start = self.settings.num_sweeps, self.position.sweeps
        if start >= last:
            return
        plan = Plan(self.model, observe(self.network, pad=True), self.settings, self._thinned)
        if isinstance(executor, ThreadPoolExecutor):
            prepare(plan)
        chains, stop = range(self.settings.num_chains), start + 1
        jobs = [
            submit(executor, advance, plan, chain, state, start, stop)
            for chain, state in enumerate(self.position.states or [None] * len(chains))
        ]
        try:
            while start < last:
                states, following = [], stop
                for chain in chains:
                    chunk = jobs[chain].result()
                    if chain == 0:
                        length = np.clip(
                            _LEAST_SWEEPS * chunk.seconds / (stop - start), seconds, _STRETCH * seconds
                        )
                        pace = min(length / max(chunk.seconds, 1e-6), _GROWTH)
                        following = min(stop + max(int((stop - start) * pace), 1), last)
                    if stop < last:
                        jobs[chain] = submit(executor, advance, plan, chain, chunk.state, stop, following)
                    self._store(chain, start, chunk)
                    states.append(chunk.state)
                # One assignment, so that Ctrl-C at any point leaves a whole round.
                self.position = self.position._replace(sweeps=stop, states=tuple(states))
                yield stop
                start, stop = stop, following
        finally:
            for job in jobs:
                job.cancel()

    def result(self) -> Fit:
        """The draws so far. The fit shares this run's arrays, since they may fill much of the memory."""
        drawn = self.settings.draws_after(self.position.sweeps)
        groups = {group: (self._draws(group, drawn), tables) for group, tables in self._tables.items()}
        idata = label_draws(self.model, self.network, self.settings.num_chains, groups)
        return Fit(self.model, self.network, idata, self.settings.method, self.position)

    def _draws(self, group: str, drawn: int) -> np.ndarray:
        """The numbers of the draws that a group holds once `drawn` have been made."""
        return self._thinned[self._thinned < drawn] if group == _THINNED else np.arange(drawn)

    def _table(self, group: str, name: str, like: np.ndarray) -> np.ndarray:
        """A site's (chain, draw, ...) array, made on first use. `like` is (draw, ...)."""
        if name not in self._tables[group]:
            size = len(self._thinned) if group == _THINNED else self.settings.num_draws
            self._tables[group][name] = np.empty(
                (self.settings.num_chains, size, *like.shape[1:]), like.dtype
            )
        return self._tables[group][name]

    def _store(self, chain: int, start: int, chunk: Chunk) -> None:
        drawn = self.settings.draws_after(start)
        for group, arrays in chunk.draws.items():
            row = np.searchsorted(self._thinned, drawn) if group == _THINNED else drawn
            for name, values in arrays.items():
                if drawn and name not in self._tables[group]:
                    continue  # the release that made the earlier draws did not record it
                self._table(group, name, values)[chain, row : row + len(values)] = values

    def _take_over(self, earlier: Fit) -> None:
        drawn = self.settings.draws_after(self.position.sweeps)
        for group in _GROUPS:
            dataset = earlier.idata[group].to_dataset()
            rows = np.searchsorted(dataset["draw"].values, self._draws(group, drawn))
            for name, array in dataset.items():
                for chain, values in enumerate(array.values):
                    self._table(group, str(name), values)[chain, : len(rows)] = values[rows]
