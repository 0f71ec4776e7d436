"""Read a table of timed links as a network."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from dpgm_ppl.data.conventions import Conventions
from dpgm_ppl.data.io import assembly
from dpgm_ppl.data.io.formats.sources import Form
from dpgm_ppl.data.io.gathering import Gathered, gather
from dpgm_ppl.data.io.labels import as_codes, as_labels
from dpgm_ppl.data.io.meaning import spells
from dpgm_ppl.data.io.meaning.events import FOREVER
from dpgm_ppl.data.io.meaning.options import ColumnSpec, Meaning
from dpgm_ppl.data.io.nodes import presence_from_links, read_stays
from dpgm_ppl.data.io.snapshot_labels import Calendar
from dpgm_ppl.data.io.table import name_key
from dpgm_ppl.data.io.windows import Grid, Window, WindowSpec, make_grid, parse_window
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError

_TITLED = ("source", "target", "time", "relation")


def read_edges(
    source: Any,
    *,
    window: WindowSpec | None = None,
    start: Any = None,
    end: Any = None,
    snapshots: Any = None,
    empty: str | None = None,
    missing: Any = (),
    directed: bool = False,
    bipartite: bool | None = None,
    counts: bool = False,
    min_weight: float | None = None,
    nodes: Any = None,
    presence: Any = None,
    min_active: int | None = None,
    busiest: int | None = None,
    core: int | None = None,
    columns: ColumnSpec | None = None,
    layout: str | None = None,
    header: bool | None = None,
    list_separator: str | None = None,
    na_values: Any = None,
    skip_incomplete: bool = False,
    time_format: str | None = None,
    timezone: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    tables: Mapping[str, Any] | None = None,
) -> DynamicNetwork:
    """Read links as a network. `print(network.reading)` shows how they were read.

    Args:
        source: a path (text, xlsx, Parquet, Stata, GEXF, GraphML or Pajek; packed or not), an open file,
            `"-"` for standard input, or a pandas or Polars frame; or a list of these, or a dict of them
            by snapshot label. Several tables without a time column are one snapshot each.
        window: a duration (`"7d"`), a calendar unit (`"month"`), a number of equal windows (`20`), of rows
            (`"1000events"`) or of snapshot numbers (`"5steps"`). Snapshot numbers and years need none.
        start, end: the period to keep. An end that is a date or a snapshot number is included.
        snapshots: the labels that the time column holds, in order, in place of a window.
        empty: what a snapshot without links is: `"keep"`, `"drop"` or `"missing"`. Unset, it is kept
            with a warning.
        missing: the labels of snapshots that were not recorded.
        directed: keep the direction of links.
        bipartite: whether sources and targets are two sides, on which one label is two nodes. Unset, they
            are one set, unless the file says otherwise or leaves it in doubt.
        counts: give each link the sum of its rows' weights, or the number of its rows.
        min_weight: drop the rows that weigh less.
        nodes: labels, a file of them, or a number N for 0 to N − 1. It adds the nodes without links.
        presence: when nodes could have links: `"span"` (from a node's first link to its last), `"active"`
            (where it has one), or a file or frame of `node,time` or `node,first,last`. Unset, always.
        min_active, busiest, core: see `DynamicNetwork.filter`.
        columns: each column's role (`"time,source,target"`, with `_` to skip one), the names or numbers
            of the source, target, time and weight columns in that order, or a mapping from role to column.
            Further roles are `relation`, `tie`, `end`, `terminus`, `duration`, `change`, and the parts
            of a date.
        layout: `"links"` for one link a row, or `"matrix"`.
        header: whether the first row names the columns.
        list_separator: the mark between several nodes in one cell, or `"none"`.
        na_values: the labels that stand for nobody and the entries that are missing, or `"none"`.
        skip_incomplete: drop the rows that lack a source, a target or a time, and warn how many.
        time_format: `snapshot`, `elapsed`, `s`, `ms`, `us`, `ns`, `spreadsheet`, `dmy`, `mdy`, `ymd`, or a
            `strptime` pattern.
        timezone: the zone of times that name none, and of calendar windows, such as `"Europe/Paris"`.
        separator, decimal, encoding, sheet: the file's form, where it is not found or is found wrongly.
        tables: options of `DynamicNetwork.with_nodes`, for `presence` and every table that is joined later.

    Raises:
        InputError: for a bad row, with its line, and where the table can be read in two ways.
    """
    if empty not in (None, "keep", "drop", "missing"):
        raise InputError(f"--empty must be keep, drop or missing, not {empty!r}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be a point or a comma, not {decimal!r}.")
    if layout not in (None, "links", "matrix"):
        raise InputError(f"--layout must be links or matrix, not {layout!r}.")
    if list_separator == "":
        raise InputError("--list-separator must be a mark such as ';', or space, or none.")
    cut = None if window is None else parse_window(window)
    named = None if snapshots is None else as_labels(snapshots)
    if named is not None and (not named or len(set(named)) < len(named)):
        raise InputError("--snapshots must list one or more labels, each once.")
    rule = presence if isinstance(presence, str) and presence in ("span", "active") else None
    meaning = Meaning(
        columns=columns,
        layout=layout,
        header=header,
        directed=directed,
        bipartite=bipartite,
        counts=counts,
        list_separator=list_separator,
        na_values=as_codes(na_values),
        skip_incomplete=skip_incomplete,
        snapshots=named,
        time_format=time_format,
        timezone=timezone,
        decimal=decimal,
    )

    windowed = not (window is None and start is None and end is None)
    found = gather(source, Form(encoding, separator, sheet), meaning, nodes, windowed)
    if windowed and found.events.times.format == "labels":
        raise InputError("--window, --start and --end need a time column, and do not go with --snapshots.")
    found, grid = _cut(found, cut, start, end)
    reading = found.table.reading
    reading.window = grid.text
    clock = found.events.times
    seconds = not clock.dated and cut is not None and cut.kind == "duration"
    # A 0 for nobody, or a 9 for a missing tie, is an ordinary value of an attribute.
    codes = frozenset(code for code in meaning.na_values or () if not re.fullmatch(r"\d", code))
    conventions = Conventions(
        titles=tuple(name_key(reading.columns.get(role, "")) for role in _TITLED),
        clock="elapsed" if seconds else clock.format.replace("number", "snapshot"),
        pattern=time_format,
        zone=clock.zone,
        periods=grid.periods,
        skip_incomplete=skip_incomplete,
        na_values=codes or None,
        decimal=decimal,
        encoding=encoding,
    ).told(tables or {}, shared=True)
    stays = None
    if presence is not None and not rule and not getattr(presence, "empty", False):
        known = np.array([*found.events.labels, *itertools.chain(*found.listed, *found.declared)], object)
        stays = read_stays(presence, known, Calendar(grid.labels, conventions))
        reading.tables.append(stays.record)
    network = assembly.assemble(found, grid, stays, meaning, min_weight)
    network = whole = assembly.mark_missing(network, as_labels(missing), reading)
    if not network.num_links:
        raise InputError(f"No link of {reading.file} is left: check the weights, --min-weight and --missing.")
    network = network.filter(min_active=min_active, busiest=busiest, core=core)
    reading.changes["filtered_nodes"] = whole.num_nodes - network.num_nodes
    reading.changes["filtered_links"] = whole.num_links - network.num_links
    if rule:
        present = presence_from_links(network.links, network.shape[:2], rule)
        network = network.each(lambda layer: dataclasses.replace(layer, present=present))
    network = assembly.settle_empty(network, empty, reading)
    network = network.each(lambda layer: dataclasses.replace(layer, conventions=conventions))
    return network.with_reading(reading)


def _cut(found: Gathered, window: Window | None, start: Any, end: Any) -> tuple[Gathered, Grid]:
    """The snapshots of the period, and the events with each spell's end settled for them."""
    events = found.events
    times, reach = events.times, None
    if events.ends is not None:
        if found.lifetimes and ((events.ends == FOREVER) | (times.values == -FOREVER)).any():
            events = events._replace(also_seen=spells.lifetime_bounds(times, found.lifetimes))
        times = times._replace(values=spells.bounds_of(events))
        events = spells.last_instants(found.table, events, window)
        reach = int(spells.bounds_of(events).max())
    if times.format == "labels":
        grid = assembly.listed_grid(found.snapshots or ["0"])
    else:
        grid = make_grid(times, window, start, end, events.time_name, reach)
    return found._replace(events=events), grid
