"""The hyperparameters of the groups' weights and scales, given those."""

from dpgm_ppl.kernels.plan import Block
from dpgm_ppl.kernels.sweep import Sweep, Target
from dpgm_ppl.models.distributions import weight_shape
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import FLOOR, floored_log_density


def blocks(target: Target) -> list[Block]:
    return target.needed(
        Block("beta", _update_beta, {"beta": target.conjugate_or_slice("beta")}, reads=("lam",), stream=(0,)),
        Block("c0", _update_c0, {"c0": target.conjugate_or_slice("c0")}, stream=(1,)),
        Block("gamma0", _update_gamma0, {"gamma0": "slice"}, stream=(2,)),
    )


def _update_beta(stream: Stream, sweep: Sweep) -> None:
    """β ~ Ga(· + Σ a, · + Σ λ) over the free entries of Λ, whose prior shapes are a."""
    free = sweep.target.weight_form.free(len(sweep["r"]))
    shapes = weight_shape(sweep["r"], sweep["xi"])
    sweep.conjugate(stream, "beta", (free * shapes).sum(), (free * sweep["lam"]).sum())


def _update_c0(stream: Stream, sweep: Sweep) -> None:
    """c0 ~ Ga(· + γ0, · + Σ r)."""
    sweep.conjugate(stream, "c0", sweep["gamma0"], sweep["r"].sum())


def _update_gamma0(stream: Stream, sweep: Sweep) -> None:
    r = sweep["r"]
    sweep.slice(
        stream, "gamma0", lambda mass: floored_log_density(r, mass / len(r), sweep["c0"], FLOOR).sum()
    )
