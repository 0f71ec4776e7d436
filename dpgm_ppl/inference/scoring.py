"""Score many pairs under one draw after another, in bounded memory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dpgm_ppl.models.base import Draw, NetworkModel

_TILE_CELLS = 2**20  # of one dense product
_DENSE_SHARE = 1 / 30  # of a tile's cells, from which a product is faster than gathering rows
_GATHERED = 2**12  # pairs at once


class _Tile(NamedTuple):
    """Pairs of one snapshot. With `cells`, they are read from the product of two blocks of rows."""

    pairs: slice
    time: int
    source: np.ndarray | slice
    target: np.ndarray | slice
    cells: np.ndarray | None


class PairScorer:
    """The link probabilities of fixed pairs of positions, which come sorted by time and source."""

    def __init__(self, model: NetworkModel, time: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
        self._model, self._size = model, len(time)
        times, time = _renumber(time)
        nodes, (source, target) = _renumber(np.stack([source, target]))
        self._needed = {"snapshot": times, "state": np.append(0, times + 1), "node": nodes}
        block = source // max(_TILE_CELLS // len(nodes), 1)
        starts = np.flatnonzero(np.diff(time * len(nodes) + block, prepend=-1)).tolist()
        self._tiles: list[_Tile] = []
        for start, stop in zip(starts, [*starts[1:], len(time)], strict=True):
            self._add_tiles(start, int(time[start]), source[start:stop], target[start:stop])

    def __call__(self, draw: Draw) -> np.ndarray:
        left, right = self._model.factors(self._cut(draw))
        scores = np.empty(self._size)
        for pairs, time, source, target, cells in self._tiles:
            if cells is None:
                scores[pairs] = np.einsum("pd,pd->p", left[time, source], right[time, target])
            else:
                scores[pairs] = (left[time, source] @ right[time, target].T).ravel()[cells]
        return self._model.probability(scores)

    def _add_tiles(self, start: int, time: int, source: np.ndarray, target: np.ndarray) -> None:
        rows, columns = slice(source[0], source[-1] + 1), slice(target.min(), target.max() + 1)
        width = columns.stop - columns.start
        if len(source) >= _DENSE_SHARE * (rows.stop - rows.start) * width:
            cells = (source - rows.start) * width + target - columns.start
            self._tiles.append(_Tile(slice(start, start + len(source)), time, rows, columns, cells))
            return
        for at in range(0, len(source), _GATHERED):
            part = slice(at, min(at + _GATHERED, len(source)))
            pairs = slice(start + part.start, start + part.stop)
            self._tiles.append(_Tile(pairs, time, source[part], target[part], None))

    def _cut(self, draw: Draw) -> Draw:
        """The draw for just the snapshots and nodes that the pairs name."""
        cut = dict(draw)
        for site, dims in self._model.dims.items():
            if np.ndim(cut.get(site, 0)) != len(dims):  # a hyperparameter that is fixed at one number
                continue
            for axis, dim in enumerate(dims):
                if dim in self._needed and len(self._needed[dim]) < cut[site].shape[axis]:
                    cut[site] = np.take(cut[site], self._needed[dim], axis)
        return cut


def _renumber(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct positions, and each entry's place among them."""
    used = np.bincount(positions.ravel()) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[positions]
