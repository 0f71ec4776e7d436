"""Frames, arrays, sparse matrices and graphs, in and out; and the filters."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dpgm_ppl as dp
from dpgm_ppl import DynamicNetwork

PATH = np.array([[[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0]]] * 3, float)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames(library, rows):
    times = pd.to_datetime(["2024-01-31 23:30", "2024-02-01 00:30"]).tz_localize("America/New_York")
    columns = {"Date": list(times.to_pydatetime()), "from": [1.0, 2.0], "to": ["2", "3"]}
    frame = pytest.importorskip(library).DataFrame(columns)
    assert rows(dp.read_edges(frame, window="month")) == [(1, 2, "2024-01"), (2, 3, "2024-02")]


def test_frame_types_and_gaps(rows):
    frame = pd.DataFrame({"u": pd.Categorical(["a", "b"]), "v": pd.array([1, 2], "Int64"), "t": [0, 1]})
    assert rows(dp.read_edges(frame.set_index("t"))) == [("1", "a", 0), ("2", "b", 1)]
    months = frame.assign(t=pd.period_range("2024-01", periods=2, freq="M"))
    assert dp.read_edges(months).snapshots.tolist() == ["2024-01", "2024-02"]
    for column, cells in {"u": ["a", None], "v": [1, np.nan], "t": pd.to_datetime(["2024", None])}.items():
        with pytest.raises(dp.InputError, match=r"row 1: the \w+ is empty"):
            dp.read_edges(frame.assign(**{column: cells}))
    with pytest.raises(dp.InputError, match="no rows"):
        dp.read_edges(frame[:0])


def test_nan_and_masks_become_missing_absent_and_hidden():
    array = PATH.copy()
    array[0] = array[1, 3] = array[1, :, 3] = array[2, 0, 1] = array[2, 1, 0] = np.nan
    network = DynamicNetwork.from_array(array)
    assert network.missing.tolist() == [True, False, False]
    assert np.argwhere(~network.present).tolist() == [[1, 3]]
    assert network.hidden.tolist() == [[2, 0, 1]]
    assert network.num_links == 4
    masked = np.ma.array(PATH.astype(int), mask=np.isnan(array))
    assert DynamicNetwork.from_array(masked) == DynamicNetwork.from_array(list(masked)) == network


def test_one_sided_arrays():
    whole = DynamicNetwork.from_array(PATH)
    lower = np.tri(4, dtype=bool)
    for array in (np.triu(PATH), np.tril(PATH), np.where(lower, np.nan, PATH), PATH > 0):
        assert DynamicNetwork.from_array(array) == whole
    array = PATH.copy()
    array[0, 1, 0] = np.nan
    with pytest.warns(dp.DPGMWarning, match="one side"):
        assert DynamicNetwork.from_array(array).hidden.tolist() == [[0, 0, 1]]
    assert DynamicNetwork.from_array(array, directed=True).hidden.tolist() == [[0, 1, 0]]
    array[0, 1, 0] = 0
    with pytest.raises(dp.InputError, match=r"\[0, 0, 1\] and \[0, 1, 0\] differ"):
        DynamicNetwork.from_array(array)
    with pytest.warns(dp.DPGMWarning, match="12 entries on the diagonal"):
        assert DynamicNetwork.from_array(PATH + np.eye(4)) == whole


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (PATH * 2, {}, "not 0 or 1: pass counts=True"),
        (-PATH, {"counts": True}, "whole number"),
        (PATH / 2, {"counts": True}, "whole number"),
        (np.where(PATH, np.inf, 0), {"counts": True}, "whole number"),
        (PATH.T, {}, "put time first"),
        (PATH[0, 0], {}, "T×N×N"),
        ([PATH[0], PATH[0, :2, :2]], {}, "same shape"),
        (PATH, {"nodes": list("abc")}, "4 nodes"),
        (PATH, {"nodes": list("abca")}, "occurs twice"),
        (PATH, {"nodes": ["a", "b", "c", "\udce9"]}, "lone surrogate"),
        (np.zeros((0, 3, 3)), {}, "at least"),
        ([sparse.eye_array(3)], {}, "from_sparse"),
    ],
)
def test_bad_arrays(array, options, message):
    with pytest.raises(dp.InputError, match=message):
        DynamicNetwork.from_array(array, **options)


def test_sparse_matrices():
    matrices = [sparse.csr_matrix(PATH[0]), None, sparse.coo_array(PATH[2])]
    array = PATH.copy()
    array[1] = np.nan
    assert DynamicNetwork.from_sparse(matrices) == DynamicNetwork.from_array(array)
    for bad in ([], [PATH[0]], [sparse.eye_array(2), sparse.eye_array(3)]):
        with pytest.raises(dp.InputError):
            DynamicNetwork.from_sparse(bad)


def test_graphs(rows):
    graphs = {2020: nx.MultiGraph([("a", "b"), ("b", "a")]), 2021: nx.Graph([("b", "c", {"weight": 5})])}
    network = DynamicNetwork.from_networkx(graphs, counts=True, absent=True)
    assert rows(network) == [("a", "b", 2020, 2), ("b", "c", 2021, 5)]
    assert [list(graph) for graph in network.to_networkx()] == [["a", "b"], ["b", "c"]]
    assert DynamicNetwork.from_networkx(graphs).present.all()
    with pytest.raises(dp.InputError, match="directed"):
        DynamicNetwork.from_networkx([nx.path_graph(2), nx.DiGraph()])


def test_graphs_keep_their_meaning(links):
    timed = nx.MultiGraph([("a", "b", {"year": 2020}), ("a", "b", {"year": 2021})])
    with pytest.raises(dp.InputError, match=r"time in 'year'.*to_pandas_edgelist"):
        DynamicNetwork.from_networkx(timed)
    assert links(dp.read_edges(nx.to_pandas_edgelist(timed))) == "2020: a-b; 2021: a-b"
    weighted = nx.Graph([("a", "b", {"weight": 2}), ("b", "c", {"weight": 0})])
    assert links(DynamicNetwork.from_networkx([weighted])) == "0: a-b"


@pytest.mark.parametrize(
    ("keys", "ordered"),
    [
        ([2021, 2019], [2019, 2021]),
        (["wave10", "wave9"], ["wave9", "wave10"]),
        (["2021-01", "2020-12"], ["2020-12", "2021-01"]),
        (["12/2020", "01/2021"], ["12/2020", "01/2021"]),
        (["spring", "fall"], ["spring", "fall"]),
    ],
)
def test_a_dict_is_in_the_order_of_time(keys, ordered, rows):
    network = DynamicNetwork.from_networkx({key: nx.Graph([("a", f"b{key}")]) for key in keys})
    assert rows(network) == [("a", f"b{key}", key) for key in ordered]


def test_labelled_matrices_are_aligned(links):
    first = pd.DataFrame(PATH[0], list("abcd"), list("abcd"))
    network = DynamicNetwork.from_array([first, first.loc[list("cab"), list("bca")]])
    assert links(network) == "0: a-b b-c c-d; 1: a-b b-c"
    assert network.present[1].tolist() == [True, True, True, False]
    assert links(DynamicNetwork.from_array(first, nodes=list("dbca"))) == "0: a-b b-c c-d"
    assert links(DynamicNetwork.from_array(first, nodes=list("wxyz"))) == "0: w-x x-y y-z"
    assert links(dp.read_edges(first)) == "0: a-b b-c c-d"
    for bad in ([first, PATH[0]], first.set_axis(list("wxyz"))):
        with pytest.raises(dp.InputError, match="labels"):
            DynamicNetwork.from_array(bad)


def test_size_limits():
    with pytest.raises(dp.InputError, match="1,000,000,000 cells"):
        DynamicNetwork.unobserved(10**6, 1000)
    with pytest.raises(dp.InputError, match="use to_sparse"):
        DynamicNetwork.unobserved(10**6, 2).to_array()


@pytest.mark.parametrize("k", [1, 2, 3])
def test_core_agrees_with_networkx(k):
    graphs = [nx.gnm_random_graph(80, 55, seed=seed) for seed in range(3)]
    network = DynamicNetwork.from_networkx(graphs).filter(core=k)
    core = nx.k_core(nx.compose_all(graphs), k)
    assert 0 < len(core) < 80
    assert set(network.nodes) == set(core)
    for graph, kept in zip(graphs, network.to_networkx(), strict=True):
        assert nx.utils.edges_equal(graph.subgraph(core).edges, kept.edges)


def test_other_filters(read, rows):
    text = "u,v,t\na,b,0\na,b,1\na,c,1\nc,d,1\nc,e,1\n"
    assert read(text, min_active=2).nodes.tolist() == ["a", "b"]
    busiest = read(text, busiest=2, empty="keep")
    assert rows(busiest) == [("a", "c", 1)]
    assert busiest.reading.changes["filtered_links"] == 4
    for options in ({"core": 2}, {"busiest": 0}, {"min_active": 1.5}):
        with pytest.raises(dp.InputError):
            read(text, **options)
    with pytest.raises(dp.InputError, match="before holding"):
        busiest.hold_out().filter(core=1)


def test_first_and_filter_keep_what_is_unobserved():
    array = PATH.copy()
    array[[0, 2], 1, 3] = array[[0, 2], 3, 1] = np.nan
    array[:, 0, 1] = array[:, 1, 0] = 0
    network = DynamicNetwork.from_array(array)
    assert network.first(2) == DynamicNetwork.from_array(array[:2])
    assert network.filter(core=1) == DynamicNetwork.from_array(array[:, 1:, 1:], nodes=[1, 2, 3])
    held = network.hold_out(0.5)
    np.testing.assert_array_equal(held.first(2).to_array(), held.to_array()[:2])


def test_reading_text_needs_neither_jax_nor_pyarrow(write):
    code = """
import sys

class Absent:  # pandas 3.0 would take a None in sys.modules for pyarrow itself
    def find_spec(self, name, *_):
        if name in ("jax", "pyarrow"):
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, Absent())
import dpgm_ppl as dp
print(dp.read_edges(sys.argv[1], window="7d", core=1).num_links)
"""
    path = write("a,b,2024-01-01\nb,c,2024-01-02\n")
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == "2"
