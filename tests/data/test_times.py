"""Time columns, windows, and snapshots or nodes that were not observed."""

import datetime

import numpy as np
import pandas as pd
import pytest

import dpgm_ppl as dp


@pytest.fixture
def cut(read):
    """Read one link for each time; give each snapshot's label and its number of rows."""

    def cut(*times, name="time", **options):
        text = f"u;v;{name}\n" + "".join(f"a;b;{time}\n" for time in times)
        network = read(text, counts=True, **{"empty": "keep"} | options)
        return dict(zip(network.snapshots.tolist(), network.to_array()[:, 0, 1].tolist(), strict=True))

    return cut


@pytest.mark.parametrize(
    "time",
    [
        *("2024-01-31T13:45:00", "2024-01-31 13:45", "2024/01/31 13:45", "2024-01-31T13:45:00.000Z"),
        *("2024-01-31T14:45:00+01:00", "31/01/2024 13:45", "1/31/24 1:45 PM", "31.01.2024, 13:45"),
        *("31 Jan 2024 13:45", "31-Jan-24 13:45", "January 31st, 2024 at 1:45 p.m.", "31. Jänner 2024 13:45"),
        *("Wed, 31 Jan 2024 05:45:00 -0800 (PST)", "Wed Jan 31 08:45:00 EST 2024", "2024年1月31日 13:45"),
        *("31 de enero de 2024 13:45", 202401311345, 20240131134500, 1706708700, "1706708700,0"),
        *(1706708700_000, 1706708700_000_000, 1706708700_000_000_000, "1.7067087E+09", "45322,5729167"),
    ],
)
def test_spellings(time, cut):
    assert cut(time, name="date", window="1min", start="2024-01-31 13:44") == {
        "2024-01-31 13:44": 0,
        "2024-01-31 13:45": 1,
    }


def test_day_and_month(cut):
    with pytest.raises(dp.InputError, match=r"cannot be told apart.*'01/02/2024'.*dmy.*mdy"):
        cut("01/02/2024", "02/02/2024", window="month")
    assert cut("01/02/2024", window="month", time_format="dmy") == {"2024-02": 1}
    assert cut("01/02/2024", window="month", time_format="%m/%d/%Y") == {"2024-01": 1}
    assert cut("01/02/2024", "13/02/2024", window="month") == {"2024-02": 2}
    assert cut("15/01/24", "28/01/24", window="month") == {"2024-01": 2}
    with pytest.raises(dp.InputError, match="ymd"):
        cut("24/01/15", "24/01/28", window="month")
    with pytest.raises(dp.InputError, match="line 3: '02/13/2024' cannot be read day first"):
        cut("13/02/2024", "02/13/2024", window="month")


def test_a_late_row_settles_day_and_month(cut, monkeypatch):
    monkeypatch.setattr("dpgm_ppl.data.io.formats.decoding.BLOCK", 100)
    assert cut(*["02/01/2024"] * 50, "02/13/2024", window="month") == {"2024-02": 51}


def test_zones(cut):
    late = "2024-01-31T23:30:00-05:00"
    assert cut(late, window="month") == {"2024-02": 1}
    assert cut(late, "2024-01-31 23:45", window="month", timezone="America/New_York") == {"2024-01": 2}
    with pytest.raises(dp.InputError, match=r"line 3: some times name their zone.*--timezone"):
        cut(late, "2024-01-31 23:45", window="month")
    days = ["2024-03-30", "2024-03-31", "2024-04-01"]  # the second has 23 hours
    assert cut(*days, window="1d", timezone="Europe/Paris") == dict.fromkeys(days, 1)
    twice = cut("2024-10-27T00:30Z", "2024-10-27T01:30Z", window="hour", timezone="Europe/Paris")
    assert list(twice.values()) == [1, 1]


def test_times_that_need_no_window(cut):
    assert cut(2003, 2000, 2000) == {2000: 2, 2001: 0, 2002: 0, 2003: 1}
    assert cut(-1, "0.0") == {-1: 1, 0: 1}
    assert cut("2023-12", "Feb 2024") == cut(202312, 202402) == {"2023-12": 1, "2024-01": 0, "2024-02": 1}
    assert cut("fall", "spring", snapshots="spring,summer,fall") == {"spring": 1, "summer": 0, "fall": 1}


DATES = ("2024-01-03", "2024-01-09", "2024-01-10", "2024-04-01")


@pytest.mark.parametrize(
    ("times", "options", "expected"),
    [
        (DATES[:3], {"window": "7d"}, {"2024-01-03": 2, "2024-01-10": 1}),
        (DATES[:3], {"window": datetime.timedelta(weeks=1)}, {"2024-01-03": 2, "2024-01-10": 1}),
        (DATES[:3], {"window": "week"}, {"2024-01-01": 1, "2024-01-08": 2}),
        (DATES, {"window": "month"}, {"2024-01": 3, "2024-02": 0, "2024-03": 0, "2024-04": 1}),
        (DATES, {"window": "quarter"}, {"2024Q1": 3, "2024Q2": 1}),
        (DATES, {"window": "year", "start": 2023}, {2023: 0, 2024: 4}),
        (DATES, {"window": "month", "start": "2024-01-09", "end": "2024-02"}, {"2024-01": 2, "2024-02": 0}),
        ((*DATES, "2024-01-09 18:00"), {"window": "7d", "end": "2024-01-09"}, {"2024-01-03": 3}),
        (DATES, {"window": "7d", "end": "2024-01-10 00:00"}, {"2024-01-03": 2}),
        (DATES, {"window": "month", "end": "Jan 2024"}, {"2024-01": 3}),
        (DATES, {"window": 2}, {"2024-01-03": 3, "2024-02-16": 1}),
        (DATES, {"window": "2events"}, {"2024-01-03": 2, "2024-01-10": 2}),
        ((20, 3619, 3620), {"window": "1h"}, {20: 2, 3620: 1}),
        ((20, 3619, 7200), {"window": "1h", "start": 0, "end": 7200}, {0: 1, 3600: 1}),
        ((1990, 1994, 1995), {"window": "5years"}, {1990: 2, 1995: 1}),
        ((0, 1, 2, 3), {"window": "2steps"}, {0: 2, 2: 2}),
        ((0, 1, 2, 3), {"window": 2}, {0: 2, 2: 2}),
        ((0, 1, 2, 3), {"start": 1, "end": 2}, {1: 1, 2: 1}),
        ((0.25, 0.5, 1.5), {"window": "1step"}, {"0.25": 2, "1.25": 1}),
    ],
)
def test_windows(times, options, expected, cut):
    assert cut(*times, **options) == expected


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ((1_500_000_000, 1_515_000_000), {}, r"need a window: try --window 7d \(25 snapshots\)"),
        ((20, 50_000), {}, "if they are seconds, try --window"),
        (DATES, {}, "need a window"),
        (DATES, {"window": "1s"}, "7,689,601 snapshots, and the limit is 10,000"),
        (DATES, {"window": "1m"}, "minutes or months"),
        (DATES, {"window": "0d"}, "Cannot read --window"),
        (DATES, {"window": "-7d"}, "Cannot read --window"),
        (DATES, {"window": "7d", "start": "2030"}, "No link lies in the period"),
        (DATES, {"window": "7d", "start": "01/02/2024"}, "--start must be a date"),
        (DATES, {"window": "7d", "timezone": "Mars"}, "Unknown --timezone"),
        (DATES, {"window": "7d", "time_format": "fast"}, "Unknown --time-format"),
        ((*DATES, "2024-02-30"), {"window": "7d"}, "line 6: the time '2024-02-30'"),
        ((*DATES, "2024-02-03 25:00"), {"window": "7d"}, "line 6"),
        (("13/02/2024 10:00", "13/02/2024 10:61"), {"window": "7d"}, "line 3"),
        (("13/02/2024 10:00", "13/02/2024 12345"), {"window": "7d"}, "line 3"),
        ((0, 5), {"window": "7d"}, "look like snapshot numbers"),
        ((45_300, 45_400), {"window": "7d"}, "spreadsheet's dates or seconds"),
        ((20, 5_000_000), {"window": "month"}, "no calendar"),
        ((1.5e12, 1.5e12, 1.5e9), {"window": "year"}, "line 4: .* out of range for Unix milliseconds"),
        ((1.5e9, 0, 1.5e9), {"window": "7d"}, "line 3: the time 0 is out of range"),
        (("9999-12-31",), {"window": "year", "timezone": "Europe/Paris"}, "9999"),
        ((1, 2, 1e300), {}, "line 4: .* out of range"),
        (("a", "b"), {"snapshots": "a"}, "line 3: the time 'b' is not among"),
        ((1, 2), {"missing": [0]}, "--missing names no snapshot"),
    ],
)
def test_refusals(times, options, message, cut):
    with pytest.raises(dp.InputError, match=message):
        cut(*times, **options)


GAP = "u,v,year\na,b,2000\nb,c,2002\na,d,2003\n"


def test_empty_and_missing_snapshots(read, rows):
    with pytest.warns(dp.DPGMWarning, match=r"1 of 4 snapshots are empty \(2001\)"):
        kept = read(GAP)
    assert not kept.missing.any()
    assert read(GAP, empty="missing").missing.tolist() == [False, True, False, False]
    dropped = read(GAP, empty="drop")
    assert dropped.snapshots.tolist() == [2000, 2002, 2003]
    assert rows(dropped) == rows(kept)
    marked = read(GAP, missing="2001,2002")
    assert marked.missing.tolist() == [False, True, True, False]
    assert marked.num_links == 2 and marked.reading.changes["in_missing_snapshots"] == 1


def test_presence(read, write):
    def present(presence):
        return read(GAP, empty="keep", presence=presence).present.T.astype(int).tolist()

    assert present("span") == [[1, 1, 1, 1], [1, 1, 1, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    assert present("active") == [[1, 0, 0, 1], [1, 0, 1, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    stays = write("node,first,last\nb,,2002\nc,2001,\ne,1990,2000\n", "stays.csv")
    assert present(stays) == [[1, 1, 1, 1], [1, 1, 1, 0], [0, 1, 1, 1], [1, 1, 1, 1], [1, 0, 0, 0]]
    assert present(pd.DataFrame({"node": ["c", "c"], "time": [2000, 2002]}))[2] == [1, 0, 1, 0]
    with pytest.raises(dp.InputError, match="line 3: 'c' has a link in snapshot 2002"):
        present(write("c 2001\n", "stays.csv"))
    with pytest.raises(dp.InputError, match=r"stays\.csv, line 2: the time 'soon' is not a number"):
        present(write("c 2002\nb soon\n", "stays.csv"))


def test_presence_by_date(read):
    stays = pd.DataFrame({"node": ["c"], "start": [pd.Timestamp("2024-02-10")], "end": [None]})
    network = read("a,b,2024-01-05\nb,c,2024-02-20\n", window="month", presence=stays)
    np.testing.assert_array_equal(network.present, [[True, True, False], [True, True, True]])


def test_node_list(read, write):
    text = "u,v,t\n1,3,0\n"
    assert read(text, nodes=4).nodes.tolist() == [0, 1, 2, 3]
    assert read(text, nodes=[3, 9, 1]).nodes.tolist() == [3, 9, 1]
    assert read(text, nodes=write("New York\n1\n\n3\n", "n.txt")).nodes.tolist() == ["New York", "1", "3"]
    assert read(text, nodes=write("group,Node\nx,1\ny,3\n", "n.csv")).nodes.tolist() == [1, 3]
    with pytest.warns(dp.DPGMWarning, match="not in --nodes"):
        assert read(text, nodes=[3, 2]).nodes.tolist() == [3, 2, 1]
