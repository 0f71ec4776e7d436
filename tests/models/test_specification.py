"""Models as text."""

import numpyro.distributions as dist
import pytest

import dpgm_ppl as dp
from dpgm_ppl.models.specification import model_from_toml, model_to_toml


@pytest.mark.parametrize(
    "prior",
    [
        1e-7,
        dist.Gamma(0.1, 3.0),
        dist.HalfCauchy(2.0),
        dist.InverseGamma(2.0, 3.0),
        dist.Weibull(1.0, 2.0),
        dist.TruncatedNormal(1.0, 2.0, low=0.0),
        dist.TruncatedNormal(1.0, 2.0, low=0.5, high=3.0),
        dist.LogUniform(0.1, 10.0),
        dist.TransformedDistribution(dist.StudentT(4.0, 0.0, 1.0), dist.transforms.ExpTransform()),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_toml_round_trip(prior):
    back = model_from_toml(model_to_toml(dp.DPGM.paper(7, tau=prior)))
    assert back == dp.DPGM.paper(7, tau=prior) != dp.DPGM.paper(7)
    if isinstance(prior, dist.Distribution):
        assert back.tau.log_prob(0.7) == pytest.approx(float(prior.log_prob(0.7)))


def test_a_users_own_prior_is_remembered_by_name():
    class Mine(dist.Gamma):
        pass

    back = model_from_toml(model_to_toml(dp.DPGM(tau=Mine(2.0, 3.0))))
    assert "custom Mine(" in str(back)
    with pytest.raises(dp.InputError, match="make the model in Python"):
        back.tau.log_prob(1.0)


def test_file_replaces_single_priors_and_prints_them(tmp_path):
    path = tmp_path / "spec.toml"
    path.write_text(
        'model = "paper"\nnum_groups = 4\ntau = 0.5\nxi = "Gamma(4, rate=2)"\n', encoding="utf-8-sig"
    )
    model = dp.read_model(path)
    assert model == dp.DPGM.paper(4, tau=0.5, xi=dist.Gamma(4.0, 2.0))
    assert "tau         = 0.5" in str(model)
    assert "xi          ~ Gamma(4, 2)" in str(model)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tau = Gamma(1, 1)", "Not valid TOML"),
        ("tua = 1", "Unknown setting 'tua'"),
        ('model = "best"', "Unknown model"),
        ('tau = "Gama(1, 1)"', "no distribution Gama"),
        ('tau = "Gamma(1, 1, 1, 1)"', "Cannot read"),
        ("tau = \"print('hello')\"", "no distribution print"),
        ("tau = true", "Cannot read"),
        ('tau = "Normal(0, 1)"', "support"),
        ('tau = "Gamma(-1, 1)"', "tau"),
    ],
)
def test_bad_specification_is_refused(text, message):
    with pytest.raises(dp.InputError, match=message):
        model_from_toml(text)


def test_default_is_an_earlier_name_of_the_plain_model_and_warns(tmp_path):
    (tmp_path / "model.toml").write_text('model = "default"')
    for source in ("default", tmp_path / "model.toml"):
        with pytest.warns(dp.DPGMWarning, match="is not the default") as caught:
            assert dp.read_model(source) == dp.DPGM()
        assert len(caught) == 1


@pytest.mark.filterwarnings("error::dpgm_ppl.errors.DPGMWarning")
def test_default_is_neither_offered_nor_warned_of_unless_it_is_written(tmp_path):
    (tmp_path / "model.toml").write_text("num_groups = 3")
    assert dp.read_model(tmp_path / "model.toml") == dp.DPGM(3)
    with pytest.raises(dp.InputError, match="one of recommended, simple, plain, paper, hgpepm"):
        dp.read_model("plane")
