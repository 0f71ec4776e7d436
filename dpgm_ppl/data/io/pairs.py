"""Read a file of node pairs, such as those to score."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.formats.sources import Form, open_table
from dpgm_ppl.data.io.labels import LabelCodes, typed_labels
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.meaning.rows import filled_chunks, without_filler
from dpgm_ppl.data.io.table import Expected, Table, plain_name
from dpgm_ppl.errors import InputError


def read_pairs(path: Any, *, encoding: str | None = None) -> Iterator[pd.DataFrame]:
    """Chunks of `source target [snapshot]` rows, in the columns source, target and, if given, time.

    The file may take any form that `read_edges` reads. In each chunk a column is int64 if all its
    cells are integers, and else text; `DynamicNetwork.node_index` takes either. The index holds line numbers.
    """
    with open_table(path, Expected(names.PAIR | names.TIME, 2), Form(encoding)) as table:
        num_rows = 0
        for chunk in filled_chunks(table):
            roles = _roles(table, chunk.shape[1])
            chunk = without_filler(table, chunk, list(roles.values()))
            num_rows += len(chunk)
            if len(chunk):
                columns = {role: _typed(table, chunk[at], role) for role, at in roles.items()}
                yield pd.DataFrame(columns, index=chunk.index)
        if not num_rows:
            raise InputError(f"{table.reading.file} has no pairs: write one `source target` a line.")


def _roles(table: Table, width: int) -> dict[str, int]:
    header = [plain_name(name) for name in table.header or ()]
    pairs, times = names.find_pairs(header), names.find(header, names.TIME)
    if len(pairs) == 1 and len(times) <= 1:
        return dict(zip(("source", "target", "time"), (*pairs[0], *times), strict=False))
    if width not in (2, 3) or times not in ([], [2]):
        raise InputError(
            f"Cannot tell which columns of {table.reading.file} hold the pairs: write `source target` or "
            "`source target time` on each line, or give the columns those names."
        )
    return dict(zip(("source", "target", "time"), range(width), strict=False))


def _typed(table: Table, cells: pd.Series, role: str) -> np.ndarray:
    labels = LabelCodes(table)
    codes = labels.encode(cells, role)
    return typed_labels(labels.labels)[codes]
