"""Which of several readings of unnamed columns the values allow."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dpgm_ppl.data.io.meaning.columns import Columns
from dpgm_ppl.data.io.meaning.sample import Sample


def likeliest(readings: list[Columns], sample: Sample) -> list[Columns]:
    """Drop the readings that the values speak against. More than one may be left."""
    used = {at for reading in readings for at in reading.roles()}

    def self_links(reading: Columns) -> int:
        return sample.num_equal(reading.source, reading.target)

    def ordered(at: int) -> bool:
        numbers = sample.numbers(at)
        numbers = numbers[~np.isnan(numbers)]
        return len(numbers) > 1 and bool(np.mean(np.diff(numbers) >= 0) > 0.9)

    def stamp(at: int) -> int:
        """2 for dates; 1 for Unix times, unless they are long node ids, which recur in the next column."""
        if sample.is_dates(at):
            return 2
        beside = [b for b in (at - 1, at + 1) if b in used]
        is_long = sample.within(at, 1e8, 1e19)
        return int(is_long and not any(sample.within(b, 1e8, 1e19) and sample.overlap(at, b) for b in beside))

    def keep_best(score: Callable[[Columns], float], slack: float = 1.0) -> None:
        if len(readings) > 1:
            scores = [score(reading) for reading in readings]
            readings[:] = [r for r, s in zip(readings, scores, strict=True) if s >= slack * max(scores)]

    def time(reading: Columns) -> int:
        return reading.time or 0

    everything = list(readings)
    keep_best(lambda r: sample.is_numeric(r.source) == sample.is_numeric(r.target))
    keep_best(lambda r: stamp(time(r)))
    if len(readings) == 1:
        return readings
    keep_best(lambda r: sample.overlap(r.source, r.target), slack=0.5)
    if any(self_links(reading) == 0 for reading in readings):
        keep_best(lambda r: self_links(r) < 5)
    keep_best(lambda r: sample.within(time(r), 1800, 2100))
    keep_best(lambda r: len(sample.values(time(r))) > 1 or len({r[:2] for r in readings}) > 1)

    if readings == [Columns(1, 2, 0), Columns(0, 1, 2)] and ordered(2) and not ordered(0):
        return readings[1:]

    # Time first is the rarer layout, and users with items can look like it, so it needs more evidence.
    best = readings[0]
    if len(readings) == 1 and time(best) < best.source and not stamp(time(best)):
        shared = sample.overlap(best.source, best.target) >= 0.5
        if self_links(best) > len(sample.rows) / 1000 or not (ordered(time(best)) or shared):
            return everything
    return readings
