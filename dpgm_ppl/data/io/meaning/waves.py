"""Several tables that are one network: their order, and the snapshot that each is."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Sequence

from dpgm_ppl.data.alignment import time_order
from dpgm_ppl.data.reading import some, warn
from dpgm_ppl.errors import InputError


def _num_shared(words: list[list[str]]) -> int:
    """How many words all the lists start with."""
    return sum(
        1 for _ in itertools.takewhile(lambda column: len(set(column)) == 1, zip(*words, strict=False))
    )


def _without_endings(name: str) -> str:
    return re.sub(r"(\.[A-Za-z]\w{0,6})+$", "", name) if re.search(r"\d.*\.[A-Za-z]", name) else name


def _differences(names: Sequence[str]) -> list[str]:
    """What is left of each file's name without the words that all have: 2020 of links_2020.csv."""
    words = [re.findall(r"\d+|[^\W\d_]+|.", name) for name in map(_without_endings, names)]
    head = _num_shared(words)
    tail = _num_shared([each[head:][::-1] for each in words])
    # 2020-03 keeps its year, even if all the files share it.
    dated = [
        re.search(r"(?<!\d)\d{4}[-_](\d\d([-_]\d\d)?|[Qq]\d)(?!\d)", os.path.basename(name)) for name in names
    ]
    if len({found[0] for found in dated if found}) == len(names):
        return [found[0].replace("_", "-") for found in dated if found]
    return [re.sub(r"^0+(?=\d+$)", "", "".join(each[head : len(each) - tail])) for each in words]


def warn_of_strangers(bundle: str, names: list[str]) -> None:
    """An archive's timed tables are joined. Unless their names make a series, that may not be meant."""
    if len(names) > 1 and time_order(_differences(names)) is None:
        warn(
            f"The {len(names)} files in {bundle} ({some(names, 4)}) were read as one network: if only one is "
            "meant, unpack it."
        )


def arrange(
    bundle: str, names: list[str], kind: str, listed: list[str] | None
) -> tuple[list[int], list[str]]:
    """The position in time of each table that has no time column, and the snapshots' labels in that order."""
    labels = names if kind == "dict" else _differences(names)
    given = list(range(len(names)))
    if listed is not None and set(labels) <= set(listed):
        return [listed.index(label) for label in labels], listed
    order = time_order(labels)
    if order is None and kind == "archive":
        raise InputError(
            f"The files in {bundle} have no time column, and their names do not tell their order: list them "
            f"from first to last, as in --snapshots {','.join(labels[:5])}; or unpack the ones that are "
            "meant."
        )
    if order is not None and order != given and kind == "list":
        # A shell puts wave10 before wave2. Any other order is the user's own.
        if names == sorted(names):
            warn(f"The files were put in the order of their numbers: {some([names[at] for at in order], 4)}.")
        else:
            warn(
                "The files were taken in the order given, which is not that of their names: "
                f"{some(names, 4)}."
            )
            order = given
    order = order or given
    if listed is not None and len(listed) != len(names):
        raise InputError(
            f"--snapshots lists {len(listed)} labels for {len(names)} tables: give one for each."
        )
    if not all(labels) or len(set(labels)) < len(labels):
        labels = list(map(str, given))
    positions = sorted(given, key=order.__getitem__)
    return positions, listed or [labels[at] for at in order]
