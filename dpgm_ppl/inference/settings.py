"""The options that decide a run's draws, and their defaults."""

from __future__ import annotations

import dataclasses
import math
import numbers
from typing import Any

import jax
import numpy as np

from dpgm_ppl.data.limits import MAX_REPEATS
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.fingerprint import Fingerprint

_MAX_SWEEPS = 10**9  # of warm-up, and after it; the kernels count sweeps in 32 bits
_FIRST_STAGE = ("num_warmup", "num_samples", "thinning")  # which a run that extends itself changes
_MAX_SECONDS = 600.0
_SHORT, _NEST = 100, 4  # draws under which chains are short; the fewest superchains, and chains in each
_CHANGEABLE = ("num_samples", "memory_budget", "until_converged", "max_seconds")  # when a run is resumed


def default_run_length(num_cells: int, *, quick: bool = False) -> tuple[int, int]:
    """Sweeps of warm-up and after it, falling with the number of cells, T·N·K.

    The `quick` ones fall further above a million cells, for a model whose predictions settle early there, and
    whose chains agree in no run that one could wait for.
    """
    usual = math.exp(np.interp(math.log(num_cells), np.log([2e4, 2.5e5, 5e6]), np.log([3000, 1000, 500])))
    cut = quick * np.interp(math.log(num_cells), np.log([1e6, 5e6]), [0, 1])
    num_warmup, num_samples = (100 * round(usual * (least / 500) ** cut / 100) for least in (200, 100))
    return num_warmup, num_samples


def check_whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """`value` as an int, or an error that names the argument."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise InputError(f"{name} must be at most {most:,}, not {value:,}.")
    return int(value)


@dataclasses.dataclass(frozen=True)
class Settings:
    """The arguments of `fit`, settled. `options` are the kernel's, and `x64` is JAX's precision.

    `fingerprint` is that of the user's code when the run began, if the model has any.
    """

    num_warmup: int
    num_samples: int
    num_chains: int = 4
    thinning: int = 1
    seed: int = 0
    method: str = "gibbs"
    memory_budget: float = 512
    options: dict[str, Any] = dataclasses.field(default_factory=dict)
    x64: bool = dataclasses.field(default_factory=lambda: bool(jax.enable_x64.value))
    until_converged: bool = False
    max_seconds: float = _MAX_SECONDS
    num_superchains: int | None = None  # sets of chains that share a start
    fingerprint: Fingerprint | None = dataclasses.field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        for name, least in {"num_warmup": 0, "num_samples": 1, "num_chains": 1, "thinning": 1}.items():
            object.__setattr__(self, name, check_whole(name, getattr(self, name), least, _MAX_SWEEPS))
        check_whole("num_chains", self.num_chains, 1, MAX_REPEATS)
        object.__setattr__(self, "seed", check_whole("seed", self.seed, 0))
        if self.thinning > self.num_samples:
            raise InputError(
                f"thinning = {self.thinning} keeps none of {self.num_samples} sweeps: raise num_samples."
            )
        for name, unit in {"memory_budget": "megabytes", "max_seconds": "seconds"}.items():
            value = getattr(self, name)
            if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
                raise InputError(f"{name} must be a positive number of {unit}, not {value!r}.")
        if self.until_converged not in (True, False):
            raise InputError(f"until_converged must be True or False, not {self.until_converged!r}.")
        if self.until_converged and self.num_chains < 2:
            raise InputError(
                "Convergence is judged by comparing chains: until_converged needs num_chains of 2 or more."
            )

    @classmethod
    def choose(cls, model: NetworkModel, network: DynamicNetwork, **given: Any) -> Settings:
        """The given settings, and defaults for those that are absent or None."""
        cells = network.num_snapshots * network.num_nodes * model.groups_for(network.num_nodes)
        quick = isinstance(model.core, DPGM) and model.core.flexible
        num_warmup, num_samples = default_run_length(cells, quick=quick)
        chosen = {name: value for name, value in given.items() if value is not None}
        settings = cls(**{"num_warmup": num_warmup, "num_samples": num_samples, **chosen})
        settings._check_limit(chosen)
        chains, short = settings.num_chains, settings.num_draws < _SHORT and not settings.until_converged
        sizes = (size for size in range(_NEST, chains // _NEST + 1) if chains % size == 0)
        return dataclasses.replace(settings, num_superchains=next(sizes, None) if short else None)

    def resumed(self, **given: Any) -> Settings:
        """These settings for a run that goes on. Only its length and its limits may change."""
        if self.x64 != jax.enable_x64.value:
            raise InputError(
                f"The run to resume was made in float{64 if self.x64 else 32}: "
                f"set JAX_ENABLE_X64={int(self.x64)} to continue it."
            )
        chosen = {name: value for name, value in given.items() if value is not None}
        if self.until_converged and chosen.get("until_converged", True):
            chosen = {name: value for name, value in chosen.items() if name not in _FIRST_STAGE}
        for name, value in chosen.items():
            if name not in _CHANGEABLE and value != getattr(self, name):
                raise InputError(
                    f"The run to resume has {name} = {getattr(self, name)!r}, not {value!r}: "
                    "leave that out, or start a new run."
                )
        settings = dataclasses.replace(self, **chosen)
        settings._check_limit(chosen)
        return settings

    def _check_limit(self, chosen: dict[str, Any]) -> None:
        if "max_seconds" in chosen and not self.until_converged:
            raise InputError(
                "max_seconds applies only to a run that continues until it converges: add "
                "until_converged=True (--until-converged)."
            )

    @property
    def num_sweeps(self) -> int:
        return self.num_warmup + self.num_samples

    @property
    def num_draws(self) -> int:
        return self.num_samples // self.thinning

    def draws_after(self, sweeps: int) -> int:
        """How many draws a chain has kept after this many sweeps."""
        return max(sweeps - self.num_warmup, 0) // self.thinning

    def sweeps_for(self, draw: int) -> int:
        """How many sweeps a chain has made when it keeps this draw, counted from 0."""
        return self.num_warmup + (int(draw) + 1) * self.thinning
