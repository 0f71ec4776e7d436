"""The links in an adjacency matrix: its labels, its codes and its two triangles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.labels import NO_VALUE
from dpgm_ppl.data.io.meaning.options import Meaning
from dpgm_ppl.data.io.meaning.ties import NO, SIENA, YES, without_siena_codes
from dpgm_ppl.data.io.numbers import parse_numbers
from dpgm_ppl.data.io.table import Declared, Table
from dpgm_ppl.data.reading import quote, some, warn
from dpgm_ppl.errors import InputError


class Matrix(NamedTuple):
    """A matrix as typed, with its labels if it has any."""

    body: np.ndarray  # text
    lines: np.ndarray
    rows: list[str] | None
    columns: list[str] | None


def _values(table: Table, matrix: Matrix, meaning: Meaning) -> np.ndarray:
    """The entries as numbers, with NaN for those that are not known."""
    codes, texts = pd.factorize(matrix.body.ravel())
    lines = matrix.lines[np.unique(codes, return_index=True)[1] // matrix.body.shape[1]]
    words = np.array([text.lower() for text in texts], object)
    values = parse_numbers(pd.Series(texts, lines, object), table, meaning.decimal)
    values[np.isin(words, [*YES, "x"])], values[np.isin(words, list(NO))] = 1, 0
    if "0" not in texts:  # where nobody typed the zeros, an empty cell is one
        values[texts == ""] = 0
    given = np.isin(texts, list(meaning.na_values or ()))
    if (bad := np.isnan(values) & ~np.isin(words, list(NO_VALUE)) & ~given).any():
        raise table.error(
            lines[bad.argmax()], f"the matrix entry {quote(texts[bad.argmax()])} is not a number. Correct it."
        )
    values[given] = np.nan
    typed = values[codes].reshape(matrix.body.shape)
    entries, size = without_siena_codes(table, typed, meaning), typed.shape[1]
    if entries is not typed and len(typed) % size == 0 and not meaning.bipartite:
        fixed = (typed.reshape(-1, size, size) == 10) | np.eye(size, dtype=bool)
        away = fixed.all(axis=1) & fixed.all(axis=2)  # how RSiena marks an actor who is not there
        entries[(away[:, :, None] | away[:, None]).reshape(-1, size)] = np.nan
    odd = set(values[~np.isnan(values)].tolist()) - {0, 1}
    coded = [x for x in sorted(odd) if x < 0 or x in (99, 999) or (x in (6, 9) and odd <= {6, *SIENA})]
    if coded and meaning.na_values is None and len(odd) <= 4 and not odd <= set(SIENA):
        listed = ",".join(f"{code:g}" for code in coded)
        raise InputError(
            f"The matrix in {table.reading.file} holds {listed}, which may stand for a missing value: pass "
            f"--na-values={listed} if so, or --na-values none if not."
        )
    return entries


def _labels(table: Table, matrix: Matrix, bipartite: bool) -> tuple[list[str], list[str]]:
    name, (height, width) = table.reading.file, matrix.body.shape
    if not height or not width:
        raise InputError(f"{name} has no entries of a matrix: leave out --layout.")
    counted = [list(map(str, range(size))) for size in (height, width)]
    if bipartite:
        rows, columns = matrix.rows or counted[0], matrix.columns or counted[1]
    else:
        columns = matrix.columns or (matrix.rows or counted[1])[:width]
        rows = (matrix.rows or columns)[:width]
        repeated = matrix.rows is None or matrix.rows == rows * (height // width)
        if height % width or set(rows) != set(columns) or not repeated:
            raise InputError(
                f"The {height:,} rows of the matrix in {name} are not the nodes of its {width:,} columns: "
                "correct it, or pass --bipartite if they are two kinds of node."
            )
    for labels in (rows, columns):
        if "" in labels or len(set(labels)) < len(labels):
            raise InputError(
                f"The labels of the matrix in {name} ({some(labels)}) must be filled in, each once."
            )
    return rows, columns


def entries_of(table: Table, matrix: Matrix, meaning: Meaning) -> Table:
    """One row for each entry that is not 0."""
    rows, columns = _labels(table, matrix, bool(meaning.bipartite))
    values = _values(table, matrix, meaning).reshape(-1, len(rows), len(columns))
    if not meaning.bipartite:
        values, columns = values[:, :, pd.Index(columns).get_indexer(rows)], rows
        values[:, np.eye(len(rows), dtype=bool) & np.isnan(values).any(axis=0)] = 0
        values = values if meaning.directed else _one_triangle(table, values)
    listed = values != 0
    listed[:, 0, 0] = True  # so that a snapshot without links still has a row
    time, source, target = np.nonzero(listed)
    cells = [np.array(rows, object)[source], np.array(columns, object)[target], values[listed], time]
    frame = pd.DataFrame(dict(enumerate(cells)), matrix.lines[time * len(rows) + source])
    table.reading.form += f"; a matrix of {len(rows):,} × {len(columns):,}"
    table.header, table.chunks, table.separator = ["row", "column", "entry", "block"], iter([frame]), None
    kind = "labelled" if matrix.rows or matrix.columns else "unlabelled"
    table.declared = (
        Declared(rows + columns, len(rows), matrix=kind) if meaning.bipartite else Declared(rows, matrix=kind)
    )
    return table


def _one_triangle(table: Table, values: np.ndarray) -> np.ndarray:
    """Each undirected pair once, so that a symmetric count is not doubled."""
    upper = np.triu(np.ones(values.shape[1:], bool), 1)
    above, below = values[:, upper], values.swapaxes(1, 2)[:, upper]
    merged = np.zeros_like(values)
    unused = [not np.nan_to_num(half).any() for half in (above, below)]
    if unused[0] != unused[1] and (
        np.isnan(half := below if unused[1] else above).all() or (half == 0).all()
    ):
        merged[:, upper] = above if unused[1] else below
        return merged
    linked = np.nan_to_num(above) + np.nan_to_num(below)
    differ = (above != below) & ~np.isnan(above + below)
    if differ.any():
        warn(
            f"The matrix in {table.reading.file} is not symmetric, and a link in either direction counts: "
            "--directed keeps them apart."
        )
    linked = linked if differ.any() else np.fmax(above, below)
    merged[:, upper] = np.where(np.isnan(above + below) & (np.nan_to_num(linked) == 0), np.nan, linked)
    return merged
