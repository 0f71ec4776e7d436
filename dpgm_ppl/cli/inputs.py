"""The file argument and reading flags that the subcommands share."""

from __future__ import annotations

import argparse
import dataclasses
import os
import sys
from typing import TYPE_CHECKING, Any

from dpgm_ppl.errors import InputError

if TYPE_CHECKING:
    from dpgm_ppl.data.network import DynamicNetwork
    from dpgm_ppl.models.base import NetworkModel

# By group: each argument of `read_edges`, with its placeholder, type and help.
# A switch whose placeholder is --no- has that opposite, and is unset by default.
_FLAGS: dict[str, dict[str, tuple[str, type, str]]] = {
    "snapshots": {
        "window": (
            "W",
            str,
            "how to cut the times into snapshots: a duration (7d, 12h), a calendar unit (week, month, "
            "year), a number of equal windows (20), or the rows (1000events) or snapshot numbers (5steps) "
            "in each",
        ),
        "start": ("TIME", str, "leave out earlier links, and start the windows here"),
        "end": ("TIME", str, "leave out later links; a date or snapshot number is itself included"),
        "snapshots": ("A,B", str, "the labels in the time column, in order, in place of --window"),
        "empty": (
            "RULE",
            str,
            "what to do with a snapshot without links: keep it (the default, with a warning), drop it, or "
            "mark it as missing",
        ),
        "missing": ("A,B", str, "the labels of the snapshots that were not recorded"),
    },
    "links and nodes": {
        "directed": ("", bool, "keep the direction of links"),
        "bipartite": (
            "--no-",
            bool,
            "sources and targets are two separate sets of nodes, even where their labels coincide",
        ),
        "counts": ("", bool, "model counts: the sum of a link's weights, or the number of its rows"),
        "min_weight": ("X", float, "drop the rows whose weight is less than X"),
        "nodes": (
            "FILE",
            str,
            "a file that lists all nodes, including those without links; or a number N, for the nodes 0 to "
            "N-1",
        ),
        "presence": (
            "RULE",
            str,
            "when each node could have had links: span (from its first link to its last), active (only "
            "where it has a link), or a file with the columns node,first,last (default: always)",
        ),
        "min_active": ("N", int, "keep the nodes with links in at least N snapshots"),
        "busiest": ("N", int, "keep the N nodes with the most links"),
        "core": ("K", int, "keep the K-core of all snapshots taken together"),
    },
    "what the table means (found from its content by default)": {
        "columns": (
            "ROLES",
            str,
            "what the columns mean, such as time,source,target or source=FROM,target=TO,time=DATE",
        ),
        "layout": ("SHAPE", str, "links for one link in each row, or matrix for an adjacency matrix"),
        "header": ("--no-", bool, "the first row names the columns"),
        "list_separator": (
            "S",
            str,
            "the character between several nodes in one cell, or the word space or none",
        ),
        "na_values": (
            "A,B",
            str,
            "the codes for a missing node or entry, as in --na-values=-1,NA; or none",
        ),
        "skip_incomplete": ("", bool, "drop and count the rows that lack a source, a target or a time"),
        "time_format": (
            "F",
            str,
            "how times are written: snapshot (numbers), elapsed (seconds), s, ms, us or ns (Unix times), "
            "spreadsheet, days or stata (day numbers), dmy, mdy or ymd (dates), or a pattern such as "
            "%%d.%%m.%%Y",
        ),
        "timezone": (
            "ZONE",
            str,
            "the time zone of calendar windows and of times that name none, such as Europe/Paris",
        ),
    },
    "the file's form (found from its content by default)": {
        "separator": ("S", str, "what separates the columns: one character, or the word tab or space"),
        "decimal": ("MARK", str, "the decimal mark: a point or a comma"),
        "encoding": ("NAME", str, "the text's encoding, such as cp1251"),
        "sheet": ("NAME", str, "the sheet of an xlsx workbook"),
    },
}


# The options of `with_nodes`. Their flags start with --table-, and hold for every further table.
_TABLE_FLAGS: dict[str, tuple[str, type, str]] = {
    "columns": (
        "ROLES",
        str,
        "what the columns mean, such as node=ID,time=YEAR or source=FROM,target=TO; category=NAME reads a "
        "column of numbers as categories",
    ),
    "count_from": ("N", int, "0 or 1, if the tables' times number the snapshots from there"),
    "time_format": ("F", str, "how times are written, as for --time-format"),
    "na_values": ("A,B", str, "codes for a missing value, as in --table-na-values=-99; or none"),
    "separator": ("S", str, "what separates the columns: one character, or the word tab or space"),
    "decimal": ("MARK", str, "the decimal mark: a point or a comma"),
    "encoding": ("NAME", str, "the encoding of the tables that are not UTF-8"),
    "sheet": ("NAME", str, "the sheet of an xlsx workbook"),
}
_ATTRIBUTES = {
    "node_data": "covariates of nodes: a table with a column of nodes, perhaps a time, and a column for "
    "each covariate; or a graph file. The flag may be repeated",
    "pair_data": "covariates of pairs: a table with a source, a target, perhaps a time, and a column for "
    "each covariate; or a matrix. Pairs that it does not list have the value 0",
    "hidden": "the pairs that were not observed: a table with a source, a target, and perhaps a time "
    "and a relation",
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
        help="a table of links or an adjacency matrix (text, xlsx, Parquet or Stata), or a graph file (GEXF, "
        "GraphML or Pajek), which may be compressed. Give one file, or "
        f"{'one' if several else 'a zip with one'} for each snapshot, or - for standard input",
    )
    for title, flags in _FLAGS.items():
        group = parser.add_argument_group(title)
        for name, (metavar, kind, text) in flags.items():
            switch = argparse.BooleanOptionalAction if metavar else "store_true"
            how: dict[str, Any] = {"action": switch} if kind is bool else {"metavar": metavar, "type": kind}
            group.add_argument("--" + name.replace("_", "-"), help=text, **how)
    group = parser.add_argument_group("further tables (the --table- flags say how to read them all)")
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
    network = _with_tables(read_edges(args.file, tables=table_options(args), **given), args)
    if not quiet:
        print(f"{network.reading}\nNetwork:   {describe_size(network)}", file=sys.stderr)
    return network


def add_size_arguments(group: argparse._ActionsContainer) -> None:
    """Add the flags that give the size of a network to simulate, in place of FILE."""
    group.add_argument(
        "--num-nodes", metavar="N", type=int, help="the number of nodes, if there is no FILE (default: 60)"
    )
    group.add_argument(
        "--num-snapshots",
        metavar="T",
        type=int,
        help="the number of snapshots, if there is no FILE (default: 10)",
    )


def read_design(args: argparse.Namespace, model: NetworkModel) -> DynamicNetwork:
    """The network whose links are to be simulated: that of FILE, or a blank one with any further tables.

    The nodes of a blank one are numbered from 0, or without --num-nodes are those of the first --node-data.
    """
    from dpgm_ppl.data.conventions import Conventions, Described
    from dpgm_ppl.data.io.covariates import listed_nodes
    from dpgm_ppl.data.network import DynamicNetwork
    from dpgm_ppl.diagnostics.prior import DEFAULT_SIZE
    from dpgm_ppl.diagnostics.sampling import design

    if args.file is not None:
        return design(model, read_input(args), args.num_nodes, args.num_snapshots, DEFAULT_SIZE)
    _refuse_reading_flags(args)
    sized = design(model, None, args.num_nodes, args.num_snapshots, DEFAULT_SIZE)
    conventions = Conventions().told(table_options(args), shared=True)
    nodes = sized.nodes.tolist()
    if args.node_data and args.num_nodes is None:
        labels, _, _ = listed_nodes(Described(args.node_data[0], conventions), two_sides=False)
        nodes = list(dict.fromkeys(labels.tolist()))
    weights = () if args.counts else None
    network = DynamicNetwork.from_indices((), nodes, sized.snapshots, weights=weights, directed=args.directed)
    return _with_tables(dataclasses.replace(network.blank(), conventions=conventions), args)


def _refuse_reading_flags(args: argparse.Namespace) -> None:
    """Without a file, `--nodes 100` or `--snapshots 5` would otherwise be passed over in silence."""
    reading = argparse.ArgumentParser()
    add_input_arguments(reading, required=False)
    usable = ["directed", "counts", *_ATTRIBUTES]
    if any(getattr(args, name) for name in _ATTRIBUTES):
        usable += ["table_" + name for name in _TABLE_FLAGS]
    for name, default in vars(reading.parse_args([])).items():
        if name not in usable and getattr(args, name) != default:
            raise InputError(
                f"--{name.replace('_', '-')} says how to read a FILE: give one, or set the size with "
                "--num-nodes and --num-snapshots."
            )


def _with_tables(network: DynamicNetwork, args: argparse.Namespace) -> DynamicNetwork:
    for table in args.node_data or ():
        network = network.with_nodes(table)
    for table in args.pair_data or ():
        network = network.with_pairs(table)
    for table in args.hidden or ():
        network = network.with_hidden(table)
    return network


def describe_size(network: DynamicNetwork) -> str:
    """The size and kind of a network, in one line."""
    return repr(network).removeprefix("DynamicNetwork(").removesuffix(")")
