"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5 and 1 234,5."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from typing import Protocol

import numpy as np
import pandas as pd

from dpgm_ppl.data.reading import quote

_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def _tidy(cell: object) -> str:
    return unicodedata.normalize("NFKC", str(cell)).replace("−", "-").strip()


def _value(text: str, mark: str) -> float:
    if not _SPELLINGS[mark].fullmatch(text):
        return np.nan
    return float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(mark, "."))


def is_number(cell: object) -> bool:
    """Whether a cell is a number with either decimal mark."""
    text = _tidy(cell)
    return text.isdecimal() or any(spelling.fullmatch(text) for spelling in _SPELLINGS.values())


class Origin(Protocol):
    """The table that some cells come from."""

    separator: str | None

    def error(self, line: int, message: str) -> Exception: ...


def parse_numbers(cells: pd.Series, table: Origin, decimal: str | None = None) -> np.ndarray:
    """Floats, with NaN for a cell that is not a finite number.

    Without `decimal`, the column's own cells say which mark it uses. `1,234` alone is an error,
    except in a comma-separated file; so is `1.234` in a semicolon-separated one.
    """
    values = None
    if cells.dtype.kind in "iufb":
        values = cells.to_numpy(float, na_value=np.nan)
    elif decimal != "," and (table.separator != ";" or "." not in "".join(cells.to_numpy())):
        with suppress(ValueError, TypeError):
            values = cells.to_numpy(object).astype(float)
    if values is None:
        codes, spellings = pd.factorize(cells.to_numpy(object), use_na_sentinel=False)
        texts = [_tidy(cell) for cell in spellings]
        point, comma = (np.array([_value(text, mark) for text in texts], float)[codes] for mark in ".,")
        decimal = decimal or _decimal_mark(cells, point, comma, table)
        values = point if decimal == "." else comma
    return np.where(np.isfinite(values), values, np.nan)


def _decimal_mark(cells: pd.Series, point: np.ndarray, comma: np.ndarray, table: Origin) -> str:
    lead = np.isnan(comma).sum() - np.isnan(point).sum()
    unclear = np.flatnonzero(np.abs(point - comma) > 0)
    if lead or not len(unclear) or table.separator == ",":
        return "," if lead < 0 else "."
    at = unclear[0]
    if table.separator != ";" and "," not in str(cells.iloc[at]):
        return "."
    raise table.error(
        cells.index[at],
        f"{quote(cells.iloc[at])} could be {point[at]:g} or {comma[at]:g}. Pass --decimal . or --decimal ,",
    )
