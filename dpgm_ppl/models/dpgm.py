"""The Dynamic Poisson Gamma Membership model (Yang & Koeppl, AAAI 2018)."""

from __future__ import annotations

import dataclasses
from typing import Any, ClassVar

import numpy as np
import numpyro
from numpyro.distributions import Beta, Gamma, LogNormal

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.models.base import Draw, PoissonModel
from dpgm_ppl.models.distributions import GammaChain, GroupScales, GroupWeights, chain_shape
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.observations import Observations, observe
from dpgm_ppl.models.priors import Prior, default
from dpgm_ppl.numerics.gamma import FLOOR


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DPGM(PoissonModel):
    """Overlapping groups whose memberships follow gamma Markov chains.

        φ[0,n,k] ~ Ga(g0, h0)
        φ[t,n,k] ~ Ga((ρ φ[t-1,n,k] + (1-ρ) φ[0,n,k]) / τ, 1/τ)        ρ is `persistence`
        r[k]     ~ Ga(γ0/K, c0)
        λ[k,k]   ~ Ga(ξ r[k], β)        λ[k,l] ~ Ga(r[k] r[l], β)
        x[t,m,n] ~ Poisson(φ[t,m]ᵀ Λ φ[t,n])

    The network says whether x or only x ≥ 1 is seen, and whether Λ is symmetric. Each
    hyperparameter is a number (fixed) or a NumPyro distribution (learned). `num_groups` is an upper
    bound, since r shrinks unused groups away.
    """

    g0: Prior = default(LogNormal, -2.7, 0.5)
    h0: Prior = 1.0
    tau: Prior = default(LogNormal, 0.0, 1.0)
    persistence: Prior = default(Beta, 2.0, 2.0)
    gamma0: Prior = default(Gamma, 6.0, 1.0)
    c0: Prior = default(Gamma, 10.0, 10.0)
    xi: Prior = default(Gamma, 3.0, 0.75)
    beta: Prior = default(LogNormal, 1.2, 1.0)

    dims: ClassVar = {"phi": ("state", "node", "group"), "r": ("group",), "lam": ("group", "other_group")}
    thinned_sites: ClassVar = ("phi", "lam")
    unit_priors: ClassVar = ("persistence",)
    array_priors: ClassVar = ("g0", "h0")

    def __call__(self, network: DynamicNetwork | Observations) -> None:
        data = observe(network)
        T, N, K = data.num_snapshots, data.num_nodes, self.groups_for(data.num_nodes)
        g0, h0, tau, persistence, gamma0, c0, xi, beta = self.hyperparameters()

        phi = numpyro.sample("phi", GammaChain(g0, h0, tau, persistence, shape=(T + 1, N, K)))
        r = numpyro.sample("r", GroupScales(gamma0, c0, K))
        lam = numpyro.sample("lam", GroupWeights(r, xi, beta, data.directed))
        numpyro.sample("links", PoissonLinks(phi, lam, data), obs=data.value)

    @classmethod
    def paper(cls, num_groups: int | None = None, **priors: Prior) -> DPGM:
        """The paper's priors. Keywords replace single ones."""
        vague = Gamma(0.1, 0.1)
        chain = {"g0": 0.1, "h0": 0.1, "tau": 1.0, "persistence": 1.0}
        groups = {"gamma0": Gamma(1.0, 1.0), "c0": vague, "xi": vague, "beta": vague}
        return cls(num_groups, **{**chain, **groups, **priors})

    def bilinear(self, draw: Draw) -> tuple[Any, Any]:
        return draw["phi"][1:], draw["lam"]

    def advance(self, rng: np.random.Generator, draw: Draw, steps: int) -> Draw:
        values = {**self.fixed, **draw}
        level, phi = np.asarray(draw["phi"][0], float), np.asarray(draw["phi"][-1], float)
        persistence, tau = float(values["persistence"]), float(values["tau"])
        for _ in range(steps):
            phi = np.maximum(rng.gamma(chain_shape(phi, level, persistence, tau), tau), FLOOR)
        return {**draw, "phi": np.stack([level, phi])}
