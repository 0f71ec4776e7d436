"""An experiment with other numbers compiles nothing, and does use those numbers."""

import dataclasses

import numpy as np
import pytest
from numpyro.distributions import Gamma, LogNormal

import dpgm_ppl as dp
from dpgm_ppl.numerics import reuse


def forbid_compiling(monkeypatch):
    monkeypatch.setattr(reuse, "_begin", lambda function, *_: pytest.fail(f"{function} was traced again"))


def test_a_fit_with_other_numbers(refit, small_model, monkeypatch):
    refit(num_samples=1)
    forbid_compiling(monkeypatch)
    fit = refit(dataclasses.replace(small_model, h0=2, tau=LogNormal(1, 0.01), c0=Gamma(30_000, 10_000)))
    np.testing.assert_allclose(fit.idata["posterior"]["tau"].median(), np.e, rtol=0.05)
    np.testing.assert_allclose(fit.idata["posterior"]["c0"].median(), 3, rtol=0.05)


def test_a_prior_simulation_with_other_numbers(small_model, small_network, monkeypatch):
    dp.prior_predictive(small_model, small_network, num_draws=2)
    forbid_compiling(monkeypatch)
    model = dataclasses.replace(small_model, tau=LogNormal(1, 0.01))
    drawn = dp.prior_predictive(model, small_network, num_draws=5)
    np.testing.assert_allclose(drawn["prior"]["tau"], np.e, rtol=0.05)
