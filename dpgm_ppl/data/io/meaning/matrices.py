"""The links in an adjacency matrix: its labels, its codes and its two triangles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.labels import NO_VALUE
from dpgm_ppl.data.io.meaning.options import Meaning
from dpgm_ppl.data.io.meaning.ties import NO, YES
from dpgm_ppl.data.io.numbers import parse_numbers
from dpgm_ppl.data.io.table import Declared, Table
from dpgm_ppl.data.reading import quote, some, warn
from dpgm_ppl.errors import InputError

_SIENA = {9: np.nan, 10: 0, 11: 1}  # missing, and entries that are 0 or 1 by design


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
    if (
        bad := np.isnan(values)
        & ~np.isin(words, list(NO_VALUE))
        & ~np.isin(texts, list(meaning.na_values or ()))
    ).any():
        raise table.error(
            lines[bad.argmax()], f"the matrix entry {quote(texts[bad.argmax()])} is not a number. Mend it."
        )
    values[np.isin(texts, list(meaning.na_values or ()))] = np.nan
    odd = sorted(set(values[~np.isnan(values)].tolist()) - {0, 1})
    name = table.reading.file
    if odd and set(odd) <= set(_SIENA) and meaning.counts:
        if meaning.na_values is None:
            warn(
                f"{name} has only 0, 1 and RSiena's codes, which --counts takes for counts: if they are "
                "codes, leave it out."
            )
    elif odd and set(odd) <= set(_SIENA) and meaning.na_values != frozenset():
        warn(
            f"{name} was read with RSiena's codes: 9 is unobserved, 10 no link and 11 a link. If they are "
            "weights, pass --na-values none."
        )
        entries = values[codes].reshape(matrix.body.shape)
        size = entries.shape[1]
        for block in (
            entries.reshape(-1, size, size) if len(entries) % size == 0 and not meaning.bipartite else ()
        ):
            fixed = (block == 10) | np.eye(size, dtype=bool)
            away = fixed.all(axis=0) & fixed.all(axis=1)  # how RSiena marks an actor who is not there
            block[away] = block[:, away] = np.nan
        return np.select([entries == code for code in _SIENA], list(_SIENA.values()), entries)
    elif (
        meaning.na_values is None
        and (
            codes_left := [
                f"{x:g}" for x in odd if x < 0 or x in (99, 999) or (x in (6, 9) and {*odd} <= {6, *_SIENA})
            ]
        )
        and len(odd) <= 4
    ):
        listed = ",".join(codes_left)
        raise InputError(
            f"The matrix in {name} holds {listed}, which may stand for a missing value: pass "
            f"--na-values={listed} if so, or --na-values none if not."
        )
    return values[codes].reshape(matrix.body.shape)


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
                "mend it, or pass --bipartite if they are two kinds of node."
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
