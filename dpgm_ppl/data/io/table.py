"""A table of cells from any source, and where in its first rows the data starts."""

from __future__ import annotations

import dataclasses
import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.dates import is_date
from dpgm_ppl.data.io.numbers import is_number
from dpgm_ppl.data.reading import Reading
from dpgm_ppl.errors import InputError

CHUNK = 200_000  # rows
HEAD = 200  # rows that settle the separator and the header
_MAX_TITLE = 50


class Declared(NamedTuple):
    """What a graph file or a matrix says beside its links."""

    nodes: list[str]
    num_sources: int | None = None  # if it has two sides, how many of `nodes` are the first
    lifetimes: dict[str, str] | None = None  # for some nodes, the intervals in which they exist
    mutual: np.ndarray | None = None  # the rows that hold in both directions
    matrix: str = ""  # "labelled" or "unlabelled", if the nodes are a matrix's rows
    related: bool = False  # whether the column `relation` is the format's own
    zone: str | None = None
    described: list[dict[str, str]] | None = None  # the rows of a table of the nodes' attributes


@dataclasses.dataclass
class Table:
    """Rows in chunks. A chunk's columns count from 0, and its index holds line or row numbers."""

    reading: Reading
    header: list[str] | None
    chunks: Iterator[pd.DataFrame]
    unit: str = "row"
    comments: list[str] = dataclasses.field(default_factory=list)  # those above the data
    separator: str | None = None
    # What the reader needs of each column once it knows: "number", "label" or "text". Later chunks
    # may then hold numbers, and bytes for labels and unlisted columns, which is several times faster.
    wanted: dict[int, str] = dataclasses.field(default_factory=dict)
    declared: Declared | None = None
    bare_na: bool = False  # all text is in quotes but for NA, which is how R writes a missing value
    skip_incomplete: bool = False

    @property
    def title(self) -> str:
        """The name of values that have none: that of the file."""
        return "value" if self.reading.file.startswith("the ") else self.reading.file.partition(".")[0]

    def error(self, line: int, message: str) -> InputError:
        """The error for a bad row."""
        return InputError(f"{self.reading.file}, {self.unit} {line}: {message}")


class Expected(NamedTuple):
    """What a kind of table looks like."""

    names: frozenset[str]  # header cells, as `name_key` gives them
    width: int  # the usual number of columns
    timed: bool = False  # whether every data row has a time, so that a row without one is a header
    headless: bool = False  # whether the user says that the first row is data
    needed: int = 2  # so many of `names` make a header
    is_header: Callable[[list[str]], bool] | None = None  # of the first full row, if it lacks them


def name_key(cell: object) -> str:
    """A header cell without case, accents, punctuation or a unit in brackets."""
    text = re.sub(r"(?<=\w)\s*[(\[].*", "", unicodedata.normalize("NFKD", str(cell)))
    return "".join(filter(str.isalnum, text.casefold()))


def is_timelike(cell: str) -> bool:
    """Whether a cell could be a time."""
    return is_number(cell) or is_date(cell)


def is_named(row: list[str], expected: Expected) -> bool:
    """Whether a row is a header that uses the names we know."""
    num_known = len({name_key(cell) for cell in row} & expected.names)
    return num_known >= expected.needed and not any(map(is_timelike, row[:3]))


def find_header(rows: list[list[str]], expected: Expected) -> tuple[int | None, int]:
    """The position of the header, if any, and of the first data row, among rows that are not blank.

    Anything above them is a title. In doubt a row is data, so that a bad first row is an error.
    """
    if expected.headless:
        return None, 0
    named = next((i for i, row in enumerate(rows[:_MAX_TITLE]) if is_named(row, expected)), None)
    if not expected.timed:
        if named is not None and all(_num_filled(row) < _num_filled(rows[named]) for row in rows[:named]):
            return named, named + 1
        if expected.is_header is None:
            return None, 0
        least = min(max(2, max(map(_num_filled, rows)) // 2), max(map(_num_filled, rows)))
        at = next(i for i, row in enumerate(rows) if _num_filled(row) >= least)
        at += "" in rows[at][1:] and any(
            all(x and not is_timelike(x) for x in row) for row in rows[at + 1 :][:1]
        )
        return (at, at + 1) if expected.is_header(rows[at]) else (None, 0)

    body = rows[len(rows) // 2 :]
    timed = [
        column
        for column in range(max(map(len, body), default=0))
        if sum(column < len(row) and is_timelike(row[column]) for row in body) * 2 >= len(body)
    ]

    def has_time(row: list[str]) -> bool:
        return _num_filled(row) >= min(3, _num_filled(body[-1])) and any(
            column < len(row) and is_timelike(row[column]) for column in timed
        )

    def recurs(i: int) -> bool:
        later = {cell for row in rows[i + 1 :] if row != rows[i] for cell in row[:3]}
        return _num_filled(rows[i]) >= 2 and any(cell and cell in later for cell in rows[i][:2])

    if named is not None and not any(has_time(rows[i]) and recurs(i) for i in range(named)):
        return named, named + 1
    if not timed:
        return None, 0
    start = next((i for i, row in enumerate(rows[:_MAX_TITLE]) if has_time(row) or recurs(i)), 0)
    # The labels above a matrix may lack a corner, and its first rows may be nearly blank.
    for i, row in enumerate(rows[:start]):
        labels = len(row) >= max(3, *map(len, body)) and all(
            cell and not is_timelike(cell) for cell in row[1:]
        )
        if labels and all(
            is_number(cell) or not cell for later in rows[i + 1 : start + 1] for cell in later[1:]
        ):
            return i, i + 1
    if start and _num_filled(rows[start - 1]) >= max(_num_filled(rows[start]) - 1, min(3, len(rows[start]))):
        return start - 1, start
    return None, start


def _num_filled(row: list[str]) -> int:
    return sum(map(bool, row))
