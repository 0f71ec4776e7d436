"""Which kernel samples which model."""

import inspect
from importlib import import_module
from typing import Any

from dpgm_ppl.errors import InputError
from dpgm_ppl.kernels.base import SweepKernel

# model class -> method -> "module.Class" in this package
_KERNELS = {
    "Program": {"gibbs": "composite.NutsWithinGibbs"},
    "Relational": {"gibbs": "relational.RelationalGibbs"},
    "DPGM": {"gibbs": "augmented.AugmentedGibbs", "online": "online.OnlineGibbs"},
    "HGPEPM": {"gibbs": "rivals.hgpepm.HGPEPMGibbs"},
    "DGPPF": {"gibbs": "rivals.dgppf.DGPPFGibbs"},
    "DRIFT": {"gibbs": "rivals.drift.DRIFTGibbs"},
}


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
    module, name = methods[method].rsplit(".", 1)
    kernel = getattr(import_module(f"dpgm_ppl.kernels.{module}"), name)
    allowed = list(inspect.signature(kernel).parameters)[1:]
    if unknown := sorted(set(options) - set(allowed)):
        raise InputError(f"{name} has no option {unknown[0]!r}: it takes {', '.join(allowed) or 'none'}.")
    return kernel(model, **options)


def method_of(kernel: Any) -> tuple[str, dict[str, Any]] | None:
    """The method and the options with which `kernel_for` makes a kernel like this; None if it makes none."""
    path = f"{type(kernel).__module__}.{type(kernel).__name__}".removeprefix("dpgm_ppl.kernels.")
    for method in (method for each in _KERNELS.values() for method, own in each.items() if own == path):
        return method, {
            name: getattr(kernel, name) for name in list(inspect.signature(type(kernel)).parameters)[1:]
        }
    return None
