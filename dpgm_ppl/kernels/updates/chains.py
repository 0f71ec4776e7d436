"""The blocks of a gamma chain: the memberships under `GammaChain`, or a factor of nodes under `UnitChain`."""

from dpgm_ppl.kernels.plan import Block, on_stream
from dpgm_ppl.kernels.sweep import Target
from dpgm_ppl.kernels.updates import collapse, dynamics, memberships
from dpgm_ppl.kernels.updates.chain import MEMBERSHIPS, ChainSites
from dpgm_ppl.kernels.updates.known import conditional
from dpgm_ppl.models.distributions import UnitChain
from dpgm_ppl.models.rate.term import NodeFactor


def membership_blocks(target: Target) -> list[Block]:
    has_level = target.shape("phi")[0] == target.data.num_snapshots + 1
    return _blocks(target, MEMBERSHIPS) if has_level else []


@conditional(UnitChain, NodeFactor)
def factor_blocks(target: Target, term: NodeFactor) -> list[Block]:
    return _blocks(target, ChainSites(term)) if "snapshot" in term.dims else []


def _blocks(target: Target, sites: ChainSites) -> list[Block]:
    """The chains, under a proposed hyperparameter if any is learned; and then τ, ρ or d given them."""
    redraw = collapse.blocks(target, sites) or memberships.blocks(target, sites)
    return [*on_stream(0, redraw), *on_stream(1, dynamics.blocks(target, sites))]
