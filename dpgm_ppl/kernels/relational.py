"""The Gibbs sampler of a DPGM on several relations: each in turn given φ, and then φ given all."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.kernels import schedule
from dpgm_ppl.kernels.augmented import AugmentedGibbs, NutsWithinGibbs, wants_extra_moves
from dpgm_ppl.kernels.base import GibbsState, SweepKernel, run_updates, sweep_from
from dpgm_ppl.kernels.plan import EVENTS, Plan, Split
from dpgm_ppl.kernels.split import split_sites, target_of
from dpgm_ppl.kernels.sweep import Stage, Sweep
from dpgm_ppl.kernels.updates import nuts
from dpgm_ppl.kernels.updates.by_node import ALSO
from dpgm_ppl.kernels.updates.hidden_links import ROOM
from dpgm_ppl.models.observations import Observations, observe
from dpgm_ppl.models.relational import SHARED, Relational
from dpgm_ppl.models.tracing import ModelCall, Trace
from dpgm_ppl.numerics.bits import Stream

_OWN = "relation_"  # before the names in a chain's tuning that have a value for each relation
_layer = Relational.layer


class RelationalGibbs(SweepKernel):
    """Exact, at the cost of the relations' sweeps together. An acceptance rate is the mean over them.

    It runs the plan of one relation's own sites on each, then that of the memberships, and then NUTS.
    """

    def __init__(
        self, model: Relational, plain: bool | None = None, *, extra_moves: bool | None = None
    ) -> None:
        super().__init__(model)
        self.relational = model
        self.extra_moves = wants_extra_moves(extra_moves, plain)

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Any:
        return lambda z: z

    def check(self, call: ModelCall) -> None:
        self._single.check(self._call(observe(call.args[0]), 0))

    @property
    def _single(self) -> AugmentedGibbs:
        return NutsWithinGibbs(self.relational.base, extra_moves=self.extra_moves)

    def _call(self, data: Observations, relation: Any) -> ModelCall:
        return ModelCall(self.relational.base, (_layer(data, relation),), {})

    def _first_state(self, call: ModelCall, num_warmup: Array, inputs: tuple[Array, Any]) -> GibbsState:
        """Each relation starts as it would alone, and all take the memberships of the one with most links."""
        key, given = inputs
        data = jax.tree.map(jnp.asarray, observe(call.args[0]))
        model = self.relational
        each = lax.map(
            lambda r: self._single._first_state(self._call(data, r), num_warmup, (key, {})),
            jnp.arange(model.num_relations),
        )
        busiest = _layer(each, jnp.count_nonzero(data.links[..., 3], axis=1).argmax())
        z = {name: busiest.z[name] if name in model.shared else value for name, value in each.z.items()}
        tuning = busiest.tuning | {_OWN + name: value for name, value in each.tuning.items()}
        if names := split_sites(self._call(data, 0)).nuts:
            tuning |= nuts.first_tuning(self._unconstrained(data, z, names))
        accept_prob = {name: x for name, x in busiest.accept_prob.items() if name != "collapse_scale"}
        return busiest._replace(z=z | given, tuning=tuning, accept_prob=accept_prob, imputed=each.imputed)

    def _next_state(self, call: ModelCall, state: GibbsState) -> GibbsState:
        data = jax.tree.map(jnp.asarray, observe(call.args[0]))
        split = split_sites(self._call(data, 0))
        rng_key, key = jax.random.split(state.rng_key)
        stream = Stream.from_key(key)
        state, seen = self._update_relations(stream.fold(0), state, data, split)
        sweep = self._shared_sweep(state, data, split, *seen)
        _run(stream.fold(1), sweep)
        z = state.z | sweep.sites()
        if split.nuts:
            z |= self._update_others(stream.fold(2), sweep, state._replace(z=z), data, split)
        return state._replace(
            i=state.i + 1,
            z={name: value.astype(float) for name, value in z.items()},
            tuning=sweep.tuning,
            accept_prob=sweep.accept_prob,
            rng_key=rng_key,
        )

    def _sweep(self, call: ModelCall, state: GibbsState, split: Split, shared: bool) -> Sweep:
        """Of one relation, whose `state` it is. Its plan draws the shared sites, or all others."""
        gibbs = {part: site for part, site in split.gibbs.items() if (part in SHARED) == shared}
        target = target_of(call.trace(state.z), split._replace(gibbs=gibbs, nuts=()))
        stages = schedule.stages(target, self.extra_moves)
        if shared:
            stages = {name: [block for block in blocks if block.sites] for name, blocks in stages.items()}
        plan = Plan(stages, given=(EVENTS,) * shared)
        return sweep_from(target._replace(plan=plan), state)

    def _update_relations(
        self, stream: Stream, state: GibbsState, data: Observations, split: Split
    ) -> tuple[GibbsState, tuple[Any, ...]]:
        """The state after each relation's own sweep; and their events, censored pairs and watched nodes."""
        tuning = {name.removeprefix(_OWN): x for name, x in state.tuning.items() if name.startswith(_OWN)}

        def relation(r: Array) -> tuple[Any, ...]:
            z = self.relational.view(state.z, r)
            imputed = _layer(state.imputed, r)
            own = state._replace(z=z, tuning=_layer(tuning, r), imputed=imputed)
            sweep = self._sweep(self._call(data, r), own, split, shared=False)
            _run(stream.fold(r), sweep)
            accepted = {name: sweep.accept_prob[name] for name in sweep.target.plan.moves}
            seen = sweep[EVENTS], sweep.values.get("censored"), sweep.data.watched
            return sweep.sites(), sweep.tuning, accepted, sweep.imputed, jnp.asarray(sweep.diverging), seen

        numbers = jnp.arange(self.relational.num_relations)
        z, tuned, accepted, imputed, diverging, seen = lax.map(relation, numbers)
        accepted = {name: x.min() if name == ROOM else x.mean() for name, x in accepted.items()}
        state = state._replace(
            z=state.z | z,
            tuning=state.tuning | {_OWN + name: value for name, value in tuned.items()},
            accept_prob=state.accept_prob | accepted,
            diverging=diverging.any(),
            imputed=imputed,
        )
        return state, seen

    def _shared_sweep(
        self, state: GibbsState, data: Observations, split: Split, events: Any, censored: Any, watched: Array
    ) -> Sweep:
        """The first relation's, with the events and the exposures of all."""
        data = dataclasses.replace(data, watched=watched)
        sweeps = []
        for r in range(self.relational.num_relations):
            own = state._replace(z=self.relational.view(state.z, r))
            sweeps.append(self._sweep(self._call(data, r), own, split, shared=True))
            sweeps[-1]["censored"] = _layer(censored, r)
        first, *rest = sweeps
        first[EVENTS] = events._replace(by_node=events.by_node.sum(0, dtype=jnp.int32))
        first[ALSO] = [sweep.exposure for sweep in rest]
        return first

    def _update_others(
        self, stream: Stream, sweep: Sweep, state: GibbsState, data: Observations, split: Split
    ) -> dict[str, Array]:
        """NUTS on the sites of all relations together. The density of a shared site counts once."""
        model = self.relational
        known = {site: state.z[site] for site in split.gibbs.values()}
        once = [name for name in split.densities if name in model.shared]
        repeated = [name for name in split.densities if name not in once]

        def trace(free: nuts.Values, r: Any) -> Trace:
            return nuts.trace_at(self._call(data, r), model.view(known, r), model.view(free, r))

        def density(free: nuts.Values) -> Array:
            each = lax.map(
                lambda r: nuts.log_density(trace(free, r), repeated, _layer(state.imputed, r)),
                jnp.arange(model.num_relations),
            )
            return each.sum() + nuts.log_density(trace(free, 0), once, {})

        def values(r: Array) -> nuts.Values:
            return {name: site["value"] for name, site in trace(free, r).items() if name in free}

        free = nuts.move(stream, sweep, self._unconstrained(data, state.z, split.nuts), density)
        return model.of_each(values)

    def _unconstrained(self, data: Observations, z: dict[str, Array], names: tuple[str, ...]) -> nuts.Values:
        model = self.relational
        return model.of_each(lambda r: nuts.unconstrained(self._call(data, r).trace(model.view(z, r)), names))


def _run(stream: Stream, sweep: Sweep) -> None:
    run_updates(stream, sweep, [Stage(name) for name in schedule.STAGES])
