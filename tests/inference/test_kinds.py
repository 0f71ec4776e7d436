"""Two sides and several relations, from a file to groups, predictions, checks and the report."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import dpgm_ppl as dp
from dpgm_ppl.cli import main
from dpgm_ppl.diagnostics.statistics import count_pairs, tally

pytestmark = pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
RUN = {"num_chains": 2, "num_warmup": 150, "num_samples": 100, "progress": False}
MODEL = dp.DPGM(6, memberships="static", weights="diagonal", g0=0.2)
GROUP, RNG = np.arange(24) % 3, np.random.default_rng(0)
SAME = GROUP[:, None] == GROUP
SIDES = dp.DynamicNetwork.from_array(RNG.random((3, 24, 12)) < 0.6 * SAME[:, :12] + 0.005, bipartite=True)
# Neither relation shows all three groups.
BY_RELATION = np.array([SAME * (GROUP != 0) * 0.6, SAME * (GROUP != 2) * 0.3]) * (1 - np.eye(24))
RELATIONS = dp.DynamicNetwork.from_array(
    RNG.random((2, 3, 24, 24)) < BY_RELATION[:, None], directed=True, relations=["mail", "<call>"]
)


def fitted(network, folder):
    dp.fit(MODEL, network.hold_out(0.1), out=folder, **RUN)
    return folder, dp.load(folder)


@pytest.fixture(scope="module")
def sides(tmp_path_factory):
    return fitted(SIDES, tmp_path_factory.mktemp("sides"))


@pytest.fixture(scope="module")
def relations(tmp_path_factory):
    return fitted(RELATIONS, tmp_path_factory.mktemp("relations"))


def test_groups_span_two_sides(sides, tmp_path):
    groups = dp.find_groups(sides[1])
    assert adjusted_rand_score(np.append(GROUP, GROUP[:12]), groups.main_groups()) == 1
    groups.to_csv(tmp_path / "groups.csv")
    assert set(pd.read_csv(tmp_path / "groups.csv").query("node == 5")["side"]) == {"source", "target"}
    assert nx.is_bipartite(graph := groups.to_networkx(0)) and len(graph) == 36


def test_a_label_on_both_sides_is_two_nodes(sides, capsys):
    folder, fit = sides
    assert fit.link_probability(5, 5, 0) > 0.3 > 0.1 > fit.forecast(5, 4)
    with pytest.raises(dp.InputError, match="no pair lies within one side"):
        fit.link_probability(5, 20, 0)
    assert main(["predict", str(folder), "--top", "400", "--steps", "1"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 1 + 24 * 12


def test_two_sides_are_checked_by_four_cycles(sides):
    links = SIDES.to_array()[0, :24, 24:]
    shared = (links @ links.T)[np.triu_indices(24, 1)]
    assert (
        tally(SIDES, count_pairs(SIDES), RNG).by_snapshot()["four_cycles"][0]
        == (shared * (shared - 1) / 2).sum()
    )
    drawn = dp.posterior_predictive(sides[1], num_draws=20)["posterior_predictive"]
    assert "triangles" not in drawn and drawn["four_cycles"].min() > 0 and "source_degree_sd" in drawn


def test_relations_share_groups_and_keep_their_rates(relations, tmp_path):
    fit = relations[1]
    groups = dp.find_groups(fit)
    assert adjusted_rand_score(GROUP, groups.main_groups()) == 1
    assert fit.idata["posterior_thinned"]["lam"].dims[2:] == ("relation", "group", "other_group")
    mail, call = (fit.link_probability([0, 2], [3, 5], 1, relation=name) for name in fit.network.relations)
    assert mail[0] < 0.05 and mail[1] > 0.3 and call[0] > 0.15 and call[1] < 0.05
    assert fit.forecast(2, 5, relation="mail") == pytest.approx(mail[1])
    assert "beta[<call>]" in dp.diagnose(fit, groups=groups).table.index
    groups.to_gexf(tmp_path / "groups.gexf")
    assert {kind for *_, kind in groups.to_networkx(0).edges(data="relation")} == {"mail", "<call>"}
    for name, message in ((None, "several relations"), ("fax", "Unknown relation 'fax'")):
        with pytest.raises(dp.InputError, match=message):
            fit.link_probability(0, 1, 0, relation=name)


def test_relations_resume_and_are_scored(relations):
    fit = relations[1]
    longer = dp.fit(MODEL, RELATIONS.hold_out(0.1), resume=fit, **RUN | {"num_samples": 105})
    np.testing.assert_array_equal(longer.idata["posterior"]["beta"][:, :100], fit.idata["posterior"]["beta"])
    scores = dp.evaluate(MODEL, RELATIONS, num_splits=1, share=0.1, **RUN).table()
    assert scores["auc_roc"].iloc[0] > 0.9 and scores["auc_roc"].idxmax() == "DPGM"


@pytest.mark.slow
def test_relations_are_simulated_from_the_prior():
    tree = dp.prior_predictive(MODEL, RELATIONS, num_draws=10)
    assert tree["observed_data"]["links"] == RELATIONS.num_links and tree["prior"]["beta"].shape == (1, 10, 2)
    with pytest.raises(dp.InputError, match="several relations takes a DPGM"):
        dp.prior_predictive(dp.DRIFT(), RELATIONS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "words"), [("sides", "24 are sources"), ("relations", "beta[&lt;call&gt;]")]
)
def test_the_report_shows_the_kind(kind, words, request):
    folder, _ = request.getfixturevalue(kind)
    assert main(["report", str(folder)]) == 0
    page = (folder / "report.html").read_text("utf-8")
    assert words in page and "plot is not available" not in page


@pytest.mark.slow
def test_relations_with_terms_and_hidden_pairs_predict_after_saving(tmp_path):
    network = RELATIONS.hold_out(0.1).with_nodes(pd.DataFrame({"node": range(24), "odd": np.arange(24) % 2}))
    fit = dp.fit(MODEL.with_terms("memory + reciprocity + match(odd)"), network, out=tmp_path, **RUN)
    loaded, (time, source, target) = dp.load(tmp_path), RELATIONS.relation("mail").links.T
    found = loaded.link_probability(source, target, time, relation="mail")
    np.testing.assert_array_equal(found, fit.link_probability(source, target, time, relation="mail"))
    assert found.mean() > 0.4 and loaded.forecast(2, 5, 2, relation="mail") > 0.3
    assert list(loaded.effects().index) == ["match_odd[mail]", "match_odd[<call>]"]
    dp.write_report(loaded, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "match(odd) in &lt;call&gt;" in page and "match_odd" not in page


@pytest.mark.slow
def test_groups_and_reciprocity_are_recovered_together():
    model, blank = (
        MODEL.with_terms("reciprocity(decays=0)"),
        dp.DynamicNetwork.unobserved(24, 8, directed=True),
    )
    truth = {"phi": np.eye(3)[GROUP][None], "lam": 0.25 * np.eye(3), "reciprocity": np.array([1.0])}
    fit = dp.fit(model, model.simulate(np.random.default_rng(0), truth, blank).hold_out(0.1), **RUN)
    weight = fit.idata["posterior"]["reciprocity"].values
    assert abs(weight.mean() - 1) < 3.5 * weight.std() < 0.5
    assert adjusted_rand_score(GROUP, dp.find_groups(fit).main_groups()) == 1
