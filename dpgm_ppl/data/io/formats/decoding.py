"""Find a text file's encoding, and hand out its text in blocks of whole lines."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

from dpgm_ppl.data import limits
from dpgm_ppl.data.reading import warn
from dpgm_ppl.errors import InputError

BLOCK = 2**22  # characters
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "mac_roman")


def find_encoding(name: str, stream: IO[bytes], encoding: str | None) -> str:
    """What a byte-order mark says; else the given encoding; else UTF-8; else Western Windows."""
    head = stream.read(4096)
    stream.seek(0)
    for mark, marked in _MARKS.items():
        if head.startswith(mark):
            return marked
    if encoding is not None and not head.startswith(codecs.BOM_UTF8):
        try:
            "a".encode(encoding)
        except LookupError:
            raise InputError(f"Unknown encoding {encoding!r}: use a name such as utf-8 or cp1252.") from None
        return encoding
    for guess, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.5 * len(high_bytes) and head.count(0) < 0.6 * len(head):
            return guess
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 0.02 * len(head):
        raise InputError(f"{name} is not a text file, Parquet or xlsx: save the table as CSV.")
    return _utf8_or_code_page(name, stream)


def is_utf8(stream: IO[bytes]) -> bool:
    """Whether the bytes are valid UTF-8, which text in a code page hardly ever is unless it is ASCII."""
    valid = all("\ufffd" not in text for text in codecs.iterdecode(stream, "utf-8", "replace"))
    stream.seek(0)
    return valid


def _utf8_or_code_page(name: str, stream: IO[bytes]) -> str:
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    num_valid = num_invalid = 0
    example = b""
    while True:
        block = stream.read(BLOCK)
        text = decoder.decode(block, final=not block)
        if not text.isascii():
            valid = len(text.encode("utf-8", "ignore"))
            invalid = len(text.encode("utf-8", "surrogateescape")) - valid
            num_valid += valid - len(text.encode("ascii", "ignore"))
            num_invalid += invalid
            if invalid and not example and (found := re.search("[\udc80-\udcff]", text)):
                around = text[max(found.start() - 20, 0) : found.end() + 30]
                words = re.split(r'[,;\t\r\n"]', around)
                word = next(word for word in words if found[0] in word)
                example = word.encode("utf-8", "surrogateescape")
        if not block:
            break
    stream.seek(0)
    if not num_invalid or num_valid >= num_invalid:
        return "utf-8"  # `read_blocks` names the line of any stray byte
    # Western names have an accent here and there; other scripts are whole runs of high bytes.
    if not num_valid and not re.search(rb"[\x80-\xff]{3}|^[\x80-\xff]{2}$|[\x81\x8d\x8f\x90\x9d]", example):
        warn(
            f"{name} is not UTF-8 and was read as Windows-1252: if {example.decode('cp1252')!r} "
            "looks wrong, pass --encoding."
        )
        return "cp1252"
    readings = []
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            readings.append(f"{example.decode(page)!r} in {page}")
    raise InputError(
        f"{name} is not UTF-8, or only in part. One cell reads {', '.join(readings)}: "
        "name the right one with --encoding, or save the file as UTF-8."
    )


def read_blocks(name: str, stream: IO[bytes], encoding: str) -> Iterator[str]:
    """Blocks that end with a line end. Every line end becomes `\\n`."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    rest, line = "", 1
    while True:
        block = stream.read(BLOCK)
        last = len(block) < BLOCK  # so that a last line without a line end stays with the others
        try:
            text = rest + decoder.decode(block, final=last)
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(encoding, "replace")
            line += len(re.findall(r"\r\n?|\n", before))
            raise InputError(
                f"{name}, line {line}: byte 0x{error.object[error.start]:02X} is not valid {encoding}. "
                "Retype that character, or name the file's encoding with --encoding."
            ) from None
        except UnicodeError as error:
            raise InputError(f"{name} is not {encoding} ({error}): name another --encoding.") from None
        # Byte-order marks recur in joined files; NULs pad fixed-width exports; ^Z ends DOS files.
        text = text.replace("\ufeff", "").replace("\x00", "").replace("\x1a", "")
        text, end, rest = text.rpartition("\n")
        line += text.count("\n") + len(end)
        if len(rest) > limits.MAX_LINE:
            raise InputError(
                f"{name}, line {line}: longer than {limits.MAX_LINE:,} characters, the limit. "
                "Write one link a line."
            )
        if last and rest:
            text, end = text + end + rest, "\n"
        if end:
            yield text + end
        if last:
            return
