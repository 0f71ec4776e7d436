"""Module paths of earlier releases, which import as the modules that now do their work."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "data.assembly": "data.io.assembly",
    "data.columns": "data.io.meaning.columns",
    "data.dates": "data.io.dates",
    "data.decoding": "data.io.formats.decoding",
    "data.events": "data.io.meaning.events",
    "data.files": "data.io.formats.files",
    "data.labels": "data.io.labels",
    "data.names": "data.io.meaning.names",
    "data.nodes": "data.io.nodes",
    "data.numbers": "data.io.numbers",
    "data.pairs": "data.io.pairs",
    "data.read": "data.io.read",
    "data.relations": "data.network",
    "data.sources": "data.io.formats.sources",
    "data.table": "data.io.table",
    "data.text": "data.io.formats.text",
    "data.times": "data.io.times",
    "data.windows": "data.io.windows",
    "diagnostics.calibration_limit": "diagnostics.calibration.limit",
    "diagnostics.calibration_ranks": "diagnostics.calibration.ranks",
    "diagnostics.calibration_replicate": "diagnostics.calibration.replicate",
    "diagnostics.calibration_result": "diagnostics.calibration.result",
    "diagnostics.display": "inference.display.pages",
    "diagnostics.monitors": "inference.agreement.monitors",
    "diagnostics.portraits": "inference.display.portraits",
    "diagnostics.workflow": "inference.workflow",
    "inference.alignment": "inference.groups.alignment",
    "inference.chain": "inference.runner.chain",
    "inference.checkpoints": "inference.runner.checkpoints",
    "inference.events": "inference.groups.events",
    "inference.executors": "inference.runner.executors",
    "inference.interrupts": "inference.runner.interrupts",
    "inference.run": "inference.runner.run",
    "kernels.allocation": "kernels.updates.allocation",
    "kernels.arrivals": "kernels.updates.arrivals",
    "kernels.blocks": "kernels.split",
    "kernels.collapse": "kernels.updates.collapse",
    "kernels.composite": "kernels.augmented",
    "kernels.dgppf": "kernels.rivals.dgppf",
    "kernels.draws": "kernels.updates.draws",
    "kernels.drift": "kernels.rivals.drift",
    "kernels.dynamics": "kernels.updates.dynamics",
    "kernels.features": "kernels.rivals.features",
    "kernels.hgpepm": "kernels.rivals.hgpepm",
    "kernels.memberships": "kernels.updates.memberships",
    "kernels.static": "kernels.rivals.static",
    "kernels.updates.scalars": "kernels.scalars",
    "models.dgppf": "models.rivals.dgppf",
    "models.drift": "models.rivals.drift",
    "models.features": "models.rivals.features",
    "models.hgpepm": "models.rivals.hgpepm",
    "models.rate.by_node": "kernels.updates.by_node",
    "models.simulation": "models.rate.simulation",
    "models.static": "models.rivals.static",
}


class MovedModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        return ModuleSpec(name, self) if package == __package__ and path in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        path = MOVED[module.__name__.partition(".")[2]]
        sys.modules[module.__name__] = import_module(f"{__package__}.{path}")
