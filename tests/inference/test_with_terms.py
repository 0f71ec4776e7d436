"""One fit with every term, on directed counts with every kind of gap, through the whole workflow."""

import numpy as np
import pytest

import dpgm_ppl as dp
from dpgm_ppl.diagnostics import posterior
from dpgm_ppl.models import observations

MODEL = dp.DPGM.recommended(8, terms="activity(smoothing=0.3) + spike + level + memory")
RUN = {"num_chains": 2, "num_warmup": 100, "progress": False}


def lasting_pairs():
    """Sixteen pairs that nearly always have a link, among 24 nodes."""
    rng = np.random.default_rng(0)
    lasting = np.zeros((24, 24), bool)
    lasting[np.arange(16), rng.permutation(8).repeat(2) + 16] = True
    array = rng.poisson(np.where(lasting, 3, 0.01) * ~np.eye(24, dtype=bool), (6, 24, 24)).astype(float)
    whole = dp.DynamicNetwork.from_array(array, directed=True, counts=True)
    array[2] = array[4, 23] = array[4, :, 23] = array[1, 0, 16:] = np.nan
    return whole, dp.DynamicNetwork.from_array(array, directed=True, counts=True).hold_out(0.1), lasting


WHOLE, NETWORK, LASTING = lasting_pairs()


@pytest.fixture(scope="module")
def fit():
    return dp.fit(MODEL, NETWORK, num_samples=60, **RUN)


def test_sites_have_named_dimensions(fit):
    assert fit.idata["posterior_thinned"]["activity"].dims[2:] == ("snapshot", "node", "role")
    assert fit.idata["posterior"]["memory"]["decay"].values.tolist() == [0, 0.6, 1]
    assert fit.idata["posterior"]["level"].shape == (2, 60, 6)


def test_lasting_pairs_are_filled_in_and_forecast(fit):
    nodes = np.arange(24)
    for chance in (
        fit.link_probability(nodes[:, None], nodes, 2),
        fit.forecast(nodes[:, None], nodes, steps=2),
    ):
        assert np.median(chance[LASTING]) > 0.5 > 0.05 > np.median(chance[~LASTING])


def test_a_saved_fit_predicts_and_resumes_alike(fit, tmp_path):
    dp.fit(MODEL, NETWORK, num_samples=25, out=tmp_path, **RUN)
    assert dp.load(tmp_path).model == MODEL.resolve(NETWORK)
    dp.fit(MODEL, NETWORK, num_samples=60, out=tmp_path, resume=True, **RUN)
    loaded = dp.load(tmp_path)
    assert loaded.idata.equals(fit.idata)
    assert loaded.link_probability(0, 16, 1) == fit.link_probability(0, 16, 1)
    with pytest.raises(dp.InputError, match="another model"):
        dp.fit(MODEL.with_terms("memory(decays=0.5)"), NETWORK, out=tmp_path, resume=True, progress=False)


@pytest.mark.slow
def test_checks_use_the_whole_rate(fit, tmp_path, monkeypatch):
    pointwise = posterior.log_likelihood(fit)["posterior"]["log_lik"]
    np.testing.assert_allclose(pointwise, fit.idata["posterior"]["log_lik"], rtol=1e-3)
    exact = posterior.link_calibration(fit, WHOLE)
    monkeypatch.setattr(posterior, "_EXACT_PAIRS", 0)
    sampled = posterior.link_calibration(fit, WHOLE)
    likely = [table["pairs"][table["low"] >= 0.1].sum() for table in (exact, sampled)]
    assert likely[1] == pytest.approx(likely[0], rel=0.1)  # each such pair is sampled over 100 times
    dp.write_report(fit, tmp_path / "report.html")
    assert "memory[j]" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_too_little_room_for_hidden_links_is_reported(monkeypatch):
    monkeypatch.setattr(observations, "room_for", lambda _: observations.Room(200, 2, 4, 4))
    with pytest.warns(dp.DPGMWarning, match="than the sampler can store"):
        dp.fit(MODEL, NETWORK, num_samples=10, **RUN)
