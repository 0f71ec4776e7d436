"""The result of `evaluate` and `compare`."""

from __future__ import annotations

import dataclasses
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dpgm_ppl.errors import InputError
from dpgm_ppl.evaluation.jobs import Outcome
from dpgm_ppl.evaluation.scores import EDGES, METRICS, NUM_FOLDS, RANKING, mean_and_error
from dpgm_ppl.evaluation.splits import Split

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVEL = 2.0  # standard errors within which two scores are level
TITLES = dict(zip(METRICS, ("AUC-PR", "AUC-ROC", "log score", "calib. error", "predicted/true"), strict=True))
_SUBSETS = {
    "all": "All pairs",
    "new": "New links: pairs never linked before",
    "repeated": "Repeated links: pairs linked before",
}


def check_metric(metric: str) -> None:
    if metric not in RANKING:
        raise InputError(f"Cannot rank by {metric!r}: choose one of {', '.join(RANKING)}.")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The scores of models and baselines on the same splits, as `compare` and `evaluate` return them.

    Print it to read the scores.

    Attributes:
        metric: the score by which the tables rank the models.

    Examples:
        >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
        >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
        >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
        >>> result = dp.evaluate(dp.DPGM.simple(3), network, num_splits=2, **run)
        >>> result.metric, result.subsets
        ('auc_pr', ['all'])
    """

    _outcomes: dict[str, list[Outcome]]
    _splits: Sequence[Split]
    metric: str = "auc_pr"

    @property
    def subsets(self) -> list[str]:
        """The sets of test pairs that were scored.

        There is always "all". Forecasts also have "new" pairs, which have no link in the training data, and
        "repeated" pairs, which have one.
        """
        return list(next(iter(self._outcomes.values()))[0].scores)

    def table(self, subset: str = "all", metric: str | None = None) -> pd.DataFrame:
        """Give each model's mean scores over the splits, with their standard errors.

        Args:
            subset: the test pairs to use: "all", or for forecasts also "new" or "repeated".
            metric: the score by which to rank: "auc_pr", "auc_roc" or "log_score". By default it is the
                comparison's own `metric`.

        Returns:
            A table with a row for each model and baseline, the best first. The scores are `auc_pr`,
            `auc_roc`, `log_score`, `calibration_error` and `link_ratio`, and each has a standard error in a
            column whose name ends in `_se`. `difference` is the paired difference from the best row.
            `level` is true if that is within two standard errors, which is printed as "tied". `converged`
            counts the model's fits that converged, and `stable` those whose pooled predictions were stable.

        Raises:
            InputError: if the subset or the metric is unknown.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> result = dp.evaluate(dp.DPGM.simple(3), network, num_splits=2, **run)
            >>> result.table(metric="log_score").index[0]  # the baselines have no log score
            'DPGM'
        """
        metric = self.metric if metric is None else metric
        check_metric(metric)
        rows = {}
        for name, outcomes in self._outcomes.items():
            row: dict[str, float] = {}
            for each in METRICS:
                row[each], row[f"{each}_se"] = mean_and_error(self._values(name, subset, each))
            for column, fact in (("converged", "converged"), ("stable", "predictions_stable")):
                row[column] = sum(outcome.facts.get(fact, np.nan) for outcome in outcomes)
            rows[name] = row
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
        table = table.sort_values(metric, ascending=False, kind="stable")
        gap, error = np.transpose(
            [self.difference(name, table.index[0], metric, subset) for name in table.index]
        )
        return table.assign(
            difference=gap, difference_se=error, level=(gap == 0) | (abs(gap) <= LEVEL * error)
        )

    def difference(
        self, first: str, second: str, metric: str | None = None, subset: str = "all"
    ) -> tuple[float, float]:
        """Give the paired difference between the scores of two models or baselines.

        Args:
            first, second: their names, as in the index of `table`.
            metric: the score to compare. By default it is the comparison's own `metric`.
            subset: the test pairs to use: "all", or for forecasts also "new" or "repeated".

        Returns:
            The first score minus the second, and the standard error of that difference.

        Raises:
            InputError: if a name, the metric or the subset is unknown.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> result = dp.evaluate(dp.DPGM.simple(3), network, num_splits=2, **run)
            >>> difference, error = result.difference("DPGM", "EdgeBank")
            >>> -1 <= difference <= 1, error > 0
            (True, True)
        """
        metric = self.metric if metric is None else metric
        return mean_and_error(self._values(first, subset, metric) - self._values(second, subset, metric))

    def fits(self) -> pd.DataFrame:
        """List the individual fits behind the scores.

        Returns:
            A table with a row for each `model` and `split`. It has the scores on all test pairs; the
            diagnosis, as `converged`, `predictions_stable`, `verdict` and `approximate`; the mean number of
            `active_groups`; and the `seconds` that the fit took.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> result = dp.evaluate(dp.DPGM.simple(3), network, num_splits=2, **run)
            >>> result.fits()[["model", "split"]].values.tolist()
            [['DPGM', 0], ['DPGM', 1]]
        """
        rows = [
            {"model": name, "split": number, **{k: v[0] for k, v in one.scores["all"].items()}, **one.facts}
            for name, outcomes in self._outcomes.items()
            for number, one in enumerate(outcomes)
            if one.facts
        ]
        return pd.DataFrame(rows)

    def calibration(self) -> pd.DataFrame:
        """Compare each model's predicted probabilities with the observed share of links, over all splits.

        Returns:
            A table with a row for each `model` and bin of probability. It has the bin's edges `lower` and
            `upper`, its number of `pairs`, the mean `predicted` probability and the `observed` share.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> result = dp.evaluate(dp.DPGM.simple(3), network, num_splits=2, **run)
            >>> result.calibration().columns.tolist()
            ['model', 'lower', 'upper', 'pairs', 'predicted', 'observed']
        """
        tables = []
        for name, outcomes in self._outcomes.items():
            if outcomes[0].bins is not None:
                pairs, predicted, true = np.sum([np.asarray(outcome.bins) for outcome in outcomes], axis=0)
                used = pairs > 0
                bins = {
                    "model": name,
                    "lower": EDGES[:-1][used],
                    "upper": EDGES[1:][used],
                    "pairs": pairs[used],
                }
                rates = {"predicted": predicted[used] / pairs[used], "observed": true[used] / pairs[used]}
                tables.append(pd.DataFrame(bins | rates))
        return pd.concat(tables, ignore_index=True)

    def plot(self) -> Figure:
        """Plot the scores, their paired differences from the best, and each model's calibration.

        The error bars span two standard errors on each side.

        Returns:
            A matplotlib figure.

        Examples:
            >>> truth = dp.DPGM.simple(3, g0=1.0, beta=10.0)
            >>> network = dp.simulate(truth, num_nodes=12, num_snapshots=4, seed=0).network
            >>> run = dict(num_chains=2, num_warmup=50, num_samples=50, progress=False)
            >>> result = dp.evaluate(dp.DPGM.simple(3), network, num_splits=2, **run)
            >>> result.plot().savefig("figure.png")
        """
        from dpgm_ppl.evaluation.plot import plot_comparison

        return plot_comparison(
            {subset: self.table(subset) for subset in self.subsets},
            self.calibration(),
            self.metric,
            TITLES[self.metric],
            LEVEL,
        )

    def __repr__(self) -> str:
        split, count = self._splits[0], len(self._splits)
        if split.share:
            what = f"with {split.share:.0%} of the pairs held out"
        else:
            what = f"forecasting {split.steps} snapshot{'s' * (split.steps != 1)} ahead"
        lines = [
            f"Scores on {count} split{'s' * (count > 1)}, {what}.",
            f"Models are ranked by {TITLES[self.metric]}. Each entry is a mean ± one standard error.",
        ]
        for subset in self.subsets:
            lines += ["", *[_SUBSETS[subset]] * (len(self.subsets) > 1), self._text(subset)]
        return "\n".join([*lines, "", *(textwrap.fill(note, 100) for note in self._notes())])

    def _text(self, subset: str) -> str:
        table = self.table(subset)
        columns = {TITLES[name]: format_scores(table, name) for name in METRICS}
        gaps = format_scores(table, "difference", _digits(table[self.metric], self.metric))
        columns["gap to best"] = gaps.where(table.index != table.index[0], "")
        columns[""] = pd.Series(np.where(table["level"], "tied", ""), table.index).iloc[1:]
        return pd.DataFrame(columns, table.index.rename(None)).fillna("").to_string()

    def _notes(self) -> list[str]:
        notes = []
        for name, fits in self.fits().groupby("model", sort=False):
            notes += [
                f"{name}, in {size} of {len(fits)} fits: {verdict}"
                for verdict, size in fits["verdict"].value_counts().items()
            ]
        if any(self.table(subset)["level"].iloc[1:].any() for subset in self.subsets):
            notes.append('A row is marked "tied" if its gap to the best is within two standard errors.')
        for subset in self.subsets:
            if self.table(subset)["auc_roc"].isna().all():
                notes.append(
                    f"Among the {subset} pairs, either none or all are linked, so some scores are undefined "
                    "and shown as -."
                )
        return [*notes, "The baselines only rank pairs, so they have no log score or calibration."]

    def _values(self, name: str, subset: str, metric: str) -> np.ndarray:
        for what, value, known in (
            ("model", name, self._outcomes),
            ("subset", subset, self.subsets),
            ("metric", metric, METRICS),
        ):
            if value not in known:
                raise InputError(f"There is no {what} {value!r}: choose one of {', '.join(known)}.")
        none = np.full(1 + NUM_FOLDS, np.nan)
        return np.array([outcome.scores[subset].get(metric, none) for outcome in self._outcomes[name]])


def format_scores(table: pd.DataFrame, column: str, digits: int | None = None) -> pd.Series:
    """A column of `Comparison.table` as "mean ± error"."""
    digits = digits or _digits(table[column], column)

    def text(value: float) -> str:
        return "-" if np.isnan(value) else f"{value:.{digits}f}"

    return (table[column].map(text) + " ± " + table[f"{column}_se"].map(text)).replace("- ± -", "-")


def _digits(values: pd.Series, metric: str) -> int:
    """Enough decimals for three figures of the largest value, since sparse networks have tiny scores."""
    if metric not in RANKING:
        return 2
    largest = values.abs().max()
    return max(3, 2 - int(np.floor(np.log10(largest)))) if largest > 0 else 3
