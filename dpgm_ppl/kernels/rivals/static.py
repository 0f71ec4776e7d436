"""Memberships φ[n,k] ~ Ga(a[n], c[n]) that do not change, with each node's a and c."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from dpgm_ppl.errors import InputError
from dpgm_ppl.kernels.scalars import gamma_parameters
from dpgm_ppl.kernels.sweep import Sweep
from dpgm_ppl.kernels.updates.draws import draw_crt_array, row_sum
from dpgm_ppl.models.priors import cell_prior
from dpgm_ppl.models.rate.sums import preceding
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.gamma import TINY, draw_gamma
from dpgm_ppl.numerics.gamma_rows import draw_membership
from dpgm_ppl.numerics.loops import fused, read, write


def update_static_memberships(
    stream: Stream, sweep: Sweep, ends: Array, watched: Array, expose: Callable[[Array], Array]
) -> None:
    """For each node in turn, with φ[n] integrated out and L[n,k] ~ CRT(x[n,k], a[n]):

        a[n]   ~ Ga(· + Σₖ L[n,k], · + Σₖ log1p(ω[k] / c[n]))
        φ[n,k] ~ Ga(a[n] + x[n,k], c[n] + ω[k])

    and then c[n] ~ Ga(· + K a[n], · + Σₖ φ[n,k]). `ends` is x, (N, K), and `watched` is (T, N).
    `expose` gives ω from the (T, K) sums of the other nodes' memberships.
    """
    if not sweep.learns("phi"):
        raise InputError("This kernel cannot hold phi fixed: leave it out of `condition`.")
    streams, phi = stream.split(4), sweep["phi"]
    a, c = (jnp.broadcast_to(sweep[name], len(phi)) for name in ("a", "c"))
    if sweep.learns("a"):
        prior_shape, prior_rate = _gamma_prior(sweep, "a")
        tables = draw_crt_array(streams[0], ends, jnp.broadcast_to(a[:, None], ends.shape))
        a = draw_gamma(streams[1], prior_shape + tables.sum(1), 1.0)  # its rate waits for ω
    seen = watched.T[..., None].astype(float)
    earlier = preceding(jnp.broadcast_to(phi, (len(watched), *phi.shape)), watched).swapaxes(0, 1)

    def node(back: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        phi, shapes, later = state
        n = len(phi) - 1 - back
        omega = expose(read(seen, n) * (read(earlier, n) + later))
        shape, rate = read(a, n), read(c, n)
        if sweep.learns("a"):
            shape = jnp.maximum(shape / (prior_rate + row_sum(jnp.log1p(omega / rate))), TINY)
        new = draw_membership(streams[2].fold(n), shape + read(ends, n), rate + omega)
        return write(phi, new, n), write(shapes, shape, n), later + read(seen, n) * new

    first = (jnp.zeros_like(phi), jnp.zeros_like(a), jnp.zeros_like(earlier[0]))
    phi, a, _ = fused(lambda first: lax.fori_loop(0, len(phi), node, first))(first)
    sweep["phi"] = phi
    if sweep.learns("a"):
        sweep["a"] = a
    if sweep.learns("c"):
        shape, rate = _gamma_prior(sweep, "c")
        sweep["c"] = draw_gamma(streams[3], shape + phi.shape[1] * a, rate + phi.sum(1))


def _gamma_prior(sweep: Sweep, name: str) -> tuple[Array, Array]:
    parameters = gamma_parameters(cell_prior(sweep.target.latent[name]))
    assert parameters is not None  # the model takes no other prior
    return parameters
