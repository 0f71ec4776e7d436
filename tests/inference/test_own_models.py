"""Models that users write or change: they are fitted as written, or refused with the reason."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from arviz_stats.base import array_stats
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal

import dpgm_ppl as dp
from dpgm_ppl import terms
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.kernels.split import split_sites
from dpgm_ppl.models.distributions import GroupWeights
from dpgm_ppl.models.links import PoissonLinks
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.tracing import ModelCall
from tests.kernels.table import network_of

pytestmark = pytest.mark.filterwarnings("ignore:Nearly all groups")
NETWORK = planted_network(12, 4, 2, degree=4).network
RUN = {"num_chains": 2, "num_warmup": 100, "num_samples": 100, "progress": False}
TAME = {"memberships": "static", "g0": 2.0, "h0": 2.0, "gamma0": 8.0, "c0": 4.0, "xi": 2.0}
MODEL = dp.DPGM(2, **TAME, beta=dist.Gamma(20.0, 2.0))


def weekend(network):
    return jnp.exp(numpyro.sample("weekend", dist.Normal(0, 1)) * (np.arange(network.num_snapshots) % 2))


def log_normal(network):
    """Its own memberships, weights that are not a site's value, and a site of no use to the rate."""
    log_phi = numpyro.sample("log_phi", dist.Normal(0, 1).expand((1, network.num_nodes, 2)).to_event(3))
    lam = numpyro.sample("lam", dist.HalfNormal(1.0))
    numpyro.deterministic("twice", 2 * lam)
    data = observe(network)
    numpyro.sample("links", PoissonLinks(jnp.exp(log_phi), lam / 10 * jnp.eye(2), data), obs=data.value)


class Sparse(dp.DPGM):
    def __call__(self, network):
        with handlers.block(hide=["links"]), handlers.trace() as sites, handlers.seed(rng_seed=0):
            super().__call__(network)
        links = sites["links"]["fn"]
        numpyro.sample("links", PoissonLinks(links.phi, links.lam / 1e3, links.data), obs=links.data.value)


@pytest.mark.slow
def test_a_factor_is_learned_forecast_saved_and_resumed(tmp_path):
    blank, rng = dp.DynamicNetwork.unobserved(25, 4), np.random.default_rng(0)
    model = MODEL.with_terms(terms.Factor(weekend))
    truth = {
        "phi": rng.gamma(2, 0.5, (1, 25, 2)),
        "lam": np.full((2, 2), 0.1),
        "factor_weekend": np.exp([0, -1.5, 0, -1.5]),
    }
    network = model.resolve(blank).simulate(rng, truth, blank)
    fit = dp.fit(model, network, out=tmp_path, **RUN)
    draws = fit.idata["posterior"]["weekend"].values
    assert abs(draws.mean() + 1.5) < 3.5 * draws.std() < 1
    assert fit.forecast(0, 1, 1) == pytest.approx(fit.link_probability(0, 1, 0))
    assert fit.forecast(0, 1, 2) == pytest.approx(fit.link_probability(0, 1, 1))
    assert "weekend" in dp.diagnose(fit).table.index
    with pytest.warns(dp.DPGMWarning, match="code is not saved"):
        loaded = dp.load(tmp_path)
    assert loaded.link_probability(0, 1, 1) == fit.link_probability(0, 1, 1)
    with pytest.raises(dp.InputError, match="code of the Factor weekend"):
        loaded.forecast(0, 1)
    longer = dp.fit(model, network, out=tmp_path, resume=True, **RUN | {"num_samples": 110})
    np.testing.assert_array_equal(longer.idata["posterior"]["weekend"][:, :100], draws)


@pytest.mark.slow
def test_a_function_goes_through_fit_and_the_report(tmp_path):
    fit = dp.fit(log_normal, NETWORK, **RUN)
    posterior, draws = fit.idata["posterior"], [draw for chain in (0, 1) for draw in fit.draws(chain)]
    np.testing.assert_allclose(posterior["twice"], 2 * posterior["lam"])
    rates = [draw["lam"] / 10 * np.exp(draw["log_phi"][0, :2].sum(0)).sum() for draw in draws]
    assert fit.link_probability(0, 1, 2) == pytest.approx(np.mean(-np.expm1(-np.array(rates))), rel=1e-4)
    dp.write_report(fit, tmp_path / "report.html")
    assert "log_phi" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.filterwarnings("error")
def test_a_conditioned_model_holds_its_sites_and_loads_whole(tmp_path):
    lam = np.array([[0.5, 0.01], [0.01, 0.5]])
    with pytest.warns(dp.DPGMWarning, match="Nearly all groups"):
        fit = dp.fit(
            handlers.substitute(
                handlers.condition(dp.DPGM(2, **TAME | {"gamma0": 1.0}), {"beta": 2.0}), {"lam": lam}
            ),
            NETWORK,
            out=tmp_path,
            **RUN,
        )
    assert not {"beta", "lam"} & {*fit.idata["posterior"], *fit.idata["posterior_thinned"]}
    loaded = dp.load(tmp_path)
    np.testing.assert_array_equal(next(loaded.draws(0))["lam"], lam)
    assert loaded.forecast(0, 1) == fit.forecast(0, 1) and repr(loaded.model) == repr(fit.model)
    with warnings.catch_warnings(action="ignore", category=dp.DPGMWarning):  # five networks may all be full
        assert "beta" not in dp.prior_predictive(loaded.model, NETWORK, num_draws=5)["prior"]


def test_prior_simulation_follows_a_subclass():
    with pytest.warns(dp.DPGMWarning, match="mostly empty"):
        sparse = dp.prior_predictive(Sparse(2, **TAME, beta=10.0), num_nodes=10, num_draws=20)
    assert sparse["prior_predictive"]["density"].mean() < 0.01


def test_a_saved_subclass_says_what_it_lost(tmp_path):
    class Mine(dp.DPGM):
        def __call__(self, network):
            super().__call__(network)

    fit = dp.fit(Mine(2, **TAME), NETWORK, out=tmp_path, **RUN)
    assert isinstance(fit.model, Mine)
    with pytest.warns(dp.DPGMWarning, match="your own Mine"):
        dp.load(tmp_path)


def test_gibbs_keeps_the_sites_that_only_the_dpgm_reads():
    def model(network):
        with handlers.trace() as sites:
            dp.DPGM(2, tau=numpyro.sample("scale", dist.HalfNormal()))(network)
        numpyro.sample("survey", dist.Normal(sites["beta"]["value"]), obs=1.0)

    blocks = split_sites(ModelCall(model, (NETWORK,), {}))
    assert blocks.nuts == ("scale", "beta")
    assert set(blocks.gibbs) == {"g0", "persistence", "gamma0", "c0", "xi", "phi", "r", "lam"}
    assert set(blocks.densities) == {"scale", "beta", "phi", "lam", "survey"}


def penalised(network):
    with handlers.trace() as sites:
        MODEL(network)
    numpyro.factor("penalty", -sites["r"]["value"].sum())


def switched(network):
    dp.DPGM(2, xi=1.0 + numpyro.sample("switch", dist.Bernoulli(0.5)))(network)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lambda network: None, {}, "no site `links`"),
        (penalised, {}, "'penalty' depends on it"),
        (switched, {}, "'switch' is discrete"),
        (Sparse(2), {}, "'lam' has no conjugate update"),
        (lambda network: MODEL(network.hold_out()), {}, "other links"),
        (lambda network: dp.DPGM(2, tau=numpyro.sample("tau", dist.HalfNormal()))(network), {}, "twice"),
        (handlers.scale(MODEL, 0.5), {}, "scaled"),
        (handlers.mask(MODEL, False), {}, "masked"),
        (handlers.condition(MODEL, {"bta": 2.0}), {}, "no site"),
        (handlers.condition(MODEL, {"xi": 3.0}), {}, "fixed number"),
        (handlers.condition(MODEL, {"beta": -2.0}), {}, "outside its range"),
        (handlers.condition(MODEL, {"lam": np.array([[1.0, 2], [3, 4]])}), {}, "asymmetric"),
        (handlers.condition(MODEL, {"beta": 2.0}), {"method": "online"}, "no method 'online'"),
        (MODEL.with_terms(terms.Factor(weekend, over="node")), {}, "for each node, 12 in all"),
        (MODEL.with_terms(terms.Factor(lambda network: -1.0)), {}, "not positive"),
        (MODEL, {"kernel": NUTS(dp.DPGM())}, "another model"),
        (MODEL, {"kernel": NUTS, "until_converged": True}, "until_converged needs a kernel of this package"),
    ],
)
def test_a_model_that_cannot_be_served_is_refused(model, options, message):
    with pytest.raises(dp.InputError, match=message):
        dp.fit(model, NETWORK, **RUN, **options)


def test_deterministic_sites_are_in_the_draws_of_mcmc():
    def model(network):
        with handlers.trace() as sites:
            MODEL(network)
        numpyro.deterministic("total", sites["lam"]["value"].sum())

    mcmc = MCMC(dp.AugmentedGibbs(model), num_warmup=5, num_samples=5, progress_bar=False)
    mcmc.run(jax.random.key(0), NETWORK)
    np.testing.assert_allclose(mcmc.get_samples()["total"], mcmc.get_samples()["lam"].sum((1, 2)), rtol=1e-5)
    np.testing.assert_allclose(
        dp.Fit.from_mcmc(mcmc, model, NETWORK).idata["posterior"]["total"][0],
        mcmc.get_samples()["total"],
        rtol=1e-5,
    )
    with pytest.raises(dp.InputError, match="differ in the parameter"):
        dp.Fit.from_mcmc(mcmc, dp.DPGM(3), NETWORK)


@pytest.mark.parametrize("options", [{}, {"directed": True}, {"diagonal": True}])
def test_gradient_methods_move_only_the_free_weights(options):
    prior = GroupWeights(jnp.ones(3), 2.0, 1.0, **options)
    transform = dist.biject_to(prior.support)
    free = transform.inv(lam := prior.sample(jax.random.key(0)))
    assert free.shape == (prior.form.free(3).sum(),) and prior.support(lam)
    np.testing.assert_allclose(transform(free), lam, rtol=1e-5)


@pytest.mark.slow
def test_svi_fits_the_same_model():
    guide = AutoNormal(MODEL)
    result = SVI(MODEL, guide, numpyro.optim.Adam(0.05), Trace_ELBO()).run(
        jax.random.key(0), 300, NETWORK, progress_bar=False
    )
    lam = guide.median(result.params)["lam"]
    assert lam[0, 1] == lam[1, 0] and lam.max() < 5


@pytest.mark.slow
def test_nuts_and_gibbs_agree_on_a_tiny_network():
    network, found = planted_network(6, 2, 2, degree=2).network, []
    for kernel in (None, NUTS(MODEL)):
        fit = dp.fit(
            MODEL, network, kernel=kernel, num_chains=1, num_warmup=300, num_samples=4000, progress=False
        )
        posterior = fit.idata["posterior"]
        series = np.array([posterior["log_lik"], posterior["beta"], posterior["r"].sum("group")], float)
        rates = np.array(
            [np.log(d["phi"][0] @ d["lam"] @ d["phi"][0].T)[np.triu_indices(6, 1)] for d in fit.draws(0)]
        )
        found.append(
            [
                np.hstack([f(series), f(rates.T[:, None])])
                for f in (lambda x: x.mean((1, 2)), array_stats.mcse)
            ]
        )
    (ours, error), (theirs, other) = found
    print(f"max |z| {np.max(abs(ours - theirs) / np.hypot(error, other)):.1f} of {len(ours)}")
    assert fit.method == "NUTS" and (abs(ours - theirs) < 4 * np.hypot(error, other)).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
def test_own_code_on_relations_is_reported_checked_and_resumed(tmp_path):
    def model(network):
        unit = numpyro.sample("unit", dist.LogNormal(0, 0.3))
        dp.DPGM(2, **TAME | {"h0": unit}, terms=[terms.Factor(weekend), "memory"])(network)

    network = network_of("relations", "listed pairs")
    fit = dp.fit(model, network, out=tmp_path, **RUN)
    posterior = fit.idata["posterior"]
    assert "relation" in posterior["weekend"].dims and "relation" not in posterior["unit"].dims
    assert {"unit", "weekend[1]"} <= set(dp.diagnose(fit).table.index)
    dp.write_report(fit, tmp_path / "report.html")
    assert "weekend" in (tmp_path / "report.html").read_text("utf-8")
    assert np.isfinite(fit.to_arviz(num_draws=20)["log_likelihood"]["links"]).all()
    assert len(fit.next_links(3, relation=0)) == 3
    longer = dp.fit(model, network, out=tmp_path, resume=True, **RUN | {"num_samples": 110})
    np.testing.assert_array_equal(longer.idata["posterior"]["weekend"][:, :100], posterior["weekend"])
    with pytest.raises(dp.InputError, match="does not hold the code"):
        dp.load(tmp_path).model.with_terms("level")
