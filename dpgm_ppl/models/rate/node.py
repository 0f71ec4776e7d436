"""The terms for a value at one end of a pair: `node`, `sender` and `receiver`."""

from __future__ import annotations

import dataclasses
from typing import Any, ClassVar

import numpy as np

from dpgm_ppl.data.attributes import Attribute
from dpgm_ppl.data.io.numbers import is_number
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.reading import some
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.rate.categories import UNKNOWN, categories, check_few, gaps, reference_among
from dpgm_ppl.models.rate.effect import ByNode, Coding, Effect


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Node(Effect):
    """The factor exp(b x[t,m]) exp(b x[t,n]), with x centred. A column of text has a b for each category.

    Args:
        reference: the category with b = 0; the commonest by default. It makes numbers count as categories.
        missing: "mean" puts the mean of the known numbers in place of a missing one.
    """

    reference: str | None = None
    missing: str | None = None

    name = "node"
    role: ClassVar[int | None] = None  # the one end that it reads

    def reads_categories(self, column: Attribute) -> bool:
        return column.levels is not None or self.reference is not None

    def code(self, network: DynamicNetwork) -> Coding:
        column, ends = self.attribute(network), self._ends(network)
        read = network.present & ends.any(1)
        unknown = np.isnan(column.values) & ends.any(1)
        if not self.reads_categories(column):
            values, seen, filled = node_numbers(self, network, ends.any(1))
            x = (values - seen.mean())[..., None, None] * ends[..., None]
            return Coding(ByNode(x.astype(np.float32)), float(seen.std()), filled=filled)
        if self.missing is not None:
            raise InputError(f"{self.call} has categories, which have no mean: leave out missing=.")
        codes, names, _ = categories(self, network)
        texts = [name for name in names if not is_number(name) and name != UNKNOWN]
        if 0 < len(texts) < len(names) / 2 and self.reference is None:
            raise InputError(
                f"{self.call} has numbers, and also {some(texts)}: mend those cells, or name a reference= "
                "to take the column as categories."
            )
        sizes = np.bincount(np.broadcast_to(codes, read.shape)[read], minlength=len(names))
        used = np.flatnonzero(sizes)
        names = [names[code] for code in used]
        check_few(self, names)
        if len(names) < 2:
            raise self.refuse_constant()
        reference = reference_among(self, self.reference, names, sizes[used])
        x = (codes[..., None, None] == np.delete(used, reference)) * ends[..., None]
        base, missing = names.pop(reference), gaps(self, network, unknown)
        return Coding(
            ByNode(x.astype(np.float32)),
            labels=tuple(f"{name} vs {base}" for name in names),
            note=missing and f"{missing}. They form the category {UNKNOWN}: fill the values in to avoid it.",
        )

    def _ends(self, network: DynamicNetwork) -> np.ndarray:
        """(N, roles or 1) where the column counts."""
        size = network.num_nodes
        if self.role is None:
            return np.ones((size, 1), bool)
        if network.num_sources is not None:
            return (np.arange(size)[:, None] >= network.num_sources) == self.role
        if not network.directed:
            raise InputError(
                f"{self.call} needs directed links, and these are undirected: read them with --directed, "
                f"or use node({self.column})."
            )
        return np.broadcast_to(np.arange(2) == self.role, (size, 2))


class Sender(Node):
    """As `Node`, for the source alone: of a directed link, or of a bipartite one."""

    name, role = "sender", 0


class Receiver(Node):
    """As `Node`, for the target alone."""

    name, role = "receiver", 1


def node_numbers(term: Effect, network: DynamicNetwork, read: Any) -> tuple[np.ndarray, np.ndarray, int]:
    """A column of numbers, with the mean where one is missing. `read` marks the nodes at which it counts.

    Also returns the known values of the present nodes, and how many of theirs were missing.
    """
    values = term.attribute(network).values
    unknown = np.isnan(values) & read
    if getattr(term, "missing", None) is None and (missing := gaps(term, network, unknown)):
        raise InputError(
            f"{missing}. Fill it in, mark the node as absent there (--presence), or let it take the mean "
            f'with {term.call[:-1]}, missing="mean").'
        )
    seen = np.broadcast_to(values, network.present.shape)[network.present & read & ~unknown]
    if not len(seen) or np.ptp(seen) <= 1e-12 * abs(seen).max():
        raise term.refuse_constant()
    filled = unknown & (network.present if len(values) > 1 else network.present.any(0))
    return np.where(np.isnan(values), seen.mean(), values), seen, int(filled.sum())
