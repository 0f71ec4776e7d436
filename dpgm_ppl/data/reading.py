"""The record of how a table was read."""

from __future__ import annotations

import dataclasses
import inspect
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from dpgm_ppl.data.attributes import Attribute
from dpgm_ppl.errors import DPGMWarning

_CHANGES = {
    "title_lines": "title lines skipped",
    "comment_lines": "comment lines skipped",
    "repeated_headers": "repeated headers skipped",
    "totals": "rows of totals skipped",
    "no_link": "rows with no source, target or time skipped",
    "incomplete": "incomplete rows dropped",
    "node_header": "header of the node list skipped",
    "lists": "rows with several nodes in a cell split",
    "nobody": "rows with a code for a missing node taken as no link",
    "removals": "rows that remove a link",
    "no_tie": "rows that say there is no link",
    "unknown_ties": "pairs with a missing value left unobserved",
    "outside_period": "rows outside the period dropped",
    "self_links": "self-links dropped",
    "self_link_nodes": "nodes with only self-links dropped",
    "while_absent": "links dropped in snapshots where one of their nodes does not exist",
    "light_rows": "rows under the minimum weight dropped",
    "zero_weights": "rows of weight 0 taken as no link",
    "negative_weights": "negative weights taken as links, the sign ignored",
    "blank_weights": "rows without a weight taken as links",
    "duplicates": "repeats of a link within a snapshot merged",
    "reversed": "links merged with their reverse",
    "respelled_labels": "labels merged with another spelling (1.0 and 1, spaces, Unicode forms)",
    "in_missing_snapshots": "links in missing snapshots dropped",
    "filtered_nodes": "nodes filtered out",
    "filtered_links": "links filtered out",
    "empty_snapshots": "empty snapshots dropped",
}


@dataclasses.dataclass
class TableReading:
    """How a table that goes with the links was read."""

    kind: str
    file: str
    form: str
    num_rows: int = 0
    columns: dict[str, str] = dataclasses.field(default_factory=dict)  # by role
    time: str = ""
    attributes: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    unmatched: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)  # by the reason

    def add_attributes(self, attributes: list[Attribute], nodes: np.ndarray) -> None:
        """Note each one's type, and its missing values among these nodes or among its pairs."""
        for each in attributes:
            values = each.values[:, nodes] if each.pairs is None else each.values
            known = values[~np.isnan(values)]
            text = f"numbers from {known.min():g} to {known.max():g}" if len(known) else "empty"
            if each.pairs is not None and len(known) and known.min() == known.max():
                text = f"{known[0]:g} for the listed pairs, and 0 for the others"
            self.attributes[each.name] = {
                "type": "number" if each.levels is None else "category",
                "values": f"{len(each.levels):,} categories ({some(each.levels)})" if each.levels else text,
                "by_snapshot": len(values) > 1 if each.pairs is None else bool(each.pairs[0, 0] >= 0),
                "num_missing": values.size - len(known),
            }

    def add_unmatched(self, reason: str, cells: np.ndarray) -> None:
        """Note the rows that matched nothing, from the cell at fault in each."""
        if len(cells):
            self.unmatched[reason] = {"num_rows": len(cells), "examples": list(dict.fromkeys(cells))[:5]}

    def lines(self) -> list[str]:
        """The file, its columns' roles, each attribute, and the rows that matched nothing."""
        roles = ", ".join(f"{role} = {column}" for role, column in self.columns.items())
        attributes = [
            f"{quote(name)}: {x['values']}{', by snapshot' * x['by_snapshot']}; {x['num_missing']:,} missing"
            for name, x in self.attributes.items()
        ]
        unmatched = "; ".join(
            f"{x['num_rows']:,} {reason} ({some(x['examples'])})" for reason, x in self.unmatched.items()
        )
        return [
            f"{self.file}: {self.form}; {self.num_rows:,} rows",
            roles + f" ({self.time})" * bool(self.time),
            *attributes,
            f"rows that matched nothing: {unmatched or 'none'}",
        ]


@dataclasses.dataclass
class Reading:
    """How a network was read, and all that was merged or dropped on the way. Print it."""

    file: str
    form: str = ""
    columns: dict[str, str] = dataclasses.field(default_factory=dict)
    columns_from: str = ""
    time: str = ""
    window: str = ""
    num_rows: int = 0
    changes: Counter[str] = dataclasses.field(default_factory=Counter)
    first_row: str = ""
    tables: list[TableReading] = dataclasses.field(default_factory=list)

    def with_table(self, table: TableReading) -> Reading:
        """This record, and that of one more table."""
        return dataclasses.replace(self, tables=[*self.tables, table])

    def describe_tables(self) -> list[str]:
        """Some lines for each further table, the first under its kind."""
        return [
            f"{'' if at else table.kind.capitalize() + ':':<11}{line}"
            for table in self.tables
            for at, line in enumerate(table.lines())
        ]

    def describe(self) -> dict[str, str]:
        """The choices that were made, by topic."""
        columns = ", ".join(f"{role} = {column}" for role, column in self.columns.items())
        return {
            "File": f"{self.file}: {self.form}; {self.num_rows:,} rows",
            "Columns": f"{columns} (from {self.columns_from})",
            "First row": self.first_row,
            "Time": self.time,
            "Snapshots": self.window,
        }

    def list_changes(self) -> list[str]:
        """One phrase for each kind of thing that was merged or dropped."""
        return [f"{text}: {self.changes[key]:,}" for key, text in _CHANGES.items() if self.changes[key]]

    def to_dict(self) -> dict[str, Any]:
        """Values that JSON can hold, with every count, zero or not."""
        changes = {key: int(self.changes[key]) for key in _CHANGES}
        return vars(self) | {"changes": changes, "tables": list(map(vars, self.tables))}

    def __str__(self) -> str:
        topics = self.describe() | {"Changes": "; ".join(self.list_changes()) or "none"}
        lines = [f"{topic + ':':<11}{text}" for topic, text in topics.items()]
        return "\n".join([*lines, *self.describe_tables()])


def warn(message: str) -> None:
    """Raise a `DPGMWarning` that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("dpgm_ppl.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DPGMWarning, stacklevel=level)


def some(values: Sequence[Any] | np.ndarray, limit: int = 3) -> str:
    """The first few values, for a message."""
    return ", ".join(map(quote, values[:limit])) + (", ..." if len(values) > limit else "")


def quote(value: Any) -> str:
    """A cell or label for a message: short, and with control characters escaped."""
    if not isinstance(value, str):
        return str(value)
    return repr(value if len(value) <= 60 else value[:57] + "...")
