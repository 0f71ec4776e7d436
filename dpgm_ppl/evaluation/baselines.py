"""Rules with nothing to fit, which a model must beat to earn its cost. They only rank pairs."""

import numpy as np

from dpgm_ppl.data.network import DynamicNetwork
from dpgm_ppl.evaluation.splits import Pairs

DECAY = 0.6  # of a snapshot's weight, for each step away


def pair_recency(training: DynamicNetwork, pairs: Pairs) -> np.ndarray:
    """The share of the pair's observed snapshots that hold a link, weighted by nearness in time."""
    time, source, target = (column[pairs.known] for column in pairs[:3])
    linked, observed = np.zeros(len(time)), np.full(len(time), 0.1)
    for other in range(training.num_snapshots):
        nearness = DECAY ** abs(time - other)
        linked += nearness * (training.weight(other, source, target) > 0)
        observed += nearness * training.is_observed(other, source, target)
    scores = np.zeros(len(pairs.time))
    scores[pairs.known] = linked / observed
    return scores


def edgebank(training: DynamicNetwork, pairs: Pairs) -> np.ndarray:
    """1 for a pair with a link anywhere in the training data, and otherwise 0."""
    return pairs.known.astype(float)


BASELINES = {"pair recency": pair_recency, "EdgeBank": edgebank}
