"""The result of a fit."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.inference.prediction import Predictor
from dpgm_ppl.inference.settings import Settings, check_whole
from dpgm_ppl.models.base import Draw, NetworkModel


class Position(NamedTuple):
    """Where a run stands: the sweeps made, and each chain's state as named arrays."""

    settings: Settings
    sweeps: int
    states: tuple[dict[str, np.ndarray], ...]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Posterior draws, with the model and the network that they came from.

    Attributes:
        model: the model, with `num_groups` settled.
        network: the data.
        idata: an ArviZ DataTree. `posterior` holds every draw of the scalars and small sites;
            `posterior_thinned` holds nearly evenly spaced draws of the large ones, such as `phi`.
        method: "gibbs", or "online", whose results are approximate.
    """

    model: NetworkModel
    network: DynamicNetwork
    idata: xr.DataTree
    method: str = "gibbs"
    _position: Position | None = None

    def __repr__(self) -> str:
        draws, thinned = (self.idata[group].sizes["draw"] for group in ("posterior", "posterior_thinned"))
        notes = ", approximate" * self.approximate + ", interrupted" * self.interrupted
        return (
            f"Fit({self.model.__name__} with {self.model.num_groups} groups, {self.network!r}, "
            f"{self.num_chains} × {draws:,} draws, {thinned} a chain of the large sites{notes})"
        )

    @property
    def interrupted(self) -> bool:
        """Whether the run stopped before it had made all its sweeps."""
        return self._position is not None and self._position.sweeps < self._position.settings.num_sweeps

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

    def link_probability(
        self, source: ArrayLike, target: ArrayLike, time: ArrayLike, *, interval: float | None = None
    ) -> Any:
        """The posterior mean probability of a link, pooled over chains, for observed pairs too.

        `source` and `target` are node labels and `time` counts snapshots from 0; all three broadcast.
        With `interval`, such as 0.9, returns the named tuple (mean, lower, upper).
        """
        return Predictor(self).by_label(source, target, time, interval)

    def forecast(
        self,
        source: ArrayLike,
        target: ArrayLike,
        steps: int = 1,
        *,
        interval: float | None = None,
        seed: int = 0,
    ) -> Any:
        """As `link_probability`, `steps` snapshots after the last: each thinned draw is run forward."""
        predictor = Predictor(self, steps=check_whole("steps", steps, 1), seed=seed)
        return predictor.by_label(source, target, 0, interval)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit, with its model and network, into a folder that `load` opens."""
        from dpgm_ppl.inference.saving import save

        save(self, path, overwrite=overwrite)
