"""Node labels: kept as typed, but for differences that nobody can see or meant."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from dpgm_ppl.data.io.table import Table
from dpgm_ppl.data.reading import quote, some, warn

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_WHOLE = re.compile(r"(0|-?[1-9][0-9]*)[.,]00?")  # not 1.000, which may be a thousand
_EXPONENT = re.compile(r"-?\d(?:\.(\d{1,30}))?[eE]\+(\d\d)")
_PUNCTUATION = str.maketrans("‘’“”–—", "''\"\"--")
_LISTS = list | set | np.ndarray
NO_VALUE = frozenset(
    ["", "na", "n/a", "<na>", "nan", "nat", "null", "none", "\\n", "-", ".", "?"]
)  # in lower case
_NO_CODES = np.zeros(0, np.int32)
CELL_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!")


def clean_label(cell: Any) -> str:
    """A label without outer spaces, in composed Unicode, and with `1.0` as `1`. Empty if there is none."""
    if not isinstance(cell, str):
        if cell is None or cell is pd.NA or cell != cell:
            return ""
        if isinstance(cell, float | np.floating) and cell.is_integer() and abs(float(cell)) <= 2**53:
            return str(int(cell))
        cell = cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\xa0\u202f]", " ", cell).replace("\u200b", ""))
        cell = re.sub(r"^\s*[０-９]+\s*$", lambda digits: unicodedata.normalize("NFKC", digits[0]), cell)
    cell = cell.strip()
    # np.savetxt writes 1.400000e+01. A spreadsheet's 1.23E+11 has lost digits, and stays as it is.
    if "+" in cell and (exact := _EXPONENT.fullmatch(cell)):
        decimals, power = exact[1] or "", int(exact[2])
        if len(decimals.rstrip("0")) <= power <= len(decimals):
            return str(int(Decimal(cell)))
    whole = _WHOLE.fullmatch(cell) if cell.endswith("0") else None
    return whole[1] if whole else cell


def clean_cells(cells: pd.Series) -> np.ndarray:
    """`clean_label` of each cell."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return np.array([clean_label(cell) for cell in distinct.tolist()], object)[codes]


def as_labels(values: Any) -> list[str]:
    """Labels from a collection, from one label, or from text with commas."""
    values = values.split(",") if isinstance(values, str) else values if np.iterable(values) else [values]
    return [clean_label(value) for value in values]


def as_codes(values: Any) -> frozenset[str] | None:
    """The value of `na_values`."""
    if values is None or isinstance(values, frozenset):
        return values
    return frozenset(() if as_labels(values) == ["none"] else filter(None, as_labels(values)))


def lists_as_text(chunk: pd.DataFrame) -> pd.DataFrame:
    """A frame's cells that are lists, as a file would have them."""

    def as_text(cell: Any) -> Any:
        return repr(sorted(map(clean_label, cell))) if isinstance(cell, _LISTS) else cell

    mixed = [
        at
        for at in chunk
        if chunk[at].dtype == object and infer_dtype(chunk[at]).startswith(("mixed", "unk"))
    ]
    chunk = chunk.copy(deep=False)
    for at in mixed:
        chunk[at] = chunk[at].map(as_text).map(lambda cell: cell if isinstance(cell, Hashable) else str(cell))
    return chunk


def _is_integer(label: str) -> bool:
    return _INTEGER.fullmatch(label) is not None and abs(int(label)) < 2**63


def typed_labels(labels: Iterable[str]) -> np.ndarray:
    """int64 if every label is an integer as Python would print it, else text."""
    labels = list(labels)
    return np.array(labels, np.int64 if all(map(_is_integer, labels)) else object)


class LabelCodes:
    """Numbers the labels of a table as its chunks arrive."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._raw: dict[Any, int] = defaultdict(itertools.count().__next__)
        self._clean: dict[str, int] = defaultdict(itertools.count().__next__)
        self._raw_to_clean = _NO_CODES
        self._keyed: dict[str, tuple[pd.Index, np.ndarray, np.ndarray]] = {}

    @property
    def labels(self) -> np.ndarray:
        """The text of each code."""
        return np.array(list(self._clean), object)

    @property
    def num_respelled(self) -> int:
        """How many spellings were merged into another."""
        return len(self._raw) - len(self._clean)

    def encode(self, cells: pd.Series, role: str) -> np.ndarray:
        """The code of each cell."""
        if cells.dtype != np.int64 and cells.dtype.kind != "S":
            return self._encode(cells, role)
        # Integers and bytes are looked up by a 64-bit key, without a Python object apiece.
        values = cells.to_numpy()
        keys = _hash(values) if values.dtype.kind == "S" else values
        index, known, codes = self._keyed.get(values.dtype.kind, (pd.Index(keys[:0]), values[:0], _NO_CODES))
        position = index.get_indexer(keys)
        if (position < 0).any():
            fresh = np.flatnonzero(position < 0)
            fresh = fresh[~pd.Index(keys[fresh]).duplicated()]
            codes = np.concatenate([codes, self._encode(_as_text(values[fresh], cells.index[fresh]), role)])
            index, known = index.append(pd.Index(keys[fresh])), np.concatenate([known, values[fresh]])
            self._keyed[values.dtype.kind] = index, known, codes
            position = index.get_indexer(keys)
        if (known[position] != values).any():  # two labels share a hash
            return self._encode(_as_text(values, cells.index), role)
        return codes[position]

    def _encode(self, cells: pd.Series, role: str) -> np.ndarray:
        values = cells.to_numpy(object)
        raw = np.fromiter(map(self._raw.__getitem__, values), np.int32, len(values))
        num_known = len(self._raw_to_clean)
        fresh = list(itertools.islice(reversed(self._raw), len(self._raw) - num_known))[::-1]
        labels = [clean_label(cell) for cell in fresh]
        for code, label in enumerate(labels, start=num_known):
            if fault := _fault(label, role, self._table.separator):
                raise self._table.error(cells.index[np.argmax(raw == code)], fault)
        codes = np.array([self._clean[label] for label in labels], np.int32)
        self._raw_to_clean = np.concatenate([self._raw_to_clean, codes])
        return self._raw_to_clean[raw]


def _as_text(values: np.ndarray, lines: pd.Index) -> pd.Series:
    texts = [value.decode() if isinstance(value, bytes) else str(value) for value in values.tolist()]
    return pd.Series(texts, lines, object)


def _hash(values: np.ndarray) -> np.ndarray:
    """A key for each byte string, the same at any padded width."""
    width = -(-values.itemsize // 8)
    words = np.ascontiguousarray(values, f"S{8 * width}").view(np.uint64).reshape(-1, width)
    words = words * (np.arange(1, 2 * width, 2, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15))
    return ((words ^ (words >> 32)) @ np.full(width, 0xBF58476D1CE4E5B9, np.uint64)).view(np.int64)


def _fault(label: str, role: str, separator: str | None) -> str:
    if not label:
        return f"the {role} is empty. Fill it in, or delete the row."
    if label in CELL_ERRORS:
        return f"the {role} is the spreadsheet error {label}. Correct the formula, or delete the row."
    if "\n" in label and separator is not None and separator in label:
        return f'the {role} {quote(label)} runs over several rows. Remove the stray quote (").'
    return ""


def warn_of_suspects(nodes: np.ndarray) -> None:
    """Point out labels that are probably slips. They stay as they are."""
    if nodes.dtype != object:
        return
    labels = nodes.tolist()
    rounded = [label for label in labels if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", label)]
    if rounded:
        warn(
            f"Labels such as {some(rounded)} look like ids that a spreadsheet rounded, which can merge "
            "nodes: export the column as text."
        )
    words = [label for label in labels if not re.fullmatch(r"-?\d[\d.,\s]*([eE]\+\d+)?", label)]
    if 0 < len(words) <= len(labels) / 8:
        warn(
            f"Most labels are numbers, but not {some(words)}: if they are codes for a missing node, list "
            "them in --na-values."
        )
    if twins := alike(labels):
        warn(
            f"Labels that differ only in case, spacing or punctuation are separate nodes ({len(twins):,}, "
            f"such as {twins[0]}): if they are one node, spell them alike."
        )


def alike(labels: list[str]) -> list[str]:
    """Words for each two labels that differ only in case, spacing or punctuation."""
    seen: dict[str, str] = {}
    twins = []
    for label in labels:
        key = unicodedata.normalize("NFKC", label).casefold().translate(_PUNCTUATION)
        key = " ".join(key.split()).rstrip(".").lstrip("#%")
        key = re.sub(r"\D", "", key) if re.fullmatch(r"\d{1,3}([,. ]\d{3})+", key) else key
        if seen.setdefault(key, label) != label:
            twins.append(f"{quote(seen[key])} and {quote(label)}")
    return twins
