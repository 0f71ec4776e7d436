"""`dpgm prior`: simulate networks from a model's prior, beside an observed one if a file is given."""

from __future__ import annotations

import argparse
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from dpgm_ppl.cli.cache import use_compilation_cache
from dpgm_ppl.cli.inputs import add_input_arguments, add_size_arguments, read_design
from dpgm_ppl.cli.options import add_model_arguments, add_switches, model_from
from dpgm_ppl.errors import DPGMWarning, InputError

if TYPE_CHECKING:
    import xarray as xr

_FILES = ("prior.png", "prior.nc", "model.toml")


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    group = parser.add_argument_group("simulation")
    group.add_argument(
        "--mean-degree",
        metavar=("LOW", "HIGH"),
        nargs=2,
        type=float,
        help="first set the priors so that 80%% of the networks have a mean degree in this range",
    )
    add_size_arguments(group)
    group.add_argument(
        "--num-draws",
        metavar="N",
        type=int,
        default=500,
        help="the number of networks to simulate (default: 500)",
    )
    group.add_argument("--seed", metavar="N", type=int, default=0, help="the random seed (default: 0)")
    group.add_argument(
        "--out",
        metavar="FOLDER",
        type=lambda text: Path(text).expanduser(),
        help="write prior.png, prior.nc (ArviZ data) and, with --mean-degree, model.toml here",
    )
    group.add_argument("--overwrite", action="store_true", help="replace those files in FOLDER")
    add_switches(group)
    add_input_arguments(parser, required=False)


def run(args: argparse.Namespace) -> None:
    from dpgm_ppl.diagnostics.elicitation import elicit
    from dpgm_ppl.diagnostics.prior import prior_predictive, summarise_prior
    from dpgm_ppl.models.specification import model_to_toml

    use_compilation_cache(not args.no_cache)
    model = model_from(args)
    network = read_design(args, model)
    if args.out is not None and not args.overwrite and any((args.out / name).exists() for name in _FILES):
        raise InputError(f"{args.out} holds an earlier study: pass --overwrite, or choose another folder.")
    if args.mean_degree is not None:
        model = elicit(
            model, network, mean_degree=args.mean_degree, seed=args.seed, progress=not args.no_progress
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Of .* prior networks", DPGMWarning)  # the verdict says it
        tree = prior_predictive(
            model, network, num_draws=args.num_draws, seed=args.seed, progress=not args.no_progress
        )

    table = summarise_prior(tree).to_string(
        float_format=lambda value: f"{value:,.0f}" if value >= 1000 else f"{value:.3g}",
        formatters={"undefined": "{:.0%}".format},
        na_rep="-",
    )
    size_line = f"Prior networks of {network.num_nodes:,} nodes and {network.num_snapshots:,} snapshots:"
    print(tree.attrs["model"], size_line + "\n" + table, tree.attrs["verdict"], sep="\n\n")
    toml = None
    if args.mean_degree is not None:
        toml = model_to_toml(model)
        print(f"\nAs TOML, for --model:\n{toml}", end="")
    if args.out is None:
        print("Add --out FOLDER for the figure and the ArviZ data.", file=sys.stderr)
    else:
        _write(args.out, tree, toml)


def _write(folder: Path, tree: xr.DataTree, toml: str | None) -> None:
    from dpgm_ppl.diagnostics.check_plots import plot_prior_predictive

    figure, draws, model = (folder / name for name in _FILES)
    with draws.open("w+b") as file:  # HDF5 would lock a path, which some file systems refuse
        tree.to_netcdf(file, engine="h5netcdf")
    plot_prior_predictive(tree).savefig(figure, dpi=130)
    written = [figure, draws]
    if toml is not None:
        model.write_text(toml, encoding="utf-8")
        written.append(model)
    print(f"Wrote {', '.join(map(str, written))}.", file=sys.stderr)
