"""A gamma chain past its last snapshot, in NumPy."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dpgm_ppl.models.distributions import chain_shape, smoothed
from dpgm_ppl.numerics.gamma import FLOOR


def recent_mean(level: Any, path: np.ndarray, smoothing: Any = None) -> np.ndarray:
    """m[T] of the chain that began at `level` and has run along the rows of `path`."""
    decay = 0.0 if smoothing is None else float(smoothing)
    path = np.asarray(path)[0 if decay else -1 :]
    weights = (1 - decay) * decay ** np.arange(len(path))[::-1]
    return np.tensordot(weights.astype(path.dtype), path, 1) + decay ** len(path) * np.asarray(level, float)


def chain_onward(
    rng: np.random.Generator,
    level: Any,
    recent: np.ndarray,
    tau: Any,
    persistence: Any,
    smoothing: Any = None,
) -> Iterator[np.ndarray]:
    """One value after another of the chain with this level and this recent mean."""
    while True:
        shape = chain_shape(recent, np.asarray(level, float), float(persistence), float(tau))
        yield (value := np.maximum(rng.gamma(shape, float(tau)), FLOOR))
        recent = smoothed(recent, value, None if smoothing is None else float(smoothing))
