"""Compile a function once for each form of its arguments, and keep the code in memory and on disk."""

import ctypes
import functools
import gc
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
from jax.stages import Compiled, Lowered

from dpgm_ppl.numerics import disk_cache
from dpgm_ppl.numerics.compiling import compiler_options

MOST_KEPT = 16  # programs in memory; a fit has two
_KEPT: OrderedDict[Any, Future[Compiled]] = OrderedDict()
_TRACING = threading.RLock()  # so that threads that start together share one trace


def compiled_for(function: Callable[..., Any], *arguments: Any, device: Any, quick: bool = False) -> Compiled:
    """`function`, compiled for arguments of this form on a device. It must read nothing but them.

    The compiler works in a thread of its own, so Ctrl-C ends the wait at once. `quick` is for code that
    runs briefly.
    """
    leaves, structure = jax.tree.flatten(arguments)
    forms = tuple((form.shape, form.dtype, form.weak_type) for form in map(_form, leaves))
    settings = jax.enable_x64.value, jax.config.values["jax_default_prng_impl"], os.environ.get("DPGM_FUSE")
    key = function, structure, forms, device, settings
    with _TRACING:
        if key not in _KEPT or _has_failed(_KEPT[key]):
            _KEPT[key] = _begin(function, arguments, device, compiler_options(quick))
        _KEPT.move_to_end(key)
        result = _KEPT[key]
        while len(_KEPT) > MOST_KEPT:
            _KEPT.popitem(last=False)
    while not wait([result], 0.2).done:  # on Windows, a wait without end does not see Ctrl-C
        pass
    return result.result()


def forget_compiled() -> None:
    with _TRACING:
        _KEPT.clear()


def _form(leaf: Any) -> Any:
    return leaf if isinstance(leaf, jax.ShapeDtypeStruct) else jax.typeof(leaf)


def _has_failed(result: Future[Compiled]) -> bool:
    return result.done() and result.exception() is not None


def _begin(
    function: Callable[..., Any], arguments: tuple[Any, ...], device: Any, options: dict[str, Any]
) -> Future[Compiled]:
    """JAX keeps a function's traces for as long as the function lives, so it gets a short-lived copy."""
    place = jax.sharding.make_single_device_sharding(device)
    copy = functools.partial(function)
    with _collector_paused():
        # Stored code checks the shapes of unused arguments too, so they must be in the text that names it.
        lowered = jax.jit(copy, in_shardings=place, out_shardings=place, keep_unused=True).lower(*arguments)
    entry = disk_cache.DISK_CACHE.entry(lowered, options, device)
    result: Future[Compiled] = Future()

    def work() -> None:
        try:
            result.set_result(_load_or_compile(lowered, options, device, entry))
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=work, daemon=False).start()  # Python aborts if it exits beside the compiler
    return result


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A trace makes millions of objects, and looking through them takes a fifth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _load_or_compile(lowered: Lowered, options: dict[str, Any], device: Any, entry: Path | None) -> Compiled:
    if entry is not None and (found := disk_cache.load(entry, lowered, device)) is not None:
        return found
    compiled = lowered.compile(options)
    if entry is not None:
        disk_cache.store(entry, compiled)
    with suppress(OSError, AttributeError, TypeError):  # glibc keeps what the compiler has freed, until asked
        ctypes.CDLL(None).malloc_trim(0)
    return compiled
