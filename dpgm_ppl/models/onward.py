"""A gamma chain past its last snapshot, in NumPy."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dpgm_ppl.models.distributions import chain_shape, smoothed
from dpgm_ppl.numerics.gamma import FLOOR


def chain_onward(
    rng: np.random.Generator, level: Any, path: np.ndarray, tau: Any, persistence: Any, smoothing: Any = None
) -> Iterator[np.ndarray]:
    """One value after another of the chain that began at `level` and has run along the rows of `path`."""
    level, decay = np.asarray(level, float), 0.0 if smoothing is None else float(smoothing)
    path = np.asarray(path)[0 if decay else -1 :]
    weights = (1 - decay) * decay ** np.arange(len(path))[::-1]
    recent = np.tensordot(weights.astype(path.dtype), path, 1) + decay ** len(path) * level
    while True:
        shape = chain_shape(recent, level, float(persistence), float(tau))
        yield (value := np.maximum(rng.gamma(shape, float(tau)), FLOOR))
        recent = smoothed(recent, value, decay)
