"""A Dask cluster as an executor whose jobs fail with a reason, where Dask's would wait for ever."""

from __future__ import annotations

import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from typing import Any

from dpgm_ppl.errors import DPGMWarning, InputError

CONNECT_SECONDS = 10.0
WORKER_SECONDS = 30.0  # to wait for a worker, or for a scheduler that has fallen silent
_QUEUE_FACTOR = 20  # how much longer to wait for a worker that a cluster's manager starts
_QUIET_SHARE = 1 / 3  # of WORKER_SECONDS, in which a worker may start without a warning
_LOOK_SECONDS = 1.0
_NO_SCHEDULER = "Lost the Dask scheduler: start it and its workers again."


class WorkersLost(InputError):
    """The executor can run no more jobs. The work that came back is sound."""


class Cluster(Executor):
    """Runs jobs through a Dask client, and watches its scheduler and workers until `shutdown`."""

    def __init__(self, client: Any) -> None:
        self._client, self._jobs = client, dict[Future[Any], Any]()
        self._closed = threading.Event()
        self._pool = client.get_executor(pure=False)
        threading.Thread(target=self._watch, name="dpgm-cluster", daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        try:
            remote = self._pool.submit(function, *args, **kwargs)
        except Exception as error:  # Dask has no one class for a closed connection
            if self._client.status == "running":
                raise
            raise WorkersLost(_NO_SCHEDULER) from error
        job: Future[Any] = Future()
        self._jobs[job] = remote
        job.add_done_callback(lambda _: self._jobs.pop(job).cancel())
        remote.add_done_callback(lambda _: self._pass_on(remote, job))
        return job

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed.set()

    def _pass_on(self, remote: Future[Any], job: Future[Any]) -> None:
        error = WorkersLost(_NO_SCHEDULER) if remote.cancelled() else remote.exception()
        if type(error).__name__ == "KilledWorker":
            error = WorkersLost(
                "One job killed several Dask workers in turn: give them more memory, and check that "
                "they have the same version of dpgm_ppl."
            )
        elif type(error).__name__.endswith("CancelledError") or type(error).__name__ == "CommClosedError":
            error = WorkersLost(_NO_SCHEDULER)
        with suppress(InvalidStateError):
            job.set_result(remote.result()) if error is None else job.set_exception(error)

    def _watch(self) -> None:
        well, warned = time.monotonic(), False
        while not self._closed.wait(_LOOK_SECONDS):
            fault, patience = self._fault()
            waited = time.monotonic() - well
            if not fault:
                well, warned = time.monotonic(), False
            elif self._client.status in ("closing", "closed") or waited > patience:
                for job in list(self._jobs):
                    with suppress(InvalidStateError):
                        job.set_exception(WorkersLost(fault))
            elif waited > _QUIET_SHARE * WORKER_SECONDS and not warned and not self._closed.is_set():
                warned = True
                with suppress(DPGMWarning):  # as an error it would end the watch
                    warnings.warn(f"{fault} Waiting for up to {patience:.0f} s.", DPGMWarning, stacklevel=1)

    def _fault(self) -> tuple[str, float]:
        """What keeps the jobs from running, if anything; and the seconds for which it may last.

        An adaptive cluster has workers only while there are jobs, and may have to queue for them.
        """
        try:
            if self._client.nthreads(callback_timeout=CONNECT_SECONDS) or not self._jobs:
                return "", 0
            address = self._client.scheduler.address
            fault = f"The Dask scheduler has no workers: start some with `dask worker {address}`."
            return fault, WORKER_SECONDS * (_QUEUE_FACTOR if self._may_queue() else 1)
        except Exception:
            return _NO_SCHEDULER, WORKER_SECONDS

    def _may_queue(self) -> bool:
        """Whether a manager, such as a batch system's, starts the workers on other machines."""
        manager = self._client.sync(
            self._client.scheduler.get_metadata,
            keys=["cluster-manager-info"],
            default={},
            callback_timeout=CONNECT_SECONDS,
        )
        return bool(manager) and not manager.get("type", "").endswith(".LocalCluster")


@contextmanager
def connect(address: str) -> Iterator[Executor]:
    try:
        import dask
        import distributed
    except ImportError as error:
        raise InputError('A scheduler needs Dask: run `pip install ".[dask]"` in a clone.') from error
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from error
    # A job carries its chain's state, which Dask would take for a graph that is too large.
    with _without_dask_logs(), dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
        try:
            with Cluster(client) as cluster:
                yield cluster
        finally:
            with suppress(Exception):  # a lost scheduler cannot be told goodbye
                client.close(timeout=CONNECT_SECONDS)


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """The client logs a traceback for each message that a lost scheduler does not take."""
    loggers = [logging.getLogger(f"distributed.{name}") for name in ("client", "batched", "core", "utils")]

    def drop(_: logging.LogRecord) -> bool:
        return False

    for logger in loggers:
        logger.addFilter(drop)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(drop)
