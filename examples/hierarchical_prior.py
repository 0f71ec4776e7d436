"""A model that the package does not ship: each node has its own activity, under a shared prior.

NUTS samples the new sites, and `AugmentedGibbs` samples the DPGM given them.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, Gibbs

import dpgm_ppl as dp

DPGM_SITES = ["phi", "r", "lam", "gamma0", "c0", "xi", "beta"]


def model(network: dp.DynamicNetwork) -> None:
    spread = numpyro.sample("spread", dist.HalfNormal(1.0))
    with numpyro.plate("node", network.num_nodes):
        activity = numpyro.sample("activity", dist.Normal(0.0, spread))
    dp.DPGM(num_groups=4, g0=1.0, h0=jnp.exp(-activity)[:, None], tau=0.2, persistence=0.5)(network)


def main() -> dict[str, jax.Array]:
    # Five hubs among 30 nodes.
    rng, weight = np.random.default_rng(0), np.where(np.arange(30) < 5, 2.0, 0.2)
    links = np.triu(rng.poisson(np.outer(weight, weight), (6, 30, 30)) > 0, 1)
    network = dp.DynamicNetwork.from_array(links | links.mT)

    kernel = Gibbs([(dp.AugmentedGibbs(model), DPGM_SITES), (NUTS(model, max_tree_depth=4), None)])
    mcmc = MCMC(kernel, num_warmup=500, num_samples=500, progress_bar=False)
    mcmc.run(jax.random.key(0), network)

    draws = mcmc.get_samples()
    activity = draws["activity"].mean(0)
    print(f"mean activity of the hubs {activity[:5].mean():.2f}, of the others {activity[5:].mean():.2f}")
    return draws


if __name__ == "__main__":
    main()
