"""What the file of links settled, and the tables that go with it follow."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from dpgm_ppl.errors import InputError

OPTIONS = ("columns", "count_from", "time_format", "na_values", "separator", "decimal", "encoding", "sheet")


class Conventions(NamedTuple):
    """The fields in `OPTIONS` are the arguments of `with_nodes`. None is to be found from the table."""

    titles: tuple[str, ...] = ("",) * 4  # of the links' source, target, time and relation, by `name_key`
    clock: str = ""  # the format of the links' times, as found
    pattern: str | None = None  # and as the user gave it
    zone: str | None = None
    periods: Mapping[str, tuple[int, int]] = {}  # by label, where each snapshot starts and stops
    skip_incomplete: bool = False
    shared: bool = False  # whether `columns` is said of several tables
    columns: Any = None
    count_from: int | None = None
    time_format: str | None = None
    na_values: frozenset[str] | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def told(self, options: Mapping[str, Any], shared: bool = False) -> "Conventions":
        """These, with what the user says of one table, or of all that are `shared`."""
        given = {name: value for name, value in options.items() if value is not None}
        if unknown := given.keys() - set(OPTIONS):
            raise InputError(f"A table has no option {min(unknown)!r}: choose from {', '.join(OPTIONS)}.")
        if given.get("count_from", 0) not in (0, 1):
            raise InputError(f"--table-count-from must be 0 or 1, not {given['count_from']!r}.")
        if given.get("decimal", ".") not in (".", ","):
            raise InputError(f"--table-decimal must be a point or a comma, not {given['decimal']!r}.")
        return self._replace(**given, shared=shared if "columns" in given else self.shared)


@dataclasses.dataclass(frozen=True)
class Described:
    """A table with what is said of it, for a function that takes only the table."""

    source: Any
    conventions: Conventions
