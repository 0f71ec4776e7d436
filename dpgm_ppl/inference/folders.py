"""A folder of results has one writer at a time."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.locks import lock

_held = threading.local()


@contextmanager
def claimed(path: str | os.PathLike[str] | None) -> Iterator[None]:
    """Keep other processes and threads from writing into a folder. Claim it before looking at what it holds.

    The claim ends with a killed process. A folder that was made here and stays empty is removed again.
    With None, or within a claim of the same thread, nothing is done.
    """
    folder = None if path is None else Path(path).expanduser()
    if folder is None or (key := os.path.realpath(folder)) in vars(_held):
        yield
        return
    with ExitStack() as stack:
        for made in reversed([each for each in (folder, *folder.parents) if not os.path.lexists(each)]):
            stack.callback(_remove_if_empty, os.path.abspath(made))
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock(stack, folder)
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"Cannot write into the folder {folder} ({cause}): choose another.") from error
        vars(_held)[key] = True
        stack.callback(vars(_held).pop, key)
        yield


def _remove_if_empty(folder: str) -> None:
    with suppress(OSError):
        os.rmdir(folder)
