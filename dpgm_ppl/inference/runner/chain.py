"""Advance one chain by some sweeps. This is the job that a thread or another machine runs."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.settings import Settings
from dpgm_ppl.kernels.registry import kernel_for
from dpgm_ppl.models.base import NetworkModel, form_of
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.heavy import Heavy
from dpgm_ppl.models.template import Template
from dpgm_ppl.numerics.devices import chain_devices, on_platform
from dpgm_ppl.numerics.fusing import FUSING
from dpgm_ppl.numerics.loops import write
from dpgm_ppl.numerics.reuse import compiled_for, forget_compiled

Arrays: TypeAlias = dict[str, np.ndarray]
_ROWS = 256  # draws that one compiled call can record
_Result = TypeVar("_Result")


class Overflow(InputError):
    """A chain's rates grew beyond those for which a sweep is exact."""


class Float32Overflow(Overflow):
    """An overflow of a sweep that allows larger rates in float64."""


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


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Sampler:
    """A model and its kernel, as an argument of compiled code. Other numbers compile nothing."""

    template: Template
    method: str = dataclasses.field(metadata={"static": True})
    options: tuple[tuple[str, Any], ...] = dataclasses.field(metadata={"static": True})

    def start(self, key: Array, num_warmup: Array, data: Observations) -> Any:
        return self._kernel(self.template.filled()).init(key, num_warmup, None, (data,), {})

    def run(self, state: Any, data: Observations, counts: Array) -> tuple[Any, Any, Any]:
        """Sweep up to the number `stop`, and record after sweeps `first`, `first + thinning`, ...

        A record is also made at `stop`, where it may be no draw. Under a condition, it could share nothing
        with the sweeps.
        """
        stop, first, thinning = counts
        model = self.template.filled()
        kernel = self._kernel(model)
        record = jax.jit(
            lambda state: _record(model, state, data)
        )  # traced once, for its shapes and the loop

        def before(end: Array, state: Any) -> Array:
            return (state.i < end) & ~state.diverging

        def draw(carry: tuple[Array, Any, Any]) -> tuple[Array, Any, Any]:
            row, state, rows = carry
            end = jnp.minimum(first + row * thinning, stop)
            state = lax.while_loop(lambda s: before(end, s), lambda s: kernel.sample(s, (data,), {}), state)
            return row + 1, state, jax.tree.map(lambda table, x: write(table, x, row), rows, record(state))

        rows = jax.tree.map(lambda x: jnp.zeros((_ROWS + 1, *x.shape), x.dtype), record.eval_shape(state))
        _, state, rows = lax.while_loop(
            lambda carry: before(stop, carry[1]), draw, (jnp.int32(0), state, rows)
        )
        derived = model.derived(state.z, data)
        return state, rows, {name: derived[name] for name in model.thinned_sites if name in derived}

    def _kernel(self, model: NetworkModel) -> Any:
        return kernel_for(model, self.method, **dict(self.options))


class _Code(NamedTuple):
    """A plan's compiled code on one device, and the arguments that all its calls share."""

    start: Any
    run: Any
    sampler: _Sampler
    data: Observations


def _record(model: NetworkModel, state: Any, data: Observations) -> dict[str, dict[str, Array]]:
    skipped = (*model.thinned_sites, *model.fixed)
    z = state.z | model.derived(state.z, data)
    small = {name: value for name, value in z.items() if name not in skipped}
    stats = {f"accept_prob_{name}": value for name, value in state.accept_prob.items()}
    return {
        "posterior": small | model.summaries(z | state.imputed, data),
        "sample_stats": stats | {"diverging": state.diverging},
    }


def prepare(plan: Plan) -> None:
    """Compile what the first chain needs, so that the caller's thread is the only one to wait for it."""
    with on_platform():
        _guarded(lambda: _code(plan, _device(0)))


def advance(plan: Plan, chain: int, saved: Arrays | None, start: int, stop: int) -> Chunk:
    """Take a chain from its state after `start` sweeps to its state after `stop`.

    At first, `saved` is None, or some arrays to take the place of those with which a chain starts.
    """
    return _guarded(lambda: _advance(plan, chain, saved, start, stop))


def _guarded(work: Callable[[], _Result]) -> _Result:
    try:
        return work()
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" in str(error):
            raise InputError("A sweep ran out of memory: lower --num-groups or --num-chains.") from error
        if FUSING.on:  # the trial of fused loops may pass, and a whole sweep fail
            FUSING.give_up("a fused sweep does not compile")
            forget_compiled()
            jax.clear_caches()
        return work()


def _device(chain: int) -> Any:
    devices = chain_devices()
    return devices[chain % len(devices)]


def _code(plan: Plan, device: Any) -> _Code:
    sampler = _Sampler(Template.of(plan.model), plan.settings.method, tuple(plan.settings.options.items()))
    sampler, data = jax.device_put((sampler, plan.data), device)
    start = compiled_for(_Sampler.start, sampler, np.zeros(2, np.uint32), np.int32(0), data, device=device)
    run = compiled_for(_Sampler.run, sampler, start.out_info, data, np.zeros(3, np.int32), device=device)
    return _Code(start, run, sampler, data)


def _advance(plan: Plan, chain: int, saved: Arrays | None, start: int, stop: int) -> Chunk:
    model, settings = plan.model, plan.settings
    device = _device(chain)
    code = _code(plan, device)
    template = code.start.out_info
    shapes = _large(model, template) | code.run.out_info[2]
    if saved is None or not start:
        saved = _first_state(code, settings, chain, saved or {})
    state = _unflatten(saved, template, device)
    ahead = int(saved["i"]) - start  # the kernel's count, in a run that starts from another fit

    began = time.perf_counter()
    thinned = {settings.sweeps_for(draw) for draw in plan.thinned}
    pauses = {*thinned, *range(start, stop, _ROWS * settings.thinning), stop}
    small: list[dict[str, Arrays]] = []
    large: list[Arrays] = []
    for end in sorted(pause for pause in pauses if start < pause <= stop):
        drawn = settings.draws_after(start)
        counts = np.array([end + ahead, settings.sweeps_for(drawn) + ahead, settings.thinning], np.int32)
        state, rows, derived = code.run(code.sampler, state, code.data, counts)
        if np.asarray(state.diverging):
            raise _overflow(plan, chain, end)
        small.append(_head(rows, settings.draws_after(end) - drawn))
        if end in thinned:
            large.append(jax.tree.map(np.asarray, _large(model, state) | derived))
        start = end
    draws = jax.tree.map(lambda *parts: np.concatenate(parts), *small)
    if not all(np.isfinite(values).all() for values in draws["posterior"].values()):
        raise _overflow(plan, chain, stop)
    draws["posterior_thinned"] = {
        name: _stack([draw[name] for draw in large], like) for name, like in shapes.items()
    }
    return Chunk(_flatten(state), draws, time.perf_counter() - began)


def _first_state(code: _Code, settings: Settings, chain: int, given: Arrays) -> Arrays:
    """The kernel's first state, with those of the `given` arrays for which it has a place."""
    origin = chain % (settings.num_superchains or settings.num_chains)
    first = _flatten(
        code.start(code.sampler, _key(settings, origin), np.int32(settings.num_warmup), code.data)
    )
    if origin != chain:
        first["rng_key"] = _key(settings, chain)
    fitting = (name for name in first if name in given and given[name].shape == first[name].shape)
    return first | {name: given[name].astype(first[name].dtype) for name in fitting}


def _key(settings: Settings, chain: int) -> np.ndarray:
    return np.random.SeedSequence(settings.seed, spawn_key=(chain,)).generate_state(2)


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
    # An earlier release tuned some moves that are no longer made.
    saved = {name: x for name, x in saved.items() if name in wanted or not name.startswith("tuning.")}
    # It also kept no step size or acceptance rate for some others.
    of_moves = {name: x for name, x in wanted.items() if name.startswith(("tuning.", "accept_prob."))}
    saved = {name: np.ones(x.shape, x.dtype) for name, x in of_moves.items() if len(x.shape) < 2} | saved
    if _forms(saved) != _forms(wanted):
        raise InputError(
            "The run to resume was made by a version whose sampler differs. Its draws can still be loaded. "
            "To get more, resume it with that version, or start a new run."
        )
    leaves = jax.device_put([saved[name] for name in wanted], device)
    return jax.tree.unflatten(jax.tree.structure(template), leaves)


def _forms(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: (array.shape, array.dtype) for name, array in arrays.items()}


def _overflow(plan: Plan, chain: int, sweeps: int) -> Overflow:
    """Float64 allows larger rates only to a sweep that draws the first event of each link, and no other."""
    settings = plan.settings
    counted = plan.data.counts and not form_of(plan.model).of_kind(Heavy)
    all_events = counted or settings.method == "online" or settings.options.get("plain")
    helps = isinstance(plan.model.core, DPGM) and not all_events and not settings.x64
    wider = " A new run in float64 (JAX_ENABLE_X64=1) allows larger rates." * helps
    return (Float32Overflow if helps else Overflow)(
        f"The rates of chain {chain} overflowed within {sweeps:,} sweeps: the priors allow huge values "
        "that the data do not rule out. Use tighter priors. If some groups are always fully linked, "
        f"use a preset with memory, such as simple.{wider}"
    )
