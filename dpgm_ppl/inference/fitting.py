"""`fit`: check the request, run the chains, and keep them safe on the way."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import jax

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import DPGMWarning, InputError
from dpgm_ppl.inference.cautions import warn_about
from dpgm_ppl.inference.cost import check_fits
from dpgm_ppl.inference.driver import Driver
from dpgm_ppl.inference.folders import claimed
from dpgm_ppl.inference.own_kernel import kernel_of, run_kernel
from dpgm_ppl.inference.preflight import check_folder, check_sites
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.inference.resuming import settings_for
from dpgm_ppl.inference.runner.chain import Float32Overflow
from dpgm_ppl.inference.runner.checkpoints import Checkpoints
from dpgm_ppl.inference.runner.cluster import WorkersLost
from dpgm_ppl.inference.runner.executors import open_executor
from dpgm_ppl.inference.runner.run import Run
from dpgm_ppl.inference.settings import Settings
from dpgm_ppl.inference.starting import model_after, settings_after
from dpgm_ppl.kernels.registry import kernel_for, method_of
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.probing import as_model, check_model
from dpgm_ppl.models.relational import program_of
from dpgm_ppl.models.tracing import ModelCall
from dpgm_ppl.numerics.devices import on_platform

_LOCAL_SECONDS, _REMOTE_SECONDS = 0.5, 2.0  # a job's length; a remote one must pay for its transfer
_IN_FLOAT64 = (
    "Some links are so certain that their rates are too large for float32, so the run starts again in "
    "float64. Set JAX_ENABLE_X64=1 to start there, and to resume this run."
)


def fit(
    model: NetworkModel | Callable[[DynamicNetwork], Any],
    network: DynamicNetwork,
    *,
    num_chains: int | None = None,
    num_warmup: int | None = None,
    num_samples: int | None = None,
    thinning: int | None = None,
    seed: int | None = None,
    method: str | None = None,
    memory_budget: float | None = None,
    progress: bool = True,
    executor: Executor | str | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool | Fit = False,
    overwrite: bool = False,
    start: Fit | None = None,
    until_converged: bool | None = None,
    max_seconds: float | None = None,
    kernel: Any = None,
    **options: Any,
) -> Fit:
    """Draw from a model's posterior. After Ctrl-C, returns the draws so far, with a warning.

    Args:
        model: a model such as `DPGM()`, under NumPyro handlers or not, or a function that calls one. Gibbs
            moves the sites that it knows, and NUTS the rest.
        num_chains: 4 by default. They share the usable cores, and use a GPU only if asked to.
        num_warmup: sweeps to discard; 200 to 3,000 by default, by the size of the data.
        num_samples: sweeps after those; as many by default, or fewer on a large network.
        thinning: sweeps for each kept draw, 1 by default. As in NumPyro, a chain keeps
            `num_samples // thinning` draws.
        seed: 0 by default. The draws do not depend on threads, executors or interruptions.
        method: "gibbs" (the default), or "online", which is approximate.
        memory_budget: megabytes for all chains' draws of the large sites, such as `phi`; 512 by
            default. A chain keeps at most 250 such draws, and 2 even if they exceed the budget.
        progress: show a bar on standard error.
        executor: a `concurrent.futures` executor or a Dask scheduler's address to run the chains on.
        out: a folder for checkpoints, and then for the fit.
        resume: True to go on with the run in `out`, or a fit to go on from. Its settings are kept;
            a larger `num_samples` extends it.
        overwrite: replace a run that `out` already holds.
        start: a fit of the same model to the first snapshots of `network`, perhaps with fewer nodes. The run
            is new and exact, but its chains start where those ended. By default it has that fit's numbers of
            chains and groups, and about a fifth of the usual sweeps.
        until_converged: extend the chains until `diagnose` calls them converged at two looks in a row.
            `num_warmup`, `num_samples` and `thinning` then describe the first stage. See `Fit.stopped_for`.
        max_seconds: when such a run gives up, not counting the time to compile; 600 by default.
        kernel: an `MCMCKernel` of the model, such as `NUTS(model)`. One from outside this package runs
            under NumPyro's `MCMC`, without checkpoints, executors or `until_converged`.
        options: passed to the kernel, such as `batch_share` for the online method.
    """
    _check_arguments(model, network, resume, out, overwrite)
    kernel = None if kernel is None else kernel_of(model, kernel)
    if kernel is not None and (method or options):
        raise InputError(f"kernel= settles how to sample: leave out {next(iter(options), 'method')}=.")
    if ours := method_of(kernel):
        (method, options), kernel = ours, None
    model = as_model(model, network) if start is None else model_after(start, model, network)
    check_sites(model, network)
    given = {
        "num_chains": num_chains,
        "num_warmup": num_warmup,
        "num_samples": num_samples,
        "thinning": thinning,
        "seed": seed,
        "method": method,
        "memory_budget": memory_budget,
        "until_converged": until_converged,
        "max_seconds": max_seconds,
        "options": options or None,
    }
    with claimed(out):
        checkpoints = None if out is None else Checkpoints(Path(out).expanduser())
        if checkpoints is not None and resume is not True and not overwrite:
            checkpoints.check_unused()
        if kernel is None:
            result, notes = _run_chains(model, network, given, checkpoints, resume, start, executor, progress)
        else:
            ours_only = {
                "resume": resume,
                "start": start,
                "executor": executor,
                "until_converged": until_converged,
            }
            for name in filter(ours_only.get, ours_only):
                raise InputError(f"{name} needs a kernel of this package: leave it out, or kernel=.")
            settings, notes = Settings.choose(model, network, **given), []
            if checkpoints is not None:
                check_folder(checkpoints.folder, model, network, settings)
            with on_platform():
                result = run_kernel(kernel, model, network, settings, progress)
            if checkpoints is not None:
                checkpoints.write(result)
    warn_about(result, *notes)
    return result


def _run_chains(
    model: NetworkModel,
    network: DynamicNetwork,
    given: dict[str, Any],
    checkpoints: Checkpoints | None,
    resume: bool | Fit,
    start: Fit | None,
    executor: Executor | str | None,
    progress: bool,
) -> tuple[Fit, list[str]]:
    """The fit, saved if there is a folder; and what the run itself has to warn of."""
    earlier = checkpoints.latest() if checkpoints is not None and resume is True else resume or None
    assert not isinstance(earlier, bool)
    resumed = earlier is not None
    if resumed or start is None:
        settings = settings_for(earlier, model, network, given)
    else:
        settings = settings_after(start, model, network, given)
    kernel = kernel_for(model, settings.method, **settings.options)  # refuses here what the workers would
    check_fits(model, network, settings, local=executor is None)
    if program_of(model) is not None:
        kernel.check(ModelCall(model, (network,), {}))
    if settings.until_converged and earlier is not None and earlier.stopped_for == "agreement":
        if checkpoints is not None and resume is not True:
            checkpoints.write(earlier)
        return earlier, []
    if checkpoints is not None:
        check_folder(checkpoints.folder, model, network, settings)
    seconds = _LOCAL_SECONDS if executor is None else _REMOTE_SECONDS
    driver = Driver(
        Run(model, network, settings, earlier, None if resumed else start), seconds, checkpoints, progress
    )
    del earlier  # its draws are copied, and may be large
    try:
        with open_executor(executor) as pool:
            driver.sample(pool)
    except KeyboardInterrupt:
        if not driver.run.position.sweeps:
            raise
    except Float32Overflow:
        if resumed:
            raise
        warnings.warn(_IN_FLOAT64, DPGMWarning, stacklevel=3)
        with jax.enable_x64(True):
            return _run_chains(model, network, given, checkpoints, False, start, executor, progress)
    except WorkersLost as error:
        if checkpoints is None or not (sweeps := driver.run.position.sweeps):
            raise
        checkpoints.write(driver.run.result())
        raise WorkersLost(
            f"{error} The {sweeps:,} sweeps so far are safe in {checkpoints.folder}: go on with --resume."
        ) from error
    result = driver.run.result()
    if checkpoints is not None:
        checkpoints.write(result)
    if not result.idata["posterior"].sizes["draw"]:
        raise KeyboardInterrupt  # in the warm-up, so there is no draw to return
    return result, [driver.outcome()] * (result.stopped_for == "time")


def _check_arguments(model: Any, network: Any, resume: Any, out: Any, overwrite: bool) -> None:
    if isinstance(model, DynamicNetwork):
        raise InputError("The model comes first: call fit(model, network).")
    check_model(model)
    if not isinstance(network, DynamicNetwork):
        raise InputError(
            f"fit takes a DynamicNetwork, not a {type(network).__name__}: "
            "make one with read_edges or DynamicNetwork.from_array."
        )
    if not network.has_data:
        raise InputError("This network's links are yet to be drawn: fit data, or use prior_predictive.")
    if not isinstance(resume, bool | Fit) or (resume is True and out is None):
        raise InputError('resume takes a fit, or True with the folder of the run: out="run", resume=True.')
    if resume is True and overwrite:
        raise InputError("--resume goes on with a run and --overwrite replaces it: give only one.")
