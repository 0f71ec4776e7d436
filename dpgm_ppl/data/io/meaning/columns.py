"""The roles that columns can have, and the value of `--columns` that gives them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.meaning.options import ColumnSpec, Meaning
from dpgm_ppl.data.io.table import Expected, Table, name_key
from dpgm_ppl.data.reading import some
from dpgm_ppl.errors import InputError

_IN_ORDER = ("source", "target", "time", "weight")
DATE_PARTS = ("quarter", "month", "week", "day", "hour", "minute")
_ENDINGS = ("end", "terminus", "duration", "change")
_ROLES = {role: role for role in (*_IN_ORDER, "tie", "relation", *_ENDINGS, *DATE_PARTS)} | {
    "start": "time",
    "year": "time",
}
_SKIP = ("", "_", "-", "skip")


class Columns(NamedTuple):
    """Positions from 0."""

    source: int
    target: int
    time: int | None = None  # or a spell's start, or the year or date that `DATE_PARTS` add to
    weight: int | None = None
    clock: int | None = None  # a time of day that stands apart from its date
    tie: int | None = None  # whether the row's pair is linked
    end: int | None = None
    terminus: int | None = None  # the first time at which the link no longer holds
    duration: int | None = None
    change: int | None = None  # whether the row adds its link or removes it
    quarter: int | None = None
    month: int | None = None
    week: int | None = None
    day: int | None = None
    hour: int | None = None
    minute: int | None = None
    more_targets: tuple[int, ...] = ()
    relation: int | None = None

    def roles(self) -> dict[int, str]:
        """The role of each column that has one."""
        single = {at: role for role, at in self._asdict().items() if isinstance(at, int)}
        return single | dict.fromkeys(self.more_targets, "target")

    def with_roles(self, roles: Mapping[str, int]) -> Columns:
        changes: dict[str, Any] = dict(roles)
        return self._replace(**changes)

    def as_flag(self, header: Sequence[str] | None = None) -> str:
        """The flag that asks for this reading of a table with this header."""
        roles = {at: role for at, role in self.roles().items() if role != "clock"}
        words = [roles.get(at, "_") for at in range(max(roles) + 1)]
        keys = [name_key(name) for name in header or ()]
        if set(words) <= set(keys) and (words != keys[: len(words)] or _names_a_weight(words)):
            words.append("_")  # or the words would be taken for the header's
        return "--columns " + ",".join(words)


def expected_links(meaning: Meaning) -> Expected:
    """What a table of links looks like, given the user's own column names."""
    given = [] if meaning.columns is None else [name_key(entry) for _, entry in entries_of(meaning.columns)]
    known = names.ALL | {name for name in given if name and not name.isdigit()}
    return Expected(known, 3, timed=True, headless=meaning.header is False)


def entries_of(spec: Any) -> list[tuple[str, str]]:
    """(role, column) for each entry; the role is empty where the entry does not give one."""
    if isinstance(spec, Mapping):
        return [(str(role).lower(), str(column)) for role, column in spec.items()]
    if not isinstance(spec, str):
        return [("", "_" if entry is None else str(entry)) for entry in spec]
    parts = [entry.rpartition("=") for entry in spec.split(",")]
    return [(role.strip().lower(), column.strip()) for role, _, column in parts]


def _names_a_weight(words: list[str]) -> bool:
    """`source,target,time,duration` under such a header weighs each link by its duration."""
    return len(words) == 4 and words[3] in ("duration", "change")


def columns_as_told(table: Table, width: int, spec: ColumnSpec) -> Columns:
    """The columns that `--columns` asks for."""
    entries = entries_of(spec)
    words = [column.lower() for _, column in entries]
    header = [name_key(name) for name in table.header or ()]
    by_name = set(words) <= set(header) - {""}
    roles = [_ROLES.get(word) for word in words if word not in _SKIP]
    timed = roles.count("time") == 1 or not {"time", *_ENDINGS, *DATE_PARTS} & set(roles)
    if any(role for role, _ in entries):
        chosen = [(_ROLES.get(role, ""), position_of(table, width, column)) for role, column in entries]
    elif all(roles) and (not by_name or (timed and not _names_a_weight(words))):
        chosen = [
            (_ROLES[w], header.index(w) if by_name else at) for at, w in enumerate(words) if w not in _SKIP
        ]
    else:
        in_order = itertools.chain(_IN_ORDER, itertools.repeat(""))
        chosen = [(next(in_order), position_of(table, width, column)) for _, column in entries]
    targets = [at for role, at in chosen if role == "target"]
    found = {role: at for role, at in chosen if role != "target"}
    if not targets or "source" not in found or "" in found or len({*found.values(), *targets}) < len(chosen):
        raise InputError(
            "--columns needs a source and a target, and may add a time, a weight and the like, each once and "
            "each in its own column: write source,target,_,time or source=FROM,target=TO,time=DATE."
        )
    if max(at for _, at in chosen) >= width:
        raise InputError(f"--columns lists {len(entries)} columns, but {table.reading.file} has {width}.")
    if "time" not in found and (loose := [role for role in (*_ENDINGS, *DATE_PARTS) if role in found]):
        raise InputError(f"--columns has the role {loose[0]} but no time, start or year: add that column.")
    if "relation" in found and "change" in found:
        raise InputError(
            "--columns takes a relation or a change, not both: give each spell a start and an end."
        )
    if sum(role in found for role in _ENDINGS) > 1:
        raise InputError(f"--columns takes only one of {', '.join(_ENDINGS)}.")
    if ("day" in found and "month" not in found) or sum(role in found for role in DATE_PARTS[:3]) > 1:
        raise InputError(
            "--columns makes a date from one of these sets of roles: year,month,day; year,month; "
            "year,quarter; or year,week."
        )
    return Columns(found.pop("source"), targets[0], more_targets=tuple(targets[1:])).with_roles(found)


def position_of(table: Table, width: int, column: str) -> int:
    header = table.header or []
    keys = [name_key(name) for name in header]
    if column in header:
        return header.index(column)
    if name_key(column) and name_key(column) in keys:
        return keys.index(name_key(column))
    if column.isdecimal() and 1 <= int(column) <= width:
        return int(column) - 1
    choices = f"{some(header, 12)}, or " if header else ""
    raise InputError(
        f"{table.reading.file} has no column {column!r}: give --columns {choices}numbers from 1 to {width}."
    )
