"""The result of a fit."""

from __future__ import annotations

import os
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.errors import InputError
from dpgm_ppl.inference.display.effects import readable_effects, titled
from dpgm_ppl.inference.display.pages import data_facts, in_notebook
from dpgm_ppl.inference.effects import effect_table
from dpgm_ppl.inference.importing import draws_of
from dpgm_ppl.inference.marginal import probability_table
from dpgm_ppl.inference.posterior import Posterior
from dpgm_ppl.inference.prediction import Predictor
from dpgm_ppl.inference.ranking import likeliest_pairs
from dpgm_ppl.inference.saving import save
from dpgm_ppl.inference.settings import check_whole
from dpgm_ppl.inference.workflow import to_arviz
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

    def effects(self, interval: float = 0.9, *, scale: str = "log") -> pd.DataFrame:
        """A row for each coefficient of a covariate, and for `mutual`, with its central interval.

        Args:
            interval: the probability of that interval.
            scale: "log" gives each coefficient on the log rate, for one unit of the user's column.
                "probability" gives its average change in the probability of a link, and also each source,
                such as `memory`, as its share of the links.

        Returns:
            On the log scale, the columns `estimate`, `sd`, `lower` and `upper`; their exponentials
            `rate_ratio`, `ratio_lower` and `ratio_upper`; and `r_hat`, `ess_bulk` and `ess_tail`. Where the
            chains differ, an interval holds every chain's own estimate. The estimate of `mutual` is π, and
            its rate ratio 1 + π. If a term has missing="mean", `filled` counts the values that took it.

            On the scale of probability, `estimate`, `lower`, `upper`, and the `meaning` of each row.
        """
        if scale not in ("log", "probability"):
            raise InputError(f'scale must be "log" or "probability", not {scale!r}.')
        return effect_table(self, interval) if scale == "log" else probability_table(self, interval)

    def link_probability(
        self,
        source: ArrayLike,
        target: ArrayLike,
        time: ArrayLike,
        *,
        interval: float | None = None,
        relation: Any = None,
        network: DynamicNetwork | None = None,
    ) -> Any:
        """The posterior mean probability of a link, pooled over chains, for observed pairs too.

        `source` and `target` are node labels and `time` counts snapshots from 0; all three broadcast.
        With `interval`, such as 0.9, returns the named tuple (mean, lower, upper). A network of several
        relations needs the label of one as `relation`.

        `network` asks what if: it is the fit's network with other attributes, such as
        `fit.network.with_nodes(table)`. The covariates keep the fit's centring and categories.
        """
        return Predictor(self, relation=relation, changed=network).by_label(source, target, time, interval)

    def forecast(
        self,
        source: ArrayLike,
        target: ArrayLike,
        steps: int = 1,
        *,
        interval: float | None = None,
        seed: int = 0,
        relation: Any = None,
        new_nodes: Any = None,
        network: DynamicNetwork | None = None,
    ) -> Any:
        """As `link_probability`, `steps` snapshots after the last: each thinned draw is run forward.

        `new_nodes` are nodes that the fit has not seen, which `source` and `target` may then name: a list
        of labels, or a table with the column `node` and the attributes that the model reads. The
        forecast averages over the prior of their memberships and activity, given the fitted hyperparameters.
        """
        steps = check_whole("steps", steps, 1)
        predictor = Predictor(
            self, steps=steps, seed=seed, relation=relation, new_nodes=new_nodes, changed=network
        )
        return predictor.by_label(source, target, 0, interval)

    def next_links(
        self,
        top: int = 20,
        steps: int = 1,
        *,
        new: bool = False,
        per_source: bool = False,
        seed: int = 0,
        relation: Any = None,
    ) -> pd.DataFrame:
        """The `top` likeliest links of a `forecast`, as `source`, `target` and `probability`.

        `new` keeps the pairs that never had a link. `per_source` lists the `top` likeliest targets of each
        source in turn: of every node if links are undirected, and of the first side if there are two. Memory
        does not grow with the number of pairs.
        """
        predictor = Predictor(self, steps=check_whole("steps", steps, 1), seed=seed, relation=relation)
        (_, source, target), scores = likeliest_pairs(predictor, [0], top, new=new, per_source=per_source)
        nodes = self.network.nodes
        return pd.DataFrame({"source": nodes[source], "target": nodes[target], "probability": scores})

    def to_arviz(self, *, num_draws: int = 400, max_pairs: int = 10_000, seed: int = 0) -> xr.DataTree:
        """Data for ArviZ's `loo`, `compare`, `loo_pit`, `psense` and predictive plots.

        One observation is two nodes with all their snapshots, since memory ties those together. Its value,
        `links`, is their total. The dimension `group` is named `latent_group`.

        Args:
            num_draws: about how many of the thinned draws to use, from all chains together.
            max_pairs: past this many, a random sample of the pairs is used. Fits of one network get the
                same sample from the same `seed`.
        """
        return to_arviz(self, num_draws, max_pairs, seed)

    def _repr_html_(self) -> str:
        shown = {"data": data_facts(self.network), "effects": readable_effects(self)}
        return in_notebook("fit", fit=self, model=titled(self, str(self.model)), **shown)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit, with its model and network, into a folder that `load` opens."""
        save(self, path, overwrite=overwrite)
