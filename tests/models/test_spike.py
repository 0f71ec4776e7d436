"""Spikes follow a beta prime law that is cut off, and take up a mail to everyone."""

import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl import terms
from dpgm_ppl.data.synthetic import planted_network

SPIKE, CELLS = terms.Spike(shape=4, tail=2.5, most=3), 20_000
UNCUT = stats.betaprime(4, 2.5, scale=1.5 / 4)


def test_density():
    prior, values = SPIKE.distribution((3,), {}), np.array([0.1, 1.0, 2.9])
    assert UNCUT.mean() == pytest.approx(1)
    assert prior.log_prob(values) == pytest.approx((UNCUT.logpdf(values) - UNCUT.logcdf(3)).sum(), rel=1e-5)
    assert prior.log_prob(values + 0.2) == -np.inf


def test_the_prior_and_a_forecast_draw_from_that_law():
    prior = SPIKE.distribution((CELLS,), {}).sample(jax.random.key(0))
    ahead = SPIKE.advance(np.random.default_rng(0), {"spike": np.ones((2, CELLS))})[0]
    for values in (prior, ahead):
        assert stats.kstest(np.asarray(values), lambda x: UNCUT.cdf(x) / UNCUT.cdf(3)).pvalue > 1e-3


def test_a_forecast_can_resample_the_fitted_spikes_of_each_role():
    spike, rng = terms.Spike(forecast="fitted"), np.random.default_rng(0)
    fitted = np.broadcast_to([[[1.0, 3.0]], [[2.0, 4.0]]], (2, CELLS, 2))
    *_, ahead = itertools.islice(spike.onward(rng, {"spike": fitted}), 3)
    for values in (ahead, spike.of_new_nodes(rng, {"spike": fitted}, (1, CELLS, 2), 1)):
        assert [set(role) for role in values[0].T] == [{1, 2}, {3, 4}]
        assert stats.binomtest((values[0, :, 0] == 1).sum(), CELLS).pvalue > 1e-3
    assert dp.DPGM(terms=repr(spike)).terms == (spike,)
    with pytest.raises(dp.InputError, match='"prior" or "fitted"'):
        terms.Spike(forecast="last")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
def test_spikes_lower_the_forecast_after_a_mail_to_everyone():
    links = planted_network(60, 8, 4, degree=4).network.to_array() > 0
    links[-1, 0, 1:] = links[-1, 1:, 0] = True
    network, model = dp.DynamicNetwork.from_array(links), dp.DPGM.recommended(8)
    without = dp.DPGM.recommended(8, terms=[term for term in model.terms if term.site != "spike"])
    with_it, without_it = (
        dp.fit(each, network, num_warmup=500, num_samples=250, progress=False).forecast(0, range(60)).sum()
        for each in (model, without)
    )
    print(f"The sender is forecast {with_it:.1f} links with spikes, and {without_it:.1f} without")
    assert with_it < 0.8 * without_it
