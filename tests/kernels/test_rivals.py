"""The rivals' predictions agree with their declared likelihoods, and they refuse what they cannot do."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from dpgm_ppl.kernels.rivals.features import draw_path
from dpgm_ppl.models.observations import observe
from dpgm_ppl.models.specification import model_from_toml, model_to_toml

NETWORK = planted_network(7, 3, 2, degree=2).network.hold_out(0.2)
RIVALS = [
    dp.HGPEPM(3, a=1.0, c=3.0, xi=1.0, gamma0=3.0, c0=1.0, beta=2.0),
    dp.DGPPF(3, a=1.0, c=3.0, gamma0=3.0, c0=1.0),
    dp.DRIFT(3, intercept_scale=1.0),
]
each_rival = pytest.mark.parametrize("model", RIVALS, ids=lambda model: model.__name__)


@each_rival
def test_predictions_give_the_declared_likelihood(model):
    @jax.jit
    def run(key):
        trace = handlers.trace(handlers.seed(model, key)).get_trace(NETWORK)
        draw = {name: site["value"] for name, site in trace.items()}
        return draw, trace["links"]["fn"].log_prob(draw["links"]), model.summaries(draw, observe(NETWORK))

    draw, declared, summaries = jax.device_get(run(jax.random.key(1)))
    left, right = model.factors(draw)
    links = NETWORK.to_array()
    seen = np.triu(~np.isnan(links), 1)
    expected = stats.bernoulli.logpmf(links[seen], model.probability(left @ right.mT)[seen]).sum()
    assert np.isfinite(expected)
    assert declared == pytest.approx(expected, rel=1e-3)
    assert summaries["log_lik"] == pytest.approx(expected, rel=1e-3)
    assert model.strength(draw, NETWORK).shape == (3, 7, 3)
    copy = model.simulate(np.random.default_rng(0), draw, NETWORK)
    assert NETWORK.is_observed(*copy.links.T).all()


@each_rival
def test_specification_reads_back(model):
    assert model_from_toml(model_to_toml(model)) == model


def test_feature_paths_follow_exact_enumeration():
    evidence, birth, stay, size = np.array([1.0, -2.0, 0.5]), 0.2, 0.7, 40_000
    exact = []
    for path in map(np.array, itertools.product([0, 1], repeat=3)):
        chance = np.where(np.append(0, path[:-1]), stay, birth)
        exact.append(np.where(path, chance, 1 - chance).prod() * np.exp(path @ evidence))
    uniforms = np.random.default_rng(0).random((size, 3))
    paths = jax.vmap(draw_path, (0, None, None, None))(uniforms, evidence, jnp.array(birth), jnp.array(stay))
    counts = np.bincount(np.asarray(paths, int) @ [4, 2, 1])
    assert stats.chisquare(counts, size * np.array(exact) / sum(exact)).pvalue > 1e-3


def test_forecasts_run_the_dynamics_forward():
    rng, size = np.random.default_rng(0), 20_000
    r = dp.DGPPF(tau=0.5).advance(rng, {"r": np.array([[9.0] * size, [4.0] * size])}, 2)["r"][1]
    assert abs(r.mean() - 4) < 4 * stats.sem(r)
    assert abs(r.var() - 2 * 0.5 * 4) < 4 * stats.sem((r - 4) ** 2)
    draw = {"z": np.ones((1, size, 1)), "birth": np.array([0.1]), "stay": np.array([0.7])}
    z = dp.DRIFT().advance(rng, draw, 2)["z"].ravel()
    assert abs(z.mean() - (0.7 * 0.7 + 0.3 * 0.1)) < 4 * stats.sem(z)
    with pytest.raises(dp.InputError, match="no dynamics"):
        dp.HGPEPM().advance(rng, {}, 1)


@pytest.mark.parametrize(
    ("size", "options", "message"),
    [
        ((501, 1), {}, "at most 500 nodes"),
        ((400, 32), {}, "5,000,000 cells"),
        ((5, 2), {"directed": True}, "directed links"),
        ((5, 2), {"weights": ()}, "counts"),
    ],
)
def test_drift_refuses(size, options, message):
    network = dp.DynamicNetwork.from_indices((), *size, **options)
    with pytest.raises(dp.InputError, match=message):
        dp.fit(dp.DRIFT(2), network)
    with pytest.raises(dp.InputError, match=message):
        dp.DRIFT(2)(network)


def test_node_priors_must_be_conjugate():
    with pytest.raises(dp.InputError, match="Gamma or Exponential"):
        dp.HGPEPM(a=dist.LogNormal(0.0, 1.0))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
@pytest.mark.parametrize("model", [dp.HGPEPM(6), dp.DGPPF(6, c=1.0), dp.DRIFT(6)], ids=lambda m: m.__name__)
def test_rival_finds_planted_groups_and_is_saved_and_reported(model, tmp_path):
    network, groups = planted_network(30, 4, 2)
    fit = dp.fit(model, network.hold_out(), num_chains=2, num_warmup=300, num_samples=100, progress=False)
    fit.save(tmp_path)
    source, target = np.triu_indices(30, 1)
    probability = dp.load(tmp_path).link_probability(source, target, 1)
    together = groups[1, source] == groups[1, target]
    assert probability[together].mean() > 0.5 > 0.1 > probability[~together].mean()
    dp.write_report(fit, tmp_path / "report.html")
    assert model.__name__ in (tmp_path / "report.html").read_text(encoding="utf-8")
