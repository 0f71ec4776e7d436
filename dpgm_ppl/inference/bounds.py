"""An upper bound on link probabilities that costs no N², by which a search skips most pairs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dpgm_ppl.data.packing import linked_pairs
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.prediction import Predictor
from dpgm_ppl.models.base import PoissonModel, in_numpy
from dpgm_ppl.models.links import IMPUTED_LINKS

_TINY = 1e-300


class NoBound(InputError):
    """No bound holds. The text gives the cause, and then the way out."""


class Bound(NamedTuple):
    """P(link from m to n) ≤ 1 − exp(−sending[i,m] receiving[i,n]), in the i-th snapshot asked for.

    That need not hold of the `exempt` pairs, which are sorted keys m·N + n in both orders.
    """

    sending: np.ndarray
    receiving: np.ndarray
    exempt: np.ndarray


def probability_bound(predictor: Predictor, times: Sequence[int]) -> Bound:
    """Jensen's inequality bounds a probability by the mean rate, and Cauchy and Schwarz bound that rate.

    A pair that never had a link, in either order, has only the groups' rate. If it is hidden, the lack of
    later links, or of a reverse one, can only lower its probability.

    Raises:
        NoBound: if such a pair's rate can have another source.
    """
    model = predictor.model
    if not isinstance(model, PoissonModel):
        raise NoBound(f"{model.__name__} has no rates to bound", "fit a DPGM")
    if model.form.closing.any():
        raise NoBound("closure can raise the rate of any pair", "fit the model without closure")
    if model.form.evolves and (predictor.steps or 1) > 1:
        raise NoBound(
            "beyond one step, simulated links can raise the rate of any pair", "forecast one step (--steps 1)"
        )
    total = np.zeros(())
    count = 0
    for draw in predictor.draws():
        left, right = model.factors(draw)
        squares = np.stack([_squares(left[time % len(left)], right[time % len(right)]) for time in times], 1)
        rate = model.rate(in_numpy(draw))
        if (between := rate.between) is not None:
            squares *= between.bound[list(times)]
        if model.form.answers:  # A + π B is one inner product, of the two rates' vectors end to end
            squares = squares + rate.answered * squares[::-1]
        total = total + squares
        count += 1
    sending, receiving = np.sqrt(predictor.by_node(total) / count)
    return Bound(sending, receiving, _ever_linked(predictor))


def _squares(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(2, N) the squared lengths of the rows, once each group weighs the same on both sides."""
    left = np.square(left, dtype=float)
    right = np.square(right, dtype=float)
    balance = np.sqrt(left.sum(0) + _TINY) / np.sqrt(right.sum(0) + _TINY)
    return np.stack([left @ (1 / balance), right @ balance])


def _ever_linked(predictor: Predictor) -> np.ndarray:
    """The keys, in both orders, of the pairs with a link in the data or an imputed one in any draw."""
    network, fit = predictor.network, predictor.fit
    links = network.links
    if IMPUTED_LINKS in fit.idata["posterior_thinned"]:
        rows = np.asarray(fit.idata["posterior_thinned"][IMPUTED_LINKS]).reshape(-1, 4)
        time, source, target, _ = rows[rows[:, 3] != 0].T
        source = network.node_index(fit.network.nodes[source], "source")  # new nodes may have moved them
        target = network.node_index(fit.network.nodes[target], "target")
        links = np.vstack([links, np.column_stack([time, source, target])])
    return linked_pairs(np.vstack([links, links[:, [0, 2, 1]]]), network.num_nodes)
