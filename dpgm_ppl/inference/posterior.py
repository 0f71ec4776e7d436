"""What a fit holds. `Fit` adds what can be done with it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from dpgm_ppl.data.network import DynamicNetwork, RelationalNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.layout import COVARIATES
from dpgm_ppl.inference.settings import Settings
from dpgm_ppl.models.base import Draw, NetworkModel, form_of
from dpgm_ppl.models.rate.design import read_digest
from dpgm_ppl.models.relational import Relational

_ENDINGS: dict[str | None, str] = {
    "agreement": ", stopped on convergence",
    "time": ", stopped at its time limit",
}


class Position(NamedTuple):
    """Where a run stands: the sweeps made, and each chain's state as named arrays."""

    settings: Settings
    sweeps: int
    states: tuple[dict[str, np.ndarray], ...]
    passes: int = 0  # the looks in a row at which the chains agreed
    stopped_for: str | None = None


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The attributes that `Fit` documents, and the draws one by one."""

    model: NetworkModel
    network: DynamicNetwork
    idata: xr.DataTree
    method: str = "gibbs"
    _position: Position | None = None

    def __post_init__(self) -> None:
        """The model and the draws must be of this network, or predictions would silently be of another."""
        form = form_of(self.model)
        if form.design is None or (read := form.design.network) is None:
            read = self.network
        given = read_digest(form.terms, self.network)
        drawn = self.idata["posterior"].attrs.get(COVARIATES, given) if "posterior" in self.idata else given
        same_links = not form.lags or np.array_equal(read.links, self.network.links)
        if not (same_links and given == drawn == read_digest(form.terms, read)):
            raise InputError(
                "This network has other covariates than the one that was fitted. To ask what they would "
                "change, pass it to the fit's link_probability or forecast as network=."
            )

    def __repr__(self) -> str:
        draws, thinned = (self.idata[group].sizes["draw"] for group in ("posterior", "posterior_thinned"))
        notes = ", approximate" * self.approximate + ", interrupted" * self.interrupted
        notes += _ENDINGS.get(self.stopped_for, "")
        return (
            f"Fit({self.model.__name__} with {self.model.num_groups} groups, {self.network!r}, "
            f"{self.num_chains} × {draws:,} draws, {thinned} per chain of the large parameters{notes})"
        )

    @property
    def interrupted(self) -> bool:
        """Whether the run stopped before it had made all its sweeps."""
        if (position := self._position) is None:
            return False
        extending = position.settings.until_converged and position.stopped_for is None
        return extending or position.sweeps < position.settings.num_sweeps

    @property
    def stopped_for(self) -> str | None:
        """Why a run with `until_converged` ended, or None for any other run.

        It is "agreement" if the chains converged, and "time" if the run reached `max_seconds` first.
        """
        return None if self._position is None else self._position.stopped_for

    @property
    def superchains(self) -> np.ndarray | None:
        """The superchain (set of chains with a common start) of each chain, or None if there are none."""
        size = None if self._position is None else self._position.settings.num_superchains
        return None if size is None else np.arange(self.num_chains) % size

    @property
    def approximate(self) -> bool:
        """Whether the fit used the online method, whose draws are not from the exact posterior."""
        return self.method == "online"

    @property
    def num_chains(self) -> int:
        """The number of chains."""
        return self.idata["posterior"].sizes["chain"]

    def relation(self, label: Any) -> Self:
        """Extract the fit of one relation from a fit to a network with several.

        Args:
            label: the label of the relation.

        Returns:
            A fit with that relation's links and parameters, and the memberships that all relations share.
            Its `log_lik` and `active_groups` are still those of all relations. It cannot be resumed.

        Raises:
            InputError: if the network has no relation with this label.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> work = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> play = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=1).network
            >>> network = dp.DynamicNetwork.from_relations({"work": work, "play": play})
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM(3, memberships="static"), network, **run)
            >>> fit.relation("work").network.num_links == work.num_links
            True
        """
        layer = self.network.relation(label)
        assert isinstance(self.network, RelationalNetwork) and isinstance(self.model, Relational)
        at = self.network.relation_index(label)
        groups = {
            name: group.to_dataset().isel(relation=at, drop=True, missing_dims="ignore")
            for name, group in self.idata.children.items()
        }
        position = self._position and self._position._replace(states=())
        return type(self)(self.model.base, layer, xr.DataTree.from_dict(groups), self.method, position)

    def by_relation(self) -> dict[Any, Self]:
        """`relation` of each label; or under None this fit, if its links are of one kind."""
        labels = self.network.relations
        return {None: self} if labels is None else {label: self.relation(label) for label in labels.tolist()}

    def draws(self, chain: int, limit: int | None = None) -> Iterator[Draw]:
        """Iterate over the thinned draws of one chain.

        Args:
            chain: the position of the chain, counted from 0.
            limit: the largest number of draws to give, evenly spaced. By default all are given.

        Yields:
            A dict from the name of each parameter, fixed ones included, to its value in one draw.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
            >>> [draw["lam"].shape for draw in fit.draws(0, limit=2)]
            [(3, 3), (3, 3)]
        """
        thinned = self.idata["posterior_thinned"].to_dataset().isel(chain=chain)
        small = self.idata["posterior"].to_dataset().isel(chain=chain).sel(draw=thinned["draw"])
        arrays = {str(name): array.values for group in (small, thinned) for name, array in group.items()}
        for i in _evenly(thinned.sizes["draw"], limit):
            yield {**self.model.fixed, **{name: array[i] for name, array in arrays.items()}}

    def draw_numbers(self, limit: int | None = None) -> np.ndarray:
        """The `draw` coordinate of each of `draws`."""
        numbers = np.asarray(self.idata["posterior_thinned"]["draw"])
        return numbers[_evenly(len(numbers), limit)]


def _evenly(size: int, limit: int | None) -> np.ndarray:
    return np.linspace(size - 1, 0, min(size, limit or size)).round().astype(int)[::-1]
