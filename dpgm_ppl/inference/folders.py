"""A folder of results has one writer at a time."""

import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock

from dpgm_ppl.errors import InputError

_LOCK_FILE = ".dpgm-lock"
_held = threading.local()


def _prepare(folder: Path) -> None:
    """Make the folder, and find out now whether it takes files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Cannot write into the folder {folder} ({cause}): choose another.") from error


@contextmanager
def claimed(path: str | os.PathLike[str] | None) -> Iterator[None]:
    """Keep other processes and threads from writing into a folder. Claim it before looking at what it holds.

    The lock is the operating system's, so it ends with a killed process. A folder that was made here and
    stays empty is removed again. With None, or within a claim of the same thread, nothing is done.
    """
    folder = None if path is None else Path(path).expanduser()
    if folder is None or (key := os.path.realpath(folder)) in vars(_held):
        yield
        return
    with ExitStack() as stack:
        for made in reversed([each for each in (folder, *folder.parents) if not os.path.lexists(each)]):
            stack.callback(_quietly, os.rmdir, os.path.abspath(made))
        while not _lock(stack, folder, Path(key, _LOCK_FILE)):
            pass
        vars(_held)[key] = True
        stack.callback(vars(_held).pop, key)
        yield


def _lock(stack: ExitStack, folder: Path, file: Path) -> bool:
    """False if the last owner removed the file meanwhile, so that a lock on it would keep nobody out."""
    _prepare(folder)
    with ExitStack() as attempt:
        pinned = attempt.enter_context(file.open("a"))
        try:
            attempt.enter_context(filelock.FileLock(file, timeout=0))
        except filelock.Timeout:
            raise InputError(
                f"{folder} is in use by another run: wait for that to end, or choose another folder."
            ) from None
        if not (file.exists() and os.path.samestat(os.fstat(pinned.fileno()), file.stat())):
            return False
        attempt.callback(_quietly, os.unlink, file)
        stack.push(attempt.pop_all())
        return True


def _quietly(remove: Callable[[Any], None], path: Any) -> None:
    with suppress(OSError):
        remove(path)
