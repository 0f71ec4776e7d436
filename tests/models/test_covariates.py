"""How a column becomes a term, and the columns that are refused."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import dpgm_ppl as dp
from dpgm_ppl import terms
from dpgm_ppl.inference.scoring import PairScorer
from dpgm_ppl.models.specification import model_from_toml, model_to_toml

N = 12
AGE = np.arange(N) ** 1.5
NODES = pd.DataFrame(
    {
        "node": range(N),
        "age": AGE,
        "months": 12 * AGE + 6,
        "one": 1,
        "name": list("abcdefghijkl"),
        "role": list("xxxxxxyyyyzz"),
        "gappy": np.where(AGE == 8, np.nan, AGE),
        "sex": [*"fmfmfmfmfm", None, None],
        "typo": [*map(str, range(N - 1)), "1o"],
    }
)
EVERY = np.argwhere(np.triu(np.ones((N, N)), 1))
PAIRS = pd.DataFrame(
    {"source": EVERY[:, 0], "target": EVERY[:, 1], "km": 1000.0 + EVERY.prod(1), "all": 2, "kind": "road"}
)
PAIRS["same"] = NODES["role"].to_numpy()[EVERY[:, 0]] == NODES["role"].to_numpy()[EVERY[:, 1]]
NETWORK = dp.DynamicNetwork.unobserved(N, 2).with_nodes(NODES).with_pairs(PAIRS)


def log_rates(formula, network, pairs, **effects):
    model = dp.DPGM(1, terms=formula, memberships="static").resolve(network)
    draw = {"phi": np.ones((1, network.num_nodes, 1)), "lam": np.ones((1, 1))} | effects
    return np.log(PairScorer(model, network, np.ones(len(pairs), int), *pairs.T).scores(draw))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("node(one)", "node.one. is constant"),
        ("match(one)", "match.one. is constant"),
        ("match(name)", "match.name. is constant"),
        ("pair(all)", "pair.all. is constant"),
        ("node(age) + match(role) + node(months)", r"node.months. is collinear with node.age.,"),
        ("mix(role) + match(role)", "match.role. is collinear with mix.role."),
        ("mix(role) + node(role)", "node.role. is collinear with mix.role."),
        ("match(role) + pair(same)", "pair.same. is collinear with match.role."),
        ("node(gappy)", "missing value for 1 of the nodes: 4. Fill it in"),
        ("node(typo)", "has numbers, and also '1o'"),
        ("node(aeg)", "did you mean 'age'"),
        ("pair(age)", "attribute 'age' of the pairs"),
        ("pair(kind)", "needs numbers"),
        ("sender(age)", "needs directed links"),
        ("mix(role, reference=q)", "choose one of 'x:x'"),
        ("match", "needs a column"),
        ("match(role, prior=Poisson(1))", "continuous"),
        ("match(role, prior=[1, 2])", "fixed at one number, not at an array"),
    ],
)
def test_a_term_that_cannot_be_fitted_is_refused_by_name(formula, message):
    with pytest.raises(dp.InputError, match=message):
        dp.DPGM(terms=formula).resolve(NETWORK)


def test_a_missing_category_matches_nobody():
    with pytest.warns(
        dp.DPGMWarning, match="missing value for 2 of the nodes: 10, 11. They match no other node"
    ):
        found = log_rates("match(sex)", NETWORK, np.array([[0, 2], [0, 1], [10, 11]]), match_sex=2.0)
    np.testing.assert_allclose(found, [2, 0, 0])


def test_effects_are_for_the_users_units():
    for formula, site, x in [
        ("node(months)", "node_months", (12 * AGE)[EVERY].sum(1)),
        ("pair(km)", "pair_km", PAIRS["km"]),
    ]:
        np.testing.assert_allclose(
            log_rates(formula, NETWORK, EVERY, **{site: 0.01}), 0.01 * (x - x.mean()), atol=1e-5
        )
    assert f"Normal(0, {1 / AGE.std():.3g})" in repr(dp.DPGM(terms="node(age)").resolve(NETWORK))


def test_a_category_at_one_end_is_set_against_the_commonest():
    found = log_rates(
        "node(role)", NETWORK, np.array([[0, 1], [0, 6], [6, 11]]), node_role=np.array([1.0, 3.0])
    )
    np.testing.assert_allclose(found, [0, 1, 4])


@pytest.mark.parametrize("directed", [False, True])
def test_many_small_categories_cost_their_pairs(directed):
    size = 600
    home = np.random.default_rng(0).permutation(size) // 3
    network = dp.DynamicNetwork.unobserved(size, 2, directed=directed).with_nodes(
        pd.DataFrame({"node": range(size), "home": home})
    )
    layout = dp.DPGM(terms="match(home)").resolve(network).form.design.layout
    assert (len(layout.allowed), len(layout.rows)) == (1, 2 * size * (1 + directed))
    pairs = np.argwhere(~np.eye(size, dtype=bool))
    np.testing.assert_allclose(
        log_rates("match(home)", network, pairs, match_home=1.0), np.equal(*home[pairs.T]), atol=1e-6
    )


def test_any_column_name_survives_text():
    model = dp.DPGM(
        terms=[
            terms.Match('a "b", c+d/e', prior=dist.StudentT(3, 0, 1)),
            terms.Mix("class", reference="1:2"),
            terms.Node("größe"),
        ]
    )
    assert model_from_toml(model_to_toml(model)) == model
    assert [term.site for term in model.terms] == ["match_a__b___c_d_e", "mix_class", "node_größe"]
