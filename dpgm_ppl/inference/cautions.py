"""What a finished fit warns of."""

import warnings
from typing import Any

import numpy as np

from dpgm_ppl.errors import DPGMWarning
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.kernels.updates.hidden_links import ROOM
from dpgm_ppl.kernels.updates.nuts import SMOOTH
from dpgm_ppl.models.dpgm import DPGM

_CROWDED = 0.9  # the share of the groups in use from which K may be too small


def warn_about(fit: Fit, *more: str) -> None:
    for text in [*more, *_cautions(fit)]:
        warnings.warn(text, DPGMWarning, stacklevel=3)


def _cautions(fit: Fit) -> list[str]:
    posterior, texts = fit.idata["posterior"].to_dataset(), []
    stats: dict[Any, Any] = dict(fit.idata["sample_stats"].items())
    if fit.interrupted and fit._position is not None:
        texts.append(
            f"Interrupted: the fit holds {posterior.sizes['draw']:,} of {fit._position.settings.num_draws:,} "
            "draws per chain. Resume the run to get the rest."
        )
    if crowded := np.mean(np.asarray(stats.get(f"accept_prob_{ROOM}", 1)) < 1):
        texts.append(
            f"In {crowded:.1%} of the sweeps the model expected more unobserved links than the sampler "
            "can store, so the fit is approximate: leave out the term memory, or mark as absent the nodes "
            "that could not have had links."
        )
    smooth = np.asarray(stats.get(f"accept_prob_{SMOOTH}", 1)) * ~np.asarray(stats.get("diverging", False))
    if diverged := np.count_nonzero(smooth == 0):
        texts.append(
            f"The sampler diverged in {diverged:,} of the draws, so they may be biased: use a longer "
            "warm-up, tighter priors, or a non-centred form of your own parameters."
        )
    counts, most = posterior["active_groups"].values, fit.model.groups_for(fit.network.num_nodes)
    used, quarter = counts.mean(1).max(), max(counts.shape[1] // 4, 1)
    if used >= _CROWDED * most and not _keeps_spare_groups(fit):
        dying = counts[:, -quarter:].mean() <= counts[:, :quarter].mean() - 1
        first = "a longer warm-up, since groups are still dying out, and then " * bool(dying)
        texts.append(
            f"Nearly all groups are in use ({used:.0f} of {most} in one chain), so their number may limit "
            f"the fit: try {first}num_groups = {2 * most} (--num-groups)."
        )
    return texts


def _keeps_spare_groups(fit: Fit) -> bool:
    """With γ0 ≥ K nothing shrinks a group away, so that all are in use says nothing."""
    model = fit.model.core
    return isinstance(model, DPGM) and model.fixed.get("gamma0", 0) >= model.groups_for(fit.network.num_nodes)
