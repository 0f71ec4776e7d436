"""Ctrl-C that Python would drop."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def dropped_interrupt() -> Iterator[threading.Event]:
    """An event that is set when a KeyboardInterrupt is raised where it cannot be caught.

    Python prints and drops an exception in a finaliser or in a callback of the garbage collector. JAX has
    such a callback, and the run would go on as if no key had been pressed.
    """
    dropped, before = threading.Event(), sys.unraisablehook
    if threading.current_thread() is not threading.main_thread():  # signals reach no other
        yield dropped
        return

    def hook(unraisable: sys.UnraisableHookArgs) -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            dropped.set()
        else:
            before(unraisable)

    sys.unraisablehook = hook
    try:
        yield dropped
    finally:
        sys.unraisablehook = before
