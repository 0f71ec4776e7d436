"""The exact Gibbs sampler of the DPGM."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from dpgm_ppl.errors import InputError
from dpgm_ppl.kernels import schedule
from dpgm_ppl.kernels.base import SweepKernel, near_centre
from dpgm_ppl.kernels.plan import NUTS, Block, Plan, Split
from dpgm_ppl.kernels.printing import describe_kernel
from dpgm_ppl.kernels.refusals import check_model
from dpgm_ppl.kernels.split import split_sites, target_of
from dpgm_ppl.kernels.start import draw_start, start_terms
from dpgm_ppl.kernels.sweep import Stage, Sweep, Target, Update
from dpgm_ppl.models.tracing import ModelCall, Site, Trace, any_allowed
from dpgm_ppl.models.wiring import SITES, Wiring
from dpgm_ppl.numerics.bits import Stream


def wants_extra_moves(extra_moves: bool | None = None, plain: bool | None = None) -> bool:
    """The option `extra_moves`, from itself or from `plain`, which is the earlier name of its opposite."""
    if extra_moves is None:
        return not plain
    if extra_moves not in (True, False):
        raise InputError(f"extra_moves must be True or False, not {extra_moves!r}.")
    if plain is not None and bool(plain) == extra_moves:
        raise InputError(
            f"extra_moves={extra_moves} contradicts plain={plain}, the earlier way to write "
            f"extra_moves={not plain}: leave out plain."
        )
    return bool(extra_moves)


class AugmentedGibbs(SweepKernel):
    """The exact Gibbs sampler of the DPGM, as a kernel for NumPyro's `MCMC`.

    `dp.fit` runs this sampler for you. Make one yourself to use it with NumPyro or `dp.joint_test`, or print
    it to see how each parameter is updated. It augments the data with latent Poisson events and table counts,
    which make most conditionals conjugate. With K groups, N nodes and T snapshots, a sweep takes a time of
    the order of links·K + N·T·K². A term whose prior has no such update, such as a random walk, gets one step
    of NUTS in each sweep.

    Args:
        model: a `DPGM`, or a NumPyro model that calls one, with or without `condition`.
        plain: the earlier name of the opposite of `extra_moves`: `plain=True` means `extra_moves=False`.
        extra_moves: True by default. False gives the basic sweep, which draws every latent event of every
            pair, as the paper does. It leaves out the moves that only speed up mixing, such as those on τ, ρ,
            g0 and the scale with φ integrated out. Both sweeps have the same posterior.

    Raises:
        InputError: if `model` is not callable, or `plain` contradicts `extra_moves`; and, when a run starts,
            if the model has a parameter that this kernel cannot update.

    Examples:
        >>> kernel = dp.AugmentedGibbs(dp.DPGM.paper(3), extra_moves=False)
        >>> updates = dict(line.split(None, 1) for line in str(kernel).splitlines()[1:])
        >>> updates["beta"], updates["tau"]
        ('conjugate', 'fixed')
        >>> from numpyro.infer import MCMC
        >>> mcmc = MCMC(kernel, num_warmup=500, num_samples=500)  # then mcmc.run(rng_key, network)
    """

    sites: ClassVar = SITES
    _order: ClassVar[tuple[str, ...]] = schedule.STAGES
    _takes_code: ClassVar[bool] = False  # whether NUTS also gets the sites that are none of the DPGM's

    def __init__(
        self, model: Callable[..., Any], plain: bool | None = None, *, extra_moves: bool | None = None
    ) -> None:
        super().__init__(model)
        self.extra_moves = wants_extra_moves(extra_moves, plain)

    @property
    def plain(self) -> bool:
        """The opposite of `extra_moves`, under its earlier name."""
        return not self.extra_moves

    def sites_in(self, trace: Trace) -> dict[str, Site]:
        return Wiring.of(trace, self.sites).arrays

    def updates(self) -> list[Update]:
        """List the steps of one sweep. A subclass can override this to add a step of its own.

        Returns:
            The steps in order. Each is called with a stream of random numbers and the state of the sweep, in
            which it reads and sets parameters by name, as in `sweep["level"]`.

        Examples:
            >>> def leave_unchanged(stream, sweep):
            ...     sweep["lam"] = sweep["lam"]
            >>> class Extended(dp.AugmentedGibbs):
            ...     def updates(self):
            ...         return [*super().updates(), leave_unchanged]
            >>> Extended(dp.DPGM(3)).updates()[-1] is leave_unchanged
            True
        """
        return [Stage(name) for name in self._order]

    def metropolis(self, target: Target) -> list[str]:
        return target.plan.moves

    def start(self, stream: Stream, sweep: Sweep) -> dict[str, Array]:
        for block in sweep.target.plan.blocks:
            if block.start is not None:
                block.start(sweep)
        return draw_start(stream, sweep) | start_terms(sweep)

    def check(self, call: ModelCall) -> None:
        check_model("Gibbs" if self._takes_code else type(self).__name__, call, self._takes_code, self.sites)

    def read(self, call: ModelCall, split: Split, trace: Trace) -> Target:
        """What a sweep reads of a trace, with the plan for the sites that `split` gives to Gibbs."""
        return self._planned(target_of(trace, split)._replace(call=call))

    def __repr__(self) -> str:
        return describe_kernel(type(self).__name__, self.model, self.read, self._takes_code)

    def _planned(self, target: Target) -> Target:
        stages = self._stages(target)
        return target._replace(plan=Plan({name: stages[name] for name in (*self._order, NUTS)}))

    def _stages(self, target: Target) -> dict[str, list[Block]]:
        return schedule.stages(target, self.extra_moves)

    def _read(self, call: ModelCall, z: dict[str, Array]) -> Target:
        return self.read(call, split_sites(call, self.sites), call.trace(z))

    def _first_target(self, call: ModelCall, rng_key: Array, given: dict[str, Array]) -> Target:
        """The priors of the other sites may depend on those of NUTS, which therefore start first."""
        split = split_sites(call, self.sites)

        def first(site: dict[str, Any]) -> Array:
            if site["name"] not in split.nuts:
                return any_allowed(site)
            stream = Stream.from_key(jax.random.fold_in(rng_key, 1)).fold(split.nuts.index(site["name"]))
            value = near_centre(stream, site["fn"].expand_by(site["kwargs"].get("sample_shape", ())))
            own = given.get(site["name"], value)
            return own if jnp.shape(own) == jnp.shape(value) else value

        return self.read(call, split, call.trace({}, first))


class NutsWithinGibbs(AugmentedGibbs):
    """Exact for any model whose site `links` is a `PoissonLinks`, unless it refuses the model."""

    _takes_code = True
