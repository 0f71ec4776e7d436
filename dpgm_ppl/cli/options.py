"""The flags for the model and the run that the subcommands share."""

from __future__ import annotations

import argparse
import dataclasses
from typing import TYPE_CHECKING, Any

from dpgm_ppl.cli.cache import use_compilation_cache

if TYPE_CHECKING:
    from dpgm_ppl.models.base import NetworkModel

MODELS = "recommended, simple, plain, paper, hgpepm, dgppf, drift, or a TOML file"
# Each argument of `fit`, with its placeholder, type and help.
_RUN_FLAGS: dict[str, tuple[str, type, str]] = {
    "num_chains": ("N", int, "chains, run over the usable cores (default: 4)"),
    "num_warmup": ("N", int, "sweeps to discard (default: 500 to 3,000, by the data's size)"),
    "num_samples": ("N", int, "sweeps after the warm-up (default: likewise)"),
    "thinning": ("N", int, "sweeps for each kept draw (default: 1)"),
    "seed": ("N", int, "the same seed gives the same draws (default: 0)"),
    "method": ("NAME", str, "gibbs (the default), or online, which is approximate"),
    "memory_budget": ("MB", float, "memory for the draws of the memberships (default: 512)"),
    "max_seconds": ("S", float, "when --until-converged gives up (default: 600)"),
}


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --model, --terms and --num-groups."""
    group = parser.add_argument_group("model")
    group.add_argument("--model", metavar="M", help=f"{MODELS} (default: recommended)")
    group.add_argument(
        "--terms",
        metavar="FORMULA",
        help='such as "activity + memory", in place of the model\'s; begin with + to add to them',
    )
    group.add_argument(
        "--num-groups", metavar="K", type=int, help="the most groups (default: by the number of nodes)"
    )


def model_name(args: argparse.Namespace) -> str:
    """--model, or else the best model that the method can sample."""
    return args.model or ("plain" if getattr(args, "method", None) == "online" else "recommended")


def model_from(args: argparse.Namespace, earlier: NetworkModel | None = None) -> NetworkModel:
    """The model that the flags name, or else that of an `earlier` run. The other flags win over either."""
    from dpgm_ppl.models.specification import changed_terms, sized_model

    model = (
        earlier
        if earlier is not None and args.model is None
        else sized_model(model_name(args), args.num_groups)
    )
    changes: dict[str, Any] = {} if args.num_groups is None else {"num_groups": args.num_groups}
    if args.terms is not None:
        changes["terms"] = changed_terms(model, args.terms)
    return dataclasses.replace(model, **changes)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `run_options` reads. One that is not given is None, `args.seed` too."""
    group = parser.add_argument_group("run")
    for name, (metavar, kind, text) in _RUN_FLAGS.items():
        group.add_argument("--" + name.replace("_", "-"), metavar=metavar, type=kind, help=text)
    group.add_argument(
        "--until-converged", action="store_true", default=None, help="extend the chains until they agree"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    add_switches(group)


def add_switches(group: argparse._ActionsContainer) -> None:
    """Add --no-progress and --no-cache."""
    group.add_argument("--no-progress", action="store_true", help="show no progress bar")
    group.add_argument("--no-cache", action="store_true", help="keep no compiled code in the cache folder")


def run_options(args: argparse.Namespace) -> dict[str, Any]:
    """Keyword arguments for `fit`: `progress`, and the flags that were given. Also turns on the cache."""
    use_compilation_cache(not args.no_cache)
    options = {name: getattr(args, name) for name in (*_RUN_FLAGS, "until_converged")} | {
        "executor": args.scheduler
    }
    given = {name: value for name, value in options.items() if value is not None}
    return given | {"progress": not args.no_progress}
