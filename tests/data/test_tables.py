"""Tables of attributes, presence and hidden pairs, as other programs write them. A bar ends a line."""

import json
import re
import shlex
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dpgm_ppl as dp
from dpgm_ppl.cli import main

YEARS = "source,target,year|a,b,2001|b,c,2001|d,e,2001|a,b,2002|c,d,2002|a,e,2002|a,b,2003|b,d,2003|c,e,2003"
NUMBERED = "source,target,year|1,2,2001|1,3,2001|2,3,2002|1,3,2003|3,4,2003|1,4,2004"
TRADE = "exporter,importer,date|1,2,2024-01-09|2,3,2024-01-22|3,1,2024-02-14|4,2,2024-02-20|1,4,2024-03-05"
WAVES = YEARS.replace("year", "time").replace("2001", "0").replace("2002", "1").replace("2003", "2")
FILMS = "user,movie,year|1,1,2020|2,1,2020|2,2,2021|3,2,2021"
MONTHLY = "--window month --directed"
KM = "a,b,{0}11|a,c,{0}12|a,d,{0}13|b,c,{0}22|b,d,{0}23|c,d,{0}33"
KM_ALL = KM + "|a,e,{0}14|b,e,{0}24|c,e,{0}34|d,e,{0}44"


def each_node(header, *rows):
    return "|".join([header, *(f"{node},{row}" for node, row in zip("abcde", rows, strict=True))])


@pytest.fixture
def joined(command, write):
    """Read links with further tables, as the command does."""

    def joined(links, flag, *tables, flags="", encoding="utf-8"):
        paths = [
            write(x.replace("|", "\n").encode(encoding), f"table{at or ''}.csv")
            for at, x in enumerate(tables)
        ]
        return command(
            links.replace("|", "\n"), flags + "".join(f" {flag} {shlex.quote(str(x))}" for x in paths)
        )

    return joined


def shown(network, name):
    """An attribute in a line, with a semicolon between snapshots. Of pairs, the values that are not 0."""
    (column,) = [each for each in network.attributes if each.name == name]

    def text(x):
        return "-" if np.isnan(x) else f"{x:g}" if column.levels is None else repr(column.levels[int(x)])

    if column.pairs is None:
        return "; ".join(" ".join(map(text, row)) for row in column.values)
    rows = [
        (t, *network.nodes[ends], x) for (t, *ends), x in zip(column.pairs, column.values, strict=True) if x
    ]
    times = [-1] if column.pairs[0, 0] < 0 else range(network.num_snapshots)
    return "; ".join(" ".join(f"{m}{n}={text(x)}" for t, m, n, x in rows if t == time) for time in times)


def presence(network):
    return " ".join("".join(map(str, row)) for row in network.present.T * 1)


RISING = "1 2 3 4 5; 2 3 4 5 6; 3 4 5 6 7"
STEPS = [f"{n},{n + 1},{n + 2}" for n in range(1, 6)]


def long(title, times):
    return f"node,{title},x|" + "|".join(
        f"{node},{time},{n + t + 1}" for n, node in enumerate("abcde") for t, time in enumerate(times)
    )


@pytest.mark.parametrize(
    ("links", "flags", "table", "expected"),
    [
        # The column of the nodes
        (NUMBERED, "", '"ids","x"|1,33|2,42|3,40|4,29', "33 42 40 29"),
        (NUMBERED, "", "x,ccode|33,4|42,3|40,2|29,1", "29 40 42 33"),
        (NUMBERED, "", '"vertex.id","name","x"|"1","A",5|"2","B",6|"3","C",7|"4","D",8', "5 6 7 8"),
        (NUMBERED, "", '"id" "x" "sex"|1 10 "f"|2 11 "m"|3 10 "m"|4 12 "f"', "10 11 10 12"),
        (NUMBERED, "", '"","student","x"|"1",4,8|"2",3,7|"3",2,6|"4",1,5', "5 6 7 8"),
        (YEARS, "", '"x" "y"|"a" 1 0|"b" 2 0|"c" 3 0|"d" 4 0|"e" 5 0', "1 2 3 4 5"),
        (YEARS, "", "id,name,x|9,a,1|8,b,2|7,c,3|6,d,4|5,e,5", "1 2 3 4 5"),
        (YEARS, "", "Staff in 2001||" + each_node("who,x", 1, 2, 3, 4, 5), "1 2 3 4 5"),
        (NUMBERED, "--table-columns node=q", "p,q,x|1,4,5|2,3,6|3,2,7|4,1,8", "8 7 6 5"),
        # Time
        (YEARS, "", long("year", [2001, 2002, 2003]), RISING),
        (YEARS, "", long("wave", [1, 2, 3]), RISING),
        (YEARS, "", long("date", ["2001-06-30", "2002-06-30", "2003-06-30"]), RISING),
        (YEARS, "", long("date", ["30.06.2001", "30.06.2002", "30.06.2003"]), RISING),
        (YEARS, "--table-columns time=survey", long("survey", [2001, 2002, 2003]), RISING),
        (WAVES, "--table-count-from 1", long("wave", [1, 2, 3]), RISING),
        (YEARS, "", each_node("node,x2001,x2002,x2003", *STEPS), RISING),
        (YEARS, "", each_node("node,x.1,x.2,x.3", *STEPS), RISING),
        (YEARS, "", each_node("node,x_w1,x_w2,x_w3", *STEPS), RISING),
        (YEARS, "", each_node("node,year,x", *(f"200{n},{n}" for n in range(5))), "0 1 2 3 4"),
        (
            TRADE,
            MONTHLY,
            "id,year,month,x|" + "|".join(f"{n},2024,{m},{m}" for n in "1234" for m in "123"),
            "1 1 1 1; 2 2 2 2; 3 3 3 3",
        ),
        (
            YEARS,
            "",
            each_node("node,start,end,x", *["2001,2002,1"] * 5) + "|a,2003,,7",
            "1 1 1 1 1; 1 1 1 1 1; 7 - - - -",
        ),
        (
            YEARS,
            "",
            each_node("node,since,x", *["1990,1"] * 5) + "|a,2002,7",
            "1 1 1 1 1; 7 1 1 1 1; 7 1 1 1 1",
        ),
        # Values
        (NUMBERED, "", '"id","x"|1,"f"|2,NA|3,NA|4,"f"', "'f' - - 'f'"),
        (NUMBERED, "", '"id","x"|1,"EU"|2,NA|3,"AS"|4,"EU"', "'EU' - 'AS' 'EU'"),
        (NUMBERED, "", "id,x|1,f|2,NA|3,n/a|4,none", "'f' - - 'none'"),
        (NUMBERED, "--table-na-values none", "id,x|1,f|2,NA|3,|4,f", "'f' 'NA' - 'f'"),
        (NUMBERED, "--na-values=-99", "id,x|1,31|2,-99|3,..|4,28", "31 - - 28"),
        (NUMBERED, "--na-values=0", "id,x|1,0|2,1|3,0|4,1", "0 1 0 1"),
        (NUMBERED, "--table-na-values 9", "id,x|1,0|2,1|3,9|4,1", "0 1 - 1"),
        (NUMBERED, "", "id,x|1,-10|2,-9|3,7|4,10", "-10 -9 7 10"),
        (NUMBERED, "", "id,x|1,31%|2,12.5 %|3,0|4,", "31 12.5 0 -"),
        (NUMBERED, "", 'id,x|1,"$1,200"|2,$30|3,$4.50|4,$7', "1200 30 4.5 7"),
        (NUMBERED, "", "id,x|1,5B|2,4B|3,5B|4,3B", "'5B' '4B' '5B' '3B'"),
        (NUMBERED, "--table-columns category=x", "id,x|1,2.1|2,2.10|3,2.1|4,3", "'2.1' '2.10' '2.1' '3'"),
        (NUMBERED, "--decimal ,", "id;x|1;1,512|2;2,250|3;3,001|4;4,750", "1.512 2.25 3.001 4.75"),
        (NUMBERED, "--decimal ,", "id,x|1,1.5|2,2.25|3,3|4,4", "1.5 2.25 3 4"),
        (NUMBERED, "--encoding cp1251", "id,x|1,Омск|2,Омск|3,Уфа|4,Уфа", "'Омск' 'Омск' 'Уфа' 'Уфа'"),
    ],
)
def test_node_tables(links, flags, table, expected, joined):
    assert shown(joined(links, "--node-data", table, flags=flags), "x") == expected


TREATY = "ab=1; bc=1; cd=1"
SQUARE = "0,1,0,0,2|1,0,0,0,0|0,0,0,3,0|0,0,3,0,0|2,0,0,0,0"


@pytest.mark.parametrize(
    ("links", "flags", "table", "expected"),
    [
        (YEARS, "", "source,target,year,x|a,b,2001,1|b,c,2002,1|c,d,2003,1", TREATY),
        (YEARS, "", "source,target,start,end,x|a,b,2001,2001,1|b,c,2002,2003,1", "ab=1; bc=1; bc=1"),
        (YEARS, "", "source,target,onset,terminus,x|a,b,1990,2002,1|b,c,2002,NA,1", "ab=1; bc=1; bc=1"),
        (YEARS, "", "source,target,x_1,x_2,x_3|a,b,1,0,0|b,c,0,1,0|c,d,0,0,1", TREATY),
        (YEARS, "", "x,left,right|1,a,b|2,d,c", "ab=1 cd=2"),
        (YEARS, "", "ccode1,ccode2,abb1,abb2,x|7,8,a,b,1|9,6,d,c,2", "ab=1 cd=2"),
        (NUMBERED, "", "state1no,state2no,x|1,2,1|3,4,2", "12=1 34=2"),
        (TRADE, MONTHLY, "exporter,importer,x|1,2,5|3,1,7", "12=5 31=7"),
        (TRADE, MONTHLY, "importer,exporter,x|1,2,5|3,1,7", "13=7 21=5"),
        (TRADE, MONTHLY, "from,to,date,x|1,2,2024-01-02,5|3,1,2024-03-31,7", "12=5; ; 31=7"),
        (TRADE, MONTHLY, "from,to,year,x|1,2,2024,5", "12=5; 12=5; 12=5"),
        (TRADE, MONTHLY + " --table-time-format dmy", "from,to,date,x|1,2,01/02/2024,5", "; 12=5; "),
        (TRADE, MONTHLY + " --table-count-from 1", "from,to,month,x|1,2,1,5", "12=5; ; "),
    ],
)
def test_pair_tables(links, flags, table, expected, joined):
    assert shown(joined(links, "--pair-data", table, flags=flags), "x") == expected


@pytest.mark.parametrize(
    ("flag", "table", "expected"),
    [
        ("--pair-data", each_node(",a,b,c,d,e", *SQUARE.split("|")), "ab=1 ae=2 cd=3"),
        ("--pair-data", each_node("country,a,b,c,d,e", *SQUARE.split("|")), "ab=1 ae=2 cd=3"),
        ("--pair-data", each_node('"a","b","c","d","e"', *SQUARE.split("|")), "ab=1 ae=2 cd=3"),
        ("--pair-data", each_node(",a,b,c,d,e", *SQUARE.replace("3", "").split("|")), "ab=1 ae=2 cd=-"),
        ("--pair-data", "a,b,c,d,e|" + SQUARE, "ab=1 ae=2 cd=3"),
        (
            "--pair-data",
            each_node(",a,b,c,d,e", ",,,,", "1,,,,", "0,0,,,", "0,0,3,,", "2,0,0,0,"),
            "ab=1 ae=2 cd=3",
        ),
        ("--pair-data", "from,to,2001,2002,2003|a,b,1,0,0|b,c,0,1,0|c,d,0,0,1", TREATY),
        ("--node-data", each_node("country,2001,2002,2003", *STEPS), RISING),
        ("--node-data", each_node("country,X2001,X2002,X2003", *STEPS), RISING),
    ],
)
def test_values_without_a_name_take_that_of_their_file(flag, table, expected, joined):
    assert shown(joined(YEARS, flag, table), "table") == expected


def test_a_list_of_changes_holds_until_the_next(joined):
    network = joined(YEARS, "--pair-data", "time,sender,receiver,replace|2001-05-01,a,b,1|2003-02-01,a,b,4")
    assert shown(network, "replace") == "ab=1; ab=1; ab=4"


@pytest.mark.parametrize(
    ("links", "flag", "table", "warning", "name", "expected"),
    [
        (
            YEARS,
            "--node-data",
            each_node("node,x", 31, -99, 45, 28, 52),
            "--table-na-values=-99",
            "x",
            "31 -99 45 28 52",
        ),
        (
            YEARS,
            "--node-data",
            each_node("node,x", 1, 2, 3, 4, 5) + "|z,many",
            "left out: 'z'",
            "x",
            "1 2 3 4 5",
        ),
        (
            YEARS,
            "--node-data",
            each_node("node,x", 2.1, "2.10", 3, 3, 3),
            "'2.10'.*category=",
            "x",
            "2.1 2.1 3 3 3",
        ),
        (
            YEARS,
            "--node-data",
            each_node("node,x", *"Ffmmm"),
            "'F' and 'f'.*case",
            "x",
            "'F' 'f' 'm' 'm' 'm'",
        ),
        (
            NUMBERED,
            "--node-data",
            "id,x|1,2 km|2,2 km|3,80 m|4,80 m",
            "units 'km', 'm'",
            "x",
            "'2 km' '2 km' '80 m' '80 m'",
        ),
        (
            WAVES,
            "--pair-data",
            "source,target,x_1,x_2,x_3|a,b,1,0,0|b,c,0,1,0|c,d,0,0,1",
            "count from 1",
            "x",
            TREATY,
        ),
        (
            YEARS,
            "--pair-data",
            "source,target,x|" + KM.format(""),
            "lacks 4, with all of the nodes 'e'",
            "x",
            None,
        ),
        (
            YEARS,
            "--pair-data",
            "source,target,x|" + KM_ALL.format("")[7:],
            "lacks 1. Their x is taken to be 0",
            "x",
            None,
        ),
        (
            YEARS,
            "--pair-data",
            f"source,target,time,x|{KM_ALL.format('2001,')}|{KM_ALL.format('2002,')}",
            "snapshots 2003",
            "x",
            None,
        ),
        (YEARS, "--pair-data", "source,target,year,x|a,b,1950,1", "names no snapshot", "year", "ab=1950"),
        (YEARS, "--pair-data", "source,target,survey,x|a,b,2002,1", "'survey'.*time=NAME", "x", "ab=1"),
        (
            YEARS,
            "--pair-data",
            "source,target,start,end,x|a,b,2001,2002,1|a,b,2002,2003,2",
            "two values",
            "x",
            "ab=1; ab=2; ab=2",
        ),
        (
            NUMBERED,
            "--pair-data",
            ",V1,V2,V3,V4|w,0,2,0,0|x,2,0,0,0|y,0,0,0,0|z,0,0,0,0",
            "taken",
            "table",
            "12=2",
        ),
        (YEARS, "--pair-data", SQUARE, "taken to be 'a', 'b'", "table", "ab=1 ae=2 cd=3"),
    ],
)
def test_what_may_be_wrong_is_pointed_out(links, flag, table, warning, name, expected, joined):
    with pytest.warns(dp.DPGMWarning, match=warning):
        network = joined(links, flag, table)
    assert expected in (None, shown(network, name))


def test_a_directed_table_that_lists_one_way_round_is_pointed_out(joined):
    with pytest.warns(dp.DPGMWarning, match="one way round"):
        joined(YEARS, "--pair-data", "source,target,x|" + KM_ALL.format(""), flags="--directed")


@pytest.mark.parametrize(
    ("links", "flags", "flag", "table", "message"),
    [
        (
            NUMBERED,
            "",
            "--node-data",
            "p,q,x|1,4,5|2,3,6|3,2,7|4,1,8",
            "'p' and 'q' could.*--table-columns node=",
        ),
        (NUMBERED, "", "--node-data", "1,33|2,42|3,40|4,29", "starts with a row of data"),
        (NUMBERED, "", "--node-data", "id;x|1;1,512|2;2,250|3;3,001|4;4,750", "--table-decimal ,"),
        (NUMBERED, "--table-columns id", "--node-data", "id,x|1,2", "takes entries such as node=ID"),
        (WAVES, "", "--node-data", long("wave", [1, 2, 3]), "--table-count-from 1"),
        (YEARS, "", "--node-data", long("survey", [2001, 2002, 2003]), "duplicate.*--table-columns time="),
        (TRADE, MONTHLY, "--pair-data", "from,to,date,x|1,2,01/02/2024,5", "--table-time-format dmy"),
        (TRADE, MONTHLY, "--hidden", "from,to,month|1,2,1", "--table-count-from 1"),
        (YEARS, "", "--hidden", "source,target,year|a,b,1950", "has the times '1950'"),
        (NUMBERED, "", "--presence", "node,last|2,2002", "Cannot tell the times"),
        (NUMBERED, "", "--presence", "node,year,present|2,2002,maybe", "line 2: 'maybe' is neither"),
        (FILMS, "--bipartite", "--node-data", "id,x|1,5|2,6", "exactly one side"),
    ],
)
def test_a_table_in_doubt_asks_for_a_flag(links, flags, flag, table, message, joined):
    with pytest.raises(dp.InputError, match=message):
        joined(links, flag, table, flags=flags)


@pytest.mark.parametrize("flag", ["--encoding", "--table-encoding"])
def test_the_encoding_reaches_a_table(flag, joined):
    table = "id,x|1,Омск|2,Омск|3,Уфа|4,Уфа"
    with pytest.raises(dp.InputError, match="--table-encoding"):
        joined(NUMBERED, "--node-data", table, encoding="cp1251")
    network = joined(NUMBERED, "--node-data", table, flags=f"{flag} cp1251", encoding="cp1251")
    assert network.attributes[0].levels == ("Омск", "Уфа")


@pytest.mark.parametrize(
    ("users", "films", "expected"),
    [
        ("user,x|1,20|2,35|3,50", "movie,x|1,2|2,9", "20 35 50 2 9"),
        ("user,x|1,m|2,z|3,m", "id,side,x|1,movie,a|2,target,m", "'m' 'z' 'm' 'a' 'm'"),
    ],
)
def test_each_side_has_its_own_table(users, films, expected, joined):
    assert shown(joined(FILMS, "--node-data", users, films, flags="--bipartite"), "x") == expected


PANEL = "|".join(
    f"{node},{2001 + t},{flag}" for node, row in (("2", "1100"), ("4", "0011")) for t, flag in enumerate(row)
)


@pytest.mark.parametrize(
    "table",
    [
        "node,first,last|2,2001,2002|4,2003,NA",
        "node,onset,terminus|2,2001,2003|4,2003,2005",
        "node,onset,terminus|2,-Inf,2003|4,2003,Inf",
        "onset,terminus,vertex.id,onset.censored,duration|2001,2003,2,TRUE,2|2003,2005,4,FALSE,2",
        "start_time,end_time,id|2001,2002,2|2003,2004,4",
        "abb,ccode,styear,stmonth,endyear,endmonth|B,2,1816,1,2002,6|D,4,2003,3,2016,12",
        "node,entry,exit|2,2001-01-05,2002-03-01|4,2003-12-31,",
        "node,first,last|2,0,1|4,2,3",
        'node,interval|2,"[2001, 2003)"|4,"[2003, 2004]"',
        "node,year,present|" + PANEL,
        "node,2001,2002,2003,2004|2,1,1,0,0|4,0,0,1,1",
        "time,node,replace|2003-01-01,2,FALSE|2003-01-01,4,TRUE",
        "2 2001 2002|4 2003 2004",
        "node,first,last|2,2001-03,2002|4,2003-06-15,2004-02",
    ],
)
def test_presence_tables(table, joined):
    assert presence(joined(NUMBERED, "--presence", table)) == "1111 1100 1111 0011"


def test_presence_says_what_it_passes_over(joined):
    with pytest.warns(dp.DPGMWarning, match="'enrolled'.*flag=NAME"):
        joined(NUMBERED, "--presence", "node,year,enrolled|" + PANEL)
    network = joined(
        NUMBERED, "--presence", "node,year,enrolled|" + PANEL, flags="--table-columns flag=enrolled"
    )
    assert presence(network) == "1111 1100 1111 0011"
    assert presence(joined(NUMBERED, "--presence", "node,first,last|2,,")) == "1111 1111 1111 1111"
    with pytest.warns(dp.DPGMWarning, match="Only the years"):
        joined(TRADE, "--presence", "id,styear,stmonth,endyear,endmonth|4,2024,2,2024,3", flags=MONTHLY)
    with pytest.warns(dp.DPGMWarning, match="Most labels.*'x', 'y'"):
        joined(NUMBERED, "--presence", "node,first,last|x,2001,2002|y,2001,2002")


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("source,target,year|a,b,2002", [[1, 0, 1]]),
        ("b a 2002", [[1, 0, 1]]),
        ("source,target,date|a,b,2002-07-01", [[1, 0, 1]]),
        ("source,target,start,end|a,b,2002,", [[1, 0, 1], [2, 0, 1]]),
        ("source,target,year,missing|a,b,2002,1|a,c,2002,0", [[1, 0, 1]]),
        (",a,b,c|a,0,1,0|b,1,0,0|c,0,0,0", [[0, 0, 1], [1, 0, 1], [2, 0, 1]]),
    ],
)
def test_hidden_pairs(table, expected, joined):
    assert joined(YEARS, "--hidden", table).hidden.tolist() == expected


@pytest.fixture
def numbered(read):
    return read(NUMBERED.replace("|", "\n"))


def test_frames(numbered):
    people = pd.DataFrame({"student": [3, 1, 4, 2], "x": [7, 5, 8, 6]}, [1, 2, 3, 4]).sort_values("student")
    indexed = people.set_index("student").rename_axis(None)
    for table in (people, indexed, indexed["x"]):
        assert shown(numbered.with_nodes(table), "x") == "5 6 7 8"
    with pytest.raises(dp.InputError, match="'pid' could"):
        numbered.with_nodes(people.rename(columns={"student": "pid"}))
    square = pd.DataFrame(np.eye(4)[::-1] * 3, [4, 2, 3, 1], [4, 2, 3, 1])
    assert shown(numbered.with_pairs(square), "value") == "14=3 23=3"
    with pytest.raises(dp.InputError, match="no column 'pupil'"):
        numbered.with_nodes(people, columns="node=pupil")
    with pytest.raises(dp.InputError, match="no option 'colums'"):
        numbered.with_nodes(people, colums="node=student")


def test_a_derived_network_follows_the_links_file(read, write):
    network = read(TRADE.replace("|", "\n"), window="2w", directed=True, empty="keep").filter(min_active=1)
    table = write("importer,exporter,date,x\n1,2,2024-01-30,5\n", "table.csv")
    assert shown(network.first(3).with_pairs(table), "x") == "; 21=5; "


def test_a_workbook_holds_links_and_nodes(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"from": ["a"], "to": ["b"], "year": [2001]}).to_excel(
            book, sheet_name="links", index=False
        )
        pd.DataFrame({"node": ["b", "a"], "x": [2, 1]}).to_excel(book, sheet_name="people", index=False)
    network = dp.read_edges(tmp_path / "book.xlsx")
    with pytest.raises(dp.InputError, match="--table-sheet"):
        network.with_nodes(tmp_path / "book.xlsx")
    assert shown(network.with_nodes(tmp_path / "book.xlsx", sheet="people"), "x") == "1 2"


def test_the_attributes_of_graphs(tmp_path):
    graphs = [nx.Graph([("a", "b", {"km": 5})]), nx.Graph([("b", "c", {"km": 7})])]
    for time, graph in enumerate(graphs):
        nx.set_node_attributes(graph, {"a": "x", "b": "y", "c": "x"}, "dept")
        nx.set_node_attributes(graph, time + 30, "age")
    network = dp.DynamicNetwork.from_networkx(graphs).with_nodes(graphs).with_pairs(graphs)
    assert shown(network, "dept") == "'x' 'y' 'x'; 'x' 'y' 'x'"
    assert (shown(network, "age"), shown(network, "km")) == ("30 30 -; - 31 31", "ab=5; bc=7")
    whole = nx.compose_all(graphs)
    nx.write_graphml(whole, tmp_path / "whole.graphml")
    nx.write_gexf(whole, tmp_path / "whole.gexf")
    for source in (whole, tmp_path / "whole.graphml", tmp_path / "whole.gexf"):
        assert shown(network.with_nodes(source), "dept") == "'x' 'y' 'x'"
        assert shown(network.with_pairs(source), "km") == "ab=5 bc=7"
    assert "'age', 'dept' for --node-data" in dp.read_edges(tmp_path / "whole.gexf").reading.form


def test_an_attribute_that_changes_in_a_gexf_file(write):
    values = '<attvalue for="0" value="1" start="1" end="1"/><attvalue for="0" value="2" start="2"/>'
    path = write(
        '<gexf><graph><attributes class="node"><attribute id="0" title="x"><default>9</default></attribute>'
        f'</attributes><nodes><node id="a"><attvalues>{values}</attvalues></node><node id="b"/></nodes>'
        '<edges><edge source="a" target="b" start="1" end="3"/></edges></graph></gexf>'
    )
    assert shown(dp.read_edges(path).with_nodes(path), "x") == "1 9; 2 9; 2 9"


def test_inspect_shows_each_table(write, capsys):
    tables = {
        "--node-data": each_node("who,age,sex", "31,f", "NA,m", "45,f", "28,", "52,m") + "|z,1,f",
        "--pair-data": "source,target,year,km|a,b,2001,5|a,b,1990,6|a,a,2001,0",
        "--hidden": "source,target|c,a",
        "--presence": "node,first,last|a,2001,|b,2001,|f,2002,2002",
    }
    tables["--node-data"] += "|f,60,m"
    flags = [
        x for flag, text in tables.items() for x in (flag, str(write(text.replace("|", "\n"), flag[2:])))
    ]
    flags = ["inspect", str(write(YEARS.replace("|", "\n"))), *flags]
    with warnings.catch_warnings(action="ignore"):
        assert main(flags) == 0 and main([*flags, "--json"]) == 0
    *lines, summary = capsys.readouterr().out.splitlines()
    for part in (
        "Node data: node-data: comma-separated text, utf-8; 7 rows node = 'who'",
        "'age': numbers from 28 to 60; 1 missing 'sex': 2 categories ('f', 'm'); 1 missing",
        "rows that matched nothing: 1 with no such node ('z')",
        "source = 'source', target = 'target', time = 'year'",
        "1 of a node with itself ('a'); 1 in no snapshot ('1990')",
        "1 added as a node without links ('f')",
        "Hidden: hidden:",
    ):
        assert part in re.sub(r"\s+", " ", " ".join(lines))
    nodes = json.loads(summary)["reading"]["tables"][1]
    assert (nodes["attributes"]["sex"]["type"], nodes["attributes"]["sex"]["num_missing"]) == ("category", 1)
