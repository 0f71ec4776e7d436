"""Bayesian analysis of networks that change over time.

Names load on first use, so that `dpgm --help` need not wait for JAX.
"""

import sys
from importlib import import_module
from typing import Any

from dpgm_ppl._moved import MovedModules

__version__ = "0.3.0"
sys.meta_path.append(MovedModules())

_MODULES = {
    "InputError": "errors",
    "DPGMWarning": "errors",
    "DynamicNetwork": "data.network",
    "read_edges": "data.io.read",
    "DPGM": "models.dpgm",
    "HGPEPM": "models.rivals.hgpepm",
    "DGPPF": "models.rivals.dgppf",
    "DRIFT": "models.rivals.drift",
    "read_model": "models.specification",
    "AugmentedGibbs": "kernels.augmented",
    "OnlineGibbs": "kernels.online",
    "fit": "inference.fitting",
    "Fit": "inference.result",
    "load": "inference.loading",
    "find_groups": "inference.groups.consensus",
    "diagnose": "diagnostics.convergence",
    "prior_predictive": "diagnostics.prior",
    "simulate": "diagnostics.simulation",
    "elicit": "diagnostics.elicitation",
    "posterior_predictive": "diagnostics.posterior",
    "calibrate": "diagnostics.calibration.study",
    "joint_test": "diagnostics.joint",
    "write_report": "diagnostics.report",
    "evaluate": "evaluation.protocol",
    "compare": "evaluation.comparison",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name == "terms":
        return import_module(f"{__name__}.terms")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
