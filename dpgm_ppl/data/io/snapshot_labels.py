"""Which snapshot a label in a file or on the command line means."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dpgm_ppl.data.io.writing import unguarded

UNKNOWN = -2  # -1 is `EVERY_SNAPSHOT`


def snapshot_positions(snapshots: np.ndarray, labels: ArrayLike, *, whole_column: bool = False) -> np.ndarray:
    """Each label's position among the snapshots, or `UNKNOWN`. A date may have the time 00:00:00.

    Numbers count from 0 where no snapshot is named by a number, as with dates. A `whole_column` of a table
    may as well count from 1, so it is taken to count only if it holds a 0 and names no snapshot.
    """
    codes, distinct = pd.factorize(unguarded(np.asarray(labels, object), snapshots), use_na_sentinel=False)
    known = {str(label): position for position, label in enumerate(snapshots)}
    asked = [text if text in known else text.removesuffix(" 00:00:00") for text in map(str, distinct)]
    if whole_column:
        counting = "0" in asked and known.keys().isdisjoint(asked)
    else:
        counting = not any(label.removeprefix("-").isdecimal() for label in known)
    if counting:
        known |= {str(position): position for position in range(len(snapshots))}
    return np.array([known.get(text, UNKNOWN) for text in asked], int)[codes]
