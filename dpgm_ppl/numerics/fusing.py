"""Whether the XLA attribute behind `loops.fused` still works. Nobody has promised that it will."""

import os
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from dpgm_ppl.errors import DPGMWarning
from dpgm_ppl.numerics.devices import current_platform, on_platform

_NEWEST_TESTED = (0, 12, 2)  # of JAX
_CHILD = "from dpgm_ppl.numerics import fusing, loops; fusing.trial(loops._as_kernel)"


class Fusing:
    """Tries the attribute once in a process. `DPGM_FUSE=0` turns it off without a trial."""

    def __init__(self) -> None:
        self._works: bool | None = None
        self._lock = threading.RLock()

    @property
    def on(self) -> bool:
        return bool(self._works) and os.environ.get("DPGM_FUSE") != "0"

    def works(self, as_kernel: Callable[..., Any]) -> bool:
        if os.environ.get("DPGM_FUSE") == "0" or current_platform() != "cpu":
            return False
        with self._lock:
            if self._works is None:
                with ThreadPoolExecutor(1) as apart:  # from the trace that asks
                    fault = _trial_in_a_child() or apart.submit(trial, as_kernel).result()
                self._works = True
                if fault:
                    self.give_up(fault)
        return self.on

    def give_up(self, fault: str) -> None:
        with self._lock:
            if self._works:
                self._works = False
                message = (
                    f"JAX {jax.__version__} cannot fuse the sampler's loops ({fault}). The same sampler runs "
                    "without that, several times more slowly: for full speed, install an earlier JAX."
                )
                warnings.warn(message, DPGMWarning, stacklevel=2)


def trial(as_kernel: Callable[..., Any]) -> str:
    """What goes wrong with a small fused loop; or nothing."""

    def doubled(values: Array) -> Array:
        return lax.fori_loop(0, values[1], lambda _, sums: sums + values, values)

    values = np.arange(4096, dtype=np.int32)
    try:
        with on_platform("cpu"):
            compiled = jax.jit(lambda values: as_kernel(doubled, values)).lower(values).compile()
        if not np.array_equal(compiled(values), 2 * values):
            return "a fused loop gives a wrong result"
    except Exception as error:  # whatever a later JAX may raise
        return type(error).__name__
    lines = (compiled.as_text() or "").splitlines()
    marked = any("xla_cpu_small_call" in line and "inlineable" in line for line in lines)
    return "" if marked else "XLA drops the attribute"  # XLA's own small calls lack the second attribute


def _trial_in_a_child() -> str:
    """XLA ends the process at some faults, so a JAX that is newer than any tested is tried in another."""
    if jax.__version_info__ <= _NEWEST_TESTED:
        return ""
    try:
        child = subprocess.run([sys.executable, "-c", _CHILD], capture_output=True, check=False, timeout=120)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return "XLA ends the process" if child.returncode not in (0, 1) else ""


FUSING = Fusing()
