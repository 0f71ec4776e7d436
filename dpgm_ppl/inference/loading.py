"""Open a saved fit."""

from __future__ import annotations

import dataclasses
import json
import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from numpyro import handlers

from dpgm_ppl.data.attributes import Attribute
from dpgm_ppl.data.holdout import Holdout
from dpgm_ppl.data.network import DynamicNetwork, RelationalNetwork
from dpgm_ppl.errors import DPGMWarning, InputError
from dpgm_ppl.inference.posterior import Position
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.inference.saving import CHECKPOINT_FILE, FIT_FILE
from dpgm_ppl.inference.settings import Settings
from dpgm_ppl.inference.storage import read_tree
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.program import Outline, Program
from dpgm_ppl.models.relational import Relational, as_code_sees, program_of
from dpgm_ppl.models.specification import model_from_toml

_OWN_ATTRS = (
    "format_version",
    "checksum",
    "version",
    "model",
    "method",
    "run",
    "outline",
    "relations",
    "fingerprint",
)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a saved fit.

    If the run was killed or interrupted, the fit has the draws of its last checkpoint, and a warning says so.

    Args:
        path: a folder written by `dpgm fit`, `fit(..., out=...)` or `Fit.save`, or the file fit.nc in it.

    Returns:
        The fit, with its model and network. Code of your own is not saved, so a model that had any is
        replaced by one with the same link rates, with a warning.

    Raises:
        InputError: if there is no fit at `path`, the file is damaged or has a newer format, or the run
            stopped before its first draw.

    Examples:
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> fit.save("run")
        >>> dp.load("run").network == network
        True
    """
    path = Path(path).expanduser()
    file = next((file for file in (path / FIT_FILE, path / CHECKPOINT_FILE, path) if file.is_file()), None)
    if file is None:
        raise InputError(f"There is no saved fit in {path}: give a folder made by `dpgm fit` or Fit.save.")
    fit = read_fit(file)
    num_draws = fit.idata["posterior"].sizes["draw"]
    if not num_draws:
        raise InputError(f"The run in {path} stopped before its first draw: finish it with --resume.")
    program = program_of(fit.model)
    lost = program.__name__ if program is not None and program.function is None else None
    if lost := fit.idata.attrs.pop("subclass", lost):
        message = (
            f"The fit in {path} is of your own {lost}, whose code is not saved. The draws are "
            "complete, and fit.model is a substitute with the same link rates. To sample or resume, pass "
            "your own model itself."
        )
        warnings.warn(message, DPGMWarning, stacklevel=2)
    if fit.interrupted:
        message = (
            f"The run in {path} is unfinished, with {num_draws:,} draws per chain: finish it with --resume."
        )
        warnings.warn(message, DPGMWarning, stacklevel=2)
    elif (path / CHECKPOINT_FILE).exists():
        message = (
            f"This is the last finished fit in {path}. A later run there is unfinished: continue it with "
            "--resume."
        )
        warnings.warn(message, DPGMWarning, stacklevel=2)
    return fit


def read_fit(path: Path) -> Fit:
    """Read a file of `write_fit`."""
    tree = read_tree(path)
    if "relations" in tree.attrs:
        labels = enumerate(json.loads(tree.attrs["relations"]))
        network = DynamicNetwork.from_relations(
            {x: _read_network(tree[f"network/{i}"].to_dataset()) for i, x in labels}
        )
    else:
        network = _read_network(tree["network"].to_dataset())
    position = None
    if "run" in tree.attrs:
        run = json.loads(tree.attrs["run"])
        sweeps, passes, stopped_for = run.pop("sweeps"), run.pop("passes", 0), run.pop("stopped_for", None)
        chains = (tree[f"sampler/{chain}"].to_dataset() for chain in range(run["num_chains"]))
        states = tuple({str(name): array.values for name, array in chain.items()} for chain in chains)
        code = json.loads(tree.attrs.get("fingerprint", "null"))
        position = Position(Settings(**run, fingerprint=code), sweeps, states, passes, stopped_for)
    idata = tree.drop_nodes(["network", "sampler", "held"], errors="ignore")
    idata.attrs = {name: value for name, value in tree.attrs.items() if name not in _OWN_ATTRS}
    for group in ("posterior", "posterior_thinned"):
        for dim, exact in {
            "node": network.nodes,
            "snapshot": network.snapshots,
            "relation": network.relations,
        }.items():
            if dim in idata[group].dims:
                idata[group].coords[dim] = exact
    return Fit(_read_model(tree, network), network, idata, tree.attrs["method"], position)


def _read_model(tree: xr.DataTree, network: DynamicNetwork) -> NetworkModel:
    model = model_from_toml(tree.attrs["model"])
    if not isinstance(model, DPGM):
        return model
    model = model.bound(network)
    if not isinstance(network, RelationalNetwork):
        return _with_code(tree, model, network)
    base = _with_code(tree, model, as_code_sees(network)[0])
    draws = (
        site for group in ("posterior", "posterior_thinned") for site in tree[group].to_dataset().items()
    )
    shared = tuple(str(name) for name, values in draws if "relation" not in values.dims)
    return Relational(model.num_groups, base=base, num_relations=len(network.layers), shared=shared)


def _with_code(tree: xr.DataTree, model: DPGM, network: DynamicNetwork) -> DPGM | Program:
    """The model, or what stands in for the user's own model around it."""
    if "outline" not in tree.attrs:
        return model
    outline = Outline(**json.loads(tree.attrs["outline"]))
    held = {str(name): np.asarray(value) for name, value in tree["held"].to_dataset().items()}
    conditioned = handlers.condition(model, {name: x for name, x in held.items() if name not in model.fixed})
    function = conditioned if outline.only_held else None
    return Program(
        model.num_groups, function=function, network=network, base=model, outline=outline, held=held
    )


def _read_network(dataset: xr.Dataset) -> DynamicNetwork:
    header = json.loads(dataset["header"].values.tobytes())
    attributes = tuple(
        Attribute(
            name,
            dataset[f"attribute{i}"].values,
            None if levels is None else tuple(levels),
            dataset[f"pairs{i}"].values if f"pairs{i}" in dataset else None,
        )
        for i, (name, levels) in enumerate(header.get("attributes", ()))
    )
    network = DynamicNetwork.from_indices(
        dataset["links"].values,
        header["nodes"],
        header["snapshots"],
        weights=dataset["weights"].values if header["counts"] else None,
        directed=header["directed"],
        present=dataset["present"].values,
        missing=dataset["missing"].values,
        hidden=dataset["hidden"].values,
        holdout=header["holdout"] and Holdout(*header["holdout"]),
        num_sources=header.get("num_sources"),
    )
    return dataclasses.replace(network, attributes=attributes)
