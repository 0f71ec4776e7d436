"""What the command does about compiled code on disk."""

import os
import time
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

_CHECKED = ".dpgm-checked"  # as old as the last check of the entries
_ZSTD = b"\x28\xb5\x2f\xfd"


def use_compilation_cache(wanted: bool = True) -> None:
    """Switch the package's cache on or off. If the user has set up JAX's own, clear that of damage."""
    import jax

    from dpgm_ppl.numerics.disk_cache import DISK_CACHE

    DISK_CACHE.wanted = wanted
    if wanted and (folder := jax.config.values["jax_compilation_cache_dir"]):
        with suppress(OSError):  # it is not there yet, or is read-only
            drop_damaged(Path(folder))


def drop_damaged(folder: Path) -> None:
    """JAX warns of an entry that is cut short and never replaces it. Only changed entries are read."""
    mark, began = folder / _CHECKED, time.time() - 2  # some file systems count time in steps of 2 s
    checked = mark.stat().st_mtime if mark.exists() else 0
    for entry in folder.glob("*-cache"):
        with suppress(FileNotFoundError):
            changed = max(entry.stat().st_mtime, entry.stat().st_ctime)
            if changed >= checked and not _unpacks(entry.read_bytes()):
                entry.unlink()
    mark.touch()
    os.utime(mark, (began, began))


def _unpacks(entry: bytes) -> bool:
    try:
        if entry.startswith(_ZSTD):
            import_module("zstandard").ZstdDecompressor().decompress(entry)
        else:
            zlib.decompress(entry)
    except ImportError:  # another environment wrote it
        return True
    except Exception:  # each of the two has an error of its own
        return False
    return True
