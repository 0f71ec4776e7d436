"""The result of a fit."""

from __future__ import annotations

import os
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.inference.effects import effect_table
from dpgm_ppl.inference.importing import draws_of
from dpgm_ppl.inference.posterior import Posterior
from dpgm_ppl.inference.prediction import Predictor
from dpgm_ppl.inference.saving import save
from dpgm_ppl.inference.settings import check_whole
from dpgm_ppl.kernels.online import OnlineGibbs
from dpgm_ppl.models.probing import as_model


class Fit(Posterior):
    """Posterior draws, with the model and the network that they came from.

    Attributes:
        model: the model, with `num_groups` settled.
        network: the data.
        idata: an ArviZ DataTree. `posterior` holds every draw of the scalars and small sites;
            `posterior_thinned` holds nearly evenly spaced draws of the large ones, such as `phi`.
        method: "gibbs", or "online", whose results are approximate; or the name of another kernel.
    """

    @classmethod
    def from_mcmc(cls, mcmc: Any, model: Any, network: DynamicNetwork) -> Fit:
        """The draws of a finished `numpyro.infer.MCMC` of this model and network. It cannot be resumed."""
        model = as_model(model, network)
        idata, kernel = draws_of(mcmc, model, network), mcmc.sampler
        return cls(
            model, network, idata, "online" if isinstance(kernel, OnlineGibbs) else type(kernel).__name__
        )

    def effects(self, interval: float = 0.9) -> pd.DataFrame:
        """A row for each coefficient of a covariate, on the log rate and for one unit of the user's column.

        The columns are `estimate`, `sd`, `lower` and `upper`; their exponentials `rate_ratio`, `ratio_lower`
        and `ratio_upper`; and `r_hat`, `ess_bulk` and `ess_tail`.
        """
        return effect_table(self, interval)

    def link_probability(
        self,
        source: ArrayLike,
        target: ArrayLike,
        time: ArrayLike,
        *,
        interval: float | None = None,
        relation: Any = None,
    ) -> Any:
        """The posterior mean probability of a link, pooled over chains, for observed pairs too.

        `source` and `target` are node labels and `time` counts snapshots from 0; all three broadcast.
        With `interval`, such as 0.9, returns the named tuple (mean, lower, upper). A network of several
        relations needs the label of one as `relation`.
        """
        return Predictor(self, relation=relation).by_label(source, target, time, interval)

    def forecast(
        self,
        source: ArrayLike,
        target: ArrayLike,
        steps: int = 1,
        *,
        interval: float | None = None,
        seed: int = 0,
        relation: Any = None,
    ) -> Any:
        """As `link_probability`, `steps` snapshots after the last: each thinned draw is run forward."""
        predictor = Predictor(self, steps=check_whole("steps", steps, 1), seed=seed, relation=relation)
        return predictor.by_label(source, target, 0, interval)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit, with its model and network, into a folder that `load` opens."""
        save(self, path, overwrite=overwrite)
