"""Workbooks, SAS files and Parquet, and how inputs are found and identified."""

import datetime
import decimal
import os
from pathlib import Path

import fsspec
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from discrim_core import limits
from discrim_core.errors import InputError
from discrim_core.io.readers.parquet import source as parquet
from discrim_core.io.readers.sources import identify, matches, open_source
from discrim_core.io.readers.statistical import readstat as sas_data

DATA = Path(__file__).parent / "data"
FRAME = pd.DataFrame({"kind": ["a", "b"] * 25, "x": [row / 4 for row in range(50)]})


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_key_sheet_chooses_among_tables(tmp_path, read):
    head = ["kind", "x"]
    path = workbook(tmp_path / "t.xlsx", Old=[head, [1, 1.234], [2.5, 2]], New=[head, ["a", 3], ["b", 4]])
    first = read(path)
    assert (first.labels, first.numbers) == (["1", "2.5"], [[1.234], [2]])
    assert "'Old', 'New' (key: sheet)" in first.notes
    assert read(path, sheet="new").numbers == [[3], [4]]
    with pytest.raises(InputError, match=r"no sheet 'Nev'\. Did you mean 'New'"):
        read(path, sheet="Nev")


@pytest.mark.parametrize("cell", ["12..5", "#DIV/0!", "1,5", datetime.datetime(2024, 5, 1), True])
def test_a_cell_that_is_no_number_is_named(cell, tmp_path, read):
    path = workbook(tmp_path / "t.xlsx", Data=[["kind", "x"], ["a", 1], [], ["b", 2.5], ["b", cell]])
    with pytest.raises(InputError, match="sheet 'Data', row 5, column 'x'"):
        read(path)


def test_a_workbook_s_text_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_TEXT_BYTES", 100)
    with pytest.raises(InputError, match="Save the sheet as CSV"):
        open_source(str(workbook(tmp_path / "t.xlsx", Data=[["x"], [1]])))


@pytest.mark.parametrize("share", [0, 0.02, 0.3, 0.6, 0.9])
@pytest.mark.parametrize("name", ["t.xlsx", "t.parquet", "t5.xpt", "t8.xpt", "t.sas7bdat"])
def test_a_cut_off_file_is_refused(name, share, tmp_path, read):
    path = tmp_path / name
    if name.endswith("xpt"):
        pyreadstat.write_xport(FRAME, path, file_format_version=int(name[1]))
    elif name.endswith("sas7bdat"):
        path.write_bytes((DATA / "plants.sas7bdat").read_bytes())
    else:
        (FRAME.to_excel if name.endswith("xlsx") else FRAME.to_parquet)(path)
    os.truncate(path, int(share * path.stat().st_size) // 80 * 80)
    with pytest.raises(InputError, match=r"cut off|is empty"):
        read(path)


def test_sas_files_are_read_in_batches(tmp_path, read, monkeypatch):
    monkeypatch.setattr(sas_data, "BATCH_CELLS", 28)
    assert read(DATA / "plants.sas7bdat").numbers == read(DATA / "plants.csv", ids=["tag"]).numbers
    for rows in range(41, 51):  # every length of padding
        pyreadstat.write_xport(FRAME[:rows], tmp_path / "t.xpt", file_format_version=(5, 8)[rows % 2])
        found = read(tmp_path / "t.xpt")
        assert (found.numbers, found.table.place(40)) == (FRAME[["x"]][:rows].values.tolist(), "observation 41")


def test_a_sas_date_is_a_variable_only_if_named(tmp_path, read):
    frame = pd.DataFrame({"kind": [1.0, None], "x": [1.0, 2], "day": [0.0, 366]})
    pyreadstat.write_xport(frame, tmp_path / "t.xpt", variable_format={"day": "DATE9."})
    found = read(tmp_path / "t.xpt", ids=["day"])
    assert (found.labels, found.ids) == (["1", None], ["1960-01-01", "1961-01-01"])
    assert read(tmp_path / "t.xpt").variables == ["x"]
    assert read(tmp_path / "t.xpt", var=["day"]).numbers == [[0], [366]]


@pytest.mark.parametrize("rows", range(1, 10))
def test_a_second_data_set_is_never_read_as_rows(rows, tmp_path, read):
    pyreadstat.write_xport(FRAME[:rows], path := tmp_path / "t.xpt", file_format_version=5)
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(InputError, match="several data sets"):
        read(path)


@pytest.mark.parametrize("staged", [False, True])
def test_parquet_s_types(staged, tmp_path, read, monkeypatch):
    monkeypatch.setattr(parquet, "GROUP_CELLS", 1 if staged else 1000)
    columns = {
        "kind": pa.array([1.0, None, 0.1], pa.float32()),
        "count": pa.array([1, None, 3], pa.uint8()),
        "price": [decimal.Decimal("0.30"), decimal.Decimal("1.10"), None],
        "none": [float("nan")] * 3,
        "serial": [2**60 + 1, 5, None],
        "day": [datetime.date(2024, 1, 2)] * 3,
        "typed": ["1", "2", "3..5"],
        "list": [[1], [2], []],
    }
    pq.write_table(pa.table(columns), path := tmp_path / "t.parquet", row_group_size=2)
    found = read(path, ids=["serial"])
    assert (found.labels, found.ids) == (["1", None, "0.1"], [str(2**60 + 1), "5", ""])
    assert (found.numbers, found.table.left_out) == ([[1, 0.3], [None, 1.1], [3, None]], ("none",))
    assert read(path, ids=["day"]).ids == ["2024-01-02"] * 3
    for column, message in {"typed": "row 3, column 'typed'", "day": "not numbers", "list": "one value"}.items():
        with pytest.raises(InputError, match=message):
            read(path, var=[column])


def test_a_corrupt_parquet_page_is_refused(tmp_path, read):
    FRAME.to_parquet(path := tmp_path / "t.parquet")
    contents = path.read_bytes()
    path.write_bytes(contents[:4] + b"\xff" * 40 + contents[44:])
    with pytest.raises(InputError, match="corrupt"):
        read(path)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_a_file_that_lacks_a_column_is_named(ending, tmp_path, read):
    for number, frame in enumerate([FRAME, FRAME.rename(columns={"x": "y"})]):
        getattr(frame, f"to_{ending}")(tmp_path / f"{number}.{ending}", index=False)
    with pytest.raises(InputError, match=f"1.{ending} has no column 'x'"):
        read(tmp_path / f"*.{ending}", var=["x"])


def test_a_missing_file_gets_a_suggestion(saved, tmp_path):
    saved("x\n1\n", "iris.csv")
    with pytest.raises(InputError, match=r"does not exist\. Did you mean 'iris\.csv'"):
        open_source(str(tmp_path / "irsi.csv"))
    with pytest.raises(InputError, match="matches no file"):
        open_source(str(tmp_path / "*.tsv"))


@pytest.mark.parametrize("on_s3", [False, True])
def test_globs_and_digests(on_s3, tmp_path, request):
    root = f"{request.getfixturevalue('s3_bucket') if on_s3 else tmp_path}/in [1]"
    system = fsspec.filesystem("s3") if on_s3 else fsspec.filesystem("file", auto_mkdir=True)
    for name in ["b.csv", "a.csv", "[a].csv", "~$a.csv", ".c.csv", "s.zarr/x/c/0", "s.zarr/x/c/1"]:
        system.pipe_file(f"{root}/{name}", b"12")
    assert matches(f"{root}/*.csv") == [f"{root}/{name}.csv" for name in ("[a]", "a", "b")]
    assert matches(f"{root}/[a].csv") == [f"{root}/[a].csv"]
    assert (matches(f"{root}/*.zarr"), matches(f"{root}/*.tsv")) == ([f"{root}/s.zarr"], [])
    before = identify(f"{root}/s.zarr")
    assert (before["files"], before["bytes"], identify(f"{root}/s.zarr")) == (2, 4, before)
    system.pipe_file(f"{root}/s.zarr/x/c/1", b"21")
    if not on_s3:
        os.utime(f"{root}/s.zarr/x/c/1", (0, 0))  # the clock may not have ticked
    assert identify(f"{root}/s.zarr")["digest"] != before["digest"]


@pytest.mark.parametrize("types", [["f4"] * 4, ["f8", "f4", "i8", "i1"]])
def test_parquet_s_uneven_groups_are_each_decoded_once_and_keep_their_nulls(types, tmp_path, read, spy_on_row_groups):
    x = np.random.default_rng(0).integers(-99, 99, (300, 4)).astype(float)
    x[::7, 1] = x[::11, 3] = np.nan
    columns = [
        pa.array(np.nan_to_num(column).astype(kind), mask=np.isnan(column))
        for column, kind in zip(x.T, types, strict=True)
    ]
    table = pa.table(columns, names=list("abcd"))
    with pq.ParquetWriter(tmp_path / "t.parquet", table.schema) as writer:
        for start, stop in (0, 101), (101, 200), (200, 300):
            writer.write_table(table[start:stop])
    decoded = spy_on_row_groups()
    found = read(tmp_path / "t.parquet", label=None, var=list("dbca"))
    np.testing.assert_array_equal(np.array(found.numbers, float), x[:, [3, 1, 2, 0]])
    assert decoded == [0, 1, 2]
