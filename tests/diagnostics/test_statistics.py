"""Network statistics against NetworkX and dense arithmetic."""

import dataclasses
import itertools
import tracemalloc

import networkx as nx
import numpy as np
import pytest

from dpgm_ppl import DynamicNetwork
from dpgm_ppl.diagnostics import directed as by_direction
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


def directed_statistics(linked, seen, present, edges):
    graph = nx.from_numpy_array(linked, create_using=nx.DiGraph).subgraph(np.flatnonzero(present))
    dyads = [(m, n) for m, n in itertools.combinations(graph, 2) if seen[m, n] and seen[n, m]]
    census = np.bincount([graph.has_edge(m, n) + graph.has_edge(n, m) for m, n in dyads], minlength=3)
    closed = [linked[k, n] for k, m, n in itertools.permutations(graph, 3) if linked[k, m] and linked[m, n]]
    triples = {"030T": 1, "120D": 2, "120U": 2, "120C": 1, "210": 3, "300": 6}
    triads = nx.triadic_census(graph)
    found = dict(zip(("null_dyads", "asymmetric_dyads", "mutual_dyads"), census, strict=True))
    found["transitive_triads"] = sum(number * triads[kind] for kind, number in triples.items())
    found["transitivity"] = np.mean(closed)
    for role, view in {"in": graph.in_degree, "out": graph.out_degree}.items():
        degree = [d for _, d in view]
        found[f"{role}_degree_sd"] = np.std(degree)
        found[f"{role}_degree_distribution"] = np.histogram(degree, edges)[0] / len(degree)
    return found


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("dense_nodes", [0, 2048])
def test_every_statistic_matches_a_direct_count(directed, dense_nodes, monkeypatch):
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
            expected |= directed_statistics(linked[t], seen[t], network.present[t], edges)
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


def test_dyads_are_counted_without_listing_them(monkeypatch):
    def listed(network):
        seen = network.is_observed(*np.indices(network.shape))
        return (seen & seen.mT).sum((1, 2)) / 2

    network = random_network(True, size=120)
    whole = dataclasses.replace(network, holdout=None)
    for each in (network, whole):
        np.testing.assert_array_equal(by_direction.count_dyads(each), listed(each))
    monkeypatch.setattr(by_direction, "_EXACT_PAIRS", 0)
    error = np.sqrt(0.81 * 0.19 * listed(whole))
    assert (abs(by_direction.count_dyads(network) - listed(network)) < 4 * error).all()


def test_sampled_triads_are_unbiased_and_leave_the_replicates_alone(monkeypatch):
    network = random_network(True, size=40)
    exact = measure(network).pooled()["transitive_triads"]
    monkeypatch.setattr(by_direction, "_WORK", 1000)
    rng = np.random.default_rng(0)
    tallies = [tally(network, count_pairs(network), rng) for _ in range(30)]
    found = np.array([each.pooled()["transitive_triads"] for each in tallies])
    assert all(each.estimated for each in tallies)
    assert abs(found.mean() - exact) < 4 * found.std() / np.sqrt(30)
    assert rng.random() == np.random.default_rng(0).random()


def test_directed_statistics_add_up_over_relations_and_skip_missing_snapshots():
    def layer(links):
        return DynamicNetwork.from_indices(links, 4, 2, directed=True, missing=[False, True])

    layers = {"a": layer([(0, 0, 1), (0, 1, 2), (0, 0, 2)]), "b": layer([(0, 1, 0), (0, 0, 1)])}
    found = measure(DynamicNetwork.from_relations(layers)).by_snapshot()
    names = ("mutual_dyads", "asymmetric_dyads", "null_dyads", "transitive_triads", "transitivity")
    assert [found[name][0] for name in names] == [1, 3, 8, 1, 1]
    assert all(np.isnan(value[1]).all() for value in found.values())


def test_a_large_directed_network_needs_no_square_array():
    size = 30_000
    star = [(0, 0, n) for n in range(1, size)] + [(0, n, 0) for n in range(1, size)]
    network = DynamicNetwork.from_indices(star, size, 1, directed=True)
    tracemalloc.start()
    census = by_direction.dyad_census(network, by_direction.count_dyads(network))
    triads, _ = by_direction.transitive_triads(network, np.random.default_rng(0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (census["mutual_dyads"], census["null_dyads"], triads) == (
        size - 1,
        (size - 1) * (size - 2) / 2,
        0,
    )
    assert peak < size**2 / 4
