"""SAS7BDAT's layouts, SPSS, Stata, older workbooks, ARFF, JSON Lines, Parquet's encodings and Delta Lake."""

import datetime
import decimal
import gzip
import json
import struct
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlwt
from deltalake import DeltaTable, write_deltalake
from sas7bdat import write_sas7bdat

from discrim_core.errors import InputError
from discrim_core.io.readers.parquet import cursors, in_place
from discrim_core.io.readers.parquet import source as parquet
from discrim_core.io.readers.statistical import pages, readstat
from discrim_core.io.readers.text import json_lines

X = np.round(np.random.default_rng(0).normal(10, 2, (12, 2)), 1)
KINDS = ["low"] * 6 + ["high"] * 6
FRAME = pd.DataFrame({"kind": KINDS, "x": X[:, 0], "y": X[:, 1]})


@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize(
    "layout",
    [{}, {"release": "9.0000M0"}, {"release": "9.0000M0", "padded": False}, {"compressed": True}],
    ids=["SAS 9.4", "SAS 9.0", "StatTransfer", "compressed"],
)
@pytest.mark.parametrize("by_excerpt", [True, False])
def test_sas7bdat_in_each_layout(layout, width, by_excerpt, tmp_path, read, monkeypatch):
    values = np.round(np.random.default_rng(1).normal(50, 9, (900, width)), 1)
    path = write_sas7bdat(tmp_path / "t.sas7bdat", list("abc"[:width]), values, **layout)
    if layout.get("padded", True):  # another reader agrees that the file holds those values
        assert pd.read_sas(path, encoding="latin1").to_numpy().tolist() == values.tolist()
    excerpts = []
    excerpt = pages.Pages.excerpt
    monkeypatch.setattr(pages.Pages, "excerpt", lambda *given: excerpts.append(given) or excerpt(*given))
    monkeypatch.setattr(readstat, "BATCH_CELLS", 70 * width)
    if not by_excerpt:
        monkeypatch.setattr(pages.Pages, "survey", lambda *_: None)
    assert read(path, label=None).numbers == values.tolist()
    assert len(excerpts) == (13 if by_excerpt else 0)


@pytest.mark.parametrize(
    ("write", "shown", "count", "text"),
    [
        *(("xport", name, 366, "1961-01-01") for name in ["MONYY7.", "YYQ6.", "WORDDATE18.", "MMDDYYS10.", "YEAR4."]),
        *(("xport", name, 366, "1961-01-01") for name in ["NLDATE20.", "EURDFDE9.", "JULIAN7.", "E8601DA10."]),
        ("xport", "DTDATE9.", 86_461, "1960-01-02 00:01:01"),
        ("xport", "MMSS5.", 61, "00:01:01"),
        ("xport", "COMMA9.2", 366, None),
        ("xport", "YEARFMT.", 366, None),
        ("sav", "MOYR8", 86_400, "1582-10-15"),
        ("sav", "DATETIME20", 86_461, "1582-10-15 00:01:01"),
        ("sav", "DOLLAR9.2", 366, None),
        ("dta", "%tdDD/NN/CCYY", 366, "1961-01-01"),
        ("dta", "%tc", 61_000, "1960-01-01 00:01:01"),
        ("dta", "%tm", 366, "366.0"),
    ],
)
def test_a_date_is_known_by_its_format(write, shown, count, text, tmp_path, read):
    path = tmp_path / f"t.{write}"
    getattr(pyreadstat, f"write_{write}")(FRAME.assign(seen=float(count)), path, variable_format={"seen": shown})
    assert read(path).variables == (["x", "y"] if text else ["x", "y", "seen"])
    found = read(path, ids=["seen"], var=["seen"])
    assert (found.numbers[0], found.ids[0]) == ([count], text or count)


@pytest.mark.parametrize(
    ("name", "options"),
    [("t.sav", {}), ("t.sav", {"row_compress": True}), ("t.zsav", {"compress": True}), ("t.por", {}), ("t.dta", {})],
)
def test_spss_and_stata_in_batches(name, options, tmp_path, read, monkeypatch):
    monkeypatch.setattr(readstat, "BATCH_CELLS", 12)
    getattr(pyreadstat, f"write_{name[-3:]}")(FRAME, tmp_path / name, **options)
    found = read(tmp_path / name)
    np.testing.assert_allclose(found.numbers, X, rtol=1e-14 if name == "t.por" else 0)  # it writes base 30
    assert (found.labels, found.warnings) == (KINDS, "")
    contents = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(contents[: len(contents) * 3 // 4])
    with pytest.raises(InputError, match="cut off"):
        read(tmp_path / name)


@pytest.mark.parametrize("ending", ["sav", "dta"])
def test_value_labels_name_the_groups(ending, tmp_path, read):
    frame = FRAME.assign(kind=[1, 2, 3, 4, 5, np.nan] * 2, site=[1, 2, 3] * 4)
    labels = {"kind": {1: "café", 2: "high", 3: "same", 4: "same"}, "site": {1: "a", 2: "b", 3: "c"}}
    getattr(pyreadstat, f"write_{ending}")(frame, tmp_path / f"t.{ending}", variable_value_labels=labels)
    found = read(tmp_path / f"t.{ending}")
    assert found.labels == ["café", "high", "same (3)", "same (4)", "5", None] * 2
    assert [row[2] for row in found.numbers] == [1, 2, 3] * 4
    assert "the variable 'site' holds the codes of labelled categories" in found.warnings


def test_a_stata_file_of_an_old_version(tmp_path, read):
    FRAME.astype({"kind": "category"}).to_stata(tmp_path / "t.dta", version=114, write_index=False)
    found = read(tmp_path / "t.dta")
    assert (found.numbers, found.labels) == (X.tolist(), KINDS)


def test_spss_s_own_missing_values_are_missing(tmp_path, read):
    frame = pd.DataFrame({"kind": [1.0, 9, 2], "x": [1.5, 2.5, -99]})
    pyreadstat.write_sav(frame, tmp_path / "t.sav", missing_ranges={"kind": [9], "x": [{"lo": -100, "hi": -90}]})
    found = read(tmp_path / "t.sav")
    assert (found.labels, found.numbers) == (["1", None, "2"], [[1.5], [2.5], [None]])


def test_an_xls_workbook(tmp_path, read):
    book = xlwt.Workbook()
    book.add_sheet("Cover").write(0, 0, "Plants")
    sheet = book.add_sheet("Data")
    for column, name in enumerate(["kind", "x", "y", "seen"], 1):
        sheet.write(2, column, name)
    for row, (x, y) in enumerate(X.tolist(), 3):
        sheet.write(row, 2, x)
        sheet.write(row, 3, y)
        sheet.write(row, 4, datetime.date(2024, 1, row), xlwt.easyxf(num_format_str="D-MMM-YY"))
    sheet.write_merge(3, 8, 1, 1, "low")
    sheet.write_merge(9, 14, 1, 1, "high")
    book.save(tmp_path / "t.xls")
    found = read(tmp_path / "t.xls")
    assert (found.numbers, found.labels, found.table.place(0)) == (X.tolist(), KINDS, "sheet 'Data', row 4")


def test_an_ods_workbook_with_merged_labels(tmp_path, read):
    frame = FRAME.assign(seen=pd.date_range("2024-01-01", periods=12)).set_index(["kind", "seen"])
    frame.to_excel(tmp_path / "t.ods", startrow=1, startcol=1)
    found = read(tmp_path / "t.ods")
    assert (found.numbers, found.labels) == (X.tolist(), KINDS)


@pytest.mark.parametrize("name", ["t.xls", "t.dta"])
def test_text_that_is_named_as_another_format(name, saved, read):
    assert read(saved(FRAME.to_csv(index=False, sep="\t"), name)).numbers == X.tolist()


ARFF = """% Plants
@RELATION two words

@attribute 'leaf length'\tREAL
@attribute count integer [0, 9]
@attribute seen date "yyyy-MM-dd"
@ATTRIBUTE kind{low, 'very high'} % the class
@data
1.5, 2.5, 2024-01-02, 'very high'
% a remark
?,3,?,?
{1 4}
"""


@pytest.mark.parametrize("name", ["t.arff", "t.txt", "t.arff.gz"])
def test_arff(name, saved, read):
    found = read(saved(gzip.compress(ARFF.encode()) if name.endswith("gz") else ARFF, name))
    assert (found.variables, found.numbers) == (["leaf length", "count"], [[1.5, 2.5], [None, 3], [0, 4]])
    assert found.labels == ["very high", None, "low"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,2,?", "line 13: the row has more or fewer"),
        ("1,2,?,mid", "line 13: a value"),
        ("1..,2,?,low", "line 13, col"),
    ],
)
def test_a_fault_in_arff_is_placed(line, message, saved, read):
    with pytest.raises(InputError, match=message):
        read(saved(ARFF + line, "t.arff"))


def test_json_lines(saved, read, monkeypatch):
    monkeypatch.setattr(json_lines, "SAMPLE_BYTES", 100)
    records = [
        {"kind": "a", "x": 1, "tag": "007", "y": None, "more": {"z": 1}},
        {"y": "2.5", "x": "NA", "kind": 2},
        {"kind": None, "x": float("nan"), "y": 1e-3, "tag": 2**70, "late": 1},
    ]
    text = "\n\n".join(map(json.dumps, records))
    found = read(saved(text, "t.json"), ids=["tag"])
    assert (found.numbers, found.labels) == ([[1, None], [None, 2.5], [None, 0.001]], ["a", "2", None])
    assert found.ids == ["007", "", str(2**70)]
    assert "did not read the key 'late', which first shows on line 5" in found.warnings
    with pytest.raises(InputError, match="line 5 is no whole JSON object"):
        read(saved(text[:-3], "t.jsonl"))
    with pytest.raises(InputError, match="a JSON array"):
        read(saved(json.dumps(records), "t.json"))


@pytest.mark.parametrize("way", ["whole", "streamed", "staged"])
@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY", "PLAIN"])
@pytest.mark.parametrize("text", [pa.string(), pa.string_view()], ids=str)
def test_parquet_s_newer_types_and_encodings(way, encoding, text, tmp_path, read, monkeypatch):
    monkeypatch.setattr(parquet, "GROUP_CELLS", 1000 if way == "whole" else 1)
    monkeypatch.setattr(parquet, "STREAMED_COLUMNS", 0 if way == "staged" else 100)
    columns = {
        "kind": pa.array(KINDS, text),
        "x": pa.array([decimal.Decimal(str(x)) for x in X[:, 0]], pa.decimal32(5, 1)),
        "y": pa.array(map(str, X[:, 1]), text),
    }
    path = tmp_path / "t.parquet"
    pq.write_table(pa.table(columns), path, use_dictionary=False, column_encoding={"kind": encoding})
    found = read(path, var=["x", "y"], ids=["kind"])
    assert (found.numbers, found.labels, found.ids) == (X.tolist(), KINDS, KINDS)
    assert read(path, label="x", var=["y"]).labels == [f"{x:g}" for x in X[:, 0]]


def test_large_row_groups_are_streamed_in_place(tmp_path, read, monkeypatch, spy_on_row_groups):
    monkeypatch.setattr(parquet, "GROUP_CELLS", 100)
    monkeypatch.setattr(in_place, "BATCH_CELLS", 16 * 70)
    values = np.random.default_rng(2).normal(size=(1000, 2))
    frame = pd.DataFrame({"kind": np.arange(1000) % 3, "x": values[:, 0], "y": values[:, 1]})
    frame.to_parquet(tmp_path / "t.parquet", row_group_size=400)
    found = read(tmp_path / "t.parquet")
    table = found.table
    assert (found.numbers, table.entry_rows) == (values.tolist(), [0, 400, 800])
    assert not (tmp_path / "scratch").exists()

    ranges = np.sort(np.random.default_rng(3).integers(0, 1001, (60, 2))).tolist()
    with ThreadPoolExecutor(3) as pool:
        blocks = list(pool.map(lambda ends: table.numbers(["y", "x"], *ends), ranges))
    assert [block.tolist() for block in blocks] == [values[start:stop, ::-1].tolist() for start, stop in ranges]

    decoded = spy_on_row_groups()
    for start in range(0, 1000, 30):
        table.numbers(["x"], start, start + 30)
    assert decoded == [0, 1, 2]


def test_a_delta_table_gives_its_live_rows(tmp_path, read):
    path = tmp_path / "the lake é"
    sites = ["a b", "c/d%"] * 6
    write_deltalake(path, FRAME.assign(x=0.0, site=sites).drop(columns="y"), partition_by=["site", "kind"])
    write_deltalake(path, FRAME.assign(site=sites).drop(columns="y")[:4], mode="overwrite")
    DeltaTable(path).create_checkpoint()
    (path / "_delta_log" / f"{0:020}.json").unlink()
    write_deltalake(path, FRAME.assign(site=sites)[4:], mode="append", schema_mode="merge")
    DeltaTable(path).delete(f"x = {X[11, 0]}")
    found = read(path, ids=["site"])
    due = [([x, y if row >= 4 else None], KINDS[row], sites[row]) for row, (x, y) in enumerate(X[:11].tolist())]
    assert sorted(zip(found.numbers, found.labels, found.ids, strict=True), key=str) == sorted(due, key=str)
    assert "without its log" in read(path / "*" / "*" / "*.parquet", var=["x"]).warnings
    with pytest.raises(InputError, match="holds a Delta Lake table"):
        read(tmp_path)


def test_a_delta_table_with_renamed_columns_and_a_deletion_vector(tmp_path, read):
    """Written out as the Delta protocol describes, since the Python package writes no deletion vectors."""
    path = tmp_path / "my lake"
    (path / "_delta_log").mkdir(parents=True)
    (path / "a b").mkdir()
    FRAME[["x", "y"]].set_axis(["col-1", "col-2"], axis=1).to_parquet(path / "a b" / "0.parquet")
    fields = []
    for number, (name, kind) in enumerate({"x": "double", "y": "double", "kind": "string"}.items(), 1):
        mapping = {"delta.columnMapping.id": number, "delta.columnMapping.physicalName": f"col-{number}"}
        fields.append({"name": name, "type": kind, "nullable": True, "metadata": mapping})
    bitmap = struct.pack("<IQI", 1681511377, 1, 0) + struct.pack("<IIHHIHH", 12346, 1, 0, 1, 16, 1, 7)  # rows 1 and 7
    vector = path / "deleted.bin"
    vector.write_bytes(b"\1" + struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap)))
    deleted = {"storageType": "p", "pathOrInlineDv": vector.as_uri(), "offset": 1, "sizeInBytes": len(bitmap)}
    features = ["deletionVectors", "columnMapping"]
    actions = {
        "protocol": {
            "minReaderVersion": 3,
            "minWriterVersion": 7,
            "readerFeatures": features,
            "writerFeatures": features,
        },
        "metaData": {
            "id": "1",
            "format": {"provider": "parquet", "options": {}},
            "schemaString": json.dumps({"type": "struct", "fields": fields}),
            "partitionColumns": ["kind"],
            "configuration": {"delta.columnMapping.mode": "name", "delta.columnMapping.maxColumnId": "3"},
        },
        "add": {
            "path": "a%20b/0.parquet",
            "partitionValues": {"col-3": "low"},
            "size": (path / "a b" / "0.parquet").stat().st_size,
            "modificationTime": 0,
            "dataChange": True,
            "stats": '{"numRecords": 12}',
            "deletionVector": deleted | {"cardinality": 2},
        },
    }
    lines = [json.dumps({name: action}) for name, action in actions.items()]
    (path / "_delta_log" / f"{0:020}.json").write_text("\n".join(lines))
    found = read(path)
    assert (found.numbers, found.labels) == (np.delete(X, [1, 7], axis=0).tolist(), ["low"] * 10)
    assert found.source.n_rows == 10


@pytest.mark.parametrize(
    ("marker", "message"),
    [
        ("_delta_log/0.json", r"Install discrim\[delta\]"),
        ("metadata/v1.metadata.json", "an Iceberg table"),
        (".hoodie/hoodie.properties", "a Hudi table"),
    ],
)
def test_a_lake_whose_log_cannot_be_read_is_refused_by_name(marker, message, saved, tmp_path, read, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    saved("{}", f"lake/{marker}")
    saved(FRAME.to_parquet(), "lake/data/0.parquet")
    with pytest.raises(InputError, match=message):
        read(tmp_path / "lake")


@pytest.mark.parametrize("form", ["csv", "quoted.csv", "european.csv", "parquet", "staged.parquet", "jsonl"])
def test_a_wide_table(form, tmp_path, read, monkeypatch):
    values = np.round(np.random.default_rng(4).normal(size=(12, 1200)), 2)
    values[3, 1100] = np.nan
    frame = pd.DataFrame(values, columns=[f"{400 + j}" for j in range(1200)])  # as wavelengths name them
    frame.insert(1200, "kind", KINDS)
    path = tmp_path / f"t.{form}"
    if form.endswith("parquet"):
        monkeypatch.setattr(parquet, "GROUP_CELLS", 1 if "staged" in form else 10**6)
        frame.to_parquet(path)
    elif form == "jsonl":
        frame.to_json(path, orient="records", lines=True)
    else:
        options = {"quoted.csv": {"quoting": 2}, "european.csv": {"sep": ";", "decimal": ","}}
        frame.to_csv(path, index=False, **options.get(form, {}))
    found = read(path)
    np.testing.assert_array_equal(np.array(found.numbers, float), values)
    assert (found.labels, found.warnings) == (KINDS, "")
    if form == "csv":
        path.write_text(path.read_text().replace(",,", ",1..5,"))
        with pytest.raises(InputError, match="line 5, column '1500'"):
            read(path)


@pytest.mark.parametrize("rule", [{}, {"method": "knn", "k": 3}], ids=["linear", "neighbours"])
def test_a_job_on_streamed_row_groups_gives_the_answers_of_one_on_whole_groups(rule, jobs, tmp_path, monkeypatch):
    frame = pd.DataFrame(np.random.default_rng(5).normal(size=(500, 2)), columns=["x", "y"])
    frame.assign(kind=["a", "b"] * 250, tag=range(500)).to_parquet(tmp_path / "t.parquet", row_group_size=170)
    train = {"path": str(tmp_path / "t.parquet"), "class": "kind", "id": "tag"}
    config = {"train": train, "rule": rule, "validate": {"folds": 3}, "cluster": {"chunk_rows": 64}}
    whole = jobs.run(**config).scores("crossvalidation", "posterior")
    reads = []
    read = cursors.Cursors.read
    monkeypatch.setattr(cursors.Cursors, "read", lambda *given: reads.append(given) or read(*given))
    monkeypatch.setattr(parquet, "GROUP_CELLS", 100)
    np.testing.assert_allclose(jobs.run(**config).scores("crossvalidation", "posterior"), whole, rtol=1e-10)
    assert reads
