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
    """The main effect of a node's covariate: it multiplies the rate by exp(b x[t,m]) exp(b x[t,n]).

    It corresponds to `nodecov` and `nodefactor` in ergm. A numeric x is centred, and b is the effect of one
    unit. A covariate of text has a b for each category but the reference. In a fit, the coefficient of the
    covariate `age` is named `node_age`.

    Args:
        column: the name of a covariate that `DynamicNetwork.with_nodes` has added.
        prior: the prior of each b, as a NumPyro distribution. By default it is Normal(0, 2) for a category,
            and Normal(0, 1/s) for a number with the standard deviation s. A number fixes b.
        reference: the category whose b is 0; the commonest by default. If it is given, numbers count as
            categories.
        missing: `"mean"` replaces a missing number by the mean of the known ones. By default a missing number
            is an error.

    Raises:
        InputError: if `prior` or `missing` is invalid; and, when the model is used, if the network lacks the
            covariate or the reference, or the covariate is constant, has missing numbers or has over 32
            categories.

    Examples:
        >>> import numpyro.distributions as dist
        >>> dp.terms.Node("age", prior=dist.Normal(0, 0.1))
        node(age, prior=Normal(0, 0.1))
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
                f"{self.call} has numbers, and also {some(texts)}: correct those cells, or name a reference= "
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
    """The effect of the sender's covariate: it multiplies the rate from m to n by exp(b x[t,m]).

    It is like `Node`, for the sending end of a directed link, or for the first side of a bipartite network.
    In a fit, the coefficient of the covariate `age` is named `sender_age`.

    Args:
        column: the name of a covariate that `DynamicNetwork.with_nodes` has added.
        prior: the prior of each b, with the same default as in `Node`. A number fixes b.
        reference: the category whose b is 0; the commonest by default.
        missing: `"mean"` replaces a missing number by the mean of the known ones.

    Raises:
        InputError: as `Node` does, and if the network is neither directed nor bipartite.

    Examples:
        >>> dp.DPGM(terms=[dp.terms.Sender("age")]) == dp.DPGM(terms="sender(age)")
        True
    """

    name, role = "sender", 0


class Receiver(Node):
    """The effect of the receiver's covariate: it multiplies the rate from m to n by exp(b x[t,n]).

    It is like `Node`, for the receiving end of a directed link, or for the second side of a bipartite
    network. In a fit, the coefficient of the covariate `age` is named `receiver_age`.

    Args:
        column: the name of a covariate that `DynamicNetwork.with_nodes` has added.
        prior: the prior of each b, with the same default as in `Node`. A number fixes b.
        reference: the category whose b is 0; the commonest by default.
        missing: `"mean"` replaces a missing number by the mean of the known ones.

    Raises:
        InputError: as `Node` does, and if the network is neither directed nor bipartite.

    Examples:
        >>> dp.DPGM(terms=[dp.terms.Receiver("age")]) == dp.DPGM(terms="receiver(age)")
        True
    """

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
