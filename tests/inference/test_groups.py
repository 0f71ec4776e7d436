import csv
import dataclasses

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dpgm_ppl as dp
from dpgm_ppl.data.synthetic import planted_network
from tests.fits import K, copied, made_fit, memberships, relabelled

NETWORK, TRUTH = planted_network(30, 3, 3, degree=7)


@pytest.fixture(scope="module")
def groups():
    return dp.find_groups(made_fit())


def same_partition(first, second):
    first, second = np.ravel(first), np.ravel(second)
    return len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))


def test_planted_groups_are_found_with_their_expected_links(groups):
    assert same_partition(groups.main, TRUTH) and same_partition(groups.main_groups(), TRUTH[0])
    assert groups.summary()[["support", "nodes"]].values.tolist() == [[1, 10]] * 3
    # Nine partners at the rate 1.5; a draw's relative error is 0.15, and there are 160 draws.
    # A link between groups is one that these made draws all but rule out, so its ends are only bounded.
    strays = (groups.fit.network.to_array() * (TRUTH[:, :, None] != TRUTH[:, None])).any(-1)
    strength = groups.strength.max(-1)
    np.testing.assert_allclose(strength[~strays], 9 * -np.expm1(-1.5), rtol=4 * 0.15 / np.sqrt(160))
    assert (~strays).sum() > 30 and strength.max() < 9
    assert groups.sizes()["members"].tolist() == [10] * 9
    assert len(groups.members()) == 90


@pytest.mark.parametrize("each_draw", [False, True])
@pytest.mark.parametrize("chain", [0, 2])
def test_labels_change_no_summary(groups, chain, each_draw):
    other = dp.find_groups(relabelled(groups.fit, chain, each_draw=each_draw))
    for table in ("summary", "sizes", "members", "memberships", "events"):
        pd.testing.assert_frame_equal(getattr(other, table)(), getattr(groups, table)())


def test_the_scale_of_phi_against_lam_changes_only_the_papers_measure(groups):
    fit = copied(groups.fit)
    fit.idata["posterior_thinned"]["phi"].values[:] *= 10
    fit.idata["posterior_thinned"]["lam"].values[:] /= 100
    scaled = dp.find_groups(fit)
    np.testing.assert_allclose(scaled.strength, groups.strength, rtol=1e-5, atol=1e-8)
    paper = groups.memberships(measure="paper")["strength"]
    np.testing.assert_allclose(paper, 1.5, rtol=4 * 0.15 / np.sqrt(160))
    np.testing.assert_allclose(scaled.memberships(measure="paper")["strength"], paper / 10, rtol=1e-5)


def test_intervals_are_quantiles_of_the_draws(groups):
    fit = groups.fit
    draws = [fit.model.strength_in_links(d, NETWORK)[1, 4, 0] for chain in range(4) for d in fit.draws(chain)]
    row = groups.memberships([4], ci_prob=0.8).set_index("snapshot").loc[1]
    expected = [np.mean(draws), *np.quantile(draws, [0.1, 0.9])]
    np.testing.assert_allclose(row[["strength", "lower", "upper"]].astype(float), expected, rtol=1e-5)


def test_support_is_the_share_of_chains_that_found_a_group():
    lumped = memberships(np.minimum(TRUTH, 1))
    found = dp.find_groups(made_fit(NETWORK, np.stack([memberships(TRUTH)] * 3 + [lumped])))
    assert sorted(found.summary()["support"]) == [0.25, 0.75, 0.75, 1]
    partial = found.memberships().merge(found.summary().query("support < 1"), on="group")
    assert (partial["lower"] == 0).all() and (partial["upper"] > 0).all()


def test_fragments_of_a_group_are_one_group():
    fragments = np.where(np.arange(30) < 5, 3, TRUTH)
    lam = 1.5 * np.eye(K) + 1e-6
    lam[0, 3] = lam[3, 0] = 1.5
    network = planted_network(30, 3, 3, degree=9).network
    found = dp.find_groups(
        made_fit(network, np.stack([memberships(TRUTH), memberships(fragments)] * 2), lam=lam)
    )
    assert found.summary()["support"].tolist() == [1, 1, 1]
    assert same_partition(found.main, TRUTH)


def test_the_sides_of_a_bipartite_network_stay_two_groups():
    side = np.arange(10) // 5
    network = dp.DynamicNetwork.from_array((side[:, None] != side)[None])
    found = dp.find_groups(made_fit(network, memberships(side[None], 2), lam=1 - np.eye(2)))
    assert same_partition(found.main, side)


def test_snapshots_that_are_fitted_alone_are_matched_in_time():
    fit = made_fit(NETWORK, memberships(TRUTH + np.arange(3)[:, None]), model=dp.HGPEPM(K, a=1.0, c=1.0))
    found = dp.find_groups(relabelled(fit, 1, each_draw=True))
    assert len(found) == 3 and same_partition(found.main, TRUTH)


def test_csv_keeps_labels_as_text(groups, tmp_path):
    risky = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "\t=1", " =1"]
    nodes = np.array([*risky, 'a,"b"', "007", *map(str, range(22))], object)
    network = dataclasses.replace(NETWORK, nodes=nodes, snapshots=np.array(["=A1", "b", "c"], object))
    dp.find_groups(dataclasses.replace(groups.fit, network=network)).to_csv(tmp_path / "groups.csv")
    with (tmp_path / "groups.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["node", "snapshot", "group", "strength"] and len(rows) == 90
    assert [row[0] for row in rows[:8]] == [*(f"'{label}" for label in risky), 'a,"b"', "007"]
    assert {row[1] for row in rows} == {"'=A1", "b", "c"}


def test_graphs_hold_the_links_and_the_groups(groups, tmp_path):
    graph = groups.to_networkx(1)
    assert sorted(graph.edges) == [(m, n) for t, m, n in NETWORK.links.tolist() if t == 1]
    assert [group for _, group in graph.nodes(data="group")] == groups.main[1].tolist()
    groups.to_gexf(tmp_path / "groups.gexf")
    read = nx.read_gexf(tmp_path / "groups.gexf")
    assert sum(len(spells) for *_, spells in read.edges(data="spells")) == NETWORK.num_links
    assert read.nodes["4"]["group"] == [(groups.main[time, 4], time, time) for time in range(3)]


def test_a_fit_without_groups_gives_empty_tables(tmp_path):
    found = dp.find_groups(made_fit(NETWORK.with_links([]), np.full((3, 30, K), 1e-20)))
    assert len(found) == 0 and (found.main_groups() == -1).all()
    assert all(
        getattr(found, name)().empty for name in ("summary", "sizes", "members", "memberships", "events")
    )
    found.to_csv(tmp_path / "groups.csv")
    assert (tmp_path / "groups.csv").read_text().strip() == "node,snapshot,group,strength"


def test_mistakes_are_named(groups):
    broken = copied(groups.fit)
    broken.idata["posterior_thinned"]["phi"].values[1, 0, 1, 0, 0] = np.nan
    for mistake, words in [
        (lambda: dp.find_groups(broken), "Chain 1 .* not finite"),
        (lambda: dp.find_groups("run"), "Expected a fit"),
        (lambda: groups.memberships(["nobody"]), "Unknown node"),
        (lambda: groups.memberships(ci_prob=90), "ci_prob"),
        (lambda: groups.memberships(measure="phi"), "Unknown measure"),
        (lambda: groups.to_networkx(3), "from 0 to 2"),
    ]:
        with pytest.raises(dp.InputError, match=words):
            mistake()
