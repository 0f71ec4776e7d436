"""Whether the sources and the targets are one set of nodes or two."""

from __future__ import annotations

import numpy as np

from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.meaning.events import NOBODY, Events
from dpgm_ppl.data.io.table import Table
from dpgm_ppl.data.reading import quote
from dpgm_ppl.errors import InputError

_FILLER = frozenset(["id", "ids", "no", "nr", "num", "number", "code", "key", "idx", "index", "name"])


def is_bipartite(
    table: Table, events: Events, titles: tuple[str, str], declared: bool, asked: bool | None
) -> bool:
    """As asked or declared. Otherwise one set, but never where that may merge two kinds of node."""
    if asked or (declared and asked is None):
        return True
    if asked is False and not declared:
        return False
    size = len(events.labels) + 1
    sources, targets = (
        np.bincount(side - NOBODY, minlength=size)[1:] > 0 for side in (events.source, events.target)
    )
    shared = events.labels[sources & targets]
    if not len(shared):
        return False
    name = table.reading.file
    if declared:
        raise InputError(
            f"{name} says it is bipartite, and both sides have a {quote(shared[0])}: leave out "
            "--no-bipartite."
        )
    loops = bool(((events.source == events.target) & (events.source != NOBODY)).any())
    if _names_two_kinds(titles, loops) or (
        loops and _numbered_apart(events.labels[sources], events.labels[targets])
    ):
        raise InputError(
            f"In {name}, {table.reading.columns['source']} and {table.reading.columns['target']} look like "
            f"two kinds of node, and both have a {quote(shared[0])}: pass --bipartite if those are different "
            "nodes, or --no-bipartite if they are one."
        )
    return False


def _names_two_kinds(titles: tuple[str, str], loops: bool) -> bool:
    """`userId` and `movieId`; not `user` and `friend`, nor `citing_paper` and `cited_paper`."""
    if [title.lower() for title in titles] == ["uid", "iid"]:
        return True
    words = [
        [word.removesuffix("s") for word in names.words_of(title) if word not in _FILLER] for title in titles
    ]
    a, b = (
        {word.removesuffix("id") if word[:-2] in names.NOUNS else word for word in each} for each in words
    )
    if (
        not a
        or not b
        or a & b
        or (names.find_pairs(["".join(each) for each in words]) and (a, b) != ({"user"}, {"item"}))
    ):
        return False
    if (
        (a | b) & names.THINGS
        or (a & names.PERSONS and b & names.BODIES)
        or (b & names.PERSONS and a & names.BODIES)
    ):
        return True
    # Two things that we have no word for show themselves in a row such as 1,1.
    ids = all(title.lower().endswith("id") for title in titles) or bool((a | b) & names.PERSONS)
    return loops and ids and not (a | b) & (names.NOMINEE | names.PAIR | names.PEERS)


def _numbered_apart(sources: np.ndarray, targets: np.ndarray) -> bool:
    """Whether each side counts from the same start, without a gap, to a very different number."""
    small, large = sorted((len(sources), len(targets)))
    if (
        small < 5
        or large < 1.3 * small
        or not all(label.isdecimal() and len(label) < 12 for label in (*sources, *targets))
    ):
        return False
    ranges = [(min(ids), max(ids), len(ids)) for ids in (list(map(int, side)) for side in (sources, targets))]
    return ranges[0][0] == ranges[1][0] <= 1 and all(
        count >= 0.95 * (high - low + 1) for low, high, count in ranges
    )
