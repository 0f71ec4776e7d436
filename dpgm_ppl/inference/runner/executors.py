"""Run jobs in threads, on any `concurrent.futures` executor, or on a Dask cluster."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import jax

from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.runner.cluster import Cluster, WorkersLost, connect
from dpgm_ppl.numerics.devices import asked_platform, chain_devices, on_platform

_Result = TypeVar("_Result")


def usable_cores() -> int:
    """The cores that this process may run on, which `taskset` or a batch system may have limited."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def open_executor(executor: Executor | str | None = None) -> Iterator[Executor]:
    """Local threads for None, a Dask cluster for a scheduler's address or a client, or `executor` itself.

    Only what is opened here is closed on leaving.
    """
    if executor is None:
        threads = ThreadPoolExecutor(max(usable_cores(), len(chain_devices())), "dpgm")
        try:
            yield threads
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
    elif isinstance(executor, str):
        with connect(executor) as cluster:
            yield cluster
    elif hasattr(executor, "get_executor"):
        with Cluster(executor) as cluster:
            yield cluster
    else:
        _check(executor)
        try:
            yield executor
        except BrokenExecutor as error:
            raise WorkersLost(
                "A worker of the executor died: check its memory, and that the script's main code is under "
                '`if __name__ == "__main__":`. Then run again with a new executor.'
            ) from error


def submit(executor: Executor, function: Callable[..., _Result], *args: Any) -> Future[_Result]:
    """Start `function(*args)` in the caller's JAX precision, and on the platform of the chains."""
    job = functools.partial(_as_caller, jax.enable_x64.value, asked_platform(), function, *args)
    return executor.submit(job)


def map_jobs(
    function: Callable[[Any], _Result], jobs: Iterable[Any], executor: Executor | str | None = None
) -> Iterator[_Result]:
    """Yield `function(job)` for each job, in order. Other processes need both to be picklable."""
    with open_executor(executor) as pool:
        waiting = [submit(pool, function, job) for job in jobs][::-1]
        try:
            while waiting:
                yield waiting.pop().result()
        finally:
            for future in waiting:
                future.cancel()


def _as_caller(x64: bool, platform: str | None, function: Callable[..., _Result], *args: Any) -> _Result:
    """Workers inherit neither of these settings."""
    with jax.enable_x64(x64), on_platform(platform):
        return function(*args)


def _check(executor: Any) -> None:
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask scheduler's address, not {executor!r}."
        )
    if isinstance(executor, ProcessPoolExecutor) and not executor._processes:
        context = executor._mp_context
        if context is not None and context.get_start_method() == "fork":
            raise InputError(
                "JAX hangs in a forked process: make the pool with "
                'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
            )
