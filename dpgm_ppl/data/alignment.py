"""Line up snapshots that come with labels: their order in time, and their nodes."""

from __future__ import annotations

import datetime
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dpgm_ppl.data.reading import some
from dpgm_ppl.errors import InputError


def time_order(labels: Sequence[Any]) -> list[int] | None:
    """The positions of the labels from first to last, or None if they do not tell.

    They tell if they are numbers, dates, or text that differs in one number or in a date with its year first.
    """
    keys: list[Any] = list(labels)
    if all(isinstance(label, str) for label in labels):
        keys = [tuple(map(int, re.findall(r"\d{1,18}", label))) for label in labels]
        if all(re.fullmatch(r"-?\d+(\.\d)?", label) for label in labels):
            keys = list(map(float, labels))
        elif len({re.sub(r"\d+", "0", label.casefold()) for label in labels}) != 1:
            return None
        else:
            varying = [column for column in zip(*keys, strict=False) if len(set(column)) > 1]
            if len(varying) > 1 and any(min(column) >= 1000 for column in varying[1:]) > (
                min(varying[0]) >= 1000
            ):
                return None  # the year comes last, so day and month could be either way round
    elif not all(isinstance(key, numbers.Real | datetime.date | np.datetime64 | pd.Period) for key in keys):
        return None
    try:
        return sorted(range(len(keys)), key=keys.__getitem__) if len(set(keys)) == len(keys) else None
    except TypeError:  # numbers among dates
        return None


def in_time_order(by_label: Mapping[Any, Any], snapshots: Any) -> tuple[list[Any], Any]:
    """A dict's values and labels. `snapshots` sets the order if it lists the keys, and else renames them."""
    keys = list(by_label)
    if snapshots is None:
        keys = snapshots = [keys[at] for at in time_order(keys) or range(len(keys))]
    elif np.ndim(snapshots) == 1 and len(snapshots) == len(keys) and set(snapshots) == set(keys):
        keys = list(snapshots)
    return [by_label[key] for key in keys], snapshots


def align_frames(array: Any, nodes: Any) -> tuple[Any, Any]:
    """Labelled matrices with their rows and columns in one order, and those labels. Others pass unchanged."""
    given = array
    if hasattr(array, "coords") and array.ndim in (2, 3):  # xarray
        square = array.shape[-1] == array.shape[-2]
        given = [each.to_pandas() for each in (array if array.ndim == 3 else [array])] if square else None
    elif isinstance(array, pd.DataFrame):
        given = [array]
    if not isinstance(given, list | tuple) or not any(map(_is_labelled, given)):
        return array, nodes
    if not all(isinstance(frame, pd.DataFrame) for frame in given):
        raise InputError("Some snapshots have node labels and some have none: give them all as frames.")
    frames = [_by_text(frame) for frame in given]
    labels = {str(label): label for frame in given for label in _labels(frame)}
    order = list(labels)
    if nodes is None:
        nodes = list(labels.values())
    elif np.ndim(nodes) == 1 and set(order) <= set(map(str, nodes)):
        order = list(map(str, nodes))
    return [frame.reindex(index=order, columns=order) for frame in frames], nodes


def _counts_from_zero(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))


def _is_labelled(frame: Any) -> bool:
    return isinstance(frame, pd.DataFrame) and not all(map(_counts_from_zero, frame.axes))


def _labels(frame: pd.DataFrame) -> pd.Index:
    """An axis that only counts takes the labels of the other."""
    same = set(map(str, frame.index)) == set(map(str, frame.columns))
    return frame.columns if _counts_from_zero(frame.index) and not same else frame.index


def _by_text(frame: pd.DataFrame) -> pd.DataFrame:
    rows, columns = list(map(str, _labels(frame))), list(map(str, frame.columns))
    if _counts_from_zero(frame.columns) and set(rows) != set(columns):
        columns = rows
    if frame.shape[0] != frame.shape[1] or set(rows) != set(columns) or len(set(rows)) < len(rows):
        raise InputError(
            f"A frame's row labels ({some(list(frame.index))}) and column labels "
            f"({some(list(frame.columns))}) must be the same nodes, each once: reindex it, or give a table "
            "of links to read_edges."
        )
    return frame.set_axis(rows, axis=0).set_axis(columns, axis=1)
