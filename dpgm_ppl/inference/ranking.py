"""The likeliest missing or next links, from blocks of pairs. A forecast skips those that cannot be."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from tqdm import tqdm

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.packing import linked_pairs, timeless_keys
from dpgm_ppl.inference.prediction import BLOCK_PAIRS, Predictor
from dpgm_ppl.inference.settings import check_whole
from dpgm_ppl.models.base import PoissonModel, in_numpy

_ROUNDING = 1 + 1e-4


def likeliest_pairs(
    predictor: Predictor, times: Sequence[int], top: int, *, new: bool = False, progress: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `top` columns of positions (time, source, target), the likeliest first; and their probabilities.

    Within the data, the candidates are the pairs of present nodes on which no link was seen. For a
    forecast, they are all pairs of the last snapshot's nodes. `new` keeps only pairs that never had a link.
    """
    top, network, forecast = check_whole("top", top, 1), predictor.network, predictor.steps is not None
    linked = linked_pairs(network.links, network.num_nodes)
    present = [predictor.nodes_ahead if forecast else network.present[time] for time in times]
    best, scores = np.zeros((0, 3), np.int64), np.zeros(0)

    def blocks() -> Iterator[np.ndarray]:
        if (reach := _reach(predictor, present[0])) is None:
            for time, nodes in zip(times, present, strict=True):
                yield from _pair_blocks(network, time, np.flatnonzero(nodes))
            return
        ends = np.column_stack(np.divmod(linked, network.num_nodes))
        ends = np.unique(np.vstack([ends, ends[:, ::-1]]), axis=0)
        known = np.insert(ends[network.pair_set.contains(*ends.T) & present[0][ends].all(1)], 0, 0, 1)
        yield from np.array_split(known, 1 + len(known) // BLOCK_PAIRS)
        scored = timeless_keys(known, network.num_nodes)
        for pairs in _within_reach(network, *reach, lambda: scores[-1] if len(scores) == top else 0):
            yield pairs[~np.isin(timeless_keys(pairs, network.num_nodes), scored)]

    total = int(sum(map(network.pair_set.among, present)))
    with tqdm(total=total, unit=" pairs", unit_scale=True, delay=1, disable=not progress) as bar:
        for pairs in blocks():
            size = len(pairs)
            if new:
                pairs = pairs[~np.isin(timeless_keys(pairs, network.num_nodes), linked)]
            elif not forecast:
                pairs = pairs[network.weight(*pairs.T) == 0]
            best = np.concatenate([best, pairs])
            scores = np.concatenate([scores, predictor.by_position(*pairs.T)[0]])
            order = _highest(scores, top)
            best, scores = best[order], scores[order]
            bar.update(size)
        bar.update(total - bar.n)
    return best.T, scores


def _pair_blocks(network: DynamicNetwork, time: int, nodes: np.ndarray) -> Iterator[np.ndarray]:
    height = max(BLOCK_PAIRS // max(len(nodes), 1), 1)
    for start in range(0, len(nodes), height):
        sources = nodes[start : start + height, None]
        row, column = np.nonzero(network.pair_set.contains(sources, nodes))
        yield np.column_stack([np.full(len(row), time), sources[row, 0], nodes[column]])


def _reach(predictor: Predictor, present: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """u and v, such that no pair without an earlier link has a forecast over u[m] v[n]; NaN if absent.

    A probability is under its rate, and Cauchy and Schwarz bound the mean rate. None where one block holds
    all pairs, or where a pair's rate can have another source.
    """
    model = predictor.model
    if predictor.steps is None or not isinstance(model, PoissonModel) or present.sum() ** 2 <= BLOCK_PAIRS:
        return None
    if model.form.closing.any() or (model.form.remembers and predictor.steps > 1):
        return None
    total, count = np.zeros((2, 1)), 0
    for draw in predictor.draws():
        (left, right), between = model.factors(draw), model.rate(in_numpy(draw)).between
        balance = np.sqrt(((left[0] ** 2).sum(0) + 1e-300) / ((right[0] ** 2).sum(0) + 1e-300))
        squares = np.stack([left[0] ** 2 @ (1 / balance), right[0] ** 2 @ balance])
        total, count = total + squares * (1 if between is None else between.bound[0]), count + 1
    source, target = np.where(present, np.sqrt(predictor.by_node(total) / count * _ROUNDING), np.nan)
    return source, target


def _within_reach(
    network: DynamicNetwork, sources: np.ndarray, targets: np.ndarray, least: Callable[[], float]
) -> Iterator[np.ndarray]:
    """Blocks of pairs whose bound reaches `least()`, which may rise between them. The busiest go first."""
    rows, columns = (np.argsort(-x)[: np.isfinite(x).sum()] for x in (sources, targets))
    while len(rows):
        widths = np.searchsorted(
            -targets[columns], -least() / np.maximum(sources[rows], 1e-300), side="right"
        )
        if not widths[0]:
            return
        widths = widths[: max(np.searchsorted(widths.cumsum(), BLOCK_PAIRS), 1)]
        source = rows[: len(widths)].repeat(widths)
        target = columns[np.arange(len(source)) - (widths.cumsum() - widths).repeat(widths)]
        yield np.column_stack([0 * source, source, target])[network.pair_set.contains(source, target)]
        rows = rows[len(widths) :]


def _highest(scores: np.ndarray, top: int) -> np.ndarray:
    """The places of the highest scores. Ties go to the pair that came first."""
    least = np.partition(scores, -top)[-top] if len(scores) > top else -np.inf
    places = np.flatnonzero(scores >= least)
    return places[np.argsort(-scores[places], kind="stable")[:top]]
