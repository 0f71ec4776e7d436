"""What graph files say beside their links, and the files of other statistics programs."""

import gzip
import io

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dpgm_ppl as dp

NODES = '<node id="a"/><node id="b"/><node id="c"/>'
AB, BC = '<edge source="a" target="b"', '<edge source="b" target="c"'
PAJEK = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'


def gexf(edges, nodes=NODES, graph=""):
    titles = '<attribute id="w" title="weight"/><attribute id="k" title="key"/>'
    return (
        f'<gexf xmlns="http://gexf.net/1.3"><graph {graph}><attributes class="edge">{titles}</attributes>'
        f"<nodes>{nodes}</nodes><edges>{edges}</edges></graph></gexf>"
    )


def valued(edge, *values):
    return f"{edge}><attvalues>{''.join(f'<attvalue {value}/>' for value in values)}</attvalues></edge>"


def graphml(edges, keys=""):
    return f'<graphml>{keys}<graph edgedefault="undirected">{NODES}{edges}</graph></graphml>'


TOKYO = 'timeformat="dateTime" timezone="Asia/Tokyo"'
COUNTS = {"counts": True}


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (
            gexf(
                valued(f'{AB} start="1" end="2"', 'for="w" value="2" start="1"') + f'{BC} start="3" end="3"/>'
            ),
            COUNTS,
            "1: a-b*2; 2: a-b*2; 3: b-c",
        ),
        (
            gexf(
                valued(
                    f'{AB} start="1" end="4"',
                    'for="w" value="5" start="2" end="2"',
                    'for="w" value="7" start="3" end="3"',
                )
            ),
            COUNTS,
            "1: a-b; 2: a-b*5; 3: a-b*7; 4: a-b",
        ),
        (gexf(valued(AB, 'for="w" value="3" start="1" endopen="3"')), COUNTS, "1: a-b*3; 2: a-b*3"),
        (gexf(valued(f'{AB} start="1" end="1"', 'for="k" value="x"')), {}, "1: a-b"),
        (gexf(f'{AB} intervals="&lt;[1, 1]; [2, 3)&gt;"/>'), {}, "1: a-b; 2: a-b"),
        (
            gexf(
                f"{AB}/>",
                f'<node id="a"><nodes><node id="b"/><node id="c"/></nodes><edges>{BC}/></edges></node>',
            ),
            {},
            "0: a-b b-c",
        ),
        (gexf(f'{AB} timestamp="2024-01-02T03:00:00"/>', graph=TOKYO), {"window": "day"}, "2024-01-02: a-b"),
        (gexf(f'{AB} timestamp="2024-01-01T20:00:00Z"/>', graph=TOKYO), {"window": "day"}, "2024-01-02: a-b"),
        (
            gexf(f'{AB} timestamp="2024-01-02T03:00:00"/>', graph=TOKYO),
            {"window": "day", "timezone": "UTC"},
            "2024-01-01: a-b",
        ),
        (graphml(f'{AB} directed="1"/>{BC} directed="0"/>'), {"directed": True}, "0: a>b b>c c>b"),
        (
            graphml(
                f'{AB}/>{BC}><data key="y">2002</data></edge>',
                '<key id="y" for="all" attr.name="year"><default>2001</default></key>',
            ),
            {},
            "2001: a-b; 2002: b-c",
        ),
        ("% sym unweighted\n1 2 1 2001\n2 3 1 2002\n", {"directed": True}, "2001: 1>2 2>1; 2002: 2>3 3>2"),
        (
            '"Chess"\t"Choir"\t"Polo"\n"p1"\t1\t0\t0\n"p2"\t0\t1\t1\n"p3"\t1\t0\t1\n"p4"\t0\t1\t0\n',
            {"bipartite": True},
            "0: p1>Chess p2>Choir p2>Polo p3>Chess p3>Polo p4>Choir",
        ),
    ],
    ids=range(13),
)
def test_what_a_file_declares(content, options, expected, read, links):
    assert links(read(content, **options)) == expected


@pytest.mark.parametrize(
    "content",
    [
        PAJEK + '*Arcs :1 "helps"\n1 2 1 [1-2]\n*Arcs :2 "avoids"\n1 2 1 [2]\n2 3 1 [1]\n',
        PAJEK + '*Arcs :1 "helps"\n*Arcs :2 "avoids"\n*Arcs\n1: 1 2 1 [1-2]\n2: 1 2 1 [2]\n2: 2 3 1 [1]\n',
        gexf(
            f'{AB} kind="helps" start="1" end="2"/>{AB} kind="avoids" timestamp="2"/>'
            f'{BC} kind="avoids" timestamp="1"/>'
        ),
    ],
    ids=range(3),
)
def test_relations_stay_apart_unless_the_columns_say_otherwise(content, read, links):
    found = {name: links(layer) for name, layer in read(content).by_relation().items()}
    assert found == {"avoids": "1: b-c; 2: a-b", "helps": "1: a-b; 2: a-b"}
    assert links(read(content, columns="source,target,time")) == "1: a-b b-c; 2: a-b"


def test_rsiena_codes_in_a_column_of_ties(read, links):
    text = "1 2 1 1\n1 3 9 1\n2 3 10 1\n3 4 1 1\n1 2 1 2\n2 4 11 2\n4 1 1 2\n"
    with pytest.warns(dp.DPGMWarning, match="RSiena's codes"):
        network = read(text, directed=True, columns="source,target,tie,time")
    assert links(network) == "1: 1>2 3>4; 2: 1>2 2>4 4>1" and network.hidden.tolist() == [[0, 0, 2]]


def test_columns_of_ties_are_offered_as_ties(advised, links):
    rows = [
        f"{m},{n},{2 * (n == m + 1) + (n == m + 2)},{int(n == 1 < m)}"
        for m in range(1, 5)
        for n in range(1, 5)
    ]
    network = advised(
        "\n".join(["ego,alter,friend_tie,advice_tie", *rows]), "--directed", "more than one way"
    )
    assert links(network) == "0: 1>2 1>3 2>3 2>4 3>4"


def test_a_null_does_not_round_large_ids(tmp_path):
    a, b, c = (1234567890123456000 + i for i in (1001, 20002, 300003))
    columns = {"source": [a, b, c, a], "target": [b, c, a, None], "time": [1, 1, 2, 2]}
    pq.write_table(pa.table(columns), tmp_path / "ids.parquet")
    for source in (
        tmp_path / "ids.parquet",
        pl.DataFrame(columns),
        list(zip(*columns.values(), strict=True)),
    ):
        with pytest.warns(dp.DPGMWarning, match="1 incomplete row"):
            network = dp.read_edges(source, skip_incomplete=True, columns="source,target,time")
        assert network.nodes.tolist() == [a, b, c]


@pytest.mark.parametrize("version", [114, 118])
def test_stata_files(version, read, links, write):
    def stata(**columns):
        pd.DataFrame(columns).to_stata(stream := io.BytesIO(), version=version, write_index=False)
        return stream.getvalue()

    network = read(stata(source=[1, 2], target=[2, 3], year=[2001, 2002]))
    assert links(network) == "2001: 1-2; 2002: 2-3"
    (sex,) = network.with_nodes(write(stata(id=[1, 2, 3], sex=pd.Categorical(["f", None, "m"])))).attributes
    assert sex.levels == ("f", "m") and sex.values[0, ::2].tolist() == [0, 1]
    with pytest.raises(dp.InputError, match="damaged Stata file"):
        read(stata(source=[1, 2])[:100])


@pytest.mark.parametrize(
    ("head", "message"),
    [
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), r"an R data file.*write.csv\(get\(load\('links.csv'\)"),
        (gzip.compress(b"X\n\0\0\0\3\0\4"), "an R object.*readRDS"),
        (b"A\n3\n262914\n197888\n", "an R object"),
        (b"$FL2@(#) IBM SPSS STATISTICS", "an SPSS file.*read_spss"),
        (b"HEADER RECORD*******LIBRARY HEADER RECORD", "a SAS transport file"),
    ],
    ids=range(5),
)
def test_other_programs_files_are_named_with_the_line_that_converts_them(head, message, read):
    with pytest.raises(dp.InputError, match=message):
        read(head)
