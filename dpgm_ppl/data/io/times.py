"""Read a time column: snapshot numbers, elapsed seconds, Unix times or dates."""

from __future__ import annotations

import re
import zoneinfo
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data.io import dates, packed_dates
from dpgm_ppl.data.io.dates import DAY, INVALID, ORDERS, SECOND
from dpgm_ppl.data.io.labels import NO_VALUE, clean_cells, clean_label
from dpgm_ppl.data.io.numbers import is_number, parse_numbers
from dpgm_ppl.data.io.table import Table
from dpgm_ppl.data.reading import quote
from dpgm_ppl.errors import InputError

# Microseconds in a unit, the unit's value at the start of 1970, and its description.
_UNITS = {
    "snapshot": (SECOND, 0, "snapshot numbers"),
    "number": (SECOND, 0, "numbers without a unit"),
    "elapsed": (SECOND, 0, "seconds from an arbitrary start"),
    "s": (SECOND, 0, "Unix seconds"),
    "ms": (1000, 0, "Unix milliseconds"),
    "us": (1, 0, "Unix microseconds"),
    "ns": (0.001, 0, "Unix nanoseconds"),
    "spreadsheet": (DAY, 25_569, "spreadsheet day numbers"),
    "days": (DAY, 0, "day numbers from 1970"),
    "stata": (DAY, 3653, "day numbers from 1960"),
}
_UNIX = {"s": 1e8, "ms": 1e11, "us": 1e14, "ns": 1e17}  # the year 1973 in each unit
_EARLIEST, _LATEST = -719_000 * DAY, 2_932_000 * DAY  # the years 1 and 9999


class Times(NamedTuple):
    """Each row's time in millionths: of a second since 1970 if `dated`, else of the column's own unit."""

    values: np.ndarray
    format: str
    zone: str | None = None  # None for dates that are only a reading of the clock on the wall

    @property
    def dated(self) -> bool:
        return self.format not in ("labels", "snapshot", "number", "elapsed")

    def to_wall(self, values: Any) -> np.ndarray:
        """What the clock on the wall showed at each instant."""
        if self.zone in (None, "UTC"):
            return np.asarray(values)
        return _index(values, self.zone).tz_localize("UTC").tz_convert(self.zone).tz_localize(None).asi8

    def from_wall(self, values: Any) -> np.ndarray:
        """The instant of each reading of the clock; the first, where daylight saving repeats it."""
        if self.zone in (None, "UTC"):
            return np.asarray(values)
        summer = np.ones(len(values), bool)
        stamps = _index(values, self.zone)
        return stamps.tz_localize(self.zone, ambiguous=summer, nonexistent="shift_forward").asi8

    def show(self, value: int) -> str:
        """One time, for a message."""
        if not self.dated:
            return f"{value / SECOND:.15g}"
        return str(_index(self.to_wall([value]))[0].floor("s")).removesuffix(" 00:00:00")

    def period(self, given: Any, what: str) -> tuple[int, int]:
        """The first and last instant of a time that the user gave. A date is a whole day, and so on."""
        text = clean_label(given)
        if self.dated and (period := self._dated_period(text)):
            return period
        if self.format in _UNITS:
            scale, zero, _ = _UNITS[self.format]
            with suppress(ValueError, OverflowError):
                value = round((float(text) - zero) * scale)
                if _EARLIEST <= value <= _LATEST:
                    return value, value
        form = "a date such as 2024-01-31" if self.dated else "a number, as the time column has"
        raise InputError(f"{what} must be {form}, not {quote(text)}.")

    def days_in(self, text: str) -> int:
        """The length of the day, week, month, quarter or year that a cell names; 0 for an instant."""
        if self.format in _UNIX:
            return 0
        if self.format in _UNITS or "%" in self.format:
            return int(":" not in text)
        if re.fullmatch(r"\d{6}|\d{9,}", text):
            return (7 if self.format == "weeks" else 30) * (len(text) == 6)
        period = self._dated_period(text)
        return int(":" not in text) if period is None else round((period[1] - period[0]) / DAY)

    def _dated_period(self, text: str) -> tuple[int, int] | None:
        day_text, clock_text = dates.split_clock(text)
        year = re.fullmatch(r"\d{4}", text)
        days = dict(zip(ORDERS, dates.parse_day(text + "-01" if year else day_text), strict=True))
        valid = {days.get(self.format, days["dmy"]), days.get(self.format, days["mdy"])} - {INVALID}
        clock, zoned = dates.parse_clock(clock_text)
        if len(valid) != 1 or clock == INVALID:
            return None
        first = valid.pop() + clock
        if clock_text:
            first = first if zoned else int(self.from_wall([first])[0])
            return first, first
        if re.search(r"(?i)\d-?w\d", text):
            after = first + 7 * DAY
        elif year or (
            len(re.findall(r"\d+", text)) + bool(re.search(r"[^\W\dQq]", text)) < 3 and not text.isdigit()
        ):
            months = 12 if year else 3 if "q" in text.lower() else 1
            after = (_index([first]) + pd.DateOffset(months=months)).asi8[0]
        else:
            after = first + DAY
        first, after = self.from_wall([first, after]).tolist()
        return first, after - 1


def _index(values: Any, zone: str | None = None) -> pd.DatetimeIndex:
    values = np.asarray(values, np.int64)
    if zone and ((values < _EARLIEST) | (values > _LATEST)).any():
        raise InputError(
            f"{zone} has no time in the years 1 or 9999: correct such dates, or use a shorter window."
        )
    return pd.DatetimeIndex(values.view("M8[us]"))


class TimeColumn:
    """Takes the cells chunk by chunk. Only the whole column settles its unit, or day against month."""

    def __init__(
        self, table: Table, name: str, time_format: str | None, timezone: str | None, decimal: str | None
    ) -> None:
        formats = [*(unit for unit in _UNITS if unit != "number"), *ORDERS]
        if time_format is not None and time_format not in formats and "%" not in time_format:
            raise InputError(
                f"Unknown --time-format {time_format!r}: use {', '.join(formats)}, or a pattern "
                "such as %d.%m.%Y."
            )
        try:
            self._zone = timezone and zoneinfo.ZoneInfo(timezone).key
        except (KeyError, ValueError, OSError):
            raise InputError(f"Unknown --timezone {timezone!r}: use a name such as Europe/Paris.") from None
        self._table, self._name, self._format, self._decimal = table, name, time_format, decimal
        self.numeric: bool | None = None
        self._parts: list[np.ndarray] = []
        self._zoned: list[np.ndarray] = []
        self._ruled_out: dict[str, tuple[int, str]] = {}  # the first line and cell that no order allows
        self._unclear = ""
        self._seasons = False

    def add(self, cells: pd.Series, clocks: pd.Series | None) -> None:
        """Parse a chunk, with the time of day if that has a column of its own."""
        if clocks is not None:
            cells = cells.astype(object).map(clean_label).str.removesuffix(" 00:00:00")
            cells = (cells + " " + clocks.astype(object).map(clean_label)).astype(object)
        elif cells.dtype.kind == "m":
            cells, self._format = cells.dt.total_seconds(), "elapsed"
        if self.numeric is None and self._format is None:
            self._seasons = packed_dates.are_seasons(cells)
        if self._seasons:
            cells = pd.Series(
                [packed_dates.season_year(text) for text in clean_cells(cells)], cells.index, object
            )
        if self.numeric is None:
            sample = [clean_label(cell) for cell in cells.iloc[:: len(cells) // 100 + 1]]
            numeric = sum(map(is_number, sample)) * 2 > len(sample)
            self.numeric = numeric if self._format is None else self._format in _UNITS
        if self.numeric:
            values = parse_numbers(cells, self._table, self._decimal)
            self._check(cells, np.isnan(values), "a number like the other times")
            self._parts.append(values)
            return
        values, zoned = self._parse_dates(cells)
        invalid = values == INVALID
        self._check(cells, invalid.all(axis=0), "a number or a date that can be read")
        for order, bad in zip(ORDERS, invalid, strict=True):
            if bad.any():
                self._ruled_out.setdefault(order, (cells.index[bad.argmax()], cells.iloc[bad.argmax()]))
        if (differ := values[0] != values[1]).any():
            self._unclear = self._unclear or cells.iloc[differ.argmax()]
        self._parts.append(values)
        self._zoned.append(zoned)

    def _check(self, cells: pd.Series, bad: np.ndarray, wanted: str) -> None:
        if not bad.any():
            return
        cell = clean_label(cells.iloc[bad.argmax()])
        advice = (
            "Correct the row" if self.numeric else "Correct the row, or pass --time-format or --snapshots"
        )
        if cell.lower() in NO_VALUE:
            advice = "Fill it in, or drop such rows with --skip-incomplete"
        fault = f"the time {quote(cell)} is not {wanted}. {advice}."
        raise self._table.error(cells.index[bad.argmax()], fault if cell else f"the time is empty. {advice}.")

    def _parse_dates(self, cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """The times under each order of day and month, and whether each names its zone."""
        stamps = self._parse_with_pandas(cells)
        if stamps is not None:
            values = stamps.as_unit("us").asi8
            return np.broadcast_to(values, (3, len(cells))), np.full(len(cells), stamps.tz is not None)
        return dates.parse_dates(list(map(str, cells.to_numpy(object))))

    def _parse_with_pandas(self, cells: pd.Series) -> pd.DatetimeIndex | None:
        if cells.dtype.kind == "M":
            stamps = pd.DatetimeIndex(cells)
            self._zone = self._zone or getattr(stamps.tz, "key", None)
            return stamps
        if self._format and "%" in self._format:
            texts = [cell.strip() if isinstance(cell, str) else clean_label(cell) for cell in cells]
            texts = packed_dates.with_leading_zeros(texts, self._format)
            try:
                return pd.to_datetime(texts, format=self._format, errors="coerce", utc="%z" in self._format)
            except (ValueError, re.error) as error:
                raise InputError(f"--time-format {self._format!r} cannot be used: {error}") from None
        with suppress(ValueError, TypeError):
            if re.match(r"\d{4}-\d\d-\d\d", cells.iloc[0]) and min(map(len, cells.to_numpy())) >= 10:
                return pd.to_datetime(cells.to_numpy(), format="ISO8601", cache=False)
        return None

    def finish(self, lines: np.ndarray) -> Times:
        """All the times. `lines` numbers the rows, for errors."""
        times, text = self._finish_numbers(lines) if self.numeric else self._finish_dates(lines)
        if self._zone and not times.dated:
            raise InputError("--timezone needs dates or Unix times, but the times are bare numbers.")
        self._table.reading.time = text + (f", in {times.zone}" if times.zone else "")
        return times

    def _finish_dates(self, lines: np.ndarray) -> tuple[Times, str]:
        order = self._choose_order()
        values, zoned = self._under(order), np.concatenate(self._zoned)
        if zoned.any() and not zoned.all() and not self._zone:
            raise self._table.error(
                lines[np.argmax(zoned != zoned[0])],
                "some times name their zone and some do not. Give the zone of the others with --timezone.",
            )
        spelled = bool(self._unclear or self._ruled_out)
        times = Times(values, order if spelled else "dates", self._zone or ("UTC" if zoned.any() else None))
        values[~zoned] = times.from_wall(values[~zoned])
        return times, f"dates, {ORDERS[order]}" if spelled else "dates"

    def _under(self, order: str) -> np.ndarray:
        return np.concatenate([part[list(ORDERS).index(order)] for part in self._parts])

    def _choose_order(self) -> str:
        asked = [self._format] if self._format in ORDERS else list(ORDERS)
        orders = [order for order in asked if order not in self._ruled_out]
        if not orders:
            order = max(asked[:2], key=lambda order: self._ruled_out[order][0])
            line, cell = self._ruled_out[order]
            raise self._table.error(
                line, f"{quote(cell)} cannot be read {ORDERS[order]}. Write all dates alike, as 2024-01-31."
            )
        if len(orders) > 1 and "ymd" in orders:
            # 24/01/15 puts its year first only if that brings the dates closer together.
            spans = {order: np.ptp(self._under(order)) for order in orders}
            if spans["ymd"] >= min(spans[order] for order in orders[:-1]):
                orders.remove("ymd")
        if len(orders) > 1 and (self._unclear or "ymd" in orders):
            example = f" in dates such as {quote(self._unclear)}" if self._unclear else ""
            flags = " or ".join(f"--time-format {order} ({ORDERS[order]})" for order in orders)
            raise InputError(
                f"{self._table.reading.file}: day and month cannot be told apart{example}: pass {flags}."
            )
        return orders[0]

    def _finish_numbers(self, lines: np.ndarray) -> tuple[Times, str]:
        numbers = np.concatenate(self._parts)
        self._parts.clear()
        file = self._table.reading.file
        if self._seasons:
            self._format = "snapshot"
        if self._format is None and (packed := packed_dates.unpack(numbers, self._name, file)) is not None:
            times = Times(packed[0], packed[1], self._zone)
            return times._replace(values=times.from_wall(times.values)), f"{packed[1]} without separators"
        unit = self._format or self._guess_unit(numbers)
        scale, zero, text = _UNITS[unit]
        text = "seasons, each under its first year" if self._seasons else text
        scaled = (numbers - zero) * scale
        bad = (scaled < _EARLIEST) | (scaled > _LATEST)
        if self._format is None and unit in _UNIX:
            # A few tiny times far from all others are in another unit, or stand for "unknown".
            middle = np.median(numbers)
            tiny = np.abs(numbers) < middle / 500
            bad |= tiny & (numbers[~tiny].min() > middle / 4)
        if bad.any():
            raise self._table.error(
                lines[bad.argmax()],
                f"the time {numbers[bad.argmax()]:.15g} is out of range for {text}. Use one unit throughout, "
                "or name it with --time-format.",
            )
        values = np.round(scaled).astype(np.int64)
        times = Times(values, unit, self._zone or ("UTC" if unit in _UNIX else None))
        if scale == DAY:  # fractions of a day are exact only to about a second
            times = times._replace(values=times.from_wall((values + SECOND // 2) // SECOND * SECOND))
        return times, text

    def _guess_unit(self, numbers: np.ndarray) -> str:
        low, high = numbers.min(), numbers.max()
        if packed_dates.is_date_name(self._name) and 20_000 <= low <= high <= packed_dates.LAST_DAY_NUMBER:
            if high < 30_000:  # before 1982 in a spreadsheet, and before 2052 in R
                raise packed_dates.day_numbers_doubt(low, high)
            return "spreadsheet"
        middle = np.median(numbers)
        return next((unit for unit, low in reversed(_UNIX.items()) if middle >= low), "number")
