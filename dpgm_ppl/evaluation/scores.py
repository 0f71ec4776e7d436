"""Scores of weighted predictions, each with the replicates of a grouped jackknife."""

from __future__ import annotations

import numpy as np

from dpgm_ppl.data.holdout import hashed_below
from dpgm_ppl.evaluation.splits import Pairs

RANKING = ("auc_pr", "auc_roc", "log_score")  # higher is better
METRICS = (*RANKING, "calibration_error", "link_ratio")
NUM_FOLDS = 32
CLIP = 1e-9  # the log score takes probabilities to lie this far inside (0, 1)
EDGES = np.array([0, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 1])  # of the calibration bins

Scores = dict[str, dict[str, np.ndarray]]  # subset, then metric: its value, and then the replicates


def score_pairs(pairs: Pairs, prediction: np.ndarray, *, forecast: bool, probability: bool = True) -> Scores:
    """Each metric on all pairs and, for a forecast, on the new and the repeated ones.

    A replicate leaves out one fold of the node pairs, in all snapshots. The folds are the same for
    every model and split. Without `probability`, only the two areas are scored.
    """
    subsets = {"all": np.ones_like(pairs.known)}
    if forecast:
        subsets |= {"new": ~pairs.known, "repeated": pairs.known}
    fold, scores = _folds(pairs), {}
    for name, rows in subsets.items():
        columns = prediction[rows], pairs.linked[rows], pairs.weight[rows], fold[rows]
        with np.errstate(invalid="ignore", divide="ignore"):  # a subset without links has no score
            found = _areas(*columns) | (_probability_scores(*columns) if probability else {})
        scores[name] = {metric: np.where(np.isfinite(v), v, np.nan) for metric, v in found.items()}
    return scores


def reliability(pairs: Pairs, prediction: np.ndarray) -> np.ndarray:
    """(3, bins): the pairs, the predicted links and the true links in each bin of `EDGES`."""
    values = (1.0, prediction, pairs.linked)
    return np.array([np.bincount(_bins(prediction), pairs.weight * v, len(EDGES) - 1) for v in values])


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    """The mean over splits of (splits, 1 + NUM_FOLDS) values, and its standard error.

    That is the larger of two estimates: the jackknife's, which allows for splits that share pairs,
    and that from the spread between splits. Splits without a value are left out.
    """
    values = values[~np.isnan(values[:, 0])]
    if not len(values):
        return np.nan, np.nan
    replicates = np.where(np.isnan(values), values[:, :1], values)[:, 1:].mean(0)
    between = values[:, 0].var(ddof=1) / len(values) if len(values) > 1 else 0.0
    variance = max((NUM_FOLDS - 1) * replicates.var(), between)
    undefined = np.isnan(values).any(1).all()  # each split's links lie in one fold
    return float(values[:, 0].mean()), np.nan if undefined else float(np.sqrt(variance))


def _folds(pairs: Pairs) -> np.ndarray:
    """Five hashed coins for each pair of nodes, whichever way round."""
    low, high = np.minimum(pairs.source, pairs.target), np.maximum(pairs.source, pairs.target)
    bits = range(NUM_FOLDS.bit_length() - 1)
    coins = [hashed_below(np.uint32(7), 2**31, np.array([bit]), low, high) * 2**bit for bit in bits]
    return np.sum(coins, axis=0)


def _totals(index: np.ndarray, size: int, values: np.ndarray, fold: np.ndarray) -> np.ndarray:
    """(1 + NUM_FOLDS, size): the sum of `values` at each index, and then without each fold."""
    table = np.bincount(fold * size + index, values, NUM_FOLDS * size).reshape(NUM_FOLDS, size)
    total = table.sum(0)
    return np.vstack([total, total - table])


def _bins(prediction: np.ndarray) -> np.ndarray:
    return np.searchsorted(EDGES[1:-1], prediction, side="right")


def _areas(
    score: np.ndarray, linked: np.ndarray, weight: np.ndarray, fold: np.ndarray
) -> dict[str, np.ndarray]:
    """AUC-ROC, in which a tie counts half, and AUC-PR as average precision."""
    thresholds = np.unique(-score[linked])
    level = np.searchsorted(thresholds, -score, "left") + np.searchsorted(thresholds, -score, "right")
    size, roc, pr = 2 * len(thresholds) + 1, [], []
    links, others = weight * linked, weight * ~linked
    for left_out in range(-1, NUM_FOLDS):
        kept = fold != left_out
        hits, misses = (np.bincount(level, part * kept, size) for part in (links, others))
        found, wrong = hits.cumsum(), misses.cumsum()
        roc.append(1 - (hits * (wrong - misses / 2)).sum() / (found[-1] * wrong[-1]))
        pr.append((hits * found / (found + wrong))[hits > 0].sum() / found[-1])
    return {"auc_pr": np.array(pr), "auc_roc": np.array(roc)}


def _probability_scores(
    prediction: np.ndarray, linked: np.ndarray, weight: np.ndarray, fold: np.ndarray
) -> dict[str, np.ndarray]:
    clipped = np.clip(prediction, CLIP, 1 - CLIP)
    log_mass = np.where(linked, np.log(clipped), np.log1p(-clipped))
    size, logs, predicted, true = (
        _totals(_bins(prediction), len(EDGES) - 1, weight * value, fold)
        for value in (1.0, log_mass, prediction, linked)
    )
    return {
        "log_score": logs.sum(1) / size.sum(1),
        "calibration_error": abs(predicted - true).sum(1) / true.sum(1),
        "link_ratio": predicted.sum(1) / true.sum(1),
    }
