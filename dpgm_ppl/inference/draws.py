"""A share of a fit's thinned draws, taken evenly from its chains."""

from collections.abc import Iterator

from dpgm_ppl.inference.posterior import Posterior
from dpgm_ppl.inference.settings import check_whole
from dpgm_ppl.models.base import Draw


def draws_per_chain(fit: Posterior, num_draws: int | None) -> int:
    """How many of each chain's thinned draws make up about `num_draws`, or all for None."""
    kept = fit.idata["posterior_thinned"].sizes["draw"]
    if num_draws is None:
        return kept
    return min(kept, -(-check_whole("num_draws", num_draws, 1) // fit.num_chains))


def posterior_draws(fit: Posterior, per_chain: int) -> Iterator[Draw]:
    """Evenly spaced draws, one chain after another."""
    for chain in range(fit.num_chains):
        yield from fit.draws(chain, per_chain)
