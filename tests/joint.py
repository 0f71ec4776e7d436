"""The joint-distribution test (Geweke 2004), for any kernel.

Each replica starts at a draw of parameters and links from the NumPyro model. It then alternates the
kernel's sweep with new links from the model. A correct sweep leaves that joint distribution
unchanged, so no statistic may drift. Replicas are independent: the test needs no mixing.
"""

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from scipy import stats

from dpgm_ppl.models.links import IMPUTED_LINKS
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.rate.paths import IMPUTED
from dpgm_ppl.models.rate.rate import Form
from dpgm_ppl.numerics.compiling import jit

FALSE_ALARM = 1e-3


def limit(scores):
    """The |z| that a correct kernel exceeds, over all statistics, with probability FALSE_ALARM."""
    return stats.norm.isf(FALSE_ALARM / 2 / len(scores))


def worst(scores):
    return max(abs(z) for z in scores.values())


def z_scores(kernel, network, statistics, replicas=20_000, sweeps=5, seed=0, accept_prob=None, held=()):
    """The drift of each statistic, in standard errors.

    `network` gives the size and the unobserved pairs. `statistics(values)` maps the value of every
    site, with dense `links` and any imputed ones as `unseen`, to a dict of scalars;
    they are squashed by x / (1 + |x|).
    A dict passed as `accept_prob` receives the mean acceptance rate of each Metropolis move.
    The kernel's model is conditioned on each replica's first draw of the sites in `held`.
    """
    data = jax.tree.map(jnp.asarray, observe(network.blank()))

    def simulate(key, z):
        trace = handlers.trace(handlers.seed(handlers.substitute(kernel.model, z), key)).get_trace(data)
        values = {name: site["value"] for name, site in trace.items() if site["type"] != "plate"}
        if data.hides_links and getattr(trace["links"]["fn"], "form", Form()).remembers:
            every = trace["links"]["fn"].draw_all(jax.random.fold_in(key, 1))
            seen = every * data.observed_pairs()
            values |= {"links": data.pairs.mirror(seen), "unseen": (every > seen).astype(int)}
        return values

    def impute(state, values):
        """A chain that imputes links starts each sweep from the true ones."""
        if not state.imputed:
            return state
        cells = jnp.nonzero(values["unseen"], size=len(state.imputed[IMPUTED_LINKS]))
        return state._replace(
            imputed={
                IMPUTED_LINKS: jnp.stack([*cells, IMPUTED * values["unseen"][cells]], 1, dtype=jnp.int32)
            }
        )

    def squashed(values):
        return {name: value / (1.0 + abs(value)) for name, value in statistics(values).items()}

    def replica(key):
        first, start, later = jax.random.split(key, 3)
        values = simulate(first, {})
        fixed = {name: values[name] for name in held}
        given = kernel.wrap_model(lambda model: handlers.condition(model, fixed))
        state = given.init(start, 0, None, (data.with_dense(values["links"]),), {})
        state = state._replace(z={name: values[name] for name in state.z})

        def step(carry, key):
            state, values, _ = carry
            state = given.sample(impute(state, values), (data.with_dense(values["links"]),), {})
            swept = values | state.z
            if state.imputed:
                rows = state.imputed[IMPUTED_LINKS]
                swept["unseen"] = (0 * values["unseen"]).at[tuple(rows.T[:3])].add(rows[:, 3] != 0)
            return (state, simulate(key, fixed | state.z), swept), state.accept_prob

        (_, _, after), accepted = jax.lax.scan(step, (state, values, values), jax.random.split(later, sweeps))
        return jax.tree.map(jnp.subtract, squashed(after), squashed(values)), accepted

    keys = jax.random.split(jax.random.key(seed), replicas)
    changes, accepted = jit(lambda keys: jax.lax.map(replica, keys))(keys)
    if accept_prob is not None:
        accept_prob.update({name: float(np.mean(value)) for name, value in accepted.items()})
    return drift(changes)


def drift(changes):
    """The mean of each statistic's changes, in standard errors."""
    changes = {name: np.asarray(change, float) for name, change in changes.items()}
    assert all(np.isfinite(change).all() for change in changes.values())
    assert any(change.std() > 0 for change in changes.values()), "nothing moved"
    return {name: c.mean() / c.std() * len(c) ** 0.5 for name, c in changes.items() if c.std() > 0}
