"""Networks from and to dense arrays and SciPy sparse matrices."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dpgm_ppl.data import limits
from dpgm_ppl.data.alignment import align_frames, in_time_order
from dpgm_ppl.data.packing import label_array
from dpgm_ppl.data.reading import warn
from dpgm_ppl.data.snapshots import Snapshots
from dpgm_ppl.errors import InputError


def from_array(array: Any, nodes: Any, snapshots: Any, directed: bool, counts: bool) -> dict[str, Any]:
    """The arguments of `from_indices`, for `DynamicNetwork.from_array`."""
    if isinstance(array, Mapping):
        array, snapshots = in_time_order(array, snapshots)
    array, nodes = align_frames(array, nodes)
    if sparse.issparse(array) or (isinstance(array, list | tuple) and any(map(sparse.issparse, array))):
        raise InputError("These are sparse matrices: use DynamicNetwork.from_sparse.")
    try:
        masked = np.ma.asanyarray(array)
        values = np.asarray(masked.data, None if masked.dtype.kind in "biufc" else float)
    except (ValueError, TypeError):
        raise InputError(
            "The array must hold numbers, and every snapshot must have the same shape."
        ) from None
    if values.ndim not in (2, 3) or values.shape[-1] != values.shape[-2] or values.dtype.kind == "c":
        moved = values.ndim == 3 and values.shape[0] == values.shape[1]
        hint = ": put time first with np.moveaxis(array, -1, 0)" if moved else ""
        hint = hint or {3: ": for two sides pass bipartite=True", 4: ": name its relations="}.get(
            values.ndim, ""
        )
        raise InputError(
            f"The array must be real and T×N×N, not {values.dtype} of shape {values.shape}{hint}."
        )
    unseen = np.ma.getmaskarray(masked) | np.isnan(values)
    if values.ndim == 2:
        values, unseen = values[None], unseen[None]
    where = np.nonzero((values != 0) & ~unseen)
    return _build(
        np.stack(where, axis=1), values[where], unseen, values.shape, nodes, snapshots, directed, counts
    )


def by_relation(array: Any, relations: Any) -> dict[Any, Any]:
    labels = label_array(relations, "relation").tolist()
    if not isinstance(array, Sized) or isinstance(array, Mapping) or len(array) != len(labels):
        raise InputError(f"There are {len(labels)} relations: give as many arrays, along the first axis.")
    return dict(zip(labels, array, strict=True))  # type: ignore[call-overload]


def from_two_sides(array: Any, nodes: Any, snapshots: Any, counts: bool) -> dict[str, Any]:
    """The arguments of `from_indices`, for an array of snapshots × sources × targets."""
    if isinstance(array, Mapping):
        array, snapshots = in_time_order(array, snapshots)
    frames = [array] if isinstance(array, pd.DataFrame) else array
    if isinstance(frames, list | tuple) and frames and all(isinstance(x, pd.DataFrame) for x in frames):
        rows, columns = (pd.unique(np.concatenate([x.axes[axis] for x in frames])) for axis in (0, 1))
        array = [frame.reindex(index=rows, columns=columns).to_numpy(float) for frame in frames]
        nodes = [*rows, *columns] if nodes is None else nodes
    try:
        values: np.ndarray = np.ma.filled(np.ma.array(array, float, ndmin=3), np.nan)
        (size, left, right) = values.shape
    except (ValueError, TypeError):
        raise InputError("A bipartite array must hold numbers, as snapshots × sources × targets.") from None
    unseen = np.isnan(values)
    missing = unseen.all((1, 2))
    present = np.hstack([~unseen.all(2), ~unseen.all(1)])
    where = np.nonzero((values != 0) & ~unseen)
    nodes = [*range(left), *range(right)] if nodes is None else nodes
    shape, links = (size, left + right, left + right), np.add(np.stack(where, 1), [0, 0, left])
    hidden = np.add(np.argwhere(unseen & present[:, :left, None] & present[:, None, left:]), [0, 0, left])
    arguments = _build(links, values[where], missing, shape, nodes, snapshots, False, counts)
    return arguments | {"present": present | missing[:, None], "hidden": hidden, "num_sources": left}


def from_sparse(
    matrices: Iterable[Any], nodes: Any, snapshots: Any, directed: bool, counts: bool
) -> dict[str, Any]:
    """The arguments of `from_indices`, for `DynamicNetwork.from_sparse`."""
    if isinstance(matrices, Mapping):
        matrices, snapshots = in_time_order(matrices, snapshots)
    single = sparse.issparse(matrices) and getattr(matrices, "ndim", 0) == 2
    given: list[Any] = [matrices] if single else list(matrices)
    if not all(matrix is None or sparse.issparse(matrix) for matrix in given):
        raise InputError("Give a list of SciPy sparse matrices, or use DynamicNetwork.from_array.")
    shapes = sorted({matrix.shape for matrix in given if matrix is not None})
    if len(shapes) != 1 or shapes[0] != (shapes[0][0],) * 2:
        raise InputError(f"Give one or more square matrices of one shape, not the shapes {shapes}.")
    rows, entries = [], []
    for time, matrix in enumerate(given):
        if matrix is not None:
            coo = sparse.coo_array(matrix, copy=True)
            coo.sum_duplicates()
            coo.eliminate_zeros()
            rows.append(np.column_stack([np.full(coo.nnz, time), coo.row, coo.col]))
            entries.append(coo.data)
    values = np.concatenate(entries)
    if np.isnan(values).any():
        raise InputError(
            "A sparse matrix holds NaN: mark unobserved pairs in a dense array, with from_array."
        )
    missing = np.array([matrix is None for matrix in given])
    shape = (len(given), *shapes[0])
    return _build(np.concatenate(rows), values, missing, shape, nodes, snapshots, directed, counts)


def _build(
    rows: np.ndarray,
    values: np.ndarray,
    unseen: np.ndarray,
    shape: tuple[int, ...],
    nodes: Any,
    snapshots: Any,
    directed: bool,
    counts: bool,
) -> dict[str, Any]:
    """From nonzero entries. `unseen` marks whole snapshots, (T,), or single entries, (T, N, N)."""
    for labels, size, what in ((snapshots, shape[0], "snapshots"), (nodes, shape[1], "nodes")):
        if labels is not None and not (isinstance(labels, Sized) and len(labels) == size):
            raise InputError(f"There are {size} {what}: `{what}` must be a list of as many labels.")
    loops = rows[:, 1] == rows[:, 2]
    if loops.any():
        warn(f"The model has no self-links: {loops.sum():,} entries on the diagonal were dropped.")
    rows, values = rows[~loops], values[~loops]
    if not counts and (values != 1).any():
        at = np.argmax(values != 1)
        raise InputError(
            f"Entry {rows[at].tolist()} is {values[at]:g}, not 0 or 1: pass counts=True to model counts, "
            "or make every link 1."
        )
    missing, present, hidden = unseen, None, np.zeros((0, 3), int)
    if unseen.ndim == 3:
        unseen = unseen if directed else _both_sides(unseen)
        missing, present, hidden = _unobserved(unseen, directed)
        seen = ~unseen[tuple(rows.T)]
        rows, values = rows[seen], values[seen]
    if not directed:
        rows, values = _one_side(rows, values, shape)
    return dict(
        links=rows,
        nodes=shape[1] if nodes is None else nodes,
        snapshots=shape[0] if snapshots is None else snapshots,
        weights=values if counts else None,
        directed=directed,
        present=present,
        missing=missing,
        hidden=hidden,
    )


def _both_sides(unseen: np.ndarray) -> np.ndarray:
    """An undirected pair is unobserved if either of its entries is, unless one whole triangle is unused."""
    mirrored = unseen.swapaxes(1, 2)
    upper = np.triu(np.ones(unseen.shape[1:], bool), 1)
    if unseen[:, upper].all() or mirrored[:, upper].all():
        return unseen & mirrored
    if num_lopsided := np.count_nonzero(unseen & ~mirrored):
        warn(
            f"{num_lopsided:,} pairs are NaN or masked on one side of the diagonal only, and are taken as "
            "unobserved: mark both sides, or pass directed=True."
        )
    return unseen | mirrored


def _unobserved(unseen: np.ndarray, directed: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Missing snapshots, present nodes, and the hidden pairs that neither explains."""
    diagonal = np.eye(unseen.shape[1], dtype=bool)
    blank = unseen | diagonal
    absent = blank.all(axis=1) & blank.all(axis=2)
    missing = absent.all(axis=1)
    pairs = ~diagonal if directed else np.triu(~diagonal)
    hidden = np.argwhere(unseen & pairs & ~absent[:, :, None] & ~absent[:, None, :])
    return missing, ~absent | missing[:, None], hidden


def _one_side(rows: np.ndarray, values: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The upper triangle of a symmetric network, or the only triangle that is filled."""
    upper = rows[:, 1] < rows[:, 2]
    if upper.all() or not upper.any():
        return rows, values
    keys = np.ravel_multi_index(tuple(rows.T), shape)
    mirrors = np.ravel_multi_index(tuple(rows[:, [0, 2, 1]].T), shape)
    order = np.argsort(keys)
    found = order[np.searchsorted(keys, mirrors, sorter=order) % len(keys)]
    lopsided = (keys[found] != mirrors) | (values[found] != values)
    if lopsided.any():
        t, m, n = rows[lopsided.argmax()]
        raise InputError(
            f"Entries [{t}, {m}, {n}] and [{t}, {n}, {m}] differ: pass directed=True, or make every "
            "snapshot symmetric."
        )
    return rows[upper], values[upper]


def to_array(network: Snapshots) -> np.ndarray:
    """See `DynamicNetwork.to_array`."""
    num_snapshots, size, _ = network.shape
    limits.check_memory(
        f"A dense array of shape {network.shape}", (8 * num_snapshots + 64) * size**2, "use to_sparse"
    )
    array = np.zeros(network.shape)
    source, target = np.indices((size, size))
    for time, matrix in enumerate(to_sparse(network)):
        seen = network.is_observed(time, source, target) | (source == target)
        array[time] = np.where(seen, 0 if matrix is None else matrix.toarray(), np.nan)
    return array


def to_sparse(network: Snapshots) -> list[sparse.csr_array | None]:
    """See `DynamicNetwork.to_sparse`."""
    cuts = np.searchsorted(network.links[:, 0], np.arange(1, network.num_snapshots))
    matrices = []
    for links, weights, missing in zip(
        np.split(network.links, cuts), np.split(network.weights, cuts), network.missing, strict=True
    ):
        matrix = sparse.csr_array((weights, (links[:, 1], links[:, 2])), shape=network.shape[1:])
        matrices.append(None if missing else matrix if network.directed else matrix + matrix.T)
    return matrices
