"""A new run from an earlier fit of less data: the checks, and the settings of such a run.

The posterior is that of the new data alone. The earlier fit only says where the chains start.
"""

from __future__ import annotations

import dataclasses
import math
import warnings
from typing import Any

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import DPGMWarning, InputError
from dpgm_ppl.inference.continuation import first_difference
from dpgm_ppl.inference.posterior import Posterior
from dpgm_ppl.inference.resuming import code_changes, listed, settings_for, text_changes
from dpgm_ppl.inference.settings import Settings
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.fingerprint import fingerprint, has_own_code
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.models.relational import Relational, program_of

_LEAST_WARMUP, _SAMPLES = 0.1, 0.3  # as shares of a new fit's


def model_after(start: Posterior, model: Any, network: DynamicNetwork) -> NetworkModel:
    """The model resolved for the network, with the groups of `start` unless it has a number of its own.

    Raises:
        InputError: if the network does not continue that of `start`, or the model is another.
    """
    if not isinstance(start, Posterior):
        raise InputError(f"start takes a fit, not a {type(start).__name__}: open a saved one with load.")
    if (difference := first_difference(start.network, network)) is not None:
        raise InputError(
            f"The data do not extend those of the fit to start from: {difference}. Give the same data and "
            "reading options with further snapshots or nodes, or leave out start (--start)."
        )
    model = model.base if isinstance(model, Relational) else model
    if isinstance(model, NetworkModel) and model.num_groups is None:
        model = dataclasses.replace(model, num_groups=start.model.num_groups)
    resolved = as_model(model, network)
    if changes := _model_changes(start, model, resolved):
        raise InputError(
            f"The fit to start from has another model, with {listed(changes)}: give the same model, or leave "
            "out start (--start)."
        )
    return resolved


def settings_after(
    start: Posterior, model: NetworkModel, network: DynamicNetwork, given: dict[str, Any]
) -> Settings:
    """By default the run is short, and its warm-up grows with the share of the data that is new."""
    usual = Settings.choose(model, network)
    new = 1 - start.network.present.size / network.present.size
    defaults = {
        "num_chains": start.num_chains,
        "num_warmup": math.ceil(usual.num_warmup * max(_LEAST_WARMUP, new / 2)),
        "num_samples": math.ceil(usual.num_samples * _SAMPLES),
    }
    chosen = {name: value for name, value in given.items() if value is not None}
    settings = settings_for(None, model, network, defaults | chosen)
    if settings.method == "online":
        raise InputError("start (--start) does not work with the method online: leave out one of the two.")
    if settings.num_chains > start.num_chains:
        raise InputError(
            f"The fit to start from has {start.num_chains} chains, and chains with the same starting point "
            "would make convergence look better than it is: give at most that many, or leave out start "
            "(--start)."
        )
    nested = start.superchains is not None and settings.num_chains == start.num_chains
    shared = start._position.settings.num_superchains if nested and start._position else None
    return dataclasses.replace(settings, num_superchains=None if settings.until_converged else shared)


def _model_changes(start: Posterior, model: Any, resolved: NetworkModel) -> list[str]:
    """The models are compared on the old network, since priors and terms may follow the network."""
    code = start._position and start._position.settings.fingerprint
    try:
        with warnings.catch_warnings(action="ignore", category=DPGMWarning):
            before = as_model(model, start.network)
        now = fingerprint(before, start.network) if code else None
    except Exception:
        if not has_own_code(resolved):
            raise
        return _site_changes(start.model, resolved)  # the user's code holds arrays of the new size
    old, new = _held_shapes(start.model), _held_shapes(before)
    if old != new and old.keys() == new.keys():  # likewise
        return _site_changes(start.model, resolved)
    return list(text_changes(start.model, before)) or (code_changes(code, now) if code and now else [])


def _held_shapes(model: NetworkModel) -> dict[str, tuple[int, ...]]:
    program = program_of(model)
    return {} if program is None else {name: x.shape for name, x in program.held.items() if x.ndim}


def _site_changes(before: NetworkModel, now: NetworkModel) -> list[str]:
    """What can be compared of two models of different networks."""
    if before.num_groups != now.num_groups:
        return [f"num_groups = {before.num_groups}"]
    old, new = (_sites(model) for model in (before, now))
    return [f"the site {name}" if name in old else f"no site {name}" for name in sorted(old ^ new)]


def _sites(model: NetworkModel) -> set[str]:
    program = program_of(model)
    return {*model.dims, *model.priors} if program is None else {*program.outline.priors}
