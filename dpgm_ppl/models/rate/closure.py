"""Shared partners, as a source of links."""

import dataclasses
from typing import Any

import numpy as np
from scipy import sparse

from dpgm_ppl.data.limits import check_memory
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.rate.memory import Memory

_CELL_BYTES = 150  # of one pair in one snapshot, in a sweep


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Closure(Memory):
    """An additive term by which two nodes' earlier shared partners raise their rate: triadic closure.

    It adds Σⱼ κⱼ Σ_w hⱼ[m,w] hⱼ[w,n] / (1 + Σᵥ hⱼ[w,v]), where the histories h fade as in `Memory`. A partner
    w counts for less the more links it has. With directed links it lies on a path m → w → n. Only recorded
    links count. A sweep visits every pair, and bipartite networks are refused.

    Args:
        prior: the prior of each weight κ.
        decays: how fast each history fades. 0 remembers the last snapshot alone, and 1 never forgets.

    Raises:
        InputError: if `prior` is not a distribution of positive numbers, or the decays are not different
            numbers from 0 to 1.

    Examples:
        >>> dp.terms.Closure()
        closure(prior=Gamma(0.5, 1), decays=[0.6])
    """

    decays: tuple[float, ...] = (0.6,)

    name = "closure"
    dims = ("closure_decay",)
    closes = True

    @property
    def symbol(self) -> str:
        return f"Σⱼ {self.site}[j] shared[j,t,m,n]"

    def check_network(self, network: DynamicNetwork) -> None:
        if network.bipartite:
            raise InputError("closure needs triangles, and a bipartite network has none: leave the term out.")
        pairs = network.num_snapshots * network.num_nodes**2
        check_memory(
            f"closure, which follows all pairs of {network.num_nodes:,} nodes,",
            _CELL_BYTES * pairs,
            "leave the term out, or keep fewer nodes (--busiest)",
        )


def shared_partners(history: Any) -> Any:
    """What a weight of `Closure` multiplies, from an (N, N) matrix of faded links, dense or sparse."""
    return (history * (1 / (1 + history.sum(1)))) @ history


def sparse_partners(keys: np.ndarray, faded: np.ndarray, network: DynamicNetwork) -> Any:
    """`shared_partners`, from the faded links of the stored pairs with these keys, source·N + target."""
    size = network.num_nodes
    history = sparse.csr_array((faded[faded > 0], np.divmod(keys[faded > 0], size)), shape=(size, size))
    return sparse.csr_array(shared_partners(history if network.directed else history + history.T))
