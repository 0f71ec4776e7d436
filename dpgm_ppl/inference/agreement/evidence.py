"""The tests that a fit must pass to be called converged, apart from how they are put into words."""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np
import pandas as pd

from dpgm_ppl.inference.agreement.monitors import (
    MIN_DRAWS,
    MIN_NESTED_DRAWS,
    group_table,
    link_table,
    scalar_table,
    together_table,
)
from dpgm_ppl.inference.groups.consensus import Groups, groups_for
from dpgm_ppl.inference.mixing import MIN_ESS
from dpgm_ppl.inference.result import Fit

MAX_ERROR = 0.05  # of a pooled link probability
MIN_SIMILARITY = 0.8  # between the chains' versions of a stable group
MOST = 0.9  # of the sampled pairs


@dataclasses.dataclass(frozen=True, eq=False)
class Evidence:
    """Each table is made on first use, so a fit that fails on its scalars costs little."""

    fit: Fit
    known_groups: Groups | None = None

    @cached_property
    def scalars(self) -> pd.DataFrame:
        return scalar_table(self.fit)

    @cached_property
    def links(self) -> pd.DataFrame:
        return link_table(self.fit)

    @cached_property
    def groups(self) -> Groups:
        return groups_for(self.fit, self.known_groups)

    @cached_property
    def together(self) -> pd.DataFrame:
        return together_table(self.groups)

    @cached_property
    def stable(self) -> pd.DataFrame:
        """The rows of `groups.summary()` that every chain found alike."""
        summary = self.groups.summary()
        return summary[(summary["support"] == 1) & (summary["similarity"] >= MIN_SIMILARITY)]

    @cached_property
    def finite(self) -> bool:
        draws = (draw for chain in range(self.fit.num_chains) for draw in self.fit.draws(chain))
        return all(np.isfinite(value).all() for draw in draws for value in draw.values())

    @property
    def table(self) -> pd.DataFrame:
        if not self.finite:
            return self.scalars
        tables = [self.scalars, group_table(self.groups), self.together, self.links]
        return pd.concat([table for table in tables if len(table)])

    @property
    def least_draws(self) -> int:
        return MIN_DRAWS if self.fit.superchains is None else MIN_NESTED_DRAWS

    @property
    def vetoes(self) -> list[str]:
        """The faults that leave nothing to judge. In a short run, a quantity may be constant by chance."""
        if not self.finite:
            return ["not finite"]
        short = self.fit.idata["posterior"].sizes["draw"] < self.least_draws
        stuck = (self.scalars["status"] == "stuck").any() or (self.links["status"] == "stuck").mean() > MOST
        found = {
            "not finite": any((each["status"] == "not finite").any() for each in (self.scalars, self.links)),
            "short": short,
            "stuck": stuck and not short,
            "one chain": self.fit.num_chains == 1,
        }
        return [cause for cause, there in found.items() if there]

    @property
    def stored(self) -> int:
        """The draws of the large sites, in all chains."""
        return self.fit.num_chains * self.fit.idata["posterior_thinned"].sizes["draw"]

    @property
    def drifting(self) -> bool:
        return self.scalars.loc["log_lik", "status"] == "drifting"

    @property
    def link_error(self) -> float:
        """The Monte Carlo error that most pooled probabilities are within."""
        return self.links[["mcse", "chain_error"]].max(axis=1).quantile(MOST)

    @property
    def links_agreeing(self) -> float:
        return (self.links["status"] == "ok").mean()

    @property
    def together_agreeing(self) -> float:
        """The weight of the pairs that pass, in the half of the sample where it is least."""
        passes = (self.together["status"] == "ok").to_numpy()
        return float(min((weights @ passes for weights in self._weights), default=1))

    def for_most_together(self, values: pd.Series) -> float:
        """What most of the pairs' values are within, by weight, in each half of the sample."""
        bounds = (np.quantile(values, MOST, weights=each, method="inverted_cdf") for each in self._weights)
        return float(max(bounds, default=0))

    @cached_property
    def _weights(self) -> list[np.ndarray]:
        """A pair counts as much as any chain puts it together, so that pairs apart in all hide nothing."""
        close, most = self.groups.alignment.pairs.close, self.together["chain_max"].to_numpy()
        return [each / each.sum() for each in (most * close, most * ~close) if each.any()]

    @property
    def converged(self) -> bool:
        return bool(
            (self.scalars["status"] == "ok").all()
            and self.stored >= MIN_ESS
            and self.links_agreeing >= MOST
            and self.link_error <= MAX_ERROR
            and not self.vetoes
            and self.together_agreeing >= MOST
        )
