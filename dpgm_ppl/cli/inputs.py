"""The file argument and reading flags that the subcommands share."""

from __future__ import annotations

import argparse
import os
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dpgm_ppl.data.network import DynamicNetwork

# By group: each argument of `read_edges`, with its placeholder, type and help.
# A switch whose placeholder is --no- has that opposite, and is unset by default.
_FLAGS: dict[str, dict[str, tuple[str, type, str]]] = {
    "snapshots": {
        "window": ("W", str, "7d or 12h; week, month or year; 20 (windows); 1000events; 5steps"),
        "start": ("TIME", str, "leave out earlier links, and start the windows here"),
        "end": ("TIME", str, "leave out later links; a date or snapshot number is itself included"),
        "snapshots": ("A,B", str, "the labels in the time column, in order, in place of --window"),
        "empty": ("RULE", str, "keep, drop or missing: what becomes of a snapshot without links"),
        "missing": ("A,B", str, "snapshots that were not recorded"),
    },
    "links and nodes": {
        "directed": ("", bool, "keep the direction of links"),
        "bipartite": ("--no-", bool, "sources and targets are two sides, even where their labels coincide"),
        "counts": ("", bool, "model counts: the sum of a link's weights, or the number of its rows"),
        "min_weight": ("X", float, "drop the rows that weigh less"),
        "nodes": ("FILE", str, "a list of nodes, or N for 0 to N-1; adds those without links"),
        "presence": ("RULE", str, "span (first link to last), active, or a file of node,first,last"),
        "min_active": ("N", int, "keep the nodes with links in at least N snapshots"),
        "busiest": ("N", int, "keep the N nodes with the most links"),
        "core": ("K", int, "keep the K-core of all snapshots taken together"),
    },
    "what the table means (found from its content by default)": {
        "columns": ("ROLES", str, "such as time,source,target or source=FROM,target=TO,time=DATE"),
        "layout": ("SHAPE", str, "links (one a row) or matrix"),
        "header": ("--no-", bool, "the first row names the columns"),
        "list_separator": ("S", str, "the mark between several nodes in one cell; space; or none"),
        "na_values": (
            "A,B",
            str,
            "codes for nobody or for a missing entry, as in --na-values=-1,NA; or none",
        ),
        "skip_incomplete": ("", bool, "drop and count the rows that lack a source, a target or a time"),
        "time_format": (
            "F",
            str,
            "snapshot, elapsed, s, ms, us, ns, spreadsheet, days, stata, dmy, mdy, ymd or %%d.%%m.%%Y",
        ),
        "timezone": ("ZONE", str, "the zone of calendar windows and of times without one: Europe/Paris"),
    },
    "the file's form (found from its content by default)": {
        "separator": ("S", str, "one character, tab or space"),
        "decimal": ("MARK", str, "a point or a comma"),
        "encoding": ("NAME", str, "such as cp1251"),
        "sheet": ("NAME", str, "the sheet of an xlsx workbook"),
    },
}


# The options of `with_nodes`. Their flags start with --table-, and hold for every further table.
_TABLE_FLAGS: dict[str, tuple[str, type, str]] = {
    "columns": ("ROLES", str, "such as node=ID,time=YEAR or source=FROM,target=TO; also category=NAME"),
    "count_from": ("N", int, "0 or 1: the times count the snapshots, from this number"),
    "time_format": ("F", str, "as --time-format"),
    "na_values": ("A,B", str, "codes for a missing value, as in --table-na-values=-99; or none"),
    "separator": ("S", str, "one character, tab or space"),
    "decimal": ("MARK", str, "a point or a comma"),
    "encoding": ("NAME", str, "of the tables that are not UTF-8"),
    "sheet": ("NAME", str, "the sheet of an xlsx workbook"),
}
_ATTRIBUTES = {
    "node_data": "a table of node, perhaps time, and attributes, or a graph file; may be given again",
    "pair_data": "a table of source, target, perhaps time, and attributes, or a matrix; other pairs are 0",
    "hidden": "a table of source, target, and perhaps time and relation: pairs that were not observed",
}


class _Files(argparse.Action):
    """Keeps one file as itself, several as a list, and none as None."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, *_: Any, **__: Any) -> None:
        setattr(namespace, self.dest, values[0] if values and len(values) == 1 else values or None)


def add_input_arguments(parser: argparse.ArgumentParser, required: bool = True, several: bool = True) -> None:
    """Add FILE (`args.file`, None if optional and absent) and the reading flags.

    A command with further positional arguments cannot take `several` files.
    """
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs=("+" if required else "*") if several else 1,
        action=_Files,
        help="links or a matrix, as text, xlsx, Parquet or Stata; GEXF, GraphML or Pajek; packed or not; "
        f"one file, or {'one' if several else 'a zip with one'} for each snapshot; - for standard input",
    )
    for title, flags in _FLAGS.items():
        group = parser.add_argument_group(title)
        for name, (metavar, kind, text) in flags.items():
            switch = argparse.BooleanOptionalAction if metavar else "store_true"
            how: dict[str, Any] = {"action": switch} if kind is bool else {"metavar": metavar, "type": kind}
            group.add_argument("--" + name.replace("_", "-"), help=text, **how)
    group = parser.add_argument_group("further tables")
    for name, text in _ATTRIBUTES.items():
        group.add_argument("--" + name.replace("_", "-"), metavar="FILE", action="append", help=text)
    add_table_arguments(group)


def add_table_arguments(parser: Any) -> None:
    """Add the flags that say how a further table is read."""
    for name, (metavar, kind, text) in _TABLE_FLAGS.items():
        parser.add_argument("--table-" + name.replace("_", "-"), metavar=metavar, type=kind, help=text)


def table_options(args: argparse.Namespace) -> dict[str, Any]:
    """What those flags say, as the options of `with_nodes`."""
    return {name: getattr(args, "table_" + name) for name in _TABLE_FLAGS}


def read_input(args: argparse.Namespace, quiet: bool = False) -> DynamicNetwork:
    """Read the network that the arguments name and, unless `quiet`, say how on standard error."""
    from dpgm_ppl.data.io.read import read_edges

    options = {name: getattr(args, name) for flags in _FLAGS.values() for name in flags}
    if args.nodes is not None and args.nodes.isdecimal() and not os.path.exists(args.nodes):
        options["nodes"] = int(args.nodes)
    given = {name: value for name, value in options.items() if value is not None}
    network = read_edges(args.file, tables=table_options(args), **given)
    for table in args.node_data or ():
        network = network.with_nodes(table)
    for table in args.pair_data or ():
        network = network.with_pairs(table)
    for table in args.hidden or ():
        network = network.with_hidden(table)
    if not quiet:
        print(f"{network.reading}\nNetwork:   {describe_size(network)}", file=sys.stderr)
    return network


def describe_size(network: DynamicNetwork) -> str:
    """The size and kind of a network, in one line."""
    return repr(network).removeprefix("DynamicNetwork(").removesuffix(")")
