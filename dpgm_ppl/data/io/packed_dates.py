"""Dates written as one number: 20240131, 2024013113, the week 202405, the season 201819, day numbers."""

from __future__ import annotations

import datetime
import re

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.labels import clean_cells
from dpgm_ppl.data.reading import warn
from dpgm_ppl.errors import InputError

LAST_DAY_NUMBER = 73_050  # 2099 in a spreadsheet
_YEAR_FIRST = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_WIDTHS = {"%Y": 4, "%j": 3, "%y": 2, "%m": 2, "%d": 2, "%H": 2, "%M": 2, "%S": 2}
_OTHER_ORDERS = ("%d%m%Y", "%m%d%Y", "%Y%j", "%y%m%d", "%d%m%y", "%m%d%y")
_SEASON = re.compile(r"((?:1[89]|20)\d\d)\s?[-/–_]?\s?(\d\d|\d{4})")


def is_date_name(name: str) -> bool:
    return re.search("date|datum|fecha", name) is not None


def season_year(cell: str) -> str:
    """2018 for `2018/19`, `201819` or `2018-2019`. Any other cell is given back."""
    match = _SEASON.fullmatch(cell)
    return match[1] if match and str(int(match[1]) + 1).endswith(match[2]) else cell


def are_seasons(cells: pd.Series) -> bool:
    """Whether the cells are all seasons. 2010-11 alone is a month."""
    if cells.dtype.kind == "M" or any(season_year(text) == text for text in clean_cells(cells.iloc[:1])):
        return False
    texts = set(clean_cells(cells))
    month = len(texts) == 1 and re.fullmatch(r"\d{4}\D?(0[1-9]|1[0-2])", min(texts))
    return not month and all(season_year(text) != text for text in texts)


def with_leading_zeros(texts: list[str], pattern: str) -> list[str]:
    """Under a pattern without separators, put back the zero that 01022024 loses as a number."""
    fields = re.findall("%?.", pattern)
    if not set(fields) <= set(_WIDTHS):
        return texts
    width = sum(_WIDTHS[field] for field in fields)
    return [text.zfill(width) for text in texts]


def _parse(texts: list[str], pattern: str) -> np.ndarray | None:
    """Microseconds, if every text is a date from 1900 to 2099 that prints back the same."""
    texts = with_leading_zeros(texts, pattern)
    for some in (texts[:20], texts):
        stamps = pd.to_datetime(some, format=pattern, errors="coerce")
        if stamps.hasnans or stamps.year.min() < 1900 or stamps.year.max() >= 2100:
            return None
    return stamps.as_unit("us").asi8 if list(stamps[:1000].strftime(pattern)) == texts[:1000] else None


def unpack(numbers: np.ndarray, name: str, file: str) -> tuple[np.ndarray, str] | None:
    """The times and their kind, if the numbers are dates with the year first. Other orders are refused."""
    low, high = numbers.min(), numbers.max()
    digits = len(f"{high:.0f}")
    scale = 10.0 ** (digits - 4)
    year_first = 1900 * scale <= low and high < 2100 * scale
    if low < 10_000 or digits > 14 or (digits > 8 and not year_first) or (numbers % 1).any():
        return None
    codes, distinct = pd.factorize(numbers)
    texts = [f"{number:.0f}" for number in distinct]
    weekly = "week" in name or "wk" in name
    dated = year_first and digits in _YEAR_FIRST and not (weekly and digits == 6)
    if dated and (values := _parse(texts, _YEAR_FIRST[digits])) is not None:
        return values[codes], "dates"
    # By chance, a few seconds may look like dates, but not many.
    many = len(distinct) >= 12
    several_years = year_first and low // scale < high // scale
    weeks = year_first and digits == 6 and (weekly or many or several_years or is_date_name(name))
    if weeks and (values := _weeks(distinct)) is not None:
        if not weekly and _parse(texts, "%y%m%d") is not None:
            raise InputError(
                f"{file}: times such as {texts[0]} could be a year and a week, or a year, a month and a day: "
                "for days pass --time-format %y%m%d; for weeks, name the column `week`."
            )
        if not weekly:
            warn(f"Times such as {texts[0]} were taken for a year and a week: if not, pass --time-format.")
        return values[codes], "weeks"
    quarterly = re.search("quarter|qtr|yq|period", name) or (several_years and len(distinct) > 4)
    if year_first and digits == 5 and quarterly and np.isin(distinct % 10, (1, 2, 3, 4)).all():
        months = ((distinct // 10 - 1970) * 12 + (distinct % 10 - 1) * 3).astype(np.int64)
        return months.view("M8[M]").astype("M8[us]").view(np.int64)[codes], "quarters"
    patterns = _OTHER_ORDERS[:3] if digits > 6 else _OTHER_ORDERS[3:] if digits == 6 else ()
    likely = many or digits > 6 or is_date_name(name) or name == "day"
    if likely and (fitting := [pattern for pattern in patterns if _parse(texts, pattern) is not None]):
        flags = " or ".join(f"--time-format {pattern}" for pattern in fitting)
        raise InputError(
            f"{file}: times such as {texts[0]} look like dates without separators: pass {flags}; or "
            "--time-format elapsed if they are seconds."
        )
    return None


def _weeks(numbers: np.ndarray) -> np.ndarray | None:
    try:
        days = [datetime.date.fromisocalendar(*divmod(int(number), 100), 1) for number in numbers]
    except ValueError:
        return None
    return np.array(days, "M8[us]").view(np.int64)


def day_numbers_doubt(low: float, high: float) -> InputError:
    """The error for numbers that may count days from any of three starts."""
    if high > LAST_DAY_NUMBER:
        return InputError(
            f"The times, {low:.15g} to {high:.15g}, span less than the window if they are seconds: for dates "
            "without separators pass a pattern, such as --time-format %y%m%d; for day numbers, leave out "
            "--window or group them with --window 7steps; for seconds, pass --time-format elapsed."
        )
    zeros = {"days": "1970-01-01", "stata": "1960-01-01", "spreadsheet": "1899-12-30"}
    days, stata, sheet = (np.datetime64(zero) + np.timedelta64(int(low), "D") for zero in zeros.values())
    return InputError(
        f"The times, {low:.15g} to {high:.15g}, could be day numbers, a spreadsheet's dates or seconds: pass "
        f"--time-format days (from 1970, as in R: the first is {days}), stata ({stata}), spreadsheet "
        f"({sheet}) or elapsed."
    )
