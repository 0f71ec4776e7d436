"""Rows that are not data: blank ones, repeated headers, totals and, on request, incomplete ones."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.labels import clean_cells, clean_label
from dpgm_ppl.data.io.table import Table, name_key

_TOTAL = re.compile(r"(grand)?totals?|sum|summe|gesamt")


def is_total(cell: str) -> bool:
    """Whether a cell labels a row or a column of totals."""
    return _TOTAL.fullmatch(name_key(cell)) is not None


def without_totals(table: Table, chunk: pd.DataFrame, at: int) -> pd.DataFrame:
    """Drop a last row of totals from a table whose other columns can all be summed."""
    filled = np.flatnonzero(cells := clean_cells(chunk[at]))
    if len(filled) < 2 or not is_total(cells[filled[-1]]):
        return chunk
    table.reading.changes["totals"] += 1
    return chunk.iloc[: filled[-1]]


def without_filler(
    table: Table, chunk: pd.DataFrame, needed: Sequence[int], roles: Sequence[str] = ()
) -> pd.DataFrame:
    """Drop blank rows, repeats of the header and rows of totals.

    Other gaps are left to be errors. With the `roles` of the needed columns they are settled here.
    """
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
        elif is_total(filled[0]) and not all(cleaned[at] for at in needed):
            kind = "totals"
        elif not roles or all(cleaned[at] for at in needed):
            continue
        elif table.skip_incomplete:
            kind = "incomplete"
        else:
            role = next(role for role, at in zip(roles, needed, strict=True) if not cleaned[at])
            raise table.error(
                chunk.index[position],
                f"the {role} is empty. Fill it in, or drop such rows with --skip-incomplete.",
            )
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
