"""Packing, encodings, separators, comments and spreadsheets."""

import bz2
import datetime
import gzip
import io
import lzma
import sys
import tarfile
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import dpgm_ppl as dp
from dpgm_ppl.data import limits
from dpgm_ppl.data.io.formats import decoding

HEADER = "source,target,year\n"
BODY = "Zoë,New York,2020\nNA,007,2020\nx#a,Zoë,2021\nNA,Zoë,2022\n"
TEXT = HEADER + BODY
LINKS = [("007", "NA", 2020), ("New York", "Zoë", 2020), ("Zoë", "x#a", 2021), ("NA", "Zoë", 2022)]
RAW = Path(__file__).parents[3] / "shared" / "data" / "raw"


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def tarred(**members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:bz2") as archive:
        for name, text in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(text.encode())
            archive.addfile(entry, io.BytesIO(text.encode()))
    return buffer.getvalue()


FORMS = {
    "plain": TEXT,
    "no header": BODY,
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zip": zipped(**{"readme.html": "hello", "links.csv": TEXT, "__MACOSX/._links.csv": "x"}),
    "tar": tarred(**{"net/README.net": "hello", "net/meta.net": "x", "net/out.net": TEXT}),
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "decomposed once": TEXT.replace("ë", "e\u0308", 1),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "no final line end": TEXT.rstrip(),
    "semicolons": "sep=;\n" + TEXT.replace(",", ";"),
    "bars": TEXT.replace(",", "|"),
    "spaces around": TEXT.replace(",", " , "),
    "quoted spaces": TEXT.replace(",", "  ").replace("New York", '"New York"'),
    "upper case": HEADER.upper() + BODY,
    "unknown names": "Wer,Wen,Wann\n" + BODY,
    "title": "Contacts of 2020, all\nExported,2024-01-01\n,,\n" + TEXT,
    "comments": '# a "quote\n% b, c, d, e\n' + TEXT + "# the end, 1, 2, 3\n",
    "header in a comment": "# " + TEXT,
    "blank rows": TEXT.replace("\n", "\n\n  \n,,\n"),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "some trailing separators": TEXT.replace("2021\n", "2021,,\n"),
    "joined files": (TEXT + "\ufeff" + TEXT),
    "totals": TEXT + "Total,,\n",
    "row names from R": HEADER + "".join(f"{i},{row}\n" for i, row in enumerate(BODY.splitlines(), 1)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_links(form, read, rows):
    assert rows(read(FORMS[form])) == LINKS


def test_streams_and_standard_input(monkeypatch, rows):
    assert rows(dp.read_edges(io.StringIO(TEXT))) == LINKS
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FORMS["gzip"])))
    assert rows(dp.read_edges("-")) == LINKS


def test_code_pages(read, rows):
    with pytest.warns(dp.DPGMWarning, match="Windows-1252.*Zoë"):
        assert rows(read(TEXT.encode("cp1252"))) == LINKS
    russian = (HEADER + "Иван,Анна,1\n").encode("cp1251")
    with pytest.raises(dp.InputError, match=r"'Иван' in cp1251.*--encoding"):
        read(russian)
    assert rows(read(russian, encoding="cp1251")) == [("Анна", "Иван", 1)]


def test_hashtags_are_nodes_and_a_commented_row_of_numbers_is_not(read, rows):
    assert rows(read("# tags\n#a,#b,1\n#b,c,2\n")) == [("#a", "#b", 1), ("#b", "c", 2)]
    assert rows(read("#tags\n#a #b 1\n#b c 2\n")) == [("#a", "#b", 1), ("#b", "c", 2)]
    with pytest.warns(dp.DPGMWarning, match="'# a,b,1' are skipped as comments"):
        assert rows(read('# a,b,1\n"# a",c,1\n')) == [("# a", "c", 1)]
    assert rows(read("u v t\n1 2 1 # first\n#1 3 1\n2 3 2\n")) == [(1, 2, 1), (2, 3, 2)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT + "\n# note\na,b,soon\n", "line 8: the time 'soon'"),
        (TEXT + "a,,2020\n", "line 6: the target is empty"),
        (TEXT + "a,b\n", "line 6: the time is empty"),
        (TEXT + "a,b,inf\n", "line 6: the time 'inf'"),
        (TEXT + "Smith, J,b,2020\n", "line 6: 4 fields where 3"),
        (TEXT + "#N/A,b,2020\n", "line 6: the source is the spreadsheet error"),
        (TEXT + '"a,b,2020\nc,d,2020\n', "line 6: a quote"),
        (TEXT + '"a,b,2020\n"c,d,2020\n', "line 6: the source .* runs over several rows"),
        (HEADER + '"two\nlines",b,2020\n' + BODY + "a,b,x\n", "line 8: the time 'x'"),
        ("Zoë,NA,soon\n" + BODY, "line 1: the time 'soon'"),
        ("1 2 1 1500000000\n" * 3 + "1 2 1500000000\n", "line 4: 3 fields where 4"),
        (TEXT.encode() + "Zoë,a,2020\n".encode("cp1252"), "line 6: byte 0xEB"),
        ("u,v,t\n" + "1,2,3\n" * 8 + "#DIV/0!,2,3\n", "line 10: the source is the spreadsheet error"),
        ("", "is empty"),
        (HEADER, "no rows"),
        ("a,a,1\n", "only self-links"),
        (FORMS["gzip"][:-12], "cannot be unpacked"),
        (zipped(a=TEXT, b="caller,callee,year,minutes\na,b,2020,4\n"), "does not have the columns of a"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old or password-protected"),
        (bytes(range(256)) * 9, "not a text file"),
        ('[{"source": 1}]', "JSON"),
        ("x" * (limits.MAX_LINE + 1), "line 1: longer than"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_bad_files_name_the_cause(content, message, read):
    with pytest.raises(dp.InputError, match=message) as error:
        read(content)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("block", range(60, 75))
def test_block_boundaries_change_nothing(block, monkeypatch, read):
    text = (TEXT + '# note\n"two\nlines",Zoë,2021\n\n' * 9).replace("\n", "\r\n")
    whole = read(text, counts=True)
    monkeypatch.setattr(decoding, "BLOCK", block)
    assert read(text, counts=True) == whole
    with pytest.raises(dp.InputError, match="line 42:"):
        read(text + "a,b,x\n")


@pytest.mark.parametrize("separator", " ,")
def test_blocks_of_integers_agree_with_blocks_of_text(separator, monkeypatch, read):
    plain = "".join(f"{n % 7} {n % 5 + 7} {n % 3} {n % 4 + 1}\n" for n in range(40))
    odd = f"07 8 1 1\n{plain}1.0 8 1.0 2.0\n{plain}\n{plain}{10**20} 7 2 1\n{plain}u v t w\n{plain}"
    text = f"u v t w\n{plain}{odd}".replace(" ", separator)
    whole = read(text, counts=True)
    monkeypatch.setattr(decoding, "BLOCK", 100)
    parts = read(text, counts=True)
    assert parts == whole and parts.reading == whole.reading
    assert {"07", "7", str(10**20)} < set(parts.nodes)
    for row, message in [("1,2,x,1", "the time 'x'"), ("1,2,1,nan", "the weight"), ("1,2", "empty|fields")]:
        with pytest.raises(dp.InputError, match=f"line 247: .*({message})"):
            read(text + row.replace(",", separator), counts=True)


@pytest.mark.parametrize("separator", " ,;")
@pytest.mark.parametrize("collide", [False, True])
def test_fixed_width_blocks_agree_with_blocks_of_text(separator, collide, monkeypatch, read):
    plain = "".join(f"é{n % 7} b{n % 5} 2024-01-{n % 9 + 10} {'ü' * n}x\n" for n in range(40))
    long = "".join(f"{'é' * size}{end} a 2024-01-10 x\n{plain}" for size in (16, 40, 200) for end in "12")
    text = f"u v t note\n{plain}\n{plain}u v t note\n{plain}".replace(" ", separator)
    longer = text + long.replace(" ", separator)
    whole = read(longer, counts=True, window="1d")
    monkeypatch.setattr(decoding, "BLOCK", 1000)
    if collide:
        monkeypatch.setattr("dpgm_ppl.data.io.labels._hash", lambda values: np.zeros(len(values), np.int64))
    parts = read(longer, counts=True, window="1d")
    assert parts == whole and parts.reading == whole.reading and parts.num_nodes == 19
    for row in ("a,b,soon,x", "a,#N/A,2024-01-10,x", "a,b"):
        with pytest.raises(dp.InputError, match="line 124: "):
            read(text + row.replace(",", separator) + "\n", window="1d")


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(links=data)])
def test_expansion_is_limited(pack, monkeypatch, read):
    monkeypatch.setattr(limits, "_ALWAYS_UNPACKED", 10**5)
    with pytest.raises(dp.InputError, match=r"unpacks from [\d,]+ bytes to more than .* unpack it"):
        read(pack(b"a,b,1\n" * 10**6))


def test_too_many_rows_for_the_memory(monkeypatch, read):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=1000))
    with pytest.raises(dp.InputError, match=r"about 100 rows .* GB is free"):
        read("a,b,1\n" * 100)


def test_bad_sources(tmp_path):
    for source, message in [(tmp_path / "none", "Cannot open"), (tmp_path, "Cannot open"), (3, "a path")]:
        with pytest.raises(dp.InputError, match=message):
            dp.read_edges(source)


def test_parquet(tmp_path, rows, read):
    pytest.importorskip("pyarrow")
    path = tmp_path / "links.parquet"
    pd.DataFrame(LINKS, columns=["from", "to", "year"]).set_index("year").to_parquet(path)
    assert rows(dp.read_edges(path)) == LINKS
    with pytest.raises(dp.InputError, match="damaged parquet"):
        read(path.read_bytes()[:-20])


def test_xlsx(tmp_path, rows, monkeypatch):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Some notes"])
    sheet = book.create_sheet("Links")
    for row in (
        [None, "Contacts"],
        [],
        [None, "From", "To", "Date"],
        [None, 1, 7, datetime.date(2024, 1, 31)],
        [None, "1.0", 2.0, "2024-02-01 13:00"],
    ):
        sheet.append(row)
    sheet["C4"].number_format = "000"
    path = tmp_path / "links.xlsx"
    book.save(path)
    expected = [("007", "1", "2024-01"), ("1", "2", "2024-02")]
    assert rows(dp.read_edges(path, window="month")) == expected

    book.copy_worksheet(sheet)["D5"] = "later"
    book.save(path)
    with pytest.raises(dp.InputError, match="several sheets"):
        dp.read_edges(path, window="month")
    assert rows(dp.read_edges(path, window="month", sheet="links")) == expected
    with pytest.raises(dp.InputError, match="row 5: the time 'later'"):
        dp.read_edges(path, window="month", sheet=3)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(dp.InputError, match=r'pip install "\.\[formats\]"'):
        dp.read_edges(path)


@pytest.mark.skipif(not RAW.is_dir(), reason="needs the downloaded networks")
@pytest.mark.filterwarnings("ignore::dpgm_ppl.errors.DPGMWarning")
@pytest.mark.parametrize(
    ("name", "size"),
    {
        "CollegeMsg.txt.gz": (1899, 28, 18922),
        "collegemsg.csv.gz": (1899, 28, 18922),
        "out.opsahl-ucsocial": (1899, 28, 18922),
        "tij_InVS.dat": (92, 2, 974),
        "detailed_list_of_contacts_Hospital.dat_.gz": (75, 1, 1139),
        "soc-sign-bitcoinotc.csv": (5881, 272, 24095),
        "ia-radoslaw-email.edges": (167, 39, 20933),
        "ia-enron-employees.edges": (150, 163, 10023),
    }.items(),
)
def test_downloaded_networks(name, size):
    network = dp.read_edges(RAW / name, window="7d")
    assert (network.num_nodes, network.num_snapshots, network.num_links) == size
