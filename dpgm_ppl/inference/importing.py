"""The draws of a finished `numpyro.infer.MCMC`, in the form of a fit."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import lax
from numpyro.infer import MCMC

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.layout import MOST_THINNED, label_draws, needs_imputed, spread
from dpgm_ppl.models.base import NetworkModel
from dpgm_ppl.models.naming import kept_name
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.tracing import ModelCall, free_sites, shape_of
from dpgm_ppl.numerics.compiling import jit


def draws_of(mcmc: Any, model: NetworkModel, network: DynamicNetwork) -> xr.DataTree:
    if not isinstance(mcmc, MCMC) or mcmc.last_state is None:
        raise InputError(
            "from_mcmc takes a numpyro.infer.MCMC that has run: call mcmc.run(key, network) first."
        )
    if any(isinstance(given, DynamicNetwork) and given != network for given in getattr(mcmc, "_args", ())):
        raise InputError("The MCMC ran on another network: pass the one that mcmc.run got.")
    data, extra = observe(network), mcmc.get_extra_fields(True)
    samples = {kept_name(name): values for name, values in mcmc.get_samples(True).items()}
    trace = ModelCall(model, (data,), {}).trace({})
    wanted = {name: shape_of(trace[name]) for name in free_sites(trace)}
    for name in sorted({*wanted, *samples}):
        found, derived = (
            np.shape(samples.get(name, 0))[2:],
            trace.get(name, {}).get("type") == "deterministic",
        )
        if not derived and (name not in samples or wanted.get(name) != found):
            raise InputError(
                f"The MCMC and the model differ in the parameter {name!r}: pass the model that it sampled."
            )
    if needs_imputed(model, network) and not extra.get("imputed"):
        raise InputError(
            "With memory and unobserved pairs, a draw needs its imputed links: run AugmentedGibbs with "
            'extra_fields=("imputed",).'
        )
    draws = {name: samples[name] for name in wanted} | extra.get("imputed", {})

    def complete(draw: dict[str, Any]) -> dict[str, Any]:
        derived = model.derived(draw, data)
        return derived | model.summaries(draw | derived, data)

    draws = jax.device_get(
        draws | jit(lambda draws: lax.map(lambda chain: lax.map(complete, chain), draws))(draws)
    )
    if not all(np.isfinite(values).all() for values in draws.values()):
        raise InputError("Some draws of the MCMC are not finite: run it again with tighter priors.")
    (num_chains, num_draws), large = draws["log_lik"].shape, {*model.thinned_sites, *extra.get("imputed", {})}
    every = np.arange(num_draws)
    kept = spread(every, MOST_THINNED)
    groups = {
        "posterior": (every, {name: x for name, x in draws.items() if name not in large}),
        "posterior_thinned": (kept, {name: x[:, kept] for name, x in draws.items() if name in large}),
        "sample_stats": (
            every,
            {name: np.asarray(x) for name, x in extra.items() if isinstance(x, jax.Array)},
        ),
    }
    return label_draws(model, network, num_chains, groups)
