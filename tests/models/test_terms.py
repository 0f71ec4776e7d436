"""Terms as objects, as formulas and in TOML."""

import numpyro.distributions as dist
import pytest

import dpgm_ppl as dp
from dpgm_ppl import terms
from dpgm_ppl.models.specification import model_from_toml, model_to_toml


def test_a_formula_and_objects_say_the_same():
    objects = [terms.Activity(tau=0.5), terms.Level(dist.LogNormal(0.0, 1e-1)), terms.Memory(decays=[0, 0.9])]
    model = dp.DPGM(terms=objects, memberships="static", weights="diagonal")
    formula = " activity(tau = 0.5)+level(prior=LogNormal(0, 0.01e+1)) + memory(decays=[0, 0.9])"
    assert model == dp.DPGM(terms=formula, memberships="static", weights="diagonal")
    assert model == model_from_toml(model_to_toml(model))
    assert model != model.with_terms("memory")
    assert model.fixed["activity_tau"] == 0.5


def test_terms_are_added_or_replaced():
    model = dp.DPGM(terms="activity + level").with_terms("memory + activity(tau=2)")
    assert model.terms == (terms.Activity(tau=2), terms.Level(), terms.Memory())
    start = 'model = "recommended"\nterms = '
    assert model_from_toml(start + '"level"').terms == (terms.Level(),)
    assert model_from_toml(start + '""').terms == ()
    assert model_from_toml(start + '"+ level(prior=Gamma(2, 2))"') == dp.DPGM.recommended().with_terms(
        terms.Level(dist.Gamma(2, 2))
    )


def test_the_plain_model_keeps_its_name_and_its_text():
    assert dp.read_model("plain") == model_from_toml("") == dp.DPGM()
    assert "terms" not in model_to_toml(dp.DPGM())
    assert dp.DPGM.dims == dp.DPGM().dims


def test_printing_shows_the_rate_and_the_priors():
    lines = dict(
        line.split(None, 1)
        for line in str(dp.DPGM(terms="level + memory", memberships="static")).splitlines()
    )
    assert lines["rate[t,m,n]"] == "= level[t] · (φ[m]ᵀ Λ φ[n] + Σⱼ memory[j] history[j,t,m,n])"
    assert lines["level"] == "~ Gamma(3, 3)"
    assert "tau" not in lines
    assert "Metropolis with activity integrated out" in str(dp.AugmentedGibbs(dp.DPGM(terms="activity")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "activty"}, r"did you mean activity.*the terms are absdiff, activity, .*level, .*memory"),
        ({"terms": "level, memory"}, "joined by +"),
        ({"terms": "level +"}, "no term beside it"),
        ({"terms": "level + level"}, "twice"),
        ({"terms": "level(Gamma(1, 1)"}, "brackets"),
        ({"terms": "activity(rho=1)"}, "takes tau=, persistence="),
        ({"terms": "activity(persistence=2)"}, "between 0 and 1"),
        ({"terms": "level(prior=2)"}, "must be a distribution"),
        ({"terms": "level(prior=Normal(0, 1))"}, "support"),
        ({"terms": "memory(decays=[0.5, 2])"}, "from 0 to 1"),
        ({"terms": [terms.Level]}, r"write terms.Level\(\)"),
        ({"terms": 3}, "not a term"),
        ({"memberships": "fixed"}, "'dynamic' or 'static'"),
        ({"weights": None}, "'full' or 'diagonal'"),
        ({"memberships": "static", "tau": 2.0}, "have no tau"),
        ({"memberships": "static", "smoothing": 0.5}, "have no smoothing"),
        ({"smoothing": 1.5}, "smoothing must be between 0 and 1"),
        ({"terms": "activity(smoothing=Gamma(2, 2))"}, "between 0 and 1"),
        ({"terms": "spike(tail=1)"}, "tail of spike must be one number over 1"),
        ({"terms": "spike(most=Gamma(2, 2))"}, "most of spike must be one number"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(dp.InputError, match=message):
        dp.DPGM(**options)


@pytest.mark.parametrize(
    ("options", "name"), [({"terms": "level"}, "the term level"), ({"memberships": "static"}, "static")]
)
def test_the_online_method_refuses_by_name(options, name):
    with pytest.raises(dp.InputError, match=name):
        dp.OnlineGibbs(dp.DPGM(**options))


@pytest.mark.parametrize("preset", [dp.DPGM.recommended(), dp.DPGM.simple()], ids=["recommended", "simple"])
def test_additive_terms_fade_in_a_preset_unless_they_are_given_settings(preset):
    def sources(model, added):
        return [term for term in model.with_terms(added).terms if hasattr(term, "decays")]

    fading = sources(preset, "memory + reciprocity + closure")
    assert len(fading) == 3 and all(max(term.decays) < 1 for term in fading)
    assert sum(term.prior.mean / (1 - decay) for term in fading for decay in term.decays) < 1
    assert sources(preset, "reciprocity(decays=[0, 0.6, 1])")[1] == dp.terms.Reciprocity()
    assert sources(dp.DPGM(terms="memory"), "reciprocity")[1] == dp.terms.Reciprocity()
