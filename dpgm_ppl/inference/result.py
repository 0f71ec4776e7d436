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
    """Posterior draws, together with the model and the network that they came from.

    `fit`, `load` and `Fit.from_mcmc` return one.

    Attributes:
        model: the model, with its number of groups and its priors set for this network.
        network: the data.
        idata: the draws, as an ArviZ DataTree. Its group `posterior` has every draw of the scalars and the
            small parameters. Its group `posterior_thinned` has the *thinned draws*: nearly evenly spaced
            draws of the large parameters, such as the memberships `phi`. Predictions and groups are
            computed from the thinned draws.
        method: "gibbs"; "online", whose results are approximate; or the name of another kernel.

    Raises:
        InputError: if the covariates of `network` are not those for which the draws were made.

    Examples:
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
        >>> fit.num_chains, fit.method, fit.approximate, fit.interrupted, fit.stopped_for
        (2, 'gibbs', False, False, None)
        >>> fit.idata["posterior_thinned"]["phi"].dims[-2:]
        ('node', 'group')
    """

    @classmethod
    def from_mcmc(cls, mcmc: Any, model: Any, network: DynamicNetwork) -> Fit:
        """Make a fit from a finished run of NumPyro's `MCMC`.

        Args:
            mcmc: a `numpyro.infer.MCMC` on which `run` has been called.
            model: the model that it sampled.
            network: the network that was passed to `run`.

        Returns:
            A fit that works like any other, except that it cannot be resumed.

        Raises:
            InputError: if `mcmc` has not run, ran on another model or network, has draws that are not
                finite, or did not record the imputed links that the model needs.

        Examples:
            >>> import jax
            >>> from numpyro.infer import MCMC
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> model = dp.DPGM(2, memberships="static")
            >>> mcmc = MCMC(dp.AugmentedGibbs(model), num_warmup=20, num_samples=20, progress_bar=False)
            >>> mcmc.run(jax.random.key(0), network)
            >>> dp.Fit.from_mcmc(mcmc, model, network).idata["posterior"]["log_lik"].shape
            (1, 20)
        """
        model = as_model(model, network)
        idata, kernel = draws_of(mcmc, model, network), mcmc.sampler
        return cls(
            model, network, idata, "online" if isinstance(kernel, OnlineGibbs) else type(kernel).__name__
        )

    def effects(self, interval: float = 0.9, *, scale: str = "log") -> pd.DataFrame:
        """Summarise the posterior of each covariate's coefficient, and of the term `mutual`.

        Args:
            interval: the probability of the equal-tailed credible intervals.
            scale: "log" gives each coefficient as the change in the log rate for one unit of the covariate.
                "probability" gives the average change in the probability of a link instead. It also gives
                each additive term, such as `memory`, as the share of the links that it explains.

        Returns:
            A table with a row for each effect. On the log scale its columns are `estimate` (the posterior
            mean), `sd`, `lower` and `upper`; the exponentials `rate_ratio`, `ratio_lower` and
            `ratio_upper`; and `r_hat`, `ess_bulk` and `ess_tail`. If the chains disagree, the interval is
            widened to contain the mean of every chain. The estimate of `mutual` is the probability π that
            an event is reciprocated, and its rate ratio is 1 + π. If a term has missing="mean", the column
            `filled` counts the values that were replaced by the mean.

            On the probability scale the columns are `estimate`, `lower`, `upper` and `meaning`, which says
            what the row measures.

        Raises:
            InputError: if `scale` is unknown, or `interval` is not between 0 and 1.

        Examples:
            >>> import pandas as pd
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> network = network.with_nodes(pd.DataFrame({"node": range(12), "team": ["a", "b"] * 6}))
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3).with_terms("match(team)"), network, **run)
            >>> fit.effects().index.tolist()
            ['match_team']
            >>> fit.effects(scale="probability").columns.tolist()
            ['estimate', 'lower', 'upper', 'meaning']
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
        """Give the posterior mean probability of a link in one of the fitted snapshots.

        The draws of all chains are pooled. For an observed pair, the result is the probability of a link if
        that snapshot were drawn again, given the observed earlier snapshots, so it is not 0 or 1.

        Args:
            source, target: the labels of the nodes, as single values or arrays.
            time: the position of the snapshot, counted from 0. It is broadcast with `source` and `target`.
            interval: the probability of an equal-tailed credible interval, such as 0.9, if you want one.
            relation: the label of one relation. It is required if the network has several.
            network: the fit's network with other attributes, such as `fit.network.with_nodes(table)`, to
                predict what would happen under those. The covariates keep the fit's centring and categories.

        Returns:
            The probabilities, in the broadcast shape of the arguments. With `interval`, a named tuple
            (mean, lower, upper) of such arrays. A node paired with itself gets 0.

        Raises:
            InputError: if a node, snapshot or relation is unknown, the shapes do not broadcast, `interval`
                is not between 0 and 1, or `network` differs from the fit's in more than its attributes.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
            >>> fit.link_probability(0, [1, 2, 3], time=3).shape
            (3,)
            >>> mean, lower, upper = fit.link_probability(0, 1, time=3, interval=0.9)
            >>> print(0 <= lower <= upper <= 1)
            True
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
        """Give the posterior predictive probability of a link in a future snapshot.

        The model's dynamics are simulated forward from each thinned draw, and the results are averaged.

        Args:
            source, target: the labels of the nodes, as single values or arrays that broadcast together.
            steps: how many snapshots after the last one to forecast.
            interval: the probability of an equal-tailed credible interval, such as 0.9, if you want one.
            seed: the random seed of the forward simulation.
            relation: the label of one relation. It is required if the network has several.
            new_nodes: nodes that were not in the data, which `source` and `target` may then name. Give a
                list of labels, or a table with the column `node` and the attributes that the model uses.
                Their memberships and activity are drawn from the prior, given the fitted hyperparameters.
            network: the fit's network with other attributes, such as `fit.network.with_nodes(table)`, to
                predict what would happen under those. The covariates keep the fit's centring and categories.

        Returns:
            The probabilities, in the broadcast shape of `source` and `target`. With `interval`, a named
            tuple (mean, lower, upper) of such arrays.

        Raises:
            InputError: if a node or relation is unknown, an argument is out of range, the model cannot
                forecast, the new nodes lack an attribute, or both `new_nodes` and `network` are given.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
            >>> fit.forecast(0, [1, 2, 3], steps=2).shape
            (3,)
            >>> print(0 < fit.forecast("newcomer", 0, new_nodes=["newcomer"]) < 1)
            True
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
        """List the most probable links of a future snapshot.

        The probabilities are those of `forecast`. Memory use does not grow with the number of pairs.

        Args:
            top: how many links to list.
            steps: how many snapshots after the last one to forecast.
            new: whether to list only pairs that have never had a link.
            per_source: whether to list the `top` most probable targets of each source node in turn. In an
                undirected network every node is a source, and in a bipartite one the first side is.
            seed: the random seed of the forward simulation.
            relation: the label of one relation. It is required if the network has several.

        Returns:
            A table with the columns `source`, `target` and `probability`, the most probable link first.

        Raises:
            InputError: if `top` or `steps` is not a positive whole number, the relation is unknown, or the
                model cannot forecast.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
            >>> links = fit.next_links(top=3)
            >>> links.columns.tolist(), len(links)
            (['source', 'target', 'probability'], 3)
        """
        predictor = Predictor(self, steps=check_whole("steps", steps, 1), seed=seed, relation=relation)
        (_, source, target), scores = likeliest_pairs(predictor, [0], top, new=new, per_source=per_source)
        nodes = self.network.nodes
        return pd.DataFrame({"source": nodes[source], "target": nodes[target], "probability": scores})

    def to_arviz(self, *, num_draws: int = 400, max_pairs: int = 10_000, seed: int = 0) -> xr.DataTree:
        """Prepare the fit for ArviZ's `loo`, `compare`, `loo_pit`, `psense` and predictive plots.

        One observation is a pair of nodes with all its snapshots, because memory makes those dependent. Its
        value, `links`, is the pair's total over the snapshots. A warning says when `loo` will be unreliable.

        Args:
            num_draws: about how many of the thinned draws to use, from all chains together.
            max_pairs: the largest number of pairs to use. A network with more is represented by a random
                sample of its pairs.
            seed: the random seed. Fits to the same network get the same sample from the same seed.

        Returns:
            A DataTree with the groups `posterior`, `sample_stats`, `log_likelihood`,
            `posterior_predictive` and `observed_data`, and with `prior` and `log_prior` if the model allows
            them. The dimension `group` is renamed `latent_group`, since ArviZ uses that name itself.

        Raises:
            InputError: if an argument is out of range, or the result would not fit in memory.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
            >>> data = fit.to_arviz(num_draws=20)
            >>> data["log_likelihood"]["links"].shape  # chains, draws and pairs
            (2, 10, 66)
        """
        return to_arviz(self, num_draws, max_pairs, seed)

    def _repr_html_(self) -> str:
        shown = {"data": data_facts(self.network), "effects": readable_effects(self)}
        return in_notebook("fit", fit=self, model=titled(self, str(self.model)), **shown)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Save the fit, with its model and network, in a folder that `load` can open.

        Args:
            path: the folder, which is created if necessary.
            overwrite: whether to replace a fit or a checkpoint that is already there.

        Raises:
            InputError: if the folder already holds a run and `overwrite` is false, another run is using
                it, or it cannot be written.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> fit = dp.fit(dp.DPGM.simple(3), network, **run)
            >>> fit.save("run")
            >>> dp.load("run").network == network
            True
        """
        save(self, path, overwrite=overwrite)
