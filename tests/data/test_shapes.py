"""Matrices, waves, archives and graph files."""

import gzip
import io
import zipfile
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dpgm_ppl as dp
from dpgm_ppl.cli import main
from dpgm_ppl.data import limits


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n", "0: a-b b-c"),
        ("id;c;a;b\na;0;0;1\nb;1;1;0\nc;0;0;1\n", "0: a-b b-c"),
        ('"a" "b" "c"\n"a" 0 1 0\n"b" 1 0 1\n"c" 0 1 0\n', "0: a-b b-c"),
        ("a,b,c\n0,1,0\n1,0,1\n0,1,0\n", "0: a-b b-c"),
        ("a,0,1,0\nb,1,0,1\nc,0,1,0\n", "0: a-b b-c"),
        (",a,b,c\na,-,x,\nb,,-,x\nc,,,-\n", "0: a-b b-c"),
        (",a,b,c\na,0,,\nb,2.5,0,\nc,0,1,0\n", "0: a-b b-c"),
        ('"","V1","V2","V3"\n"1",0,1,0\n"2",1,0,1\n"3",0,1,0\n', "0: 1-2 2-3"),
        (",7,8,9\n7,0,1,0\n8,1,0,1\n9,0,1,0\n", "0: 7-8 8-9"),
        ("  7 8 9\n7 0 1 0\n8 1 0 1\n9 0 1 0\n", "0: 7-8 8-9"),
        (",A,B,C,Total\na,0,1,0,1\nb,1,0,1,2\nc,0,1,0,1\nTotal,1,2,1,4", "0: a-b b-c"),
        ("0 1 0\n1 0 1\n0 1 0\n", "0: 0-1 1-2"),
        ("0.0,3.0,0.0\n3.0,0.0,1.0\n0.0,1.0,0.0\n", "0: 0-1 1-2"),
    ],
)
def test_matrices(content, expected, read, links):
    network = read(content)
    assert links(network) == expected
    assert network.present.all() and not len(network.hidden)


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("directed", [False, True])
def test_a_large_matrix_agrees_with_its_array(labelled, directed, read):
    array = np.random.default_rng(0).poisson(0.3, (260, 260)).astype(float)
    array[3, 5] = np.nan
    array = array if directed else array + array.T
    np.fill_diagonal(array, 0)
    frame = pd.DataFrame(array, *[[f"n{at}" for at in range(260)]] * 2) if labelled else pd.DataFrame(array)
    network = read(frame.to_csv(header=labelled, index=labelled, na_rep="NA"), directed=directed, counts=True)
    assert network == dp.DynamicNetwork.from_array(frame, directed=directed, counts=True)


def test_siena_codes(read, write, links):
    matrix = "0 1 9 10\n11 0 10 10\n0 1 0 10\n10 10 10 0\n"
    with pytest.warns(dp.DPGMWarning, match="RSiena's codes"):
        network = read(matrix, directed=True, nodes=list("abcd"))
    assert links(network) == "0: a>b b>a c>b"
    assert network.hidden.tolist() == [[0, 0, 2]]
    assert network.present.tolist() == [[True, True, True, False]]
    assert read(matrix, directed=True, counts=True, na_values="none").weights.max() == 11


def test_matrices_in_doubt(advised, command, links):
    assert links(advised("0 1 99\n1 0 0\n99 0 0\n", "", "missing value")) == "0: 0-1"
    assert links(advised(",e1,e2\na,1,0\nb,1,1\nc,0,1\n", "", "matrix of 3 rows")) == "0: a>e1 b>e1 b>e2 c>e2"
    assert links(advised("who,e1,e2,e3\na,,1,\nb,1,,1\nc,1,,\n", "", "matrix")) == "0: a>e2 b>e1 b>e3 c>e1"
    stacked = "0 1 0 0\n1 0 0 0\n0 0 0 0\n0 0 0 0\n0 0 0 0\n0 0 0 0\n0 0 0 1\n0 0 1 0\n"
    with pytest.raises(dp.InputError, match="one square snapshot under another"):
        command(stacked)
    assert links(command(stacked, "--layout matrix")) == "0: 0-1; 1: 2-3"
    with pytest.raises(dp.InputError, match="is an adjacency matrix"):
        command(stacked[:32], "--columns source,target,time")
    assert (
        links(command("0 1 0\n1 0 1\n0 1 0\n", "--layout links --columns source,target,time"))
        == "0: 0-1; 1: 0-1"
    )
    with pytest.warns(dp.DPGMWarning, match="not symmetric"):
        assert links(command("0 1 0\n0 0 0\n1 0 0\n")) == "0: 0-1 0-2"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",a,b,c\na,0,1,0\nb,1,0,often\nc,0,1,0\n", "line 3: the matrix entry 'often'"),
        (",a,b,c,note\na,0,1,0,ok\nb,1,0,1,ok\nc,0,1,0,ok\n", "matrix with further columns"),
        (",a,b\na,0,1\nb,1,0\nc,0,1\n", "not the nodes of its 2 columns"),
    ],
)
def test_bad_matrices(content, message, read):
    with pytest.raises(dp.InputError, match=message):
        read(content)


def test_one_file_for_each_wave(write, links, capsys):
    files = [
        write(f"from,to\n{pairs}", f"wave{n}.csv") for n, pairs in [(1, "a,b\n"), (10, "c,d\n"), (2, "b,c\n")]
    ]
    with pytest.warns(dp.DPGMWarning, match="order of their numbers"):
        assert links(dp.read_edges(files)) == "1: a-b; 2: b-c; 10: c-d"
    with pytest.warns(dp.DPGMWarning, match="order given"):
        assert links(dp.read_edges([files[2], files[0]])) == "2: b-c; 1: a-b"
    assert links(dp.read_edges(files[:2], snapshots="spring,fall")) == "spring: a-b; fall: c-d"
    assert links(dp.read_edges({2021: files[0], 2020: pd.read_csv(files[1])})) == "2020: c-d; 2021: a-b"
    assert main(["inspect", *map(str, files[:2])]) == 0
    assert "4 nodes, 2 snapshots, 2 links" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("members", "options", "expected"),
    [
        ({"w10.txt": "c d\n", "w9.txt": "a b\n", "README": "hello"}, {}, "9: a-b; 10: c-d"),
        (
            {"2020/e.csv": "u,v,n\na,b,2\n", "2021/e.csv": "v,u,n\nc,d,1\n"},
            {"counts": True},
            "2020: a-b*2; 2021: c-d",
        ),
        (
            {"1.csv": "u,v\na,b\n", "2.csv": "u,v\n", "3.csv": "u,v\nb,c\n"},
            {"empty": "keep"},
            "1: a-b; 3: b-c",
        ),
        (
            {"d-2020-01-31.csv": "a,b\n", "d-2020-02-01.csv": "b,c\n"},
            {"window": "month"},
            "2020-01: a-b; 2020-02: b-c",
        ),
        (
            {"fall.csv": "a,b\n", "spring.csv": "b,c\n"},
            {"snapshots": "spring,fall"},
            "spring: b-c; fall: a-b",
        ),
        (
            {"1.csv": "a,b,01/02/2020\n", "2.csv.gz": gzip.compress(b"b,c,13/02/2020\n")},
            {"window": "month"},
            "2020-02: a-b b-c",
        ),
        ({"s1.dat": "0 1 0\n1 0 0\n0 0 0\n", "s2.dat": "0 0 0\n0 0 1\n0 1 0\n"}, {}, "1: 0-1; 2: 1-2"),
    ],
)
def test_archives_of_waves(members, options, expected, read, links):
    assert links(read(zipped(members), **options)) == expected


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"fall.csv": "a,b\n", "spring.csv": "b,c\n"}, "do not tell their order.*--snapshots fall,spring"),
        (
            {"1.txt": "a b 3\nb c 1\n", "2.txt": "a b 2\n"},
            "source,target,weight if each file is one snapshot",
        ),
        ({"1.csv": "u,v,t\na,b,1\n", "2.csv": "u,v\na,b\n"}, "does not have the columns"),
        ({"1.csv": "u,v,t\na,b,1\n", "2.csv": "u,v,t\na,b,1\na,b,x\n"}, r"2\.csv, line 3: the time 'x'"),
        (
            {"1.dat": "0 1 0\n1 0 0\n0 0 0\n", "2.dat": "0 1 0 0\n1 0 0 0\n0 0 0 0\n0 0 0 0\n"},
            "differ in size",
        ),
    ],
)
def test_bad_archives(members, message, read):
    with pytest.raises(dp.InputError, match=message):
        read(zipped(members))


def test_a_node_that_a_waves_matrix_lacks_is_absent(read):
    waves = {"1.csv": ",a,b,c\na,0,1,0\nb,1,0,0\nc,0,0,0\n", "2.csv": ",b,a\nb,0,1\na,1,0\n"}
    assert read(zipped(waves)).present.tolist() == [[True] * 3, [True, True, False]]


def test_netzschleuder(read, links):
    members = {
        "edges.csv": "# source, target, time\n0,1,1\n1,2,2\n",
        "gprops.csv": "# prop_name, value\nname,x\n",
    }
    members["nodes.csv"] = "# index, name, _pos\n" + "".join(
        f'{n},n{n},"array([0.1, 0.2])"\n' for n in range(4)
    )
    network = read(zipped(members))
    assert links(network) == "1: 0-1; 2: 1-2" and network.num_nodes == 4


def test_the_members_of_an_archive_share_one_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "_ALWAYS_UNPACKED", 10**5)
    monkeypatch.setattr(limits, "MAX_EXPANSION", 2)
    with pytest.raises(dp.InputError, match="unpacks from"):
        read(zipped({f"{n}.gz": gzip.compress(b"a,b,1\n" * 10**4) for n in range(3)}))


def gexf(edges, nodes='<node id="a"/><node id="b"/><node id="c"/>', graph="", version="http://gexf.net/1.3"):
    return (
        f'<gexf xmlns="{version}"><graph {graph}><nodes>{nodes}</nodes><edges>{edges}</edges></graph></gexf>'
    )


AB, BC = '<edge source="a" target="b"', '<edge source="b" target="c"'
PAJEK = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (gexf(f'{AB} start="1" end="2"/>{BC} start="2"/>'), {}, "1: a-b; 2: a-b b-c"),
        (gexf(f'{AB} start="1" endopen="3"/>{BC}/>'), {}, "1: a-b b-c; 2: a-b b-c; 3: b-c"),
        (
            gexf(f'{AB}><spells><spell end="1"/><spell start="3"/></spells></edge>{BC} timestamp="2"/>'),
            {},
            "1: a-b; 2: b-c; 3: a-b",
        ),
        (
            gexf(f'{AB} start="2020-01-31" end="2020-02-01"/>', graph='timeformat="date"'),
            {"window": "month"},
            "2020-01: a-b; 2020-02: a-b",
        ),
        (
            gexf(f'{AB} start="2"/>{BC} end="1"/>', graph='start="0" end="3"'),
            {},
            "0: b-c; 1: b-c; 2: a-b; 3: a-b",
        ),
        (gexf(f'{AB}/>{BC} type="directed"/>'), {"directed": True}, "0: a>b b>a b>c"),
        (gexf(f'{AB} weight="2"/>{BC} weight="1.0"/>{AB}/>'), {"counts": True}, "0: a-b*3 b-c"),
        (
            gexf(
                f"{AB}/>{BC}/>",
                '<node id="a" label="A" start="1" end="1"/><node id="b" label="B"/>'
                '<node id="c" label="C" start="1" end="2"/>',
            ),
            {},
            "1: A-B B-C; 2: B-C",
        ),
        (
            PAJEK + "*Arcs\n2 1 1 [1-2]\n% note\n*Edges\n2 3 [2-*]\n",
            {"directed": True},
            "1: b>a; 2: b>a b>c c>b",
        ),
        (PAJEK + "*Edges\n1 2 1.0 year 2020 c Red\n2 3 1.0 year 2021\n", {}, "2020: a-b; 2021: b-c"),
        ("*network x\n*vertices 3\n*arcslist\n1 2 3\n", {}, "0: 1-2 1-3"),
        (PAJEK + "*Matrix\n0 2 0\n0 0 1\n0 0 0\n", {"counts": True}, "0: a-b*2 b-c"),
        ('*Vertices 3 1\n1 "x"\n2 "x"\n3 "y z"\n*Edges\n1 2\n3 1\n'.encode("utf-16"), {}, "0: x>x x>y z"),
    ],
    ids=range(13),
)
def test_graph_files(content, options, expected, read, links):
    assert links(read(content, **options)) == expected


@pytest.mark.parametrize("writer", [nx.write_graphml, nx.write_gexf])
@pytest.mark.parametrize("times", [{"year": 2021}, {"date": "2021-01-01"}, {"start": 2021, "end": 2021}])
def test_what_networkx_writes(writer, times, tmp_path, links):
    graph = nx.MultiDiGraph()
    graph.add_node("alone")
    graph.add_edges_from(
        [("b", "a", times), ("b", "a", times | {"weight": 2, "capacity": 7}), ("a", "b", times)]
    )
    writer(graph, tmp_path / "graph")
    network = dp.read_edges(tmp_path / "graph", directed=True, counts=True)
    assert links(network) == "2021: a>b b>a*3" and network.nodes.tolist() == ["alone", "b", "a"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            '<!DOCTYPE gexf [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>' + gexf("", '<node id="&b;"/>'),
            "entities",
        ),
        (gexf(AB), "damaged"),
        (gexf('<edge source="a"/>'), "edge 1: it lacks"),
        (gexf(f'{AB} start="2" end="1"/>'), "edge 1: the end, 1, comes before"),
        ("<?xml version='1.0'?><rows/>", "not GraphML or GEXF"),
        ("<graphml><graph/><graph/></graphml>", "2 graphs"),
        ("<!DOCTYPE html><html>", "web page"),
        ("graph [\n node [ id 1 ]\n]\n", "GML"),
        (PAJEK + "*Edges\n1 4\n", r"line 6 \(Pajek\): '4' is not a vertex"),
        (PAJEK + "*Edges\n1 2 1 [soon]\n", "line 6.*times"),
        (PAJEK + "*Partition x\n", "line 5.*one network"),
        ("*Vertices 999999999999\n", "GB is free"),
    ],
    ids=range(12),
)
def test_bad_graph_files(content, message, read):
    with pytest.raises(dp.InputError, match=message):
        read(content)


def test_a_graph_file_must_fit_in_memory(read, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=1000))
    with pytest.raises(dp.InputError, match="GB is free"):
        read(gexf(AB + "/>"))
