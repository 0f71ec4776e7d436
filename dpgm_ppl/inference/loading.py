"""Open a saved fit."""

from __future__ import annotations

import json
import os
import warnings
from pathlib import Path

import xarray as xr

from dpgm_ppl.data.holdout import Holdout
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import DPGMWarning, InputError
from dpgm_ppl.inference.posterior import Position
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.inference.saving import CHECKPOINT_FILE, FIT_FILE
from dpgm_ppl.inference.settings import Settings
from dpgm_ppl.inference.storage import read_tree
from dpgm_ppl.models.specification import model_from_toml


def load(path: str | os.PathLike[str]) -> Fit:
    """Open the folder that `dpgm fit` or `Fit.save` wrote. Of a killed run, gives the draws so far."""
    path = Path(path).expanduser()
    file = next((file for file in (path / FIT_FILE, path / CHECKPOINT_FILE, path) if file.is_file()), None)
    if file is None:
        raise InputError(f"There is no saved fit in {path}: give a folder made by `dpgm fit` or Fit.save.")
    fit = read_fit(file)
    num_draws = fit.idata["posterior"].sizes["draw"]
    if not num_draws:
        raise InputError(f"The run in {path} stopped before its first draw: finish it with --resume.")
    if fit.interrupted:
        message = (
            f"The run in {path} is unfinished, with {num_draws:,} draws a chain: finish it with --resume."
        )
        warnings.warn(message, DPGMWarning, stacklevel=2)
    elif (path / CHECKPOINT_FILE).exists():
        message = f"This is the last finished fit in {path}. A later run there is unfinished: see --resume."
        warnings.warn(message, DPGMWarning, stacklevel=2)
    return fit


def read_fit(path: Path) -> Fit:
    """Read a file of `write_fit`."""
    tree = read_tree(path)
    network = _read_network(tree["network"].to_dataset())
    position = None
    if "run" in tree.attrs:
        run = json.loads(tree.attrs["run"])
        sweeps, passes, stopped_for = run.pop("sweeps"), run.pop("passes", 0), run.pop("stopped_for", None)
        chains = (tree[f"sampler/{chain}"].to_dataset() for chain in range(run["num_chains"]))
        states = tuple({str(name): array.values for name, array in chain.items()} for chain in chains)
        position = Position(Settings(**run), sweeps, states, passes, stopped_for)
    idata = tree.drop_nodes(["network", "sampler"], errors="ignore")
    own = ("format_version", "checksum", "version", "model", "method", "run")
    idata.attrs = {name: value for name, value in tree.attrs.items() if name not in own}
    for group in ("posterior", "posterior_thinned"):
        for dim, labels in {"node": network.nodes, "snapshot": network.snapshots}.items():
            if dim in idata[group].dims:
                idata[group].coords[dim] = labels
    return Fit(model_from_toml(tree.attrs["model"]), network, idata, tree.attrs["method"], position)


def _read_network(dataset: xr.Dataset) -> DynamicNetwork:
    header = json.loads(dataset["header"].values.tobytes())
    return DynamicNetwork.from_indices(
        dataset["links"].values,
        header["nodes"],
        header["snapshots"],
        weights=dataset["weights"].values if header["counts"] else None,
        directed=header["directed"],
        present=dataset["present"].values,
        missing=dataset["missing"].values,
        hidden=dataset["hidden"].values,
        holdout=header["holdout"] and Holdout(*header["holdout"]),
    )
