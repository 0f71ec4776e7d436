"""Split delimited text into a table, keeping each row's line number."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from dpgm_ppl.data import limits
from dpgm_ppl.data.io.formats.decoding import find_encoding, read_blocks
from dpgm_ppl.data.io.formats.files import File, size_of
from dpgm_ppl.data.io.labels import CELL_ERRORS
from dpgm_ppl.data.io.numbers import is_number
from dpgm_ppl.data.io.table import HEAD, Expected, Table, find_header, is_named, is_timelike
from dpgm_ppl.data.reading import Reading, quote, warn
from dpgm_ppl.errors import InputError

_SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
_MAX_CELL_BYTES = 256
_MARKED = re.compile(r"^[ \t]*(?:[#%]|//|```).*", re.MULTILINE)
_SURE_COMMENT = re.compile(r"\s*(([#%]+|//)(\s|$)|```)")
_TRAILING_COMMENT = re.compile(r"(?<=\S)[ \t]+# [^\"\n]*$", re.MULTILINE)
_DATE_AND_CLOCK = re.compile(
    r"(?<!\S)(\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d[^\s\"]*"
    r"(?: [AaPp][Mm]\b)?(?: UTC| [+-]\d\d:?\d\d)?)(?!\S)"
)


def read_text(file: File, expected: Expected, encoding: str | None, separator: str | None) -> Table:
    """The table in a text file. The first rows settle the separator, the header and the width."""
    encoding = find_encoding(file.name, file.stream, encoding)
    size = size_of(file.stream)
    blocks = read_blocks(file.name, file.stream, encoding)
    first = next(blocks, "")
    if expected.timed and first:
        limits.check_rows(file.name, first.count("\n") * size // file.stream.tell())
    if hint := re.match(r'"?sep=(.)"?[,;\t]*\n', first):  # Excel's own hint
        separator, first = separator or hint[1], first[hint.end() - 1 :]
    lines = first.split("\n", 50 * HEAD)[:-1]
    sample = _first_lines(lines, _MARKED) or _first_lines(lines, _SURE_COMMENT)
    if not sample:
        raise InputError(f"{file.name} is empty, or holds only comments: check that the export worked.")

    separator = _find_separator(sample, expected) if separator is None else _given_separator(separator)
    form = f"{_SEPARATORS.get(separator, repr(separator))}-separated text, {encoding}"
    table = Table(Reading(file.name, ", ".join([*file.layers, form])), None, iter(()), "line")
    table.separator = separator
    quoted = all('"' in line or not re.search(r"[^\W\de]", line.replace("NA", "")) for line in sample)
    table.bare_na = quoted and sample[0][0] == '"' and '"NA"' not in first
    splitter = _Splitter(table, separator, sample, expected)
    skipped = splitter.find_start(lines)
    table.chunks = splitter.chunks(itertools.chain([first], blocks), skipped)
    return table


def _first_lines(lines: list[str], comment: re.Pattern[str]) -> list[str]:
    return list(itertools.islice((line for line in lines if line.strip() and not comment.match(line)), HEAD))


def _given_separator(separator: str) -> str:
    names = {name: mark for mark, name in _SEPARATORS.items()} | {"\\t": "\t", "whitespace": " "}
    separator = names.get(separator, separator)
    if len(separator) != 1 or separator in '"\r\n' or not separator.isascii():
        raise InputError(f"--separator takes one character, 'tab' or 'space', not {separator!r}.")
    return separator


def _split(line: str, separator: str) -> list[str]:
    return next((row for _, row in _rows([line], separator)), [])


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's last line number and its cells."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, [cell.strip() for cell in row]
    except csv.Error:  # an unclosed quote or a huge cell, which the full parse reports or takes
        return


def _find_separator(sample: list[str], expected: Expected) -> str:
    lines = sample[len(sample) // 3 :]
    # KONECT mixes tabs and spaces between numbers.
    if all(re.fullmatch(r"\d+ \d+\s[-\d.\s]+", line) for line in lines):
        return " "
    one_column = expected.width == 1 and '" "' not in sample[0]
    for width in range(max(expected.width, 2), 1, -1):
        fitting = [
            separator
            for separator in _SEPARATORS
            if not (separator == " " and (one_column or _is_delimited(sample)))
            and sum(len(_split(line, separator)) >= width for line in lines if separator in line) * 2
            >= len(lines)
        ]
        if marks := [separator for separator in fitting if separator != " "]:
            # A mark that parts the names in a cell makes rows of uneven length.
            return max(marks, key=lambda mark: _evenness(sample, mark)) if marks[1:] else marks[0]
        if fitting:
            return " "
    return ","


def _evenness(lines: list[str], separator: str) -> float:
    """The share of lines that have the usual number of fields."""
    return max(Counter(len(_split(line, separator)) for line in lines).values()) / len(lines)


def _is_delimited(lines: list[str]) -> bool:
    """Whether spaces are part of the labels, as in `New York,Los Angeles`."""
    return any(all(mark in line and not is_number(line.split()[0]) for line in lines) for mark in ",;")


def _only_integers(data: bytes, separator: str) -> bool:
    """Whether every cell is digits that print back the same from an int64, so that no label changes."""
    if data.translate(None, b"0123456789\n" + separator.encode()):
        return False
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero((codes == ord("\n")) | (codes == ord(separator)))
    lengths = np.diff(ends, prepend=-1) - 1
    return lengths.max() <= 18 and not (codes[ends - lengths][lengths > 1] == ord("0")).any()


class _Splitter:
    def __init__(self, table: Table, separator: str, sample: list[str], expected: Expected) -> None:
        self.table, self.separator, self.expected = table, separator, expected
        # A date and its time of day are one cell, unless the header names both.
        top, last = _split(sample[0], separator), _split(sample[-1], separator)
        apart = is_named(top, expected) and len(top) == len(last)
        self.joins_clock = separator == " " and not apart and any(map(_DATE_AND_CLOCK.search, sample))
        rows = [_split(self._tidy(line), separator) for line in sample[len(sample) // 3 :]]
        self.width = Counter(map(len, rows)).most_common(1)[0][0]
        self.warned, self.sample = False, sample
        self.cell_bytes = 32
        self.numbered = all(row and is_number(row[0]) for row in rows)

    def _tidy(self, text: str) -> str:
        if self.separator != " ":
            return text
        text = text.replace("\xa0", " ")
        text = _TRAILING_COMMENT.sub("", text) if "# " in text else text
        return _DATE_AND_CLOCK.sub(r'"\1"', text) if self.joins_clock else text

    def _is_comment(self, line: str) -> bool:
        """`#python,#java,2020` is a link between hashtags, not a comment."""
        if not _MARKED.match(line) or line.startswith(CELL_ERRORS):
            return False
        row = _split(self._tidy(line), self.separator)
        if _SURE_COMMENT.match(line) or (self.numbered and is_number(row[0].lstrip("#%/"))):
            return True
        if self.separator != " ":
            return sum(map(bool, row)) < min(2, self.width) or (self.numbered and len(row) != self.width)
        return self.numbered or not self._is_row_shaped(row)

    def _is_row_shaped(self, row: list[str]) -> bool:
        return len(row) == self.width and (not self.expected.timed or any(map(is_timelike, row[2:])))

    def _drop_comment(self, match: re.Match[str]) -> str:
        line = match[0]
        if not self._is_comment(line):
            return line
        self.table.reading.changes["comment_lines"] += 1
        could_be_label = self.expected.timed and self.separator != " " and not self.warned
        row = _split(line, self.separator) if could_be_label else []
        if row and self._is_row_shaped(row) and not is_number(row[0].lstrip("#%/")):
            self.warned = True
            warn(f"Lines such as {quote(line)} are skipped as comments: if one is a link, quote its label.")
        return ""

    def find_start(self, lines: list[str]) -> int:
        """Settle the header and the width. Returns the number of lines above the data."""
        bare = ("" if self._is_comment(line) else self._tidy(line) for line in lines)
        filled = ((end, row) for end, row in _rows(bare, self.separator) if any(row))
        head = list(itertools.islice(filled, HEAD))
        if not head:
            return 0
        rows = [row for _, row in head]
        # Above a matrix, R and NumPy leave out the corner.
        cornerless = len(rows) > 2 and len(rows[0]) == self.width - 1 and not self.expected.headless
        left = {row[0] for row in rows[1:]}
        titled = self.sample[0][0] == '"' or not (self.expected.timed or self.width < 3)
        named = titled and len(left) == len(rows) - 1 and not any(map(is_timelike, rows[0]))
        cornerless = cornerless and (named or (left <= set(rows[0]) and len(rows) <= self.width))
        at, start = (0, 1) if cornerless else find_header(rows, self.expected)
        table = self.table
        table.header = None if at is None else rows[at]
        table.reading.changes["title_lines"] = start if at is None else at
        above = lines[: head[min(start, len(head) - 1)][0]]
        table.comments = [line.strip() for line in above if self._is_comment(line)]
        if table.header is None:
            # SNAP names the columns in a comment.
            notes = (_split(line.lstrip("#%/ \t"), self.separator) for line in reversed(table.comments))
            fits = (row for row in notes if len(row) == self.width and is_named(row, self.expected))
            table.header = None if self.expected.headless else next(fits, None)
        elif cornerless or (
            len(table.header) == self.width - 1 and [row[0] for row in rows[start:][:2]] == ["1", "2"]
        ):
            table.header = ["", *table.header]  # R leaves the column of row names unnamed
        elif table.header[-1].endswith("features"):  # TGB gives all its features one name
            table.header += [""] * (self.width - len(table.header))
        elif (
            self.separator == " "
            and len(table.header) != self.width
            and not is_named(table.header, self.expected)
            and self.expected.timed
        ):
            table.header = None
            table.reading.changes["title_lines"] += 1
        if table.header is not None:
            self.width = len(table.header)
        return head[start - 1][0] if start else 0

    def chunks(self, blocks: Iterator[str], skipped: int) -> Iterator[pd.DataFrame]:
        """Parse block by block. Comments become blank lines, so that the numbering holds."""
        line, held = skipped + 1, ""
        for block in blocks:
            if any(mark in block for mark in ("#", "%", "`")) or ("/" in block and "//" in block):
                block = _MARKED.sub(self._drop_comment, block)
            block, skipped = held + self._tidy(block.split("\n", skipped)[-1]), 0
            num_lines = block.count("\n")
            frame = self._parse_fast(block, line, num_lines)
            heights = np.ones(len(frame), int)
            if len(frame) != num_lines:
                heights += sum(np.array([str(cell).count("\n") for cell in frame[at]], int) for at in frame)
            frame.index = line + np.cumsum(heights) - heights
            done = int(heights.sum())
            # A quoted line break may straddle two blocks.
            line, held = line + done, "" if done == num_lines else block.split("\n", done)[-1]
            yield self._without_short_rows(frame)
            if len(held) > limits.MAX_LINE:
                break
        if held:
            raise self.table.error(line, 'a quote (") is never closed. Close or remove it.')

    def _parse_fast(self, block: str, line: int, num_lines: int) -> pd.DataFrame:
        """Try cells of fixed width, which need no Python object apiece."""
        wanted = self.table.wanted
        if wanted and self.cell_bytes <= _MAX_CELL_BYTES:
            frame = self._parse(block, line, f"S{self.cell_bytes}")
            fixed = {at: frame[at].to_numpy() for at in wanted if frame[at].dtype.kind == "S"}
            if any((np.strings.str_len(cells) == self.cell_bytes).any() for cells in fixed.values()):
                self.cell_bytes *= 2  # a cell may have been cut short
            elif len(frame) == num_lines:
                for at, cells in fixed.items():
                    if wanted[at] == "text":
                        frame[at] = pd.Series(list(map(bytes.decode, cells.tolist())), frame.index, object)
                return frame
        return self._parse(block, line, "O")

    def _parse(self, block: str, line: int, kind: str, nrows: int | None = None) -> pd.DataFrame:
        """The rows of a block that starts on `line`, but for a last one that ends inside quotes."""
        ruler = self.separator.join("1" * self.width) + "\n"  # fixes the width for pandas
        data = (ruler + block).encode()
        numeric = [at for at, wanted in self.table.wanted.items() if wanted == "number"]
        if _only_integers(data, self.separator):
            numeric = list(range(self.width))
        try:
            return pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if self.separator == " " else self.separator,
                header=None,
                nrows=nrows,
                dtype={at: kind for at in range(self.width) if at not in numeric},
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            ).iloc[1:]
        except pd.errors.ParserError as error:
            unclosed = re.search(r"EOF inside string starting at row (\d+)", str(error))
        if unclosed and nrows is None:
            return self._parse(block, line, kind, int(unclosed[1]))
        trimmed = re.sub(f"[{re.escape(self.separator)} ]+$", "", block, flags=re.MULTILINE)
        if trimmed != block:
            return self._parse(trimmed, line, kind)
        rows = _rows(block.split("\n"), self.separator)
        end, row = next(((end, row) for end, row in rows if len(row) > self.width), (1, []))
        raise self._wrong_width(line + end - 1, len(row))

    def _without_short_rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Between spaces, a short row does not show which cell it lacks."""
        last, short = frame[self.width - 1], []
        if self.separator == " " and last.dtype.kind in "OS":
            for at in np.flatnonzero(last.to_numpy() == (b"" if last.dtype.kind == "S" else "")):
                if width := sum(frame[column].iloc[at] not in ("", b"") for column in frame):
                    if not self.table.skip_incomplete:
                        raise self._wrong_width(frame.index[at], width)
                    short.append(frame.index[at])
        self.table.reading.changes["incomplete"] += len(short)
        return frame.drop(short) if short else frame

    def _wrong_width(self, line: int, width: int) -> InputError:
        advice = "Correct the row; put a label that holds the separator in double quotes"
        odd = 1 - _evenness(list(map(self._tidy, self.sample)), self.separator)
        if odd > 0.3 and odd * len(self.sample) > 1.5:  # dropping rows would lose whole lists of neighbours
            advice = (
                "Many rows differ in length: write one link a row; for lists of neighbours, pad the rows "
                "with commas and pass --columns source,target,target and so on"
            )
        elif width < self.width and self.expected.timed:
            advice = "Correct the row; drop rows that were cut short with --skip-incomplete"
        return self.table.error(
            line, f"{width} fields where {self.width} were expected. {advice}, or name another --separator."
        )
