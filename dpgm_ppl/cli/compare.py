"""`dpgm compare FILE a.toml b.toml ...`: several models on the same splits."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from dpgm_ppl.cli.inputs import add_input_arguments, read_input
from dpgm_ppl.cli.options import MODELS, add_run_arguments, run_options
from dpgm_ppl.errors import InputError

if TYPE_CHECKING:
    from dpgm_ppl.models.base import NetworkModel

# Each argument of `compare`, with its placeholder, type and help.
_FLAGS: dict[str, tuple[str, type, str]] = {
    "protocol": (
        "NAME",
        str,
        "what to predict: holdout (the default) hides random pairs, and forecast predicts each of the last "
        "snapshots from those before it",
    ),
    "num_splits": (
        "N",
        int,
        "the number of random hold-outs, or of snapshots to forecast; each needs one fit of each model "
        "(default: 3)",
    ),
    "share": ("X", float, "the share of the pairs that is held out (default: 0.2)"),
    "steps": ("N", int, "how many snapshots ahead to forecast (default: 1)"),
    "max_pairs": (
        "N",
        int,
        "if a split has more unlinked pairs than this, score a weighted sample of them (default: 1000000)",
    ),
    "metric": (
        "NAME",
        str,
        "what to rank the models by: auc_pr (the area under the precision-recall curve; the default), "
        "auc_roc or log_score",
    ),
    "out": ("FOLDER", str, "keep each fit's scores here, with scores.csv, fits.csv and scores.png"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, several=False)
    parser.add_argument("models", metavar="MODEL", nargs="+", help=MODELS)
    parser.add_argument(
        "--num-groups", metavar="K", type=int, help="the largest number of groups, for every model"
    )
    add_scoring_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from dpgm_ppl.models.specification import sized_model

    if repeated := [source for source in args.models if args.models.count(source) > 1]:
        raise InputError(f"The model {repeated[0]} is given twice: list each once.")
    stems, models = [Path(source).stem for source in args.models], {}
    for source, stem in zip(args.models, stems, strict=True):
        models[stem if stems.count(stem) == 1 else source] = sized_model(source, args.num_groups)
    score(models, args)


def add_scoring_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `score` reads, those of the run among them."""
    group = parser.add_argument_group("scoring")
    for name, (metavar, kind, text) in _FLAGS.items():
        group.add_argument("--" + name.replace("_", "-"), metavar=metavar, type=kind, help=text)
    group.add_argument(
        "--afresh",
        action="store_true",
        help="fit anew for every forecast; by default each fit starts where the one before ended",
    )
    group.add_argument("--resume", action="store_true", help="reuse the finished fits in --out")
    add_run_arguments(parser)


def score(models: dict[str, NetworkModel], args: argparse.Namespace) -> None:
    """Print the comparison and, with --out, write its tables and picture."""
    import pandas as pd

    from dpgm_ppl.data.io.writing import spreadsheet_text, write_csv
    from dpgm_ppl.evaluation.comparison import compare

    if args.out is not None and not args.resume and (Path(args.out).expanduser() / "scores.csv").exists():
        raise InputError(
            f"{args.out} holds earlier scores: reuse them and rewrite its tables (--resume), or choose "
            "another folder."
        )
    given = {name: getattr(args, name) for name in _FLAGS if getattr(args, name) is not None}
    result = compare(
        models, read_input(args), afresh=args.afresh, resume=args.resume, **given, **run_options(args)
    )
    if args.out is not None:
        folder = Path(args.out).expanduser()
        scores = pd.concat({subset: result.table(subset) for subset in result.subsets}, names=["subset"])
        for name, table in {"scores": scores.reset_index(), "fits": result.fits()}.items():
            table = table.assign(model=spreadsheet_text(table["model"].to_numpy(object)))
            write_csv(table, folder / f"{name}.csv", 15)
        result.plot().savefig(folder / "scores.png", dpi=150)
    print(result)
