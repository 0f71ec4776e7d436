"""The likeliest missing or next links, from all pairs in blocks."""

from collections.abc import Iterator, Sequence

import numpy as np
from tqdm import tqdm

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.inference.prediction import BLOCK_PAIRS, Predictor
from dpgm_ppl.inference.settings import check_whole


def likeliest_pairs(
    predictor: Predictor, times: Sequence[int], top: int, *, new: bool = False, progress: bool = False
) -> np.ndarray:
    """Up to `top` rows of positions (time, source, target), the likeliest first.

    Within the data, the candidates are the pairs of present nodes on which no link was seen. For a
    forecast, they are all pairs of the last snapshot's nodes. `new` keeps only pairs that never had a link.
    """
    top, network = check_whole("top", top, 1), predictor.fit.network
    forecast = predictor.steps is not None
    linked = np.unique(network.links[:, 1] * np.int64(network.num_nodes) + network.links[:, 2])
    nodes = [np.flatnonzero(network.present[-1 if forecast else time]) for time in times]
    total = int(sum(network.pair_set.among(network.present[-1 if forecast else time]) for time in times))
    best, scores = np.zeros((0, 3), np.int64), np.zeros(0)
    with tqdm(total=total, unit=" pairs", unit_scale=True, delay=1, disable=not progress) as bar:
        for time, present in zip(times, nodes, strict=True):
            for pairs in _pair_blocks(network, time, present):
                size = len(pairs)
                if new:
                    pairs = pairs[~np.isin(pairs[:, 1] * network.num_nodes + pairs[:, 2], linked)]
                elif not forecast:
                    pairs = pairs[network.weight(*pairs.T) == 0]
                best = np.concatenate([best, pairs])
                scores = np.concatenate([scores, predictor.by_position(*pairs.T)[0]])
                order = _highest(scores, top)
                best, scores = best[order], scores[order]
                bar.update(size)
    return best


def _pair_blocks(network: DynamicNetwork, time: int, nodes: np.ndarray) -> Iterator[np.ndarray]:
    height = max(BLOCK_PAIRS // max(len(nodes), 1), 1)
    for start in range(0, len(nodes), height):
        sources = nodes[start : start + height, None]
        row, column = np.nonzero(network.pair_set.contains(sources, nodes))
        yield np.column_stack([np.full(len(row), time), sources[row, 0], nodes[column]])


def _highest(scores: np.ndarray, top: int) -> np.ndarray:
    """The places of the highest scores. Ties go to the earlier pair."""
    least = np.partition(scores, -top)[-top] if len(scores) > top else -np.inf
    places = np.flatnonzero(scores >= least)
    return places[np.argsort(-scores[places], kind="stable")[:top]]
