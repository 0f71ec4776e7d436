"""The file argument and reading flags that the subcommands share."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dpgm_ppl.data.network import DynamicNetwork


def add_input_arguments(parser: argparse.ArgumentParser, required: bool = True) -> None:
    """Add FILE (`args.file`, None if optional and absent) and the reading flags."""
    parser.add_argument("file", metavar="FILE", nargs=None if required else "?", help="a table of links")
    parser.add_argument("--window", help="the length of a snapshot, such as 7d")
    parser.add_argument("--directed", action="store_true", help="keep the direction of links")
    parser.add_argument("--counts", action="store_true", help="model how many events each link has")


def read_input(args: argparse.Namespace) -> DynamicNetwork:
    """Read the network that the arguments name, and say on standard error how it was read."""
    from dpgm_ppl.data.read import read_edges

    network = read_edges(args.file, window=args.window, directed=args.directed, counts=args.counts)
    print(f"Read {args.file}: {network}", file=sys.stderr)
    return network
