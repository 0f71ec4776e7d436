"""`dpgm simulate`: one network under known parameters, in files that `dpgm fit` reads."""

from __future__ import annotations

import argparse
import ast
import json
import re
import shlex
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dpgm_ppl.cli.cache import use_compilation_cache
from dpgm_ppl.cli.inputs import add_input_arguments, add_size_arguments, read_design, read_input
from dpgm_ppl.cli.options import add_model_arguments, add_switches, model_from
from dpgm_ppl.errors import DPGMWarning, InputError

if TYPE_CHECKING:
    from dpgm_ppl.data.network import DynamicNetwork
    from dpgm_ppl.diagnostics.simulation import Simulation

_FILES = re.compile(r"values\.json|(links|nodes|presence|hidden|(node|pair)_data_\d+)\.csv")
_NEXT_SETTING = re.compile(r",(?=\s*\w+\s*=)")
_DIGITS = 17


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    group = parser.add_argument_group("simulation")
    group.add_argument(
        "--values",
        metavar="NAME=X",
        nargs="+",
        action="extend",
        default=[],
        help="the true values of parameters, as in match_sex=0.7 memory=[0.3,0.1,0], or a JSON file of them; "
        "other parameters are drawn from their priors",
    )
    add_size_arguments(group)
    group.add_argument("--seed", metavar="N", type=int, default=0, help="the random seed (default: 0)")
    group.add_argument(
        "--out",
        metavar="FOLDER",
        type=lambda text: Path(text).expanduser(),
        help="write links.csv, the tables that go with it, and values.json here "
        "(default: the links alone, to standard output)",
    )
    group.add_argument("--overwrite", action="store_true", help="replace those files in FOLDER")
    add_switches(group)
    add_input_arguments(parser, required=False)


def run(args: argparse.Namespace) -> None:
    from dpgm_ppl.diagnostics.simulation import simulate

    use_compilation_cache(not args.no_cache)
    values: dict[str, Any] = {}
    for text in args.values:
        values |= _settings(text) if "=" in text and not text.endswith(".json") else _saved(text)
    if args.out is not None and not args.overwrite and _earlier_files(args.out):
        raise InputError(f"{args.out} holds earlier files: pass --overwrite, or choose another folder.")
    model = model_from(args)
    truth = simulate(model, read_design(args, model), values=values, seed=args.seed)
    print(truth, file=sys.stderr)
    if args.out is None:
        _print_links(truth.network)
    else:
        _write(args.out, truth)


def _settings(text: str) -> dict[str, Any]:
    values = {}
    for setting in _NEXT_SETTING.split(text):
        name, _, value = setting.partition("=")
        try:
            values[name.strip()] = ast.literal_eval(value.strip())
        except (ValueError, SyntaxError, TypeError):
            raise InputError(
                f"Cannot read --values {setting}: give a finite number or a list, as in match_sex=0.7 or "
                "memory=[0.3,0.1,0]."
            ) from None
    return values


def _saved(file: str) -> dict[str, Any]:
    try:
        values = json.loads(Path(file).expanduser().read_bytes())
    except (OSError, ValueError):
        values = None
    if not isinstance(values, dict):
        raise InputError(
            f'--values {file} is neither SITE=X nor a JSON file such as {{"memory": 0.3}}: give one of '
            "those, and put a FILE of links before --values."
        )
    return values


def _earlier_files(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if _FILES.fullmatch(path.name)]


def _print_links(network: DynamicNetwork) -> None:
    from dpgm_ppl.data.io.exporting import further_tables, link_flags, link_table
    from dpgm_ppl.data.io.writing import write_csv

    write_csv(link_table(network), sys.stdout, _DIGITS)
    if flags := link_flags(network):
        print(f"Read these links with {shlex.join(flags)}.", file=sys.stderr)
    print("Add --out FOLDER for the values of every parameter.", file=sys.stderr)
    if lost := sorted({each.flag for each in further_tables(network)} - {"--nodes"}):
        warnings.warn(
            f"The links alone are not the whole network: --out also writes the tables for {', '.join(lost)}.",
            DPGMWarning,
            stacklevel=2,
        )


def _write(folder: Path, truth: Simulation) -> None:
    from dpgm_ppl.data.io.exporting import further_tables, link_flags, link_table, table_flags
    from dpgm_ppl.data.io.writing import write_csv

    network = truth.network
    write_csv(link_table(network), folder / "links.csv", _DIGITS)
    if str(folder).startswith("-"):  # it would be taken for a flag
        folder = folder.absolute()
    words = [str(folder / "links.csv"), *link_flags(network), *table_flags(network)]
    for flag, file, table in further_tables(network):
        write_csv(table, folder / file, _DIGITS)
        words += [flag, str(folder / file)]
    rows = [f"  {json.dumps(name)}: {json.dumps(value.tolist())}" for name, value in truth.values.items()]
    (folder / "values.json").write_text("{\n" + ",\n".join(rows) + "\n}\n", encoding="utf-8")
    print(
        f"Wrote the network and values.json in {folder}. To fit it, add your --model and --terms to this "
        "command:",
        file=sys.stderr,
    )
    print(shlex.join(["dpgm", "fit", *words]))
    if reason := _why_unlike(network, words):
        warnings.warn(f"Those files do not read back as simulated. {reason}", DPGMWarning, stacklevel=2)


def _why_unlike(network: DynamicNetwork, words: list[str]) -> str:
    """Why reading with these arguments does not give the network; empty if it does."""
    if not all(layer.num_links for layer in network.by_relation().values()):
        return "The network, or one of its relations, has no link: raise the rates, or try another --seed."
    parser = argparse.ArgumentParser()
    add_input_arguments(parser)
    try:
        with warnings.catch_warnings(action="ignore"):
            same = read_input(parser.parse_args(words), quiet=True) == network
    except InputError as error:
        return str(error)
    return "" if same else "Check their labels with `dpgm inspect`, or use dp.simulate in Python."
