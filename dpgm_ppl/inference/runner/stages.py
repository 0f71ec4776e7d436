"""A run that extends itself goes in stages. Each is longer, and thins the draws so far to fit beside it."""

import dataclasses

import numpy as np
import xarray as xr

from dpgm_ppl.inference.agreement.forgetting import discarded_share
from dpgm_ppl.inference.result import Fit
from dpgm_ppl.inference.settings import Settings

GROWTH = 1.5
MAX_DRAWS = 4000  # of a chain
_FEWEST_DRAWS = 4


def extended(fit: Fit) -> Fit:
    """The same run, unfinished, with the next stage to go."""
    assert fit._position is not None
    old, total = fit._position.settings, int(GROWTH * fit._position.sweeps) + 1
    skipped = max(int(discarded_share(fit) * total) - old.num_warmup, 0) // old.thinning
    num_warmup, thinning = old.num_warmup + skipped * old.thinning, old.thinning
    while (total - num_warmup) // thinning > MAX_DRAWS:
        thinning *= 2
    return _with_settings(
        fit,
        dataclasses.replace(old, num_warmup=num_warmup, num_samples=total - num_warmup, thinning=thinning),
    )


def cut_short(fit: Fit) -> Fit:
    """The same run, ending where it stands; or a few sweeps on, if it has kept too few draws to be used."""
    assert fit._position is not None
    old, sweeps, states = fit._position[:3]
    if sweeps <= old.num_warmup:
        old = dataclasses.replace(old, num_warmup=sweeps, thinning=1)
        states = tuple(state | {"num_warmup": state["i"].copy()} for state in states)
    more = _FEWEST_DRAWS * old.thinning * (fit.idata["posterior_thinned"].sizes["draw"] < 2)
    settings = dataclasses.replace(old, num_samples=sweeps - old.num_warmup + more)
    return dataclasses.replace(fit, _position=fit._position._replace(settings=settings, states=states))


def _with_settings(fit: Fit, new: Settings) -> Fit:
    """The draws that a run with these settings would have kept, under the numbers that it gives them."""
    assert fit._position is not None
    old, groups = fit._position.settings, {}
    for name, group in fit.idata.children.items():
        if "draw" in group.dims:
            number, rest = np.divmod(
                old.num_warmup + (np.asarray(group["draw"]) + 1) * old.thinning - new.num_warmup, new.thinning
            )
            keep = (number > 0) & (rest == 0)
            groups[name] = group.to_dataset().isel(draw=keep).assign_coords(draw=number[keep] - 1)
    return dataclasses.replace(
        fit, idata=xr.DataTree.from_dict(groups), _position=fit._position._replace(settings=new)
    )
