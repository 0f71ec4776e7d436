"""The dynamic relational infinite feature model (Foulds et al. 2011), truncated at K features."""

from __future__ import annotations

import dataclasses
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro.distributions import Gamma, HalfNormal
from scipy.special import expit

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.base import Draw, NetworkModel
from dpgm_ppl.models.observations import Observations, observe_one
from dpgm_ppl.models.priors import Prior, default
from dpgm_ppl.models.rivals.features import Chances, FeatureChains, LogisticLinks, Normals, logits

MAX_NODES, MAX_CELLS = 500, 5_000_000  # N, and T·N²
_LINK_SITES = ("z", "weights", "effects", "intercept")


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DRIFT(NetworkModel):
    """The dynamic relational infinite feature model (Foulds et al. 2011), in our own implementation.

    Each node has binary features z that switch on and off over time, and a link follows a logistic regression
    on the features of its two nodes. Results call a feature a group.

        birth[k] ~ Beta(α/K, 1)        stay[k] ~ Beta(γ, 1)
        z[t,n,k] ~ Bernoulli(stay[k] if z[t-1,n,k] else birth[k])        all off before the start
        W[k,l], e[n], ε ~ N(0, ·)        with the three scales below; W is symmetric
        link[t,m,n] ~ Bernoulli(σ(z[t,m]ᵀ W z[t,n] + e[m] + e[n] + ε))

    It takes only undirected networks without counts. A sweep visits every pair K times, so N is limited to
    500 nodes, and T·N² to 5 million. Each hyperparameter is either a number, which fixes it, or a NumPyro
    distribution, which is its prior.

    Args:
        num_groups: K, the largest number of features. By default it is set by the number of nodes.
        alpha: α; the larger it is, the more readily features switch on. Gamma(2, 1) by default.
        gamma: γ; the larger it is, the longer features stay on. 3 by default.
        weight_scale: the standard deviation of the weights W between features; 2 by default.
        effect_scale: the standard deviation of the nodes' effects e; HalfNormal(2) by default.
        intercept_scale: the standard deviation of the intercept ε; 5 by default.

    Raises:
        InputError: if a hyperparameter is not positive; and, when the model is used, if the network is
            directed, bipartite or too large, or has counts.

    Examples:
        >>> model = dp.DRIFT(num_groups=10, weight_scale=1.0)
        >>> model.num_groups, model.weight_scale, model.gamma
        (10, 1.0, 3.0)
    """

    alpha: Prior = default(Gamma, 2.0, 1.0)
    gamma: Prior = 3.0
    weight_scale: Prior = 2.0
    effect_scale: Prior = default(HalfNormal, 2.0)
    intercept_scale: Prior = 5.0

    dims: ClassVar = {
        "birth": ("group",),
        "stay": ("group",),
        "z": ("snapshot", "node", "group"),
        "weights": ("group", "other_group"),
        "effects": ("node",),
    }
    thinned_sites: ClassVar = ("z", "weights", "effects")

    def __call__(self, network: DynamicNetwork | Observations) -> None:
        data = observe_one(network)
        _check(data)
        T, N, K = data.num_snapshots, data.num_nodes, self.groups_for(data.num_nodes)
        alpha, gamma, weight_scale, effect_scale, intercept_scale = self.hyperparameters()

        birth = numpyro.sample("birth", Chances(alpha, K, divisor=K))
        stay = numpyro.sample("stay", Chances(gamma, K))
        z = numpyro.sample("z", FeatureChains(birth, stay, (T, N, K)))
        weights = numpyro.sample("weights", Normals(weight_scale, (K, K)))
        effects = numpyro.sample("effects", Normals(effect_scale, (N,)))
        intercept = numpyro.sample("intercept", Normals(intercept_scale, ()))
        numpyro.sample("links", LogisticLinks(z, weights, effects, intercept, data), obs=data.value)

    def resolve(self, network: DynamicNetwork) -> Self:
        _check(network)
        return super().resolve(network)

    def summaries(self, draw: Draw, data: Observations) -> dict[str, Array]:
        """A feature is active when two watched nodes share it in some snapshot."""
        holders = (draw["z"] * data.watched[..., None]).sum(1)
        links = LogisticLinks(draw["z"], draw["weights"], draw["effects"], draw["intercept"], data)
        return {
            "log_lik": links.log_prob(data.links),
            "active_groups": jnp.sum(holders.max(0) >= 2, dtype=jnp.int32),
        }

    def factors(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        z, weights, effects, intercept = (np.asarray(draw[name], float) for name in _LINK_SITES)
        ones = np.ones((*z.shape[:2], 1))
        own = ones * effects[:, None]
        return np.concatenate([z @ weights, own + intercept, ones], -1), np.concatenate([z, ones, own], -1)

    def probability(self, score: np.ndarray) -> np.ndarray:
        return expit(score)

    def advance(self, rng: np.random.Generator, draw: Draw, steps: int) -> Draw:
        z = np.asarray(draw["z"][-1])
        for _ in range(steps):
            z = rng.random(z.shape) < np.where(z, np.asarray(draw["stay"]), np.asarray(draw["birth"]))
        return {**draw, "z": z[None].astype(float)}

    def strength(self, draw: Draw, network: DynamicNetwork) -> np.ndarray:
        """A link is divided evenly among the features that its two nodes share, if they share any."""
        z = np.asarray(draw["z"], np.float32) * network.present[..., None]
        share = self._probabilities(draw) / np.maximum(z @ z.mT, 1)
        return (z * (share @ z)).astype(np.float32)

    def simulate(self, rng: np.random.Generator, draw: Draw, network: DynamicNetwork) -> DynamicNetwork:
        _check(network)
        return network.with_links(np.argwhere(np.triu(rng.random(network.shape) < self._probabilities(draw))))

    def _probabilities(self, draw: Draw) -> np.ndarray:
        probability = expit(logits(*(np.asarray(draw[name]) for name in _LINK_SITES)))
        return probability * ~np.eye(probability.shape[-1], dtype=bool)


def _check(data: Any) -> None:
    if data.directed or data.counts:
        kind, flag = ("directed links", "--directed") if data.directed else ("counts", "--counts")
        raise InputError(f"DRIFT does not model {kind}: read the data without {flag}, or use another model.")
    if data.num_nodes > MAX_NODES or data.num_snapshots * data.num_nodes**2 > MAX_CELLS:
        raise InputError(
            f"DRIFT visits every pair, so it takes at most {MAX_NODES} nodes and {MAX_CELLS:,} cells "
            f"(snapshots × nodes²), not {data.num_snapshots:,} snapshots of {data.num_nodes:,} nodes: "
            "keep fewer nodes (--busiest), or use another model."
        )
