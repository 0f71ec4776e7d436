"""Open a path, a stream or standard input, and unpack it. The content decides, never the extension."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import re
import sys
import tarfile
import tempfile
import zipfile
import zlib
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from dpgm_ppl.data import limits
from dpgm_ppl.errors import InputError

_COMPRESSORS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive",
    rb"%PDF-": "a PDF",
    rb"\x93NUMPY": "a NumPy array (see DynamicNetwork.from_array)",
    rb"MATLAB \d": "a MATLAB file",
    rb"(?i)\s*<(\?xml|!doctype|html|graphml|gexf)": "XML or a web page",
    rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\[\s*["\d]': "JSON",
}
_BROKEN = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, RuntimeError)
_NOT_DATA = re.compile(r"(?i)\.|readme|licen[cs]e|meta\.|ent\.|.*\.(html?|md|pdf|bib)$")
_MAX_LAYERS = 3


class File(NamedTuple):
    """Unpacked bytes that can be read twice."""

    name: str
    stream: IO[bytes]
    kind: str  # text, xlsx or parquet
    layers: list[str]  # what was unpacked, outermost first


def size_of(stream: IO[bytes]) -> int:
    """The length in bytes. Leaves the stream at its start."""
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    return size


def open_file(source: Any, stack: ExitStack) -> File:
    """Open a path, `"-"` or a stream. Closing `stack` closes all that this opened."""
    name, stream = _open(source, stack)
    packed = size_of(stream)
    layers: list[str] = []
    for _ in range(_MAX_LAYERS + 1):
        head = stream.read(512)
        stream.seek(0)
        try:
            layer, inner = _unwrap(name, stream, head, packed, stack)
            if inner is None:
                return File(name, stream, layer, layers)
            stream = _spool(name, inner, stack, packed)
        except _BROKEN as error:
            raise InputError(
                f"{name} cannot be unpacked ({error}): download it again, or unpack it yourself."
            ) from error
        layers.append(layer)
    raise InputError(f"{name} is packed more than {_MAX_LAYERS} times over: unpack it yourself.")


def _open(source: Any, stack: ExitStack) -> tuple[str, IO[bytes]]:
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input: name a file in place of '-'.")
        return "standard input", _spool("standard input", getattr(sys.stdin, "buffer", sys.stdin), stack)
    if hasattr(source, "read"):
        return "the stream", _spool("the stream", source, stack)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Cannot read a {type(source).__name__}: pass a path, an open file or a data frame.")
    if re.match(r"\w{2,}://", str(source)):
        raise InputError(f"{source} is an address: download the file and pass its path.")
    path = Path(source).expanduser()
    try:
        stream = stack.enter_context(path.open("rb"))
    except OSError as error:
        raise InputError(f"Cannot open {source}: {error.strerror}. Check the path.") from error
    return path.name, stream if path.is_file() else _spool(path.name, stream, stack)


def _spool(name: str, stream: IO[Any], stack: ExitStack, packed: int | None = None) -> IO[bytes]:
    """Copy to a temporary file, and stop as soon as a limit is passed."""
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(2**24))  # noqa: SIM115
    while block := stream.read(2**20):
        copy.write(block.encode() if isinstance(block, str) else block)
        if packed is not None:
            limits.check_unpacked(name, packed, copy.tell())
        elif copy.tell() > limits.MAX_UNPACKED:
            raise InputError(
                f"More than {limits.MAX_UNPACKED:,} bytes, the limit, came from {name}: pass a file's path."
            )
    copy.seek(0)
    return copy


def _unwrap(
    name: str, stream: IO[bytes], head: bytes, packed: int, stack: ExitStack
) -> tuple[str, IO[bytes] | None]:
    """The outer layer and what it holds, or the kind of content and None."""
    for layer, (magic, opener) in _COMPRESSORS.items():
        if re.match(magic, head):
            return layer, stack.enter_context(opener(stream))
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        limits.check_unpacked(name, packed, sum(entry.file_size for entry in archive.infolist()))
        names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
        if "xl/workbook.xml" in names:
            return "xlsx", None
        if "mimetype" in names or "[Content_Types].xml" in names:
            raise InputError(f"{name} is an office document but not xlsx: save the table as CSV or xlsx.")
        member = _data_member(name, names)
        return f"zip ({member})", stack.enter_context(archive.open(member))
    if head[257:263] in (b"ustar\x00", b"ustar "):
        tar = stack.enter_context(tarfile.open(fileobj=stream, mode="r:"))  # noqa: SIM115
        member = _data_member(name, [entry.name for entry in tar if entry.isfile()])
        return f"tar ({member})", tar.extractfile(member)
    for magic, what in _UNREADABLE.items():
        if re.match(magic, head):
            raise InputError(f"{name} is {what}, not a table of links: save the links as CSV or xlsx.")
    return "parquet" if head.startswith(b"PAR1\x15") else "text", None


def _data_member(name: str, members: list[str]) -> str:
    data = [member for member in members if not _NOT_DATA.match(PurePosixPath(member).name)]
    edge_lists = [member for member in data if re.search(r"(^|/)out\.|\.edges$", member)]
    data = edge_lists or data
    if len(data) != 1:
        found = f"{len(data)} data files ({', '.join(data[:5])})" if data else "no data file"
        raise InputError(f"{name} holds {found}: unpack it and pass the one with the links.")
    return data[0]
