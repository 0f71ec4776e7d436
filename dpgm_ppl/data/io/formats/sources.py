"""Open any source as one table or several: text, xlsx, Parquet, Stata, graph files or data frames."""

from __future__ import annotations

import functools
import io
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data import limits
from dpgm_ppl.data.io.formats.decoding import is_utf8
from dpgm_ppl.data.io.formats.files import File, import_extra, open_files, reporting_damage
from dpgm_ppl.data.io.formats.pajek import read_pajek
from dpgm_ppl.data.io.formats.sheets import read_sheet
from dpgm_ppl.data.io.formats.text import read_text
from dpgm_ppl.data.io.formats.xml_graphs import read_xml
from dpgm_ppl.data.io.labels import lists_as_text
from dpgm_ppl.data.io.table import CHUNK, Expected, Table
from dpgm_ppl.data.reading import Reading, some
from dpgm_ppl.errors import InputError

_NODE_FILE = re.compile(r"(?i)(.*[-_. ])?(nodes?|vertices|nodelist|node_list|attributes)(\.\w+)*")


class Form(NamedTuple):
    """What the user says of a file's form. None is to be found from its content."""

    encoding: str | None = None
    separator: str | None = None
    sheet: str | int | None = None
    shared: bool = False  # it is said of several files, and this one may be UTF-8, or no workbook


class Part(NamedTuple):
    """One table of a source, which is opened when its turn comes."""

    name: str
    open: Callable[[Expected], AbstractContextManager[Table]]


class Bundle(NamedTuple):
    """The tables of links in a source, and the table of nodes that an archive holds beside them."""

    name: str
    parts: list[Part]
    kind: str = "list"  # list, dict or archive
    nodes: Part | None = None


@contextmanager
def open_bundle(source: Any, form: Form) -> Iterator[Bundle]:
    """What `open_table` takes, a list or a dict of such, or an archive of several files."""
    several = list(source.values()) if isinstance(source, Mapping) else source
    if isinstance(several, list | tuple) and several and all(map(_is_source, several)):
        names = [
            str(each) if isinstance(each, str | os.PathLike) else f"table {number}"
            for number, each in enumerate(several, start=1)
        ]
        if isinstance(source, Mapping) or len(several) > 1:
            names = list(map(str, source)) if isinstance(source, Mapping) else names
            openers = [functools.partial(open_table, each, form=form) for each in several]
            kind = "dict" if isinstance(source, Mapping) else "list"
            yield Bundle(f"{len(names):,} tables", list(map(Part, names, openers)), kind)
            return
        source = several[0]
    if _as_frame(source) is not None:
        yield Bundle("the frame", [Part("the frame", functools.partial(open_table, source, form=form))])
        return
    with ExitStack() as stack:
        name, files = open_files(source, stack)
        parts = [Part(file.name, functools.partial(_file_table, file, form=form)) for file in files]
        nodes = [part for part in parts if _NODE_FILE.fullmatch(PurePath(part.name).name)]
        if len(nodes) == 1 < len(parts):
            yield Bundle(name, [part for part in parts if part is not nodes[0]], "archive", nodes[0])
        else:
            yield Bundle(name, parts, "archive")


@contextmanager
def open_table(source: Any, expected: Expected, form: Form) -> Iterator[Table]:
    """The table in a path, a stream, `"-"` or a frame. Its chunks can be read until the block ends."""
    if (frame := _as_frame(source)) is not None:
        yield _frame_table(frame, Reading("the frame", "data frame"), 0)
        return
    with ExitStack() as stack:
        name, files = open_files(source, stack)
        if len(files) > 1:
            raise InputError(
                f"{name} holds {len(files)} data files ({some([file.name for file in files], 5)}): "
                "unpack it and pass the one that is meant."
            )
        yield stack.enter_context(_file_table(files[0], expected, form))


@contextmanager
def _file_table(file: File, expected: Expected, form: Form) -> Iterator[Table]:
    with ExitStack() as stack:
        if file.kind == "xlsx":
            yield read_sheet(file, expected, form.sheet, stack)
        elif form.sheet is not None and not form.shared:
            raise InputError(f"{file.name} is not an xlsx workbook: leave out --sheet.")
        elif file.kind == "parquet":
            yield _parquet_table(file, expected)
        elif file.kind == "Stata":
            with reporting_damage(file):
                frame = pd.read_stata(io.BytesIO(file.stream.read()))
            yield _frame_table(frame, Reading(file.name, ", ".join([*file.layers, "Stata"])), 1)
        elif file.kind == "pajek":
            yield read_pajek(file, form.encoding)
        elif file.kind == "xml":
            yield read_xml(file)
        else:
            encoding = None if form.shared and form.encoding and is_utf8(file.stream) else form.encoding
            yield read_text(file, expected, encoding, form.separator)


def _is_source(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or hasattr(source, "read") or is_frame(source)


def _as_frame(source: Any) -> pd.DataFrame | None:
    if isinstance(source, list | tuple) or (isinstance(source, np.ndarray) and source.ndim == 2):
        gappy = any(isinstance(row, list | tuple) and any(x is None for x in row) for row in source)
        return pd.DataFrame(source, dtype=object if gappy else None)
    if not is_frame(source):
        return None
    return source if isinstance(source, pd.DataFrame) else _from_polars(source)


def is_frame(source: Any) -> bool:
    """Whether this is a pandas or Polars frame. Polars itself is never imported."""
    kind = type(source)
    polars = kind.__module__.startswith("polars") and kind.__name__ in ("DataFrame", "LazyFrame")
    return polars or isinstance(source, pd.DataFrame)


def _from_polars(frame: Any) -> pd.DataFrame:
    """Column by column, since `to_pandas` needs pyarrow."""
    columns = {}
    for column in frame.lazy().collect().iter_columns():
        gappy = column.dtype.is_integer() and column.null_count()  # as floats, large ids would be rounded
        values = pd.Series(column.to_list(), dtype=object) if gappy else pd.Series(column.to_numpy())
        zone = getattr(column.dtype, "time_zone", None)
        columns[column.name] = values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values
    return pd.DataFrame(columns)


def _with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    named = any(name is not None and name not in frame.columns for name in frame.index.names)
    named = named or (frame.shape[0] == frame.shape[1] > 1 and _labels_rows_and_columns(frame))
    return frame.reset_index(allow_duplicates=True) if named or frame.index.dtype.kind == "M" else frame


def _labels_rows_and_columns(frame: pd.DataFrame) -> bool:
    return frame.columns.dtype.kind != "i" and set(map(str, frame.index)) == set(map(str, frame.columns))


def _numbered(frame: pd.DataFrame, first: int) -> pd.DataFrame:
    return lists_as_text(
        frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(first, first + len(frame)))
    )


def _frame_table(frame: pd.DataFrame, reading: Reading, first: int) -> Table:
    frame = _with_named_index(frame)
    header = None if frame.columns.dtype.kind == "i" else [str(name) for name in frame.columns]
    chunks = (_numbered(frame.iloc[at : at + CHUNK], first + at) for at in range(0, len(frame), CHUNK))
    return Table(reading, header, chunks)


def _parquet_table(file: File, expected: Expected) -> Table:
    parquet = import_extra("pyarrow.parquet", file)
    with reporting_damage(file):
        reader = parquet.ParquetFile(file.stream)
        names = _with_named_index(reader.schema_arrow.empty_table().to_pandas()).columns
    if expected.timed:
        limits.check_rows(file.name, reader.metadata.num_rows)

    def chunks() -> Iterator[pd.DataFrame]:
        with reporting_damage(file):
            for number, batch in enumerate(reader.iter_batches(CHUNK)):
                frame = _with_named_index(batch.to_pandas(date_as_object=False, integer_object_nulls=True))
                yield _numbered(frame, 1 + number * CHUNK)

    return Table(Reading(file.name, ", ".join([*file.layers, "Parquet"])), list(map(str, names)), chunks())
