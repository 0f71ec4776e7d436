"""Network statistics against NetworkX and dense arithmetic."""

import itertools

import networkx as nx
import numpy as np
import pytest

from dpgm_ppl import DynamicNetwork
from dpgm_ppl.diagnostics import statistics
from dpgm_ppl.diagnostics.sampling import all_pairs
from dpgm_ppl.diagnostics.statistics import bin_starts, count_pairs, tally


def measure(network):
    return tally(network, count_pairs(network), np.random.default_rng(0))


def random_network(directed, size=25, density=0.2):
    rng = np.random.default_rng(0)
    pairs = ~np.eye(size, dtype=bool) if directed else np.triu(np.ones((size, size), bool), 1)
    links = np.argwhere((rng.random((3, size, size)) < density) & pairs)
    return DynamicNetwork.from_indices(
        links,
        size,
        3,
        weights=rng.integers(1, 5, len(links)),
        directed=directed,
        present=rng.random((3, size)) < 0.9,
        hidden=np.argwhere((rng.random((3, size, size)) < 0.05) & pairs),
    ).hold_out(0.1)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("dense_nodes", [0, 2048])
def test_every_statistic_matches_a_plain_count(directed, dense_nodes, monkeypatch):
    monkeypatch.setattr(statistics, "_DENSE_NODES", dense_nodes)
    network = random_network(directed)
    found, index = measure(network).by_snapshot(), np.indices(network.shape)
    seen, counts = network.is_observed(*index), network.weight(*index)
    linked, edges = counts > 0, np.append(bin_starts(25), 99)
    for t in range(3):
        graph = nx.from_numpy_array(linked[t] | linked[t].T).subgraph(np.flatnonzero(network.present[t]))
        degree = np.array([d for _, d in graph.degree])
        shared = [len(nx.common_neighbors(graph, m, n)) for m, n in graph.edges]
        pairs, paths = list(itertools.combinations(graph, 2)), dict(nx.all_pairs_shortest_path_length(graph))
        apart = [min(paths[m][n], 8) if n in paths[m] else 9 for m, n in pairs]
        common = [len(nx.common_neighbors(graph, m, n)) for m, n in pairs]
        expected = {
            "geodesics": np.bincount(apart, minlength=10)[1:] / len(pairs),
            "pair_shared_partners": np.histogram(common, edges)[0] / len(pairs),
            "links": linked[t].sum() / (1 if directed else 2),
            "events": counts[t].sum() / (1 if directed else 2),
            "density": linked[t].sum() / seen[t].sum(),
            "mean_degree": degree.mean(),
            "degree_sd": degree.std(),
            "max_degree": degree.max(),
            "isolated": np.mean(degree == 0),
            "triangles": sum(nx.triangles(graph).values()) / 3,
            "clustering": nx.transitivity(graph),
            "turnover": 1 - linked[t + 1][linked[t] & seen[t + 1]].mean() if t < 2 else np.nan,
            "degree_distribution": np.histogram(degree, edges)[0] / len(degree),
            "shared_partners": np.histogram(shared, edges)[0] / len(shared),
        }
        if directed:
            expected["reciprocity"] = linked[t].T[linked[t] & seen[t].T].mean()
        assert found.keys() == expected.keys()
        for name, value in expected.items():
            np.testing.assert_allclose(found[name][t], value, err_msg=name)
    assert measure(network).pooled()["density"] == pytest.approx(linked.sum() / seen.sum())


def test_an_empty_snapshot_has_no_clustering_and_a_missing_one_has_nothing():
    triangle = [(0, 0, 1), (0, 1, 2), (0, 0, 2)]
    counts = measure(DynamicNetwork.from_indices(triangle, 4, 3, missing=[False, False, True]))
    found = counts.by_snapshot()
    np.testing.assert_array_equal(found["links"], [3, 0, np.nan])
    np.testing.assert_array_equal(found["clustering"], [1, np.nan, np.nan])
    np.testing.assert_array_equal(found["turnover"], [1, np.nan, np.nan])
    assert all(np.isnan(value[2]).all() for value in found.values())
    assert (counts.pooled()["density"], counts.pooled()["isolated"]) == (3 / 12, 5 / 8)


def test_dense_snapshots_are_sampled_and_say_so(monkeypatch):
    network = random_network(False, size=120, density=0.5)
    exact = measure(network)
    monkeypatch.setattr(statistics, "_DENSE_NODES", 0)
    monkeypatch.setattr(statistics, "_WORK", 50_000)
    sampled = measure(network)
    assert (exact.estimated, sampled.estimated) == (False, True)
    # About 1,500 links, whose shared partners vary by a fifth of their mean: an error of 0.5%.
    assert sampled.pooled()["triangles"] == pytest.approx(exact.pooled()["triangles"], rel=0.02)


@pytest.mark.parametrize("directed", [False, True])
def test_pairs_are_counted_without_listing_them(directed, monkeypatch):
    network = random_network(directed, size=120)
    listed = np.bincount(all_pairs(network)[:, 0])
    np.testing.assert_array_equal(count_pairs(network), listed)
    monkeypatch.setattr(statistics, "_EXACT_PAIRS", 0)
    assert (abs(count_pairs(network) - listed) < 4 * np.sqrt(0.1 * listed)).all()
