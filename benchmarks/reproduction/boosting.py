"""Gradient boosting on pair history, degrees and common neighbours. It holds dense T×N×N arrays."""

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.evaluation.splits import Pairs


def boosted(training: DynamicNetwork, pairs: Pairs) -> np.ndarray:
    """The test pairs' probabilities. No feature of a pair reads that pair's own link."""
    array = training.to_array()
    observed, seen = ~np.isnan(array), (array == 1).astype(np.float32)
    lag = abs(np.subtract.outer(*[np.arange(len(seen))] * 2))
    history = [
        (np.tensordot(near, seen, 1) / (np.tensordot(near, observed, 1) + 0.1)).astype(np.float32)
        for near in (decay**lag * (lag > 0) for decay in (0.1, 0.6, 1.0))
    ]
    degree = seen.sum(2)
    now = degree[:, :, None] - seen, degree[:, None, :] - seen
    usual = degree.mean(0)[:, None] - seen / len(seen), degree.mean(0) - seen / len(seen)
    features = [
        *history,
        np.minimum(*now),
        np.maximum(*now),
        seen @ seen,
        (seen / np.maximum(degree, 1)[:, None, :]) @ seen,
        history[1] @ history[1],
        np.minimum(*usual).round(),
        np.maximum(*usual).round(),
        np.broadcast_to(np.arange(len(seen))[:, None, None], seen.shape),
    ]
    known = np.triu(observed, 1)
    model = HistGradientBoostingClassifier(
        learning_rate=0.05, max_iter=200, l2_regularization=5, random_state=0
    )
    model.fit(np.stack([feature[known] for feature in features], 1), seen[known])
    return model.predict_proba(np.stack([feature[pairs[:3]] for feature in features], 1))[:, 1]
