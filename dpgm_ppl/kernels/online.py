"""The paper's online Gibbs sampler, an approximation: mini-batches and running sufficient statistics."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.data.pairset import Bipartite
from dpgm_ppl.errors import InputError
from dpgm_ppl.kernels.augmented import AugmentedGibbs
from dpgm_ppl.kernels.plan import EVENTS, THETA, Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.kernels.updates import dynamics
from dpgm_ppl.kernels.updates.allocation import draw_all_events
from dpgm_ppl.kernels.updates.by_node import scan_memberships
from dpgm_ppl.kernels.updates.chain import MEMBERSHIPS
from dpgm_ppl.kernels.updates.memberships import draw_memberships, draw_tables
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.rate.exposure import Exposure
from dpgm_ppl.models.rate.rate import Form
from dpgm_ppl.models.tracing import unwrap
from dpgm_ppl.numerics.bits import Stream, counters


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Shuffled(Observations):
    """Observations in which position i is the node `order[i]`."""

    order: Any

    def hides(self, time: Array, source: Array, target: Array) -> Array:
        m, n = (lax.dynamic_index_in_dim(self.order, node, keepdims=False) for node in (source, target))
        return super().hides(time, *self.pairs.ordered(m, n))


def _shuffle(data: Observations, order: Array, first: int) -> _Shuffled:
    """Renumber the nodes, and keep the links that touch a node from `first` on."""
    position = jnp.zeros_like(order).at[order].set(jnp.arange(len(order), dtype=order.dtype))
    time, source, target, count = data.links.T
    source, target = position[source], position[target]
    later = jnp.maximum(source, target)
    target, source = data.pairs.ordered(target, source)
    (rows,) = jnp.nonzero((later >= first) & (count > 0), size=len(count), fill_value=len(count))
    links = jnp.stack([time, source, target, count], 1).at[rows].get(mode="fill", fill_value=0)
    return _Shuffled(
        **vars(dataclasses.replace(data, links=links, watched=data.watched[:, order], unrecorded=None)),
        order=order,
    )


def _check_form(form: Form, static: bool, two_sided: bool = False) -> None:
    sides = ["a bipartite network"] * two_sided
    if refused := [f"the term {term.site}" for term in form.terms] + ["static memberships"] * static + sides:
        raise InputError(
            f"The online method cannot sample {' or '.join(refused)}: use the default method (gibbs), or a "
            "model without them, such as DPGM() (--model plain)."
        )


class OnlineGibbs(AugmentedGibbs):
    """The paper's online Gibbs sampler, which is approximate. `dp.fit(..., method="online")` runs it.

    Each iteration visits a random block of nodes, with all their links, and draws their memberships from the
    exact conditional. The groups' parameters are drawn given running averages of the events and exposures
    between groups. Those averages lag behind the chain, so the posterior of r and Λ is approximate.

    Args:
        model: a `DPGM` with dynamic memberships and no terms, such as `DPGM()` or `DPGM.paper()`.
        batch_share: the share of the nodes in a block, above 0 and at most 1.
        delay: i0, at least 1. In iteration i the new block has the weight (i + i0)^-κ in the averages.
        decay: κ in that weight, from 0.5 to 1. The larger it is, the longer the averages remember.

    Raises:
        InputError: if an option is out of range, or the model has terms or static memberships; and, when a
            run starts, if the network is bipartite or the memberships are fixed.

    Examples:
        >>> kernel = dp.OnlineGibbs(dp.DPGM.paper(3), batch_share=0.5)
        >>> str(kernel).splitlines()[0]
        'OnlineGibbs (approximate)'
    """

    _order = ("block", "groups", "shrinkage", "last", "dynamics", "diagonal")

    def __init__(
        self, model: Callable[..., Any], batch_share: float = 0.25, delay: float = 100.0, decay: float = 0.5
    ) -> None:
        super().__init__(model, extra_moves=False)
        if not 0 < batch_share <= 1:
            raise InputError(f"batch_share must be above 0 and at most 1, not {batch_share}.")
        if not 1 <= delay < math.inf:
            raise InputError(f"delay must be at least 1, not {delay}: the paper has 100.")
        if not 0.5 <= decay <= 1:
            raise InputError(f"decay must lie between 0.5 and 1, not {decay}.")
        if isinstance(base := unwrap(model), DPGM):
            _check_form(base.form, base.static)
        self.batch_share, self.delay, self.decay = batch_share, delay, decay

    def start(self, stream: Stream, sweep: Sweep) -> dict[str, Array]:
        _check_form(
            sweep.target.form, sweep.target.shape("phi")[0] == 1, isinstance(sweep.data.pairs, Bipartite)
        )
        if not sweep.learns("phi"):
            raise InputError("With phi fixed there is no work for OnlineGibbs to save: use AugmentedGibbs.")
        zeros = jnp.zeros(sweep.target.shape("lam"))
        sweep.tuning |= {"running_events": zeros, "running_theta": zeros}
        return super().start(stream, sweep)

    def _stages(self, target: Target) -> dict[str, list[Block]]:
        sites = {"phi": "conjugate, for a block of nodes"}
        block = Block("block", self._update_block, sites, reads=("lam",), makes=(EVENTS, THETA))
        return super()._stages(target) | {"block": [block], "dynamics": dynamics.blocks(target, MEMBERSHIPS)}

    def __repr__(self) -> str:
        return super().__repr__().replace("OnlineGibbs", "OnlineGibbs (approximate)", 1)

    def _update_block(self, stream: Stream, sweep: Sweep) -> None:
        """Draw the block's events and memberships, and fold its statistics into the running ones."""
        streams, num_nodes = stream.split(5), sweep.data.num_nodes
        first = num_nodes - math.ceil(self.batch_share * num_nodes)
        order = jnp.argsort(streams[0].uniforms(jnp.arange(num_nodes))[0]).astype(jnp.int32)
        data, block = _shuffle(sweep.data, order, first), order[first:]
        shuffled = sweep["phi"][1:, order]
        events = draw_all_events(streams[1], dataclasses.replace(sweep.rate, phi=shuffled), data, first=first)

        chain, watched = MEMBERSHIPS.chain(sweep.values), data.watched[:, first:]
        g0, h0 = (jnp.broadcast_to(value, shuffled.shape[1:])[block] for value in (chain.g0, chain.h0))
        chain, phi = chain._replace(g0=g0, h0=h0), sweep["phi"][:, block]
        outside = jnp.einsum("tn,tnk->tk", data.watched * (jnp.arange(num_nodes) < first) * 1.0, shuffled)
        counts, _ = draw_tables(streams[2], phi, events.by_node[:, first:], chain)
        inside = dataclasses.replace(data, watched=watched)
        exposure = Exposure(dataclasses.replace(sweep.rate, phi=phi), inside)
        scan = partial(scan_memberships, exposure, outside=outside)
        phi = draw_memberships(streams[3], scan, counts, chain.by_node(phi.shape[1:]))
        sweep["phi"] = sweep["phi"].at[:, block].set(phi, unique_indices=True)

        theta = Exposure(dataclasses.replace(sweep.rate, phi=phi), inside).of_weights(outside).sum(0)
        share_of_pairs = 1 - first * (first - 1) / (num_nodes * (num_nodes - 1))
        step = jnp.where(sweep.number == 0, 1, (sweep.number + float(self.delay)) ** -self.decay)
        for name, batch in (("running_events", events.by_pair), ("running_theta", theta)):
            sweep.tuning[name] += step * (batch / share_of_pairs - sweep.tuning[name])
        rounded = jnp.floor(sweep.tuning["running_events"] + streams[4].uniforms(counters(theta.shape))[0])
        sweep[EVENTS] = events._replace(by_pair=rounded.astype(jnp.int32))
        sweep[THETA] = sweep.tuning["running_theta"]
        sweep.diverging = events.allowance < 0
