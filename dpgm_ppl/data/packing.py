"""Check and pack the arrays that a network holds. A pair's key is its flat position in T×N×N."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dpgm_ppl.data import limits
from dpgm_ppl.data.limits import MAX_COUNT
from dpgm_ppl.data.pairset import PairSet
from dpgm_ppl.errors import InputError


def find_keys(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The position of each wanted key among the sorted keys, or -1."""
    position = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, np.int64(-1))[position] == wanted, position, -1)


def _look_up(nodes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    if labels.dtype.kind in "iuf" and nodes.dtype.kind == "i":
        return pd.Index(nodes).get_indexer(labels)
    return pd.Index(nodes.astype(str)).get_indexer(labels.astype(str))


def find_nodes(
    nodes: np.ndarray, labels: ArrayLike, num_sources: int | None = None, side: str | None = None
) -> np.ndarray:
    """The position of each label among `nodes`, or an error. Without two sides, `side` changes nothing."""
    if side not in (None, "source", "target"):
        raise InputError(f"`side` must be 'source' or 'target', not {side!r}.")
    asked = np.asarray(labels)
    flat = asked.ravel()
    if num_sources is None:
        index = _look_up(nodes, flat)
    elif side is not None:
        first, stop = (0, num_sources) if side == "source" else (num_sources, None)
        every, nodes = nodes, nodes[first:stop]
        index = _look_up(nodes, flat)
        if len(lost := flat[index < 0][:1]) and lost.astype(str)[0] in every.astype(str):
            raise InputError(
                f"Unknown {side} {lost.tolist()[0]!r}: it is on the other side, and no pair lies within one "
                "side. Give a source and then a target."
            )
        index = np.where(index < 0, -1, index + first)
    else:
        left, right = _look_up(nodes[:num_sources], flat), _look_up(nodes[num_sources:], flat)
        if (both := (left >= 0) & (right >= 0)).any():
            raise InputError(
                f"Both sides have a node {flat[both].tolist()[0]!r}: pass side='source' or side='target'."
            )
        index = np.where(right < 0, left, right + num_sources)
    if (index < 0).any():
        known = ", ".join(map(repr, nodes[:3].tolist()))
        what = side if side and num_sources else "node"
        raise InputError(
            f"Unknown {what} {flat[index < 0].tolist()[0]!r}: use the labels of the fitted network, "
            f"such as {known}."
        )
    return index.reshape(asked.shape)


def sorted_unique(keys: np.ndarray) -> np.ndarray:
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]


def label_array(labels: Any, what: str, num_sources: int | None = None) -> np.ndarray:
    """Labels as int64 or as text. They are unique, or with `num_sources` unique within each side."""
    if isinstance(labels, int | np.integer):
        limits.check_cells(1, int(labels))
        _check_sides(num_sources, int(labels))
        return np.arange(labels)
    try:
        index = pd.Index(labels, tupleize_cols=False)
        "".join(label for label in index if isinstance(label, str)).encode()
    except UnicodeEncodeError:
        raise InputError(
            f"A {what} label holds a lone surrogate, which is not text: decode it with the right encoding."
        ) from None
    whole = index.inferred_type == "integer" and all(abs(int(x)) < 2**63 for x in (index.min(), index.max()))
    array = np.array(index, np.int64) if whole else np.array([str(label) for label in index], object)
    _check_sides(num_sources, len(array))
    for side in np.split(array, [num_sources or 0]):
        repeated = side[pd.Index(side).duplicated()].tolist()
        if repeated:
            raise InputError(f"The {what} label {repeated[0]!r} occurs twice: labels must be unique.")
    return array


def _check_sides(num_sources: int | None, size: int) -> None:
    if num_sources is not None and not (isinstance(num_sources, int | np.integer) and 0 < num_sources < size):
        raise InputError(
            f"`num_sources` must leave a node on each side: give 1 to {size - 1}, not {num_sources!r}."
        )


def pair_keys(
    rows: ArrayLike, shape: tuple[int, int, int], pairs: PairSet, num_sources: int | None = None
) -> np.ndarray:
    table = np.asarray(rows) if np.size(rows) else np.zeros((0, 3), int)
    if table.ndim != 2 or table.shape[1] != 3 or table.dtype.kind not in "iu":
        raise InputError("Pairs must be rows of three integer positions: time, source, target.")
    if (table < 0).any() or (table >= shape).any():
        raise InputError(f"A pair lies outside {shape[0]} snapshots of {shape[1]} nodes: count from 0.")
    time, source, target = table.T
    if num_sources is not None and (within := (source < num_sources) == (target < num_sources)).any():
        raise InputError(
            f"The pair {table[within][0].tolist()} lies within one side: in a bipartite network, one end is "
            f"below position {num_sources} and the other is not."
        )
    if (source == target).any():
        raise InputError("The model has no self-links: drop the rows whose source is their target.")
    return np.asarray(np.ravel_multi_index((time, *pairs.ordered(source, target)), shape))


def key_rows(keys: np.ndarray, shape: tuple[int, int, int]) -> np.ndarray:
    return np.stack(np.unravel_index(keys, shape), axis=1, dtype=np.int32)


def whole_numbers(weights: ArrayLike, size: int) -> np.ndarray:
    try:
        values = np.asarray(weights, float)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"A count must be a number ({error}): correct the weights, or leave counts off."
        ) from None
    if values.shape != (size,):
        raise InputError(f"There are {size} links but {values.size} weights: give one weight a link.")
    bad = ~((values >= 0) & (values <= MAX_COUNT) & (values == np.round(values)))
    if bad.any():
        raise InputError(
            f"A count must be a whole number from 0 to {MAX_COUNT:,}, not {values[bad][0]:g}: "
            "round the weights, or leave counts off."
        )
    return values


def flag_array(flags: ArrayLike | None, shape: tuple[int, ...], default: bool, name: str) -> np.ndarray:
    array = np.full(shape, default) if flags is None else np.array(flags)
    if array.shape != shape or array.dtype != bool:
        raise InputError(f"`{name}` must be booleans of shape {shape}, not {array.dtype} of {array.shape}.")
    return array


def timeless_keys(rows: np.ndarray, num_nodes: int) -> np.ndarray:
    """The key source·N + target of each row (time, source, target)."""
    return rows[:, 1].astype(np.int64) * num_nodes + rows[:, 2]


def linked_pairs(links: np.ndarray, num_nodes: int) -> np.ndarray:
    """The sorted keys of the pairs that have a link in any snapshot."""
    return sorted_unique(timeless_keys(links, num_nodes))
