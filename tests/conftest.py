"""One compilation cache for a test run and its subprocesses, since compiling is most of its time."""

import gc
import os
import signal
import tempfile


def pytest_configure(config):
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="dpgm-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
    if config.getoption("markexpr") == "not slow":  # the sweeps of `dp.fit` set their own level
        os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if hasattr(config, "workerinput"):  # each worker has one core, on which XLA's threads would only wait
        os.environ.setdefault("PJRT_NPROC", "1")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores Ctrl-C
    gc.set_threshold(100_000)  # a trace makes millions of objects
