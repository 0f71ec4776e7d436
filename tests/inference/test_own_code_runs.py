"""A run of the user's own code is labelled and saved whatever its names, and resumes only with that code."""

import dataclasses
import warnings
from fractions import Fraction

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers

import dpgm_ppl as dp
from dpgm_ppl import terms
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.evaluation.jobs import Job
from dpgm_ppl.inference.layout import label_draws
from dpgm_ppl.inference.posterior import Position
from dpgm_ppl.inference.resuming import settings_for
from dpgm_ppl.models.fingerprint import changed_sites
from dpgm_ppl.models.probing import as_model
from dpgm_ppl.models.tracing import ModelCall, free_sites
from tests.own_terms import Rank

pytestmark = pytest.mark.filterwarnings("ignore:.*code is not saved", "ignore:Nearly all groups|Of 3 prior")
NODES = pd.DataFrame({"node": range(12), "role": list("abc") * 4, "role_level": np.arange(12.0)})
NETWORK = planted_network(12, 4, 2, degree=4).network.with_nodes(NODES)
FIXED = {"memberships": "static", "weights": "diagonal", "g0": 1.0, "gamma0": 2.0, "c0": 1.0, "xi": 2.0}
MODEL = dp.DPGM(2, **FIXED, beta=2.0)


def begun(model, **given):
    """A fit as a run would leave it, but whose one draw is made up. It needs no compiled sweep."""
    model = as_model(model, NETWORK)
    settings = settings_for(
        None, model, NETWORK, {"num_chains": 1, "num_warmup": 0, "num_samples": 1} | given
    )
    trace = ModelCall(model, (NETWORK,), {}).trace(
        {}, lambda site: np.full(site["fn"].shape(), 0.5) * _free(site)
    )
    z = {name: np.asarray(trace[name]["value"]) for name in free_sites(trace)}
    draw = z | {name: np.asarray(value) for name, value in model.derived(z, NETWORK).items()}
    groups = {
        group: (
            np.arange(1),
            {n: x[None, None] for n, x in draw.items() if (n in model.thinned_sites) == large},
        )
        for group, large in {"posterior": False, "posterior_thinned": True}.items()
    }
    position = Position(settings, 1, ({f"z.{name}": value for name, value in z.items()},))
    return dp.Fit(model, NETWORK, label_draws(model, NETWORK, 1, groups), _position=position)


def _free(site):
    return np.eye(2) if site["name"] == "lam" else 1


def resume(earlier, model, network=NETWORK):
    return settings_for(earlier, as_model(model, network), network, {})


def with_factor(days=(1,), most=np.inf, spread=1.0, survey=0.0):
    def busy(network):
        b = numpyro.sample("b", dist.Normal(0, 1))
        numpyro.sample("survey", dist.Normal(b, spread), obs=survey)
        return jnp.exp(jnp.minimum(b, most) * np.isin(np.arange(network.num_snapshots), days))

    return MODEL.with_terms(terms.Factor(busy))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    begun(with_factor()).save(folder)
    return dp.load(folder)


@pytest.mark.parametrize(
    ("change", "site"),
    [
        ({"days": [2]}, "factor_busy"),
        ({"most": 2.5}, "factor_busy"),
        ({"spread": 1.01}, "survey"),
        ({"survey": 0.1}, "survey"),
    ],
)
def test_edited_code_is_refused_with_the_site_that_differs(saved, change, site):
    with pytest.raises(dp.InputError, match=f"with code that computes something else for {site}:"):
        dp.fit(with_factor(**change), NETWORK, resume=saved)


def test_code_that_is_written_otherwise_and_computes_the_same_resumes(saved):
    def busy(network):
        effect = numpyro.sample("b", dist.Normal(0, 1))
        numpyro.sample("survey", dist.Normal(effect / 3 * 3), obs=0.0)
        return jnp.ones(4).at[1].set(jnp.exp(effect / 2) ** 2)

    settings = resume(saved, MODEL.with_terms(terms.Factor(busy)))
    assert settings.fingerprint == saved._position.settings.fingerprint


def test_the_fingerprint_is_what_saved_runs_hold(saved):
    """Never write these numbers again: runs that users have begun could then not go on."""
    held = {
        "b": [4.16147, -2.01864, -0.2673, 0.31165],
        "beta": [3.22807, 2.06755, 1.72906, -1.22422],
        "c0": [1.97081, 0.7872, -1.59095, 1.38408],
        "factor_busy": [8.98433, 8.17167, 5.16572, 4.42075],
        "g0": [1.97081, 0.65526, 0.43811, 0.00334],
        "gamma0": [3.22807, -3.13329, 0.97805, 1.65621],
        "h0": [1.97081, -0.89023, 0.06466, -0.35791],
        "lam": [10.0423, -9.64723, 12.48767, -4.68672],
        "phi": [27.83709, 12.8878, -15.45025, 35.15898],
        "r": [5.26781, 0.12608, -2.65567, -3.73145],
        "survey": [3.50099, 0.24803, -2.20177, -2.90979],
        "xi": [3.22807, -2.08681, -0.89389, -2.62135],
    }
    found = saved._position.settings.fingerprint
    assert found.keys() == held.keys() and not changed_sites(held, found)


def test_data_that_the_code_reads_count_as_they_were_when_the_run_began():
    shapes = np.linspace(1, 2, 12)[:, None]

    def model(network):
        dp.DPGM(2, **FIXED | {"g0": numpyro.sample("size", dist.LogNormal()) * shapes})(network)

    earlier = begun(model)
    assert resume(earlier, lambda network: model(network)).fingerprint  # its name does not count
    shapes = shapes[::-1]
    with pytest.raises(dp.InputError, match="something else for g0"):
        resume(earlier, model)


def test_an_edited_term_is_noticed_by_a_run_and_by_a_comparison(monkeypatch, tmp_path):
    model = MODEL.with_terms(Rank())
    earlier = begun(model)
    job = Job("own", earlier.model, NETWORK, None, {})
    path = job.path(tmp_path)
    assert job.path(tmp_path) == path
    monkeypatch.setattr(
        Rank, "distribution", lambda _, shape, __: dist.Gamma(np.full(shape, 4.0), 4.0).to_event(1)
    )
    with pytest.raises(dp.InputError, match="something else for rank"):
        resume(earlier, model)
    assert job.path(tmp_path) != path


def test_an_edited_prior_of_the_users_class_is_noticed(monkeypatch):
    class Mine(dist.Gamma):
        pass

    model = dp.DPGM(2, **FIXED, beta=Mine(2.0, 2.0))
    earlier = begun(model)
    monkeypatch.setattr(Mine, "log_prob", lambda _, value: -value)
    with pytest.raises(dp.InputError, match="something else for beta"):
        resume(earlier, model)


def test_a_run_without_a_fingerprint_resumes_if_its_draws_fit_the_code(saved):
    settings = dataclasses.replace(saved._position.settings, fingerprint=None)
    earlier = dataclasses.replace(saved, _position=saved._position._replace(settings=settings))
    with pytest.warns(dp.DPGMWarning, match="holds no fingerprint"):
        assert resume(earlier, with_factor()).fingerprint == saved._position.settings.fingerprint
    with pytest.raises(dp.InputError, match="something else for factor_busy"):
        resume(earlier, with_factor(days=[2]))


def test_a_refusal_names_the_term_or_the_attribute():
    formula = "level + match(role)"
    earlier = begun(MODEL.with_terms(formula))
    assert earlier._position.settings.fingerprint is None
    for other, words in {
        "level": r"with the term match\(role\), which this one lacks:",
        f"{formula} + burst": "with no term burst:",
        "level + match(role, prior=Normal(0, 1))": r"with the term match\(role\):",
        "match(role) + level": "with the terms in another order:",
    }.items():
        with pytest.raises(dp.InputError, match=words):
            resume(earlier, MODEL.with_terms(other))
    for network, words in [
        (NETWORK.with_nodes(NODES[["node"]].assign(role=list("aabc") * 3)), "in the attribute 'role':"),
        (NETWORK.with_nodes(NODES[["node"]].assign(age=NODES["node"])), "in the attribute 'age':"),
        (NETWORK.with_links(NETWORK.links[1:]), "in the links:"),
    ]:
        with pytest.raises(dp.InputError, match=words):
            resume(earlier, MODEL.with_terms(formula), network)


def test_held_values_resume_from_the_saved_model_and_others_of_the_same_sum_do_not(tmp_path):
    begun(handlers.substitute(MODEL, {"lam": np.diag([1.0, 2.0])})).save(tmp_path)
    earlier = dp.load(tmp_path)
    assert resume(earlier, earlier.model).fingerprint
    with pytest.raises(dp.InputError, match="lam held at other values"):
        resume(earlier, handlers.condition(MODEL, {"lam": np.diag([2.0, 1.0])}))


def trend(network):
    with handlers.scope(prefix="time"):
        slope = numpyro.sample("slope", dist.Normal(0, 0.1))
    return jnp.exp(slope * np.arange(network.num_snapshots))


def awkward(network):
    with handlers.trace() as sites, handlers.scope(prefix="hyper"):
        numpyro.sample("scale", dist.LogNormal())
        numpyro.sample("held", dist.LogNormal())
    for name in ("decay", "history", "w_0", "w_dim_0"):
        numpyro.sample(name, dist.Normal())
    with numpyro.plate("cells", 3):
        numpyro.sample("w", dist.Normal())
    beta = sites["hyper/scale"]["value"] * sites["hyper/held"]["value"]
    dp.DPGM(2, **FIXED, beta=beta, terms=["memory", terms.Factor(trend)])(network)


AWKWARD = handlers.condition(awkward, {"hyper/held": 2.0})


def check_awkward(fit, folder):
    loaded = dp.load(folder)
    for posterior in (fit.idata["posterior"], loaded.idata["posterior"]):
        assert {"hyper.scale", "time.slope", "decay", "history", "w_0", "w_dim_0"} <= set(posterior.data_vars)
        assert posterior["decay"].dims == ("chain", "draw")
        assert posterior["memory"]["decay_dim"].values.tolist() == [0, 0.6, 1]
        np.testing.assert_allclose(posterior["beta"], 2 * posterior["hyper.scale"], rtol=1e-6)
    assert loaded._position.states[0].keys() == fit._position.states[0].keys()
    assert loaded.link_probability(0, 1, 3) == fit.link_probability(0, 1, 3) > 0
    assert 0 < fit.forecast(0, 1) < 1


def test_scoped_sites_and_those_named_like_a_dimension_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("dpgm_ppl.inference.prediction._FEWEST_PATHS", 1)
    monkeypatch.setattr("dpgm_ppl.inference.prediction._MOST_PATHS", 1)
    fit = begun(AWKWARD, memory_budget=Fraction(1, 2))
    fit.save(tmp_path)
    check_awkward(fit, tmp_path)


@pytest.mark.slow
def test_such_sites_are_sampled_resumed_and_reported(tmp_path):
    run = {"num_chains": 2, "num_warmup": 30, "progress": False, "out": tmp_path}
    first = dp.fit(AWKWARD, NETWORK, num_samples=20, **run)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*fingerprint")
        fit = dp.fit(AWKWARD, NETWORK, num_samples=30, resume=True, **run)
    np.testing.assert_array_equal(fit.idata["posterior"]["decay"][:, :20], first.idata["posterior"]["decay"])
    check_awkward(fit, tmp_path)
    dp.write_report(fit, tmp_path / "report.html")
    assert {"hyper.scale", "decay"} <= set(dp.diagnose(fit).table.index)
    assert {"hyper.scale", "decay"} <= set(dp.prior_predictive(AWKWARD, NETWORK, num_draws=3)["prior"])


def beside(declare):
    def model(network):
        declare()
        MODEL(network)

    return model


def site(name, size=1):
    return numpyro.sample(name, dist.Normal().expand([size]).to_event())


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (MODEL.with_terms("node(role) + node(role_level)"), "'node_role_level' names both a parameter"),
        (beside(lambda: site("state", 501)), "'state' names both a parameter and a dimension of phi"),
        (beside(lambda: site("imputed_links")), "uses the name 'imputed_links' itself"),
        (beside(lambda: site("")), "cannot store a parameter under the name ''"),
        (beside(lambda: (site("a/b"), site("a.b"))), "declares a site twice"),
        (beside(lambda: numpyro.deterministic("both", {"a": site("a")})), "'both' is a dict"),
        (beside(lambda: numpyro.deterministic("none", site("a") / 0)), "'none' has an infinite or undefined"),
    ],
)
def test_a_site_that_cannot_be_kept_is_refused_before_any_sweep(model, words, inline):
    with pytest.raises(dp.InputError, match=words):
        dp.fit(model, NETWORK, executor=inline(0, SystemError), progress=False)


def test_a_comparison_refuses_a_factor_without_a_future_before_any_fit(inline):
    def centred(network):
        return np.exp(np.linspace(-1, 1, network.num_snapshots))

    run = {"protocol": "forecast", "num_splits": 1, "executor": inline(0, SystemError), "progress": False}
    with pytest.raises(dp.InputError, match="centred has no value after the last snapshot"):
        dp.compare([MODEL.with_terms(terms.Factor(centred))], NETWORK, **run)
    with pytest.raises(SystemError):  # it gets as far as the first fit
        dp.compare([MODEL.with_terms(terms.Factor(trend))], NETWORK, **run)


def test_a_site_that_is_infinite_only_at_one_point_is_taken(inline):
    def declare():
        flat = numpyro.sample("flat", dist.ImproperUniform(dist.constraints.real, (), ()))
        numpyro.deterministic("inverse", 1 / flat)

    with pytest.raises(SystemError):  # it gets as far as the first sweep
        dp.fit(beside(declare), NETWORK, executor=inline(0, SystemError), progress=False)
