"""The table in an xlsx workbook."""

from __future__ import annotations

import datetime
import itertools
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import pandas as pd

from dpgm_ppl.data.io.formats.files import File, import_extra, reporting_damage
from dpgm_ppl.data.io.table import CHUNK, HEAD, Expected, Table, find_header, is_named, is_timelike
from dpgm_ppl.data.reading import Reading, some
from dpgm_ppl.errors import InputError

_Rows = Iterator[tuple[int, list[str]]]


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
    with reporting_damage(file):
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


def read_sheet(file: File, expected: Expected, sheet: str | int | None, stack: ExitStack) -> Table:
    """The table on the named sheet, or on the only one that could hold it."""
    openpyxl = import_extra("openpyxl", file)
    with reporting_damage(file), warnings.catch_warnings(action="ignore"):  # about styles it drops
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
