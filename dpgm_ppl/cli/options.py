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
    "num_chains": ("N", int, "the number of chains, which share the available cores (default: 4)"),
    "num_warmup": (
        "N",
        int,
        "the warm-up sweeps (iterations) of each chain, which are discarded (default: 200 to 3,000, with "
        "fewer for a larger network)",
    ),
    "num_samples": (
        "N",
        int,
        "the sweeps of each chain after the warm-up (default: 100 to 3,000, with fewer for a larger network)",
    ),
    "thinning": ("N", int, "keep one draw in every N sweeps (default: 1)"),
    "seed": ("N", int, "the same seed gives the same draws (default: 0)"),
    "method": ("NAME", str, "the sampler: gibbs (the default), or online, which is approximate"),
    "memory_budget": (
        "MB",
        float,
        "the memory for the stored draws of the memberships, which are thinned to fit in it (default: 512)",
    ),
    "max_seconds": ("S", float, "the time after which --until-converged gives up (default: 600)"),
}


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --model, --terms and --num-groups."""
    group = parser.add_argument_group("model")
    group.add_argument("--model", metavar="M", help=f"the model: {MODELS} (default: recommended)")
    group.add_argument(
        "--terms",
        metavar="FORMULA",
        help='the terms of the rate, such as "activity + memory". They replace those of the model, or '
        "are added to them if the formula begins with +",
    )
    group.add_argument(
        "--num-groups",
        metavar="K",
        type=int,
        help="the largest number of groups that the model can use (default: set by the number of nodes)",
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
        "--until-converged",
        action="store_true",
        default=None,
        help="extend the chains until they pass the convergence diagnostics, or --max-seconds have passed",
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    add_switches(group)


def add_switches(group: argparse._ActionsContainer) -> None:
    """Add --no-progress and --no-cache."""
    group.add_argument("--no-progress", action="store_true", help="show no progress bar")
    group.add_argument("--no-cache", action="store_true", help="do not use the disk cache of compiled code")


def run_options(args: argparse.Namespace) -> dict[str, Any]:
    """Keyword arguments for `fit`: `progress`, and the flags that were given. Also turns on the cache."""
    use_compilation_cache(not args.no_cache)
    options = {name: getattr(args, name) for name in (*_RUN_FLAGS, "until_converged")} | {
        "executor": args.scheduler
    }
    given = {name: value for name, value in options.items() if value is not None}
    return given | {"progress": not args.no_progress}
