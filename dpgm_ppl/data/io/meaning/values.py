"""The cells of an attribute as numbers or categories: missing values, units, and codes."""

import re

import numpy as np
import pandas as pd

from dpgm_ppl.data.conventions import Conventions
from dpgm_ppl.data.io.labels import CELL_ERRORS, NO_VALUE, alike, clean_cells
from dpgm_ppl.data.io.meaning.codes import NINES
from dpgm_ppl.data.io.numbers import parse_numbers
from dpgm_ppl.data.io.table import Table
from dpgm_ppl.data.reading import quote, some, warn

_GAPS = NO_VALUE - {"none", "-"} | {"..", "...", "n.a.", *map(str.lower, CELL_ERRORS)}
_UNIT = re.compile(r"([$€£¥]?)\s?([-+−]?[\d.,' ]*\d)(\s?[%‰$€£¥°]| [^\W\d]{1,8}|km|kg|cm|)")


def read_values(
    cells: pd.Series, table: Table, name: str, given: Conventions, as_text: bool
) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """Numbers, if every cell is one or is missing; and else the number of each cell's text, and the texts."""
    where = f"{quote(name)} in {table.reading.file}"
    if cells.dtype.kind in "iufb" and not (as_text or given.na_values):
        return _checked(parse_numbers(cells, table), where, given), None
    codes, distinct = pd.factorize(clean_cells(cells))
    texts = pd.Series(distinct, cells.index[np.unique(codes, return_index=True)[1]], object)
    lower = texts.str.lower()
    gap = texts.isin(["", *(given.na_values or ())]).to_numpy()
    factor = isinstance(cells.dtype, pd.CategoricalDtype)
    if not (as_text or factor):
        known = ~(gap | lower.isin(_GAPS | NO_VALUE).to_numpy())
        numbers = np.full(len(texts), np.nan)
        numbers[known] = _numbers(texts[known], table, where, given.decimal)
        if not np.isnan(numbers[known]).any():
            return _checked(numbers[codes], where, given), None
    if given.na_values != frozenset() and not factor:
        gap = gap | lower.isin(_GAPS).to_numpy()
        initials = texts[~gap].str.fullmatch("[A-Z]{2}").all()  # of countries or continents
        if initials and "NA" in distinct and not table.bare_na and "NA" not in (given.na_values or ()):
            gap &= distinct != "NA"
            warn(f"NA was taken for a category of {where}: if it is missing, pass --table-na-values NA.")
    levels = sorted(texts[~gap])
    if twins := alike(levels):
        warn(f"The categories {twins[0]} of {where} differ only in case or punctuation: spell them alike.")
    return np.where(gap, np.nan, pd.Index(levels).get_indexer(distinct))[codes], tuple(levels)


def _numbers(texts: pd.Series, table: Table, where: str, decimal: str | None) -> np.ndarray:
    """With NaN where the texts are not all numbers. A unit that they all have is left off."""
    parts = [_UNIT.fullmatch(text) for text in texts]
    units = {part[1] + part[3].strip() for part in parts if part and part[2] != "0"}
    if all(parts) and len(units) == 1:
        texts = pd.Series([part[2] for part in parts if part], texts.index, object)
    elif all(parts) and len(units) > 1:
        warn(f"{where} has the units {some(sorted(units))}, and was read as categories: use one unit.")
    texts = texts.str.lower().replace({"true": "1", "false": "0"}).astype(object)
    numbers = parse_numbers(texts, table, decimal)
    if decimal and np.isnan(numbers).any():  # the mark of the links need not be this table's
        numbers = parse_numbers(texts, table)
    spelt = pd.Series(numbers, texts.to_numpy())[~texts.duplicated().to_numpy()]
    if not np.isnan(numbers).any() and spelt.duplicated().any():
        same = spelt.index[spelt == spelt[spelt.duplicated()].iloc[0]]
        warn(
            f"{some(same)} of {where} are one number: if they are different categories, pass "
            "--table-columns category=NAME."
        )
    return numbers


def _checked(numbers: np.ndarray, where: str, given: Conventions) -> np.ndarray:
    """Point out numbers such as -99 or 999 that lie far from all others."""
    distinct = np.unique(numbers[~np.isnan(numbers)])
    odd = [x for x in {*distinct[:4], *distinct[-3:]} if NINES.fullmatch(f"{x:.15g}")]
    rest = np.setdiff1d(distinct, odd)
    odd = [x for x in odd if len(rest) and (x < 0 <= rest[0] or abs(x) > 3 * np.abs(rest).max())]
    if odd and given.na_values is None:
        listed = ",".join(f"{x:.15g}" for x in sorted(odd))
        warn(
            f"{where} holds {listed}: pass --table-na-values={listed} if that stands for a missing value, "
            "or --table-na-values=none if not."
        )
    return numbers
