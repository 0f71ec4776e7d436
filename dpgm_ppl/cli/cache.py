"""Compiled code, kept on disk between commands."""

import os
import sys
import time
import zlib
from contextlib import suppress
from importlib import import_module
from pathlib import Path

_CHECKED = ".dpgm-checked"  # as old as the last check of the entries
_ZSTD = b"\x28\xb5\x2f\xfd"


def use_compilation_cache() -> None:
    """Turn on JAX's cache, unless the user has set it up or switched it off, and clear it of damage."""
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    settings = jax.config.values
    if not settings["jax_enable_compilation_cache"]:
        return
    with suppress(OSError, RuntimeError):  # no home, or a read-only one: compile each time
        if not settings["jax_compilation_cache_dir"]:
            folder = _cache_home() / "dpgm_ppl"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK):
                return
            compilation_cache.set_cache_dir(str(folder))
            compilation_cache.reset_cache()
        drop_damaged(Path(jax.config.values["jax_compilation_cache_dir"]))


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


def _cache_home() -> Path:
    chosen = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return (
        Path(chosen) if chosen else Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    )
