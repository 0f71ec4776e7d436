"""Compiled code, kept on disk between processes.

An entry is named by a digest of the whole program and of all else that decides its machine code. It begins
with a checksum, so a damaged one is never loaded. Whatever goes wrong here only costs a compilation.
"""

import functools
import hashlib
import os
import platform
import sys
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from dpgm_ppl.errors import InputError

_LIMIT = "DPGM_CACHE_MB"
_USUAL_MEGABYTES = 500
_ENTRIES = ("*.code", "*-cache")  # ours, and those that the command of an earlier release left
_CHECKSUM_BYTES = 32


class DiskCache:
    """`wanted` is False after `--no-cache`."""

    def __init__(self) -> None:
        self.wanted = True

    def entry(self, lowered: Lowered, options: dict[str, Any], device: Any) -> Path | None:
        """Where this program's code belongs; None if the cache is off, or the user has set up JAX's."""
        if not self.wanted or _is_left_to_jax() or not byte_limit() or (folder := _folder()) is None:
            return None
        compiler = options, os.environ.get("XLA_FLAGS"), sorted(jax.config.values.items())
        target = device.platform, device.device_kind, device.id, device.client.platform_version, _machine()
        digest = hashlib.sha256(repr((compiler, target)).encode())
        digest.update(lowered.as_text().encode())
        return folder / f"{digest.hexdigest()}.code"


DISK_CACHE = DiskCache()


def load(entry: Path, lowered: Lowered, device: Any) -> Compiled | None:
    """The code of an entry that is there and whole."""
    with suppress(Exception):  # JAX names no error for code that it cannot load
        content = entry.read_bytes()
        packed = content[_CHECKSUM_BYTES:]
        if content[:_CHECKSUM_BYTES] == _checksum(entry, packed):
            with suppress(OSError):
                entry.touch()
            return serialize_executable.deserialize_and_load(
                zlib.decompress(packed), lowered.in_tree, lowered.out_tree, device.client, [device]
            )
    return None


def store(entry: Path, compiled: Compiled) -> None:
    """Write an entry in one step, and then remove the least recently used ones that exceed the limit."""
    with suppress(Exception):  # a full disk, or code that calls back into Python
        packed = zlib.compress(serialize_executable.serialize(compiled)[0], 1)
        with tempfile.NamedTemporaryFile(dir=entry.parent, suffix=".code", delete=False) as file:
            file.write(_checksum(entry, packed) + packed)
        os.replace(file.name, entry)
    with suppress(OSError):  # another process is removing entries too
        _trim(entry.parent, byte_limit())


def byte_limit() -> float:
    text = os.environ.get(_LIMIT) or str(_USUAL_MEGABYTES)
    with suppress(ValueError):
        if (megabytes := float(text)) >= 0:
            return 1e6 * megabytes
    raise InputError(f"{_LIMIT} is {text!r}: set it to a number of megabytes, or to 0 for no cache on disk.")


def _trim(folder: Path, limit: float) -> None:
    found = {path: path.stat() for pattern in _ENTRIES for path in folder.glob(pattern)}
    for path in sorted(found, key=lambda path: -found[path].st_mtime):
        limit -= found[path].st_size
        if limit < 0:
            path.unlink(missing_ok=True)


def _checksum(entry: Path, packed: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + packed).digest()


def _is_left_to_jax() -> bool:
    settings = jax.config.values
    return bool(settings["jax_compilation_cache_dir"]) or not settings["jax_enable_compilation_cache"]


def _cache_home() -> Path:
    chosen = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return Path(chosen) if chosen else Path.home() / usual


def _folder() -> Path | None:
    """Loading an entry runs it, so a folder that others can write to is not used."""
    with suppress(OSError, RuntimeError):  # no home, or a read-only one
        folder = _cache_home() / "dpgm_ppl"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if sys.platform == "win32" or (status.st_uid == os.getuid() and not status.st_mode & 0o022):
            return folder
    return None


@functools.cache
def _machine() -> tuple[Any, ...]:
    """The versions and the processor's instructions. The nodes of a cluster may share one home."""
    features = getattr(np._core._multiarray_umath, "__cpu_features__", {})  # type: ignore[attr-defined]
    flags = ""
    with suppress(OSError), open("/proc/cpuinfo", encoding="ascii", errors="replace") as lines:
        flags = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    versions = sys.version, jax.__version__, jaxlib.__version__
    return versions, platform.machine(), sorted(features.items()), flags
