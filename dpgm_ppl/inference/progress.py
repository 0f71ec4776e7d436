"""Progress on standard error: a bar on a terminal or in a notebook, and a few whole lines in a log."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from time import monotonic
from typing import Any

from tqdm import tqdm

_SHORTEST_PAUSE = 10.0  # seconds between two lines of a log
_LONGEST_PAUSE = 3600.0
_FORMAT = (
    "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} {unit} [{elapsed}, {remaining} left{postfix}]"
)


def is_interactive() -> bool:
    """Whether standard error can redraw a line. A notebook's can, although it is not a terminal."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def progress_bar(
    task: str, total: int, unit: str, *, shown: bool, items: Iterable[Any] | None = None, **options: Any
) -> tqdm:
    """A bar that counts `total` of the `unit`, by its `update` or by iterating over `items`."""
    options |= {"desc": task, "total": total, "unit": unit, "disable": not shown}
    if not shown or is_interactive():
        return tqdm(items, bar_format=_FORMAT, **options)
    return _Lines(items, bar_format=_FORMAT.replace("|{bar}|", ","), **options | {"leave": False})


class _Lines(tqdm):
    """Prints a line at the start, one whenever the time taken has doubled, and one at the end."""

    def __init__(self, *args: Any, **options: Any) -> None:
        self._began = monotonic()
        self._due = self._began
        self._printed: tuple[int, Any] | None = None
        super().__init__(*args, **options)

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        now = monotonic()
        if msg is None and now >= self._due:
            self._due = now + min(max(now - self._began, _SHORTEST_PAUSE), _LONGEST_PAUSE)
            self._print()
        return False  # tqdm then has no line to erase

    def clear(self, nolock: bool = False) -> None:
        """A line of a log stays."""

    def close(self) -> None:
        if self._printed is not None and not self.disable and self._printed != (self.n, self.postfix):
            self._print()
        super().close()

    def _print(self) -> None:
        self._printed = self.n, self.postfix
        print(self, file=self.fp, flush=True)
