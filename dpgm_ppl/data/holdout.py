"""A random hold-out that is a hash of (seed, time, source, target), so that no mask is stored."""

from typing import Any, NamedTuple

import numpy as np


def _mix(word: Any) -> Any:
    """MurmurHash3's 32-bit finaliser."""
    word = (word ^ (word >> 16)) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * np.uint32(0xC2B2AE35)
    return word ^ (word >> 16)


def hashed_below(seed: Any, threshold: Any, time: Any, source: Any, target: Any) -> Any:
    """Whether each pair's hash is under `threshold`. Takes NumPy or JAX integer arrays."""
    word = seed
    for part in (time, source, target):
        word = _mix((word ^ part.astype(np.uint32)) + np.uint32(0x9E3779B9))
    return word < threshold


class Holdout(NamedTuple):
    """Hides each pair of each snapshot with probability `share`."""

    share: float
    seed: int

    @property
    def words(self) -> tuple[np.ndarray, np.ndarray]:
        """The seed and threshold that `hashed_below` takes."""
        seed = np.random.SeedSequence(self.seed).generate_state(1)
        return seed, np.array([int(self.share * 2**32)], np.uint32)

    def hides(self, time: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Whether each pair is held out. Undirected pairs must come with source < target."""
        return hashed_below(*self.words, time, source, target)
