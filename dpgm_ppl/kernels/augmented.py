"""The exact Gibbs sampler of the DPGM."""

from collections.abc import Callable, Container
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from dpgm_ppl.kernels.base import SweepKernel
from dpgm_ppl.kernels.start import draw_start, hold_diagonal, seed_group, start_terms
from dpgm_ppl.kernels.steps.chains import MEMBERSHIPS, ChainSites, update_memberships, update_start
from dpgm_ppl.kernels.steps.effects import (
    EFFECTS,
    learned_effects,
    start_effects,
    update_effects,
    update_effects_given_links,
)
from dpgm_ppl.kernels.steps.events import ROOM, update_events, update_first_events
from dpgm_ppl.kernels.steps.groups import update_groups, update_shrinkage
from dpgm_ppl.kernels.steps.terms import (
    chain_sites,
    update_levels_and_sources,
    update_node_factors,
    update_ridge,
    variance_moves,
    variance_site,
)
from dpgm_ppl.kernels.sweep import Sweep, Target, Update
from dpgm_ppl.kernels.updates.scalars import gamma_parameters
from dpgm_ppl.models.dpgm import DPGM
from dpgm_ppl.models.links import IMPUTED_LINKS
from dpgm_ppl.models.rate.effect import Effect
from dpgm_ppl.models.rate.rate import Form
from dpgm_ppl.models.rate.term import NodeFactor
from dpgm_ppl.models.tracing import Site, Trace, conditioned_names, unwrap
from dpgm_ppl.models.wiring import SITES, expected_sites
from dpgm_ppl.numerics.bits import Stream


class AugmentedGibbs(SweepKernel):
    """Exact Gibbs sampling with latent events and table counts, at O(links·K + N·T·K²) a sweep.

    Args:
        model: a `DPGM`, or a NumPyro model that calls one, with or without `condition`.
        plain: draw every latent event of every pair, and leave out the moves on τ, ρ, g0 and the scale
            that integrate φ out. It is as exact, and mixes more slowly.
    """

    sites: ClassVar = SITES

    def __init__(self, model: Callable[..., Any], plain: bool = False) -> None:
        super().__init__(model)
        self.plain = plain

    def sites_in(self, trace: Trace) -> dict[str, Site]:
        return expected_sites(trace, self.sites)

    def updates(self) -> list[Update]:
        return [
            update_events if self.plain else update_first_events,
            self._update_nodes,
            self._update_terms,
            update_groups,
            update_shrinkage,
            self._update_last,
            hold_diagonal,
            seed_group,
        ]

    def metropolis(self, target: Target) -> list[str]:
        chains = _chains(target.form, static=target.shape("phi")[0] == 1)
        collapsed = [f"collapse_{move}" for move in self._collapsed(chains, target.latent)]
        given = [site for chain in chains for site in chain.dynamics(target.latent)]
        given += variance_moves(target)
        return collapsed + given + [ROOM] * _imputes(target) + [EFFECTS] * bool(learned_effects(target))

    def start(self, stream: Stream, sweep: Sweep) -> dict[str, Array]:
        if _imputes(sweep.target):
            sweep.imputed[IMPUTED_LINKS] = jnp.zeros((sweep.data.room.imputed_links, 4), jnp.int32)
        start_effects(sweep)
        return draw_start(stream, sweep) | start_terms(sweep)

    def __repr__(self) -> str:
        if not isinstance(base := unwrap(self.model), DPGM):
            return f"{type(self).__name__} for {getattr(base, '__name__', base)}"
        updates = self._describe(base, {*base.fixed, *conditioned_names(self.model)})
        width = max(11, *map(len, updates))
        return "\n".join(
            [type(self).__name__, *(f"  {name:<{width}} {how}" for name, how in updates.items())]
        )

    def _update_nodes(self, stream: Stream, sweep: Sweep) -> None:
        update_node_factors(stream.fold(2), sweep, self.plain)
        update_memberships(stream, sweep, self.plain)
        if not self.plain:
            update_ridge(stream.fold(3), sweep)

    def _update_terms(self, stream: Stream, sweep: Sweep) -> None:
        update_levels_and_sources(stream, sweep)
        update_effects(stream.fold(3), sweep)

    def _update_last(self, stream: Stream, sweep: Sweep) -> None:
        update_start(stream, sweep)
        update_effects_given_links(stream.fold(2), sweep)

    def _collapsed(self, chains: list[ChainSites], latent: Container[str]) -> list[str]:
        return [] if self.plain else [move for chain in chains for move in chain.collapsed(latent)]

    def _describe(self, model: DPGM, held: set[str]) -> dict[str, str]:
        """The update that each site gets."""
        conjugate = {"h0", "c0", "beta"} | (set() if "lam" in held else {"xi"})
        updates = {
            "phi": "conjugate, node by node",
            "r": "slice" if "lam" in held else "conjugate, with lam integrated out",
            "lam": "conjugate",
        }
        for term in model.terms:
            exact = (
                "conjugate"
                if variance_site(term) or gamma_parameters(getattr(term, "prior", None))
                else "slice"
            )
            updates[term.site] = updates["phi"] if "node" in term.dims else exact
        updates |= {term.site: "Metropolis, with lam integrated out" for term in model.form.of_kind(Effect)}
        for name, prior in model.priors.items():
            updates[name] = (
                "conjugate" if name in conjugate and gamma_parameters(prior) is not None else "slice"
            )
        for tau in filter(None, map(variance_site, model.form.of_kind(NodeFactor))):
            if tau in updates and (site := tau.removesuffix("_tau")) not in held:
                updates[tau] = f"Metropolis, with {site} integrated out"
        for chain in _chains(model.form, model.static):
            updates |= dict.fromkeys(chain.dynamics(updates), "Metropolis")
            for name in set(self._collapsed([chain], set(updates) - held)) & set(updates):
                updates[name] = f"{updates[name]}, and Metropolis with {chain.values} integrated out"
        return {name: "fixed" if name in held else how for name, how in updates.items()}


def _chains(form: Form, static: bool) -> list[ChainSites]:
    return [MEMBERSHIPS] * (not static) + [
        chain for chain in map(chain_sites, form.terms) if chain is not None
    ]


def _imputes(target: Target) -> bool:
    return target.form.remembers and target.data.hides_links
