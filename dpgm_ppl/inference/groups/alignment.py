"""Match groups across draws and chains. Their labels are arbitrary, so nothing is averaged before this.

A group is known by its profile: every node's strength in it, in every snapshot. Two profiles a and b
have the similarity Σ√(ab) / ((Σa + Σb) / 2), which is 1 when they are equal and 0 when disjoint.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fclusterdata
from scipy.optimize import linear_sum_assignment

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.groups.together import NodePairs, sample_node_pairs
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.models.base import Draw, NetworkModel

MAX_DRAWS = 100  # of each chain
SAME_GROUP = 0.7  # the similarity from which two chains' groups count as one
SAME_ROLE = 0.95  # the cosine between their links from which one chain's groups count as one
_ACTIVE = 2.0  # the two ends of one link: a chain's group with less is unused
_ZERO = 1e-9  # smaller strengths are dropped, since subnormal numbers make matrix products crawl
_PASSES = 3
_BLOCK = 2**15  # links gathered at once


@dataclasses.dataclass(frozen=True, eq=False)
class Alignment:
    """Which of a draw's K labels holds each of the G consensus groups, which go from large to small.

    Attributes:
        orders: (chain, draw, T, K) the draw's label in each of its chain's slots. The third axis has
            length 1 where the snapshots share their labels.
        group_of: (chain, K) the group that each slot belongs to, or -1 if it is unused.
        strength: (T, N, G) the mean over all chains; one that did not find a group adds zero.
        totals: (chain, draw, G) strength summed over snapshots and nodes.
        similarity: (G,) the mean between the chains that found a group; NaN for one chain.
        appears: (chain, draw, G) whether each draw has each group.
        pairs: a fixed sample of pairs of nodes.
        together: (chain, draw, pair) how much those share their groups, which no matching affects.
    """

    orders: np.ndarray
    group_of: np.ndarray
    strength: np.ndarray
    totals: np.ndarray
    similarity: np.ndarray
    appears: np.ndarray
    pairs: NodePairs
    together: np.ndarray

    @property
    def found(self) -> np.ndarray:
        """(chain, G): whether each chain has each group on average, or else in most of its draws."""
        matched = _indicator(self.group_of, len(self.similarity)).sum(1) > 0
        return matched | (self.appears.mean(1) > 0.5)

    def draws(self, fit: Fit, chain: int) -> Iterator[tuple[Draw, np.ndarray]]:
        """Each aligned draw of a chain, with its order."""
        return zip(_recalled(fit, chain), self.orders[chain], strict=True)

    def gather(self, values: np.ndarray, chain: int, order: np.ndarray) -> np.ndarray:
        """One draw's (T, N, K) values, summed into (T, N, G)."""
        group_of = self.group_of[chain][np.argsort(order)]
        return _flush(values) @ _indicator(group_of, len(self.similarity))


class _Chain(NamedTuple):
    """What one pass over a chain's draws leaves. Strengths are by slot, with those of a fold summed."""

    orders: np.ndarray
    fold: np.ndarray
    mean: np.ndarray  # (T, N, K)
    by_snapshot: np.ndarray  # (draw, T, K)
    by_node: np.ndarray  # (draw, N, K)
    together: np.ndarray  # (draw, pair)


def align(fit: Fit) -> Alignment:
    """Align each chain's draws, join its redundant groups, and match the chains with each other."""
    pairs = sample_node_pairs(fit.network)
    chains = [_align_chain(fit, chain, pairs) for chain in range(fit.num_chains)]
    means = [chain.mean for chain in chains]
    totals = np.array([chain.by_snapshot.sum(1) for chain in chains])
    similarity = np.array([[_similarity(first, second) for second in means] for first in means])
    sizes = np.mean(totals, axis=1)
    slots = _match_chains(similarity, sizes)
    slots = slots[:, np.argsort(-_pick(sizes, slots).sum(0), kind="stable")]
    strength = np.zeros((*means[0].shape[:2], slots.shape[1]), np.float32)
    group_of = np.full(sizes.shape, -1)
    for chain, row, group in zip(chains, slots, group_of, strict=True):
        strength[..., row >= 0] += chain.mean[..., row[row >= 0]] / len(chains)
        group[row[row >= 0]] = np.flatnonzero(row >= 0)
        group[:] = np.where(chain.fold >= 0, group[chain.fold], -1)
    return Alignment(
        orders=np.array([chain.orders for chain in chains]),
        group_of=group_of,
        strength=strength,
        totals=_pick(totals, slots[:, None]),
        similarity=np.array([_mean_similarity(similarity, column) for column in slots.T]),
        appears=np.array([_appearances(chain, strength) for chain in chains]),
        pairs=pairs,
        together=np.array([chain.together for chain in chains]),
    )


def _pick(values: np.ndarray, slots: np.ndarray) -> np.ndarray:
    return np.where(slots >= 0, np.take_along_axis(values, slots, -1), 0)


def _indicator(labels: np.ndarray, size: int) -> np.ndarray:
    return (labels[..., None] == np.arange(size)).astype(np.float32)


def _flush(values: np.ndarray) -> np.ndarray:
    return np.where(values > _ZERO, values, 0)


def _shares_labels(model: NetworkModel) -> bool:
    """A model with hyperparameters for each snapshot fits each alone, with labels of its own."""
    return not any("snapshot" in model.dims.get(name, ()) for name in model.own_priors)


def _recalled(fit: Fit, chain: int) -> Iterator[Draw]:
    return fit.model.recall_each(fit.draws(chain, MAX_DRAWS), fit.network)


def _align_chain(fit: Fit, chain: int, pairs: NodePairs) -> _Chain:
    blocks = 1 if _shares_labels(fit.model) else fit.network.num_snapshots
    orders: list[np.ndarray] = []
    by_snapshot, by_node, together = [], [], []
    running = np.zeros((0, 0, 0))
    for draw in _recalled(fit, chain):
        strength = fit.model.strength_in_links(draw, fit.network)
        if not np.isfinite(strength).all():
            raise InputError(
                f"Chain {chain} has draws that are not finite, so it has no groups: "
                "fit again with tighter priors."
            )
        profiles = _flush(strength).reshape(blocks, -1, strength.shape[-1])
        if orders:
            order = np.array([_best_order(running[block], profiles[block]) for block in range(blocks)])
        else:
            order, running = _follow_in_time(profiles), np.zeros(profiles.shape, np.float32)
        ordered = np.stack([block[:, labels] for block, labels in zip(profiles, order, strict=True)])
        running += ordered
        orders.append(order)
        by_snapshot.append(ordered.reshape(strength.shape).sum(1, dtype=float))
        by_node.append(ordered.reshape(strength.shape).sum(0))
        together.append(pairs.together(strength))
    mean = running.reshape(strength.shape) / len(orders)
    fold = _fold(fit.network, mean)
    join = _indicator(fold, len(fold))
    return _Chain(
        orders=np.array(orders),
        fold=fold,
        mean=mean @ join,
        by_snapshot=np.array(by_snapshot) @ join,
        by_node=np.array(by_node) @ join,
        together=np.array(together),
    )


def _appearances(chain: _Chain, strength: np.ndarray) -> np.ndarray:
    """(draw, G): whether the draw has an active group of the same shape. Each stands for one at most.

    Shapes are compared by node and by snapshot in turn, which approximates comparing whole profiles.
    """
    alike = _overlap(chain.by_node, strength.sum(0)) * _overlap(chain.by_snapshot, strength.sum(1))
    alike *= (alike >= SAME_GROUP) & (chain.by_snapshot.sum(1) >= _ACTIVE)[..., None]
    appears = np.zeros((len(alike), strength.shape[-1]), bool)
    for row, scores in zip(appears, alike, strict=True):
        own, groups = linear_sum_assignment(scores, maximize=True)
        row[groups] = scores[own, groups] > 0
    return appears


def _overlap(draws: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """(draw, K, G): the similarity of the columns, each scaled to a sum of 1."""
    first, second = (np.sqrt(x / np.maximum(x.sum(-2, keepdims=True), _ZERO)) for x in (draws, groups))
    return first.mT @ second


def _best_order(reference: np.ndarray, profiles: np.ndarray) -> np.ndarray:
    """The order of the columns of `profiles` that is nearest to `reference` in Hellinger distance."""
    return linear_sum_assignment(np.sqrt(reference).T @ np.sqrt(profiles), maximize=True)[1]


def _follow_in_time(profiles: np.ndarray) -> np.ndarray:
    """Order the first block by size, and each later one like those before it, the latest above all."""
    order = [np.argsort(-profiles[0].sum(0), kind="stable")]
    past = profiles[0][:, order[0]]
    for block in profiles[1:]:
        order.append(_best_order(past, block))
        past = past / 2 + block[:, order[-1]]
    return np.array(order)


def _fold(network: DynamicNetwork, strength: np.ndarray) -> np.ndarray:
    """(K,): one number for the slots that link to the same groups in the same proportions; -1 if unused.

    A chain often holds one group as copies, or as fragments that Λ ties together.
    """
    fold = np.full(strength.shape[-1], -1)
    active = np.flatnonzero(strength.sum((0, 1), dtype=float) >= _ACTIVE)
    shares = strength[..., active] / np.maximum(strength.sum(-1, keepdims=True), _ZERO)
    links = np.zeros((len(active), len(active)))
    for start in range(0, network.num_links, _BLOCK):
        time, source, target = network.links[start : start + _BLOCK].T
        links += shares[time, source].astype(float).T @ shares[time, target]
    roles = np.hstack([links, links.T]) if network.directed else links + links.T
    roles = roles / np.sqrt(roles.sum(0) + _ZERO)
    fold[active] = np.arange(len(active))
    linked = roles.any(1)
    if linked.sum() > 1:
        clusters = fclusterdata(roles[linked], 1 - SAME_ROLE, "distance", "cosine", method="complete")
        fold[active[linked]] = np.flatnonzero(linked)[np.argmax(clusters[:, None] == clusters, axis=1)]
    return fold


def _similarity(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    shared = sum((np.sqrt(a).T @ np.sqrt(b)).astype(float) for a, b in zip(first, second, strict=True))
    sizes = np.add.outer(first.sum((0, 1), dtype=float), second.sum((0, 1), dtype=float))
    return 2 * shared / np.maximum(sizes, _ZERO)


def _match_chains(similarity: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(chain, G) slots. Each chain in turn is matched with the groups that the other chains found."""
    num_chains = len(sizes)
    slots = np.zeros((num_chains, 0), int)
    for chain in list(range(num_chains)) * _PASSES:
        slots[chain] = -1
        slots = slots[:, (slots >= 0).any(0)]
        own, found = np.flatnonzero(sizes[chain] >= _ACTIVE), slots >= 0
        scores = sum(
            similarity[chain, other][own][:, slots[other]] * found[other] for other in range(num_chains)
        )
        scores = scores / found.sum(0)
        rows, columns = linear_sum_assignment(np.where(scores >= SAME_GROUP, scores, 0), maximize=True)
        close = scores[rows, columns] >= SAME_GROUP
        slots[chain, columns[close]] = own[rows[close]]
        new = np.full((num_chains, len(own) - close.sum()), -1)
        new[chain] = np.delete(own, rows[close])
        slots = np.hstack([slots, new])
    return slots


def _mean_similarity(similarity: np.ndarray, slots: np.ndarray) -> float:
    chains = np.flatnonzero(slots >= 0)
    first, second = (chains[side] for side in np.triu_indices(len(chains), 1))
    return similarity[first, second, slots[first], slots[second]].mean() if len(first) else np.nan
