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
    r"""Read a table of links, adjacency matrices or graph files as a network over time.

    The usual table has one link a row: a source, a target, a time and perhaps a weight. The file's format and
    the meaning of its columns are found from its content, so most arguments are needed only when an error
    asks for them. `print(network.reading)` shows what was found, and what was merged or dropped. Messages
    name an argument by its flag on the command line: `--time-format` is `time_format`.

    Args:
        source: what to read: a path, an open file, `"-"` for standard input, or a pandas or Polars frame. A
            file may be text, xlsx, Parquet, Stata, GEXF, GraphML or Pajek, and may be compressed. It can also
            be a list of these, or a dict of them by snapshot label. Several tables without a time column are
            one snapshot each.
        window: how times are cut into snapshots. Give a duration (`"7d"`), a calendar unit (`"month"`), a
            number of windows of equal length (`20`), a number of rows for each (`"1000events"`), or a number
            of snapshot numbers for each (`"5steps"`). Times that are snapshot numbers or years need no
            window.
        start: the time at which the first window starts. Earlier links are left out.
        end: the time after which links are left out. A date or a snapshot number is itself included.
        snapshots: the labels that the time column holds, in order, such as `["spring", "summer"]`. It takes
            the place of a window.
        empty: what to do with a snapshot without links: `"keep"` it as observed, `"drop"` it, or mark it as
            `"missing"`. By default it is kept, with a warning.
        missing: the labels of the snapshots that were not recorded.
        directed: whether to keep the direction of links. By default a row in either direction makes one
            undirected link.
        bipartite: whether sources and targets are two separate sets of nodes, so that user 1 and film 1 are
            two nodes. By default they are one set, unless the file says otherwise. If the file leaves it in
            doubt, an error asks.
        counts: whether to model counts. A link's count is the sum of its rows' weights, or without weights
            the number of its rows. By default a link is only present or absent.
        min_weight: drop the rows whose weight is less than this.
        nodes: all the nodes, in order, including those without links. Give their labels, a file of labels, or
            a number N for the labels 0 to N − 1.
        presence: when each node could have had links; by default, always. `"span"` means from its first link
            to its last, and `"active"` only in the snapshots where it has a link. It can also be a file or a
            frame with the columns `node,time` or `node,first,last`.
        min_active: keep only the nodes that have a link in at least this many snapshots.
        busiest: keep only this many nodes, those with the most links. It applies after `min_active`.
        core: keep only the k-core, for this k, of all snapshots taken together. It applies after `busiest`.
        columns: what the columns mean. Give each column's role in order (`"time,source,target"`, with `_` to
            skip one); or the names, or numbers from 1, of the source, target, time and weight columns, in
            that order; or a mapping from role to column. Further roles are `relation`, `tie`, `end`,
            `terminus`, `duration`, `change`, and the parts of a date, such as `year` and `month`.
        layout: `"links"` for a table with one link a row, or `"matrix"` for an adjacency matrix.
        header: whether the first row holds the names of the columns.
        list_separator: the character between several nodes in one cell, such as `";"`; or `"space"`; or
            `"none"` if every cell is one node.
        na_values: the codes for a missing value, such as `[-1, 999]`, or `"none"`. A row with such a code in
            place of a node makes no link, and a matrix entry with one is unobserved.
        skip_incomplete: drop the rows that lack a source, a target or a time, and warn how many there were.
            By default such a row is an error.
        time_format: how times are written. Numbers can be `"snapshot"` numbers, `"elapsed"` seconds, Unix
            times in `"s"`, `"ms"`, `"us"` or `"ns"`, or day numbers as a `"spreadsheet"`, R (`"days"`) or
            `"stata"` counts them. Dates can have the order `"dmy"`, `"mdy"` or `"ymd"`, or follow a
            `strptime` pattern.
        timezone: the time zone of calendar windows and of times that name none, such as `"Europe/Paris"`.
        separator: the character between the columns of a text file, or `"tab"` or `"space"`.
        decimal: the decimal mark, `"."` or `","`.
        encoding: the encoding of a text file, such as `"cp1251"`.
        sheet: the sheet to read from an xlsx workbook.
        tables: a dict of the options of `DynamicNetwork.with_nodes`. They apply to the table of `presence`,
            and to every table that is later joined to the network.

    Returns:
        The network. Self-links are dropped, and the rows of one pair within one snapshot become one link.

    Raises:
        InputError: if the source cannot be read, a row is invalid, an option is invalid, or no link is left.
            The message gives the line of an invalid row. If the table can be read in two ways, it names the
            option that decides between them.

    Examples:
        >>> from pathlib import Path
        >>> rows = ["from,to,date", "Ann,Bob,2024-01-03", "Bob,Cy,2024-01-20", "Ann,Cy,2024-02-11"]
        >>> _ = Path("links.csv").write_text("\n".join(rows))
        >>> network = dp.read_edges("links.csv", window="month")
        >>> network
        DynamicNetwork(3 nodes, 2 snapshots, 3 links, undirected)
        >>> network.snapshots.tolist()
        ['2024-01', '2024-02']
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
