"""One sweep in progress: the values that its updates read and write, and their self-tuning."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution

from dpgm_ppl.kernels.updates.scalars import LogDensity, accept, gamma_parameters, propose, slice_update
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.priors import cell_prior
from dpgm_ppl.models.rate.exposure import Exposure
from dpgm_ppl.models.rate.rate import Form, Rate
from dpgm_ppl.models.weights import WeightForm
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import draw_gamma


class Target(NamedTuple):
    """What a kernel has read from its model."""

    latent: dict[str, Distribution]  # the prior of each site to sample
    fixed: dict[str, Any]  # the value of each other site
    data: Observations
    form: Form = Form()
    weights: WeightForm | None = None  # of Λ's prior

    def shape(self, name: str) -> tuple[int, ...]:
        return self.latent[name].shape() if name in self.latent else self.fixed[name].shape


@dataclasses.dataclass
class Sweep:
    """Scratch space for one traced sweep. `sweep[name]` is a site or an auxiliary variable."""

    target: Target
    values: dict[str, Any]
    tuning: dict[str, Any]  # step sizes, as multiples of a first guess, and whatever else a kernel adapts
    number: Array  # of sweeps before this one
    num_warmup: Array
    accept_prob: dict[str, Array] = dataclasses.field(default_factory=dict)
    diverging: Any = False
    imputed: dict[str, Array] = dataclasses.field(default_factory=dict)  # kept from sweep to sweep

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def __setitem__(self, name: str, value: Any) -> None:
        self.values[name] = value

    @property
    def data(self) -> Observations:
        return self.target.data

    @property
    def rate(self) -> Rate:
        """The DPGM's rate, at the present values."""
        form = self.target.form
        return Rate(self["phi"], self["lam"], form, {term.site: self[term.site] for term in form.terms})

    @property
    def exposure(self) -> Exposure:
        """The rate on the pairs as the events of this sweep have exposed them."""
        return Exposure(self.rate, self.data, self.values.get("censored"), self.values.get("recall"))

    def learns(self, name: str) -> bool:
        return name in self.target.latent

    def turns(self, names: list[str], period: int = 1) -> dict[str, Array]:
        """Whether this sweep is each name's turn, when one has its turn in every `period` sweeps."""
        return {name: self.number % (period * len(names)) == period * i for i, name in enumerate(names)}

    def tune(self, name: str, excess: Array) -> None:
        """Grow a step size when `excess` is positive and shrink it when negative, in warm-up only."""
        gain = adaptation_gain(self.number, self.num_warmup)
        self.tuning[name] = self.tuning[name] * jnp.exp(gain * excess)

    def propose(
        self, uniform: Array, turns: dict[str, Array], steps: dict[str, Array]
    ) -> tuple[dict[str, Array], Array]:
        """Values after a random step of the site whose turn it is, and the change in the log prior."""
        values, log_ratio = {}, jnp.zeros(())
        for name, step in steps.items():
            value, gain = propose(uniform, self[name], self.target.latent[name], step)
            values[name] = jnp.where(turns[name], value, self[name])
            log_ratio += jnp.where(turns[name], gain, 0)
        return values, log_ratio

    def decide(self, uniform: Array, log_ratio: Array, proposal: dict[str, Array]) -> Array:
        """Accept or reject new values of some sites together. Returns the probability of accepting."""
        moved, probability = accept(uniform, log_ratio)
        self.values.update({name: jnp.where(moved, value, self[name]) for name, value in proposal.items()})
        return probability

    def record(self, name: str, probability: Array, goal: float, tried: Array | bool = True) -> None:
        """Note a Metropolis move's acceptance probability, and tune its step towards `goal`."""
        self.accept_prob[name] = jnp.where(tried, probability, self.accept_prob[name])
        self.tune(name, jnp.where(tried, probability - goal, 0))

    def slice(self, stream: Stream, name: str, log_likelihood: LogDensity) -> None:
        """Update a learned site by a slice step. Its width tunes to about eight times a typical move."""
        if self.learns(name):
            width = 4 * self.tuning[name]
            self[name], moved = slice_update(
                stream, self[name], cell_prior(self.target.latent[name]), log_likelihood, width
            )
            self.tune(name, jnp.mean(moved) / width - 1 / 8)

    def conjugate(self, stream: Stream, name: str, shape: Any, rate: Any) -> None:
        """Update a learned site whose likelihood is value^shape × exp(−rate × value).

        Under a gamma prior that is a gamma draw; under any other, a slice step.
        """
        prior = gamma_parameters(cell_prior(self.target.latent[name])) if self.learns(name) else None
        if prior is not None:
            self[name] = draw_gamma(stream, prior[0] + shape, prior[1] + rate)
        elif self.learns(name):
            old = self[name]
            self.slice(stream, name, lambda value: shape * jnp.log(value / old) - rate * (value - old))


def adaptation_gain(number: Array, num_warmup: Array) -> Array:
    """How strongly a step size follows this sweep: less and less, and after the warm-up not at all."""
    return jnp.where(number < num_warmup, (number / 10 + 1.0) ** -0.6, 0)


Update = Callable[[Stream, Sweep], None]
