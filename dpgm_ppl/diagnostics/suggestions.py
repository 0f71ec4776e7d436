"""Attributes of the nodes that go with the groups, and the terms that would test them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dpgm_ppl.data.attributes import Attribute
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.inference.groups.consensus import Groups
from dpgm_ppl.inference.groups.events import MIN_MEMBERS
from dpgm_ppl.models.base import form_of
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.rate.categories import MOST_LEVELS, Match
from dpgm_ppl.models.rate.design import covariates_of
from dpgm_ppl.models.rate.effect import Effect
from dpgm_ppl.models.rate.node import Node, Receiver, Sender

_EXPLAINED = 1 / 3  # of the variance of a number, or of belonging to one category
_SHUFFLES = 200  # of the groups among the nodes, none of which may explain as much
_CATEGORY = 5  # nodes for each distinct number, from which numbers are taken as codes of categories


def suggestions(groups: Groups) -> Iterator[str]:
    """A sentence for each attribute that the main groups follow and that no term reads."""
    network, main = groups.fit.network, groups.main_groups().to_numpy()
    read = {term.column for term in covariates_of(form_of(groups.fit.model).terms)}
    where = "" if isinstance(groups.fit.model.core, DPGM) else " to a DPGM"
    for attribute in network.attributes:
        if (
            attribute.pairs is None
            and attribute.name not in read
            and (term := _test(attribute, main, network))
        ):
            yield (
                f"The groups are associated with the node attribute {attribute.name}. To test whether it "
                f"explains the links, add the term {term.call}{where}."
            )


def _test(attribute: Attribute, main: np.ndarray, network: DynamicNetwork) -> Effect | None:
    """The term for an attribute whose last values the groups explain."""
    nodes = np.flatnonzero(~np.isnan(attribute.values[-1]) & (main >= 0))
    nodes = nodes[np.bincount(main[nodes])[main[nodes]] >= MIN_MEMBERS]
    values = attribute.values[-1, nodes]
    levels, sizes = np.unique(values, return_counts=True)
    if len(levels) < 2:
        return None
    categories = attribute.levels is not None or _CATEGORY * len(levels) <= len(nodes)
    common = np.argsort(-sizes, kind="stable")[: min((sizes >= MIN_MEMBERS).sum(), MOST_LEVELS)]
    columns = values[:, None] == levels[common] if categories else values[:, None]
    sides = nodes >= network.num_sources if network.num_sources else np.zeros(len(nodes), bool)
    if not _follows(columns.astype(float), main[nodes], sides):
        return None
    if network.bipartite and sides.all() == sides.any():
        return (Receiver if sides.all() else Sender)(attribute.name)
    return (Match if categories else Node)(attribute.name)


def _follows(columns: np.ndarray, groups: np.ndarray, sides: np.ndarray) -> bool:
    """Whether the groups explain much of any column, and more than they do when shuffled within each side."""
    centred = columns - columns.mean(0)
    sizes, total = np.maximum(np.bincount(groups), 1), (centred**2).sum(0)

    def explained(labels: np.ndarray) -> float:
        between = [(np.bincount(labels, column) ** 2 / sizes).sum() for column in centred.T]
        return float(np.max(between / total, initial=0))

    seen, rng = explained(groups), np.random.default_rng(0)
    shuffles = (groups[np.lexsort((rng.random(len(groups)), sides))] for _ in range(_SHUFFLES))
    return seen >= _EXPLAINED and all(explained(labels) < seen for labels in shuffles)
