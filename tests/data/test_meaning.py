"""What a table means. Each file is read rightly, or refused with advice that leads to the right network.

In the files below, a bar with spaces around it ends a line.
"""

import numpy as np
import pandas as pd
import pytest

import dpgm_ppl as dp


def text(lines):
    return lines.replace(" | ", "\n") + "\n"


def cases(table):
    return pytest.mark.parametrize("case", table.values(), ids=table)


TRIANGLE = "2020: a-b b-c; 2021: a-c c-d"

# The file, the flags and the links.
READ = {
    "subject, relation, object": (
        "a,likes,b,2020 | b,hates,c,2020 | c,likes,a,2021 | d,helps,c,2021",
        "",
        TRIANGLE,
    ),
    "a relation under an unknown name": (
        "wer;tat;wen;jahr | a;lobt;b;2020 | b;ruft;c;2020 | c;lobt;a;2021 | d;ruft;c;2021",
        "",
        TRIANGLE,
    ),
    "recipient before actor": (
        "year,observer,recipient,act,actor | 2020,x,a,groom,b | 2021,y,b,play,c",
        "--directed",
        "2020: b>a; 2021: c>b",
    ),
    "stations by id and by name": (
        "trip,bike,year,from_station_id,from_station_name,to_station_id,to_station_name | "
        "7,70,2020,1,Mill,2,Park | 8,71,2020,2,Park,3,Quay | 9,70,2021,3,Quay,1,Mill",
        "--directed",
        "2020: 1>2 2>3; 2021: 3>1",
    ),
    "teams beside scores": (
        "year,home_score,away_score,home_team,away_team | 2020,1,0,a,b | 2020,2,1,b,c | 2021,0,2,c,a | "
        "2021,3,1,d,c",
        "",
        TRIANGLE,
    ),
    "buyers keep the order of their columns": (
        "hash,buyer,seller,year | h1,a,b,2020",
        "--directed",
        "2020: a>b",
    ),
    "measurements are not nodes": (
        "debitor,glaubiger,year,gdp1,gdp2 | a,b,2020,1.5,2.5 | b,c,2020,2.5,0.1",
        "",
        "2020: a-b b-c",
    ),
    "start and end are nodes": ("start,end,year | 1,2,2020 | 2,3,2021", "", "2020: 1-2; 2021: 2-3"),
    "tail before head": ("tail,head,time | a,b,0", "--directed", "0: a>b"),
    "head and tail, undirected": ("head,tail,time | a,b,0", "", "0: a-b"),
    "spells of dates": (
        "Source,Target,Start,End | a,b,2020-01-10,2020-03-01 | b,c,2020-02-15,",
        "--window month",
        "2020-01: a-b; 2020-02: a-b b-c; 2020-03: a-b b-c",
    ),
    "spells of years": (
        "a,b,start_year,end_year | x,y,2001,2002 | y,z,2002,9999 | x,z,2003,2003",
        "",
        "2001: x-y; 2002: x-y y-z; 2003: x-z y-z",
    ),
    "from and to are times": ("ego,alter,from,to | a,b,1,2 | b,c,2,NA", "", "1: a-b; 2: a-b b-c"),
    "from and to are nodes": ("from,to,start,end | 1,2,1,2 | 2,3,2,2", "", "1: 1-2; 2: 1-2 2-3"),
    "changes in two words": (
        "t,u,v,x | 0,a,b,tie_formed | 1,b,c,tie_formed | 1,a,b,tie_dissolved",
        "",
        "0: a-b; 1: b-c",
    ),
    "a state is no change": ("u,v,t,status | a,b,0,open | b,c,1,closed", "", "0: a-b; 1: b-c"),
    "lists that outnumber the columns": (
        "u,v,t | a,b;c;d,0 | b,a;c;d,1 | c,d,1 | d,c,1",
        "--directed",
        "0: a>b a>c a>d; 1: b>a b>c b>d c>d d>c",
    ),
    "a year without its century": ("u,v,yy,mm | a,b,99,12 | b,c,0,1", "", "1999-12: a-b; 2000-01: b-c"),
    "a title above a header": (
        "Loans | lender,borrower | B1,B2 | B2,B3",
        "--columns source,target",
        "0: B1-B2 B2-B3",
    ),
    "valid from, valid to": (
        "wer,wen,valid_from,valid_to | a,b,31.01.2020,01.02.2020 | b,c,01.02.2020,31.12.9999",
        "--window month",
        "2020-01: a-b; 2020-02: a-b b-c",
    ),
    "a terminus is not included": (
        "onset,terminus,tail,head | 0,2,1,2 | 1,3,2,3",
        "",
        "0: 1-2; 1: 1-2 2-3; 2: 2-3",
    ),
    "an instant is not included": (
        "u,v,begin,end | a,b,2020-01-01 10:00,2020-01-01 12:00",
        "--window hour",
        "2020-01-01 10:00: a-b; 2020-01-01 11:00: a-b",
    ),
    "a month is included whole": (
        "u,v,start,end | a,b,2020-01,2020-01",
        "--window 16d",
        "2020-01-01: a-b; 2020-01-17: a-b",
    ),
    "spells through the period": (
        "u,v,start,end | a,b,1,9 | b,c,0,",
        "--start 4 --end 5",
        "4: a-b b-c; 5: a-b b-c",
    ),
    "a time and an end": (
        "u,v,date,end_date | a,b,2020-01-05,2020-02-01",
        "--window month",
        "2020-01: a-b; 2020-02: a-b",
    ),
    "a start and a duration": ("u,v,onset,duration | a,b,0,2 | b,c,2,1", "", "0: a-b; 1: a-b; 2: b-c"),
    "a duration in days": (
        "u,v,start,duration_days | a,b,2020-01-30,3",
        "--window month",
        "2020-01: a-b; 2020-02: a-b",
    ),
    "a call's duration is no spell": (
        "caller,callee,time,duration | a,b,0,50 | b,c,1,7",
        "",
        "0: a-b; 1: b-c",
    ),
    "Gephi's intervals": (
        'Source,Target,timeset | a,b,"<[1.0, 2.0]; [4.0, Infinity]>" | b,c,"<[2.0, 4.0)>"',
        "",
        "1: a-b; 2: a-b b-c; 3: b-c; 4: a-b",
    ),
    "Gephi's timestamps": (
        'Source,Target,timeset | a,b,"<[1.0, 3.0]>" | b,c,"<[2.0]>"',
        "",
        "1: a-b; 2: b-c; 3: a-b",
    ),
    "a database's ranges": (
        'u,v,period | a,b,"[2020-01-01,2020-03-01)"',
        "--window month",
        "2020-01: a-b; 2020-02: a-b",
    ),
    "plus and minus": ("1 2 + 0 | 2 3 + 1 | 2 1 - 2 | 1 2 + 3", "", "0: 1-2; 1: 1-2 2-3; 2: 2-3; 3: 1-2 2-3"),
    "follow and unfollow, out of order": (
        "t,u,v,what | 2,a,b,Unfollow | 0,a,b,Follow | 1,b,a,Follow",
        "--directed",
        "0: a>b; 1: a>b b>a; 2: b>a",
    ),
    "KONECT's dynamic networks": ("% sym dynamic | 1 2 +1 0 | 2 3 +1 0 | 1 2 -1 1", "", "0: 1-2 2-3; 1: 2-3"),
    "dyads by year": (
        "s1,s2,year,pact | a,b,2020,1 | a,c,2020,0 | b,c,2020,1 | a,b,2021,0 | a,c,2021,1 | b,c,2021,0",
        "",
        "2020: a-b b-c; 2021: a-c",
    ),
    "a tie in words": ("i,j,wave,is_linked | a,b,1,TRUE | a,c,1,FALSE | b,c,2,TRUE", "", "1: a-b; 2: b-c"),
    "a flag is no tie": ("u,v,t,is_weekend | a,b,0,0 | b,c,1,1", "", "0: a-b; 1: b-c"),
    "a column for each year": (
        "exporter,importer,2020,2021 | a,b,1,0 | b,c,1,0 | a,c,0,1 | c,d,0,1",
        "",
        TRIANGLE,
    ),
    "a column for each wave": ("from,to,w1,w2 | a,b,1,0 | b,c,1,1", "", "1: a-b b-c; 2: b-c"),
    "addresses": (
        'From,To,year | a@x,"b@x, c@x",2020 | b@x,d@x; ,2021',
        "--directed --list-separator ,",
        "2020: a@x>b@x a@x>c@x; 2021: b@x>d@x;",
    ),
    "addresses between spaces": ("From,To,year | a@x,b@x c@x,2020", "", "2020: a@x-b@x a@x-c@x"),
    "names between bars": ("u,v,t | a,b|c,0 | b,c,1", "", "0: a-b a-c; 1: b-c"),
    "ids between commas": ('u,v,t | 1,"2,3",0 | 2,3,1', "", "0: 1-2 1-3; 1: 2-3"),
    "lists in brackets": (
        """u,v,t | a,"['b', ""O'Neil, C""]",0 | b,['a'],1 | d,[],1""",
        "",
        "0: O'Neil, C-a a-b; 1: a-b",
    ),
    "R's vectors": ('u;v;t | a;"c(""b"", ""c"")";0 | b;c;1', "", "0: a-b a-c; 1: b-c"),
    "surnames first": (
        'u,v,t | "Li, Ann","Ray, Bo",0 | "Ray, Bo","Li, Cy",1',
        "",
        "0: Li, Ann-Ray, Bo; 1: Li, Cy-Ray, Bo",
    ),
    "double names": ("u,v,t | Mary,Mary Ann,0 | Ann,Mary,1", "", "0: Mary-Mary Ann; 1: Ann-Mary"),
    "coordinates": (
        'u,v,t | "[0, 1]","[1, 1]",0 | "[1, 1]","[1, 0]",1',
        "",
        "0: [0, 1]-[1, 1]; 1: [1, 0]-[1, 1]",
    ),
    "one name in brackets": ("u,v,t | a,[deleted],0 | a,b,1", "", "0: [deleted]-a; 1: a-b"),
    "Namibia": ("u,v,t | ZA,NA,0 | BW,NA,1", "", "0: NA-ZA; 1: BW-NA"),
    "Namibia, from R": ('"u","v","t" | "ZA","NA",0', "", "0: NA-ZA"),
    "NA as told": ("u,v,t | 1,NA,0 | 1,2,0", "--na-values none", "0: 1-2 1-NA"),
    "users and their friends": (
        "user_id,friend_id,year | 1,2,2020 | 2,2,2020 | 2,3,2021",
        "",
        "2020: 1-2; 2021: 2-3",
    ),
    "papers that cite papers": (
        "citing_paper,cited_paper,year | 1,2,2020 | 2,3,2021",
        "",
        "2020: 1-2; 2021: 2-3",
    ),
    "KONECT's two sides": ("% bip unweighted | 1 1 1 0 | 2 1 1 0", "", "0: 1>1 2>1"),
    "hours in a number": (
        "u,v,t | a,b,2021013123 | b,c,2021020100",
        "--window day",
        "2021-01-31: a-b; 2021-02-01: b-c",
    ),
    "seasons": ("u,v,season | a,b,199899 | b,c,199900", "", "1998: a-b; 1999: b-c"),
    "seasons that look like months": ("u,v,season | a,b,2010-11 | b,c,2011-12", "", "2010: a-b; 2011: b-c"),
    "weeks": ("u,v,yearweek | a,b,202053 | b,c,202101", "", "2020-12-28: a-b; 2021-01-04: b-c"),
    "quarters": ("u,v,quarter | a,b,20204 | b,c,20211", "", "2020Q4: a-b; 2021Q1: b-c"),
    "day, month, year": (
        "day,month,year,u,v | 31,12,2020,a,b | 1,1,2021,b,c",
        "--window day",
        "2020-12-31: a-b; 2021-01-01: b-c",
    ),
    "a month by name": (
        "Jahr;Monat;von;nach | 2020;Dez;a;b | 2021;Januar;b;c",
        "",
        "2020-12: a-b; 2021-01: b-c",
    ),
    "parts with a prefix": ("u,v,iyear,imonth | a,b,2020,12 | b,c,2021,1", "", "2020-12: a-b; 2021-01: b-c"),
    "year and quarter": ("u,v,year,quarter | a,b,2020,Q4 | b,c,2021,Q1", "", "2020Q4: a-b; 2021Q1: b-c"),
    "year and week": ("u,v,year,week | a,b,2021,1 | b,c,2021,2", "", "2021-01-04: a-b; 2021-01-11: b-c"),
    "date and hour": (
        "u,v,date,hour | a,b,2021-01-01,23 | b,c,2021-01-02,0",
        "--window 1h",
        "2021-01-01: a-b; 2021-01-02: b-c",
    ),
    "nominations": (
        "name,friend1,friend2,wave | a,b,c,1 | b,a,,1 | c,,,2 | d,a,,2",
        "--directed",
        "1: a>b a>c b>a; 2: d>a",
    ),
    "nominations without a time": (
        "pupil,choice_1,choice_2 | Ann,Bo,Cy | Bo,Cy,",
        "",
        "0: Ann-Bo Ann-Cy Bo-Cy",
    ),
    "a header of known words": (
        "Mentor,Student | Ann,Bo | Bo,Cy",
        "--columns source,target",
        "0: Ann-Bo Bo-Cy",
    ),
    "a header above codes": ("geber,nehmer | K1,K2 | K3,K4", "--columns source,target", "0: K1-K2 K3-K4"),
    "a header as told": ("geber,nehmer | ann,bo", "--columns source,target --header", "0: ann-bo"),
    "no header as told": ("from,to | ann,bo", "--columns source,target --no-header", "0: ann-bo from-to"),
    "a duration as the weight": (
        "source,target,time,duration | a,b,0,3",
        "--columns source,target,time,duration --counts",
        "0: a-b*3",
    ),
}


@cases(READ)
def test_read_rightly(case, command, links):
    lines, flags, expected = case
    assert links(command(text(lines), flags)) == expected


# The file, the flags, the cause that the refusal names, and the links once its first advice is taken.
REFUSED = {
    "an observer first": (
        "jahr;wer;tier;partner | 2020;o1;a;b | 2020;o1;b;c | 2021;o2;c;a | 2021;o2;d;c",
        "",
        "more than one way",
        TRIANGLE,
    ),
    "a source of news": (
        "source,who,target,year | wire,a,b,2020 | wire,b,c,2020 | post,c,a,2021 | post,d,c,2021",
        "",
        "more than one way",
        TRIANGLE,
    ),
    "a numbered relation": (
        "11 1 12 2020 | 12 2 13 2020 | 13 1 11 2021 | 14 2 13 2021",
        "",
        "more than one way",
        "2020: 11-12 12-13; 2021: 11-13 13-14",
    ),
    "triples without a time": ("a likes b | b hates c | c likes a", "", "single snapshot", "0: a-b a-c b-c"),
    "head before tail": ("head,tail,time | a,b,0", "--directed", "direction", "0: a>b"),
    "two dates without names": (
        "a b 2020-01-05 2020-02-03",
        "--window month",
        "more than one way",
        "2020-01: a-b; 2020-02: a-b",
    ),
    "a spell and a time": (
        "u,v,year,start,end | a,b,2001,2000,2001",
        "",
        "both a spell",
        "2000: a-b; 2001: a-b",
    ),
    "signs or changes": (
        "u,v,t,x | a,b,0,1 | b,c,0,1 | a,b,1,-1",
        "",
        "add and remove",
        "0: a-b b-c; 1: b-c",
    ),
    "sampled non-links": ("src,dst,t,label | a,b,0,1 | a,c,0,0", "", "no link", "0: a-b"),
    "an unknown yes or no": ("u,v,wave,advice | a,b,1,yes | a,c,1,no", "", "no link", "1: a-b"),
    "dyads with amounts": (
        "s1,s2,year,trade | a,b,2020,7 | a,c,2020,0 | b,c,2020,2 | a,b,2021,0 | a,c,2021,3 | b,c,2021,0",
        "",
        "no link",
        "2020: a-b b-c; 2021: a-c",
    ),
    "a tie and no time": ("source,target,allied | a,b,1 | a,c,0", "", "only 0 and 1", "0: a-b"),
    "a tie in words and no time": (
        "source,target,allied | a,b,yes | a,c,no",
        "",
        "single snapshot",
        "0: a-b",
    ),
    "lists of strangers": ("u,v,t | a,x;y,0 | b,y;z,0", "", "several nodes", "0: a-x a-y b-y b-z"),
    "users and films": ("userId,movieId,year | 1,1,2020 | 1,2,2020", "", "two kinds", "2020: 1>1 1>2"),
    "two kinds of id": ("wasp_id,fig_id,year | 1,1,2020 | 1,2,2020", "", "two kinds", "2020: 1>1 1>2"),
    "people and firms": ("director,company,year | 1,2,2020 | 2,3,2020", "", "two kinds", "2020: 1>2 2>3"),
    "a missing tie": (
        "u,v,t,tie | 1,2,0,1 | 9,1,0,9 | 9,2,0,1",
        "--columns source,target,time,tie",
        "missing value",
        "0: 1-2 2-9",
    ),
    "names and a slash": ("u,v,t | a,b/c,0 | b,c,1", "", "several nodes", "0: a-b a-c; 1: b-c"),
    "a date of deletion": ("u,v,created,deleted | a,b,2020,2021", "", "later times", "2020: a-b; 2021: a-b"),
    "zero for nobody": (
        "u,v,t | 1,2,1 | 2,0,1 | 3,0,2 | 1,3,2 | 4,0,2",
        "",
        "a missing node",
        "1: 1-2; 2: 1-3",
    ),
    "minus one": ("u,v,t | 1,2,0 | 3,-1,0", "", "a missing node", "0: 1-2"),
    "nines": ("u,v,t | 1,2,0 | 3,999,0 | 3,4,0", "", "a missing node", "0: 1-2 3-4"),
    "unknown among names": ("u,v,t | a,b,0 | c,Unknown,0", "", "a missing node", "0: a-b"),
    "zero among nominations": (
        "id,friend1,friend2,friend3 | 1,2,3,0 | 2,1,0,0 | 3,0,0,0",
        "",
        "a missing node",
        "0: 1-2 1-3",
    ),
    "a wide table without names": (
        "1 2 3 4 | 2 1 3 4 | 3 4 1 2 | 4 1 2 3",
        "",
        "wide table",
        "0: 1-2 1-3 1-4 2-3 2-4 3-4",
    ),
    "R's days": ("u,v,date | a,b,18262 | b,c,18293", "--window month", "1970", "2020-01: a-b; 2020-02: b-c"),
    "R's days or a spreadsheet's": (
        "u,v,date | a,b,20089 | b,c,20120",
        "--window month",
        "1970",
        "2025-01: a-b; 2025-02: b-c",
    ),
    "days cut as seconds": (
        "u,v,t | a,b,18262 | b,c,18269",
        "--window 7d",
        "day numbers",
        "2020-01-01: a-b; 2020-01-08: b-c",
    ),
    "the year last": (
        "u,v,t | a,b,31012020 | b,c,1022020",
        "--window 1d",
        "without separators",
        "2020-01-31: a-b; 2020-02-01: b-c",
    ),
    "a year of two digits": (
        "u,v,date | a,b,991231 | b,c,991230",
        "--window 1d",
        "without separators",
        "1999-12-30: b-c; 1999-12-31: a-b",
    ),
    "a date in three columns without names": (
        "a b 2020 12 31 | b c 2021 1 1",
        "--window 1d",
        "more than one way",
        "2020-12-31: a-b; 2021-01-01: b-c",
    ),
}


@cases(REFUSED)
def test_the_advice_of_a_refusal_leads_to_the_right_network(case, advised, links):
    lines, flags, cause, expected = case
    assert links(advised(text(lines), flags, cause)) == expected


# The file, the flags, the warning and the links.
WARNED = {
    "NA among numbers": (
        "u,v,t | 1,2,0 | 3,NA,0",
        "",
        "'NA' was taken as the code for a missing node",
        "0: 1-2",
    ),
    "NA without quotes, from R": ('"u","v","t" | "a","b",0 | "c",NA,0', "", "a missing node", "0: a-b"),
    "a flag in a log": (
        "u,v,date,read | a,b,2020-01-01 10:00,0 | b,c,2020-01-01 11:00,1",
        "--window year",
        "'read' is not used",
        "2020: a-b b-c",
    ),
    "NA among codes": ("u,v,t | S1,S2,0 | S3,NA,0", "", "a missing node", "0: S1-S2"),
    "a header that joins nobody": (
        "x,y | a,b | b,c | c,a",
        "--columns source,target",
        "--no-header",
        "0: a-b a-c b-c",
    ),
    "copies": ("from,to,cc,year | a,b,c,2020", "", "source,target,target,time", "2020: a-b"),
    "a later date": (
        "u,v,date,returned | a,b,2020-01-01,2021-01-01",
        "--window year",
        "time,end",
        "2020: a-b",
    ),
    "a first row like no other": ("x,y | a,b | b,c", "--columns source,target", "--header", "0: a-b b-c x-y"),
}


@cases(WARNED)
def test_read_with_a_warning(case, command, links):
    lines, flags, warning, expected = case
    with pytest.warns(dp.DPGMWarning, match=warning):
        assert links(command(text(lines), flags)) == expected


@pytest.mark.parametrize(
    ("lines", "flags", "message"),
    [
        ("u,v,start,end | a,b,1,2 | a,c,1,3 | b,c,5,4", "", "line 4: the end, 4, comes before the start, 5"),
        ("u,v,start,end | a,b,1,2 | a,c,1,3 | b,c,1,soon", "", "line 4: the time 'soon'"),
        ("u,v,start,duration | a,b,2020-01-01,3", "--window month", "have no unit"),
        ("u,v,t,op | a,b,0,del | a,b,1,add", "", "line 2: this removes a link that no earlier row adds"),
        ("u,v,year,month | a,b,2020,1 | a,b,2020,2 | a,b,2020,13", "", "line 4: the time '2020-13'"),
        ("u,v,t | a,b,2019.25 | a,b,2020.5", "--window 7d", "snapshot numbers or years"),
        ("u,v,year,semester | a,b,2020,1 | a,b,2020,2 | a,b,2021,1", "", "spread over 'year' and 'semester'"),
        ("year,id,a,b,c | 2020,a,0,1,0 | 2020,b,1,0,1 | 2020,c,0,1,0", "", "matrix with further columns"),
        ("1 2 3 | 2 1 | 3 1 4 5 | 4 3", "", "Many rows differ in length"),
        ("u,v,t | a,b,737791 | b,c,737830", "--window 7d", "span less than the window"),
        ("a,b,1,2", "--columns source,target,_,end", "no time"),
        ("a,b,1,2,3", "--columns source,target,time,end,change", "only one of"),
        ("a,b,2020,2", "--columns source,target,year,day", "year,month,day"),
    ],
)
def test_mistakes(lines, flags, message, command):
    with pytest.raises(dp.InputError, match=message):
        command(text(lines), flags)


@pytest.mark.parametrize(
    "lines",
    [
        "u,v,t | a,b,0 | c,,0",
        "u,v,t | ,c,0 | a,b,0",
        "u,v,t | a,b,0 | c,d",
        "u,v,t | a,b,0 | a,b,0 | c,d,NA",
        "a b 0 | a b 0 | a b 0 | c d",
    ],
)
def test_incomplete_rows_are_dropped_on_request_and_counted(lines, advised, links):
    with pytest.warns(dp.DPGMWarning, match="1 incomplete row"):
        network = advised(text(lines), "", r"line \d: ")
    assert links(network) == "0: a-b" and network.num_nodes == 2
    assert network.reading.changes["incomplete"] == 1


def test_a_last_line_without_a_line_end_is_judged_too(read):
    with pytest.raises(dp.InputError, match="no link"):
        read("u,v,t,met\na,b,0,1\na,c,0,0")


def test_totals_under_nominations(read, links):
    assert links(read(text("id,friend1,friend2 | 1,2,3 | 2,1,3 | Total,3,6"))) == "0: 1-2 1-3 2-3"


def test_a_missing_tie_is_unobserved_and_a_node_without_links_stays(read):
    network = read(text("u,v,t,tie | a,b,0,1 | a,c,0,NA | b,c,0,0 | a,d,0,0"))
    assert network.nodes.tolist() == list("abcd")
    assert network.hidden.tolist() == [[0, 0, 2]]


def test_a_listed_node_is_never_a_code(read):
    assert read(text("u,v,t | 1,NA,0 | 2,-1,0"), nodes=["1", "2", "NA", "-1"]).num_links == 2


def test_two_sides_without_names_are_told_by_their_numbering(read):
    rows = "".join(f"{n % 6 + 1} {n % 13 + 1} {2000 + n % 2}\n" for n in range(78))
    with pytest.raises(dp.InputError, match="--bipartite"):
        read(rows)
    assert (read(rows, bipartite=True).num_nodes, read(rows, bipartite=False).num_nodes) == (19, 13)


def test_frames_with_lists_and_open_spells(links):
    start = pd.to_datetime(["2020-01-05", "2020-02-01"])
    frame = pd.DataFrame(
        {"from": ["a", "b"], "to": [["b", "c"], np.array(["c"])], "start": start, "end": [start[0], None]}
    )
    assert links(dp.read_edges(frame, window="month")) == "2020-01: a-b a-c; 2020-02: b-c"


def test_spells_agree_with_one_row_for_each_step(read, monkeypatch):
    rng = np.random.default_rng(0)
    spells = [(f"a{u}", f"a{v}", t, t + n) for u, v, t, n in rng.integers(0, [9, 9, 12, 4], (150, 4))]
    monkeypatch.setattr("dpgm_ppl.data.io.formats.decoding.BLOCK", 300)
    steps = "".join(f"{u},{v},{t}\n" for u, v, first, last in spells for t in range(first, last + 1))
    expected = read("u,v,t\n" + steps, counts=True, empty="keep")
    assert (
        read(
            "u,v,start,end\n" + "".join("{},{},{},{}\n".format(*s) for s in spells), counts=True, empty="keep"
        )
        == expected
    )


@pytest.mark.parametrize(
    ("listing", "nodes"),
    [
        ("student | 1 | 2 | 3", [1, 2, 3]),
        ("Pupil ID | 1 | 2 | 3", [1, 2, 3]),
        ("country,region | 1,north | 2,south | 3,south", [1, 2, 3]),
        ("class,number | x,3 | x,2 | y,1", [3, 2, 1]),
        ("3 | 1 | 2", [3, 1, 2]),
    ],
)
def test_a_header_in_the_node_list(listing, nodes, read, write):
    assert read("u,v,t\n1,2,0\n", nodes=write(text(listing), "nodes.csv")).nodes.tolist() == nodes


def test_a_doubtful_first_line_of_the_node_list(read, write):
    with pytest.warns(dp.DPGMWarning, match="'Kürzel' was taken for the header"):
        assert read("u,v,t\nAA,BB,0\n", nodes=write("Kürzel\nAA\nBB\n", "n.csv")).num_nodes == 2
    with pytest.warns(dp.DPGMWarning, match="'cy'.*taken for a node"):
        assert read("u,v,t\nann,bo,0\n", nodes=write("cy\nann\nbo\n", "n.csv")).num_nodes == 3
    assert read("u,v,t\nuser2,user3,0\n", nodes=write("user1\nuser2\nuser3\n", "n.csv")).num_nodes == 3


def test_the_reading_shows_the_columns_and_a_first_row(read):
    told = str(
        read(text("Start,End,From,To | 2020-01-10,2020-02-03,Ann,Bo"), window="month", directed=True).reading
    )
    assert "source = 'From', target = 'To', time = 'Start', end = 'End'" in told
    assert "First row: from 'Ann' to 'Bo', lasting from 2020-01-10 to 2020-02-03" in told
