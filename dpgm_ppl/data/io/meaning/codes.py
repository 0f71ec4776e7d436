"""Labels that stand for nobody, such as NA or -1 among numbers."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.labels import NO_VALUE
from dpgm_ppl.data.io.meaning.events import NOBODY, Events
from dpgm_ppl.data.io.table import Table
from dpgm_ppl.data.reading import some, warn
from dpgm_ppl.errors import InputError

BLANK = "\x01"  # an empty cell among several targets
_WORDS = frozenset(
    [
        "n/a",
        "n.a.",
        "<na>",
        "null",
        "\\n",
        "(blank)",
        "unknown",
        "nobody",
        "no one",
        "missing",
        "-",
        "--",
        "?",
    ]
)
NINES = re.compile(r"-?9{2,}[789]?|-[789]|-66|-77|-88")


def drop_codes(
    table: Table, events: Events, codes: Collection[str] | None, real: Collection[str], wide: bool
) -> Events:
    """Put `NOBODY` in place of the codes. If none are given they are sought, but not among `real` nodes."""
    labels = events.labels.tolist()
    found = _find_codes(table, events, labels, set(real), wide) if codes is None else set(codes)
    is_code = np.array([label in found for label in labels], bool)
    is_nobody = np.append(is_code | (events.labels == BLANK), True)
    if not is_nobody[:-1].any():
        return events
    coded = np.append(is_code, False)
    table.reading.changes["nobody"] = num_rows = int((coded[events.source] | coded[events.target]).sum())
    if codes is None and found:
        warn(
            f"{some(sorted(found))} was taken as the code for a missing node, and its rows ({num_rows:,}) "
            "make no link: if it is a node, pass --na-values none."
        )
    return events._replace(
        source=np.where(is_nobody[events.source], NOBODY, events.source),
        target=np.where(is_nobody[events.target], NOBODY, events.target),
    )


def _find_codes(table: Table, events: Events, labels: list[str], real: set[str], wide: bool) -> set[str]:
    numbers = sorted({int(label) for label in labels if label.isdecimal() and len(label) < 40})
    others = [label for label in labels if not label.isdecimal() and label != BLANK and label not in real]
    negative = [label for label in others if re.fullmatch(r"-\d+", label)]
    words = [label for label in others if label.lower() in NO_VALUE or label.lower() in _WORDS]

    def uses(label: str) -> tuple[int, int]:
        at = labels.index(label)
        return int((events.source == at).sum()), int((events.target == at).sum())

    certain, doubtful = set(), []
    # Ids such as S1 and S2 are numbers too.
    odd = {*words, *negative, BLANK}
    numbered = [label for label in labels if label not in odd]
    forms = {re.sub(r"\d+", "0", label) for label in numbered} if words else set()
    if len(numbered) > 1 and len(forms) == 1 and "0" in min(forms):
        certain = set(words)
    else:
        certain = {"NA"} & set(words) if table.bare_na else set()
        # None and nan may be names, unless they are often named and never name anyone.
        doubtful = [
            w
            for w in words
            if w.lower() in _WORDS or w == "none" or (w != "NA" and uses(w)[0] == 0 and uses(w)[1] > 1)
        ]
        doubtful = [word for word in doubtful if word not in certain]
    if 0 < len(negative) <= min(5, len(labels) / 2) and any(
        label == "-1" or NINES.fullmatch(label) or (len(label) < 4 and sum(uses(label)) > 1)
        for label in negative
    ):
        doubtful += negative
    nines = [number for number in numbers[-3:] if NINES.fullmatch(str(number)) and str(number) not in real]
    rest = [number for number in numbers if number not in nines]
    if len(rest) > 2:  # far above ids that run nearly without a gap, or a digit longer than all of them
        dense = len(rest) * 2 > rest[-1] - rest[0]
        doubtful += [str(number) for number in nines if number > (1.5 if dense else 10) * rest[-1]]
    if (
        "0" in labels
        and "0" not in real
        and uses("0")[0] == 0
        and (wide or _is_sole_target(events, labels.index("0")))
    ):
        doubtful.append("0")
    if doubtful:
        raise InputError(
            f"{table.reading.file} has the {'labels' if doubtful[1:] else 'label'} {some(doubtful, 5)}, "
            f"which may stand for a missing node: pass {_flag([*doubtful, *sorted(certain)])} if so, or "
            f"{_flag(sorted(certain))} if not."
        )
    return certain


def _is_sole_target(events: Events, code: int) -> bool:
    """Whether a few sources name this target, and nobody else at the same time."""
    naming = events.target == code
    if not 3 <= naming.sum() < 0.8 * len(naming):
        return False
    steps, times = pd.factorize(events.times.values)
    turns = events.source.astype(np.int64) * len(times) + steps
    return len(times) * 2 <= len(naming) and not np.isin(turns[naming], turns[~naming]).any()


def _flag(codes: list[str]) -> str:
    listed = ",".join(codes) + "," * (codes == ["none"]) or "none"
    return f"--na-values={listed}" if re.fullmatch(r"[\w,./-]+", listed) else f"--na-values='{listed}'"
