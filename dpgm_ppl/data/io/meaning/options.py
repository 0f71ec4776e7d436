"""What the user says a table means."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

ColumnSpec = str | Sequence[str | int] | Mapping[str, str | int]


class Meaning(NamedTuple):
    """The arguments of `read_edges` of these names. None is to be found from the table, or asked for."""

    columns: ColumnSpec | None = None
    layout: str | None = None
    header: bool | None = None
    directed: bool = False
    bipartite: bool | None = None
    counts: bool = False
    list_separator: str | None = None
    na_values: frozenset[str] | None = None
    skip_incomplete: bool = False
    snapshots: list[str] | None = None
    time_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None
