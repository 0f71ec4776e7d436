"""Read a table of timed links as a network."""

from __future__ import annotations

import dataclasses
from typing import Any

from dpgm_ppl.data.io import assembly
from dpgm_ppl.data.io.formats.sources import open_table
from dpgm_ppl.data.io.meaning.columns import ColumnSpec, expected_links
from dpgm_ppl.data.io.meaning.events import read_events
from dpgm_ppl.data.io.nodes import presence_from_links, read_nodes, read_stays
from dpgm_ppl.data.io.windows import WindowSpec, make_grid, parse_window
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError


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
    counts: bool = False,
    min_weight: float | None = None,
    nodes: Any = None,
    presence: Any = None,
    min_active: int | None = None,
    busiest: int | None = None,
    core: int | None = None,
    columns: ColumnSpec | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> DynamicNetwork:
    """Read links, one a row, as a network. `print(network.reading)` shows how they were read.

    Args:
        source: a path (text, compressed, xlsx or Parquet), an open file, `"-"` for standard input,
            or a pandas or Polars frame.
        window: a duration (`"7d"`), a calendar unit (`"month"`), a number of equal windows (`20`), of rows
            (`"1000events"`) or of snapshot numbers (`"5steps"`). Snapshot numbers and years need none.
        start, end: the period to keep. An end that is a date or a snapshot number is included.
        snapshots: the labels that the time column holds, in order, in place of a window.
        empty: what a snapshot without links is: `"keep"`, `"drop"` or `"missing"`. Unset, it is kept
            with a warning.
        missing: the labels of snapshots that were not recorded.
        directed: keep the direction of links.
        counts: give each link the sum of its rows' weights, or the number of its rows.
        min_weight: drop the rows that weigh less.
        nodes: labels, a file of them, or a number N for 0 to N − 1. It adds the nodes without links.
        presence: when nodes could have links: `"span"` (from a node's first link to its last), `"active"`
            (where it has one), or a file or frame of `node,time` or `node,first,last`. Unset, always.
        min_active, busiest, core: see `DynamicNetwork.filter`.
        columns: each column's role (`"time,source,target"`, with `_` to skip one), the names or numbers
            of the source, target, time and weight columns in that order, or a mapping from role to column.
        time_format: `snapshot`, `elapsed`, `s`, `ms`, `us`, `ns`, `spreadsheet`, `dmy`, `mdy`, `ymd`, or a
            `strptime` pattern.
        timezone: the zone of times that name none, and of calendar windows, such as `"Europe/Paris"`.
        separator, decimal, encoding, sheet: the file's form, where it is not found or is found wrongly.

    Raises:
        InputError: for a bad row, with its line, and where the table can be read in two ways.
    """
    if empty not in (None, "keep", "drop", "missing"):
        raise InputError(f"--empty must be keep, drop or missing, not {empty!r}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be a point or a comma, not {decimal!r}.")
    cut = None if window is None else parse_window(window)
    named = None if snapshots is None else assembly.as_labels(snapshots)
    if named is not None and (not named or len(set(named)) < len(named)):
        raise InputError("--snapshots must list one or more labels, each once.")
    rule = presence if isinstance(presence, str) and presence in ("span", "active") else None
    stays = [] if presence is None or rule else read_stays(presence, encoding)
    listed = [] if nodes is None else read_nodes(nodes, encoding)

    with open_table(
        source, expected_links(columns), encoding=encoding, separator=separator, sheet=sheet
    ) as table:
        events = read_events(
            table,
            columns,
            counts=counts,
            snapshots=named,
            time_format=time_format,
            timezone=timezone,
            decimal=decimal,
        )
    if events.times.format != "labels":
        grid = make_grid(events.times, cut, start, end, events.time_name)
    elif window is None and start is None and end is None:
        grid = assembly.listed_grid(named or ["0"])
    else:
        raise InputError("--window, --start and --end need a time column, and do not go with --snapshots.")
    reading = table.reading
    reading.window = grid.text
    network = assembly.assemble(
        table,
        events,
        grid,
        listed=listed,
        stays=stays,
        directed=directed,
        counts=counts,
        min_weight=min_weight,
    )
    network = whole = assembly.mark_missing(network, assembly.as_labels(missing), reading)
    if not network.num_links:
        raise InputError(f"No link of {reading.file} is left: check the weights, --min-weight and --missing.")
    network = network.filter(min_active=min_active, busiest=busiest, core=core)
    reading.changes["filtered_nodes"] = whole.num_nodes - network.num_nodes
    reading.changes["filtered_links"] = whole.num_links - network.num_links
    if rule:
        network = dataclasses.replace(
            network, present=presence_from_links(network.links, network.shape[:2], rule)
        )
    network = assembly.settle_empty(network, empty, reading)
    vars(network)["reading"] = reading
    return network
