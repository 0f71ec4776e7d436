"""What would make a run fail at its end, found before its first sweep."""

from __future__ import annotations

import itertools
import re
import shutil
from pathlib import Path

import jax
import numpy as np
from numpyro import handlers

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.layout import draw_bytes, num_thinned
from dpgm_ppl.inference.saving import CHECKPOINT_FILE, FIT_FILE
from dpgm_ppl.inference.settings import Settings
from dpgm_ppl.models.base import NetworkModel, form_of
from dpgm_ppl.models.dpgm import RECENT
from dpgm_ppl.models.fingerprint import as_code_runs
from dpgm_ppl.models.links import IMPUTED_LINKS
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.models.program import Program
from dpgm_ppl.models.rate.term import AHEAD
from dpgm_ppl.models.relational import program_of
from dpgm_ppl.models.tracing import ModelCall
from dpgm_ppl.models.wiring import Wiring
from dpgm_ppl.numerics.compiling import quick_jit

_RESERVED = ("chain", "draw", "log_lik", "active_groups", IMPUTED_LINKS, RECENT, AHEAD)
_UNSTORABLE = re.compile("[/\0\ud800-\udfff]|_nc4_non_coord_")  # netCDF gives the last a meaning
_PRIOR_DRAWS = 20


def check_sites(model: NetworkModel, network: DynamicNetwork) -> None:
    """Refuse a site whose draws could not be labelled, saved or told from a fit's own values."""
    program = program_of(model)
    sites = {*model.dims, *model.priors, *(program.outline.shapes if program else ())} - {*model.fixed}
    if program is None or IMPUTED_LINKS not in program.outline.shapes:
        sites.discard(IMPUTED_LINKS)  # a model of relations lists it as its own
    labelled, large = model.coordinates(network), model.thinned_sites
    for name in sorted(sites):
        if name in _RESERVED:
            raise InputError(f"A fit uses the name {name!r} itself: rename your parameter.")
        if not name.strip(".") or _UNSTORABLE.search(name):
            raise InputError(f"A fit cannot store a parameter under the name {name!r}: rename it.")
        for other in sorted(sites) if name in labelled else ():
            if name in model.dims.get(other, ()) and (name in large) == (other in large):
                raise InputError(
                    f"{name!r} names both a parameter and a dimension of {other}: rename that parameter, or "
                    "the column that it is named after."
                )
    if program is not None:
        _check_deterministic(program)


def _check_deterministic(program: Program) -> None:
    trace = ModelCall(program, (program.network,), {}).trace({})
    for name in filter(trace.__contains__, program.outline.derived):
        value = trace[name]["value"]
        is_array = isinstance(value, jax.Array | np.ndarray | np.generic | int | float)
        if not is_array or np.asarray(value).dtype.kind not in "biufc":
            raise InputError(
                f"The deterministic site {name!r} is a {getattr(value, 'dtype', type(value).__name__)}, and "
                "a fit can store only numeric arrays: record each such array as a separate site."
            )
        if name in program.thinned_sites or np.isfinite(value).all():
            continue
        if _never_finite(program, name):
            raise InputError(
                f"The deterministic site {name!r} has an infinite or undefined value in each of "
                f"{_PRIOR_DRAWS} draws from the prior, and a fit stores only finite ones: fix or remove it."
            )


def _never_finite(program: Program, name: str) -> bool:
    @quick_jit
    def draw(key: jax.Array) -> jax.Array:
        return handlers.trace(handlers.seed(program, key)).get_trace(program.network)[name]["value"]

    try:
        return not any(np.isfinite(draw(jax.random.key(i))).all() for i in range(_PRIOR_DRAWS))
    except (NotImplementedError, ValueError):  # an improper prior, or a draw that the model refuses
        return False


def check_forecasts(model: NetworkModel, network: DynamicNetwork, steps: int) -> None:
    """Refuse a term of the user's that has no value so many snapshots after this network's last."""
    model, network = as_code_runs(as_model(model, network), network)
    if not form_of(model).terms:  # as in the rival models, whose traces have no wiring
        return
    trace = ModelCall(model, (network,), {}).trace({})
    sites = {
        name: site["value"] for name, site in trace.items() if site["type"] in ("sample", "deterministic")
    }
    values = jax.tree.map(np.asarray, sites | Wiring.of(trace).values)
    for term in form_of(model).terms:
        list(itertools.islice(term.onward(np.random.default_rng(0), values), steps))


def check_folder(folder: Path, model: NetworkModel, network: DynamicNetwork, settings: Settings) -> None:
    """Refuse a folder in which the fit will find no place."""
    for path in (folder / FIT_FILE, folder / CHECKPOINT_FILE):
        if path.is_dir():
            raise InputError(f"{path} is a folder, where the run needs a file: move it, or choose another.")
    small, large = draw_bytes(model, network, settings)
    needed = settings.num_chains * (
        small * settings.num_draws + large * num_thinned(model, network, settings)
    )
    try:
        disk = shutil.disk_usage(folder)
    except OSError:
        return
    if disk.total and needed > disk.free:  # some network file systems report no size
        raise InputError(
            f"The fit needs about {needed / 1e6:,.1f} MB in {folder}, and {disk.free / 1e6:,.1f} MB is free: "
            "free some space, choose another folder, or lower --memory-budget."
        )
