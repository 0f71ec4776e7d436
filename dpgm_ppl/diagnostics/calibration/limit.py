"""The posterior and the prior, given that the latent events are not too many.

Vague priors put most of their mass on rates that no sweep can afford, and binary links do not reveal
them. Two conditions keep them out, and each changes the sweep in a way that is exact:

- The events that a sweep draws number at most `max_events`. They are drawn again until they do.
- The pairs whose events it sums out had none in a further time 1 / `max_events`. That adds to their
  exposure.

This holds for a kernel whose first update draws the events, and whose others condition on them.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.errors import InputError
from dpgm_ppl.kernels.base import GibbsState, SweepKernel
from dpgm_ppl.kernels.sweep import Sweep, Target, Update
from dpgm_ppl.models.base import Draw
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.tracing import ModelCall, Site, Trace
from dpgm_ppl.numerics.bits import Stream

_FITS = "event_limit"
_MAX_ATTEMPTS = 10_000


class _Limited(SweepKernel):
    def __init__(self, kernel: SweepKernel, max_events: float) -> None:
        super().__init__(kernel.model)
        self.kernel, self.max_events = kernel, max_events

    def sites_in(self, trace: Trace) -> dict[str, Site]:
        return self.kernel.sites_in(trace)

    def start(self, stream: Stream, sweep: Sweep) -> dict[str, Array]:
        return self.kernel.start(stream, sweep)

    def metropolis(self, target: Target) -> list[str]:
        return [*self.kernel.metropolis(target), _FITS]

    def check(self, call: ModelCall) -> None:
        self.kernel.check(call)

    def _read(self, call: ModelCall, z: dict[str, Array]) -> Target:
        """The condition is on the events, so no block may sum them out."""
        target = self.kernel._read(call, z)
        for name in target.others:
            raise InputError(
                f"{name} is sampled by NUTS, which cannot respect a limit on the latent events: pass "
                "max_events=math.inf."
            )
        return self.kernel._planned(target._replace(keeps_events=True))

    def _count(self, stream: Stream, sweep: Sweep) -> None:
        if not {"events", "by_node"} & set(sweep.values):
            raise InputError(f"{type(self.kernel).__name__} has no latent events: pass max_events=math.inf.")
        total = sweep["events"].total if "events" in sweep.values else sweep["by_node"].sum() / 2
        sweep.accept_prob[_FITS] = (total <= self.max_events).astype(float)


class EventLimit(_Limited):
    """Runs `kernel`'s own updates, and repeats a sweep from the same state if it drew too many events."""

    def updates(self) -> list[Update]:
        events, *others = self.kernel.updates()
        return [events, self._count, self._extend, *others]

    def sample(
        self, state: GibbsState, model_args: tuple[Any, ...] = (), model_kwargs: dict[str, Any] | None = None
    ) -> GibbsState:
        sweep = super().sample

        def attempt(carry: tuple[Array, GibbsState]) -> tuple[Array, GibbsState]:
            return carry[0] + 1, sweep(state._replace(rng_key=carry[1].rng_key), model_args, model_kwargs)

        def again(carry: tuple[Array, GibbsState]) -> Array:
            number, last = carry
            return (number == 0) | (
                (last.accept_prob[_FITS] == 0) & ~last.diverging & (number < _MAX_ATTEMPTS)
            )

        _, last = lax.while_loop(again, attempt, (jnp.int32(0), state))
        return last._replace(diverging=last.diverging | (last.accept_prob[_FITS] == 0))

    def _extend(self, stream: Stream, sweep: Sweep) -> None:
        if (censored := sweep.values.get("censored")) is not None:
            real = censored.pairs[:, 1] != censored.pairs[:, 2]
            sweep["censored"] = censored._replace(unexposed=censored.unexposed - real / self.max_events)


class Screen(_Limited):
    """Decides whether a draw from the prior meets the conditions."""

    def updates(self) -> list[Update]:
        return [self.kernel.updates()[0], self._count, self._wait]

    def admits(self, key: Array, truth: Draw, data: Observations) -> Array:
        state = self.sample(self.init(key, 0, truth, (data,)), (data,))
        return (state.accept_prob[_FITS] == 1) & ~state.diverging

    def _wait(self, stream: Stream, sweep: Sweep) -> None:
        if (censored := sweep.values.get("censored")) is not None:
            exposure = dataclasses.replace(sweep.exposure, censored=censored._replace(unexposed=1))
            whole = exposure.corrections[-1]
            rate = whole.weighted(sweep.rate.ends(sweep.data.watched)) @ exposure.sources_on(whole)
            sweep.accept_prob[_FITS] *= stream.uniforms()[0] < jnp.exp(-rate / self.max_events)
