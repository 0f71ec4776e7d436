"""Whether a first row of words is a header, where no column of times gives it away."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.labels import clean_cells, clean_label
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.table import Table, is_timelike, name_key
from dpgm_ppl.data.reading import some, warn

_TITLES, _LOOKED_AT = 50, 2000  # rows


def is_title(cell: str) -> bool:
    """Whether a cell is made of the words that name columns, such as `student` or `Country code`."""
    words = names.words_of(cell)
    known = names.NOUNS | names.ALL | names.NOMINEE | names.RELATION
    return any(
        len(word) > 1 and (word in known or word.removesuffix("s") in known) for word in words[-1:]
    ) or (len(cell) > 2 and name_key(cell) in known)


def _style(label: str) -> str:
    """What a label looks like: `BankA` is AaA, `u17` is a0, and every address is @."""
    if "@" in label:
        return "@"
    kinds = "".join("0" if c.isdigit() else "A" if c.isupper() else "a" if c.isalpha() else "" for c in label)
    return re.sub(r"(.)\1+", r"\1", kinds)


def stands_out(first: str, later: Sequence[str]) -> bool:
    """Whether all the later labels have something that the first lacks: digits, capitals or an @."""
    styles, own = set(map(_style, later)), _style(first)
    if len(set(later)) < 2 or own in styles:
        return False
    return any(all(mark in style for style in styles) and mark not in own for mark in "0A@") or (
        not any("a" in style for style in styles) and "a" in own
    )


def settle_header(table: Table, chunk: pd.DataFrame, header: bool | None) -> pd.DataFrame:
    """Make the first row the header if it is one, and give back the rows of data."""
    if table.header is not None or header is False:
        return chunk
    rows = ([clean_label(cell) for cell in row] for row in chunk.iloc[:_TITLES].itertuples(index=False))
    at, first = next(((at, row) for at, row in enumerate(rows) if sum(map(bool, row)) > 1), (0, []))
    if not first or not (header or _is_header(first, chunk.iloc[at + 1 : at + _LOOKED_AT])):
        return chunk
    table.header = first
    table.reading.changes["title_lines"] += int(np.count_nonzero(clean_cells(chunk[0].iloc[:at])))
    return chunk.iloc[at + 1 :]


def _is_header(first: list[str], rows: pd.DataFrame) -> bool:
    cells = [cell for cell in first if cell]
    if not len(rows) or any(map(is_timelike, cells)) or len(set(cells)) < len(cells):
        return False
    later = [[cell for cell in clean_cells(rows[at]) if cell] for at in rows]
    uses = Counter(cell for column in later for cell in column)
    if uses.keys() & cells:
        return False
    styles = set(map(_style, uses)) - {"a", "Aa"}  # `user1` is no title above `user2`
    titles = sum(is_title(cell) and _style(cell) not in styles for cell in cells)
    odd = sum(stands_out(cell, column) for cell, column in zip(first, later, strict=True) if cell)
    if titles * 2 > len(cells) or odd > 1 or (titles and odd):
        return True
    joined = [
        any(uses[clean_label(cell)] > 1 for cell in row)
        for row in rows.itertuples(index=False)
        if any(map(clean_label, row))
    ]
    if len(joined) > 2 and all(joined):
        warn(
            f"The first row ({some(cells)}) is the only one that has no node in common with another, and "
            "was taken for the header: if it is a link, pass --no-header."
        )
        return True
    if any(joined):
        warn(f"The first row ({some(cells)}) was taken for a link: if it names the columns, pass --header.")
    return False
