"""When each row holds: one time, a date in several columns, a start and an end, or intervals in a cell."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.dates import DAY, SECOND, month_number
from dpgm_ppl.data.io.labels import NO_VALUE, clean_cells, clean_label
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.meaning.columns import DATE_PARTS, Columns
from dpgm_ppl.data.io.meaning.events import AS_TYPED, EXCLUDED, FOREVER, INCLUDED, repeats
from dpgm_ppl.data.io.meaning.intervals import are_instants, is_intervals, is_open, parse_intervals
from dpgm_ppl.data.io.meaning.options import Meaning
from dpgm_ppl.data.io.meaning.periods import duration_unit
from dpgm_ppl.data.io.meaning.sample import Sample
from dpgm_ppl.data.io.numbers import parse_numbers
from dpgm_ppl.data.io.table import Table
from dpgm_ppl.data.io.times import TimeColumn, Times
from dpgm_ppl.data.reading import quote, some, warn
from dpgm_ppl.errors import InputError


def _texts(values: Any, index: pd.Index) -> pd.Series:
    return pd.Series(values, index, object)


class Timing:
    """Takes the time cells of one table after another, and then gives the fields of `Events` for them."""

    def __init__(self, table: Table, meaning: Meaning, sample: Sample, columns: Columns) -> None:
        self._table, self._meaning = table, meaning
        time = columns.time
        self.name = "" if time is None else sample.name(time)
        self.name = self.name if columns.week is None and columns.quarter is None else "year"
        self._clock = TimeColumn(table, self.name, meaning.time_format, meaning.timezone, meaning.decimal)
        self.name += "+week" * (columns.week is not None) + "+quarter" * (columns.quarter is not None)
        self._parts: dict[str, list[np.ndarray]] = {}
        self._example = ""
        self._unit = None if columns.duration is None else duration_unit(sample, columns.duration)
        self._bracketed = time is not None and sample.mostly(is_intervals, time)
        self._instants = False
        if time is not None and self._bracketed:
            cells = sorted(sample.values(time))
            self._instants = self.name in names.INSTANTS or are_instants(cells)
            if not self._instants and self.name not in names.INTERVALS and cells[0][0] + cells[0][-1] == "[]":
                warn(f"Times such as {quote(cells[0])} were taken for a spell from the first to the second.")

    @property
    def is_numeric(self) -> bool:
        return bool(self._clock.numeric) and not self._bracketed and "start" not in self._parts

    def _keep(self, **arrays: np.ndarray) -> None:
        for name, array in arrays.items():
            self._parts.setdefault(name, []).append(array)

    def add_position(self, position: int, size: int) -> None:
        """Rows of one wave."""
        self._keep(position=np.full(size, position))

    def add(self, chunk: pd.DataFrame, columns: Columns) -> pd.DataFrame:
        """Parse a chunk's times. Gives its rows back: one for each interval, and none that lacks a time."""
        if self._meaning.skip_incomplete:
            needed = [at for at, role in columns.roles().items() if role in ("time", *DATE_PARTS)]
            gaps = [[text.lower() in NO_VALUE for text in clean_cells(chunk[at])] for at in needed]
            unknown = np.any(gaps, axis=0)
            self._table.reading.changes["incomplete"] += int(unknown.sum())
            chunk = chunk[~unknown]
        if not len(chunk):
            return chunk
        if self._bracketed:
            return self._add_intervals(chunk, chunk[columns.time])
        cells = self._joined(chunk, columns)
        clocks = None if columns.clock is None else chunk[columns.clock]
        end = columns.end if columns.terminus is None else columns.terminus
        if end is not None:
            rule = AS_TYPED if columns.terminus is None else EXCLUDED
            self._add_spells(cells, chunk[end], np.full(len(chunk), rule, np.int8), clocks)
        else:
            self._example = self._example or clean_label(cells.iloc[0])
            self._add_times(cells, clocks)
        if columns.duration is not None:
            self._keep(duration=self._durations(chunk[columns.duration]))
        return chunk

    def _add_times(self, cells: pd.Series, clocks: pd.Series | None = None) -> None:
        listed = self._meaning.snapshots
        if listed is None:
            self._clock.add(cells, clocks)
            self._keep(line=cells.index.to_numpy())
            return
        texts = clean_cells(cells)
        positions = pd.Index(listed).get_indexer(texts).astype(np.int64)
        if (positions < 0).any():
            at = positions.argmin()
            raise self._table.error(
                cells.index[at], f"the time {quote(texts[at])} is not among --snapshots ({some(listed)})."
            )
        self._keep(position=positions)

    def _joined(self, chunk: pd.DataFrame, columns: Columns) -> pd.Series:
        """The time column, with the month, the day and the like added from theirs."""
        parts = {role: at for at, role in columns.roles().items() if role in DATE_PARTS}
        if not parts:
            return chunk[columns.time]
        self._clock.numeric = False
        joints = {"quarter": "Q", "month": "-", "week": "-W", "day": "-", "hour": " ", "minute": ":"}
        texts = np.array(
            [text.removesuffix(" 00:00:00") for text in clean_cells(chunk[columns.time])], object
        )
        if len(texts[0]) <= 2:  # a year without its century
            texts = np.array([text.zfill(2) for text in texts], object)
            texts = np.where(texts >= "69", "19", "20").astype(object) + texts
        for role in (role for role in DATE_PARTS if role in parts):
            codes, cells = pd.factorize(clean_cells(chunk[parts[role]]))
            digits = [re.sub("^[QqWw]", "", str(month_number(cell) or cell)) for cell in cells]
            if bad := [at for at, text in enumerate(digits) if not text.isdecimal() or len(text) > 2]:
                gap = ", or drop such rows with --skip-incomplete" * (cells[bad[0]].lower() in NO_VALUE)
                raise self._table.error(
                    chunk.index[np.argmax(codes == bad[0])],
                    f"{quote(cells[bad[0]])} is not a valid {role}. Correct the row{gap}.",
                )
            width = 1 if role == "quarter" else 2
            texts += np.array([joints[role] + text.zfill(width) for text in digits], object)[codes]
        return _texts(texts + ":00" if "hour" in parts and "minute" not in parts else texts, chunk.index)

    def _add_intervals(self, chunk: pd.DataFrame, cells: pd.Series) -> pd.DataFrame:
        codes, texts = pd.factorize(clean_cells(cells))
        parsed = [parse_intervals(text, self._instants) if is_intervals(text) else [] for text in texts]
        sizes = np.array(list(map(len, parsed)))
        if not sizes.all():
            raise self._table.error(
                chunk.index[np.argmax(sizes[codes] == 0)],
                f"the time {quote(texts[sizes.argmin()])} is not an interval such as [2001, 2003]. Correct "
                "the row.",
            )
        rows, within = repeats(sizes[codes])
        flat = np.array([interval for each in parsed for interval in each], object)
        starts, ends, late, early = flat[(np.cumsum(sizes) - sizes)[codes][rows] + within].T
        chunk = chunk.iloc[rows]
        self._keep(late=late.astype(bool))
        rules = np.where(early.astype(bool), EXCLUDED, INCLUDED).astype(np.int8)
        self._add_spells(_texts(starts, chunk.index), _texts(ends, chunk.index), rules, None)
        return chunk

    def _add_spells(
        self, starts: pd.Series, ends: pd.Series, rules: np.ndarray, clocks: pd.Series | None
    ) -> None:
        """Both bounds go to one parser, so that they share a unit and an order of day and month."""
        codes, texts = pd.factorize(clean_cells(ends))
        first = clean_label(starts.iloc[0])
        marks = {*(self._meaning.na_values or ()), *["9999"] * bool(re.fullmatch(r"(1[5-9]|20)\d\d", first))}
        no_end = np.array([is_open(text) or text in marks for text in texts])[codes]
        begun = clean_cells(starts)
        no_start = (begun == "") | (begun == "-Inf") | (begun == "-inf")
        self._example = self._example or next(iter(texts[codes[~no_end]][:1]), "")
        for cells, absent, clock in ((starts, no_start, clocks), (ends, no_end, None)):
            if not absent.all():
                self._add_times(cells[~absent], None if clock is None else clock[~absent])
        is_start = np.arange((~no_start).sum() + (~no_end).sum()) < (~no_start).sum()
        self._keep(start=~no_start, end=~no_end, is_start=is_start, rule=rules)

    def _durations(self, cells: pd.Series) -> np.ndarray:
        values = parse_numbers(cells, self._table, self._meaning.decimal)
        bad = ~(values >= 0)
        bad[bad] = [not is_open(text) for text in clean_cells(cells[bad])]
        if bad.any():
            cell = quote(clean_label(cells.iloc[bad.argmax()]))
            raise self._table.error(
                cells.index[bad.argmax()], f"the duration {cell} is not a number of at least 0. Correct it."
            )
        return values

    def finish(self) -> dict[str, Any]:
        """The fields of `Events` that tell the time."""
        parts = {name: np.concatenate(arrays) for name, arrays in self._parts.items()}
        self._parts.clear()
        if "position" in parts:
            times = Times(parts["position"] * SECOND, "labels")
        elif "line" in parts:
            times = self._clock.finish(parts["line"])
        else:
            raise InputError(
                f"No link of {self._table.reading.file} has a time: pass --columns source,target."
            )
        fields: dict[str, Any] = {"times": times, "time_name": self.name, "end_example": self._example}
        if "duration" in parts:
            fields |= self._lasting(times, parts["duration"])
        if "start" in parts:
            starts, ends = np.full(len(parts["rule"]), -FOREVER), np.full(len(parts["rule"]), FOREVER)
            starts[parts["start"]] = times.values[parts["is_start"]]
            ends[parts["end"]] = times.values[~parts["is_start"]]
            if "late" in parts:
                step = DAY if times.dated else SECOND
                starts[parts["late"] & parts["start"]] += (
                    1 if (times.to_wall(times.values) % step).any() else step
                )
            fields |= {"times": times._replace(values=starts), "ends": ends, "end_rules": parts["rule"]}
        return fields

    def _lasting(self, times: Times, durations: np.ndarray) -> dict[str, Any]:
        unit = self._unit if times.dated or times.format == "elapsed" else 1
        unit = unit or (1 if times.format in ("s", "elapsed") else None)
        if unit is None:
            raise InputError(
                f"The durations in {self._table.reading.file} have no unit: put it in the column's name, as "
                "in duration_days; or leave that column out of --columns, and a row counts only where it "
                "starts."
            )
        lengths = np.nan_to_num(durations * unit * SECOND, nan=FOREVER)
        ends = np.where(lengths < 2**58, times.values + np.minimum(lengths, 2**58).astype(np.int64), FOREVER)
        return {"ends": ends, "end_rules": np.full(len(ends), EXCLUDED, np.int8)}
