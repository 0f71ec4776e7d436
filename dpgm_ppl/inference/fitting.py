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
from dpgm_ppl.kernels.registry import kernel_for, method_of, recorded_options
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.probing import as_model, check_model
from dpgm_ppl.models.relational import program_of
from dpgm_ppl.models.tracing import ModelCall
from dpgm_ppl.numerics.devices import on_platform

_LOCAL_SECONDS, _REMOTE_SECONDS = 0.5, 2.0  # a job's length; a remote one must pay for its transfer
_IN_FLOAT64 = (
    "The rates of some almost certain links are too large for float32, so the run is starting again in "
    "float64. Set JAX_ENABLE_X64=1 to use float64 from the start, and also if you resume this run."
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
    """Sample from the posterior of a model by Markov chain Monte Carlo.

    A sweep is one iteration of the sampler, in which every parameter is updated. After Ctrl-C, the draws made
    so far are returned with a warning.

    Args:
        model: a model such as `DPGM.recommended()`, which may be wrapped in NumPyro handlers, or a function
            that calls such a model. The built-in parameters are sampled by Gibbs updates, and any others
            by NUTS.
        network: the data, from `read_edges` or one of the constructors of `DynamicNetwork`.
        num_chains: the number of chains, 4 by default. They share the available cores, and use a GPU only
            if JAX is told to.
        num_warmup: the number of warm-up sweeps, which are discarded. The default falls from 3,000 to 200
            as the network grows.
        num_samples: the number of sweeps after the warm-up. The default is the same as that of
            `num_warmup`, or smaller on a large network.
        thinning: the number of sweeps for each stored draw, 1 by default. As in NumPyro, a chain stores
            `num_samples // thinning` draws.
        seed: the random seed, 0 by default. The draws do not depend on threads, executors or interruptions.
        method: "gibbs" (the default), which is exact, or "online", which is approximate.
        memory_budget: the megabytes that all chains together may use for draws of the large parameters,
            such as the memberships `phi`; 512 by default. A chain stores at most 250 such draws, and at
            least 2 even if they exceed the budget.
        progress: whether to show progress on standard error.
        executor: a `concurrent.futures` executor, or the address of a Dask scheduler, on which to run the
            chains. By default they run in threads of this process.
        out: a folder in which to keep checkpoints during the run, and the fit at its end.
        resume: True to continue the run in `out`, or a fit to continue from. The run keeps its settings,
            except that a larger `num_samples` extends it.
        overwrite: whether to replace a run that is already in `out`.
        start: a fit of the same model to the first snapshots of `network`, possibly with fewer nodes. The
            chains start where those of that fit ended, and sample the exact posterior given all the data.
            By default the run has that fit's numbers of chains and groups, and about a fifth of the usual
            number of sweeps.
        until_converged: whether to extend the chains until they pass the checks of `diagnose` twice in a
            row. `num_warmup`, `num_samples` and `thinning` then describe the first stage of the run, and
            `Fit.stopped_for` says why it ended.
        max_seconds: the time limit of a run with `until_converged`, 600 by default. Compilation does not
            count towards it.
        kernel: a NumPyro `MCMCKernel` for the model, such as `NUTS(model)`. A kernel from another package
            runs under NumPyro's `MCMC`, without checkpoints, executors or `until_converged`.
        options: further keywords for the kernel, such as `extra_moves=False` for the basic sweep, or
            `batch_share` for the online method.

    Returns:
        A `Fit`, with the draws, the model and the network. Check it with `diagnose` before you use it.

    Raises:
        InputError: if an argument is invalid, the model does not suit the network, the run would not fit in
            memory or on disk, `out` already holds a run, the run to resume or start from has other data or
            another model, or the rates overflow.
        KeyboardInterrupt: if the run is interrupted before its first draw.

    Examples:
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> fit.idata["posterior"]["log_lik"].shape  # chains and draws
        (2, 50)
    """
    _check_arguments(model, network, resume, out, overwrite)
    kernel = None if kernel is None else kernel_of(model, kernel)
    if kernel is not None and (method or options):
        raise InputError(
            f"kernel= already determines the sampler: leave out {next(iter(options), 'method')}=."
        )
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
        "options": recorded_options(options) or None,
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
                raise InputError(f"{name} needs a kernel of this package: leave out either {name} or kernel.")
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
            f"{error} The {sweeps:,} sweeps so far are safe in {checkpoints.folder}: continue with --resume."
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
        raise InputError(
            "This network has no data, only nodes and snapshots: fit a network with observed links, or "
            "simulate on this one with prior_predictive."
        )
    if not isinstance(resume, bool | Fit) or (resume is True and out is None):
        raise InputError('resume takes a fit, or True with the folder of the run: out="run", resume=True.')
    if resume is True and overwrite:
        raise InputError("--resume continues a run and --overwrite replaces it: give only one.")
