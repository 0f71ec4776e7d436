"""The likeliest missing or next links, from blocks of pairs. Pairs that a bound rules out are skipped."""

from collections.abc import Iterator, Sequence

import numpy as np

from dpgm_ppl.data.packing import find_keys, linked_pairs, timeless_keys
from dpgm_ppl.data.reading import warn
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.bounds import Bound, NoBound, probability_bound
from dpgm_ppl.inference.prediction import BLOCK_PAIRS, Predictor
from dpgm_ppl.inference.progress import progress_bar
from dpgm_ppl.inference.settings import check_whole

_ROUNDING = 1 + 1e-4
_WIDENING = 8  # of the targets that each source has been tried with, from one pass to the next
_HUGE = 1e10  # pairs × draws, which take some tens of minutes


def likeliest_pairs(
    predictor: Predictor,
    times: Sequence[int],
    top: int,
    *,
    new: bool = False,
    per_source: bool = False,
    progress: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `top` columns of positions (time, source, target), the likeliest first; and their probabilities.

    Within the data, the candidates are the pairs of present nodes on which no link was seen. For a
    forecast, they are all pairs of the last snapshot's nodes. `new` keeps only pairs that never had a link.
    With `per_source`, one such list for each source follows another. Ties go to the lower positions.
    """
    if not isinstance(per_source, bool | np.bool_):
        raise InputError(f"per_source must be True or False, not {per_source!r}.")
    network = predictor.network
    leaders = _Leaders(check_whole("top", top, 1), network.num_nodes, per_source)
    search = _Search(predictor, times, leaders)
    linked = linked_pairs(network.links, network.num_nodes)
    with progress_bar("Ranking", search.total, "pairs", shown=progress, unit_scale=True, delay=1) as bar:
        for pairs in search.blocks():
            size = len(pairs)
            stored = np.column_stack([pairs[:, 0], *network.pair_set.ordered(*pairs.T[1:])])
            if new:
                pairs = pairs[find_keys(linked, timeless_keys(stored, network.num_nodes)) < 0]
            elif predictor.steps is None:
                pairs = pairs[network.weight(*stored.T) == 0]
            leaders.add(pairs, predictor.by_position(*pairs.T)[0])
            bar.update(size)
        bar.update(search.total - bar.n)
    return leaders.pairs.T, leaders.scores


class _Leaders:
    """The best pairs so far, in one list or in one for each source.

    Attributes:
        least: (N,) the score that a further pair of each source must reach.
    """

    def __init__(self, top: int, num_nodes: int, per_source: bool) -> None:
        self.top = top
        self.per_source = per_source
        self.pairs = np.zeros((0, 3), np.int64)
        self.scores = np.zeros(0)
        self.least = np.zeros(num_nodes)

    def add(self, pairs: np.ndarray, scores: np.ndarray) -> None:
        least = self.least[pairs[:, 1]]
        if not self.per_source and len(scores) > self.top:
            least = np.maximum(least, np.partition(scores, -self.top)[-self.top])
        pairs = np.concatenate([self.pairs, pairs[scores >= least]])
        scores = np.concatenate([self.scores, scores[scores >= least]])
        lists = pairs[:, 1] * self.per_source
        order = np.lexsort((*pairs.T[::-1], -scores, lists))
        place = np.arange(1, len(order) + 1) - np.searchsorted(lists[order], lists[order])
        self.pairs = pairs[order[place <= self.top]]
        self.scores = scores[order[place <= self.top]]
        last = order[place == self.top]
        if self.per_source:
            self.least[lists[last]] = scores[last]
        elif len(last):
            self.least[:] = scores[last]


class _Search:
    """Gives every pair that could join the leaders, once. These may change between two blocks."""

    def __init__(self, predictor: Predictor, times: Sequence[int], leaders: _Leaders) -> None:
        self._predictor = predictor
        self._network = network = predictor.network
        self._times = times
        self._leaders = leaders
        self._present = (
            network.present[list(times)] if predictor.steps is None else predictor.nodes_ahead[None]
        )
        self._both_orders = leaders.per_source and not (network.directed or network.bipartite)
        self._warned = False
        self.total = int(network.pair_set.among(self._present).sum()) * (1 + self._both_orders)

    def blocks(self) -> Iterator[np.ndarray]:
        """Rows of positions (time, source, target)."""
        bound = self._bound()
        ends = np.divmod(bound.exempt, self._network.num_nodes)
        for at in range(len(self._times)):
            for first in range(0, len(bound.exempt), BLOCK_PAIRS):
                yield self._pairs(at, *(end[first : first + BLOCK_PAIRS] for end in ends))
        for at in range(len(self._times)):
            for pairs in self._within_reach(at, bound.sending[at], bound.receiving[at]):
                yield pairs[find_keys(bound.exempt, timeless_keys(pairs, self._network.num_nodes)) < 0]

    def _bound(self) -> Bound:
        """One that rules nothing out, where none holds or a block has room for all pairs."""
        if self.total > BLOCK_PAIRS:
            try:
                return probability_bound(self._predictor, self._times)
            except NoBound as error:
                self._warn_if_huge(self.total, *error.args)
        endless = np.full(self._present.shape, np.inf)
        return Bound(endless, endless, np.zeros(0, np.int64))

    def _within_reach(self, at: int, sending: np.ndarray, receiving: np.ndarray) -> Iterator[np.ndarray]:
        """All sources meet the busiest targets first, so that the scores to reach rise early."""
        sources = targets = np.flatnonzero(self._present[at])
        if self._network.num_sources is not None:
            sources, targets = np.split(sources, [np.searchsorted(sources, self._network.num_sources)])
        sources = sources[np.argsort(-sending[sources], kind="stable")]
        targets = targets[np.argsort(-receiving[targets], kind="stable")]
        done = np.zeros(len(sources), np.int64)  # how many of the targets each source has met
        limit = len(targets) if np.isinf(receiving).all() else min(self._leaders.top, len(targets))
        while True:
            rate = -np.log1p(-self._leaders.least[sources] / _ROUNDING)
            needed = rate / np.maximum(sending[sources], 1e-300)
            reach = np.searchsorted(-receiving[targets], -needed, side="right")
            while (widths := (reach.clip(max=limit) - done).clip(0)).sum() < BLOCK_PAIRS and limit < len(
                targets
            ):
                limit *= _WIDENING
            if not widths.any():
                return
            if np.isfinite(receiving).all():
                self._warn_if_huge(widths.sum(), "the bound on their rates rules out too few", "lower --top")
            before = widths.cumsum() - widths
            widths[before >= BLOCK_PAIRS] = 0
            column = np.arange(widths.sum()) + (done - before).repeat(widths)
            yield self._pairs(at, sources.repeat(widths), targets[column])
            done += widths

    def _pairs(self, at: int, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The rows of those that are pairs of present nodes."""
        valid = source != target if self._both_orders else self._network.pair_set.contains(source, target)
        valid &= self._present[at, source] & self._present[at, target]
        return np.column_stack([np.full(valid.sum(), self._times[at]), source[valid], target[valid]])

    def _warn_if_huge(self, num_pairs: int, cause: str, way_out: str) -> None:
        num_draws = self._predictor._num_pooled
        if self._warned or float(num_pairs) * num_draws < _HUGE:
            return
        self._warned = True
        one_snapshot = ", choose one snapshot (--time)" * (len(self._times) > 1)
        warn(
            f"This list may take hours. Some {num_pairs:,} pairs must be scored under each of {num_draws:,} "
            f"draws, since {cause}. For a quicker answer, {way_out}{one_snapshot}, or score only the pairs "
            "that you need (--pairs)."
        )
