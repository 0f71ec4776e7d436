"""The terms for categories at both ends of a pair: `match` and `mix`."""

from __future__ import annotations

import dataclasses

import numpy as np

from dpgm_ppl.data.attributes import Attribute
from dpgm_ppl.data.io.labels import clean_label
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.reading import quote, some
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.rate.effect import ByClass, ByPair, Coding, Effect

MOST_LEVELS = 32  # that get coefficients of their own
UNKNOWN = "(missing)"


def categories(term: Effect, network: DynamicNetwork) -> tuple[np.ndarray, list[str], str]:
    """Each node's (T or 1, N) category, their names, and which present nodes have none, if any.

    A missing value is the last category.
    """
    column = term.attribute(network)
    known = ~np.isnan(column.values)
    distinct = np.unique(column.values[known])
    names = [clean_label(x) if column.levels is None else column.levels[int(x)] for x in distinct]
    codes = np.searchsorted(distinct, column.values).astype(np.int32)
    return codes, [*names, UNKNOWN] if not known.all() else names, gaps(term, network, ~known)


def gaps(term: Effect, network: DynamicNetwork, unknown: np.ndarray) -> str:
    """Words for the missing values of present nodes; or nothing."""
    time, node = np.nonzero(unknown & network.present)
    if not len(node):
        return ""
    when = f" (first in snapshot {quote(network.snapshots[time[0]])})" * (len(unknown) > 1)
    nodes = network.nodes[np.unique(node)].tolist()
    return f"{term.call} has a missing value for {len(nodes):,} of the nodes: {some(nodes, 5)}{when}"


def check_few(term: Effect, names: list[str]) -> None:
    if len(names) > MOST_LEVELS:
        raise InputError(
            f"{term.call} has {len(names):,} categories, such as {some(names)}, and the limit is "
            f"{MOST_LEVELS}: merge some, or use match({term.column})."
        )


def reference_among(term: Effect, wanted: str | None, names: list[str], sizes: np.ndarray) -> int:
    """The category with the coefficient 0: the one named, or else the commonest."""
    if wanted is not None and wanted not in names:
        raise InputError(f"{term.call} has no category {quote(wanted)}: choose one of {some(names, 12)}.")
    return int(np.argmax(sizes)) if wanted is None else names.index(wanted)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Match(Effect):
    """Homophily on a category: it multiplies the rate by exp(b) if both nodes have the same value.

    It corresponds to `nodematch` in ergm. A missing value matches no other. In a fit, the coefficient b of
    the covariate `role` is named `match_role`.

    Args:
        column: the name of a covariate that `DynamicNetwork.with_nodes` has added. Numbers count as
            categories.
        prior: the prior of b, as a NumPyro distribution; Normal(0, 2) by default. A number fixes b.

    Raises:
        InputError: if the prior is invalid; and, when the model is used, if the network lacks the covariate
            or all pairs are alike in it.

    Examples:
        >>> dp.DPGM(terms=[dp.terms.Match("role")]) == dp.DPGM(terms="match(role)")
        True
    """

    name = "match"

    def reads_categories(self, column: Attribute) -> bool:
        return True

    def code(self, network: DynamicNetwork) -> Coding:
        codes, names, missing = categories(self, network)
        note = (
            missing and f"{missing}. They match no other node: fill the values in, or give them a category."
        )
        matches = np.array(names) != UNKNOWN
        crowd = (np.bincount(codes.ravel()) / len(codes)) ** 2 @ matches
        if len(names) <= MOST_LEVELS or crowd > network.num_nodes * len(names) / 2:
            return Coding(ByClass(codes, np.diag(matches) - 1), note=note)
        rows = _pairs_within(np.broadcast_to(codes, network.present.shape), matches, network)
        return Coding(ByPair(rows, np.ones(len(rows), np.float32)), note=note)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Mix(Effect):
    """A mixing matrix: it multiplies the rate by exp(b), with a b for each combination of two categories.

    It corresponds to `nodemix` in ergm. If links are directed, the sender's category comes first, and the two
    orders have separate coefficients. Missing values form a category of their own. In a fit, the coefficients
    of the covariate `role` are named `mix_role`.

    Args:
        column: the name of a covariate that `DynamicNetwork.with_nodes` has added, with at most 32
            categories.
        prior: the prior of each b, as a NumPyro distribution; Normal(0, 2) by default. A number fixes them.
        reference: the combination whose b is 0, such as `"nurse:nurse"`. By default it is the one with the
            most pairs.

    Raises:
        InputError: if the prior is invalid; and, when the model is used, if the network lacks the covariate
            or the reference, or the covariate is constant or has too many categories.

    Examples:
        >>> dp.terms.Mix("role", reference="nurse:nurse")
        mix(role, reference="nurse:nurse")
    """

    reference: str | None = None

    name = "mix"

    def reads_categories(self, column: Attribute) -> bool:
        return True

    def code(self, network: DynamicNetwork) -> Coding:
        codes, names, missing = categories(self, network)
        check_few(self, names)
        members = (codes[..., None] == np.arange(len(names))) * network.present[..., None] * 1.0
        if network.bipartite:
            sources, targets = (side.sum(1) for side in np.split(members, [network.num_sources or 0], 1))
            sizes = sources.T @ targets
        else:
            sizes = members.sum(1).T @ members.sum(1) - np.diag(members.sum((0, 1)))
        sizes = network.pair_set.fold(sizes) * network.pair_set.free(len(names))
        found = np.argwhere(sizes)
        labels = [f"{names[a]}:{names[b]}" for a, b in found]
        if len(labels) < 2:
            raise self.refuse_constant()
        reference = reference_among(self, self.reference, labels, sizes[sizes > 0])
        cells = np.full(sizes.shape, -1)
        cells[tuple(np.delete(found, reference, 0).T)] = np.arange(len(found) - 1)
        base = labels.pop(reference)
        return Coding(
            ByClass(codes, network.pair_set.mirror(cells)),
            labels=tuple(f"{label} vs {base}" for label in labels),
            note=missing and f"{missing}. They form the category {UNKNOWN}: fill the values in to avoid it.",
        )


def _pairs_within(codes: np.ndarray, matches: np.ndarray, network: DynamicNetwork) -> np.ndarray:
    """The matching pairs of many small categories, which cost less as a list."""
    time, node = np.nonzero(matches[codes])
    order = np.lexsort((codes[time, node], time))
    time, node, parts = time[order], node[order], [np.zeros((0, 3), int)]
    group, at, step = time * len(matches) + codes[time, node], np.arange(len(node)), 0
    while len(at):
        step += 1
        at = at[at + step < len(node)]
        at = at[group[at + step] == group[at]]
        parts += [
            np.column_stack([time[at], node[a], node[b]]) for a, b in ((at, at + step), (at + step, at))
        ]
    rows = np.concatenate(parts)
    return rows[network.pair_set.contains(rows[:, 1], rows[:, 2])]
