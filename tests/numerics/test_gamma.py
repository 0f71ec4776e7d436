"""Random bits and gamma variates against their exact laws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import integrate, special, stats

from dpgm_ppl.numerics import gamma, gamma_rows, logs
from dpgm_ppl.numerics.bits import COARSE, Stream, normal_from_pair, threefry
from dpgm_ppl.numerics.compiling import jit
from dpgm_ppl.numerics.loops import fused, product

SIZE = 200_000
ALPHA = 1e-4
precisions = pytest.mark.parametrize("x64", [False, True], ids=["float32", "float64"])
factors = jax.jit(gamma.gamma_factors)


def stream(seed=0):
    return Stream.from_key(jax.random.key(seed))


def test_twenty_rounds_give_jaxs_threefry():
    key, count = jnp.array([7, 11], jnp.uint32), jnp.arange(8, dtype=jnp.uint32)
    ours = threefry(Stream(*key), count[:4], count[4:], rounds=20)
    np.testing.assert_array_equal(np.concatenate(ours), threefry_2x32(key, count))


def test_neighbouring_counters_and_streams_are_independent():
    index = jnp.arange(SIZE)
    columns = [
        *stream().uniforms(index, 0),
        stream().uniforms(index + 1, 0)[0],
        stream().uniforms(index, 1)[0],
    ]
    columns += [stream().fold(index).uniforms()[0], stream(1).uniforms(index, 0)[0]]
    for column in columns[1:]:
        table = np.histogram2d(columns[0], column, bins=20, range=[[0, 1]] * 2)[0]
        assert stats.chisquare(table.ravel()).pvalue > ALPHA


@precisions
@pytest.mark.parametrize("shape", [1e-30, 1e-10, 1e-3, 0.1, 0.9, 1, 2.5, 40, 1e3, 1e5, 1e7])
def test_gamma_law(shape, x64):
    with jax.enable_x64(x64):
        value, log_boost = (np.asarray(x, float) for x in factors(stream(), jnp.full(SIZE, shape, float)))
    log_value = np.log(value) + log_boost
    tail = np.exp(np.minimum(shape * log_value - special.gammaln(shape + 1), 0))
    cdf = np.where(log_value < -40, tail, special.gammainc(shape, np.exp(log_value)))
    assert stats.kstest(cdf, "uniform").pvalue > ALPHA


@precisions
@pytest.mark.parametrize(
    ("shape", "rate"), [(1e-30, 1.0), (1e-4, 1.0), (0.05, 30.0), (3.0, 0.01), (1e5, 2.0)]
)
def test_floored_membership_law(shape, rate, x64):
    with jax.enable_x64(x64):
        rows = jax.jit(jax.vmap(lambda s: gamma_rows.draw_membership(s, jnp.full(40, shape, float), rate)))
        value = np.asarray(rows(jax.vmap(stream().fold)(jnp.arange(SIZE // 40))), float).ravel()
    law, above = stats.gamma(shape, scale=1 / rate), value[value > gamma.FLOOR * 1.001]
    assert stats.binomtest(len(above), SIZE, law.sf(gamma.FLOOR * 1.001)).pvalue > ALPHA
    if len(above):
        assert stats.kstest(law.sf(above) / law.sf(gamma.FLOOR * 1.001), "uniform").pvalue > ALPHA


@precisions
def test_cells_that_the_quick_bound_leaves_in_doubt_keep_the_law(x64):
    """A mistake among one cell in twenty shows only in many draws, and most in the lower tail."""
    size, shape = 4_000_000, 0.3

    def rows(key):
        return jax.lax.map(
            lambda i: gamma_rows.draw_membership(key.fold(i), jnp.full(32, shape), 1.0),
            jnp.arange(size // 32),
        )

    with jax.enable_x64(x64):
        value = np.asarray(jit(fused(rows))(stream()), float).ravel()
    edges = np.r_[
        0, np.geomspace(2e-3, 0.1, 12), np.linspace(0.2, 0.9, 8), 1 - np.geomspace(0.05, 1e-5, 12), 1
    ]
    counts = np.histogram(value, special.gammaincinv(shape, edges))[0]
    assert stats.chisquare(counts, size * np.diff(edges)).pvalue > ALPHA


@precisions
def test_coarse_uniforms_are_uniform_and_independent(x64):
    with jax.enable_x64(x64):
        four = np.array(stream().coarse_uniforms(SIZE), float)
    assert four[:3].min() > 0 and four.max() < 1 and set(four[3] / COARSE) == set(range(256))
    for shifts in ([1] * 4, [2**20, 2**17, 2**9, 2**5]):  # the leading bits, and the last ones in float32
        cells = np.ravel_multi_index((four * np.c_[shifts] % 1 * 8).astype(int), (8,) * 4)
        assert stats.chisquare(np.bincount(cells, minlength=8**4)).pvalue > ALPHA


def test_log_gamma_matches_scipy():
    a = np.r_[0, np.logspace(-30, 8, 200)]
    with jax.enable_x64():
        np.testing.assert_allclose(
            gamma.log_gamma1p(jnp.array(a)), special.gammaln(1 + a), atol=1e-9, rtol=1e-12
        )


@pytest.mark.parametrize("shape", [1e-30, 0.01, 2.0])
def test_floored_density_integrates_to_one(shape):
    log_value = np.linspace(np.log(gamma.FLOOR) + 1e-9, 5, 20_001)
    with jax.enable_x64():
        density = np.exp(gamma.floored_log_density(jnp.exp(log_value), shape, 3.0, gamma.FLOOR))
        atom = np.exp(gamma.floored_log_density(jnp.array(0.0), shape, 3.0, gamma.FLOOR)) * gamma.FLOOR
    assert atom + integrate.simpson(density * np.exp(log_value), x=log_value) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("inner", [1, 16, 35])
def test_fused_product_ignores_an_unused_input(inner):
    left, right = np.random.default_rng(0).random((2, inner, inner), np.float32)
    result = jax.jit(fused(lambda left, right, unused: product(left, right)))(left, right, jnp.ones(3))
    np.testing.assert_allclose(result, left @ right, rtol=1e-5)


def test_logarithms_match_numpys():
    x = np.logspace(-37, 38, 100_001).astype(np.float32)
    np.testing.assert_allclose(jit(logs.log)(x), np.log(x.astype(float)), rtol=3e-7)
    x = np.concatenate([x, -x[x < 1], np.linspace(-1, 1, 100_000, dtype=np.float32)[1:]])
    np.testing.assert_allclose(jit(logs.log1p)(x), np.log1p(x.astype(float)), rtol=3e-7)


def test_normal_from_a_pair_is_box_mullers():
    radius, angle = (np.asarray(u) for u in stream().uniforms(jnp.arange(SIZE)))
    exact = np.sqrt(-2 * np.log(radius.astype(float))) * np.sin((angle.astype(float) - 0.5) * np.pi)
    np.testing.assert_allclose(jax.jit(normal_from_pair)(radius, angle), exact, atol=3e-6)
    assert stats.kstest(exact, "norm").pvalue > ALPHA


@precisions
def test_three_uniforms_are_uniform_and_independent(x64):
    with jax.enable_x64(x64):
        three = np.array(stream().three_uniforms(jnp.arange(SIZE), 1), float)
    assert three.min() > 0 and three.max() < 1
    for shift in (1, 2**17):  # the leading bits, and the last ones that each has in float32
        cells = np.ravel_multi_index((three * shift % 1 * 8).astype(int), (8,) * 3)
        assert stats.chisquare(np.bincount(cells, minlength=512)).pvalue > ALPHA
