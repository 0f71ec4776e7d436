"""Find the source, target, time and weight columns: as told, from the header, or from the values."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.dates import is_clock, is_date
from dpgm_ppl.data.io.labels import clean_label
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.numbers import is_number
from dpgm_ppl.data.io.table import Expected, Table, plain_name
from dpgm_ppl.data.reading import quote, some, warn
from dpgm_ppl.errors import InputError

ROLES = ("source", "target", "time", "weight")
_SKIP = ("", "_", "-", "skip")
_SAMPLE = 20_000
ColumnSpec = str | Sequence[str | int] | Mapping[str, str | int]


class Columns(NamedTuple):
    """Positions from 0. `clock` is a time of day that stands apart from its date."""

    source: int
    target: int
    time: int | None = None
    weight: int | None = None
    clock: int | None = None

    def as_flag(self) -> str:
        """The value of `--columns` that asks for this reading."""
        roles = {at: role for role, at in zip(ROLES, self[:4], strict=True) if at is not None}
        return ",".join(roles.get(at, "_") for at in range(max(roles) + 1))


def expected_links(spec: ColumnSpec | None) -> Expected:
    """What a table of links looks like, given the user's own column names."""
    given = [] if spec is None else [plain_name(entry) for _, entry in _entries(spec)]
    return Expected(names.ALL | {name for name in given if name and not name.isdigit()}, 3, timed=True)


def find_columns(table: Table, chunk: pd.DataFrame, spec: ColumnSpec | None) -> Columns:
    """Choose the columns from the first chunk, and record the choice in the table's reading."""
    filled = chunk[(chunk.notna() & (chunk.astype(object).fillna("") != "")).any(axis=1)]
    sample = filled.iloc[:: len(filled) // _SAMPLE + 1]
    if spec is not None:
        columns, basis = _as_told(table, chunk.shape[1], spec), "--columns"
    elif konect := _konect(table, sample):
        columns, basis = konect, "the KONECT convention"
    else:
        columns, basis = _detect(table, sample)
    if columns.time is not None:
        spare = [at for at in (columns.time + 1, columns.time - 1) if at in sample and at not in columns]
        if not any(":" in cell for cell in _texts(sample[columns.time][:50])):
            columns = columns._replace(
                clock=next((at for at in spare if _mostly(is_clock, sample[at])), None)
            )
    table.reading.columns_from = basis
    table.reading.columns = {
        role: _title(table, at) for role, at in columns._asdict().items() if at is not None
    }
    return columns


def _title(table: Table, at: int) -> str:
    return quote(table.header[at]) if table.header and table.header[at] else f"column {at + 1}"


def _entries(spec: ColumnSpec) -> list[tuple[str, str]]:
    """(role, column) for each entry; the role is empty where the entry does not give one."""
    if isinstance(spec, Mapping):
        return [(str(role).lower(), str(column)) for role, column in spec.items()]
    if not isinstance(spec, str):
        return [("", "_" if entry is None else str(entry)) for entry in spec]
    parts = [entry.rpartition("=") for entry in spec.split(",")]
    return [(role.strip().lower(), column.strip()) for role, _, column in parts]


def _as_told(table: Table, width: int, spec: ColumnSpec) -> Columns:
    entries = _entries(spec)
    words = [column.lower() for _, column in entries]
    header = [plain_name(name) for name in table.header or ()]
    if any(role for role, _ in entries):
        chosen = [(role, _position(table, width, column)) for role, column in entries]
    elif set(words) <= {*ROLES, *_SKIP}:
        by_name = set(words) <= set(header) - {""}
        chosen = [(w, header.index(w) if by_name else at) for at, w in enumerate(words) if w not in _SKIP]
    else:
        roles = itertools.chain(ROLES, itertools.repeat(""))
        chosen = [(next(roles), _position(table, width, column)) for _, column in entries]
    found = dict(chosen)
    if not {"source", "target"} <= set(found) <= set(ROLES) or len(set(found.values())) < len(chosen):
        raise InputError(
            "--columns needs a source and a target, and may add a time and a weight, each once and each "
            "in its own column: write source,target,_,time or source=FROM,target=TO,time=DATE."
        )
    if max(found.values()) >= width:
        raise InputError(f"--columns lists {len(entries)} columns, but {table.reading.file} has {width}.")
    return Columns(**found)


def _position(table: Table, width: int, column: str) -> int:
    header = table.header or []
    plain = [plain_name(name) for name in header]
    if column in header:
        return header.index(column)
    if plain_name(column) and plain_name(column) in plain:
        return plain.index(plain_name(column))
    if column.isdecimal() and 1 <= int(column) <= width:
        return int(column) - 1
    choices = f"{some(header, 12)}, or " if header else ""
    raise InputError(
        f"{table.reading.file} has no column {column!r}: give --columns {choices}numbers from 1 to {width}."
    )


def _konect(table: Table, sample: pd.DataFrame) -> Columns | None:
    kind = re.match(r"%\s*(sym|asym|bip)\s", table.comments[0] + " ") if table.comments else None
    if kind is None or table.header is not None:
        return None
    if kind[1] == "bip":
        raise InputError(
            f"{table.reading.file} is bipartite ('% bip'), so 1 in the first column and 1 in the second are "
            "different nodes: give the two sides different labels, and delete that line."
        )
    if sample.shape[1] >= 4:
        return Columns(0, 1, 3, 2)
    if sample.shape[1] == 3 and pd.to_numeric(sample[2], errors="coerce").median() >= 1000:
        return None  # years or Unix times, where KONECT itself would have weights
    raise _not_found(table, sample, sample.shape[1])


def _texts(cells: pd.Series) -> list[str]:
    return [text for text in map(clean_label, cells) if text]


def _mostly(test: Callable[[str], bool], cells: pd.Series) -> bool:
    texts = _texts(cells.iloc[:: len(cells) // 100 + 1])
    return bool(texts) and sum(map(test, texts)) * 2 >= len(texts)


def _could_be_time(cells: pd.Series) -> bool:
    return _mostly(lambda text: is_number(text) or is_date(text), cells)


def _detect(table: Table, sample: pd.DataFrame) -> tuple[Columns, str]:
    header = [plain_name(name) for name in table.header or ()]
    pairs = names.find_pairs(header)
    times = [at for at in names.find(header, names.TIME) if all(at not in pair for pair in pairs)]
    times = [at for at in times if _could_be_time(sample[at])] or times
    if not times:
        times = [at for at in names.find(header, names.WEAK_TIME) if _could_be_time(sample[at])]
    weights = [at for at in names.find(header, names.WEIGHT) if _mostly(is_number, sample[at])]
    filled = [at for at in sample if _texts(sample[at].iloc[:: len(sample) // 100 + 1])]
    free = [at for at in filled if at not in weights and not (header and header[at] in names.NOT_A_ROLE)]
    basis = (
        "the header" if pairs and times else "the header and the values" if pairs or times else "the values"
    )
    if len(times) > 1 and (dated := [at for at in times if header[at] not in names.PART_OF_DATE]):
        times = dated if all(_mostly(is_date, sample[at]) for at in dated) else times

    readings = []
    for time in times or [at for at in free if _could_be_time(sample[at])]:
        others = [at for at in free if at != time and at not in times]
        leading = [(a, b) for a, b in itertools.pairwise(others[:3])]
        if len(leading) == 2 and not _is_counter(sample[others[0]]):
            leading.pop()
        if not pairs and not times and len(others) > 1 and others[0] < time < others[1]:
            leading = leading if _mostly(is_date, sample[time]) else []  # nobody puts a number between them
        readings += [Columns(a, b, time) for a, b in pairs or leading if time not in (a, b)]
    if not readings:
        raise _not_found(table, sample, len(filled))
    if len(readings) > 1 and len(times) < 2 and len(pairs) < 2:
        readings = _likeliest(readings, sample)
    if len(readings) > 1:
        options = " or ".join(f"--columns {reading.as_flag()}" for reading in readings[:3])
        first = some([clean_label(cell) for cell in sample.iloc[0]], 8)
        raise InputError(
            f"The columns of {table.reading.file} ({some(table.header, 8) if table.header else first}) "
            f"can be read in more than one way: pass {options}."
        )
    columns = readings[0]
    spare = [at for at in filled if at not in columns]
    if not header and len(spare) == 1 and spare[0] > columns.target and _mostly(is_number, sample[spare[0]]):
        weights = spare
    if len(weights) > 1:
        weights = [at for at in weights if header[at] == "weight"] or weights
    if pairs and not times and columns.time is not None:
        numbers = pd.to_numeric(sample[columns.time], errors="coerce")
        if numbers.max() < 1000 and numbers.dtype.kind in "if":
            warn(f"{_title(table, columns.time)} was taken for the time: if it is not, pass --columns.")
    if header[:2] == ["userid", "itemid"] and set(sample[0]) & set(sample[1]):
        warn("A user and an item with the same id are read as one node: if they differ, relabel the items.")
    return columns._replace(weight=weights[0] if weights else None), basis


def _not_found(table: Table, sample: pd.DataFrame, num_filled: int) -> InputError:
    name = table.reading.file
    shown = some(table.header or [clean_label(cell) for cell in sample.iloc[0]], 8)
    if num_filled < 2:
        return InputError(f"{name} has one column ({shown}), not source, target and time: pass --separator.")
    return InputError(
        f"Found no source, target and time in the columns of {name} ({shown}): name them, as in "
        "--columns source,target,time; or pass --columns source,target to read a single snapshot."
    )


def _is_counter(cells: pd.Series) -> bool:
    """Whether a column could be a row id."""
    return len(cells) >= 10 and cells.is_unique


def _likeliest(readings: list[Columns], sample: pd.DataFrame) -> list[Columns]:
    """Drop the readings that the values speak against. More than one may be left."""
    used = sorted({at for reading in readings for at in reading if at is not None})
    cells = pd.DataFrame({at: sample[at].astype(object).map(clean_label) for at in used})
    cells = cells[(cells != "").all(axis=1)]
    values = {at: set(cells[at]) for at in used}
    numbers = {at: pd.to_numeric(cells[at], errors="coerce").dropna() for at in used}

    def overlap(a: int, b: int) -> float:
        return len(values[a] & values[b]) / max(len(values[a] | values[b]), 1)

    def self_links(reading: Columns) -> int:
        return int((cells[reading.source] == cells[reading.target]).sum())

    def within(at: int, low: float, high: float) -> bool:
        return len(numbers[at]) > 0 and numbers[at].between(low, high).mean() >= 0.9

    def ordered(at: int) -> bool:
        return len(numbers[at]) > 1 and np.mean(np.diff(numbers[at]) >= 0) > 0.9

    def stamp(at: int) -> int:
        """2 for dates; 1 for Unix times, unless they are long node ids, which recur in the next column."""
        if _mostly(lambda text: is_date(text) and (text.isdigit() or not is_number(text)), cells[at]):
            return 2
        long_ids = any(within(b, 1e8, 1e19) and overlap(at, b) for b in (at - 1, at + 1) if b in values)
        return int(within(at, 1e8, 1e19) and not long_ids)

    def keep_best(score: Callable[[Columns], float], slack: float = 1.0) -> None:
        scores = [score(reading) for reading in readings]
        readings[:] = [r for r, s in zip(readings, scores, strict=True) if s >= slack * max(scores)]

    def time(reading: Columns) -> int:
        return reading.time or 0

    everything = list(readings)
    keep_best(lambda r: _mostly(is_number, cells[r.source]) == _mostly(is_number, cells[r.target]))
    keep_best(lambda r: stamp(time(r)))
    settled = len(readings) == 1
    keep_best(lambda r: overlap(r.source, r.target), slack=0.5)
    if any(self_links(reading) == 0 for reading in readings):
        keep_best(lambda r: self_links(r) < 5)
    keep_best(lambda r: within(time(r), 1800, 2100))
    keep_best(lambda r: len(values[time(r)]) > 1 or len({r[:2] for r in readings}) > 1)

    if readings == [Columns(1, 2, 0), Columns(0, 1, 2)] and ordered(2) and not ordered(0):
        return readings[1:]

    # Time first is the rarer layout, and users with items can look like it, so it needs more evidence.
    best = readings[0]
    if len(readings) == 1 and not settled and time(best) < best.source and not stamp(time(best)):
        shared = overlap(best.source, best.target) >= 0.5
        if self_links(best) > len(cells) / 1000 or not (ordered(time(best)) or shared):
            return everything
    return readings
