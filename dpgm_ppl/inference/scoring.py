"""Score many pairs under one draw after another, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, softmax

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.models.base import HISTORY, Draw, NetworkModel, PoissonModel, form_of, in_numpy
from dpgm_ppl.models.rate.between import Layout, Place
from dpgm_ppl.models.rate.heavy import poisson_log_mass
from dpgm_ppl.models.rate.history import History
from dpgm_ppl.models.rate.mutual import link_log_mass
from dpgm_ppl.models.rate.rate import Rate
from dpgm_ppl.models.rate.term import AHEAD

_TILE_CELLS = 2**20  # of one dense product
_DENSE_SHARE = 1 / 30  # of a tile's cells, from which a product is faster than gathering rows
_GATHERED = 2**12  # pairs at once
_LEAST = 1e-300  # probability


class _Tile(NamedTuple):
    """Pairs of one snapshot. With `cells`, they are read from the product of two blocks of rows."""

    pairs: slice
    source: np.ndarray | slice
    target: np.ndarray | slice
    cells: np.ndarray | None


class PairScorer:
    """The scores and link probabilities of fixed pairs of positions. Sorted pairs are scored fastest."""

    def __init__(
        self,
        model: NetworkModel,
        network: DynamicNetwork,
        time: np.ndarray,
        source: np.ndarray,
        target: np.ndarray,
    ) -> None:
        self._model, self._network, self._pairs = model, network, (time, source, target)
        self._form = form_of(model)
        self._places: dict[Layout, Place] = {}
        self._order = np.argsort(time.astype(np.int64) * network.num_nodes + source, kind="stable")
        self._times, time = _renumber(time[self._order])
        self._nodes, (source, target) = _renumber(np.stack([source[self._order], target[self._order]]))
        block = source // max(_TILE_CELLS // max(len(self._nodes), 1), 1)
        starts = np.flatnonzero(np.diff(time * len(self._nodes) + block, prepend=-1)).tolist()
        self._tiles: list[list[_Tile]] = [[] for _ in self._times]
        for start, stop in zip(starts, [*starts[1:], len(time)], strict=False):
            self._add_tiles(start, int(time[start]), source[start:stop], target[start:stop])

    def scores(self, draw: Draw) -> np.ndarray:
        """Each pair's rate, given the links before it; or its logit, in a model that has no rates.

        With `mutual` it includes the answers to the reverse pair's events.
        """
        draw = self._model.recall(draw, self._network)
        scores = self.own_scores(draw)
        if self._form.answers:
            scores += self._rate(draw).answered * self.reverse.own_scores(draw)
        return scores

    def own_scores(self, draw: Draw) -> np.ndarray:
        """`scores` without any answers."""
        draw = self._model.recall(draw, self._network)
        if isinstance(self._model, PoissonModel) and not self._model.separable:
            scores = self._whole_scores(self._model, draw)
        else:
            left, right = self._model.factors(self._cut(draw))
            scores = self._products(lambda time: (left[time % len(left)], right[time % len(right)]))
        if self._form.remembers:
            scores += draw[HISTORY].recalled(self._rate(draw), *self._pairs)
        return scores

    @cached_property
    def reverse(self) -> PairScorer:
        time, source, target = self._pairs
        return PairScorer(self._model, self._network, time, target, source)

    def __call__(self, draw: Draw) -> np.ndarray:
        """Each pair's probability of a link. That of a hidden pair heeds its later links and its reverse."""
        draw = self._model.recall(draw, self._network)
        scores = self.scores(draw)
        probability = self._model.probability(scores)
        if not self._form.couples or AHEAD in draw or not len(hidden := self._hidden):
            return probability
        if self._form.answers:
            probability[hidden] = self._among_hidden._given_reverse(draw)
            return probability
        rate, history = self._rate(draw), draw[HISTORY]
        later = history.support(rate, *self._among_hidden._pairs) - self._among_hidden._echo(history, rate)
        with np.errstate(divide="ignore"):
            probability[hidden] = expit(np.log(probability[hidden]) + scores[hidden] + later)
        return probability

    def log_masses(self, draw: Draw) -> np.ndarray:
        """The log probability of what was seen on each pair alone, given the links before it."""
        score, linked = self.scores(draw), self._seen > 0
        if not isinstance(self._model, PoissonModel):
            probability = self._model.probability(score)
            return np.log(np.maximum(np.where(linked, probability, 1 - probability), _LEAST))
        rate, result = np.maximum(score[linked], _LEAST), -score
        if not self._network.counts:
            result[linked] = np.log(-np.expm1(-rate))
        else:
            floods = self._rate(draw).floods
            result[linked] = (poisson_log_mass if floods is None else floods.log_mass)(
                self._seen[linked], rate
            )
        return result

    def log_likelihood(self, draw: Draw) -> np.ndarray:
        """Of what was seen on each pair. With `mutual`, only a pair and its reverse together have one."""
        draw = self._model.recall(draw, self._network)
        alone = self.log_masses(draw)
        if not self._form.answers:
            return alone
        own, reverse = self.own_scores(draw), self.reverse.own_scores(draw)
        linked = link_log_mass(own, reverse, self.reverse._seen > 0, self._rate(draw).answered)
        return np.where(self.reverse._observed, np.where(self._seen > 0, linked, -own), alone)

    def _given_reverse(self, draw: Draw) -> np.ndarray:
        """Hidden pairs' probabilities under `mutual`, from the four states of a pair and its reverse."""
        rate, back = self._rate(draw), self.reverse
        own, reverse = self.own_scores(draw), back.own_scores(draw)
        neither = -own - reverse
        this = link_log_mass(own, reverse, False, rate.answered) - reverse
        that = link_log_mass(reverse, own, False, rate.answered) - own
        both = 2 * link_log_mass(own, reverse, True, rate.answered)
        if self._form.remembers:
            history = draw[HISTORY]
            echo = self._echo(history, rate)
            of_reverse = history.support(rate, *back._pairs, False) - back._echo(history, rate)
            this += history.support(rate, *self._pairs, False) - echo
            that += of_reverse
            both += of_reverse + history.support(rate, *self._pairs, True) - echo
        may_lack, may_have = back._seen == 0, (back._seen > 0) | ~back._observed
        states = np.where([may_lack, may_have, may_lack, may_have], [neither, that, this, both], -np.inf)
        return softmax(states, 0)[2:].sum(0)

    def _echo(self, history: History, rate: Rate) -> np.ndarray:
        """What a link on each pair would add to the later rates in all."""
        if rate.between is not None:
            return history.echo_by_pair(rate, *self._pairs)
        return self._products(
            lambda time: [end[self._nodes] for end in history.echo(rate, self._times[time])]
        )

    def _rate(self, draw: Draw) -> Rate:
        assert isinstance(self._model, PoissonModel)
        return self._model.rate(in_numpy(draw))

    def _whole_scores(self, model: PoissonModel, draw: Draw) -> np.ndarray:
        """The groups' rates, from a draw that cannot be cut down first."""
        sides, between = model.factors(draw), model.rate(in_numpy(draw)).between
        scores = self._products(
            lambda time: [side[self._times[time] % len(side), self._nodes] for side in sides]
        )
        if between is None:
            return scores
        if between.layout not in self._places:
            self._places = {between.layout: between.layout.locate(*self._pairs)}
        return scores * between.of(self._places[between.layout])

    @cached_property
    def _seen(self) -> np.ndarray:
        return self._network.weight(*self._pairs)

    @cached_property
    def _observed(self) -> np.ndarray:
        return self._network.is_observed(*self._pairs)

    @cached_property
    def _hidden(self) -> np.ndarray:
        (time, source, target), present = self._pairs, self._network.present
        return np.flatnonzero(present[time, source] & present[time, target] & ~self._observed)

    @cached_property
    def _among_hidden(self) -> PairScorer:
        return PairScorer(self._model, self._network, *(part[self._hidden] for part in self._pairs))

    def _products(self, factors: Callable[[int], Any]) -> np.ndarray:
        """left[source] · right[target], where `factors` gives the two for each needed snapshot and node."""
        ordered, products = np.empty((2, len(self._order)))
        for time, tiles in enumerate(self._tiles):
            left, right = factors(time)
            for pairs, source, target, cells in tiles:
                if cells is None:
                    ordered[pairs] = np.einsum("pd,pd->p", left[source], right[target])
                else:
                    ordered[pairs] = (left[source] @ right[target].T).ravel()[cells]
        products[self._order] = ordered
        return products

    def _add_tiles(self, start: int, time: int, source: np.ndarray, target: np.ndarray) -> None:
        rows, columns = slice(source[0], source[-1] + 1), slice(target.min(), target.max() + 1)
        width = columns.stop - columns.start
        if len(source) >= _DENSE_SHARE * (rows.stop - rows.start) * width:
            cells = (source - rows.start) * width + target - columns.start
            self._tiles[time].append(_Tile(slice(start, start + len(source)), rows, columns, cells))
            return
        for at in range(0, len(source), _GATHERED):
            part = slice(at, min(at + _GATHERED, len(source)))
            pairs = slice(start + part.start, start + part.stop)
            self._tiles[time].append(_Tile(pairs, source[part], target[part], None))

    def _cut(self, draw: Draw) -> Draw:
        """The draw for just the snapshots and nodes that the pairs name."""
        cut, needed = (
            dict(draw),
            {"snapshot": self._times, "state": np.append(0, self._times + 1), "node": self._nodes},
        )
        for site, dims in self._model.dims.items():
            if not np.ndim(cut.get(site, 0)):  # a hyperparameter that is fixed at one number
                continue
            for axis, dim in enumerate(dims):
                if dim in needed and len(needed[dim]) < cut[site].shape[axis]:
                    cut[site] = np.take(cut[site], needed[dim], axis)
        return cut


def _renumber(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct positions, and each entry's place among them."""
    used = np.bincount(positions.ravel()) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[positions]
