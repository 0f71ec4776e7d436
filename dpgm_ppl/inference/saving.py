"""A fit on disk: a folder with one netCDF file. docs/saved-format.md describes it."""

from __future__ import annotations

import dataclasses
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dpgm_ppl import __version__
from dpgm_ppl.data.network import DynamicNetwork, RelationalNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.folders import claimed
from dpgm_ppl.inference.posterior import Posterior
from dpgm_ppl.inference.storage import write_tree
from dpgm_ppl.models.relational import program_of
from dpgm_ppl.models.specification import model_to_toml

FIT_FILE, CHECKPOINT_FILE = "fit.nc", "checkpoint.nc"
_NETWORK_DIMS = {
    "links": ("link", "position"),
    "weights": ("link",),
    "present": ("snapshot", "node"),
    "missing": ("snapshot",),
    "hidden": ("hidden_pair", "position"),
}
_NOT_NETCDF = re.compile("[\0\ud800-\udfff]")  # characters that netCDF's strings cannot hold


def save(fit: Posterior, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a fit into a folder. It takes the place of any checkpoint there."""
    folder = Path(path).expanduser()
    with claimed(folder):
        if not overwrite and any((folder / name).exists() for name in (FIT_FILE, CHECKPOINT_FILE)):
            raise InputError(f"{folder} already holds a run: pass overwrite=True, or choose another folder.")
        write_fit(fit, folder / FIT_FILE)
        (folder / CHECKPOINT_FILE).unlink(missing_ok=True)


def write_fit(fit: Posterior, path: Path) -> None:
    """Write a fit, finished or not, as one file."""
    groups = {node.path: _with_storable_labels(node.to_dataset(inherit=False)) for node in fit.idata.subtree}
    if isinstance(fit.network, RelationalNetwork):
        groups |= {f"/network/{i}": _network_dataset(layer) for i, layer in enumerate(fit.network.layers)}
    else:
        groups["/network"] = _network_dataset(fit.network)
    attrs: dict[str, Any] = {"version": __version__, "model": model_to_toml(fit.model), "method": fit.method}
    if isinstance(fit.network, RelationalNetwork):
        attrs["relations"] = _json(fit.network.labels.tolist())
    if (program := program_of(fit.model)) is not None:
        attrs["outline"] = _json(program.outline._asdict())
        groups["/held"] = _unlabelled(program.held)
    elif not type(fit.model.core).__module__.startswith("dpgm_ppl."):
        attrs["subclass"] = fit.model.__name__
    if fit._position is not None and fit._position.states:
        settings, sweeps, states, passes, stopped_for = fit._position
        run = dataclasses.asdict(settings) | {"sweeps": sweeps, "passes": passes, "stopped_for": stopped_for}
        if (code := run.pop("fingerprint")) is not None:  # earlier versions take no further key in `run`
            attrs["fingerprint"] = _json(code)
        attrs["run"] = _json(run)
        for chain, state in enumerate(states):
            groups[f"/sampler/{chain}"] = _unlabelled(state)
    groups["/"] = groups["/"].assign_attrs(attrs)
    write_tree(xr.DataTree.from_dict(groups), path)


def _unlabelled(arrays: dict[str, np.ndarray]) -> xr.Dataset:
    """A dimension is named by its place and length, since a name made from a site's may be another site's."""
    dims = {name: [f"axis{i}_of_{size}" for i, size in enumerate(x.shape)] for name, x in arrays.items()}
    return xr.Dataset({name: (dims[name], x) for name, x in arrays.items()})


def _json(value: Any) -> str:
    return json.dumps(value, default=lambda x: x.item() if hasattr(x, "item") else float(x))


def _with_storable_labels(dataset: xr.Dataset) -> xr.Dataset:
    """These labels serve other programs. `read_fit` takes the exact ones from the network."""
    texts = {name: labels.values for name, labels in dataset.indexes.items() if labels.dtype.kind == "O"}
    return dataset.assign_coords(
        {name: np.array([_NOT_NETCDF.sub("\ufffd", str(x)) for x in texts[name]], object) for name in texts}
    )


def _network_dataset(network: DynamicNetwork) -> xr.Dataset:
    header = {
        "nodes": network.nodes.tolist(),
        "snapshots": network.snapshots.tolist(),
        "holdout": network.holdout,
        "directed": network.directed,
        "counts": network.counts,
        "num_sources": network.num_sources,
        "attributes": [(each.name, each.levels) for each in network.attributes],
    }
    arrays: dict[Any, Any] = {name: (dims, getattr(network, name)) for name, dims in _NETWORK_DIMS.items()}
    for i, each in enumerate(network.attributes):
        own = {f"attribute{i}": each.values} | ({} if each.pairs is None else {f"pairs{i}": each.pairs})
        arrays |= _unlabelled(own).variables
    return xr.Dataset({**arrays, "header": ("byte", np.frombuffer(_json(header).encode(), np.uint8))})
