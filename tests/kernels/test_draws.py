"""Discrete draws against their exact laws."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from dpgm_ppl.kernels.scalars import slice_step
from dpgm_ppl.kernels.updates import draws
from dpgm_ppl.numerics.bits import Stream
from dpgm_ppl.numerics.loops import fused

ALPHA = 1e-4
pytestmark = pytest.mark.parametrize("x64", [False, True], ids=["float32", "float64"])


@partial(jax.jit, static_argnums=(0, 1))
def repeat(draw, size, *args):
    def loop(stream, *args):
        return jax.lax.map(lambda i: draw(stream.fold(i), *args), jnp.arange(size))

    return fused(loop)(Stream.from_key(jax.random.key(0)), *args)


@partial(jax.jit, static_argnums=0)
def seated(size, *given):
    def loop(stream, zeros, *given):
        cells = jnp.arange(size, dtype=jnp.int32)
        return draws.draw_crts(stream, cells, size, lambda _: given, (zeros, zeros))

    chosen, others = fused(loop)(Stream.from_key(jax.random.key(0)), jnp.zeros(size, jnp.int32), *given)
    return chosen + others, chosen


def assert_law(values, pmf):
    """Spreading each value over its step of the distribution function makes it exactly uniform."""
    values = np.asarray(values)
    assert (pmf[values] > 0).all()
    spread = np.cumsum(pmf)[values] - np.random.default_rng(0).random(len(values)) * pmf[values]
    assert stats.kstest(spread, "uniform").pvalue > ALPHA


def size_for(count):
    return 50_000 if count < 1000 else 500


@pytest.mark.parametrize("rate", [1e-30, 1e-4, 0.3, 2.0, 40.0, 1e5])
def test_poisson_and_positive_poisson(rate, x64):
    pmf = stats.poisson(rate).pmf(np.arange(int(rate + 20 * rate**0.5 + 20)))
    with jax.enable_x64(x64):
        assert_law(repeat(draws.draw_poisson, size_for(rate), rate), pmf)
        assert_law(
            repeat(draws.draw_positive_poisson, size_for(rate), rate), np.r_[0, pmf[1:] / pmf[1:].sum()]
        )


@pytest.mark.parametrize(
    ("customers", "shape"),
    [(0, 1.0), (1, 1e-30), (50, 1e-30), (5, 0.1), (30, 4.0), (20, 1e5), (100_000, 2.0)],
)
def test_crt_and_its_thinning(customers, shape, x64):
    pmf = np.eye(200)[0]
    for opens in shape / (shape + np.arange(customers)):
        pmf[1:], pmf[0] = pmf[1:] * (1 - opens) + pmf[:-1] * opens, pmf[0] * (1 - opens)
    with jax.enable_x64(x64):
        tables, part = seated(size_for(customers), jnp.int32(customers), shape, 0.3)
    assert_law(tables, pmf)
    assert_law(part, stats.binom.pmf(np.arange(200)[:, None], np.arange(200), 0.3) @ pmf)


def picked(stream, weights):
    return draws.pick(weights, stream.uniforms()[0])


@pytest.mark.parametrize("size", [5, 8, 16, 19])
def test_pick_with_whole_and_partial_blocks(size, x64):
    weights = np.array([0, 3, 1e-20, 0.5, 0, 0, 1, 0, 2, 0.1, 0, 0.7, 0, 1.5, 0, 0.2, 0.9, 0.4, 0])[:size]
    with jax.enable_x64(x64):
        assert_law(repeat(picked, 50_000, jnp.array(weights)), weights / weights.sum())
        assert all(weights[draws.pick(jnp.array(weights), edge)] > 0.05 for edge in (2.0**-33, 1.0001))


def test_slice_step_keeps_its_target_and_moves(x64):
    start = np.log(np.random.default_rng(0).gamma(0.5, size=50_000))
    with jax.enable_x64(x64):
        end = slice_step(
            Stream.from_key(jax.random.key(0)), jnp.array(start), lambda x: x / 2 - jnp.exp(x), 9.0
        )
    assert stats.kstest(np.asarray(end), stats.loggamma(0.5).cdf).pvalue > ALPHA
    assert np.corrcoef(start, end)[0, 1] < 0.8
