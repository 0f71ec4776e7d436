"""The rows of a further table, and the nodes and snapshots that each is about."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from dpgm_ppl.data.attributes import EVERY_SNAPSHOT
from dpgm_ppl.data.io.labels import clean_cells, clean_label
from dpgm_ppl.data.io.meaning import keys, names, ties
from dpgm_ppl.data.io.meaning.rows import without_filler
from dpgm_ppl.data.io.meaning.sample import Sample
from dpgm_ppl.data.io.snapshot_labels import Calendar, Spans
from dpgm_ppl.data.io.table import name_key
from dpgm_ppl.data.io.writing import unguarded
from dpgm_ppl.data.reading import TableReading, quote, warn
from dpgm_ppl.errors import InputError

_SIDES = ("source", "target")
_WAVE = re.compile(r"(?i)(.*?)(?:[ _.](?:w|wave|t|y|yr|year)?)?(\d+(?:[-Q]\d+)*)")


class Kind(NamedTuple):
    """What a table is for."""

    name: str
    ends: tuple[str, ...] = _SIDES
    bare: bool = False  # it has no attributes, and so needs no header
    width: int = 2  # the fewest columns
    streamed: bool = False


class Rows:
    """A further table, and the roles of its columns. Call `take` once those are settled."""

    def __init__(self, kind: Kind, sample: Sample, nodes: np.ndarray, calendar: Calendar) -> None:
        self.kind = kind
        self.sample = sample
        self.nodes = nodes
        self.calendar = calendar
        self.table = sample.table
        self.frame = sample.chunk
        self.name = self.table.reading.file
        self.record = TableReading(kind.name, self.name, self.table.reading.form)
        self.told = keys.as_told(sample, calendar.given)
        self.roles = {role: at for role, at in self.told if role not in ("attribute", "category")}
        self._side = next((side for side in _SIDES if side in self.roles and side not in kind.ends), "")
        if self._side:
            self.roles["node"] = self.roles.pop(self._side)
        if not set(kind.ends) <= set(self.roles):
            titles = list(calendar.given.titles[:2])
            found = keys.find_nodes(sample, len(kind.ends), set(map(str, nodes)), titles, self._taken)
            self.roles |= dict(zip(kind.ends, found, strict=True))

    @property
    def _taken(self) -> set[int]:
        return {*self.roles.values(), *(at for _, at in self.told)}

    @property
    def spare(self) -> dict[str, int]:
        """The columns that have a title and no role."""
        titles = [clean_label(title) for title in self.table.header or ()]
        if repeated := [title for title in titles if title and titles.count(title) > 1]:
            raise InputError(f"{self.name} has two columns named {repeated[0]}: rename one.")
        return {title: at for at, title in enumerate(titles) if title and at not in self.roles.values()}

    @property
    def timed(self) -> dict[str, int]:
        return {role: at for role, at in self.roles.items() if role in keys.TIME_ROLES}

    def find(self, role: str, *titles: str) -> None:
        """Give a role to the first free column that has its name, or one of these."""
        for at in names.find(self.sample.header, frozenset([role, *titles]) - {""}):
            if at not in self._taken:
                self.roles.setdefault(role, at)

    def find_times(self) -> dict[str, int]:
        """The columns that the user named as the time, or else those that look like it."""
        labels, title = self.calendar.labels, self.calendar.given.titles[2]
        if self.timed and "time" not in self.roles:
            raise InputError(f"--columns has the role {min(self.timed)}, and needs a time or a start too.")
        return self.timed or keys.find_times(self.sample, self._taken, labels, title, self.kind.bare)

    def take(self, chunk: pd.DataFrame) -> None:
        """Turn to these rows, without the blank ones and the like."""
        self.frame = without_filler(self.table, chunk, list(self.roles.values()))
        self.record.add_unmatched(
            "without a label", np.full(self.table.reading.changes["no_link"], "", object)
        )
        self.record.num_rows += len(self.frame)
        self.record.columns = {role: self.sample.title(at) for role, at in self.roles.items()}

    def labels(self, role: str) -> np.ndarray:
        return unguarded(clean_cells(self.frame[self.roles[role]]), self.nodes)

    def flags(self, at: int) -> np.ndarray:
        """Whether each cell of a column says yes."""
        codes, texts = pd.factorize(clean_cells(self.frame[at]))
        words = np.array(list(map(ties.verb_of, texts)), object)
        if (bad := ~np.isin(words, ["", *ties.YES, *ties.ADDS, *ties.NO, *ties.REMOVES])).any():
            line = self.frame.index[bad[codes].argmax()]
            raise self.table.error(line, f"{quote(texts[bad][0])} is neither 0 nor 1. Correct it.")
        return np.isin(words, [*ties.YES, *ties.ADDS])[codes]

    def sides(self) -> np.ndarray:
        """Each row's side, as a column says, or the title of the nodes' column; empty if nothing does."""
        sides = dict(zip((*self.calendar.given.titles[:2], *_SIDES), _SIDES * 2, strict=True)) | {"": ""}
        if "side" not in self.roles:
            return np.full(len(self.frame), self._side or sides.get(self.sample.name(self.roles["node"]), ""))
        found = np.array([sides.get(name_key(side), "") for side in self.labels("side")])
        if (found == "").any():
            line = self.frame.index[np.argmax(found == "")]
            raise self.table.error(line, "the side must be source or target. Correct it.")
        return found

    def positions(self, end: str, nodes: np.ndarray, num_sources: int | None) -> np.ndarray:
        """The node of each label, or -1."""
        labels = self.labels(end)
        parts = np.split(nodes.astype(str), [num_sources or 0])
        left, right = (pd.Index(part).get_indexer(labels) for part in parts)
        right = np.where(right < 0, -1, right + len(parts[0]))
        side = "" if num_sources is None else self.sides() if end == "node" else end
        if (both := (left >= 0) & (right >= 0) & (side == "")).any():
            raise InputError(
                f"{quote(labels[both][0])} in {self.name} must be a node of exactly one side: add a column "
                "`side` that says source or target, or pass --columns source=NAME or target=NAME."
            )
        return np.where(side == "source", left, np.where(side == "target", right, np.maximum(left, right)))

    def spans(self, timed: dict[str, int], touch: bool = False, count: bool = True) -> Spans:
        """Each row's snapshots. A change, or a start without an end, holds until its owner's next row."""
        if not timed:
            return Spans(np.arange(len(self.frame)), *np.full((3, len(self.frame)), EVERY_SNAPSHOT))
        spans = self.calendar.locate(Sample(self.table, self.frame), timed, touch, count)
        self.record.time = self.table.reading.time
        if spans.lasting or not (keys.is_start(self.sample.name(timed["time"])) or "change" in self.roles):
            return spans
        self.record.time += "; each row holds until the next"
        firsts = pd.Series(spans.first).iloc[np.argsort(spans.began, kind="stable")]
        owners = [self.labels(end)[spans.rows][firsts.index] for end in self.kind.ends]
        last = firsts.groupby(owners).shift(-1, fill_value=len(self.calendar.labels)).sort_index() - 1
        return spans._replace(last=last.to_numpy(), lasting=True)

    def wide(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The attributes with a column for each time, such as `age_2001`: those columns, and their times."""
        stems: dict[str, dict[int, str]] = {}
        for title, at in {} if self.timed else self.spare.items():
            stem, _, label = title.rpartition("_")
            if label not in self.calendar.labels and (match := _WAVE.fullmatch(title)):
                stem, label = match.groups()
            if label in self.calendar.labels or label[:1].isdigit():
                stems.setdefault(self.table.title if stem in ("", "X") else stem, {})[at] = label
        found = {}
        for stem, labels in stems.items():
            # item1 and item2 are no waves, unless there is one for each snapshot.
            joined = all(stem + label in self.spare and len(label) < 4 for label in labels.values())
            if len(labels) < 2 or stem in self.spare or (joined and len(labels) != len(self.calendar.labels)):
                continue
            own, times = self.calendar.of_titles(list(labels.values()), f"{quote(stem)} in {self.name}")
            if len(own):
                found[stem] = np.array(list(labels))[own], times
        return found

    def warn_of_unused(self) -> None:
        """Point out a column without a role that looks like a time, or as if it says which rows count."""
        for title, at in self.spare.items():
            if at in self._taken or names.FLAG & set(names.words_of(title)):
                continue
            where = f"The column {quote(title)} of {self.name}"
            values = self.sample.values(at)
            timely = not self.timed and values and values <= set(self.calendar.labels)
            if self.kind.bare and ties.is_binary(self.sample, at):
                warn(f"{where} is not used: if only rows with 1 count, pass --table-columns flag=NAME.")
            elif timely and (self.kind.bare or self.sample.is_stamps(at)):
                warn(f"{where} is not taken for the time: if it is that, pass --table-columns time=NAME.")
