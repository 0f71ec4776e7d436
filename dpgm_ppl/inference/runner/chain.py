"""Advance one chain by some sweeps. This is the job that a thread or another machine runs."""

from __future__ import annotations

import dataclasses
import functools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.runner.executors import submit
from dpgm_ppl.inference.settings import Settings
from dpgm_ppl.kernels.registry import kernel_for
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.numerics.compiling import jit
from dpgm_ppl.numerics.fusing import FUSING

Arrays: TypeAlias = dict[str, np.ndarray]
_ROWS = 256  # draws that one compiled call can record
_COMPILING = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Plan:
    """What all chains of a run share. `thinned` numbers the draws whose large sites are kept."""

    model: NetworkModel
    data: Observations
    settings: Settings
    thinned: np.ndarray


class Chunk(NamedTuple):
    """A chain's new state, the draws that it made by ArviZ group and name, and the seconds it took."""

    state: Arrays
    draws: dict[str, Arrays]
    seconds: float


class _Sweeper:
    """A kernel's compiled code. Lengths and keys are its arguments, so only new shapes compile again."""

    def __init__(self, model: NetworkModel, kernel: Any) -> None:
        self.model, self.kernel = model, kernel
        self._ready, self._lock = set[str](), threading.Lock()
        self.start = jit(self._start)
        self.run = jit(self._run)
        self.derived_shapes = jax.jit(self._large_derived).eval_shape

    def begin(self, arguments: tuple[Any, ...], template: Any, device: Any) -> Any:
        """`start`. The first call compiles it in a thread of its own, while this one compiles `run`."""
        shapes = str(jax.tree.map(jax.typeof, arguments))
        with self._lock:
            if shapes not in self._ready:
                with ThreadPoolExecutor(1) as beside:
                    first = submit(beside, self.start, *arguments)
                    blank = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), template)
                    self.run(jax.device_put(blank, device), arguments[-1], np.array([0, 0, 1, 1], np.int32))
                self._ready.add(shapes)
                return first.result()
        return self.start(*arguments)

    def _start(self, key: Array, num_warmup: Array, data: Observations) -> Any:
        return self.kernel.init(key, num_warmup, None, (data,), {})

    def _record(self, state: Any, data: Observations) -> dict[str, dict[str, Array]]:
        skipped, z = (
            (*self.model.thinned_sites, *self.model.fixed),
            state.z | self.model.derived(state.z, data),
        )
        small = {name: value for name, value in z.items() if name not in skipped}
        stats = {f"accept_prob_{name}": value for name, value in state.accept_prob.items()}
        return {
            "posterior": small | self.model.summaries(z | state.imputed, data),
            "sample_stats": stats | {"diverging": state.diverging},
        }

    def _large_derived(self, state: Any, data: Observations) -> dict[str, Array]:
        derived = self.model.derived(state.z, data)
        return {name: derived[name] for name in self.model.thinned_sites if name in derived}

    def _run(self, state: Any, data: Observations, counts: Array) -> tuple[Any, Any, Any]:
        """Sweep from `start` to `stop`, and record after sweeps `first`, `first + thinning`, ..."""
        start, stop, first, thinning = counts
        record = jax.jit(self._record)  # traced once, for its shapes and for the loop
        shapes = record.eval_shape(state, data)
        blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)

        def sweep(carry: tuple[Array, Any, Any]) -> tuple[Array, Any, Any]:
            done, state, rows = carry
            done, state = done + 1, self.kernel.sample(state, (data,), {})
            row, rest = jnp.divmod(done - first, thinning)
            keep = (row >= 0) & (rest == 0)
            values = lax.cond(keep, lambda: record(state, data), lambda: blank)
            row = jnp.where(keep, row, _ROWS)  # a spare row takes the blanks
            return done, state, jax.tree.map(lambda table, value: table.at[row].set(value), rows, values)

        rows = jax.tree.map(lambda leaf: jnp.zeros((_ROWS + 1, *leaf.shape), leaf.dtype), shapes)
        _, state, rows = lax.while_loop(
            lambda c: (c[0] < stop) & ~c[1].diverging, sweep, (start, state, rows)
        )
        return state, rows, self._large_derived(state, data)


@functools.lru_cache(maxsize=16)
def _sweeper(model: NetworkModel, kernel: Any) -> _Sweeper:
    return _Sweeper(model, kernel)


def advance(plan: Plan, chain: int, saved: Arrays | None, start: int, stop: int) -> Chunk:
    """Take a chain from its state after `start` sweeps (None at first) to its state after `stop`."""
    try:
        return _advance(plan, chain, saved, start, stop)
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" in str(error):
            raise InputError("A sweep ran out of memory: lower --num-groups or --num-chains.") from error
        with _COMPILING:  # the trial of fused loops may pass, and a whole sweep fail
            if FUSING.on:
                FUSING.give_up("a fused sweep does not compile")
                _sweeper.cache_clear()
                jax.clear_caches()
        return _advance(plan, chain, saved, start, stop)


def _advance(plan: Plan, chain: int, saved: Arrays | None, start: int, stop: int) -> Chunk:
    model, settings = plan.model, plan.settings
    origin = chain % (settings.num_superchains or settings.num_chains)
    key, own = (
        np.random.SeedSequence(settings.seed, spawn_key=(i,)).generate_state(2) for i in (origin, chain)
    )
    device = jax.local_devices()[chain % jax.local_device_count()]
    data = jax.device_put(plan.data, device)
    arguments = (key, np.int32(settings.num_warmup), data)
    with _COMPILING:  # so that threads share one sweeper, and one trace of it
        sweeper = _sweeper(model, kernel_for(model, settings.method, **settings.options))
        template = sweeper.start.eval_shape(*arguments)
        shapes = _large(model, template) | sweeper.derived_shapes(template, data)
    if saved is None:
        saved = _flatten(sweeper.begin(arguments, template, device)) | (
            {} if origin == chain else {"rng_key": own}
        )
    state = _unflatten(saved, template, device)

    began = time.perf_counter()
    thinned = {settings.sweeps_for(draw) for draw in plan.thinned}
    pauses = {*thinned, *range(start, stop, _ROWS * settings.thinning), stop}
    small: list[dict[str, Arrays]] = []
    large: list[Arrays] = []
    for end in sorted(pause for pause in pauses if start < pause <= stop):
        drawn = settings.draws_after(start)
        counts = np.array([start, end, settings.sweeps_for(drawn), settings.thinning], np.int32)
        state, rows, derived = sweeper.run(state, data, counts)
        if np.asarray(state.diverging):
            raise _overflow(chain, end)
        small.append(_head(rows, settings.draws_after(end) - drawn))
        if end in thinned:
            large.append(jax.tree.map(np.asarray, _large(model, state) | derived))
        start = end
    draws = jax.tree.map(lambda *parts: np.concatenate(parts), *small)
    if not all(np.isfinite(values).all() for values in draws["posterior"].values()):
        raise _overflow(chain, stop)
    draws["posterior_thinned"] = {
        name: _stack([draw[name] for draw in large], like) for name, like in shapes.items()
    }
    return Chunk(_flatten(state), draws, time.perf_counter() - began)


def _large(model: NetworkModel, state: Any) -> dict[str, Any]:
    return {name: state.z[name] for name in model.thinned_sites if name in state.z} | state.imputed


def _head(rows: Any, size: int) -> Any:
    return jax.tree.map(lambda table: np.asarray(table)[:size].copy(), rows)


def _stack(draws: list[np.ndarray], like: Any) -> np.ndarray:
    return draws[0][None] if len(draws) == 1 else np.array(draws, like.dtype).reshape(-1, *like.shape)


def _named_leaves(state: Any) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(state)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}


def _flatten(state: Any) -> Arrays:
    return {name: np.asarray(leaf) for name, leaf in _named_leaves(state).items()}


def _unflatten(saved: Arrays, template: Any, device: Any) -> Any:
    """The saved state on the device. A CPU shares its memory with the arrays that it made."""
    wanted = _named_leaves(template)
    if _forms(saved) != _forms(wanted):
        raise InputError(
            "The run to resume was made by a version whose sampler differs: its draws still load, "
            "but go on with that version or start a new run."
        )
    leaves = jax.device_put([saved[name] for name in wanted], device)
    return jax.tree.unflatten(jax.tree.structure(template), leaves)


def _forms(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: (array.shape, array.dtype) for name, array in arrays.items()}


def _overflow(chain: int, sweeps: int) -> InputError:
    return InputError(
        f"The rates of chain {chain} overflowed within {sweeps:,} sweeps: the priors allow huge values "
        "that the data do not rule out. Use tighter priors, such as those of the default model."
    )
