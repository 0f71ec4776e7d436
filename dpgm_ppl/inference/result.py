"""The result of a fit."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np
import xarray as xr

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.models.base import Draw, NetworkModel


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Posterior draws, with the model and the network that they came from.

    Attributes:
        model: the model, with `num_groups` settled.
        network: the data.
        idata: an ArviZ DataTree. `posterior` holds every draw of the scalars and small sites;
            `posterior_thinned` holds evenly spaced draws of the large ones, such as `phi` and `lam`.
        method: "gibbs", or "online", whose results are approximate.
    """

    model: NetworkModel
    network: DynamicNetwork
    idata: xr.DataTree
    method: str = "gibbs"

    @property
    def approximate(self) -> bool:
        return self.method == "online"

    @property
    def num_chains(self) -> int:
        return self.idata["posterior"].sizes["chain"]

    def draws(self, chain: int, limit: int | None = None) -> Iterator[Draw]:
        """One chain's thinned draws of every site, as NumPy arrays; at most `limit`, evenly spaced."""
        thinned = self.idata["posterior_thinned"].to_dataset().isel(chain=chain)
        small = self.idata["posterior"].to_dataset().isel(chain=chain).sel(draw=thinned["draw"])
        arrays = {str(name): array.values for group in (small, thinned) for name, array in group.items()}
        size = thinned.sizes["draw"]
        for i in np.linspace(size - 1, 0, min(size, limit or size)).round().astype(int)[::-1]:
            yield {**self.model.fixed, **{name: array[i] for name, array in arrays.items()}}
