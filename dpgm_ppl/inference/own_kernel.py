"""`fit(kernel=...)`: our own kernels go to the usual runner, and any other to NumPyro's MCMC."""

from __future__ import annotations

from typing import Any

import jax
from numpyro.infer import MCMC
from numpyro.infer.mcmc import MCMCKernel

from dpgm_ppl.data.limits import check_memory
from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.layout import draw_bytes, needs_imputed
from dpgm_ppl.inference.progress import is_interactive, progress_bar
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.inference.settings import Settings
from dpgm_ppl.kernels.base import SweepKernel
from dpgm_ppl.models.base import NetworkModel


def kernel_of(model: Any, kernel: Any) -> MCMCKernel:
    """The kernel, or what a class or function makes of the model. It must be this model's."""
    if not isinstance(kernel, MCMCKernel) and callable(kernel):
        kernel = kernel(model)
    if not isinstance(kernel, MCMCKernel):
        raise InputError(f"kernel must be an MCMCKernel such as NUTS(model), not a {type(kernel).__name__}.")
    if (own := getattr(kernel, "model", None)) is not None and own != model:
        raise InputError("The kernel was made for another model: give it the model that fit gets.")
    return kernel


def run_kernel(
    kernel: MCMCKernel, model: NetworkModel, network: DynamicNetwork, settings: Settings, progress: bool
) -> Fit:
    """The chains take turns, and all their draws are held until the end."""
    needed = 3 * sum(draw_bytes(model, network, settings)) * settings.num_draws * settings.num_chains
    check_memory(f"Keeping every draw of {type(kernel).__name__}", needed, "raise thinning")
    mcmc = MCMC(
        kernel,
        num_warmup=settings.num_warmup,
        num_samples=settings.num_samples,
        num_chains=settings.num_chains,
        thinning=settings.thinning,
        chain_method="sequential",
        progress_bar=progress and is_interactive(),  # in a log, NumPyro's bar takes hundreds of lines
    )
    fields = ("imputed",) if isinstance(kernel, SweepKernel) and needs_imputed(model, network) else ()
    sweeps = settings.num_sweeps * settings.num_chains
    with progress_bar("Sampling", sweeps, "sweeps", shown=progress and not is_interactive()) as bar:
        mcmc.run(jax.random.key(settings.seed), network, extra_fields=fields)
        result = Fit.from_mcmc(mcmc, model, network)
        bar.update(sweeps)
    return result
