"""Effects from the command to the report, and against planted values and a GLM."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl.cli import main
from dpgm_ppl.diagnostics.sampling import all_pairs, prior_draws
from tests.covariates import columns, described

pytestmark = pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
RICH = Path(__file__).parents[3] / "shared" / "data" / "rich"
FORMULA = "match(team) + mix(role) + node(age) + pair(near)"
TIES = "lag(link) + lag(reverse) + lag(partners) + match(team):lag(link)"
TRUTH = {"match_team": 1.0, "mix_role": np.array([-0.5, 0.5]), "node_age": 0.3, "pair_near": 0.7}


def with_prior(term, prior="Normal(0, 0.5)"):
    return f"product({term}, prior={prior})" if ":" in term else f"{term[:-1]}, prior={prior})"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("effects"), np.random.default_rng(0)
    blank = described(dp.DynamicNetwork.unobserved(30, 5))
    model = dp.DPGM(1, terms=FORMULA, memberships="static").resolve(blank)
    network = model.simulate(rng, {"phi": rng.gamma(4, 0.25, (1, 30, 1)), "lam": [[0.1]]} | TRUTH, blank)
    x, (time, node) = columns(blank), np.indices((5, 30)).reshape(2, -1)
    nodes = {"node": node, "time": time, "team": x["team"].ravel(), "age": x["age"].ravel()}
    pd.DataFrame(nodes | {"role": np.where(x["role"].ravel(), "<b>$", "a")}).to_csv(
        folder / "nodes.csv", index=False
    )
    near = blank.attributes[-1]
    pd.DataFrame(near.pairs, columns=["time", "source", "target"]).assign(near=near.values).to_csv(
        folder / "pairs.csv", index=False
    )
    network.to_frame().to_csv(folder / "links.csv", index=False)
    (folder / "model.toml").write_text(f'memberships = "static"\nnum_groups = 2\nterms = "{FORMULA}"')
    words = "fit {0}/links.csv --node-data {0}/nodes.csv --pair-data {0}/pairs.csv"
    words += " --model {0}/model.toml --out {0}/run"
    command = [word.format(folder) for word in words.split()] + [
        "--num-chains",
        "2",
        "--num-warmup",
        "300",
        "--num-samples",
        "400",
    ]
    assert main(command) == 0
    return folder, command


@pytest.mark.slow
def test_planted_effects_are_found_saved_and_shown(run, capsys):
    folder, command = run
    table = dp.load(folder / "run").effects()
    assert list(table.index) == [
        "match_team",
        "mix_role[<b>$:<b>$ vs <b>$:a]",
        "mix_role[a:a vs <b>$:a]",
        "node_age",
        "pair_near",
    ]
    errors = (table["estimate"] - [1.0, 0.5, -0.5, 0.3, 0.7]) / table["sd"]
    assert abs(errors).max() < stats.norm.isf(1e-3 / 10) and table["sd"].max() < 0.5
    np.testing.assert_allclose(table[["rate_ratio", "ratio_lower"]], np.exp(table[["estimate", "lower"]]))
    page = (folder / "run" / "report.html").read_text("utf-8")
    assert "mix(role) a:a vs &lt;b&gt;$:a" in page and 'alt="Estimates' in page
    capsys.readouterr()
    assert main([*command, "--resume"]) == 0
    printed = capsys.readouterr().out
    assert f"{table['rate_ratio']['match_team']:.3g}" in printed and "pair(near), per " in printed


@pytest.mark.slow
def test_a_forecast_keeps_the_last_covariates(run):
    fit = dp.load(run[0] / "run")
    source, target = np.triu_indices(30, 1)
    np.testing.assert_allclose(
        fit.forecast(source, target, 2), fit.link_probability(source, target, 4), rtol=1e-6
    )
    assert not np.allclose(
        fit.link_probability(source, target, 3), fit.link_probability(source, target, 4), rtol=0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "directed"), [(FORMULA, False), (f"{TIES} + absdiff(age)", True)], ids=["attributes", "ties"]
)
def test_intervals_cover_planted_effects_at_their_rate(terms, directed):
    """Truths come from the prior, so an exact sampler covers them at the nominal rate."""
    blank = described(dp.DynamicNetwork.unobserved(16, 4, directed=directed))
    rng, covered = np.random.default_rng(0), []
    formula = " + ".join([*map(with_prior, terms.split(" + ")), *["mutual(prior=Beta(2, 4))"] * directed])
    model = dp.DPGM(
        2, terms=formula, memberships="static", g0=1.0, gamma0=2.0, c0=1.0, xi=1.0, beta=10.0
    ).resolve(blank)
    for seed, (truth, _) in enumerate(prior_draws(model, blank, rng)):
        if len(covered) == 200:
            break
        run = {
            "num_chains": 1,
            "num_warmup": 200,
            "num_samples": 800,
            "memory_budget": 1e-4,
            "progress": False,
        }
        network = model.simulate(rng, truth, blank)
        network = network.hold_out(0.1, seed) if directed else network
        try:
            table = dp.fit(model, network, seed=seed, **run).effects()
        except dp.InputError as error:  # a choice by the data alone leaves the coverage as it is
            assert "is constant" in str(error) or "is collinear" in str(error)
            continue
        values = np.hstack([truth[term.site] for term in model.terms])
        covered.append((table["lower"] < values) & (values < table["upper"]))
    hits = pd.DataFrame(covered).sum()
    print(hits / len(covered))
    assert min(stats.binomtest(int(n), len(covered), 0.9).pvalue for n in hits) > 1e-3 / len(hits)


@pytest.mark.slow
@pytest.mark.skipif(not RICH.is_dir(), reason="the shared data are absent")
@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("alliances", "pair(shared_border) + node(polity)"),
        ("hospital", "match(role) + node(role)"),
        ("s50", TIES.replace("team", "smoking") + " + absdiff(alcohol)"),
    ],
)
def test_with_constant_groups_effects_are_a_cloglog_glms(name, formula):
    """The GLM's estimate is a mode. Importance weights from its own likelihood give the mean."""
    sm = pytest.importorskip("statsmodels.api")
    network = dp.read_edges(RICH / f"{name}.csv", directed=name == "s50")
    network = network.with_nodes(RICH / f"{name}_nodes.csv")
    network = network.with_pairs(RICH / "alliances_pairs.csv") if name == "alliances" else network
    x, (t, m, n) = columns(network), all_pairs(network).T
    if name == "alliances":
        design = [x["shared_border"][t, m, n], x["polity"][t, m] + x["polity"][t, n]]
    elif name == "s50":
        before = np.roll(np.nan_to_num(network.to_array()), 1, 0)
        before[0] = 0
        design = [before[t, m, n], before[t, n, m], np.log1p(before @ before)[t, m, n]]
        design.append((x["smoking"][t, m] == x["smoking"][t, n]) * before[t, m, n])
        design.append(abs(x["alcohol"][t, m] - x["alcohol"][t, n]))
    else:
        role = x["role"][0].astype(int)
        others = np.delete(np.arange(role.max() + 1), np.bincount(role).argmax())
        design = [role[m] == role[n], *((role[m] == each) * 1.0 + (role[n] == each) for each in others)]
    family = sm.families.Binomial(sm.families.links.CLogLog())
    glm = sm.GLM(network.weight(t, m, n), np.column_stack([np.ones(len(t)), *design]), family).fit()
    normal = stats.multivariate_normal(glm.params, glm.cov_params(), seed=0)
    points = normal.rvs(500)
    points = np.vstack([points, 2 * glm.params - points])
    weights = np.exp([glm.model.loglike(point) - glm.llf for point in points] - normal.logpdf(points))
    mean = np.average(points, 0, weights)[1:]

    flat = [with_prior(term, "Normal(0, 10)") for term in formula.split(" + ")]
    model = dp.DPGM(1, terms=flat, memberships="static", g0=1.0, gamma0=1.0, c0=1.0, xi=0.1, beta=0.1)
    model = handlers.condition(model, {"phi": np.ones((1, network.num_nodes, 1)), "r": np.ones(1)})
    table = dp.fit(model, network, num_chains=2, num_warmup=500, num_samples=3000, progress=False).effects()
    error = table["sd"] / table["ess_bulk"] ** 0.5
    print(table[["estimate", "sd"]].assign(mcse=error, glm=glm.params[1:], glm_mean=mean, glm_se=glm.bse[1:]))
    assert (abs(table["estimate"] - mean) < 3.5 * error).all()
    assert (abs(table["sd"] - glm.bse[1:]) < 3.5 * error).all()
