"""Labels as snapshots, for tables of attributes and for `dpgm predict`."""

import numpy as np
import pytest

from dpgm_ppl.data.conventions import Conventions
from dpgm_ppl.data.io.snapshot_labels import UNKNOWN, Calendar, snapshot_positions

DATES = np.array(["2024-01-01", "2024-01-08", "2024-01-15"], object)
YEARS = np.array([2001, 2002, 2003])
HOURS = np.array(["2024-01-01 00:00:00", "2024-01-01 12:00:00"], object)


@pytest.mark.parametrize(
    ("snapshots", "labels", "singly", "as_column"),
    [
        (DATES, ["2024-01-08 00:00:00", "2024-01-01", "2024-05-01"], [1, 0, UNKNOWN], [1, 0]),
        (HOURS, HOURS[::-1], [1, 0], [1, 0]),
        (np.array(["=a", "b"], object), ["'=a", "c"], [0, UNKNOWN], [0]),
        (YEARS, [2003, "2001"], [2, 0], [2, 0]),
        (DATES, ["2", "0"], [2, 0], [2, 0]),
        (DATES, ["1", "2"], [1, 2], []),
        (DATES, ["2024-01-10", "2024-01-21", "2024-01-22"], [UNKNOWN] * 3, [1, 2]),
        (YEARS, ["0", "1"], [UNKNOWN, UNKNOWN], [0, 1]),
        (YEARS, [], [], []),
    ],
)
def test_labels_find_their_snapshots(snapshots, labels, singly, as_column):
    assert snapshot_positions(snapshots, labels).tolist() == singly
    assert Calendar(snapshots, Conventions()).of_titles(list(map(str, labels)), "x")[1].tolist() == as_column
