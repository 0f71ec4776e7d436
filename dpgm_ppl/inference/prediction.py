"""Link probabilities and forecasts, pooled over the draws of all chains."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dpgm_ppl.data.limits import MAX_SNAPSHOTS
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.newcomers import Newcomers
from dpgm_ppl.inference.posterior import Posterior
from dpgm_ppl.inference.rebinding import on_all_pairs
from dpgm_ppl.inference.scoring import PairScorer
from dpgm_ppl.inference.settings import check_whole
from dpgm_ppl.inference.what_if import check_same_data, under_attributes
from dpgm_ppl.models.base import Draw

BLOCK_PAIRS = 2**21  # scored in one pass over the draws
_HELD_VALUES = 2**25  # pairs × draws held at once for an interval
_FEWEST_PATHS = 200  # of a forecast; a fit with fewer draws runs several from each
_PATHS_A_DRAW, _MOST_PATHS = 4, 2000  # a longer run gets a more exact forecast


class Prediction(NamedTuple):
    """The posterior mean of a link's probability, and its equal-tailed credible interval."""

    mean: Any
    lower: Any
    upper: Any


class Predictor:
    """Pools a fit's thinned draws or, with `steps`, paths that run that far past the last snapshot.

    A forecast has one snapshot, at position 0. All chains weigh the same. `changed` is the fit's network
    with other attributes.
    """

    def __init__(
        self,
        fit: Posterior,
        *,
        steps: int | None = None,
        seed: int = 0,
        relation: Any = None,
        new_nodes: Any = None,
        changed: Any = None,
    ) -> None:
        if changed is not None:
            check_same_data(changed, fit.network)
            if new_nodes is not None:
                raise InputError(
                    "A forecast takes new_nodes or a changed network, but not both: leave one out."
                )
        self.fit = fit if relation is None and fit.network.relations is None else fit.relation(relation)
        self.steps = None if steps is None else check_whole("steps", steps, 1, MAX_SNAPSHOTS)
        self._seed = check_whole("seed", seed, 0)
        model, network = self.fit.model, self.fit.network
        self._newcomers = None if new_nodes is None else Newcomers(model, network, new_nodes, self.steps or 1)
        fewest = 1 if steps is None else _FEWEST_PATHS
        if self._newcomers is None:
            self.model = (
                on_all_pairs(model, network) if changed is None else under_attributes(model, network, changed)
            )
            self.network = self._stage = network
        else:
            self.model = self._newcomers.model
            self.network, self._stage = self._newcomers.network, self._newcomers.stage
            fewest = max(fewest, self._newcomers.fewest_paths)
        num_draws = fit.idata["posterior_thinned"].sizes["draw"] * fit.num_chains
        paths = math.ceil(fewest / num_draws)
        self._num_held = num_draws * paths
        self._stride = max(self._affordable_paths() // self._num_held, 1)  # between an interval's paths
        self._paths = paths * self._stride
        self._num_pooled = num_draws * self._paths

    def _affordable_paths(self) -> int:
        """As many as take a small share of the fit's own time. The stand-ins of new nodes leave no room."""
        if self.steps is None or self._newcomers is not None:
            return 0
        num_kept = self.fit.idata["posterior"].sizes["draw"] * self.fit.num_chains
        return min(_PATHS_A_DRAW * num_kept, _MOST_PATHS) // self.steps

    @property
    def nodes_ahead(self) -> np.ndarray:
        """(N,) the nodes of the last snapshot, and any new ones."""
        return self.network.present[-1] | (self._newcomers is not None and self._newcomers.new)

    def by_label(self, source: ArrayLike, target: ArrayLike, time: ArrayLike, interval: float | None) -> Any:
        """Probabilities in the broadcast shape of the arguments, or a `Prediction` of them."""
        network = self.network
        positions = (
            self._times(time),
            network.node_index(source, "source"),
            network.node_index(target, "target"),
        )
        try:
            pairs = np.broadcast_arrays(*positions)
        except ValueError as error:
            raise InputError(
                f"source, target and time have the shapes {np.shape(source)}, {np.shape(target)} and "
                f"{np.shape(time)}: give arrays that broadcast together, or single values."
            ) from error
        rows = self.by_position(*(array.ravel() for array in pairs), interval=interval)
        values = [row.reshape(pairs[0].shape)[()] for row in rows]
        return values[0] if interval is None else Prediction(*values)

    def by_position(
        self, time: np.ndarray, source: np.ndarray, target: np.ndarray, *, interval: float | None = None
    ) -> np.ndarray:
        """A row of means, and with `interval` rows of lower and upper ends. What is no pair gets 0."""
        check_interval(interval)
        source, target = self.network.pair_set.ordered(source, target)
        if self._newcomers is None:
            rows = self._in_blocks(time, source[None], target[None], interval)
        else:
            rows = np.empty((1 if interval is None else 3, len(source)))
            for asked, sources, targets, column in self._newcomers.pairs(source, target):
                now = np.zeros(sources.shape[1], int)
                rows[:, asked] = self._in_blocks(now, sources, targets, interval)[:, column]
        rows[:, ~self.network.pair_set.contains(source, target)] = 0
        return rows

    def by_node(self, values: np.ndarray) -> np.ndarray:
        """Values along the nodes of `draws`, in the last axis, as means for the nodes of `network`."""
        return values if self._newcomers is None else values[..., self._newcomers.copies[0]].mean(-1)

    def _in_blocks(
        self, time: np.ndarray, sources: np.ndarray, targets: np.ndarray, interval: float | None
    ) -> np.ndarray:
        """`sources` and `targets` are (copies, pairs). A pair's copies are pooled as its draws are."""
        copies = len(sources)
        order = np.argsort(time.astype(np.int64) * self._stage.num_nodes + sources[0], kind="stable")
        size = max((BLOCK_PAIRS if interval is None else _HELD_VALUES // self._num_held) // copies, 1)
        rows = np.empty((1 if interval is None else 3, len(order)))
        for start in range(0, len(order), size):
            block = order[start : start + size]
            pairs = np.tile(time[block], copies), sources[:, block].ravel(), targets[:, block].ravel()
            scorer = PairScorer(self.model, self._stage, *pairs)
            rows[:, block] = self._pool(scorer, (copies, len(block)), interval)
        return rows

    def _pool(self, scorer: PairScorer, shape: tuple[int, int], interval: float | None) -> np.ndarray:
        total = np.zeros(shape)
        held = np.empty((0 if interval is None else self._num_held, *shape), np.float32)
        for row, draw in enumerate(self.draws()):
            probability = scorer(draw).reshape(shape)
            total += probability
            if interval is not None and row % self._stride == 0:
                held[row // self._stride] = probability
        mean = total.mean(0) / self._num_pooled
        if interval is None:
            return mean
        tails = [(1 - interval) / 2, (1 + interval) / 2]
        return np.vstack([mean, np.quantile(held.reshape(-1, shape[1]), tails, axis=0, overwrite_input=True)])

    def draws(self) -> Iterator[Draw]:
        """The same draws on every pass, so that a pair's result does not depend on the others asked for."""
        for chain in range(self.fit.num_chains):
            rng = np.random.default_rng([self._seed, chain])
            draws = self.fit.draws(chain)
            draws = draws if self.steps is None else map(self.model.at_end, draws)
            paths = self._paths
            if self._newcomers is not None:  # each path has stand-ins of its own
                draws = (self._newcomers.join(rng, draw) for draw in draws for _ in range(self._paths))
                paths = 1
            for draw in self.model.recall_each(draws, self._stage):
                for _ in range(paths):
                    yield draw if self.steps is None else self.model.advance(rng, draw, self.steps)

    def _times(self, time: ArrayLike) -> np.ndarray:
        asked, size = np.asarray(time), self.network.num_snapshots
        valid = np.isin(asked, np.arange(size)) if asked.dtype.kind in "iuf" else np.zeros(asked.shape, bool)
        if not valid.all():
            raise InputError(
                f"There is no snapshot {asked[~valid][:1].tolist()[0]!r}: time is a position from 0 to "
                f"{size - 1}, not a label. For later snapshots use forecast."
            )
        return asked.astype(np.int64)


def check_interval(interval: Any) -> None:
    """Refuse an interval's probability that is neither None nor strictly between 0 and 1."""
    if interval is not None and not (isinstance(interval, numbers.Real) and 0 < float(interval) < 1):
        raise InputError(f"interval must lie between 0 and 1, such as 0.9, not {interval!r}.")
