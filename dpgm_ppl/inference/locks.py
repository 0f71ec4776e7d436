"""Two ways to hold a folder: the operating system's lock, and a marker file where there is none."""

import os
import re
import socket
import sys
import uuid
import zlib
from contextlib import ExitStack, suppress
from pathlib import Path

import filelock
import psutil

from dpgm_ppl.data.reading import warn
from dpgm_ppl.errors import InputError

_LOCK_FILE = ".dpgm-lock"
_MARKER = re.compile(rf"{re.escape(_LOCK_FILE)}-(?P<host>\w+)-(?P<pid>\d+)-(?P<began>\d+)")
_CLOCK_SECONDS = 5  # by which two readings of a process's start may differ


def lock(stack: ExitStack, folder: Path) -> None:
    """Hold the folder until `stack` closes, or refuse one that is in use."""
    if not _has_locks(folder):
        _mark(stack, folder)
        return
    while not _lock_file(stack, folder):
        pass


def _has_locks(folder: Path) -> bool:
    """Tries a file that nobody else knows, since filelock may report a lack of locks as a lock in use."""
    trial = folder / f".dpgm-trial-{uuid.uuid4().hex}"
    file = trial.open("x")
    try:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (OSError, ImportError, AttributeError):
        return False
    finally:
        file.close()
        _remove(trial)
    return True


def _lock_file(stack: ExitStack, folder: Path) -> bool:
    """False if the last owner removed the file meanwhile, so that a lock on it would keep nobody out."""
    folder.mkdir(parents=True, exist_ok=True)
    file = folder.resolve() / _LOCK_FILE
    with ExitStack() as attempt:
        pinned = attempt.enter_context(file.open("a"))
        try:
            attempt.enter_context(filelock.FileLock(file, timeout=0))
        except filelock.Timeout:
            raise _in_use(folder) from None
        if not (file.exists() and os.path.samestat(os.fstat(pinned.fileno()), file.stat())):
            return False
        # Windows removes no file that is open, so there the file goes after the lock has ended.
        (stack if sys.platform == "win32" else attempt).callback(_remove, file)
        stack.push(attempt.pop_all())
        return True


def _mark(stack: ExitStack, folder: Path) -> None:
    """A run leaves its marker before it looks for others, so of two runs at least one sees the other."""
    host = f"{zlib.crc32(os.fsencode(socket.gethostname())):08x}"
    own = folder.resolve() / f"{_LOCK_FILE}-{host}-{os.getpid()}-{psutil.Process().create_time():.0f}"
    try:
        own.touch(exist_ok=False)
    except FileExistsError:  # by another thread
        raise _in_use(folder) from None
    stack.callback(_remove, own)
    for other in own.parent.iterdir():
        if other == own or not (owner := _MARKER.fullmatch(other.name)):
            continue
        if owner["host"] != host:
            warn(
                f"A run on another machine has not ended in {folder}, and the file system has no locks to "
                "show whether it is still going. It is assumed to have been killed. If it is still running, "
                "stop one of the two runs."
            )
        elif _is_running(int(owner["pid"]), int(owner["began"])):
            raise _in_use(folder)
        _remove(other)


def _is_running(pid: int, began: int) -> bool:
    """The time tells the process from a later one that has got its number."""
    try:
        process = psutil.Process(pid)
        same = abs(process.create_time() - began) <= _CLOCK_SECONDS
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


def _in_use(folder: Path) -> InputError:
    return InputError(f"{folder} is in use by another run: wait for that to end, or choose another folder.")


def _remove(file: Path) -> None:
    with suppress(OSError):
        file.unlink()
