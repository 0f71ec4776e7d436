"""Open any source as a table: text, xlsx, Parquet or a data frame."""

from __future__ import annotations

import datetime
import itertools
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from dpgm_ppl.data import limits
from dpgm_ppl.data.io.formats.files import File, open_file
from dpgm_ppl.data.io.formats.text import read_text
from dpgm_ppl.data.io.table import CHUNK, HEAD, Expected, Table, find_header, is_named, is_timelike
from dpgm_ppl.data.reading import Reading, some
from dpgm_ppl.errors import InputError

_Rows = Iterator[tuple[int, list[str]]]


@contextmanager
def open_table(
    source: Any,
    expected: Expected,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | int | None = None,
) -> Iterator[Table]:
    """The table in a path, a stream, `"-"` or a frame. Its chunks can be read until the block ends."""
    if isinstance(source, list | tuple) or (isinstance(source, np.ndarray) and source.ndim == 2):
        source = pd.DataFrame(source)
    if is_frame(source):
        yield _frame_table(source if isinstance(source, pd.DataFrame) else _from_polars(source))
        return
    with ExitStack() as stack:
        file = open_file(source, stack)
        if file.kind == "xlsx":
            yield _sheet_table(file, expected, sheet, stack)
        elif sheet is not None:
            raise InputError(f"{file.name} is not an xlsx workbook: leave out --sheet.")
        elif file.kind == "parquet":
            yield _parquet_table(file, expected)
        else:
            yield read_text(file, expected, encoding, separator)


def is_frame(source: Any) -> bool:
    """Whether this is a pandas or Polars frame. Polars itself is never imported."""
    kind = type(source)
    polars = kind.__module__.startswith("polars") and kind.__name__ in ("DataFrame", "LazyFrame")
    return polars or isinstance(source, pd.DataFrame)


def _from_polars(frame: Any) -> pd.DataFrame:
    """Column by column, since `to_pandas` needs pyarrow."""
    columns = {}
    for column in frame.lazy().collect().iter_columns():
        values = pd.Series(column.to_numpy())
        zone = getattr(column.dtype, "time_zone", None)
        columns[column.name] = values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values
    return pd.DataFrame(columns)


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    named = any(name is not None and name not in frame.columns for name in frame.index.names)
    return frame.reset_index(allow_duplicates=True) if named or frame.index.dtype.kind == "M" else frame


def _numbered(frame: pd.DataFrame, first: int) -> pd.DataFrame:
    return frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(first, first + len(frame)))


def _frame_table(frame: pd.DataFrame) -> Table:
    frame = _with_named_index(frame)
    header = None if frame.columns.dtype.kind == "i" else [str(name) for name in frame.columns]
    chunks = (_numbered(frame.iloc[at : at + CHUNK], at) for at in range(0, len(frame), CHUNK))
    return Table(Reading("the frame", "data frame"), header, chunks)


def _extra(module: str, file: File) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'Reading {file.name} needs {module.split(".")[0]}: run `pip install ".[formats]"` in a '
            "clone of dpgm_ppl, or save the table as CSV."
        ) from None


@contextmanager
def _reporting_damage(file: File) -> Iterator[None]:
    """Both libraries raise errors of many types on a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{file.name} is a damaged {file.kind} file ({error}): save it again.") from error


def _parquet_table(file: File, expected: Expected) -> Table:
    parquet = _extra("pyarrow.parquet", file)
    with _reporting_damage(file):
        reader = parquet.ParquetFile(file.stream)
        names = _with_named_index(reader.schema_arrow.empty_table().to_pandas()).columns
    if expected.timed:
        limits.check_rows(file.name, reader.metadata.num_rows)

    def chunks() -> Iterator[pd.DataFrame]:
        with _reporting_damage(file):
            for number, batch in enumerate(reader.iter_batches(CHUNK)):
                frame = _with_named_index(batch.to_pandas(date_as_object=False))
                yield _numbered(frame, 1 + number * CHUNK)

    return Table(Reading(file.name, ", ".join([*file.layers, "Parquet"])), list(map(str, names)), chunks())


def _cell_text(cell: Any) -> str:
    """A cell as it is shown, where that matters: `007` may be the number 7 in the format `000`."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        padded = re.fullmatch("0+", cell.number_format or "")
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    return str(value).strip()


def _sheet_rows(file: File, sheet: Any) -> _Rows:
    sheet.reset_dimensions()  # some programs record a wrong size
    with _reporting_damage(file):
        for number, cells in enumerate(sheet.iter_rows(), start=1):
            row = [_cell_text(cell) for cell in cells]
            while row and not row[-1]:
                row.pop()
            if row:
                yield number, row


def _choose_sheet(file: File, book: Any, expected: Expected, sheet: str | int | None) -> Any:
    sheets = book.worksheets
    if sheet is not None:
        chosen = [each for each in sheets if each.title.casefold() == str(sheet).casefold()]
        chosen = chosen or [each for number, each in enumerate(sheets, 1) if str(number) == str(sheet)]
        if not chosen:
            raise InputError(f"{file.name} has no sheet {sheet!r}: choose from {some(book.sheetnames, 10)}.")
        return chosen[0]

    def promise(each: Any) -> int:
        rows = [row for _, row in itertools.islice(_sheet_rows(file, each), 50)]
        wide = [row for row in rows if sum(map(bool, row)) >= expected.width]
        if any(is_named(row, expected) for row in wide):
            return 3
        return 2 if any(any(map(is_timelike, row)) for row in wide) else bool(rows)

    scores = [promise(each) for each in sheets]
    if not any(scores):
        raise InputError(f"{file.name} is empty: check that the export worked.")
    best = [each for each, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(best) > 1:
        titles = some([each.title for each in best], 10)
        raise InputError(f"{file.name} has several sheets that could be meant ({titles}): pass --sheet.")
    return best[0]


def _sheet_table(file: File, expected: Expected, sheet: str | int | None, stack: ExitStack) -> Table:
    openpyxl = _extra("openpyxl", file)
    with _reporting_damage(file), warnings.catch_warnings(action="ignore"):  # about styles it drops
        book = openpyxl.load_workbook(file.stream, read_only=True, data_only=True)
    stack.callback(book.close)
    chosen = _choose_sheet(file, book, expected, sheet)
    rows = _sheet_rows(file, chosen)
    head = list(itertools.islice(rows, HEAD))
    at, start = find_header([row for _, row in head], expected) if head else (None, 0)
    used = [row for _, row in head[start if at is None else at :]]
    left = min((next(i for i, cell in enumerate(row) if cell) for row in used), default=0)
    width = max(map(len, used), default=0)

    def fitted(row: list[str]) -> list[str]:
        return (row + [""] * width)[left:width]

    def chunks() -> Iterator[pd.DataFrame]:
        data = itertools.chain(head[start:], rows)
        while batch := dict(itertools.islice(data, CHUNK)):
            yield pd.DataFrame([fitted(row) for row in batch.values()], index=list(batch), dtype=object)

    reading = Reading(file.name, ", ".join([*file.layers, f"xlsx, sheet {chosen.title!r}"]))
    reading.changes["title_lines"] = start if at is None else at
    return Table(reading, None if at is None else fitted(head[at][1]), chunks())
