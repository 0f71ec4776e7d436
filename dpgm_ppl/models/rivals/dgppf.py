"""Dynamic gamma process Poisson factorisation for networks (Acharya et al. 2015)."""

from __future__ import annotations

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.distributions import Gamma

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.models.base import Draw
from dpgm_ppl.models.distributions import GammaChain
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.observations import Observations, observe_one
from dpgm_ppl.models.priors import Prior, default
from dpgm_ppl.models.rivals.static import NodeMemberships, StaticMembershipModel
from dpgm_ppl.numerics.gamma import FLOOR


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DGPPF(StaticMembershipModel):
    """Dynamic gamma process Poisson factorisation (Acharya et al. 2015), in our own implementation.

    The groups keep their members, and each group's weight r follows a gamma Markov chain. With Ga(shape,
    rate), the number of latent events between nodes m and n in snapshot t is x:

        φ[n,k]   ~ Ga(a[n], c[n])
        r[0,k]   ~ Ga(γ0/K, c0)        r[t,k] ~ Ga(r[t-1,k] / τ, 1/τ)
        x[t,m,n] ~ Poisson(Σₖ r[t,k] φ[m,k] φ[n,k])

    A link is seen if x ≥ 1, and in a network of counts x is the count. Each hyperparameter is either a
    number, which fixes it, or a NumPyro distribution, which is its prior. All have the prior Gamma(1, 1) by
    default.

    Args:
        num_groups: K, the largest number of groups. By default it is set by the number of nodes.
        a: the shape of each node's memberships.
        c: the rate of each node's memberships.
        gamma0: γ0, the total shape of the groups' first weights.
        c0: the rate of those first weights.
        tau: τ, which sets how fast the weights change. A step from the weight r has the variance τ r.

    Raises:
        InputError: if a hyperparameter is not positive, or the prior of `a` or `c` is neither a Gamma nor an
            Exponential.

    Examples:
        >>> import numpyro.distributions as dist
        >>> model = dp.DGPPF(num_groups=20, tau=1.0, a=dist.Gamma(1, 10))
        >>> model.num_groups, model.tau
        (20, 1.0)
    """

    a: Prior = default(Gamma, 1.0, 1.0)
    c: Prior = default(Gamma, 1.0, 1.0)
    gamma0: Prior = default(Gamma, 1.0, 1.0)
    c0: Prior = default(Gamma, 1.0, 1.0)
    tau: Prior = default(Gamma, 1.0, 1.0)

    dims: ClassVar = {"a": ("node",), "c": ("node",), "phi": ("node", "group"), "r": ("state", "group")}

    def __call__(self, network: DynamicNetwork | Observations) -> None:
        data = observe_one(network)
        T, N, K = data.num_snapshots, data.num_nodes, self.groups_for(data.num_nodes)
        a, c, gamma0, c0, tau = self.hyperparameter_arrays({"node": N})

        phi = numpyro.sample("phi", NodeMemberships(a, c, (N, K)))
        r = numpyro.sample("r", ScaleChain(gamma0, c0, tau, (T + 1, K)))
        numpyro.sample("links", WithinGroupLinks(phi, r, data), obs=data.value)

    def bilinear(self, draw: Draw) -> tuple[Any, Any]:
        return as_bilinear(draw["phi"], draw["r"])

    def factors(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        phi = np.asarray(draw["phi"], float)
        left = phi * np.asarray(draw["r"], float)[1:, None]
        return left, np.broadcast_to(phi, left.shape)

    def advance(self, rng: np.random.Generator, draw: Draw, steps: int) -> Draw:
        tau, r = float({**self.fixed, **draw}["tau"]), np.asarray(draw["r"][-1], float)
        for _ in range(steps):
            r = np.maximum(rng.gamma(r / tau, tau), FLOOR)
        return {**draw, "r": np.stack([draw["r"][0], r])}


def as_bilinear(phi: Any, r: Any) -> tuple[Any, Any]:
    """The same φ for each snapshot, and Λ[t] = diag(r[t]). NumPy arrays stay NumPy arrays."""
    xp: Any = np if isinstance(phi, np.ndarray) and isinstance(r, np.ndarray) else jnp
    return xp.broadcast_to(phi, (len(r) - 1, *phi.shape)), r[1:, None] * xp.eye(r.shape[1], dtype=r.dtype)


class ScaleChain(GammaChain):
    """r[0,k] ~ Ga(γ0/K, c0), then r[t,k] ~ Ga(r[t-1,k] / τ, 1/τ)."""

    pytree_data_fields = ("gamma0",)

    def __init__(self, gamma0: Any, c0: Any, tau: Any, shape: tuple[int, ...]) -> None:
        self.gamma0 = gamma0
        super().__init__(gamma0 / shape[1], c0, tau, 1.0, shape)


class WithinGroupLinks(PoissonLinks):
    """`PoissonLinks` at the rate Σₖ r[t,k] φ[m,k] φ[n,k]."""

    pytree_data_fields = ("memberships", "r")

    def __init__(self, memberships: Any, r: Any, data: Observations) -> None:
        self.memberships, self.r = memberships, r
        super().__init__(*as_bilinear(memberships, r), data)
