"""Write and read one netCDF file: all of it or none, and with a checksum."""

from __future__ import annotations

import errno
import glob
import io
import os
import time
import uuid
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dpgm_ppl.errors import InputError

FORMAT_VERSION = 2
_NO_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP)  # from a file system that has no fsync
_PAUSES = (0.1, 0.4, 1.5, 3.0)  # seconds before each new try to replace a file


class _PatientFile(io.FileIO):
    """Holds back the first failure to write, since HDF5 cannot close a file cleanly after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        end = self.tell() + len(view)
        try:
            while self.failure is None and self.tell() < end:
                super().write(view[self.tell() - end :])
        except OSError as error:
            self.failure = error
        self.seek(end)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


def write_tree(tree: xr.DataTree, path: Path) -> None:
    """Replace `path` only once the new file is whole and on the disk."""
    tree.attrs["format_version"] = FORMAT_VERSION
    tree.attrs["checksum"] = _checksum(tree)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        for stale in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):  # left by a killed process
            stale.unlink(missing_ok=True)
        with _PatientFile(partial, "x+") as file:
            try:
                tree.to_netcdf(file, engine="h5netcdf")
            finally:
                if file.failure is not None:
                    raise file.failure
            _sync(file)
        _replace(partial, path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path} ({error.strerror or error}): free some space or choose another folder. "
            "Anything saved earlier is unharmed."
        ) from error
    finally:
        partial.unlink(missing_ok=True)


def _sync(file: io.FileIO) -> None:
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in _NO_SYNC:
            raise


def _replace(new: Path, old: Path) -> None:
    """Windows refuses while a reader, such as `load` or a virus scanner, has either file open."""
    for pause in _PAUSES:
        try:
            new.replace(old)
            return
        except PermissionError:
            time.sleep(pause)
    new.replace(old)


def read_tree(path: Path) -> xr.DataTree:
    """The whole file, in memory."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from error
    try:
        with file, xr.open_datatree(file, engine="h5netcdf") as tree:
            _check_version(path, tree.attrs.get("format_version"))
            tree.load()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 and xarray report a broken file in many ways
        raise _damaged(path) from error
    if tree.attrs.get("checksum") != _checksum(tree):
        raise _damaged(path)
    return tree


def _check_version(path: Path, version: Any) -> None:
    if version is None:
        raise InputError(f"{path} is not a saved fit: give a folder made by `dpgm fit` or Fit.save.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this dpgm_ppl reads up to {FORMAT_VERSION}: "
            "install a newer dpgm_ppl."
        )


def _damaged(path: Path) -> InputError:
    return InputError(
        f"{path} is damaged, or is not a saved fit: restore it from a copy, or remove it and fit again."
    )


def _checksum(tree: xr.DataTree) -> int:
    """CRC-32 of the root's text attributes and of every numeric array, in the order of their names."""
    texts = sorted((str(name), value) for name, value in tree.attrs.items() if isinstance(value, str))
    total = zlib.crc32("".join(name + value for name, value in texts).encode())
    for node in sorted(tree.subtree, key=lambda node: node.path):
        for name, variable in sorted(node.to_dataset(inherit=False).variables.items()):
            if variable.dtype.kind in "biuf":
                total = zlib.crc32(f"{node.path}/{name}".encode(), total)
                for part in variable.values if variable.ndim > 2 else [variable.values]:
                    little_endian = np.ascontiguousarray(part, part.dtype.newbyteorder("<"))
                    total = zlib.crc32(little_endian.reshape(-1).data, total)
    return total
