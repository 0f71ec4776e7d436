"""The joint-distribution test (Geweke 2004), for any kernel.

Each replica starts at a draw of parameters and links from the NumPyro model. It then alternates the
kernel's sweep with new links from the model. A correct sweep leaves that joint distribution
unchanged, so no statistic may drift. Replicas are independent: the test needs no mixing.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from scipy import stats

from dpgm_ppl.data.limits import MAX_REPEATS
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.settings import check_whole
from dpgm_ppl.kernels.base import SweepKernel
from dpgm_ppl.models.links import IMPUTED_LINKS
from dpgm_ppl.models.observations import Observations, observe
from dpgm_ppl.models.rate.paths import IMPUTED
from dpgm_ppl.models.rate.rate import Form
from dpgm_ppl.numerics.compiling import jit

FALSE_ALARM = 1e-3
_MOST_CELLS = 10_000  # T·N², since each sweep draws them all
Values = dict[str, Array]


@dataclasses.dataclass(frozen=True, repr=False)
class JointTest:
    """The result of `joint_test`. Print it to read the verdict.

    Attributes:
        z: a dict from each statistic to its z-score: its mean change over the sweeps, in standard errors.
            A statistic that never changed is left out.
        accept_prob: the mean acceptance rate of each Metropolis move. A move whose rate is near 0 was
            hardly tested.

    Examples:
        >>> priors = dict(g0=1.0, gamma0=2.0, c0=2.0, xi=1.0, beta=2.0)
        >>> model = dp.DPGM(2, memberships="static", **priors)
        >>> result = dp.joint_test(dp.AugmentedGibbs(model), num_replicas=1000)
        >>> result.passed, "phi" in result.z
        (True, True)
    """

    z: dict[str, float]
    accept_prob: dict[str, float]

    @property
    def passed(self) -> bool:
        """Whether every z-score is within the limit. A correct kernel fails once in a thousand runs."""
        return worst(self.z) < limit(self.z)

    def __repr__(self) -> str:
        largest = sorted(self.z.items(), key=lambda item: -abs(item[1]))[:3]
        return (
            f"{'Passed' if self.passed else 'Failed'}: with {len(self.z)} statistics, the test requires "
            f"every |z| to be under {limit(self.z):.1f}. The most extreme z-scores are "
            f"{', '.join(f'{z:.1f} ({name})' for name, z in largest)}."
        )


def joint_test(
    kernel: SweepKernel,
    network: DynamicNetwork | None = None,
    statistics: Callable[[Values], Mapping[str, Any]] | None = None,
    *,
    num_replicas: int = 10_000,
    num_sweeps: int = 5,
    seed: int = 0,
    held: Collection[str] = (),
) -> JointTest:
    """Test whether a kernel samples its model's posterior, by Geweke's joint-distribution test.

    Each replica draws parameters and links from the model, and then alternates a sweep of the kernel with a
    new draw of the links. A correct kernel leaves their joint distribution unchanged, so no statistic should
    drift. Give the model priors under which a tiny network has some links.

    Args:
        kernel: the kernel to test, such as `AugmentedGibbs(model)` for a model with a term of your own, or
            an instance of your own subclass.
        network: a tiny network that gives the size, the kind of links and the unobserved pairs. The default
            has 4 nodes and 3 snapshots.
        statistics: a JAX function from a dict of all parameters to a dict of scalars. Its argument also has
            the dense array `links`, and any imputed links as `unseen`. The default statistics are each
            parameter's mean, its spread, its last element, and its mean times that of the links.
        num_replicas: the number of independent replicas, at least 100. More give the test more power.
        num_sweeps: the number of sweeps in each replica.
        seed: the random seed. The same seed gives the same result.
        held: the names of parameters to hold at each replica's first draw, to find which update is wrong.

    Returns:
        A `JointTest`, whose `passed` is the verdict.

    Raises:
        InputError: if the kernel is not one of this package or a subclass, the network has more than 10,000
            cells (snapshots × nodes²), a statistic is not finite, or no statistic changes.

    Examples:
        >>> priors = dict(g0=1.0, gamma0=2.0, c0=2.0, xi=1.0, beta=2.0)
        >>> model = dp.DPGM(2, memberships="static", **priors)
        >>> result = dp.joint_test(dp.AugmentedGibbs(model), num_replicas=1000)
        >>> result.passed
        True
    """
    if not isinstance(kernel, SweepKernel):
        raise InputError(f"joint_test takes a kernel such as AugmentedGibbs(model), not {kernel!r:.60}.")
    network = DynamicNetwork.unobserved(4, 3) if network is None else network
    if not isinstance(network, DynamicNetwork) or np.prod(network.shape) > _MOST_CELLS:
        raise InputError("joint_test needs a tiny network, such as DynamicNetwork.unobserved(4, 3).")
    num_sweeps, data = (
        check_whole("num_sweeps", num_sweeps, 1),
        jax.tree.map(jnp.asarray, observe(network.blank())),
    )
    keys = jax.random.split(jax.random.key(seed), check_whole("num_replicas", num_replicas, 100, MAX_REPEATS))

    replica = partial(run_replica, kernel, data, statistics or _usual_statistics, num_sweeps, held)
    changes, accepted = jit(lambda keys: jax.lax.map(replica, keys))(keys)
    return JointTest(drift(changes), {name: float(np.mean(value)) for name, value in accepted.items()})


def run_replica(
    kernel: SweepKernel,
    data: Observations,
    statistics: Callable[[Values], Mapping[str, Any]],
    num_sweeps: int,
    held: Collection[str],
    key: Array,
) -> tuple[Values, Values]:
    """The change in each statistic over one replica's sweeps, and the acceptance rates of each sweep."""
    first, start, later = jax.random.split(key, 3)
    values = _simulate(kernel, data, first, {})
    fixed = {name: values[name] for name in held}
    given = kernel.wrap_model(lambda model: handlers.condition(model, fixed))
    state = given.init(start, 0, None, (data.with_dense(values["links"]),), {})
    state = state._replace(z={name: values[name] for name in state.z})

    def squashed(values: Values) -> Values:
        return {name: x / (1.0 + abs(x)) for name, x in statistics(values).items()}

    def step(carry: tuple[Any, ...], key: Array) -> tuple[Any, Values]:
        state, values, _ = carry
        state = given.sample(_impute(state, values), (data.with_dense(values["links"]),), {})
        swept = values | state.z
        if state.imputed:
            rows = state.imputed[IMPUTED_LINKS]
            swept["unseen"] = (0 * values["unseen"]).at[tuple(rows.T[:3])].add(rows[:, 3] != 0)
        return (state, _simulate(kernel, data, key, fixed | state.z), swept), state.accept_prob

    (_, _, after), accepted = jax.lax.scan(step, (state, values, values), jax.random.split(later, num_sweeps))
    return jax.tree.map(jnp.subtract, squashed(after), squashed(values)), accepted


def drift(changes: Mapping[str, Any]) -> dict[str, float]:
    """The mean of each statistic's changes, in standard errors."""
    changes = {name: np.asarray(change, float) for name, change in changes.items()}
    if broken := [name for name, change in changes.items() if not np.isfinite(change).all()]:
        raise InputError(f"The statistic {broken[0]!r} is not finite in some replicas: use tighter priors.")
    if not any(change.std() > 0 for change in changes.values()):
        raise InputError(
            "No statistic changed, so nothing was tested: give statistics of parameters that the kernel "
            "updates."
        )
    return {name: float(c.mean() / c.std() * len(c) ** 0.5) for name, c in changes.items() if c.std() > 0}


def limit(scores: Mapping[str, float]) -> float:
    """The |z| that a correct kernel exceeds, over all statistics, with probability FALSE_ALARM."""
    return float(stats.norm.isf(FALSE_ALARM / 2 / len(scores)))


def worst(scores: Mapping[str, float]) -> float:
    return max(map(abs, scores.values()))


def _simulate(kernel: SweepKernel, data: Observations, key: Array, z: Values) -> Values:
    trace = handlers.trace(handlers.seed(handlers.substitute(kernel.model, z), key)).get_trace(data)
    values = {name: site["value"] for name, site in trace.items() if site["type"] != "plate"}
    if data.hides_links and getattr(trace["links"]["fn"], "form", Form()).couples:
        every = trace["links"]["fn"].draw_all(jax.random.fold_in(key, 1))
        seen = every * data.observed_pairs()
        values |= {"links": data.pairs.mirror(seen), "unseen": (every > seen).astype(int)}
    return values


def _impute(state: Any, values: Values) -> Any:
    """A chain that imputes links starts each sweep from the true ones."""
    if not state.imputed:
        return state
    cells = jnp.nonzero(values["unseen"], size=len(state.imputed[IMPUTED_LINKS]))
    rows = jnp.stack([*cells, IMPUTED * values["unseen"][cells]], 1, dtype=jnp.int32)
    return state._replace(imputed={IMPUTED_LINKS: rows})


def _usual_statistics(values: Values) -> Values:
    """A product with the links shows a conditional that reads the wrong ones."""
    links, found = jnp.minimum(values["links"], 3).mean(), dict[str, Array]()
    for name, value in values.items():
        value = jnp.asarray(value, float)
        found |= {name: value.mean(), f"{name} times links": value.mean() * links}
        if value.size > 1:
            found |= {f"spread of {name}": value.std(), f"last of {name}": value.ravel()[-1]}
    return found
