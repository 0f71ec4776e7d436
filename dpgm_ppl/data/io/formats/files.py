"""Open a path, a stream or standard input, and unpack it. The content decides, never the extension."""

from __future__ import annotations

import bz2
import dataclasses
import functools
import gzip
import lzma
import os
import re
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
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
    rb"(?i)\s*<(!doctype\s+html|html)": "a web page",
    rb"(Creator.*\s+)?(Version.*\s+)?graph\s*\[": "in the format GML",
    rb"(?i)\s*dl[\s,]+n[rcm]?\s*=": "in UCINET's format DL",
    rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\[\s*["\d]': "JSON",
}
# Files of other statistics programs, and the line of R that reads one.
_CONVERTED = {
    rb"RD[XAB][23]\n": ("an R data file", "get(load(FILE)[1])"),
    rb"[XB]\n[\x00\x02\x03]\x00\x00|A\n[23]\n\d{6}\n": ("an R object", "readRDS(FILE)"),
    rb"\$FL[23]|(?s:.{0,200})SPSS PORT FILE": ("an SPSS file", "haven::as_factor(haven::read_spss(FILE))"),
    rb"\x00{12}\xc2\xea\x81\x60": ("a SAS file", "haven::read_sas(FILE)"),
    rb"HEADER RECORD\*{7}LIB": ("a SAS transport file", "haven::read_xpt(FILE)"),
}
_GRAPHS = {
    "xml": rb"(?i)\s*<(\?xml|!doctype|!--|graphml|gexf)",
    "pajek": rb"(?i)\s*(%.*\n\s*)*\*(network|vertices)[ \t\r\n]",
}
_BROKEN = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, RuntimeError)
_NOT_DATA = re.compile(r"(?i)\.|readme|licen[cs]e|meta\.|ent\.|gprops\.|.*\.(html?|md|pdf|bib)$")
_MAX_LAYERS = 3
_IN_MEMORY = 2**24  # bytes of a copy, beyond which it goes to disk


class File(NamedTuple):
    """Unpacked bytes that can be read twice."""

    name: str
    stream: IO[bytes]
    kind: str  # text, xlsx, parquet, Stata, xml or pajek
    layers: list[str]  # what was unpacked, outermost first


def size_of(stream: IO[bytes]) -> int:
    """The length in bytes. Leaves the stream at its start."""
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    return size


def open_files(source: Any, stack: ExitStack) -> tuple[str, list[File]]:
    """The name of a path, `"-"` or a stream, and the data files in it: one, unless it is an archive.

    Closing `stack` closes all that this opened.
    """
    name, stream = _open(source, stack)
    budget = _Budget(name, size_of(stream))
    try:
        return name, _unpack(File(name, stream, "", []), budget, stack)
    except _BROKEN as error:
        raise InputError(
            f"{name} cannot be unpacked ({error}): download it again, or unpack it yourself."
        ) from error


@dataclasses.dataclass
class _Budget:
    """One limit for each depth of packing, shared by all the members of an archive."""

    name: str
    packed: int
    unpacked: Counter[int] = dataclasses.field(default_factory=Counter)

    def spend(self, depth: int, size: int) -> None:
        self.unpacked[depth] += size
        limits.check_unpacked(self.name, self.packed, self.unpacked[depth])


def _unpack(file: File, budget: _Budget, stack: ExitStack) -> list[File]:
    layer, members = _unwrap(file, budget, stack)
    if not members:
        return [file._replace(kind=layer)]
    depth = len(file.layers)
    if depth == _MAX_LAYERS:
        raise InputError(f"{file.name} is packed more than {_MAX_LAYERS} times over: unpack it yourself.")
    files = []
    for member, opener in members.items():
        alone = len(members) == 1
        with opener() as inner:
            spend = functools.partial(budget.spend, depth)
            stream = _spool(file.name, inner, stack, spend, _IN_MEMORY * 16 // max(len(members), 16))
        layers = [*file.layers, f"{layer} ({member})" if member and alone else layer]
        files += _unpack(File(file.name if alone else member, stream, "", layers), budget, stack)
    return files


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


def _spool(
    name: str,
    stream: IO[Any],
    stack: ExitStack,
    spend: Callable[[int], None] | None = None,
    in_memory: int = _IN_MEMORY,
) -> IO[bytes]:
    """Copy to a temporary file, and stop as soon as a limit is passed."""
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(in_memory))  # noqa: SIM115
    while block := stream.read(2**20):
        size = copy.write(block.encode() if isinstance(block, str) else block)
        if spend is not None:
            spend(size)
        elif copy.tell() > limits.MAX_UNPACKED:
            raise InputError(
                f"More than {limits.MAX_UNPACKED:,} bytes, the limit, came from {name}: pass a file's path."
            )
    copy.seek(0)
    return copy


def _unwrap(file: File, budget: _Budget, stack: ExitStack) -> tuple[str, dict[str, Callable[[], Any]]]:
    """The outer layer and a way to open each member, or the kind of content and no members."""
    name, stream = file.name, file.stream
    head = stream.read(4096)
    stream.seek(0)
    for layer, (magic, opener) in _COMPRESSORS.items():
        if re.match(magic, head):
            return layer, {"": functools.partial(opener, stream)}
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        limits.check_unpacked(budget.name, budget.packed, sum(each.file_size for each in archive.infolist()))
        names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
        if "xl/workbook.xml" in names:
            return "xlsx", {}
        if "mimetype" in names or "[Content_Types].xml" in names:
            raise InputError(f"{name} is an office document but not xlsx: save the table as CSV or xlsx.")
        return "zip", {each: functools.partial(archive.open, each) for each in _data_members(name, names)}
    if head[257:263] in (b"ustar\x00", b"ustar "):
        tar = stack.enter_context(tarfile.open(fileobj=stream, mode="r:"))  # noqa: SIM115
        names = _data_members(name, [entry.name for entry in tar if entry.isfile()])
        return "tar", {each: functools.partial(tar.extractfile, each) for each in names}
    for magic, what in _UNREADABLE.items():
        if re.match(magic, head):
            raise InputError(f"{name} is {what}, not a table: save it as CSV or xlsx.")
    for magic, (what, reader) in _CONVERTED.items():
        if re.match(magic, head):
            line = f'write.csv({reader.replace("FILE", repr(name))}, "table.csv")'
            raise InputError(f"{name} is {what}: convert it in R with {line}, and pass that file.")
    if re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", head):
        return "Stata", {}
    letters = head.lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\x00", b"")  # in any Unicode encoding
    graph = next((kind for kind, magic in _GRAPHS.items() if re.match(magic, letters)), None)
    return graph or ("parquet" if head.startswith(b"PAR1\x15") else "text"), {}


def _data_members(name: str, members: list[str]) -> list[str]:
    data = [member for member in members if not _NOT_DATA.match(PurePosixPath(member).name)]
    data = [member for member in data if re.search(r"(^|/)out\.|\.edges$", member)] or data
    if not data:
        raise InputError(f"{name} holds no data file: unpack it and pass the one with the links.")
    if len(data) > limits.MAX_SNAPSHOTS:
        raise InputError(
            f"{name} holds {len(data):,} files, and the limit is {limits.MAX_SNAPSHOTS:,}: join them."
        )
    return data


def import_extra(module: str, file: File) -> Any:
    """An optional library that a format needs."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'Reading {file.name} needs {module.split(".")[0]}: run `pip install ".[formats]"` in a '
            "clone of dpgm_ppl, or save the table as CSV."
        ) from None


@contextmanager
def reporting_damage(file: File) -> Iterator[None]:
    """Libraries raise errors of many types on a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{file.name} is a damaged {file.kind} file ({error}): save it again.") from error
