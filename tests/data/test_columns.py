"""Columns, labels and weights."""

import numpy as np
import pytest

import dpgm_ppl as dp

RNG = np.random.default_rng(0)
U = RNG.integers(1, 41, 300)
V = (U + RNG.integers(0, 39, 300)) % 40 + 1
DAY = RNG.integers(0, 5, 300)
UNIX = 1_500_000_000 + DAY * 86_400


def table(header, row):
    return header + "".join(
        row.format(u=u, v=v, t=t, unix=unix, n=n, w=n % 3 + 1, seconds=t * 86_400 + 140, year=2000 + t) + "\n"
        for n, (u, v, t, unix) in enumerate(zip(U, V, DAY, UNIX, strict=True))
    )


@pytest.mark.parametrize(
    ("header", "row", "window"),
    [
        ("", "{u} {v} {t}", None),
        ("", "{t} {u} {v}", None),
        ("", "{u} {v} 1 {t}", None),
        ("", "{u},{v},{w},{year}", None),
        ("", "{u},{v},{unix},{w}", "1d"),
        ("", "{n},{u},{v},{unix}", "1d"),
        ("Messages between staff\n", "{u} {v} {unix}", "1d"),
        ("# FromNodeId\tToNodeId\tTime\n", "{u}\t{v}\t{t}", None),
        ("% asym posweighted\n", "{u} {v}\t{w}\t{t}", None),
        ("", "{seconds}\t{u}\t{v}\tMED\tMED", "1d"),
        (",u,i,ts,label,idx\n", "{n},{u},{v},{unix}.0,0,{n}", "1d"),
        ("u v date time\n", "{u} {v} 2020-03-1{t} 10:00", "1d"),
        ("u,i,ts,list_of_features\n", "{u},{v},{unix},0.5,0.1", "1d"),
        ("t i j\n", "{t} {u} {v}", None),
        ("Time (s),Receiver ID,Sender ID\n", "{unix}000,{v},{u}", "1d"),
        ("id,author1,author2,year\n", "{n},{u},{v},{year}", None),
        ("source,target,year,date\n", "{u},{v},2020,2020-03-1{t}", "1d"),
        ("lender,borrower,when,weight\n", "{u},{v},{t},{w}", None),
        ("", "{u} {v} 2020-03-1{t} 10:00:00", "1d"),
        ("date,time,from,to\n", "2020-03-1{t},10:00,{u},{v}", "1d"),
    ],
)
def test_layouts(header, row, window, read):
    expected = dp.DynamicNetwork.from_indices(
        np.column_stack([DAY, U - 1, V - 1]), np.arange(1, 41), 5, directed=True
    )
    network = read(table(header, row), window=window, directed=True)
    np.testing.assert_array_equal(network.nodes, expected.nodes)
    np.testing.assert_array_equal(network.links, expected.links)


def test_long_ids_are_not_taken_for_unix_times(read):
    assert read(table("", "5000000{u:02} 5000000{v:02} {t}")).shape == (5, 40, 40)


@pytest.mark.parametrize(
    "content",
    [
        table("", "{u} {v} {w} {t}"),
        table("source,target,time,timestamp\n", "{u},{v},{t},{unix}"),
        table("", "{u} {v} {unix} {unix}"),
        table("", "10{u} {w} {t}"),  # users and items, which looks like time first
        "1 2 3\n2 3 1\n3 1 2\n",
    ],
    ids=range(5),
)
def test_two_plausible_readings_stop(content, read):
    with pytest.raises(dp.InputError, match=r"more than one way: pass --columns \S+ or --columns"):
        read(content)


@pytest.mark.parametrize(
    "columns",
    [
        "time,_,target,source",
        "D,c,a",
        "4,3,1",
        "source=d,target=3,time=a",
        ["d", "c", 1],
        {"time": "a", "source": "d", "target": "c"},
    ],
)
def test_columns_as_told(columns, read, rows):
    network = read("a,b,c,d\n1,2,3,4\n", columns=columns, directed=True)
    assert rows(network) == [(4, 3, 1)]
    assert network.reading.columns == {"source": "'d'", "target": "'c'", "time": "'a'"}


@pytest.mark.parametrize("columns", ["source", "a,a,b", "a,b,z", "source,target,_,time", "who=a,target=b"])
def test_bad_columns(columns, read):
    with pytest.raises(dp.InputError, match="--columns"):
        read("a,b,c\n1,2,3\n", columns=columns)


def test_no_time_column(read, rows):
    for text in ("source,target,weight\na,b,1\n", "a,b\n"):
        with pytest.raises(dp.InputError, match="single snapshot"):
            read(text)
        assert rows(read(text, columns="source,target")) == [("a", "b", 0)]


def test_a_doubtful_time_column(read):
    with pytest.warns(dp.DPGMWarning, match="'score' was taken for the time"):
        read("source,target,score\na,b,1\n")
    with pytest.raises(dp.InputError, match="single snapshot"):
        read("% sym posweighted\n1 2 3\n")


def test_labels(read):
    def nodes(*labels):
        return read("u;v;t\n" + "".join(f"0;{label};1\n" for label in labels)).nodes

    assert nodes("1", "1.0", "1,0", "１", " 10", "1.000000e+01", "-2").tolist() == [-2, 0, 1, 10]
    assert nodes("1").dtype == np.int64
    typed = ["0", "007", "1", "1.000", "1.1", "1.10", "1e3", "7", "NA", "None", "nan", "true", "=1+1"]
    assert nodes(*typed[1:]).tolist() == sorted(typed)
    assert nodes(2**63, 2**63 + 1).tolist() == ["0", str(2**63), str(2**63 + 1)]


@pytest.mark.parametrize(
    ("labels", "message"),
    [(["Ann", "ann"], "'Ann' and 'ann'"), (["1.23E+11"], "rounded"), ([*range(1, 9), "tbd"], "not 'tbd'")],
)
def test_suspect_labels_stay_apart_with_a_warning(labels, message, read):
    with pytest.warns(dp.DPGMWarning, match=message):
        network = read("u,v,t\n" + "".join(f"0,{label},1\n" for label in labels))
    assert network.num_nodes == len(labels) + 1


def test_direction_and_counts(read, rows):
    text = "u,v,t\na,b,1\nb,a,1\na,b,1\nc,c,1\n"
    assert rows(read(text, counts=True)) == [("a", "b", 1, 3)]
    assert rows(read(text, counts=True, directed=True)) == [("a", "b", 1, 2), ("b", "a", 1, 1)]
    assert +read(text).reading.changes == {
        "self_links": 1,
        "self_link_nodes": 1,
        "duplicates": 1,
        "reversed": 1,
    }


def test_weights(read, rows):
    def weights(*cells, **options):
        text = "u;v;t;weight\n" + "".join(f"a;{'bcd'[i]};1;{cell}\n" for i, cell in enumerate(cells))
        return read(text, **options)

    assert weights("1.200,0", "2,0", "3 000", counts=True).weights.tolist() == [1200, 2, 3000]
    assert weights("1.000", counts=True, decimal=",").weights.tolist() == [1000]
    assert weights("1.000", "1,5").num_links == 2
    with pytest.raises(dp.InputError, match=r"line 2: '1.000' could be 1 or 1000"):
        weights("1.000", counts=True)
    for cell in ("1,5", "-1", "", "1e9"):
        with pytest.raises(dp.InputError, match=r"line 3: the weight .* is not a count"):
            weights("1", cell, counts=True)
    with pytest.raises(dp.InputError, match=r"line 3: the weight 'ca\. 2' is not a number"):
        weights("1", "ca. 2")
    for cell, message, num_links in [("0", "no link", 1), ("-3", "negative", 2), ("n/a", "empty", 2)]:
        with pytest.warns(dp.DPGMWarning, match=message):
            assert weights("1", cell).num_links == num_links
    assert rows(weights("1", "-3", "0,5", min_weight=1)) == [("a", "b", 1)]
