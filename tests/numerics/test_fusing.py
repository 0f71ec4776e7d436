"""When XLA's attribute for fused loops stops working, the sampler goes on without it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dpgm_ppl as dp
from dpgm_ppl.inference.runner import chain
from dpgm_ppl.numerics import fusing, loops
from dpgm_ppl.numerics.lists import tabulate


@pytest.fixture
def untried(monkeypatch):
    fresh = fusing.Fusing()
    for module in (loops, chain):
        monkeypatch.setattr(module, "FUSING", fresh)
    return fresh


def squares():
    return jax.jit(lambda: tabulate(lambda i: i * i, 5))().tolist()


def refuse(*_, **__):
    raise jax.errors.JaxRuntimeError("INTERNAL: unknown attribute")


@pytest.mark.filterwarnings("error")
def test_it_works_with_this_jax(untried):
    assert squares() == [0, 1, 4, 9, 16] and untried.on


@pytest.mark.parametrize(
    ("marker", "words"),
    [
        (refuse, "JaxRuntimeError"),
        (lambda x, **_: x, "drops the attribute"),
        (lambda x, **_: jnp.flip(x), "wrong result"),
    ],
)
def test_a_broken_attribute_is_left_out(untried, monkeypatch, marker, words):
    monkeypatch.setattr("jax.experimental.xla_metadata.set_xla_metadata", marker)
    with pytest.warns(dp.DPGMWarning, match=words):
        assert squares() == [0, 1, 4, 9, 16]
    assert not untried.on


def test_an_untested_jax_that_ends_the_process_ends_only_a_child(untried, monkeypatch):
    monkeypatch.setattr(fusing, "_NEWEST_TESTED", (0,))
    monkeypatch.setattr(fusing, "_CHILD", "import os; os._exit(134)")
    with pytest.warns(dp.DPGMWarning, match="ends the process"):
        assert squares() == [0, 1, 4, 9, 16]


@pytest.mark.slow
def test_a_sweep_that_does_not_compile_is_compiled_again_without_it(untried, monkeypatch):
    squares()
    monkeypatch.setattr("jax.experimental.xla_metadata.set_xla_metadata", refuse)
    network = dp.DynamicNetwork.from_indices([[0, 0, 1], [1, 1, 2]], 7, 2)
    with pytest.warns(dp.DPGMWarning, match="does not compile"):
        fit = dp.fit(dp.DPGM.paper(3), network, num_warmup=5, num_samples=5, progress=False)
    assert np.isfinite(fit.idata["posterior"]["log_lik"]).all()
