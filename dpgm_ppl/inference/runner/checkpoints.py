"""Keep a running fit in its folder, so that it can go on after a crash."""

import gc
import time
import warnings
from pathlib import Path

from dpgm_ppl.errors import DPGMWarning, InputError
from dpgm_ppl.inference.loading import read_fit
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.inference.saving import CHECKPOINT_FILE, FIT_FILE, save, write_fit

_LEAST_SECONDS = 5.0  # between checkpoints
_WORK_PER_WRITE = 30  # so that writing takes about 3% of the time at most


class Checkpoints:
    """A checkpoint is a fit that is not finished. It stands beside any finished one until the end."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._next = time.monotonic() + _LEAST_SECONDS

    def check_unused(self) -> None:
        if self.newest() is not None:
            raise InputError(
                f"{self.folder} already holds a run: continue it (--resume), replace it (--overwrite), "
                "or choose another folder."
            )

    def latest(self) -> Fit | None:
        """The run to resume. There is none if it was killed before its first checkpoint."""
        path = self.newest()
        if path is None:
            message = f"{self.folder} holds no run to resume: starting from the beginning."
            warnings.warn(message, DPGMWarning, stacklevel=4)
            return None
        return read_fit(path)

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def write(self, fit: Fit) -> None:
        """Save a finished fit as the result, and any other as the checkpoint."""
        began = time.monotonic()
        if fit.interrupted:
            write_fit(fit, self.folder / CHECKPOINT_FILE)
            gc.collect()  # the tree that was written is a reference cycle, and holds every chain's state
        else:
            save(fit, self.folder, overwrite=True)
        now = time.monotonic()
        self._next = now + max(_LEAST_SECONDS, _WORK_PER_WRITE * (now - began))

    def newest(self) -> Path | None:
        """The file that a resumed run would start from."""
        paths = (self.folder / name for name in (CHECKPOINT_FILE, FIT_FILE))
        return next((path for path in paths if path.exists()), None)
