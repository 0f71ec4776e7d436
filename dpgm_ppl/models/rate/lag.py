"""The links of the snapshot before, as a covariate."""

from __future__ import annotations

import dataclasses
import math
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.data.pairset import PairSet
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.rate.effect import INDICATOR, ByPair, Coding, Effect, check_listed

KINDS = ("link", "reverse", "partners")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Lag(Effect):
    """The previous snapshot's links as a covariate: it multiplies the rate by exp(b x[t,m,n]).

    Only observed links count, so x is 0 in the first snapshot and after an unobserved pair. Simulations and
    forecasts compute x from the links that they simulate. In a fit the coefficient is named `lag_link`,
    `lag_reverse` or `lag_partners`.

    Args:
        column: what x is. With `"link"` it is 1 if m was linked to n, and with `"reverse"` it is 1 if n was
            linked to m. With `"partners"` it is log(1 + the number of two-step paths from m to n).
        prior: the prior of b, as a NumPyro distribution. By default it is Normal(0, 2), or Normal(0, 1) for
            `"partners"`. A number fixes b.

    Raises:
        InputError: if `column` or the prior is invalid; and, when the model is used, for `"reverse"` without
            directed links, `"partners"` on a bipartite network, or a network of several relations.

    Examples:
        >>> dp.DPGM(terms=[dp.terms.Lag("reverse")]) == dp.DPGM(terms="lag(reverse)")
        True
    """

    name = "lag"

    def __post_init__(self) -> None:
        if self.column not in KINDS:
            raise InputError(
                f"lag takes link, reverse or partners, as in lag(link), and not {self.column!r}. For an "
                "attribute's earlier value, add that as a column of its own."
            )
        super().__post_init__()

    @property
    def lags(self) -> tuple[str, ...]:
        return (self.column,)

    def check_network(self, network: DynamicNetwork) -> None:
        if self.column == "reverse":
            self.need_direction(network, self.call)
        if self.column == "partners" and network.bipartite:
            raise InputError(f"{self.call} needs triangles, and a bipartite network has none: leave it out.")

    def code(self, network: DynamicNetwork) -> Coding:
        earlier = network.links[network.links[:, 0] < network.num_snapshots - 1]
        x = sparse_lags(self.lags, earlier + np.array([1, 0, 0]), network.pair_set, network.shape)
        return Coding(x, 1.0 if self.column == "partners" else INDICATOR)


def sparse_lags(kinds: tuple[str, ...], links: np.ndarray, pairs: PairSet, shape: tuple[int, ...]) -> ByPair:
    """The product of these kinds of x. `links` are rows (the snapshot that feels it, source, target)."""
    size = shape[1]
    ends = links[:, :1].astype(np.int64) * size + links[:, 1:]
    blocks = sparse.csr_array((np.ones(len(links), np.float32), tuple(ends.T)), (shape[0] * size,) * 2)
    blocks = blocks if pairs.directed else blocks + blocks.T

    def matrix(kind: str) -> Any:
        if kind != "partners":
            return blocks if kind == "link" else blocks.T
        paths = min(float(blocks.sum(0, dtype=float) @ blocks.sum(1, dtype=float)), math.prod(shape))
        check_listed("lag(partners)", int(paths), "leave the term out, or keep fewer nodes (--busiest)")
        return (blocks @ blocks).log1p()

    x = sparse.coo_array(reduce(lambda one, other: one * other, map(matrix, kinds)))
    time, source = np.divmod(x.row, size)
    rows = np.column_stack([time, source, x.col % size])
    real = pairs.contains(rows[:, 1], rows[:, 2])
    return ByPair(rows[real], x.data[real])


def dense_lags(kinds: tuple[str, ...], links: Any) -> Any:
    """As `sparse_lags` in JAX, from (..., N, N) links, which are symmetric unless directed."""
    links = jnp.asarray(links, float)
    return math.prod(
        links if kind == "link" else links.mT if kind == "reverse" else jnp.log1p(links @ links)
        for kind in kinds
    )
