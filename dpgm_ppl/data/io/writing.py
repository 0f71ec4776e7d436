"""Labels in CSV files that a spreadsheet will not run, and that this package reads back."""

import re
from typing import Any

import numpy as np
import pandas as pd

from dpgm_ppl.errors import InputError

# A label that looks guarded already is guarded again, so that no two labels are written alike.
_RISKY = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_ROW_END = "\r\n\ufdd0"  # pandas quotes a carriage return only if rows end in one. U+FDD0 is no character.


def spreadsheet_text(labels: np.ndarray) -> np.ndarray:
    """Labels for a CSV file: one that a spreadsheet would run as a formula gets a leading apostrophe."""
    if labels.dtype != object:
        return labels
    return np.array([f"'{label}" if _RISKY.match(label) else label for label in labels], object)


def unguarded(cells: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The cells, with each one that is the written form of one of `labels` turned back into that.

    The readers turn every line break into a line feed.
    """
    if cells.dtype != object or labels.dtype != object:
        return cells
    read: dict[str, list[str]] = {}
    for text, label in zip(spreadsheet_text(labels), labels, strict=True):
        if text != label or "\r" in text or "\n" in text:
            read.setdefault(re.sub(r"\r\n?", "\n", text), []).append(label)
    if alike := [found for text, found in read.items() if len(set(found)) > 1 and (cells == text).any()]:
        raise InputError(
            f"A file cannot tell the labels {alike[0]!r} apart: rename one, or get the result in Python."
        )
    return np.array([read.get(cell, [cell])[0] for cell in cells], object) if read else cells


def write_csv(table: pd.DataFrame, target: Any, digits: int, header: bool = True) -> None:
    """To a path or an open file, with any line break quoted. Guard labels with `spreadsheet_text` first."""
    options: dict[str, Any] = {"index": False, "header": header, "float_format": f"%.{digits}g"}
    if hasattr(target, "write"):
        target.write(table.to_csv(lineterminator=_ROW_END, **options).replace(_ROW_END, "\n"))
        return
    texts = (cells for _, cells in table.items() if cells.dtype.kind not in "biuf")
    returns = any("\r" in str(label) for cells in texts for label in cells.unique())
    table.to_csv(target, lineterminator="\r\n" if returns else None, **options)
