"""One sweep in progress: the values that its updates read and write, and their self-tuning."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.distributions import Distribution

from dpgm_ppl.kernels.plan import RECALL, Block, Plan, Split
from dpgm_ppl.kernels.scalars import LogDensity, accept, gamma_parameters, propose, slice_update
from dpgm_ppl.models.observations import Observations
from dpgm_ppl.models.priors import cell_prior
from dpgm_ppl.models.rate.exposure import Exposure
from dpgm_ppl.models.rate.rate import Form, Rate
from dpgm_ppl.models.weights import WeightForm
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import draw_gamma
from dpgm_ppl.numerics.loops import stored


class Target(NamedTuple):
    """What a kernel has read from its model. A DPGM's sites go by the names of the parts that they play."""

    latent: dict[str, Distribution]  # the prior of each site to sample
    fixed: dict[str, Any]  # the value of each other site
    data: Observations
    form: Form = Form()
    weights: WeightForm | None = None  # of Λ's prior
    priors: Mapping[str, Any] = {}  # of the sites that are held, too
    arrays: frozenset[str] = frozenset()  # the sites whose priors have other sites as their arguments
    split: Split = Split()
    others: Mapping[str, Array] = {}  # the values of the sites of NUTS
    call: Any = None  # the `ModelCall`, which NUTS traces again
    basic: bool = False  # whether the sweep draws every latent event, and makes no extra move
    keeps_events: bool = False  # whether the posterior has a condition on them, so that none is summed out
    plan: Plan = Plan()

    @classmethod
    def of(
        cls, links: dict[str, Any], latent: dict[str, Any], fixed: dict[str, Any], priors: Mapping[str, Any]
    ) -> "Target":
        """With the data and the form of a traced site `links`."""
        data = jax.tree.map(jnp.asarray, links["fn"].data)
        if not links["is_observed"]:
            data = dataclasses.replace(data, watched=jnp.zeros_like(data.watched), unrecorded=None)
        elif jnp.ndim(links["value"]) == 3:
            data = data.with_dense(links["value"])
        elif links["value"] is not links["fn"].data.links:
            data = data.with_rows(jnp.asarray(links["value"], jnp.int32))
        fixed = {name: jnp.asarray(value, float) for name, value in fixed.items()}
        weights = getattr(priors.get("lam"), "form", None)
        form = getattr(links["fn"], "form", Form())
        return cls(latent, fixed, data, form.reading(data), weights, priors)

    @property
    def weight_form(self) -> WeightForm:
        return self.weights or WeightForm(self.data.pairs, self.form.diagonal)

    def shape(self, name: str) -> tuple[int, ...]:
        return self.latent[name].shape() if name in self.latent else self.fixed[name].shape

    def site(self, name: str) -> str:
        """What the model calls a latent site."""
        return self.split.gibbs.get(name, name)

    def learns(self, name: str) -> bool:
        return name in self.latent

    def needed(self, *blocks: Block) -> list[Block]:
        """Those whose sites are learned."""
        return [block for block in blocks if all(map(self.learns, block.sites))]

    def conjugate_or_slice(self, name: str) -> str:
        """Which of the two `Sweep.conjugate` makes."""
        gamma = self.learns(name) and gamma_parameters(cell_prior(self.latent[name])) is not None
        return "conjugate" if gamma else "slice"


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

    @classmethod
    def of(cls, target: Target, z: Mapping[str, Any], *state: Any) -> "Sweep":
        """At the values `z` of the latent sites. `state` are the further fields, from `tuning` on."""
        values = {name: z[target.site(name)] for name in target.latent if target.site(name) in z}
        return cls(target, values | target.fixed, *state)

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
        return Rate(self["phi"], self["lam"], form, {site: self[site] for site in form.sites})

    @property
    def exposure(self) -> Exposure:
        """The rate on the pairs as the events of this sweep have exposed them."""
        return Exposure(self.rate, self.data, self.values.get("censored"), self.values.get(RECALL))

    def learns(self, name: str) -> bool:
        return self.target.learns(name)

    def sites(self) -> dict[str, Array]:
        """The present value of each latent site, by the model's name for it."""
        return {self.target.site(name): self[name] for name in self.target.latent} | dict(self.target.others)

    def at(self, values: Mapping[str, Any]) -> "Sweep":
        """A copy with some other values."""
        tuning = dict(self.tuning)
        accept_prob = dict(self.accept_prob)
        return dataclasses.replace(
            self, values={**self.values, **values}, tuning=tuning, accept_prob=accept_prob
        )

    def run(self, stream: Stream, blocks: Iterable[Block]) -> None:
        for block in blocks:
            own = functools.reduce(Stream.fold, block.stream, stream)
            if block.period == 1:
                block.step(own, self)
            else:
                self._run_if_due(own, block)

    def _run_if_due(self, stream: Stream, block: Block) -> None:
        def results(sweep: Sweep) -> tuple[dict[str, Array], ...]:
            values = {name: sweep[name] for name in block.sites}
            return values, sweep.tuning, sweep.accept_prob

        def stepped() -> tuple[dict[str, Array], ...]:
            block.step(stream, copy := self.at({}))
            return results(copy)

        due = self.number % block.period == 0
        values, self.tuning, self.accept_prob = lax.cond(due, stepped, lambda: results(self))
        self.values.update(values)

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
        return stored((values, log_ratio), self.number)

    def decide(self, uniform: Array, log_ratio: Array, proposal: dict[str, Array]) -> Array:
        """Accept or reject new values of some sites together. Returns the probability of accepting."""
        moved, probability = stored(accept(uniform, log_ratio), self.number)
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


@dataclasses.dataclass(frozen=True)
class Stage:
    """The update that runs one stage of the sweep's plan."""

    name: str

    def __call__(self, stream: Stream, sweep: Sweep) -> None:
        sweep.run(stream, sweep.target.plan.stages.get(self.name, ()))
