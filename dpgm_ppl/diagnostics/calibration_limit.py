"""A kernel for the posterior given that the latent events number at most some limit.

Vague priors put most of their mass on rates that no sweep can afford, and binary links do not reveal
them. The limit binds only the events, so their conditional is the only one that changes: it is drawn
again until it fits. That is exact for a sweep that draws the events first and then conditions on them.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.errors import InputError
from dpgm_ppl.kernels.base import GibbsState, SweepKernel
from dpgm_ppl.kernels.sweep import Sweep, Target, Update
from dpgm_ppl.numerics.bits import Stream

_FITS = "event_limit"
_MAX_ATTEMPTS = 10_000


class EventLimit(SweepKernel):
    """Runs `kernel`'s own updates, and repeats a sweep from the same state if it drew too many events."""

    def __init__(self, kernel: SweepKernel, max_events: float) -> None:
        super().__init__(kernel.model)
        self.sites = kernel.sites  # type: ignore[misc]
        self.kernel, self.max_events = kernel, max_events

    def start(self, stream: Stream, sweep: Sweep) -> dict[str, Array]:
        return self.kernel.start(stream, sweep)

    def metropolis(self, target: Target) -> list[str]:
        return [*self.kernel.metropolis(target), _FITS]

    def updates(self) -> list[Update]:
        return [*self.kernel.updates(), self._count]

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

    def _count(self, stream: Stream, sweep: Sweep) -> None:
        ends = sweep["events"].by_node if "events" in sweep.values else sweep.values.get("by_node")
        if ends is None:
            raise InputError(f"{type(self.kernel).__name__} has no latent events: pass max_events=math.inf.")
        sweep.accept_prob[_FITS] = (ends.sum() / 2 <= self.max_events).astype(float)
