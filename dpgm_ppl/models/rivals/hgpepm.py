"""The hierarchical gamma process edge partition model (Zhou 2015), one for each snapshot."""

from __future__ import annotations

import dataclasses
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro.distributions import Gamma

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.base import Draw
from dpgm_ppl.models.distributions import FlooredGamma, GroupWeights, WholeArray
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.observations import Observations, observe_one
from dpgm_ppl.models.priors import Prior, default
from dpgm_ppl.models.rate.exposure import Exposure
from dpgm_ppl.models.rivals.static import NodeMemberships, StaticMembershipModel


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HGPEPM(StaticMembershipModel):
    """The hierarchical gamma process edge partition model (Zhou 2015), fitted to each snapshot separately.

    It is a static model of overlapping groups. Each snapshot has its own copy of every parameter, so the
    model cannot forecast. With Ga(shape, rate), the number of latent events between nodes m and n is x:

        φ[n,k] ~ Ga(a[n], c[n])
        r[k]   ~ Ga(γ0/K, c0)
        λ[k,k] ~ Ga(ξ r[k], β)        λ[k,l] ~ Ga(r[k] r[l], β)
        x[m,n] ~ Poisson(φ[m]ᵀ Λ φ[n])

    A link is seen if x ≥ 1, and in a network of counts x is the count. Each hyperparameter is either a
    number, which fixes it, or a NumPyro distribution, which is its prior.

    Args:
        num_groups: K, the largest number of groups. By default it is set by the number of nodes.
        a: the shape of each node's memberships; Gamma(0.01, 0.01) by default.
        c: the rate of each node's memberships; Gamma(1, 1) by default.
        gamma0: γ0, the total shape of the groups' scales r; Gamma(1, 1) by default.
        c0: the rate of those scales; Gamma(1, 1) by default.
        xi: ξ, which multiplies the shape of the weights within groups; Gamma(0.01, 0.01) by default.
        beta: β, the rate of the weights; Gamma(1, 1) by default.

    Raises:
        InputError: if a hyperparameter is not positive, or the prior of `a` or `c` is neither a Gamma nor an
            Exponential.

    Examples:
        >>> model = dp.HGPEPM(num_groups=10, xi=1.0)
        >>> model.num_groups, model.xi
        (10, 1.0)
    """

    a: Prior = default(Gamma, 0.01, 0.01)
    c: Prior = default(Gamma, 1.0, 1.0)
    gamma0: Prior = default(Gamma, 1.0, 1.0)
    c0: Prior = default(Gamma, 1.0, 1.0)
    xi: Prior = default(Gamma, 0.01, 0.01)
    beta: Prior = default(Gamma, 1.0, 1.0)

    forecasts: ClassVar = False
    dims: ClassVar = {
        **dict.fromkeys(("a", "c"), ("snapshot", "node")),
        **dict.fromkeys(("gamma0", "c0", "xi", "beta"), ("snapshot",)),
        "phi": ("snapshot", "node", "group"),
        "r": ("snapshot", "group"),
        "lam": ("snapshot", "group", "other_group"),
    }

    def __call__(self, network: DynamicNetwork | Observations) -> None:
        data = observe_one(network)
        T, N, K = data.num_snapshots, data.num_nodes, self.groups_for(data.num_nodes)
        a, c, gamma0, c0, xi, beta = self.hyperparameter_arrays({"snapshot": T, "node": N})

        phi = numpyro.sample("phi", NodeMemberships(a, c, (T, N, K)))
        r = numpyro.sample("r", SnapshotScales(gamma0, c0, (T, K)))
        lam = numpyro.sample("lam", SnapshotWeights(r, xi, beta, data.directed))
        numpyro.sample("links", PoissonLinks(phi, lam, data), obs=data.value)

    def bilinear(self, draw: Draw) -> tuple[Any, Any]:
        return draw["phi"], draw["lam"]

    def summaries(self, draw: Draw, data: Observations) -> dict[str, Array]:
        """Snapshots do not share groups, so `active_groups` is that of the snapshot with the most."""
        ends = data.pairs.ends(Exposure(self.rate(draw), data).of_weights() * draw["lam"])
        return super().summaries(draw, data) | {"active_groups": (ends >= 2).sum(1, dtype=jnp.int32).max()}

    def advance(self, rng: np.random.Generator, draw: Draw, steps: int) -> Draw:
        raise InputError(
            "HGPEPM fits each snapshot separately, so it has no dynamics to forecast with: use DPGM, DGPPF "
            "or DRIFT."
        )


class SnapshotScales(FlooredGamma):
    """r[t,k] ~ Ga(γ0[t]/K, c0[t])."""

    pytree_data_fields = ("gamma0", "c0")

    def __init__(self, gamma0: Any, c0: Any, shape: tuple[int, int]) -> None:
        self.gamma0, self.c0 = gamma0, c0
        super().__init__(jnp.asarray(gamma0)[..., None] / shape[1], jnp.asarray(c0)[..., None], shape)


class SnapshotWeights(WholeArray):
    """`GroupWeights` for each snapshot."""

    pytree_data_fields = ("r", "xi", "beta")
    pytree_aux_fields = ("directed",)

    def __init__(self, r: Any, xi: Any, beta: Any, directed: bool) -> None:
        self.r, self.xi, self.beta, self.directed = r, xi, beta, directed
        super().__init__(event_shape=(*r.shape, r.shape[-1]))

    def draw(self, key: Array) -> Array:
        return self._each(GroupWeights.draw, jax.random.split(key, len(self.r)))

    def density(self, value: Array) -> Array:
        return self._each(GroupWeights.density, value).sum()

    def _each(self, method: Any, arguments: Array) -> Array:
        def snapshot(r: Array, xi: Array, beta: Array, argument: Array) -> Array:
            return method(GroupWeights(r, xi, beta, self.directed), argument)

        xi, beta = (jnp.broadcast_to(value, len(self.r)) for value in (self.xi, self.beta))
        return jax.vmap(snapshot)(self.r, xi, beta, arguments)
