"""The spellings of one date or time of day. Times are microseconds since 1970."""

from __future__ import annotations

import datetime
import itertools
import re
import unicodedata
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pandas as pd

SECOND = 10**6
DAY = 86_400 * SECOND
INVALID = np.iinfo(np.int64).min  # NumPy's NaT
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|er|of|at|de|um|uhr|t|[年月日년월일]"
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "est": -5, "edt": -4, "cdt": -5, "mst": -7}
_ZONES |= {"mdt": -6, "pst": -8, "pdt": -7, "jst": 9}
_CLOCK = re.compile(
    r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?:\s*([ap])\.?m\b\.?)?"
    rf"(?:\s*({'|'.join(_ZONES)})\b)?(?:\s*([+-])(\d\d?):?(\d\d)?)?(?:\s*\(\w+\))?",
    re.IGNORECASE,
)
_NO_DAY = (INVALID,) * len(ORDERS)


def split_clock(text: str) -> tuple[str, str]:
    """The date and the time of day, which may be empty."""
    clock = _CLOCK.search(text)
    return (text, "") if clock is None else (text[: clock.start()] + " " + text[clock.end() :], clock[0])


def is_clock(text: str) -> bool:
    """Whether a cell is a time of day alone."""
    return _CLOCK.fullmatch(text.strip()) is not None


def is_date(text: str) -> bool:
    """Whether a cell is a date in some order of day and month, with or without a time of day."""
    return parse_day(split_clock(text)[0]) != _NO_DAY


def parse_dates(texts: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """(3, n) times, one under each of `ORDERS`, and (n,) whether each text names its zone."""
    # Most files put the time of day after the first space, and that split is the fastest.
    day, _, clock = texts[0].partition(" ")
    if parse_clock(clock)[0] != INVALID and parse_day(day) != _NO_DAY:
        days, _, clocks = np.strings.partition(np.array(texts, "T"), np.array(" ", "T"))
        values, zoned = _join(days.tolist(), clocks)
        if (values != INVALID).any(axis=0).all():
            return values, zoned
    halves = [split_clock(text) for text in texts]
    return _join([day for day, _ in halves], np.array([clock for _, clock in halves], "T"))


def _join(day_texts: list[str], clock_texts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Days have few spellings, and each is parsed once."""
    codes, spellings = pd.factorize(np.array(day_texts, object))
    days = np.array([parse_day(text) for text in spellings]).T[:, codes]
    clocks, zoned = _parse_clocks(clock_texts)
    return np.where((days == INVALID) | (clocks == INVALID), INVALID, days + clocks), zoned.astype(bool)


def _parse_clocks(texts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with suppress(ValueError):  # NumPy itself reads 13:45 and 13:45:10
        cells = texts.astype("S9")
        shapes = np.frombuffer(cells.tobytes().translate(bytes.maketrans(b"123456789", b"0" * 9)), "S9")
        if ((shapes == b"00:00") | (shapes == b"00:00:00")).all():
            return np.strings.add(b"1970-01-01T", cells).astype("M8[us]").view(np.int64), np.zeros(len(cells))
    codes, spellings = pd.factorize(texts.astype(object))
    parsed = np.fromiter(itertools.chain.from_iterable(map(parse_clock, spellings)), np.int64)
    return parsed[::2][codes], parsed[1::2][codes]


@lru_cache(2**17)
def parse_clock(text: str) -> tuple[int, bool]:
    """The time since midnight, moved to UTC if the text names a zone, and whether it does."""
    match = _CLOCK.fullmatch(text)
    if match is None:
        return INVALID if text else 0, False
    hours, minutes, seconds, fraction, half, zone, sign, zone_hours, zone_minutes = match.groups("")
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    if minute > 59 or second > 60 or (hour, minute, second) > ((12, 59, 60) if half else (24, 0, 0)):
        return INVALID, False
    if half:
        hour = hour % 12 + 12 * (half.lower() == "p")
    offset = 60 * _ZONES.get(zone.lower(), 0)
    if sign:
        offset = int(sign + "1") * (60 * int(zone_hours) + int(zone_minutes or 0))
    time = ((hour * 60 + minute - offset) * 60 + second) * SECOND + int(fraction[:6].ljust(6, "0"))
    return time, bool(zone or sign)


@lru_cache(2**16)
def parse_day(text: str) -> tuple[int, ...]:
    """The day's start under each of `ORDERS`, or `INVALID`. A month, quarter or week is its first day."""
    if len(text) > 60 or ":" in text:
        return _NO_DAY
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = unicodedata.normalize("NFC", text).casefold().strip()
    if match := re.fullmatch(r"(\d{4})[- ]?q([1-4])|q([1-4])[- /](\d{4})", text):
        return _same(match[1] or match[4], 3 * int(match[2] or match[3]) - 2, 1)
    if match := re.fullmatch(r"(\d{4})-?w(\d\d)", text):
        try:
            monday = datetime.date.fromisocalendar(int(match[1]), int(match[2]), 1)
        except ValueError:
            return _NO_DAY
        return _same(str(monday.year), monday.month, monday.day)
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)t?", text):
        return _same(*match.groups())
    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLER.fullmatch(word)]
    if words:
        return _named_month(words, numbers)
    if len(numbers) == 2 and not re.search("[.,]", text) and 4 in map(len, numbers):
        return _same(max(numbers, key=len), min(numbers, key=len), 1)
    if len(numbers) != 3:
        return _NO_DAY
    a, b, c = numbers
    if len(a) == 4:
        return _same(a, b, c)
    return _day(c, b, a), _day(c, a, b), _day(a, b, c)


def month_number(name: str) -> int | None:
    """The month that a name or its first letters stand for."""
    word = "".join(c for c in unicodedata.normalize("NFKD", name) if c.isalnum()).casefold()
    months = [
        month
        for month, names in enumerate(_MONTHS, start=1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


def _named_month(words: list[str], numbers: list[str]) -> tuple[int, ...]:
    month = month_number(words[0])
    if len(words) != 1 or month is None:
        return _NO_DAY
    if [len(number) for number in numbers] == [4]:
        return _same(numbers[0], month, 1)
    if len(numbers) != 2:
        return _NO_DAY
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return _same(year, month, day)


def _same(year: str, month: str | int, day: str | int) -> tuple[int, ...]:
    return (_day(year, month, day),) * len(ORDERS)


def _day(year: str, month: str | int, day: str | int) -> int:
    if len(year) not in (2, 4) or len(str(month)) > 2 or len(str(day)) > 2:
        return INVALID
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return (
            datetime.date(century + int(year), int(month), int(day)) - datetime.date(1970, 1, 1)
        ).days * DAY
    except ValueError:
        return INVALID
