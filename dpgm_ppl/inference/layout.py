"""The sizes of a fit's sites, and which draws of the large ones are kept."""

import math

import numpy as np
import xarray as xr

from dpgm_ppl import __version__
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.inference.settings import Settings
from dpgm_ppl.models.base import NetworkModel, form_of
from dpgm_ppl.models.observations import observe, room_for
from dpgm_ppl.models.rate.design import read_digest

COVARIATES = "covariates"  # among a group's attrs: stands for the attributes that the model read
_FEWEST_THINNED, MOST_THINNED = 2, 250  # draws a chain
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio


def needs_imputed(model: NetworkModel, network: DynamicNetwork) -> bool:
    """Whether a draw must hold the links of the unobserved pairs."""
    return form_of(model).couples and observe(network).hides_links


def draw_bytes(model: NetworkModel, network: DynamicNetwork, settings: Settings) -> tuple[int, int]:
    """The size of one draw of the small sites, and of the thinned ones."""
    sizes = {dim: len(labels) for dim, labels in model.coordinates(network).items()}
    cells = {site: math.prod(sizes.get(dim, 1) for dim in dims) for site, dims in model.dims.items()}
    large = sum(cells[site] for site in model.thinned_sites)
    small = sum(cells.values()) - large + 2 * len(model.priors) + 2
    if needs_imputed(model, network):
        layers = network.by_relation().values()
        large += 4 * len(layers) * max(room_for(layer).stored_links for layer in layers)
    width = 8 if settings.x64 else 4
    return small * width, large * width


def num_thinned(model: NetworkModel, network: DynamicNetwork, settings: Settings) -> int:
    """How many draws of the large sites each chain keeps."""
    each = max(draw_bytes(model, network, settings)[1], 1) * settings.num_chains
    affordable = int(min(settings.memory_budget * 1e6 / each, MOST_THINNED))
    return min(max(affordable, _FEWEST_THINNED), settings.num_draws)


def spread(draws: np.ndarray, size: int) -> np.ndarray:
    """`size` of the draw numbers, nearly evenly spaced: those j with the least frac(j × golden ratio).

    A draw's rank does not depend on the run's length. So a longer run wants no early draw that a
    shorter one dropped, and an extended fit equals an unbroken one.
    """
    return np.sort(draws[np.argsort(draws.astype(np.uint64) * _GOLDEN)[:size]])


def label_draws(
    model: NetworkModel,
    network: DynamicNetwork,
    num_chains: int,
    groups: dict[str, tuple[np.ndarray, dict[str, np.ndarray]]],
) -> xr.DataTree:
    """ArviZ data, from each group's draw numbers and its (chain, draw, ...) arrays, which may be longer."""
    labels, named = model.coordinates(network) | {"chain": np.arange(num_chains)}, model.dims
    attrs, datasets = {"inference_library": "dpgm_ppl", "inference_library_version": __version__}, {}
    if read := read_digest(form_of(model).terms, network):
        attrs[COVARIATES] = read
    for group, (numbers, tables) in groups.items():
        labels["draw"], variables = numbers, {}
        for name, table in tables.items():
            unnamed = tuple(f"{name}_dim_{axis}" for axis in range(table.ndim - 2))
            dims = ("chain", "draw", *named.get(name, unnamed)[: len(unnamed)])
            variables[name] = dims, table[:, : len(labels["draw"])]
        used = {"chain", "draw"}.union(*(dims for dims, _ in variables.values()))
        datasets[group] = xr.Dataset(variables, {dim: labels[dim] for dim in labels if dim in used}, attrs)
    return xr.DataTree.from_dict(datasets)
