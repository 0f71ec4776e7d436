"""Which kernel samples which model."""

import inspect
from importlib import import_module
from typing import Any

from dpgm_ppl.errors import InputError
from dpgm_ppl.kernels.base import SweepKernel

# model class -> method -> "module.Class" in this package
_KERNELS = {
    "DPGM": {"gibbs": "augmented.AugmentedGibbs", "online": "online.OnlineGibbs"},
    "HGPEPM": {"gibbs": "rivals.hgpepm.HGPEPMGibbs"},
    "DGPPF": {"gibbs": "rivals.dgppf.DGPPFGibbs"},
    "DRIFT": {"gibbs": "rivals.drift.DRIFTGibbs"},
}


def kernel_for(model: Any, method: str = "gibbs", **options: Any) -> SweepKernel:
    """The kernel that `fit` runs for this model and method."""
    family = next((kind.__name__ for kind in type(model).__mro__ if kind.__name__ in _KERNELS), None)
    if family is None:
        raise InputError(f"No kernel samples a {type(model).__name__}: give one of {', '.join(_KERNELS)}.")
    if method not in _KERNELS[family]:
        raise InputError(f"{family} has no method {method!r}: choose {' or '.join(_KERNELS[family])}.")
    module, name = _KERNELS[family][method].split(".")
    kernel = getattr(import_module(f"dpgm_ppl.kernels.{module}"), name)
    allowed = list(inspect.signature(kernel).parameters)[1:]
    if unknown := sorted(set(options) - set(allowed)):
        raise InputError(f"{name} has no option {unknown[0]!r}: it takes {', '.join(allowed) or 'none'}.")
    return kernel(model, **options)
