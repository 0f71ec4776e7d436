"""A table's first rows, and the questions that are asked of their values."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.dates import is_date
from dpgm_ppl.data.io.labels import clean_cells, clean_label
from dpgm_ppl.data.io.meaning.columns import Columns
from dpgm_ppl.data.io.numbers import is_number
from dpgm_ppl.data.io.table import Table, is_timelike, name_key
from dpgm_ppl.data.reading import quote, some
from dpgm_ppl.errors import InputError

_SIZE = 20_000  # rows
_FEW = 100


def is_written_date(text: str) -> bool:
    """Whether a cell is a date, such as 2024-01-31 or 20240131, and not a number such as 1.2."""
    return is_date(text) and (text.isdigit() or not is_number(text))


class Sample:
    """Rows from all over the first chunk, without blank rows and repeats of the header."""

    def __init__(self, table: Table, chunk: pd.DataFrame) -> None:
        self.table, self.chunk, self.width = table, chunk, chunk.shape[1]
        self.header = [name_key(name) for name in table.header or ()]
        self.rows = self._real(chunk.iloc[:: len(chunk) // _SIZE + 1])
        if not len(self.rows):
            self.rows = self._real(chunk).iloc[:_SIZE]
        self.rows = self.rows if len(self.rows) else chunk
        self._cells: dict[int, np.ndarray] = {}
        self._few: dict[int, list[str]] = {}
        self._values: dict[int, set[str]] = {}
        self.filled = [at for at in range(self.width) if self.few(at)]

    def _real(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Rows with two cells or more, which rules out most totals too."""
        header = self.table.header
        suspect = np.zeros(len(rows), bool)
        for at in range(min(2, self.width)):
            cells = rows[at]
            if self.table.separator is None:
                suspect |= (cells.isna() | cells.isin(["", header[at] if header else ""])).to_numpy()
            elif cells.dtype == object:
                suspect |= (cells.to_numpy() == "") | (cells.to_numpy() == (header[at] if header else ""))
        for at, row in zip(
            np.flatnonzero(suspect).tolist(), rows[suspect].itertuples(index=False), strict=True
        ):
            texts = [clean_label(cell) for cell in row]
            suspect[at] = sum(map(bool, texts)) < min(2, self.width) or texts[:2] == (header or [])[:2]
        return rows[~suspect] if suspect.any() else rows

    def name(self, at: int) -> str:
        """A column's name as `name_key` gives it, or nothing."""
        return self.header[at] if self.header else ""

    def title(self, at: int) -> str:
        """A column, for a message."""
        header = self.table.header
        return quote(header[at]) if header and header[at] else f"column {at + 1}"

    def shown(self) -> str:
        """The header or else the first row, for a message."""
        return some(self.table.header or [clean_label(cell) for cell in self.rows.iloc[0]], 8)

    def cells(self, at: int) -> np.ndarray:
        """A column as text."""
        if at not in self._cells:
            self._cells[at] = clean_cells(self.rows[at])
        return self._cells[at]

    def few(self, at: int) -> list[str]:
        """About a hundred of a column's cells that are not empty."""
        if at not in self._few:
            cells = self.rows[at].iloc[:: len(self.rows) // _FEW + 1]
            self._few[at] = [text for text in clean_cells(cells) if text]
        return self._few[at]

    def values(self, at: int) -> set[str]:
        if at not in self._values:
            self._values[at] = set(self.cells(at)) - {""}
        return self._values[at]

    def numbers(self, at: int) -> np.ndarray:
        """A column as floats, with NaN where it has none."""
        codes, texts = pd.factorize(self.cells(at))
        return np.asarray(pd.to_numeric(texts, errors="coerce"), float)[codes]

    def mostly(self, test: Callable[[str], bool], at: int) -> bool:
        texts = self.few(at)
        return bool(texts) and sum(map(test, texts)) * 2 >= len(texts)

    def is_numeric(self, at: int) -> bool:
        return self.mostly(is_number, at)

    def could_be_time(self, at: int) -> bool:
        return self.mostly(is_timelike, at)

    def is_dates(self, at: int) -> bool:
        return self.mostly(is_written_date, at)

    def is_measured(self, at: int) -> bool:
        """Whether a column holds fractions, which ids do not."""
        return self.mostly(lambda text: is_number(text) and not text.lstrip("-").isdigit(), at)

    def within(self, at: int, low: float, high: float) -> bool:
        numbers = pd.to_numeric(pd.Series(self.few(at), dtype=object), errors="coerce").dropna()
        return len(numbers) > 0 and bool(numbers.between(low, high).mean() >= 0.9)

    def is_stamps(self, at: int) -> bool:
        """Whether a column holds what only times look like: dates, years or Unix times."""
        return self.is_dates(at) or (
            self.is_numeric(at) and (self.within(at, 1800, 2100) or self.within(at, 1e8, 1e19))
        )

    def is_unique(self, at: int) -> bool:
        return len(self.values(at)) == len(self.rows)

    def overlap(self, a: int, b: int) -> float:
        """The share of two columns' values that both have."""
        return len(self.values(a) & self.values(b)) / max(len(self.values(a) | self.values(b)), 1)

    def num_equal(self, a: int, b: int) -> int:
        """The rows in which two columns agree."""
        return int(((self.cells(a) == self.cells(b)) & (self.cells(a) != "")).sum())

    def renames(self, a: int, b: int) -> bool:
        """Whether two columns say the same in other words, as an id and a name do."""
        couples = set(zip(self.cells(a), self.cells(b), strict=True))
        return len(couples) == len(set(self.cells(a))) == len(set(self.cells(b)))


def doubt(sample: Sample, cause: str, readings: Iterable[tuple[Columns, str]]) -> InputError:
    """The error that offers each reading's flag, with what it would mean."""
    flags = {reading.as_flag(sample.table.header): meaning for reading, meaning in readings}
    options = ", or ".join(f"{flag} {meaning}" for flag, meaning in flags.items())
    return InputError(f"{sample.table.reading.file}: {cause}. Pass {options}.")
