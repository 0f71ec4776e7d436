"""Which kernel samples which model."""

import inspect
from typing import Any

from dpgm_ppl.errors import InputError
from dpgm_ppl.kernels.augmented import AugmentedGibbs, NutsWithinGibbs, wants_extra_moves
from dpgm_ppl.kernels.base import SweepKernel
from dpgm_ppl.kernels.online import OnlineGibbs
from dpgm_ppl.kernels.relational import RelationalGibbs
from dpgm_ppl.kernels.rivals.dgppf import DGPPFGibbs
from dpgm_ppl.kernels.rivals.drift import DRIFTGibbs
from dpgm_ppl.kernels.rivals.hgpepm import HGPEPMGibbs

# by the name of the model's class, and by method
_KERNELS: dict[str, dict[str, type[SweepKernel]]] = {
    "Program": {"gibbs": NutsWithinGibbs},
    "Relational": {"gibbs": RelationalGibbs},
    "DPGM": {"gibbs": AugmentedGibbs, "online": OnlineGibbs},
    "HGPEPM": {"gibbs": HGPEPMGibbs},
    "DGPPF": {"gibbs": DGPPFGibbs},
    "DRIFT": {"gibbs": DRIFTGibbs},
}
_EARLIER_NAME = "plain"  # of the opposite of `extra_moves`: accepted, but not offered


def kernel_for(model: Any, method: str = "gibbs", **options: Any) -> SweepKernel:
    """The kernel that `fit` runs for this model and method."""
    family = next((kind.__name__ for kind in type(model).__mro__ if kind.__name__ in _KERNELS), None)
    if family is None:
        raise InputError(
            f"No kernel samples a {type(model).__name__}: give one of {', '.join(list(_KERNELS)[2:])}."
        )
    if method not in (methods := _KERNELS[family]):
        family = {"Program": "A model of your own", "Relational": "A model of relations"}.get(family, family)
        raise InputError(f"{family} has no method {method!r}: choose {' or '.join(methods)}.")
    kernel = methods[method]
    if unknown := sorted(set(options) - set(_arguments(kernel))):
        allowed = ", ".join(_options(kernel)) or "none"
        raise InputError(f"{kernel.__name__} has no option {unknown[0]!r}: it takes {allowed}.")
    return kernel(model, **options)


def method_of(kernel: Any) -> tuple[str, dict[str, Any]] | None:
    """The method and the options with which `kernel_for` makes a kernel like this; None if it makes none."""
    for method in (
        method for each in _KERNELS.values() for method, own in each.items() if own is type(kernel)
    ):
        return method, recorded_options({name: getattr(kernel, name) for name in _options(type(kernel))})
    return None


def recorded_options(options: dict[str, Any]) -> dict[str, Any]:
    """A kernel's options as a run saves and compares them, the same in every release.

    Saved runs hold the opposite of `extra_moves`, under its earlier name.
    """
    if "extra_moves" not in options:
        return options
    others = {name: value for name, value in options.items() if name != "extra_moves"}
    return others | {_EARLIER_NAME: not wants_extra_moves(options["extra_moves"], options.get(_EARLIER_NAME))}


def _options(kernel: type[SweepKernel]) -> list[str]:
    return [name for name in _arguments(kernel) if name != _EARLIER_NAME]


def _arguments(kernel: type[SweepKernel]) -> list[str]:
    return list(inspect.signature(kernel).parameters)[1:]
