"""Tables that are not one link a row: adjacency matrices, and pairs with a column for each time."""

from __future__ import annotations

import itertools
import re

import numpy as np
import pandas as pd

from dpgm_ppl.data import limits
from dpgm_ppl.data.io.labels import NO_VALUE, clean_cells, clean_label
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.meaning.matrices import Matrix, entries_of
from dpgm_ppl.data.io.meaning.options import Meaning
from dpgm_ppl.data.io.meaning.rows import is_total, without_totals
from dpgm_ppl.data.io.meaning.sample import is_written_date
from dpgm_ppl.data.io.meaning.ties import NO, YES
from dpgm_ppl.data.io.numbers import is_number
from dpgm_ppl.data.io.table import Table, name_key
from dpgm_ppl.data.reading import some, warn
from dpgm_ppl.errors import InputError

_CODED = frozenset(["0", "1", "6", "9", "10", "11", "99", "-1", "-9", "x"]) | NO_VALUE | YES | NO
_WAVE = re.compile(r"(?i)(?:x|y|t|w|wave|time|year|period|week|month|round)[ _.]?(\d{1,4})")
_LOOKED_AT = 50  # rows and columns


def as_links(table: Table, first: pd.DataFrame, meaning: Meaning) -> tuple[Table, str | None]:
    """A table of links for one of any shape, and the `--columns` of it if it was reshaped.

    `first` is the chunk that has been taken from the table, and is put back.
    """
    rest, table.chunks = table.chunks, itertools.chain([first], table.chunks)
    if table.declared is not None or meaning.layout == "links":
        return table, None
    top = _grid(table, first.iloc[:_LOOKED_AT])
    if meaning.layout is None and meaning.columns is None and (times := _times_across(top)):
        return _melted(table, len(top[0]) - len(times), times), "source=1,target=2,time=3,tie=4"
    # A long table is a matrix only if its first rows say so, which spares reading the rest.
    headed = _labels_head_columns(top)
    if meaning.layout is None and not headed and not (_is_numeric(top[1:, 1:]) and top.shape[1] > 2):
        if meaning.columns is None:
            _refuse_keyed_matrix(table, top)
        return table, None
    oblong = _looks_oblong(table, top)
    if meaning.layout is None and not oblong and len(first) > 3 * first.shape[1] + _LOOKED_AT:
        return table, None
    chunks = [first, *rest]
    table.chunks = iter(chunks)
    limits.check_rows(table.reading.file, sum(chunk.size for chunk in chunks) // 4)
    matrix = _find_matrix(table, pd.concat(chunks), meaning, oblong)
    if matrix is None:
        if meaning.columns is None:
            _refuse_keyed_matrix(table, top)
        return table, None
    stacked = len(matrix.body) != matrix.body.shape[1] and not meaning.bipartite
    return entries_of(table, matrix, meaning), "source=1,target=2,tie=3" + ",time=4" * stacked


def as_pairs(table: Table, frame: pd.DataFrame, nodes: np.ndarray) -> pd.DataFrame:
    """One row for each entry, if a table of pairs is a matrix of these nodes; and else the table as it is."""
    labels, known = list(map(str, nodes)), set(map(str, nodes))
    grid = _grid(table, frame.iloc[:_LOOKED_AT])
    titles = int(np.argmax(2 * (grid != "").sum(axis=1) > grid.shape[1]))  # the rows above the table
    top, left = grid[titles].tolist(), grid[titles + 1 :, 0].tolist()
    spelling = {label.casefold(): label for label in (*left, *labels)}
    titled = [name_key(x) for x in top if x.casefold() not in spelling and not re.fullmatch(r"[VX]\d+", x)]
    if len(top) < 3 or names.find_pairs(titled):
        return frame
    if top[0] not in known and not is_number(top[0]) and top[1].casefold() in spelling and known & set(left):
        grid = _grid(table, frame)[titles:]
        body = grid[1:, 1:]
        rows: list[str] = grid[1:, 0].tolist()
        columns: list[str] = [
            x if x in known else spelling.get(x.casefold(), x) for x in map(str, grid[0, 1:])
        ]
    elif len(top) - (top[0] == "") == len(labels) > 3 and len(frame) < 2 * len(labels):
        matrix = _find_matrix(table, frame, Meaning(layout="matrix"), False)
        if (
            matrix is None
            or matrix.body.shape != (len(labels), len(labels))
            or len({*matrix.body.diagonal()}) > 1
        ):
            return frame
        body = matrix.body
        rows = columns = next(x for x in (matrix.columns, matrix.rows, labels) if x and set(x) <= known)
        if rows is labels:
            warn(f"The rows of {table.reading.file} were taken to be {some(rows, 5)}: if not, label them.")
    else:
        return frame
    used = np.ones(body.shape, bool)
    if rows == columns:  # the triangle that a symmetric matrix leaves out says nothing
        upper = np.triu(used, 1)
        halves = [half for half in (upper, upper.T) if not set(body[half]) <= {"", "0", "NA"}]
        used = halves[0] if len(halves) == 1 else upper | upper.T
    # As among links, an empty entry is missing, unless nobody typed the zeros.
    source, target = np.nonzero(used if "0" in body[used] else used & (body != ""))
    table.reading.form += f"; a matrix of {len(rows):,} × {len(columns):,}"
    table.header = ["source", "target", table.title]
    cells = [np.array(rows, object)[source], np.array(columns, object)[target], body[source, target]]
    return pd.DataFrame(dict(enumerate(cells)), frame.index[-len(body) :][source], dtype=object)


def _labels_head_columns(top: np.ndarray) -> bool:
    """Whether each row starts with a label of its own that the header has too."""
    labels = set(top[1:, 0])
    return len(labels) == len(top) - 1 > 2 and labels <= set(top[0, 1:])


def _refuse_keyed_matrix(table: Table, top: np.ndarray) -> None:
    """`year,node,a,b,c`: the header's cells are the labels in one of the columns."""
    for at in {0, 1, 2, top.shape[1] - 1} if top.shape[1] > 3 else ():
        named = np.flatnonzero(np.isin(top[0], top[1:, at]))
        named = named[named != at]
        if len(named) > 2 and not is_number(top[0, at]) and _is_numeric(top[1:, named]):
            raise InputError(
                f"{table.reading.file} looks like a matrix with further columns "
                f"({some(top[0].tolist(), 6)}): save one file for each snapshot, with the labels and the "
                "entries alone; or pass --layout links if a row is one link."
            )


def _grid(table: Table, chunk: pd.DataFrame) -> np.ndarray:
    """The header and the cells as text, without blank rows or blank columns at the right."""
    cells = np.column_stack([clean_cells(chunk[at]) for at in chunk])
    cells = cells[(cells != "").any(axis=1)]
    if table.header is not None:
        cells = np.vstack([np.array([clean_label(name) for name in table.header], object), cells])
    return cells[:, : np.flatnonzero((cells != "").any(axis=0)).max(initial=0) + 1]


def _is_numeric(cells: np.ndarray) -> bool:
    return cells.size > 0 and all(is_number(cell) or cell.lower() in _CODED for cell in set(cells.ravel()))


def _is_coded(cells: np.ndarray) -> bool:
    return {cell.lower() for cell in set(cells.ravel())} <= _CODED


def _is_known(header: np.ndarray) -> bool:
    """Whether a header names the columns of an edge list."""
    keys = [name_key(name) for name in header]
    return sum(name in names.ALL | names.TIE and len(name) > 1 for name in keys) > 1 or bool(
        len(header) < 7 and {"t", "ts", "time"} & set(keys)
    )


def _looks_oblong(table: Table, top: np.ndarray) -> bool:
    """Whether the first rows are those of a matrix, square or not."""
    if len(top) < 3 or _is_known(top[0]):
        return False
    zeros = np.isin(top[1:, 1:], ["0", ""]).mean()
    labelled = len(set(top[1:, 0])) == len(top) - 1 and not any(map(is_number, top[1:, 0]))
    if _is_coded(top[1:, 1:]):
        return zeros > 0.2 and (labelled or top.shape[1] > 3 or top[0, 0] == "")
    return zeros > 0.3 and (top.shape[1] > 8 or (labelled and not any(map(is_number, top[0, 1:]))))


def _find_matrix(table: Table, frame: pd.DataFrame, meaning: Meaning, oblong: bool) -> Matrix | None:
    grid, name = _grid(table, frame), table.reading.file
    lines = frame.index[
        np.column_stack([clean_cells(frame[at]) != "" for at in frame]).any(axis=1)
    ].to_numpy()
    if len(grid) > 2 and is_total(grid[-1, 0]):
        grid, lines = grid[:-1], lines[:-1]
    if grid.shape[1] > 2 and is_total(grid[0, -1]):
        grid = grid[:, :-1]
    top, left = grid[0].tolist(), grid[:, 0].tolist()
    spelling = {label.casefold(): label for label in left[1:]}
    if len(spelling) == len(left) - 1 and {label.casefold() for label in top[1:]} == set(spelling):
        top[1:] = [spelling[label.casefold()] for label in top[1:]]
    twins = (
        len(top) > 2
        and len(set(top[1:])) == len(top) - 1
        and set(top[1:]) == set(left[1:])
        and len(top) == len(left)
    )
    if twins and is_number(top[0]):  # a corner that is a number: only before ids that count up
        twins = top[1:] == [str(at) for at in range(1, len(top))] and len(top) > 3 and _is_coded(grid[1:, 1:])
    has_top = twins or table.header is not None or top[0] == "" or not _is_numeric(grid[0, 1:])
    has_left = (
        twins
        or not _is_numeric(grid[int(has_top) :, 0])
        or (has_top and name_key(top[0]) in ("", "unnamed0"))
    )
    if has_top and not has_left and not _is_coded(grid[1:, 0]) and _is_coded(grid[1:, 1:]):
        has_left = len(set(left[1:])) == len(left) - 1  # ids beside 0 and 1
    body = grid[int(has_top) :, int(has_left) :]
    matrix = Matrix(
        body,
        lines[len(lines) - len(body) :],
        left[int(has_top) :] if has_left else None,
        top[int(has_left) :] if has_top else None,
    )
    if meaning.layout == "matrix":
        return matrix
    if not twins and (_is_known(grid[0]) or not _is_numeric(body)):
        return None
    square = len(body) == body.shape[1] > 2
    hollow = square and len({cell.lower() for cell in np.diagonal(body)} - NO_VALUE - {"0", "9", "10"}) == 0
    symmetric = square and bool((body == body.T).all())
    certain = twins or (
        square
        and ((_is_coded(body) and (hollow or len(body) > 3)) or (hollow and (symmetric or len(body) > 4)))
    )
    if has_top and has_left and not twins and set(top[1:]) != set(left[1:]):
        numbered = all(re.fullmatch(r"[VX]\d+", cell) for cell in top[1:])  # as R names columns
        certain, matrix = (certain, matrix._replace(columns=None)) if numbered else (False, matrix)
    if meaning.columns is not None:
        if certain and len(body) > 3:
            raise InputError(
                f"{name} is an adjacency matrix: leave out --columns; or, if a row is one link, add --layout "
                "links."
            )
        return None
    common = [
        label for label in matrix.columns or () if label in (matrix.rows or ()) and not is_number(label)
    ]
    if certain or (oblong and (meaning.bipartite or len(common) > 1)):
        return matrix  # where only some labels agree, its error says so
    small = square and len(body) > 4 and not has_top and max(map(len, body.ravel())) < 4
    if oblong or small or (square and (hollow or (symmetric and len(body) > 3))):
        tall = not has_left and len(body) > body.shape[1] and len(body) % body.shape[1] == 0
        ways = (
            "--layout matrix if it is"
            if square and not (has_top and has_left)
            else "--bipartite if its rows and columns are two kinds of node"
        )
        raise InputError(
            f"{name} looks like a matrix of {len(body):,} rows and {body.shape[1]:,} columns: pass {ways}, "
            f"{'--layout matrix if it is one square snapshot under another, ' * tall}or --layout links if a "
            "row is one link."
        )
    return None


def _times_across(top: np.ndarray) -> list[str]:
    """The times that head the last columns, after two of nodes: `from,to,1990,1991` or `a,b,wave1,wave2`."""
    header = top[0].tolist()
    if len(header) < 4 or len(top) < 2 or any(map(is_number, header[:2])) or "" in header[:2]:
        return []
    times = [wave[1] if (wave := _WAVE.fullmatch(cell)) else cell for cell in header[2:]]
    if (
        len(set(times)) < len(times)
        or not _is_numeric(top[1:, 2:])
        or set(header[:2]) & set(top[1:, :2].ravel())
    ):
        return []
    stamps = all(re.fullmatch(r"(1[5-9]|20)\d\d", time) or is_written_date(time) for time in times)
    entries = {cell for cell in top[1:, 2:].ravel() if is_number(cell)}
    waves = all(map(_WAVE.fullmatch, header[2:])) and (_is_coded(top[1:, 2:]) or len(times) > 2)
    years_below = (
        any(re.fullmatch(r"(1[5-9]|20)\d\d(\d{4})?", cell) for cell in entries) and "0" not in entries
    )
    return times if (stamps or waves) and not years_below else []


def _melted(table: Table, num_keys: int, times: list[str]) -> Table:
    """One row for each pair and time."""
    chunks, has_header = table.chunks, table.header is not None
    first = next(chunks)
    titles = _grid(table, first.iloc[:_LOOKED_AT])[0, :2].tolist()
    if not has_header:
        first = first.iloc[int(np.argmax(clean_cells(first[0]) != "")) + 1 :]

    def melt(chunk: pd.DataFrame) -> pd.DataFrame:
        chunk = without_totals(table, chunk, 0)
        chunk = chunk[clean_cells(chunk[0]) + clean_cells(chunk[1]) != ""]
        cells = [np.repeat(clean_cells(chunk[at]), len(times)) for at in (0, 1)]
        entries = np.column_stack([clean_cells(chunk[num_keys + at]) for at in range(len(times))]).ravel()
        if "0" not in entries:
            entries[entries == ""] = "0"
        cells += [np.tile(np.array(times, object), len(chunk)), entries]
        return pd.DataFrame(dict(enumerate(cells)), chunk.index.repeat(len(times)), dtype=object)

    table.reading.form += f"; a column for each of {len(times):,} times"
    table.header = [*titles, "column", "entry"]
    table.chunks = map(melt, itertools.chain([first], chunks))
    return table
