"""The order of the DPGM's sweep. Each module of `updates` says which blocks a model needs of it."""

from dpgm_ppl.kernels import searches
from dpgm_ppl.kernels.plan import NUTS, Block, on_stream
from dpgm_ppl.kernels.sweep import Target
from dpgm_ppl.kernels.updates import (
    allocation,
    answers,
    arrivals,
    bursts,  # noqa: F401  (importing a term's conditional makes it known)
    chains,
    effects,
    effects_given_links,
    exposures,
    first_state,
    floods,
    groups,
    hidden_links,
    independent,
    levels,  # noqa: F401
    mix_cells,
    nuts,
    ridge,
    shrinkage,
    spikes,  # noqa: F401
    variances,  # noqa: F401
)
from dpgm_ppl.kernels.updates.known import term_blocks
from dpgm_ppl.models.rate.term import GroupFactor, NodeFactor, SnapshotFactor, Source

STAGES = ("events", "nodes", "terms", "groups", "shrinkage", "last", "diagonal", "seed")  # and then NUTS


def stages(target: Target, extra_moves: bool = True) -> dict[str, list[Block]]:
    """The blocks of each stage. Without `extra_moves` they are the basic sweep, with every latent event."""
    target = target._replace(basic=not extra_moves)
    static = target.shape("phi")[0] == 1
    cells = mix_cells.blocks(target)
    return {
        "events": [
            *on_stream(2, hidden_links.blocks(target)),
            *on_stream(4, answers.blocks(target)),
            *on_stream(5, floods.blocks(target)),
            *on_stream(3, effects_given_links.blocks(target)),
            *(arrivals if extra_moves else allocation).blocks(target),
        ],
        "nodes": [
            *on_stream(2, term_blocks(target, NodeFactor)),
            *(independent if static else chains).membership_blocks(target),
            *on_stream(3, ridge.blocks(target)),
        ],
        "terms": [
            exposures.BY_SNAPSHOT,
            *on_stream(0, term_blocks(target, SnapshotFactor)),
            *on_stream(1, term_blocks(target, Source)),
            *on_stream(2, term_blocks(target, GroupFactor)),
            *on_stream(3, on_stream(0, cells)),
            *[exposures.BY_SNAPSHOT] * bool(cells),
            exposures.IN_ALL,
            *on_stream(3, on_stream(1, effects.blocks(target))),
        ],
        "groups": groups.blocks(target),
        "shrinkage": shrinkage.blocks(target),
        "last": first_state.blocks(target),
        "diagonal": searches.diagonal_blocks(target),
        "seed": searches.seed_blocks(target),
        NUTS: nuts.blocks(target),
    }
