"""Open a table that goes with the links: of attributes, of presence, or of pairs."""

import functools
import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.formats.sources import Form, open_table
from dpgm_ppl.data.io.keyed import Kind, Rows
from dpgm_ppl.data.io.labels import clean_label
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.meaning.headers import is_title
from dpgm_ppl.data.io.meaning.rows import filled_chunks
from dpgm_ppl.data.io.meaning.sample import Sample
from dpgm_ppl.data.io.meaning.shapes import as_pairs
from dpgm_ppl.data.io.snapshot_labels import Calendar
from dpgm_ppl.data.io.table import Expected, Table, is_timelike, name_key
from dpgm_ppl.data.reading import some, warn
from dpgm_ppl.errors import InputError


@contextmanager
def own_flags() -> Iterator[None]:
    """Let the advice of the links' reader name the flags of further tables."""
    try:
        yield
    except InputError as error:
        flags = "--(columns|time-format|separator|decimal|encoding|sheet)"
        raise InputError(re.sub(flags, r"--table-\1", str(error))) from None


@contextmanager
def open_rows(kind: Kind, source: Any, nodes: np.ndarray, calendar: Calendar) -> Iterator[Rows]:
    """A table with its nodes' columns found. If it is streamed, the later chunks are left in the table."""
    given = calendar.given
    known = set(map(str, nodes))
    of_nodes = len(kind.ends) == 1
    titles = (frozenset(names.NODE if of_nodes else names.PAIR) | set(given.titles[:2])) - known - {""}
    is_header = functools.partial(
        _is_header, kind, known | set(calendar.labels) if kind.bare else known, titles
    )
    expected = Expected(titles, kind.width, needed=len(kind.ends), is_header=is_header)
    form = Form(given.encoding, given.separator, given.sheet, shared=True)
    with own_flags(), open_table(_with_index(source, of_nodes), expected, form) as table:
        name = table.reading.file
        table.chunks = _graph_nodes(table) if of_nodes and table.declared else filled_chunks(table)
        if not (chunks := list(itertools.islice(table.chunks, 1 if kind.streamed else None))):
            raise InputError(f"{name} has no {kind.name}: check that the export worked.")
        frame = pd.concat(chunks)
        frame = frame if of_nodes or kind.streamed else as_pairs(table, frame, nodes)
        sample = Sample(table, frame)
        if table.header is None and not kind.bare:
            raise InputError(
                f"{name} starts with a row of data ({sample.shown()}): put a header such as "
                f"`{','.join(kind.ends)},x` above it, and give each row its labels."
                + " A matrix needs them in its first row and its first column."
                * (not of_nodes)
            )
        yield Rows(kind, sample, nodes, calendar)


def _is_header(kind: Kind, known: set[str], titles: frozenset[str], row: list[str]) -> bool:
    """Whether a first row names the columns, though not by the usual names."""
    first = [clean_label(cell) for cell in row[: len(kind.ends)]]
    if not known.isdisjoint(first) or any(map(is_timelike, first)):
        return False
    if not kind.bare or any(is_title(cell) or name_key(cell) in titles for cell in first):
        return True
    header = known.isdisjoint(row) and not any(map(is_timelike, row))
    if header and row == row[: len(kind.ends)]:
        warn(f"The first row of the {kind.name} ({some(row)}) names no node, and was taken for a header.")
    return header


def _with_index(source: Any, of_nodes: bool) -> Any:
    """A frame's index may hold the nodes, or label the rows of a matrix."""
    source = source.to_frame(source.name or "value") if isinstance(source, pd.Series) else source
    if not isinstance(source, pd.DataFrame) or any(source.index.names) or source.index.nlevels > 1:
        return source
    header = list(map(name_key, source))
    if of_nodes:
        labelled = "node" not in header and not source.index.equals(pd.RangeIndex(len(source)))
        return source.rename_axis("") if labelled else source
    numeric = all(dtype.kind in "iufb" for dtype in source.dtypes)
    matrix = numeric and (source.index.dtype.kind != "i" or set(source.index) == set(source.columns))
    return source.rename(columns=str).rename_axis("") if matrix and "source" not in header else source


def _graph_nodes(table: Table) -> Iterator[pd.DataFrame]:
    """Put the nodes of a graph file in place of its edges."""
    assert table.declared is not None
    frame = pd.DataFrame(table.declared.described, dtype=object)
    if len(frame) == len(table.declared.nodes):  # no value has times
        frame = frame.drop(columns="intervals", errors="ignore")
    table.header, table.unit = list(frame), "node"
    return iter([frame.set_axis(range(frame.shape[1]), axis=1)] if len(frame) else [])
