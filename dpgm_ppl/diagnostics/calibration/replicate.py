"""One replicate of simulation-based calibration: fit a simulated network, and rank its true parameters."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from arviz_stats.base import array_stats
from jax import Array, lax

from dpgm_ppl.diagnostics.calibration.ranks import NUM_RANKS, rank_of
from dpgm_ppl.models.base import Draw, NetworkModel
from dpgm_ppl.models.links import IMPUTED_LINKS
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.numerics.bits import jax_key
from dpgm_ppl.numerics.compiling import jit

_SPACING = 5  # recorded draws for each ranked one
_RECORDED = _SPACING * (NUM_RANKS - 1)
_COMPILING = threading.Lock()  # or threads that start together would each compile


class Replicate(NamedTuple):
    """All that a worker needs. Every replicate of a study has arrays of the same shapes."""

    model: NetworkModel
    kernel: Any
    num_warmup: int
    max_sweeps: int
    from_truth: bool
    pairs: np.ndarray  # rows (time, source, target) whose scores are ranked
    data: Observations
    truth: Draw
    seed: np.random.SeedSequence


class Outcome(NamedTuple):
    ranks: dict[str, int]  # empty if the chain diverged
    ess: float  # the smallest over the quantities; NaN for a run from the truth
    sweeps: int
    stuck: bool = False  # some latent site never moved


@functools.lru_cache(maxsize=32)
def compiled(function: Callable[..., Any], owner: Any) -> Any:
    """`function` with a kernel or a model as its first argument, compiled once in each process."""
    return jit(functools.partial(function, owner))


def first_round(num_warmup: int) -> int:
    """The sweeps of the burn-in, and of the first run after it: `num_warmup`, rounded up."""
    return _RECORDED * max(1, -(-num_warmup // _RECORDED))


def run_replicate(job: Replicate) -> Outcome:
    """Warm a chain up from the kernel's usual start, which knows nothing of the truth, and then rank.

    The run doubles in length, with all before it as burn-in, until every quantity has an effective
    sample size of at least the number of ranked draws, or `max_sweeps` is reached.
    """
    rng, data = np.random.default_rng(job.seed), jax.device_put(job.data)
    with _COMPILING:
        advance = compiled(_advance, job.kernel)
        state = compiled(_start, job.kernel)(jax_key(rng), job.num_warmup, data)
        advance(state, data, 0)
    thinning = first_round(job.num_warmup) // _RECORDED
    state, _ = advance(state, data, thinning)
    while True:
        if job.from_truth:
            state, draws = _around_truth(job, state, data, thinning, rng)
        else:
            state, draws = advance(state, data, thinning)
        sweeps = int(state.i)
        stacked = {name: np.concatenate([job.truth[name][None], value]) for name, value in draws.items()}
        quantities = _quantities(job, stacked, data)
        values = np.stack(list(quantities.values()), axis=1)
        if state.diverging or np.isnan(values).any():
            return Outcome({}, np.nan, sweeps)
        ess = np.nan if job.from_truth else _smallest_ess(values[1:])
        thinning *= 2
        if job.from_truth or ess >= NUM_RANKS - 1 or sweeps + thinning * _RECORDED > job.max_sweeps:
            ranks = rank_of(values[0], values[_SPACING::_SPACING], rng)
            stuck = any(
                np.all(value[1:] == value[1]) for name, value in stacked.items() if name != IMPUTED_LINKS
            )
            return Outcome(dict(zip(quantities, ranks.tolist(), strict=True)), ess, sweeps, stuck)


def _around_truth(
    job: Replicate, state: Any, data: Observations, thinning: int, rng: np.random.Generator
) -> tuple[Any, dict[str, np.ndarray]]:
    """Draws from two runs that leave the truth, which so stands at a random place in one chain.

    For a reversible kernel its rank is then uniform however slowly the chain mixes. A sweep in a fixed
    order is not quite reversible, so this is an approximation, which improves with the thinning.
    """
    truth = {
        part: {name: jnp.asarray(job.truth[name]) for name in getattr(state, part)}
        for part in ("z", "imputed")
    }
    before = _SPACING * rng.integers(NUM_RANKS)
    advance = compiled(_advance, job.kernel)
    state, one = advance(state._replace(**truth), data, thinning)
    state, other = advance(state._replace(**truth), data, thinning)
    one, other = jax.device_get((one, other))
    return state, {
        name: np.concatenate([one[name][:before], other[name][: _RECORDED - before]]) for name in one
    }


def _quantities(job: Replicate, draws: dict[str, np.ndarray], data: Observations) -> dict[str, np.ndarray]:
    """Functions of each draw that do not depend on the groups' labels."""
    model, size = job.model, _RECORDED + 1
    values = {
        name if value.ndim == 1 else f"sum_{name}": value.reshape(size, -1).sum(1, dtype=float)
        for name, value in sorted(draws.items(), key=lambda item: item[1].ndim)
        if name != IMPUTED_LINKS
    }
    with _COMPILING:
        values |= jax.device_get(compiled(_summaries, model)(draws, data))
    time, source, target = job.pairs.T
    scores = np.empty((size, len(time)))
    for i in range(size):
        left, right = model.factors({**model.fixed, **{name: value[i] for name, value in draws.items()}})
        scores[i] = (left[time % len(left), source] * right[time % len(left), target]).sum(-1)
    return values | {"first_pair": scores[:, 0], "last_pair": scores[:, 1]}


def _smallest_ess(values: np.ndarray) -> float:
    """Of the quantities that vary; 1 if none does."""
    varying = values[:, values.max(0) > values.min(0)].T[:, None]
    return float(np.nanmin(array_stats.ess(varying, method="bulk"))) if len(varying) else 1.0


def _start(kernel: Any, key: Array, num_warmup: Array, data: Observations) -> Any:
    return kernel.init(key, num_warmup, None, (data,), {})


def _advance(kernel: Any, state: Any, data: Observations, thinning: Array) -> tuple[Any, dict[str, Array]]:
    """Record a fixed number of draws, `thinning` sweeps apart. A chain stops where it diverges."""

    def record(state: Any, _: None) -> tuple[Any, dict[str, Array]]:
        stop = state.i + thinning
        state = lax.while_loop(
            lambda state: (state.i < stop) & ~state.diverging,
            lambda state: kernel.sample(state, (data,), {}),
            state,
        )
        return state, state.z | state.imputed

    return lax.scan(record, state, length=_RECORDED)


def _summaries(model: NetworkModel, draws: dict[str, Array], data: Observations) -> dict[str, Array]:
    fixed = {name: jnp.asarray(value) for name, value in model.fixed.items()}
    return lax.map(lambda draw: model.summaries(fixed | draw, data), draws)
