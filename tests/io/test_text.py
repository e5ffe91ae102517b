"""Delimited text: what is guessed, what is refused, and where a fault is said to be."""

import csv
import gzip
import io
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from discrim_core import limits
from discrim_core.errors import InputError
from discrim_core.io.readers.sources import open_source
from discrim_core.io.readers.table import ColumnSelection
from discrim_core.io.readers.text import delimited as text
from discrim_core.io.readers.text import parsers

BODY = "".join(f"{'ab'[row % 2]},{row}.5,{row % 7}\n" for row in range(600))
LONG = "kind,x,y\n" + BODY


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1)
    monkeypatch.setattr(text, "SAMPLE_BYTES", 512)


@pytest.fixture(params=["python", "arrow", "compiled"])
def each_parser(request, monkeypatch):
    """A file's size chooses which has the first try."""
    monkeypatch.setattr(parsers, "FEW_CELLS", 10**9 if request.param == "python" else 0)
    monkeypatch.setattr(parsers, "COMPILED_CELLS", 0 if request.param == "compiled" else 10**9)
    monkeypatch.setattr(parsers, "is_large", lambda *_: True)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (LONG + "a,12..5,1", r"line 602, column 'x': '12\.\.5' is not a number"),
        ("kind,x\na,12..5\nb,3\na,4\n", "line 2, column 'x'"),
        ("kind,x\na,12..5\nb,3\n", "line 2, column 'x'"),
        (",kind,x\n0,a,12..5\n1,b,3\n2,a,4\n", "line 2, column 'x'"),
        ('Title\n\nkind,x,y\n"a\nb",1,2\n\n,,\n' + BODY + "a,1,O\n", "line 608, column 'y'"),
        ("kind;x\na;1,5\nb;2,5\na;3.5\nb;4,5\n", "line 4, column 'x'.*decimal"),
        ("kind,x\n" + "a,?\n" * 600 + "b,1\nb,2\n", r"line 2, column 'x': '\?'.*key missing"),
        ("kind,x,y\na,$1,1\nb,€2,2\n", r"line 3, column 'x': '€2' is in another unit than '\$1'"),
        ("kind,x,y\n,cm,kg\n" + BODY, "line 2, column 'x': 'cm'"),
        (LONG + LONG, "line 602, column 'x'"),
        ("kind;x\na;1.234\nb;987\n", "decimal or thousands"),
        ('kind,x\na,"1,234"\nb,987\n', "decimal or thousands"),
        ("x,kind\n1,5,a\n1,6,b\n2,5,a\n", "2 names, but the rows have 3 cells.*decimal commas"),
        (LONG + "a,1", "line 602 has 2 cells.*cut off"),
        ("x,kind\n1,rose\n2,rose\n3,ro", "line 4: the file seems cut off"),
        (LONG + "a,1,2,3\n", "line 602 has 4 cells"),
        (LONG + 'a,1,"2', "line 602: a quote"),
        ('kind,x,y\n"a,1,2\n' + BODY, "line 2: a quote"),
        (LONG + '"a,1,2\n"b",1,2\n', "line 602: a quote"),
        (LONG + "\0" * 50, "line 602: a zero byte"),
        (gzip.compress(LONG.encode())[:-20], "cut off"),
        (LONG.encode("utf-16")[:-1], "cut off"),
        ("kind,x\né,1\n".encode() + "é,2\n".encode("cp1252"), "line 3.*mixes encodings"),
        ("kind,x\nроза,1\n".encode("cp1251"), "line 2.*Set the key encoding"),
        (b"", "is empty"),
        (b"\xef\xbb\xbf\n \n", "is empty"),
        ("kind,x,y\n", "is empty"),
        ("kind,x, x\na,1,2\n", "'x' is repeated"),
        ("Kind,KIND,x\na,b,1\n", "could be any of"),
        (BODY, "Set header"),
        ("," * limits.COLUMNS + "x\n", f"the limit is {limits.COLUMNS:,}"),
        (gzip.compress(b"x" * (limits.LINE_BYTES + 2**21), 1), "16 MiB at most"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "the workbook is corrupt"),
    ],
    ids=lambda value: ascii(value[-24:]),
)
def test_a_bad_file_is_refused_with_its_cause(contents, message, read, saved, monkeypatch, each_parser):
    if "MiB" in message:
        monkeypatch.setattr(text, "SAMPLE_BYTES", 1 << 20)
    with pytest.raises(InputError, match=message):
        read(saved(contents))


@pytest.mark.parametrize(
    ("contents", "keys", "labels", "numbers"),
    [
        ("kind;x\na;1.234\nb;987\n", {"thousands": "."}, ["a", "b"], [[1234], [987]]),
        ("kind;x\na;1.234\nb;987\n", {"decimal": "."}, ["a", "b"], [[1.234], [987]]),
        ("kind;x\na;1,234\nb;9,870\n", {}, ["a", "b"], [[1.234], [9.87]]),
        ("kind;x\n1,0;1,5\n2,5;2\n", {}, ["1", "2.5"], [[1.5], [2]]),
        ("kind,x\n01,1\n1.0,2\n1.10,3\n.,4\n", {}, ["01", "1", "1.10", None], [[1], [2], [3], [4]]),
        ("kind,x,y\na,1,1\na,2,2\na,3,3\n", {}, ["a"] * 3, [[1, 1], [2, 2], [3, 3]]),  # no totals
        ("kind:x\na:1\n", {"delimiter": ":"}, ["a"], [[1]]),
        ("kind,x\nя,1\n".encode("cp1251"), {"encoding": "cp1251"}, ["я"], [[1]]),
        ("kind,x\na,?\nb,-99.0\nc,1\n", {"missing": ("?", "-99")}, ["a", "b", "c"], [[None], [None], [1]]),
        ("a,1\nb,2\n", {"header": 0, "label": "x1"}, ["a", "b"], [[1], [2]]),
        ("by,me\nkind,x\na,1\n", {"header": 2}, ["a"], [[1]]),
        ("kind,400,410\n" + "a,1,2\n" * 3, {}, ["a"] * 3, [[1, 2]] * 3),
        ("0,1,2\n5,6,1\n7,8,1\n", {"label": "2"}, ["1", "1"], [[5, 6], [7, 8]]),
        ("kind,x\na,inf\nb,-1E+3\nc,+.5\n", {}, ["a", "b", "c"], [[float("inf")], [-1000], [0.5]]),
        ("x\n1,5\n2,5\n3,5\n", {"label": None}, [], [[1.5], [2.5], [3.5]]),
        ('x\n1\n""\n\n2\n', {"label": None}, [], [[1], [None], [2]]),
        ("# kind x\n1 2.5\n2 3.5\n", {}, ["1", "2"], [[2.5], [3.5]]),
        ("kind,x,day\na,1,2024-01-02\nb,2,2024-01-03\n", {}, ["a", "b"], [[1], [2]]),
    ],
)
def test_small_files(contents, keys, labels, numbers, read, saved, each_parser):
    found = read(saved(contents), **keys)
    assert (found.labels, found.numbers) == (labels, numbers)


def test_a_class_that_is_an_id_is_refused_before_the_rest_is_read(read, saved, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1 << 18)
    with pytest.raises(InputError, match=r"column 'kind' has at least .* 2,000 groups"):
        read(saved("kind,x\n" + "".join(f"r{row},1\n" for row in range(60_000)) + "a,1..2\n"))


def test_a_column_of_subjects_may_have_any_number_of_values(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1 << 18)
    source = open_source(str(saved("who,x\n" + "".join(f"r{row},1\n" for row in range(60_000)))))
    table = source.table(ColumnSelection(("x",), labels=("who",), many_valued=("who",)), str(tmp_path / "scratch"))
    assert table.labels("who", 59_998, 60_000).texts == ["r59998", "r59999"]


def test_each_guess_names_the_key_that_overrules_it(read, saved):
    notes = read(saved("Title\nkind;x;y\né;1.234,5;1\nb;2,5;2\n".encode("cp1252"))).notes
    for key in ("encoding", "delimiter", "decimal", "thousands", "header"):
        assert f"(key: {key})" in notes
    assert read(saved(LONG)).notes == ""


def test_a_code_page_may_first_show_far_down(read, saved):
    found = read(saved((LONG + "é,1,2\n").encode("cp1252")))
    assert found.labels[-1] == "é"
    assert "Windows-1252" in found.notes


def test_columns_that_prove_to_be_text_or_empty_are_left_out(read, saved, each_parser):
    path = saved("kind,x,late,none\n" + "a,1,,\n" * 600 + "b,2,dry,\nb,3,wet,\n")
    assert read(path).table.left_out == ("late", "none")
    with pytest.raises(InputError, match=r"line 602, column 'late'.*holds text"):
        read(path, var=["x", "late"])


def test_a_row_s_place_is_its_line_in_its_file(read, saved, each_parser):
    assert read(saved("Title\n\n" + LONG + "\n\na,inf,1\n")).table.place(600) == "line 606"
    second = saved("\n" + LONG, "parts/2.csv")
    assert read(saved(LONG, "parts/1.csv").parent).table.place(601) == f"{second}, line 4"


@pytest.mark.parametrize("seed", range(12))
def test_any_table_that_python_writes_is_read_back(seed, read, saved, each_parser):
    chance = random.Random(seed)
    words = ["a", "b c", "é", 'say "no"', "x,y;z", "two\nlines", '5" pipe', "tab\there"][: 2 + seed % 7]
    rows = [[chance.choice(words), chance.gauss(0, 1e3), chance.random(), chance.choice(words)] for _ in range(500)]
    file = io.StringIO()
    quoting = chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
    writer = csv.writer(file, delimiter=",;\t"[seed % 3], lineterminator=chance.choice(["\n", "\r\n"]), quoting=quoting)
    writer.writerows([["kind", "x", "y", "note"], *rows])
    found = read(saved(file.getvalue().encode(chance.choice(["utf-8", "utf-16"]))), ids=["note"])
    assert [[a, *b, c] for a, b, c in zip(found.labels, found.numbers, found.ids, strict=True)] == rows


def test_staging_is_harmless_twice_at_once_and_reused_until_the_file_changes(saved, tmp_path):
    source, scratch = open_source(str(saved(LONG))), tmp_path / "scratch"

    def total(_=None):
        return source.table(ColumnSelection(("x",)), str(scratch)).numbers(["x"], 0, 600).sum()

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(total, range(3))) == [180_000] * 3
    staged = {path: path.stat().st_mtime_ns for path in scratch.rglob("*")}
    assert total() == 180_000
    assert staged == {path: path.stat().st_mtime_ns for path in scratch.rglob("*")}
    saved(LONG.replace("a,0.5", "a,1.5"))
    assert total() == 180_001


def test_rows_can_be_staged_on_s3(saved, s3_bucket):
    table = open_source(str(saved(LONG))).table(ColumnSelection(("x",)), f"{s3_bucket}/scratch")
    assert (table.numbers(["x"], 0, 600).sum(), table.place(599)) == (180_000, "line 601")


def test_reading_and_writing_tables_never_imports_pandas(saved, tmp_path):
    import pandas as pd

    path = saved("kind;x\na;1,5\nb; .\n;\n")
    pd.DataFrame({"kind": ["a", None], "x": [1, None]}).to_parquet(tmp_path / "t.parquet")
    script = """if True:
        import sys
        from discrim_core.io.convert import ColumnSelection, convert, open_source
        convert(sys.argv[1], "t.zarr")
        wanted = ColumnSelection(("x",), labels=("kind",), ids=("kind",), guessed=True)
        for path in sys.argv[1], "t.parquet", "t.zarr":
            table = open_source(path).table(wanted, "scratch")
            table.numbers(["x"], 0, 2), table.labels("kind", 0, 2), table.ids("kind", 0, 2)
        print("pandas" in sys.modules)"""
    assert subprocess.check_output([sys.executable, "-c", script, path], cwd=tmp_path, text=True) == "False\n"
