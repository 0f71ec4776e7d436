"""Turn a table's rows into arrays of sources, targets, times and weights."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.dates import SECOND
from dpgm_ppl.data.io.labels import LabelCodes, clean_label
from dpgm_ppl.data.io.meaning.columns import Columns, ColumnSpec, find_columns
from dpgm_ppl.data.io.numbers import parse_numbers
from dpgm_ppl.data.io.table import Table, plain_name
from dpgm_ppl.data.io.times import TimeColumn, Times
from dpgm_ppl.data.limits import MAX_COUNT
from dpgm_ppl.data.reading import quote, some
from dpgm_ppl.errors import InputError

_TOTAL = re.compile(r"(grand)?totals?|sum|summe|gesamt")
_NO_WEIGHT = {"", "na", "n/a", "nan", "null", "none", "-"}


class Events(NamedTuple):
    """One entry for each row. `source` and `target` are positions in `labels`."""

    labels: np.ndarray
    source: np.ndarray
    target: np.ndarray
    times: Times
    weights: np.ndarray | None  # NaN where a row has none
    lines: np.ndarray
    time_name: str


def without_filler(table: Table, chunk: pd.DataFrame, needed: Sequence[int]) -> pd.DataFrame:
    """Drop blank rows, repeats of the header and rows of totals. Other gaps are left to be errors."""
    suspect = np.zeros(len(chunk), bool)
    for at in needed:
        cells = chunk[at]
        if table.separator is None:
            suspect |= cells.isna().to_numpy()
        if cells.dtype.kind in "OS":
            texts = cells.to_numpy() if table.separator else cells.to_numpy(object, na_value="")
            for text in ("", table.header[at]) if table.header and at == needed[0] else ("",):
                suspect |= texts == (text.encode() if cells.dtype.kind == "S" else text)
    if not suspect.any():
        return chunk
    keep = np.ones(len(chunk), bool)
    for position, row in zip(np.flatnonzero(suspect), chunk[suspect].to_numpy(object), strict=True):
        cleaned = [clean_label(cell) for cell in row]
        filled = [text for text in cleaned if text]
        if not filled:
            kind = ""
        elif not any(cleaned[at] for at in needed):
            kind = "no_link"
        elif table.header and all(cleaned[at] == table.header[at] for at in needed):
            kind = "repeated_headers"
        elif _TOTAL.fullmatch(plain_name(filled[0])) and not all(cleaned[at] for at in needed):
            kind = "totals"
        else:
            continue
        keep[position] = False
        if kind:
            table.reading.changes[kind] += 1
    return chunk[keep]


def filled_chunks(table: Table) -> Iterator[pd.DataFrame]:
    """The chunks, from the first that has anything in it."""
    return itertools.dropwhile(
        lambda chunk: not any(any(map(clean_label, row)) for row in chunk.itertuples(index=False)),
        table.chunks,
    )


def read_events(
    table: Table,
    spec: ColumnSpec | None,
    *,
    counts: bool,
    snapshots: list[str] | None,
    time_format: str | None,
    timezone: str | None,
    decimal: str | None,
) -> Events:
    """Parse every row. With `snapshots`, the times are positions in that list."""
    no_rows = InputError(f"{table.reading.file} has no rows of data: check that the export worked.")
    chunks = filled_chunks(table)
    first = next(chunks, None)
    if first is None:
        raise no_rows
    columns = find_columns(table, first, spec)
    needed = [at for at in columns[:3] if at is not None]
    name = plain_name(table.header[columns.time]) if table.header and columns.time is not None else ""
    labels, clock = LabelCodes(table), TimeColumn(table, name, time_format, timezone, decimal)
    listed = snapshots is not None or columns.time is None
    parts: list[list[np.ndarray]] = []
    for chunk in itertools.chain([first], chunks):
        chunk = without_filler(table, chunk, needed)
        if not len(chunk):
            continue
        part = [
            labels.encode(chunk[columns.source], "source"),
            labels.encode(chunk[columns.target], "target"),
        ]
        if listed:
            part.append(_listed_times(table, chunk, columns, snapshots))
        else:
            clock.add(chunk[columns.time], None if columns.clock is None else chunk[columns.clock])
        parts.append([*part, chunk.index.to_numpy(), _weights(table, chunk, columns, counts, decimal)])
        plain = table.separator != ";" and decimal != ","  # else 1.000 may be a thousand
        numbers = (columns.weight, columns.time if clock.numeric else None) if plain else ()
        table.wanted = {at: "number" if at in numbers else "text" for at in columns if at is not None}
        table.wanted |= {columns.source: "label", columns.target: "label"}
    if not parts:
        raise no_rows
    source, target, *positions, lines, weights = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    table.reading.num_rows = len(lines)
    table.reading.changes["respelled_labels"] = labels.num_respelled
    table.reading.time = "none" if columns.time is None else "snapshot labels"
    times = Times(positions[0] * SECOND, "labels") if listed else clock.finish(lines)
    return Events(labels.labels, source, target, times, weights if len(weights) else None, lines, name)


def _listed_times(
    table: Table, chunk: pd.DataFrame, columns: Columns, listed: list[str] | None
) -> np.ndarray:
    if columns.time is None or listed is None:
        return np.zeros(len(chunk), np.int64)
    codes, cells = pd.factorize(chunk[columns.time], use_na_sentinel=False)
    texts = [clean_label(cell) for cell in cells]
    positions = pd.Index(listed).get_indexer(texts)[codes].astype(np.int64)
    if (positions < 0).any():
        at = positions.argmin()
        raise table.error(
            chunk.index[at], f"the time {quote(texts[codes[at]])} is not among --snapshots ({some(listed)})."
        )
    return positions


def _weights(
    table: Table, chunk: pd.DataFrame, columns: Columns, counts: bool, decimal: str | None
) -> np.ndarray:
    if columns.weight is None:
        return np.zeros(0)
    cells = chunk[columns.weight]
    values = parse_numbers(cells, table, decimal)
    bad = np.isnan(values)
    if counts:
        bad |= (values < 0) | (values > MAX_COUNT) | (values != np.round(values))
    else:
        bad[bad] = [clean_label(cell).lower() not in _NO_WEIGHT for cell in cells[bad]]
    if bad.any():
        wanted = f"a count from 0 to {MAX_COUNT:,}" if counts else "a number"
        raise table.error(
            chunk.index[bad.argmax()],
            f"the weight {quote(clean_label(cells.iloc[bad.argmax()]))} is not {wanted}. Mend it, or ignore "
            f"the weights with --columns {columns._replace(weight=None).as_flag()}",
        )
    return values
