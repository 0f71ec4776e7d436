"""What-ifs and effects on the scale of probability, against answers computed by hand from the draws."""

import dataclasses
import io

import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from scipy import stats

import dpgm_ppl as dp
from dpgm_ppl import terms
from dpgm_ppl.cli import main
from dpgm_ppl.diagnostics.sampling import all_pairs
from dpgm_ppl.inference import marginal
from tests.covariates import columns, described, x_by_hand
from tests.fits import fit_of

N, RNG = 9, np.random.default_rng(0)
LINKS = (RNG.random((4, N, N)) < 0.25) & ~np.eye(N, dtype=bool)
NETWORK = described(dp.DynamicNetwork.from_array(LINKS, directed=True))
FORMULA = (
    "match(team) + node(age) + pair(near) + absdiff(age) + match(team):lag(link) + sender(age):match(team)"
)
MODEL = dp.DPGM(1, terms=f"{FORMULA} + mutual + memory(decays=0)", memberships="static")
SITES = [term.site for term in dp.DPGM(terms=FORMULA).terms]
DRAWS = [
    {"phi": RNG.gamma(4, 0.25, (1, N, 1)), "lam": np.full((1, 1), 0.1), "memory": RNG.uniform(0.1, 0.3, 1)}
    | {"mutual": RNG.uniform(0.2, 0.4)}
    | {site: RNG.normal(0.2, 0.1) for site in SITES}
    for _ in range(8)
]
T, M, N_ = PAIRS = tuple(all_pairs(NETWORK).T)
AGE = columns(NETWORK)["age"]


def rates(draw, x, memory=1):
    sources = 0.1 * draw["phi"] * draw["phi"].mT + memory * draw["memory"] * x["lag_link"]
    return sources * np.exp(sum(draw[site] * x[site] for site in SITES))


def scores(draw, x, memory=1):
    own = rates(draw, x, memory)
    return own + draw["mutual"] * own.mT


def by_hand(network, links=None):
    x = x_by_hand(network, links, AGE.mean())
    return np.mean([-np.expm1(-scores(draw, x)) for draw in DRAWS], 0)


def with_ages(ages, network=NETWORK):
    time, node = np.indices(ages.shape).reshape(2, -1)
    return network.with_nodes(pd.DataFrame({"node": node, "time": time, "age": ages.ravel()}))


def with_column(name, values, network=NETWORK):
    return network.with_nodes(pd.DataFrame({"node": range(N), name: values}))


@pytest.fixture(scope="module")
def fit():
    return fit_of(MODEL, NETWORK, DRAWS)


CHANGES = {
    "nothing": lambda: NETWORK,
    "a number for everyone": lambda: with_ages(AGE + 2),
    "a constant": lambda: with_column("age", 41.0),
    "one node": lambda: with_ages(AGE + 3 * (np.arange(N) == 1)),
    "one category for all": lambda: with_column("team", 1),
    "a pair": lambda: NETWORK.with_pairs(pd.DataFrame({"source": [0], "target": [1], "near": [2.0]})),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_what_if_is_the_answer_by_hand(fit, change):
    changed = CHANGES[change]()
    found = fit.link_probability(M, N_, T, network=changed)
    np.testing.assert_allclose(found, by_hand(changed)[PAIRS], rtol=1e-5)
    ahead = by_hand(changed, np.broadcast_to(LINKS[-1] * 1.0, LINKS.shape))[-1, M, N_]
    np.testing.assert_allclose(fit.forecast(M, N_, network=changed), ahead, rtol=1e-5)
    assert np.allclose(found, fit.link_probability(M, N_, T)) == (change == "nothing")


def test_the_command_answers_a_what_if(fit, tmp_path, capsys):
    fit.save(tmp_path / "run")
    (tmp_path / "nodes.csv").write_text("who,team\n" + "".join(f"{node},1\n" for node in range(N)))
    (tmp_path / "pairs.csv").write_text("source,target,near\n0,1,2\n")
    tables = ["--node-data", str(tmp_path / "nodes.csv"), "--pair-data", str(tmp_path / "pairs.csv")]
    assert main(["predict", str(tmp_path / "run"), "--steps", "1", "--top", "5", *tables]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    changed = with_column("team", 1, CHANGES["a pair"]())
    ahead = by_hand(changed, np.broadcast_to(LINKS[-1] * 1.0, LINKS.shape))[-1]
    np.testing.assert_allclose(table["probability"], ahead[table["source"], table["target"]], rtol=1e-4)
    np.testing.assert_allclose(table["probability"], np.sort(ahead[M, N_][T == 0])[:-6:-1], rtol=1e-4)


def test_categories_keep_their_reference_and_a_dense_pair_its_centre():
    source, target = np.nonzero(~np.eye(N, dtype=bool))
    far = pd.DataFrame({"source": source, "target": target, "far": 1.0 + abs(source - target)})
    network = with_column("job", list("aaaaabbcc")).with_pairs(far)
    draw = {
        "phi": np.ones((1, N, 1)),
        "lam": np.full((1, 1), 0.1),
        "sender_job": [0.5, 1.0],
        "pair_far": -0.3,
    }
    model = handlers.condition(dp.DPGM(1, terms="sender(job) + pair(far)", memberships="static"), {"xi": 1.0})
    changed = with_column("job", list("cbbbbbbcc"), network).with_pairs(
        far.assign(far=far["far"] * (source > 0))
    )
    found = fit_of(model, network, [draw]).link_probability([0, 1], 2, 0, network=changed)
    logs = np.array([1.0, 0.5]) - 0.3 * (np.array([0, 2]) - far["far"].mean())
    np.testing.assert_allclose(found, -np.expm1(-0.1 * np.exp(logs)), rtol=1e-5)


def test_a_what_if_on_relations():
    network = dp.DynamicNetwork.from_relations({"x": NETWORK, "y": NETWORK.with_links(NETWORK.links[::2])})
    draw = {"phi": np.ones((1, N, 1)), "lam": np.full((2, 1, 1), 0.1), "node_age": [0.1, 0.4]}
    fit = fit_of(dp.DPGM(1, terms="node(age)", memberships="static"), network, [draw])
    before, after = (fit.forecast(0, 1, relation="y", network=x) for x in (None, with_ages(AGE + 1, network)))
    assert np.log1p(-after) / np.log1p(-before) == pytest.approx(np.exp(0.8), rel=1e-5)
    assert list(fit.effects(scale="probability").index) == ["node_age[x]", "node_age[y]"]


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        (lambda: NETWORK.filter(busiest=5), "other nodes"),
        (lambda: NETWORK.first(3), "other snapshots"),
        (lambda: NETWORK.with_links(NETWORK.links[1:]), "other links"),
        (lambda: with_column("team", [0, 1, 2] * 3), "no coefficient for '?2"),
        (lambda: with_column("age", ["old", "young", "old"] * 3), "is a number"),
        (lambda: with_column("age", [np.nan, 1, 2] * 3), "missing value"),
        (lambda: dataclasses.replace(NETWORK, attributes=()), "needs the attribute"),
        (lambda: LINKS, "takes a DynamicNetwork"),
    ],
)
def test_a_network_that_is_no_change_of_attributes_is_refused(fit, changed, words):
    with pytest.raises(dp.InputError, match=words):
        fit.link_probability(0, 1, 0, network=changed())


def test_a_change_that_no_term_reads_is_warned_of(fit):
    with pytest.warns(dp.DPGMWarning, match="reads none of the attributes"):
        assert fit.forecast(0, 1, network=with_column("aeg", range(N))) == pytest.approx(fit.forecast(0, 1))


def test_a_factor_that_may_read_the_attributes_is_refused():
    model = dp.DPGM(1, terms=["node(age)", terms.Factor(lambda network: 2.0)], memberships="static")
    fit = fit_of(model, NETWORK, [{name: DRAWS[0][name] for name in ("phi", "lam", "node_age")}])
    with pytest.raises(dp.InputError, match="Your own code computes factor_lambda"):
        fit.forecast(0, 1, network=with_ages(AGE + 1))


def test_a_fit_made_by_hand_from_a_changed_network_is_refused(fit):
    changed = with_ages(AGE + 2)
    for model in (fit.model, MODEL, MODEL.resolve(changed)):
        with pytest.raises(dp.InputError, match="network="):
            dp.Fit(model, changed, fit.idata)
    assert dp.Fit(fit.model, with_column("unread", range(N)), fit.idata).forecast(0, 1) == fit.forecast(0, 1)


def test_effects_on_probability_are_the_averages_by_hand(fit):
    x = x_by_hand(NETWORK)

    def change(draw, site, low, high):
        before, after = (np.exp(-scores(draw, x | {site: value}))[PAIRS].mean() for value in (low, high))
        return before - after

    def given_reverse(draw):
        own = rates(draw, x)
        neither, no_reverse = np.exp(-own - own.mT), np.exp(-own.mT - draw["mutual"] * own)
        only = no_reverse - neither
        return ((-np.expm1(-scores(draw, x)) - only) / (1 - no_reverse) - only / no_reverse)[PAIRS].mean()

    expected = {
        "match_team": [change(draw, "match_team", 0, 1) for draw in DRAWS],
        "node_age": [change(draw, "node_age", x["node_age"], x["node_age"] + 1) for draw in DRAWS],
        "mutual": list(map(given_reverse, DRAWS)),
        "memory": [1 - (scores(draw, x, 0) / scores(draw, x))[LINKS].mean() for draw in DRAWS],
    }
    table = fit.effects(0.8, scale="probability")
    assert list(table.index) == [*SITES, "mutual", "memory"]
    for site, values in expected.items():
        found = table.loc[site, ["estimate", "lower", "upper"]].astype(float)
        np.testing.assert_allclose(found, [np.mean(values), *np.quantile(values, [0.1, 0.9])], rtol=1e-4)
    assert list(fit.effects().index) == [*SITES, "mutual"]
    with pytest.raises(dp.InputError, match="scale must be"):
        fit.effects(scale="odds")


def test_a_sample_of_the_pairs_stands_for_all(monkeypatch):
    """All weight that the links do not have rests on the sample's share of pairs without one."""
    monkeypatch.setattr(marginal, "_PAIRS", 50)
    pairs, weights, num_links = marginal._sample(NETWORK)
    assert num_links == 50 and NETWORK.weight(*pairs.T).tolist() == [1] * 50 + [0] * (len(pairs) - 50)
    unlinked = NETWORK.num_links * weights[50:].sum() / weights[:50].sum() / len(T)
    assert unlinked == pytest.approx((len(pairs) - 50) / 50)
    assert stats.binomtest(len(pairs) - 50, 50, 1 - NETWORK.num_links / len(T)).pvalue > 1e-3
