"""Which columns hold the nodes. The header proposes, and the values may object."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from dpgm_ppl.data.io.labels import NO_VALUE
from dpgm_ppl.data.io.meaning import names
from dpgm_ppl.data.io.meaning.columns import Columns
from dpgm_ppl.data.io.meaning.sample import Sample

Pair = tuple[int, int]
_SHARED = 0.25  # the overlap from which two columns look like one set of nodes
_MAX_CANDIDATES = 30


def named_pairs(sample: Sample, taken: Collection[int]) -> list[Pair]:
    """The pairs of columns that the header calls the two ends, unless they hold dates or measurements."""
    header = ["" if at in taken else name for at, name in enumerate(sample.header)]
    while pairs := names.find_pairs(header):
        doubtful = {at for pair in pairs for at in pair if header[at] not in names.PAIR}
        unfit = [at for at in doubtful if sample.is_measured(at) or _is_spelled_dates(sample, at)]
        if not unfit:
            break
        for at in unfit:
            header[at] = ""
    by_id = [pair for pair in pairs if all(header[at].endswith("id") for at in pair)]
    if len(by_id) == 1 and all(header[pair[0]].endswith(("id", "name")) for pair in pairs):
        stem = header[by_id[0][0]].removesuffix("id")
        pairs = by_id if all(header[pair[0]].startswith(stem) for pair in pairs) else pairs
    if len(pairs) > 1:
        pairs = _distinct(sample, pairs)
    return pairs


def _is_spelled_dates(sample: Sample, at: int) -> bool:
    return sample.is_dates(at) and not sample.is_numeric(at)


def _distinct(sample: Sample, pairs: list[Pair]) -> list[Pair]:
    """Without the pairs that repeat an earlier one in other words, as names repeat ids."""
    kept: list[Pair] = []
    for pair in pairs:
        if not any(_same_nodes(sample, pair, earlier) for earlier in kept):
            kept.append(pair)
    return kept


def _same_nodes(sample: Sample, pair: Pair, other: Pair) -> bool:
    a, b = (np.concatenate([sample.cells(at) for at in each]) for each in (pair, other))
    return len(set(zip(a, b, strict=True))) == len(set(a)) == len(set(b))


def _candidates(sample: Sample, columns: Columns) -> list[int]:
    roles = columns.roles()
    no_nodes = names.NOT_A_ROLE | names.WEIGHT | names.TIME | names.RELATION
    return [
        at
        for at in sample.filled[:_MAX_CANDIDATES]
        if at in columns[:2]
        or not (
            at in roles
            or (sample.header and sample.name(at) in no_nodes)
            or sample.is_measured(at)
            or sample.is_dates(at)
        )
    ]


def rivals(sample: Sample, columns: Columns) -> list[Pair]:
    """The pairs of columns that look much more like one set of nodes than the chosen pair; the best first."""
    chosen = columns.source, columns.target
    candidates = _candidates(sample, columns)
    if len(candidates) < 3:
        return []
    clearly_named = all(sample.name(at) in names.PAIR for at in chosen)
    shared, size = sample.overlap(*chosen), len(sample.rows)
    looping = sample.num_equal(*chosen) > 0.15 * size
    numeric = all(sample.is_numeric(at) and not sample.name(at).endswith("id") for at in chosen)
    if clearly_named and shared:
        return []

    def is_better(pair: Pair) -> bool:
        overlap, loops = sample.overlap(*pair), sample.num_equal(*pair)
        if (
            overlap < _SHARED
            or loops > 0.25 * size
            or len(sample.values(pair[0]) | sample.values(pair[1])) < 3
        ):
            return False
        text = not any(map(sample.is_numeric, pair))
        if clearly_named:
            return text and bool(set(pair) & set(chosen))
        if looping and not loops and size >= 4:
            return True
        if text and numeric and not set(pair) & set(chosen) and not loops:
            return not _same_nodes(sample, pair, chosen) and sample.header != []
        # A few small numbers overlap by chance.
        return overlap > 2 * shared and (
            text or (size >= 4 and not shared) or (size >= 10 and loops < 0.05 * size)
        )

    better = [
        pair for pair in itertools.combinations(candidates, 2) if set(pair) != set(chosen) and is_better(pair)
    ]
    return _distinct(sample, sorted(better, key=lambda pair: -sample.overlap(*pair)))


def is_clear_winner(sample: Sample, columns: Columns, better: list[Pair]) -> bool:
    """Whether the table is subject, relation, object: the middle column shares no word with the outer two."""
    return (
        len(better) == 1
        and better[0][0] == columns.source < columns.target < better[0][1]
        and not any(map(sample.is_numeric, better[0]))
        and not any(sample.overlap(columns.target, at) for at in better[0])
        and sample.name(columns.target) not in names.PAIR
    )


def other_text_pairs(sample: Sample, columns: Columns) -> list[Pair]:
    """The pairs that would do as well as two unnamed columns of text without a common label."""
    chosen = columns.source, columns.target
    if len(sample.rows) < 4 or all(map(sample.is_numeric, chosen)) or sample.overlap(*chosen):
        return []
    words = [at for at in _candidates(sample, columns) if at in chosen or not sample.is_numeric(at)]
    words = [at for at in words if at in chosen or len(sample.values(at)) > 1]
    return [pair for pair in itertools.combinations(words[:4], 2) if pair != chosen]


def nominations(sample: Sample, taken: Collection[int]) -> tuple[Columns, bool] | None:
    """A row that names several targets, such as `id,friend1,friend2,friend3`, and whether that is certain."""
    groups = defaultdict(list)
    for at, name in enumerate(sample.header):
        if at not in taken and (numbered := re.fullmatch(r"(\D+)\d\d?", name)):
            groups[numbered[1]].append(at)
    free = [at for at in sample.filled if at not in taken]
    for stem, targets in groups.items():
        egos = [at for at in free if at not in targets and not sample.name(at)[-1:].isdigit()]
        if len(targets) < 2 or not egos:
            continue
        named = set().union(*map(sample.values, targets))
        ego = max(egos, key=lambda at: len(sample.values(at) & named))
        known = len(sample.values(ego) & named) / max(len(named), 1)
        columns = Columns(ego, targets[0], more_targets=tuple(targets[1:]))
        if stem in names.NOMINEE and (known or len(egos) == 1 < len(targets) - 1):
            return columns, True
        row_id = len(targets) == 2 and sample.is_unique(ego) and len(named) * 2 < len(sample.rows)
        if known >= 0.5 and not row_id and _names_others(sample, ego, targets) and len(sample.rows) >= 4:
            return columns, False
        if len(targets) > 2 and known >= 0.5:
            return columns, False
        if len(targets) > 2 and stem in names.NOUNS:  # author1, author2, author3: a group, not a pair
            return Columns(targets[0], targets[1], more_targets=tuple(targets[2:])), False
    if len(free) < 3 or len(sample.rows) < 4 or (len(free) == 3 and sample.is_numeric(free[0])):
        return None
    ego, *targets = free
    if len(set(sample.few(ego))) == len(sample.few(ego)) and sample.is_unique(ego):
        named = {cell for at in targets for cell in sample.values(at) if cell.lower() not in NO_VALUE} - {"0"}
        if len(named & sample.values(ego)) >= 0.8 * len(named) > 0 and _names_others(sample, ego, targets):
            return Columns(ego, targets[0], more_targets=tuple(targets[1:])), False
    return None


def _names_others(sample: Sample, ego: int, targets: list[int]) -> bool:
    """Whether nobody names themselves, or anyone twice."""
    if any(sample.num_equal(ego, at) for at in targets):
        return False
    rows = zip(*map(sample.cells, targets), strict=True)
    known = sample.values(ego)
    return all(len(named := [cell for cell in row if cell in known]) == len(set(named)) for row in rows)
