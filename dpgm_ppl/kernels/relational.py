"""The Gibbs sampler of a DPGM on several relations: each in turn given φ, and then φ given all."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels.augmented import AugmentedGibbs
from dpgm_ppl.kernels.base import GibbsState, SweepKernel
from dpgm_ppl.kernels.start import hold_diagonal
from dpgm_ppl.kernels.steps.chains import ALSO, update_memberships, update_start
from dpgm_ppl.kernels.steps.effects import update_effects
from dpgm_ppl.kernels.steps.events import ROOM, update_events, update_first_events
from dpgm_ppl.kernels.steps.groups import update_groups, update_shrinkage
from dpgm_ppl.kernels.steps.terms import update_levels_and_sources, update_node_factors, update_ridge
from dpgm_ppl.kernels.sweep import Sweep, Update
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.relational import SHARED, Relational
from dpgm_ppl.models.tracing import ModelCall, Trace
from dpgm_ppl.numerics.bits import Stream

_OWN = "relation_"  # before the names in a chain's tuning that have a value for each relation


class _Part(AugmentedGibbs):
    """The updates of one relation's own sites, or with `shared` of those that all have."""

    def __init__(self, model: Any, plain: bool, shared: bool) -> None:
        super().__init__(model, plain)
        self.shared = shared

    def _parts(self, trace: Trace) -> tuple[dict[str, Any], dict[str, Any]]:
        latent, fixed = super()._parts(trace)
        held = {name: trace[name]["value"] for name in latent if (name in SHARED) != self.shared}
        return {name: prior for name, prior in latent.items() if name not in held}, fixed | held

    def updates(self) -> list[Update]:
        if self.shared:
            return [lambda stream, sweep: update_memberships(stream, sweep, self.plain), update_start]
        return [
            update_events if self.plain else update_first_events,
            lambda stream, sweep: update_node_factors(stream, sweep, self.plain),
            *[update_ridge] * (not self.plain),
            update_levels_and_sources,
            update_effects,
            update_groups,
            update_shrinkage,
            hold_diagonal,
        ]

    def sweep_of(self, data: Any, z: dict[str, Array], tuning: dict[str, Any], state: GibbsState) -> Sweep:
        target = self._read(ModelCall(self.model, (data,), {}), z)
        sweep = Sweep(target, z | target.fixed, dict(tuning), state.i, state.num_warmup)
        sweep.accept_prob = dict.fromkeys(self.metropolis(target), jnp.zeros(()))
        return sweep

    def run(self, stream: Stream, sweep: Sweep) -> dict[str, Array]:
        for number, update in enumerate(self.updates()):
            update(stream.fold(number), sweep)
        return {name: sweep[name].astype(float) for name in sweep.target.latent}


class RelationalGibbs(SweepKernel):
    """Exact, at the cost of the relations' sweeps together. An acceptance rate is the mean over them."""

    def __init__(self, model: Relational, plain: bool = False) -> None:
        super().__init__(model)
        self.plain, self.relational = plain, model

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Any:
        return lambda z: z

    def _check(self, call: ModelCall) -> None:
        self._whole._check(ModelCall(self.relational.base, (Relational.layer(observe(call.args[0]), 0),), {}))

    @property
    def _whole(self) -> AugmentedGibbs:
        return AugmentedGibbs(self.relational.base, self.plain)

    def _first_state(self, call: ModelCall, num_warmup: Array, inputs: tuple[Array, Any]) -> GibbsState:
        """Each relation starts as it would alone, and all take the memberships of the one with most links."""
        data, (key, given), base = (
            jax.tree.map(jnp.asarray, observe(call.args[0])),
            inputs,
            self.relational.base,
        )
        each = lax.map(
            lambda layer: self._whole._first_state(ModelCall(base, (layer,), {}), num_warmup, (key, {})), data
        )
        busiest = Relational.layer(each, jnp.count_nonzero(data.links[..., 3], axis=1).argmax())
        z = {name: busiest.z[name] if name in SHARED else value for name, value in each.z.items()}
        tuning = busiest.tuning | {_OWN + name: value for name, value in each.tuning.items()}
        accept_prob = {name: x for name, x in busiest.accept_prob.items() if name != "collapse_scale"}
        return busiest._replace(z=z | given, tuning=tuning, accept_prob=accept_prob, imputed=each.imputed)

    def _next_state(self, call: ModelCall, state: GibbsState) -> GibbsState:
        model, data = self.relational, jax.tree.map(jnp.asarray, observe(call.args[0]))
        own, shared = (_Part(model.base, self.plain, each) for each in (False, True))
        rng_key, key = jax.random.split(state.rng_key)
        tuning = {name.removeprefix(_OWN): x for name, x in state.tuning.items() if name.startswith(_OWN)}
        stream, numbers = Stream.from_key(key), jnp.arange(model.num_relations)

        def relation(r: Array) -> tuple[Any, ...]:
            sweep = own.sweep_of(model.layer(data, r), model.view(state.z, r), model.layer(tuning, r), state)
            sweep.accept_prob = {name: state.accept_prob[name] for name in sweep.accept_prob}
            sweep.imputed = model.layer(state.imputed, r)
            z = own.run(stream.fold(0).fold(r), sweep)
            seen = sweep["events"], sweep.values.get("censored"), sweep.data.watched
            return z, sweep.tuning, sweep.accept_prob, sweep.imputed, jnp.asarray(sweep.diverging), seen

        z, tuning, accepted, imputed, diverging, (events, censored, watched) = lax.map(relation, numbers)
        sweeps = []
        for r in range(model.num_relations):
            layer = dataclasses.replace(model.layer(data, r), watched=watched[r])
            sweeps.append(shared.sweep_of(layer, model.view(state.z | z, r), state.tuning, state))
            sweeps[-1]["censored"] = model.layer(censored, r)
        first, *rest = sweeps
        first["events"] = events._replace(by_node=events.by_node.sum(0, dtype=jnp.int32))
        first[ALSO] = [sweep.exposure for sweep in rest]
        first.accept_prob = state.accept_prob | {
            name: x.min() if name == ROOM else x.mean() for name, x in accepted.items()
        }
        z |= shared.run(stream.fold(1), first)
        return state._replace(
            i=state.i + 1,
            z=z,
            tuning=first.tuning | {_OWN + name: value for name, value in tuning.items()},
            accept_prob=first.accept_prob,
            diverging=diverging.any(),
            rng_key=rng_key,
            imputed=imputed,
        )
