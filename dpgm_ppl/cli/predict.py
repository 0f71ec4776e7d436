"""`dpgm predict`: score pairs from a file, or list the likeliest missing or next links, as CSV."""

from __future__ import annotations

import argparse
import dataclasses
import sys
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from dpgm_ppl.cli.inputs import add_table_arguments, table_options
from dpgm_ppl.cli.streams import keep_exact
from dpgm_ppl.errors import DPGMWarning, InputError

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from dpgm_ppl.data.conventions import Conventions
    from dpgm_ppl.data.network import DynamicNetwork
    from dpgm_ppl.inference.prediction import Predictor

_TOP = 20


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="RUN", help="the folder that `dpgm fit` wrote")
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "--pairs", metavar="FILE", help="score these rows of `source target [time]`; - for stdin"
    )
    what.add_argument("--top", metavar="N", type=int, help=f"list the N likeliest links (default: {_TOP})")
    when = parser.add_mutually_exclusive_group()
    when.add_argument("--time", metavar="T", help="only this snapshot, as groups.csv names it")
    when.add_argument("--steps", metavar="N", type=int, help="forecast N snapshots past the last")
    parser.add_argument("--relation", metavar="NAME", help="which relation, if the network has several")
    parser.add_argument("--new", action="store_true", help="list only pairs that never had a link")
    parser.add_argument("--per-source", action="store_true", help="list the --top likeliest of each source")
    parser.add_argument(
        "--new-nodes", metavar="FILE", help="with --steps: a table of unseen nodes, and their attributes"
    )
    for kind in ("node", "pair"):
        text = f"what if: a table whose {kind} attributes replace those of the fit; may be given again"
        parser.add_argument(f"--{kind}-data", metavar="FILE", action="append", help=text)
    parser.add_argument("--interval", metavar="P", type=float, help="add a credible interval, such as 0.9")
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="of a forecast (default: 0)")
    parser.add_argument("--encoding", metavar="NAME", help="of the file of pairs, such as cp1251")
    parser.add_argument("--no-progress", action="store_true", help="show no progress bar")
    add_table_arguments(
        parser.add_argument_group("how the tables are read (found from their content by default)")
    )


def run(args: argparse.Namespace) -> None:
    from dpgm_ppl.data.conventions import Conventions, Described
    from dpgm_ppl.data.io.writing import write_csv
    from dpgm_ppl.inference.loading import load
    from dpgm_ppl.inference.prediction import Predictor, check_interval

    check_interval(args.interval)
    if args.pairs is not None and (args.new or args.per_source):
        flag = "--new" if args.new else "--per-source"
        raise InputError(f"{flag} chooses among the listed links: leave it out with --pairs.")
    if args.new_nodes is not None and args.steps is None:
        raise InputError("New nodes have forecasts only: add --steps 1, or leave out --new-nodes.")
    shared = bool(args.new_nodes or args.node_data or args.pair_data)
    given = Conventions(encoding=args.encoding).told(table_options(args), shared)
    new_nodes = None if args.new_nodes is None else Described(args.new_nodes, given)
    fit = load(args.folder)
    changed = _changed(fit.network, args)
    predictor = Predictor(
        fit, steps=args.steps, seed=args.seed, relation=args.relation, new_nodes=new_nodes, changed=changed
    )
    if predictor.fit.approximate:
        warnings.warn("This fit was made online, so its results are approximate.", DPGMWarning, stacklevel=1)
    keep_exact([*predictor.network.nodes, *predictor.network.snapshots])
    blocks = [_listed(predictor, args)] if args.pairs is None else _asked(predictor.network, args, given)
    for number, pairs in enumerate(blocks):
        table = _table(predictor, *pairs, interval=args.interval)
        write_csv(table, sys.stdout, 6, header=number == 0)


def _changed(network: DynamicNetwork, args: argparse.Namespace) -> DynamicNetwork | None:
    """The network of a what-if, if one is asked for."""
    if not (args.node_data or args.pair_data):
        return None
    conventions = network.conventions.told(table_options(args), shared=True)
    network = dataclasses.replace(network, conventions=conventions)
    for table in args.node_data or ():
        network = network.with_nodes(table)
    for table in args.pair_data or ():
        network = network.with_pairs(table)
    return network


def _listed(predictor: Predictor, args: argparse.Namespace) -> Any:
    from dpgm_ppl.inference.ranking import likeliest_pairs

    network = predictor.network
    times = list(range(network.num_snapshots if args.steps is None else 1))
    if args.time is not None:
        times = _times(network, [args.time]).tolist()
    top = _TOP if args.top is None else args.top
    pairs, _ = likeliest_pairs(
        predictor, times, top, new=args.new, per_source=args.per_source, progress=not args.no_progress
    )
    return pairs


def _asked(network: DynamicNetwork, args: argparse.Namespace, given: Conventions) -> Iterator[Any]:
    """The file's rows as positions (time, source, target), one chunk at a time."""
    import numpy as np

    from dpgm_ppl.data.io.pairs import read_pairs

    flagged = args.time is not None or args.steps is not None
    for time, source, target in read_pairs(args.pairs, network, given):
        if time is not None and flagged:
            raise InputError(f"{args.pairs} has a time column: remove it, or leave out --time and --steps.")
        if flagged:
            time = np.full(len(source), 0 if args.time is None else _times(network, [args.time])[0])
        elif time is None:
            raise InputError(
                f"{args.pairs} has no time column: name a snapshot (--time {network.snapshots[-1]}), "
                "or ask for a forecast (--steps 1)."
            )
        yield time, source, target


def _times(network: DynamicNetwork, labels: Any) -> np.ndarray:
    """The positions of snapshots that the fit must have."""
    from dpgm_ppl.data.io.snapshot_labels import UNKNOWN, snapshot_positions

    times = snapshot_positions(network.snapshots, labels)
    if UNKNOWN in times:
        label = list(labels)[times.tolist().index(UNKNOWN)]
        raise InputError(
            f"There is no snapshot {str(label)!r}: the fit has {network.snapshots[0]} to "
            f"{network.snapshots[-1]}. For a later one use --steps."
        )
    return times


def _table(
    predictor: Predictor, time: np.ndarray, source: np.ndarray, target: np.ndarray, *, interval: float | None
) -> pd.DataFrame:
    import pandas as pd

    from dpgm_ppl.data.io.writing import spreadsheet_text

    network = predictor.network
    nodes = spreadsheet_text(network.nodes)
    table = pd.DataFrame({"source": nodes[source], "target": nodes[target]})
    if predictor.steps is None:
        table["snapshot"] = spreadsheet_text(network.snapshots)[time]
    else:
        table["steps"] = predictor.steps
    rows = predictor.by_position(time, source, target, interval=interval)
    return table.assign(**dict(zip(("probability", "lower", "upper"), rows, strict=False)))
