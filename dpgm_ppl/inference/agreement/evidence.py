"""The tests that a fit must pass to be called converged, apart from how they are put into words."""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np
import pandas as pd

from dpgm_ppl.inference.agreement.monitors import (
    MIN_DRAWS,
    MIN_ESS,
    MIN_NESTED_DRAWS,
    group_table,
    link_table,
    scalar_table,
)
from dpgm_ppl.inference.groups.consensus import Groups, groups_for
from dpgm_ppl.inference.result import Fit

MAX_ERROR = 0.05  # of a pooled link probability
MIN_SIMILARITY = 0.8  # between the chains' versions of a stable group
MOST = 0.9  # of the sampled pairs, or of the expected links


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
    def sizes(self) -> pd.DataFrame:
        return group_table(self.groups)

    @cached_property
    def stable(self) -> pd.DataFrame:
        """The rows of `groups.summary()` that every chain found alike, with the `status` of their size."""
        summary = self.groups.summary().assign(status=self.sizes["status"].to_numpy())
        return summary[(summary["support"] == 1) & (summary["similarity"] >= MIN_SIMILARITY)]

    @cached_property
    def finite(self) -> bool:
        draws = (draw for chain in range(self.fit.num_chains) for draw in self.fit.draws(chain))
        return all(np.isfinite(value).all() for draw in draws for value in draw.values())

    @property
    def table(self) -> pd.DataFrame:
        return pd.concat([self.scalars, self.sizes, self.links]) if self.finite else self.scalars

    @property
    def vetoes(self) -> list[str]:
        """The faults that leave nothing to judge."""
        if not self.finite:
            return ["not finite"]
        least = MIN_DRAWS if self.fit.superchains is None else MIN_NESTED_DRAWS
        found = {
            "not finite": (self.table["status"] == "not finite").any(),
            "stuck": (self.scalars["status"] == "stuck").any()
            or (self.links["status"] == "stuck").mean() > MOST,
            "one chain": self.fit.num_chains == 1,
            "short": self.fit.idata["posterior"].sizes["draw"] < least,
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
    def share_mixed(self) -> float:
        """The share of the expected links in stable groups whose sizes pass."""
        return self.stable["share"][self.stable["status"] == "ok"].sum() if len(self.groups) else 1.0

    @property
    def converged(self) -> bool:
        return bool(
            (self.scalars["status"] == "ok").all()
            and self.stored >= MIN_ESS
            and self.links_agreeing >= MOST
            and self.link_error <= MAX_ERROR
            and not self.vetoes
            and self.share_mixed >= MOST
        )
