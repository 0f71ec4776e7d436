"""The result of simulation-based calibration: ranks, their test, a verdict and a figure."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from dpgm_ppl.diagnostics.calibration.ranks import NUM_RANKS, uniformity_test

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVEL = 0.01  # the most often that a right sampler with independent draws fails
_MAX_BROKEN = 0.02  # of the replicates
_CAUSES = {
    "mixing": "The likely cause is poor mixing, not a wrong sampler: the same replicates pass when the "
    "chains start at the true values (p = {p:.2g}). Chains from the usual starting point miss some modes, "
    "so do not rely on a single chain.",
    "sampler": "The likely cause is a wrong sampler, not poor mixing: the same replicates also fail when the "
    "chains start at the true values (p = {p:.2g}).",
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The result of `calibrate`. Print it to read the verdict.

    Attributes:
        ranks: a table with a row for each replicate and a column for each quantity. It gives how many of 19
            posterior draws are below the true value.
        replicates: a table with each replicate's numbers of `links` and `sweeps`, and its smallest effective
            sample size `ess`. `stuck` says whether a parameter never moved, and `diverged` whether the
            chain diverged, in which case the replicate has no ranks.
        left_out: a dict from each reason to the number of prior draws that were not fitted for it.
        max_events: the limit on the number of latent events under which the model was calibrated.
        start: where the chains started, "usual" or "truth".
        from_truth: after a failure from the usual start, the calibration of the same replicates from the
            true values. Otherwise None.

    Examples:
        >>> model = dp.DPGM(2, memberships="static", g0=1.0, gamma0=2.0, c0=2.0, xi=1.0, beta=10.0)
        >>> size = dict(num_nodes=6, num_snapshots=2, num_replicates=20)
        >>> result = dp.calibrate(model, **size, num_warmup=95, start="truth", progress=False)
        >>> result.tests.columns.tolist()
        ['mean_rank', 'gamma', 'p_value']
        >>> 0 <= result.p_value <= 1, result.passed == (result.cause is None), "prior_sbc" in result.idata
        (True, True, True)
    """

    ranks: pd.DataFrame
    replicates: pd.DataFrame
    left_out: dict[str, int]
    max_events: float
    start: str
    from_truth: Calibration | None = None

    @cached_property
    def tests(self) -> pd.DataFrame:
        """A test of uniform ranks for each quantity, with its `mean_rank`, `gamma` and `p_value`.

        γ is the smallest two-sided binomial tail probability of the cumulative counts of the ranks.
        """
        rows = {
            name: (ranks.mean(), *uniformity_test(ranks.to_numpy(), NUM_RANKS))
            for name, ranks in self.ranks.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["mean_rank", "gamma", "p_value"])

    @property
    def p_value(self) -> float:
        """The smallest p-value times the number of quantities (Bonferroni); NaN if every chain diverged."""
        return float(np.minimum(1, self.tests["p_value"].min() * len(self.tests)))

    @property
    def passed(self) -> bool:
        """Whether `p_value` is at least 0.01, and at most 2% of the chains diverged or were stuck."""
        broken = self.replicates["diverged"] | self.replicates["stuck"]
        return bool(self.p_value >= LEVEL and broken.mean() <= _MAX_BROKEN)

    @property
    def cause(self) -> str | None:
        """The likely cause of a failure, or None if the calibration passed.

        It is "mixing" if the same replicates pass from the true values, and "sampler" otherwise.
        """
        if self.passed:
            return None
        return "mixing" if self.from_truth is not None and self.from_truth.passed else "sampler"

    @cached_property
    def idata(self) -> xr.DataTree:
        """The ranks, spread over (0, 1), in the group `prior_sbc` that ArviZ's `plot_ecdf_pit` reads."""
        spread = (self.ranks + np.random.default_rng(0).random(self.ranks.shape)) / NUM_RANKS
        variables = {name: (("chain", "draw"), values.to_numpy()[None]) for name, values in spread.items()}
        coords = {"chain": [0], "draw": self.ranks.index.to_numpy()}
        return xr.DataTree.from_dict({"prior_sbc": xr.Dataset(variables, coords)})

    def plot(self) -> Figure:
        """Plot the cumulative distribution of each quantity's ranks, minus the uniform one.

        A line that leaves the band fails the test, and is drawn in red.

        Returns:
            A matplotlib figure.

        Raises:
            InputError: if every chain diverged, so that there are no ranks.

        Examples:
            >>> model = dp.DPGM(2, memberships="static", g0=1.0, gamma0=2.0, c0=2.0, xi=1.0, beta=10.0)
            >>> size = dict(num_nodes=6, num_snapshots=2, num_replicates=20)
            >>> result = dp.calibrate(model, **size, num_warmup=95, start="truth", progress=False)
            >>> result.plot().savefig("figure.png")
        """
        from dpgm_ppl.diagnostics.calibration.plot import plot_ranks

        return plot_ranks(self.ranks, LEVEL, self._headline())

    def __repr__(self) -> str:
        total, diverged = len(self.replicates), self.replicates["diverged"].sum()
        slow = (self.replicates["ess"] < NUM_RANKS - 1).sum()
        lines = [self._headline()]
        if failed := list(self.tests.index[self.tests["p_value"] * len(self.tests) < LEVEL]):
            lines.append(f"The ranks of {', '.join(failed)} are not uniform.")
        if self.start == "truth":
            lines.append(
                "The chains started at the true values, so this tests whether the sampler's updates are "
                "correct, and not how well it mixes."
            )
        elif self.from_truth is not None:
            lines.append(_CAUSES[str(self.cause)].format(p=self.from_truth.p_value))
        if stuck := self.replicates["stuck"].sum():
            lines.append(f"In {stuck} of {total} chains, a parameter never moved.")
        if diverged:
            lines.append(f"{diverged} of {total} chains diverged and have no ranks.")
        if slow:
            lines.append(
                f"{slow} of {total} chains still had autocorrelated draws when they ended. Their ranks are "
                "included in the test."
            )
        if self.left_out:
            words = {
                "no links": "no links",
                "too many events": f"too many latent events (max_events = {self.max_events:,.0f})",
            }
            reasons = " and ".join(
                f"{self.left_out[key]:,} with {words[key]}" for key in sorted(self.left_out)
            )
            lines.append(
                f"Of {total + sum(self.left_out.values()):,} prior draws, {reasons} were left out, "
                "so the result does not apply to such networks."
            )
        table = [self.tests.to_string(float_format="{:.3g}".format)] if len(self.tests) else []
        return "\n".join(lines + table)

    def _headline(self) -> str:
        if self.ranks.empty:
            return "Calibration failed: every chain diverged, so there are no ranks."
        return (
            f"Calibration {'passed' if self.passed else 'failed'}: p = {self.p_value:.2g} "
            f"over {len(self.tests)} quantities and {len(self.ranks)} replicates."
        )
