"""A sweep as an ordered list of blocks.

The kernel runs this list, prints it, takes its step sizes and acceptance rates from it, and gives to NUTS
the sites that no block of it draws. `schedule.py` writes the list of a DPGM.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from dpgm_ppl.errors import InputError
from dpgm_ppl.models.tracing import Site
from dpgm_ppl.models.wiring import SITES

# The auxiliary variables. Each lasts for one sweep at most.
RECALL = "recall"  # the histories of the pairs that have links
REVERSE = "reverse_links"  # the row of the link that returns each link
EVENTS = "events"  # the latent events; and beside them, as "censored", the pairs with only a first one
EXPOSURES = "exposures"  # of Λ and of the other sources' weights, in each snapshot
THETA = "theta"  # that of Λ over all snapshots; and beside it, as "recalled", those of the weights
TABLES = "tables"  # the table counts of the events between groups
AUXILIARIES = (RECALL, REVERSE, EVENTS, EXPOSURES, THETA, TABLES)
BESIDE = ("censored", "recalled")
TOTALS = (EXPOSURES, THETA)  # which a change to the memberships or to a factor of nodes makes stale
NUTS = "nuts"  # the last stage


@dataclasses.dataclass(frozen=True)
class Block:
    """One step of a sweep, with what the plan must know of it.

    Attributes:
        name: what messages call it.
        step: takes a stream and the `Sweep`, and writes its draws into the sweep.
        sites: those whose conditional it samples, each with the words that printing shows.
        reads: the auxiliaries that it conditions on, and "lam" if it conditions on Λ.
        makes: the auxiliaries that it draws or computes.
        spoils: what it sums out, or makes stale. Nothing may read that until a block has made it anew.
        moves: its Metropolis moves. Each gets a step size and an acceptance rate.
        start: takes the first `Sweep`, and adds any further state that the block keeps.
        period: it runs in one sweep of so many. It may then change nothing but its `sites` and `moves`.
        stream: where its random numbers lie within its stage's. They stay there as other blocks come and go.
        description: what printing shows of a block that has no `sites` of its own.
    """

    name: str
    step: Callable[..., None]
    sites: Mapping[str, str] = dataclasses.field(default_factory=dict)
    reads: tuple[str, ...] = ()
    makes: tuple[str, ...] = ()
    spoils: tuple[str, ...] = ()
    moves: tuple[str, ...] = ()
    start: Callable[..., None] | None = None
    period: int = 1
    stream: tuple[int, ...] = ()
    description: str = ""


def on_stream(index: int, blocks: Iterable[Block]) -> list[Block]:
    """These blocks, with their random numbers apart from those under any other index."""
    return [dataclasses.replace(block, stream=(index, *block.stream)) for block in blocks]


@dataclasses.dataclass(frozen=True)
class Plan:
    """Blocks in their order, by stage. It refuses an order in which one would read something stale.

    `given` are the auxiliaries that are at hand when it begins.
    """

    stages: Mapping[str, list[Block]] = dataclasses.field(default_factory=dict)
    given: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        stale = {name: "before any block has made it" for name in AUXILIARIES if name not in self.given}
        for block in self.blocks:
            for name in filter(stale.get, block.reads):
                raise InputError(f"The block {block.name} would read {name} {stale[name]}: move it.")
            stale |= dict.fromkeys(block.spoils, f"after the block {block.name} has made it stale")
            for name in (*block.makes, *block.sites):
                stale.pop(name, None)
        for name in stale.keys() - set(AUXILIARIES):
            raise InputError(f"The sweep would keep {name} {stale[name]}: draw it again after that block.")

    @property
    def blocks(self) -> list[Block]:
        return [block for stage in self.stages.values() for block in stage]

    @property
    def moves(self) -> list[str]:
        return [move for block in self.blocks for move in block.moves]

    def describe(self, site: str) -> str:
        """How a site is drawn."""
        return ", and ".join(block.sites[site] for block in self.blocks if site in block.sites)


class Split(NamedTuple):
    """Who draws each latent site of a model.

    Attributes:
        gibbs: the site that plays each part of the DPGM, such as "beta", that a block draws.
        nuts: the other sites.
        densities: the sites whose density depends on those of NUTS.
        readers: for each latent site, the sites that read it besides its child in the DPGM.
        derived: the sites that are arguments in the DPGM, and vary with those of NUTS.
        listed: the kernel's `sites`.
    """

    gibbs: Mapping[str, str] = {}
    nuts: tuple[str, ...] = ()
    densities: tuple[str, ...] = ()
    readers: Mapping[str, list[str]] = {}
    derived: frozenset[str] = frozenset()
    listed: Mapping[str, Site] = SITES
