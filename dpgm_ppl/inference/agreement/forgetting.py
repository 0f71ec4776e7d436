"""How much of a run that extends itself counts as warm-up."""

import numpy as np

from dpgm_ppl.inference.mixing import statistic
from dpgm_ppl.inference.result import Fit

_FAR = 1.2  # an R-hat from which a run must grow fourfold, so that its draws so far would be discarded anyway


def discarded_share(fit: Fit) -> float:
    """The least share of the next stage's sweeps: a quarter, or half while the chains are far apart.

    A chain that is slow to leave its start then holds the run up for twice that time, and not four times.
    """
    log_lik = np.asarray(fit.idata["posterior"]["log_lik"], float)
    return 0.5 if statistic("rhat", log_lik) > _FAR else 0.25
