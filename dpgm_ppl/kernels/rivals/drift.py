"""The sampler of DRIFT: Gibbs steps for the features, and a Metropolis step for the weights."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax, nn

from dpgm_ppl.kernels.base import SweepKernel
from dpgm_ppl.kernels.rivals.features import draw_features
from dpgm_ppl.kernels.scalars import accept
from dpgm_ppl.kernels.structure import Site
from dpgm_ppl.kernels.sweep import Sweep, Target, Update
from dpgm_ppl.models.rivals.features import (
    Chances,
    FeatureChains,
    LogisticLinks,
    Normals,
    clip_chance,
    link_signs,
    logits,
    mirrored,
    previous_features,
)
from dpgm_ppl.numerics.bits import Stream, counters, normal_from
from dpgm_ppl.numerics.gamma import draw_gamma

_SCALES = {"weights": "weight_scale", "effects": "effect_scale", "intercept": "intercept_scale"}
_LEAPS = 4
_Point = dict[str, Array]  # a value for each learned site of _SCALES


def update_signs(stream: Stream, sweep: Sweep) -> None:
    upper = link_signs(sweep.data.links, sweep.data)
    sweep["signs"] = upper + upper.mT


def update_features(stream: Stream, sweep: Sweep) -> None:
    if sweep.learns("z"):
        offsets = sweep["effects"][:, None] + sweep["effects"] + sweep["intercept"]
        sweep["z"] = draw_features(
            stream, sweep["z"], sweep["weights"], offsets, sweep["signs"], sweep["birth"], sweep["stay"]
        )


def update_transitions(stream: Stream, sweep: Sweep) -> None:
    """birth ~ Beta(α/K + #(0→1), 1 + #(0→0)) and stay ~ Beta(γ + #(1→1), 1 + #(1→0))."""
    z, before = sweep["z"], previous_features(sweep["z"])
    origins = {"birth": (sweep["alpha"] / z.shape[-1], 1 - before), "stay": (sweep["gamma"], before)}
    for number, (name, (shape, origin)) in enumerate(origins.items()):
        if sweep.learns(name):
            counts = jnp.stack([shape + (origin * z).sum((0, 1)), 1 + (origin * (1 - z)).sum((0, 1))])
            on, off = draw_gamma(stream.fold(number), counts, 1.0)
            sweep[name] = clip_chance(on / (on + off))


def update_weights(stream: Stream, sweep: Sweep) -> None:
    """W, e and ε together, by a Metropolis step whose proposal is a short Hamiltonian path.

    A gradient is two matrix products, which cost less than a pass over the pairs for each weight.
    """
    start = {name: sweep[name] for name in _SCALES if sweep.learns(name)}
    if not start:
        return
    z, signs = sweep["z"], sweep["signs"]

    def margins(point: _Point) -> Array:
        return signs * logits(z, *(point.get(name, sweep[name]) for name in _SCALES))

    def pull(point: _Point) -> _Point:
        likelihood = _by_parameter(z, signs * nn.sigmoid(-margins(point)))
        return {name: likelihood[name] - value / sweep[_SCALES[name]] ** 2 for name, value in point.items()}

    # A parameter's curvature is near the number of links that it touches, which this step holds fixed.
    links = _by_parameter(z, (signs > 0).astype(float))
    jitter, uniform = stream.uniforms()
    step = (0.5 + jitter) * sweep.tuning["weights"] / 4
    stride = {name: step / jnp.sqrt(links[name] + sweep[_SCALES[name]] ** -2) for name in start}

    def leap(i: Array, state: tuple[_Point, _Point]) -> tuple[_Point, _Point]:
        point, momentum = state
        kick, move = jnp.where((i == 0) | (i == _LEAPS), 0.5, 1), i < _LEAPS
        momentum = jax.tree.map(lambda p, s, g: p + kick * s * g, momentum, stride, pull(point))
        return jax.tree.map(lambda x, s, p: x + move * s * p, point, stride, momentum), momentum

    pushed = {name: _normals(stream.fold(i), start[name].shape) for i, name in enumerate(start)}
    end, momentum = lax.fori_loop(0, _LEAPS + 1, leap, (start, pushed))
    gain = (nn.log_sigmoid(margins(end)) - nn.log_sigmoid(margins(start))).sum() / 2
    for name in start:
        prior, kinetic = Normals(sweep[_SCALES[name]], start[name].shape), Normals(1.0, start[name].shape)
        gain += prior.density(end[name]) - prior.density(start[name])
        gain += kinetic.density(momentum[name]) - kinetic.density(pushed[name])
    moved, sweep.accept_prob["weights"] = accept(uniform, gain)
    sweep.values.update({name: jnp.where(moved, end[name], start[name]) for name in start})
    sweep.tune("weights", sweep.accept_prob["weights"] - 0.7)


def update_unused_weights(stream: Stream, sweep: Sweep) -> None:
    """The weights of a feature that no node has touch no pair, so they come from their prior."""
    if sweep.learns("weights"):
        used, weights = sweep["z"].max((0, 1)) > 0, sweep["weights"]
        fresh = sweep["weight_scale"] * _normals(stream, weights.shape)
        sweep["weights"] = jnp.where(used[:, None] & used, weights, fresh)


def update_hyperparameters(stream: Stream, sweep: Sweep) -> None:
    """Each by a slice step, given the one site that it governs."""
    streams, size = stream.split(5), len(sweep["birth"])
    sweep.slice(streams[0], "alpha", lambda mass: Chances(mass, size, size).density(sweep["birth"]))
    sweep.slice(streams[1], "gamma", lambda mass: Chances(mass, size).density(sweep["stay"]))
    for own, (site, name) in zip(streams[2:], _SCALES.items(), strict=True):
        value = sweep[site]
        sweep.slice(own, name, lambda scale, value=value: Normals(scale, value.shape).density(value))  # type: ignore[misc]


def _by_parameter(z: Array, cells: Array) -> _Point:
    """Σ over the pairs m < n of cells × ∂logit/∂parameter, for symmetric (T, N, N) `cells`."""
    between, by_node = jnp.einsum("tmk,tml->kl", z, cells @ z), cells.sum((0, 1))
    weights = mirrored(between * (1 - jnp.eye(len(between)) / 2))
    return {"weights": weights, "effects": by_node, "intercept": by_node.sum() / 2}


def _normals(stream: Stream, shape: tuple[int, ...]) -> Array:
    return mirrored(normal_from(stream.uniforms(counters(shape))[0]))


class DRIFTGibbs(SweepKernel):
    """Metropolis within Gibbs, at O(T·N²·K) a sweep."""

    sites: ClassVar = {
        "birth": Site(Chances, {"mass": "alpha"}),
        "stay": Site(Chances, {"mass": "gamma"}),
        "z": Site(FeatureChains, {"birth": "birth", "stay": "stay"}),
        **{site: Site(Normals, {"scale": scale}) for site, scale in _SCALES.items()},
        "links": Site(LogisticLinks, {name: name for name in ("z", *_SCALES)}),
    }

    def updates(self) -> list[Update]:
        return [
            update_signs,
            update_features,
            update_transitions,
            update_weights,
            update_unused_weights,
            update_hyperparameters,
        ]

    def metropolis(self, target: Target) -> list[str]:
        return ["weights"] if _SCALES.keys() & target.latent.keys() else []

    def start(self, stream: Stream, sweep: Sweep) -> dict[str, Array]:
        """About one lasting feature a node, each of which draws its holders together."""
        T, N, K = sweep.target.shape("z")
        density = (sweep.data.links[:, 3].sum() + 0.5) / (sweep.data.observed_pairs().sum() + 1)
        held = stream.uniforms(counters((N, K)))[0] < 1 / (K + 1)
        return {
            "birth": jnp.full(K, 1 / (T * (K + 1))),
            "stay": jnp.full(K, 0.9),
            "z": jnp.broadcast_to(held, (T, N, K)),
            "weights": 2 * sweep["weight_scale"] * jnp.eye(K),
            "effects": jnp.zeros(N),
            "intercept": jnp.log(density / (1 - density)) - 1,
        }
