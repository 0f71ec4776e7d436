"""The Gibbs sampler of HGP-EPM: the DPGM's updates of the groups, in each snapshot alone."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.base import SweepKernel
from dpgm_ppl.kernels.rivals.static import update_static_memberships
from dpgm_ppl.kernels.structure import Site
from dpgm_ppl.kernels.sweep import Sweep, Update
from dpgm_ppl.kernels.updates import groups, shrinkage
from dpgm_ppl.kernels.updates.allocation import draw_events
from dpgm_ppl.kernels.updates.events import Events
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.priors import cell_prior
from dpgm_ppl.models.rivals.hgpepm import SnapshotScales, SnapshotWeights
from dpgm_ppl.models.rivals.static import NodeMemberships
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import WEIGHT_FLOOR, draw_gamma
from dpgm_ppl.numerics.loops import product


def update_events(stream: Stream, sweep: Sweep) -> None:
    events = draw_events(stream, sweep["phi"], sweep["lam"], sweep.data)
    sweep["by_node"], sweep["by_pair"], sweep.diverging = events.by_node, events.by_pair, events.allowance < 0
    sweep["watched"] = sweep.data.watched


def update_memberships(stream: Stream, sweep: Sweep) -> None:
    """φ, a and c, with ω = Λ Σ_{m≠n} φ[m]."""

    def snapshot(stream: Stream, one: Sweep) -> None:
        coupling = one.data.pairs.coupling(one["lam"])
        update_static_memberships(
            stream, one, one["by_node"], one["watched"][None], lambda others: product(others, coupling)[0]
        )

    _each_snapshot(stream, sweep, snapshot)


def update_exposure(stream: Stream, sweep: Sweep) -> None:
    sweep["theta"] = sweep.exposure.of_weights()


def update_weights(stream: Stream, sweep: Sweep) -> None:
    """r, ξ and Λ, and then β, c0 and γ0."""

    def snapshot(stream: Stream, one: Sweep) -> None:
        one["events"] = Events(one["by_node"], one["by_pair"], jnp.zeros(()))
        one.run(stream.fold(0), groups.blocks(one.target))
        one.run(stream.fold(1), shrinkage.blocks(one.target))

    _each_snapshot(stream, sweep, snapshot)


def _each_snapshot(stream: Stream, sweep: Sweep, update: Update) -> None:
    """Run `update` on each snapshot's part of every array. The snapshots share their step sizes."""
    target = sweep.target._replace(latent={name: cell_prior(p) for name, p in sweep.target.latent.items()})

    def snapshot(part: tuple[Array, dict[str, Array]]) -> tuple[dict[str, Array], dict[str, Any]]:
        one = Sweep(target, {**sweep.values, **part[1]}, dict(sweep.tuning), sweep.number, sweep.num_warmup)
        update(stream.fold(part[0]), one)
        return {name: one[name] for name in target.latent if one[name] is not part[1][name]}, one.tuning

    arrays = {name: value for name, value in sweep.values.items() if jnp.ndim(value)}
    changed, tuning = lax.map(snapshot, (jnp.arange(sweep.data.num_snapshots), arrays))
    sweep.values.update(changed)
    sweep.tuning = jax.tree.map(lambda new, old: old + (new - old).mean(0), tuning, sweep.tuning)


class HGPEPMGibbs(SweepKernel):
    """Gibbs sampling at O(events·K + T·N·K²) a sweep."""

    sites: ClassVar = {
        "phi": Site(NodeMemberships, {"a": "a", "c": "c"}),
        "r": Site(SnapshotScales, {"gamma0": "gamma0", "c0": "c0"}),
        "lam": Site(SnapshotWeights, {"r": "r", "xi": "xi", "beta": "beta"}),
        "links": Site(PoissonLinks, {"phi": "phi", "lam": "lam"}),
    }

    def updates(self) -> list[Update]:
        return [update_events, update_memberships, update_exposure, update_weights]

    def start(self, stream: Stream, sweep: Sweep) -> dict[str, Array]:
        T, N, K = shape = sweep.target.shape("phi")
        events = jnp.ones(T).at[sweep.data.links[:, 0]].add(sweep.data.links[:, 3])
        weight = 2 * events / (float(N) ** 2 * K)
        return {
            "phi": draw_gamma(stream, jnp.ones(shape), 1.0),
            "r": jnp.full((T, K), 1 / K),
            "lam": jnp.maximum(weight[:, None, None] * jnp.eye(K), WEIGHT_FLOOR),
        }
