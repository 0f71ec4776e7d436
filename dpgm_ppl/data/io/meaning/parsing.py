"""Turn the rows of one table or of several into events."""

from __future__ import annotations

import dataclasses
import itertools
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from dpgm_ppl.data.io.labels import NO_VALUE, LabelCodes, clean_cells, clean_label
from dpgm_ppl.data.io.meaning.codes import BLANK
from dpgm_ppl.data.io.meaning.columns import Columns
from dpgm_ppl.data.io.meaning.detection import find_columns, konect_kind
from dpgm_ppl.data.io.meaning.events import Events
from dpgm_ppl.data.io.meaning.headers import settle_header
from dpgm_ppl.data.io.meaning.options import Meaning
from dpgm_ppl.data.io.meaning.rows import filled_chunks, without_filler, without_totals
from dpgm_ppl.data.io.meaning.sample import Sample
from dpgm_ppl.data.io.meaning.shapes import as_links
from dpgm_ppl.data.io.meaning.ties import ADDS, MISSING_CODES, NO, REMOVES, YES, verb_of, without_siena_codes
from dpgm_ppl.data.io.meaning.timing import Timing
from dpgm_ppl.data.io.numbers import parse_numbers
from dpgm_ppl.data.io.table import Table, name_key
from dpgm_ppl.data.limits import MAX_COUNT
from dpgm_ppl.data.reading import Reading, quote, some
from dpgm_ppl.errors import InputError

LINES = 2**40  # a row's number is its table's position times this, plus its line


@dataclasses.dataclass
class Joined(Table):
    """The tables that have been read, as one. Its errors name the table that a row came from."""

    tables: list[Table] = dataclasses.field(default_factory=list)

    def error(self, line: int, message: str) -> InputError:
        return self.tables[line // LINES].error(line % LINES, message)


class Parser:
    """Takes one table after another. Rows without a time have their table's position for it."""

    def __init__(self, name: str, meaning: Meaning, num_tables: int, is_archive: bool) -> None:
        self.whole = Joined(Reading(name), None, iter(()), skip_incomplete=meaning.skip_incomplete)
        self.columns: Columns | None = None
        self.titles = ("", "")  # of the source and the target
        self.two_sided = False  # whether a file says so
        self._meaning, self._is_wave, self._is_archive = meaning, num_tables > 1, is_archive
        self._labels, self._relations = LabelCodes(self.whole), LabelCodes(self.whole)
        self._timing: Timing | None = None
        self._parts: dict[str, list[np.ndarray]] = defaultdict(list)

    def add(self, table: Table) -> None:
        """Parse every row of a table."""
        whole, meaning = self.whole, self._meaning
        whole.tables.append(table)
        table.skip_incomplete = meaning.skip_incomplete
        first = next(filled_chunks(table), None)
        if first is not None:
            table, reshaped = as_links(table, first, meaning)
            meaning = meaning._replace(columns=reshaped or meaning.columns)
            first = settle_header(table, next(table.chunks), meaning.header)
            if len(first):
                sample = Sample(table, first)
                columns = find_columns(sample, meaning, self._is_wave)
                table.reading.columns_from = "the table's shape" if reshaped else table.reading.columns_from
                self._begin(sample, columns)
                for chunk in itertools.chain([first], table.chunks):
                    self._add_chunk(table, chunk, columns)
        table.chunks = iter(())
        whole.reading.changes.update(table.reading.changes)

    def _begin(self, sample: Sample, columns: Columns) -> None:
        table, whole = sample.table, self.whole
        whole.separator, whole.bare_na = table.separator, whole.bare_na or table.bare_na
        self.two_sided |= konect_kind(table)[0] == "bip" or bool(
            table.declared and table.declared.num_sources
        )
        if self.columns is None:
            if table.declared and "/" in (table.declared.zone or "") and not self._meaning.timezone:
                self._meaning = self._meaning._replace(timezone=table.declared.zone)
            self.columns, self._timing = columns, Timing(whole, self._meaning, sample, columns)
            self._first = table
            if table.header is not None:
                self.titles = table.header[columns.source], table.header[columns.target]
            whole.reading.columns, whole.reading.columns_from = (
                table.reading.columns,
                table.reading.columns_from,
            )
            return
        first = self._first
        ours, theirs = (set(each.reading.columns) - {"weight", "tie", "clock"} for each in (table, first))
        # Tables that the user named may call their columns differently, if each names them clearly.
        named = not self._is_archive and table.reading.columns_from.startswith("the header")
        titles = [{name_key(name) for name in each.header or ()} - {""} for each in (table, first)]
        strangers = (
            all(titles) and titles[0] != titles[1] and not (named or table.declared or self._meaning.columns)
        )
        if ours != theirs or strangers:
            raise InputError(
                f"{table.reading.file} ({sample.shown()}) does not have the columns of {first.reading.file} "
                f"({some(list(first.reading.columns.values()), 8)}): pass only tables of the same links."
            )

    def _add_chunk(self, table: Table, chunk: pd.DataFrame, columns: Columns) -> None:
        assert self._timing is not None
        needed = {"source": columns.source, "target": None if columns.more_targets else columns.target}
        needed |= {"time": columns.time, "relation": columns.relation}
        given = {role: at for role, at in needed.items() if at is not None}
        chunk = without_filler(table, chunk, list(given.values()), list(given))
        if not len(chunk):
            return
        position = len(self.whole.tables) - 1
        self.whole.reading.num_rows += len(chunk) if chunk.index.is_unique else chunk.index.nunique()
        if columns.more_targets:
            chunk = _one_target_a_row(without_totals(table, chunk, columns.source), columns)
        chunk = chunk.set_axis(chunk.index + position * LINES) if position else chunk
        if columns.time is None:
            self._timing.add_position(position, len(chunk))
        elif not len(chunk := self._timing.add(chunk, columns)):
            return
        part = {
            "source": self._labels.encode(chunk[columns.source], "source"),
            "target": self._labels.encode(chunk[columns.target], "target"),
            "lines": chunk.index.to_numpy(),
        }
        for name, at in (("weights", columns.weight), ("ties", columns.tie)):
            if at is not None:
                part[name] = self._amounts(table, chunk[at], columns, is_tie=name == "ties")
        if columns.relation is not None:
            part["relations"] = self._relations.encode(chunk[columns.relation], "relation")
        if columns.change is not None:
            part["adds"] = self._adds(chunk[columns.change])
        sizes = list(map(len, self._parts["lines"]))
        for name in ("weights", "ties"):  # one wave may have them and another not
            if name in part and name not in self._parts:
                self._parts[name] = list(map(np.ones, sizes))
            elif name in self._parts:
                part.setdefault(name, np.ones(len(chunk)))
        for name, values in part.items():
            self._parts[name].append(values)
        if not columns.more_targets:
            has_points = table.separator != ";" and self._meaning.decimal != ","  # else 1.000 may be 1000
            numbers = (
                (columns.weight, columns.time if self._timing.is_numeric else None) if has_points else ()
            )
            table.wanted = {at: "number" if at in numbers else "text" for at in columns.roles()}
            table.wanted |= {columns.source: "label", columns.target: "label"}

    def _amounts(self, table: Table, cells: pd.Series, columns: Columns, is_tie: bool) -> np.ndarray:
        """Weights or ties. Yes is 1, no is 0, and a missing value is NaN."""
        meaning = self._meaning
        values = parse_numbers(cells, self.whole, meaning.decimal)
        bad = np.isnan(values)
        if bad.any():
            words = np.array([text.lower() for text in clean_cells(cells[bad])], object)
            values[bad] = np.select([np.isin(words, list(YES)), np.isin(words, list(NO))], [1, 0], np.nan)
            bad[bad] = ~np.isin(words, [*YES, *NO, *NO_VALUE])
        if is_tie and meaning.na_values:
            coded = np.isin(clean_cells(cells), list(meaning.na_values))
            values[coded], bad[coded] = np.nan, False
        if is_tie and table.declared is None and np.isin(values, (10, 11)).any():
            values = without_siena_codes(table, values, meaning)
        if is_tie and meaning.na_values is None and table.declared is None:
            odd = set(np.unique(values[~np.isnan(values)]).tolist()) - {0, 1}
            if odd and odd <= MISSING_CODES:
                listed = ",".join(f"{code:g}" for code in sorted(odd))
                raise self.whole.error(
                    cells.index[np.isin(values, list(odd)).argmax()],
                    f"{listed} among 0 and 1 may stand for a missing value: pass --na-values={listed} if so, "
                    "or --na-values none if not.",
                )
        counted = meaning.counts and not (is_tie and columns.weight is not None)
        if counted:
            bad |= (
                (values < 0)
                | (values > MAX_COUNT)
                | ((values != np.round(values)) & ~(np.isnan(values) & is_tie))
            )
        if bad.any():
            wanted = f"a count from 0 to {MAX_COUNT:,}" if counted else "a number"
            advice = f", or ignore the weights with {columns._replace(weight=None).as_flag(table.header)}"
            raise self.whole.error(
                cells.index[bad.argmax()],
                f"the {'entry' if is_tie else 'weight'} {quote(clean_label(cells.iloc[bad.argmax()]))} is "
                f"not {wanted}. Correct it{'.' if is_tie else advice}",
            )
        return values

    def _adds(self, cells: pd.Series) -> np.ndarray:
        codes, texts = pd.factorize(clean_cells(cells))
        for code, text in enumerate(texts):
            if verb_of(text) not in ADDS | REMOVES | YES | NO:
                raise self.whole.error(
                    cells.index[np.argmax(codes == code)],
                    f"the change {quote(text)} neither adds a link nor removes one. Write + or -, or delete "
                    "the row.",
                )
        return np.array([verb_of(text) in ADDS | YES for text in texts])[codes]

    def finish(self) -> Events:
        """All the rows."""
        reading, tables = self.whole.reading, self.whole.tables
        if self._timing is None or self.columns is None or not self._parts["lines"]:
            left = "complete rows" if reading.changes["incomplete"] else "rows of data"
            raise InputError(f"{reading.file} has no {left}: check that the export worked.")
        reading.form = tables[0].reading.form
        if len(tables) > 1 or tables[0].reading.file != reading.file:
            reading.form = f"{some([table.reading.file for table in tables])}; {reading.form}"
        reading.changes["respelled_labels"] = self._labels.num_respelled
        reading.time = (
            "snapshot labels"
            if self.columns.time is not None
            else "one table for each snapshot"
            if self._is_wave
            else "none"
        )
        arrays: dict[str, Any] = {name: np.concatenate(self._parts.pop(name)) for name in list(self._parts)}
        return Events(
            self._labels.labels, **arrays, **self._timing.finish(), relation_labels=self._relations.labels
        )


def _one_target_a_row(chunk: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    targets = np.column_stack([clean_cells(chunk[at]) for at in (columns.target, *columns.more_targets)])
    listed = targets != ""
    listed[:, 0] |= ~listed.any(axis=1)  # whoever names nobody is still a node
    targets[targets == ""] = BLANK
    rows = chunk.iloc[np.nonzero(listed)[0]].copy()
    rows[columns.target] = pd.Series(targets[listed], rows.index, object)
    return rows
