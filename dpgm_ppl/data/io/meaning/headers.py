"""Whether a first row of words is a header, where no column of times gives it away."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from dpgm_ppl.data.io.labels import clean_cells, clean_label
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.table import Table, is_timelike, plain_name
from dpgm_ppl.data.reading import some, warn

_LOOKED_AT = 2000  # rows


def is_title(cell: str) -> bool:
    """Whether a cell is made of the words that name columns, such as `student` or `Country code`."""
    words = names.words_of(cell)
    known = names.NOUNS | names.ALL | names.NOMINEE | names.RELATION
    return any(
        len(word) > 1 and (word in known or word.removesuffix("s") in known) for word in words[-1:]
    ) or (len(cell) > 2 and plain_name(cell) in known)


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
    chunk = chunk.iloc[
        next(at for at, row in enumerate(chunk.itertuples(False)) if any(map(clean_label, row))) :
    ]
    first = [clean_label(cell) for cell in chunk.iloc[0]]
    if not header:
        cells = [cell for cell in first if cell]
        if len(chunk) < 2 or len(cells) < 2 or any(map(is_timelike, cells)) or len(set(cells)) < len(cells):
            return chunk
        later = {at: [cell for cell in clean_cells(chunk[at].iloc[1:_LOOKED_AT]) if cell] for at in chunk}
        labels = [cell for column in later.values() for cell in column]
        if set(cells) & set(labels):
            return chunk
        titles = sum(
            is_title(cell) and _style(cell) not in set(map(_style, labels)) - {"a", "Aa"} for cell in cells
        )
        odd = sum(stands_out(cell, later[at]) for at, cell in enumerate(first) if cell)
        if titles * 2 <= len(cells) and odd < 2 and not (titles and odd):
            if len(set(labels)) < len(labels):
                warn(
                    f"The first row ({some(cells)}) was taken for a link: if it names the columns, pass --header."
                )
            return chunk
    table.header = first
    return chunk.iloc[1:]
