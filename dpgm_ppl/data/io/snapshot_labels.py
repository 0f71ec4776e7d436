"""Which snapshots a label, or the times in a further table, mean."""

import re
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dpgm_ppl.data import limits
from dpgm_ppl.data.conventions import Conventions
from dpgm_ppl.data.io.dates import SECOND
from dpgm_ppl.data.io.labels import as_codes, clean_cells
from dpgm_ppl.data.io.meaning import names, spells
from dpgm_ppl.data.io.meaning.columns import DATE_PARTS, Columns
from dpgm_ppl.data.io.meaning.events import FOREVER, INCLUDED, Events, repeats
from dpgm_ppl.data.io.meaning.intervals import is_open
from dpgm_ppl.data.io.meaning.options import Meaning
from dpgm_ppl.data.io.meaning.sample import Sample
from dpgm_ppl.data.io.meaning.timing import Timing
from dpgm_ppl.data.io.numbers import is_number
from dpgm_ppl.data.io.packed_dates import is_date_name
from dpgm_ppl.data.io.table import Table
from dpgm_ppl.data.io.times import Times
from dpgm_ppl.data.io.writing import unguarded
from dpgm_ppl.data.reading import Reading, warn
from dpgm_ppl.errors import InputError

UNKNOWN = -2  # -1 is `EVERY_SNAPSHOT`


def snapshot_positions(snapshots: np.ndarray, labels: ArrayLike) -> np.ndarray:
    """Each label's position, or `UNKNOWN`. Where no snapshot is named by a number, numbers count from 0."""
    codes, distinct = pd.factorize(unguarded(np.asarray(labels, object), snapshots), use_na_sentinel=False)
    known = {str(label): position for position, label in enumerate(snapshots)}
    asked = [text if text in known else text.removesuffix(" 00:00:00") for text in map(str, distinct)]
    if not any(label.removeprefix("-").isdecimal() for label in known):
        known |= {str(position): position for position in range(len(snapshots))}
    return np.array([known.get(text, UNKNOWN) for text in asked], int)[codes]


def _as_day(text: str, last: bool) -> str:
    """The first or last day of a year or a month that stands among days."""
    if not re.fullmatch(r"[12]\d{3}(-(0[1-9]|1[0-2]))?", text):
        return text
    return str(pd.Period(text).asfreq("D", "end" if last else "start"))


class Spans(NamedTuple):
    """Rows, each with the snapshots from `first` to `last`: none if that comes earlier."""

    rows: np.ndarray
    first: np.ndarray
    last: np.ndarray
    began: np.ndarray  # the row's own time
    lasting: bool = False

    def take(self, chosen: np.ndarray) -> "Spans":
        return Spans(
            self.rows[chosen], self.first[chosen], self.last[chosen], self.began[chosen], self.lasting
        )

    def spread(self) -> "Spans":
        """One span for each snapshot of each."""
        sizes = np.maximum(self.last - self.first + 1, 0)
        limits.check_rows("a table, one for each snapshot that a row covers,", int(sizes.sum()))
        chosen, within = repeats(sizes)
        return self.take(chosen)._replace(first=self.first[chosen] + within, last=self.first[chosen] + within)


class Calendar:
    """When each snapshot starts and stops: as the links were cut, or else as its label says."""

    def __init__(self, snapshots: np.ndarray, given: Conventions) -> None:
        self.snapshots, self.labels = snapshots, list(map(str, snapshots))
        self.given = given._replace(na_values=as_codes(given.na_values))
        as_cut = given.periods.keys() >= set(self.labels)
        numbered = snapshots.dtype != object
        self._clock = Times(
            np.zeros(0), given.clock if as_cut else "snapshot" if numbered else "dates", given.zone
        )
        periods = np.zeros((0, 2), int)
        with suppress(InputError):
            periods = np.array(
                [given.periods[x] if as_cut else self._clock.period(x, "") for x in self.labels]
            )
        self._starts, self._stops = periods.T if (np.diff(periods[:, 0]) > 0).all() else periods[:0].T
        if not as_cut:
            steps = np.unique(np.diff(self._starts))
            regular = len(steps) == 1 and not numbered and len(self.labels[0]) >= 10  # weeks, say
            self._stops = self._starts + steps[0] if regular else self._stops + (SECOND if numbered else 1)

    def locate(self, sample: Sample, roles: dict[str, int], touch: bool = False, count: bool = True) -> Spans:
        """A spell holds in each snapshot that it touches, and with `touch` so does a day or a year.

        Else that means the snapshots that start within it, or the one that it lies in. Unless `count`,
        numbers count the snapshots only where the user says so.
        """
        if len(roles) > 1 and all(
            is_open(text) for at in roles.values() for text in clean_cells(sample.chunk[at])
        ):
            zeros = np.zeros(len(sample.chunk), int)
            return Spans(np.arange(len(zeros)), zeros, zeros + len(self.labels) - 1, zeros, True)
        events = self._events(sample, roles)
        times = events.times
        reading = sample.table.reading
        lasting = events.ends is not None
        if not lasting or ("end" in roles and sample.name(roles["end"]) in ("", "last")):
            ends = events.ends if lasting else times.values
            events = events._replace(ends=ends, end_rules=np.full(len(times.values), INCLUDED))
        kind, starts, stops = reading.time, self._starts, self._stops
        bounds = np.stack([times.values, np.asarray(spells.last_instants(sample.table, events, None).ends)])
        reading.time = reading.time if lasting else kind
        origin = 0 if times.format == "labels" else self._origin(sample, roles, events, lasting, count)
        if origin is None:
            bounds = np.where(np.abs(bounds) < FOREVER, self._converted(times, bounds), bounds)
        else:
            starts = (np.arange(len(self.labels)) + origin) * SECOND
            stops = starts + SECOND
            reading.time = "snapshot labels" if times.format == "labels" else f"counted from {origin}"
        first = stops.searchsorted(bounds[0], "right")
        last = starts.searchsorted(bounds[1], "right") - 1
        if not (lasting or touch):
            first = np.maximum(first, np.minimum(starts.searchsorted(bounds[0]), last))
        return Spans(events.source, first, last, bounds[0], lasting)

    def of_titles(self, times: list[str], name: str) -> tuple[np.ndarray, np.ndarray]:
        """Which of the times in some columns' titles are snapshots, and those."""
        numbers = sorted(int(time) for time in times if time.isdecimal()) or [0]
        late = numbers[0] and numbers[-1] == len(self.labels)
        if late and self._is_from_zero and self.given.count_from is None:
            warn(f"The columns of {name} were taken to count from 1: if not, pass --table-count-from 0.")
            return Calendar(self.snapshots, self.given._replace(count_from=1)).of_titles(times, name)
        sample = Sample(Table(Reading(name), None, iter(())), pd.DataFrame({0: times}, dtype=object))
        with suppress(InputError):
            return self.locate(sample, {"time": 0}).spread()[:2]
        return np.zeros(0, int), np.zeros(0, int)

    @property
    def _is_from_zero(self) -> bool:
        return self.labels == list(map(str, range(len(self.labels))))

    def _events(self, sample: Sample, roles: dict[str, int]) -> Events:
        """The times as the links' reader takes them, with each one's row in place of its nodes."""
        given = self.given
        single = len(roles) == 1
        known = set(self.labels)
        chunk = sample.chunk.assign(row=np.arange(len(sample.chunk)))
        texts = set()
        midnight = "" if ":" in self.labels[0] else " 00:00:00"  # with which a frame writes a day
        for at in roles.values():
            codes, cells = pd.factorize(unguarded(clean_cells(chunk[at]), self.snapshots))
            cells = [x if x in known else "" if is_open(x) else x.removesuffix(midnight) for x in cells]
            chunk[at] = pd.Series(np.array(cells, object)[codes], chunk.index, object)
            texts |= set(cells) - {""}
        if len(set(map(len, texts))) > 1 and any(re.match(r"\d{4}-\d\d", x) for x in texts) and not single:
            for role in roles.keys() & {"time", "end", "terminus"} if len(self._starts) else ():
                chunk[roles[role]] = (
                    chunk[roles[role]].map(partial(_as_day, last=role == "end")).astype(object)
                )
        small = all(text.isdecimal() and len(text) < 5 for text in texts)  # years, or counts of snapshots
        listed = self.snapshots.dtype == object and texts <= known and single
        listed |= not len(self._starts) and not (small and texts.isdisjoint(known))
        meaning = Meaning(
            snapshots=self.labels + sorted(texts - known) * single if listed else None,
            timezone=None if small else given.zone,
            skip_incomplete=single and given.skip_incomplete,
            na_values=given.na_values,
            decimal=given.decimal,
        )
        columns = Columns(-1, -1).with_roles(roles)

        def read(time_format: str | None) -> Events:
            timing = Timing(sample.table, meaning._replace(time_format=time_format), sample, columns)
            rows = timing.add(chunk, columns)["row"].to_numpy()
            return Events(self.snapshots, rows, rows, lines=chunk.index[rows], **timing.finish())

        name = sample.name(roles["time"])
        dates = not self._clock.dated and is_date_name(name) and name != given.titles[2]
        if given.time_format or dates or (small and self._clock.dated) or roles.keys() & DATE_PARTS:
            return read(given.time_format)
        if single and not self._clock.dated and is_number(min(texts, default="")):
            return read(self._clock.format)
        with suppress(InputError):
            return read(given.pattern or self._clock.format)
        return read(None)

    def _origin(
        self, sample: Sample, roles: dict[str, int], events: Events, lasting: bool, count: bool
    ) -> int | None:
        """The number of the first snapshot, if the times count the snapshots."""
        size, typed = len(self.labels), np.unique(spells.bounds_of(events))
        numbers = (typed // SECOND).tolist()
        if events.times.dated or (typed % SECOND).any() or not 0 <= numbers[0] <= size:
            return None
        if self.given.count_from is not None or not count:
            return self.given.count_from
        if self._is_from_zero and numbers[0] and numbers[-1] == size and "terminus" not in roles:
            doubt = (
                f"The times in {sample.table.reading.file} run from {numbers[0]} to {size}, and the "
                f"snapshots from 0 to {size - 1}: pass --table-count-from 1 if they count from 1, or "
                "--table-count-from 0 if not."
            )
            if not lasting:
                raise InputError(doubt)
            warn(doubt)
        inside = self._starts.searchsorted(typed, "right") > self._stops.searchsorted(typed, "right")
        if inside.any() and not self._clock.dated:
            return None
        waves = numbers == list(range(1, size + 1)) and sample.name(roles["time"]) not in names.CYCLIC
        return 0 if numbers[0] == 0 else 1 if waves else None

    def _converted(self, times: Times, bounds: np.ndarray) -> np.ndarray:
        """First and last instants on the links' clock, where one side has years and the other dates."""
        if times.dated == self._clock.dated:
            return bounds
        if times.dated:
            wall = times.to_wall(np.where(np.abs(bounds) < FOREVER, bounds, 0).ravel()).reshape(2, -1)
            return (wall.view("M8[us]").astype("M8[Y]").astype(int) + 1970) * SECOND
        years = (bounds // SECOND).clip(2, 9000) - 1970 + [[0], [1]]
        wall = years.astype("M8[Y]").astype("M8[us]").astype(int)
        return self._clock.from_wall(wall.ravel()).reshape(2, -1) - [[0], [1]]
