"""One table gives one answer, however it was saved."""

import bz2
import csv
import gzip
import io
import json
import re
from pathlib import Path

import fsspec
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xarray as xr
import zarr

from discrim_core import run
from discrim_core.io.convert import convert

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")  # the writers' own

CLEAN = Path(__file__).parent / "data" / "plants.csv"
TEXT = CLEAN.read_text(encoding="utf-8")
NAMES, *CELLS = csv.reader(io.StringIO(TEXT))
VARIABLES = NAMES[2:]
ROWS = [[tag, kind, *(float(cell) if cell else None for cell in rest)] for tag, kind, *rest in CELLS]
FRAME = pd.DataFrame(ROWS, columns=NAMES)
X = FRAME[VARIABLES].to_numpy()
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")
COLUMNS = {name: FRAME[name].to_numpy() if name in VARIABLES else np.array(FRAME[name], str) for name in NAMES}


def blanks_as(mark):
    return TEXT.replace("NA,,", f"NA,{mark},").replace(",\n", f",{mark}\n")


def numbered(first):
    return first + "".join(f'"{index}",{line}' if index else line for index, line in enumerate(TEXT.splitlines(True)))


def grouped(text, mark):
    return re.sub(r"(?<=[,;]1)(?=\d{3})", mark, text)


TEXTS = {
    "gzip.csv.gz": gzip.compress(TEXT.encode()),
    "gzip.tsv.gz": gzip.compress(TEXT.replace(",", "\t").encode()),
    "bzip.csv.bz2": bz2.compress(TEXT.encode()),
    "marked.csv": TEXT.encode("utf-8-sig"),
    "excel-unicode.txt": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16-unmarked.csv": TEXT.encode("utf-16-be"),
    "windows.csv": TEXT.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old-mac.csv": TEXT.replace("\n", "\r").rstrip(),
    "semicolons.csv": TEXT.replace(",", ";"),
    "decimal-commas.csv": EUROPEAN,
    "decimal-commas.tsv": EUROPEAN.replace(";", "\t"),
    "decimal-commas-quoted.csv": "".join('"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.splitlines()),
    "thousands-points.csv": grouped(EUROPEAN, "."),
    "thousands-spaces.csv": grouped(EUROPEAN, "\u202f"),
    "thousands-commas.csv": re.sub(r",1(\d{3}\.\d)", r',"1,\1"', TEXT),
    "declared.csv": "sep=|\n" + TEXT.replace(",", "|"),
    "aligned.txt": "".join("".join(f"{cell or '.':>9}" for cell in row) + "\n" for row in [NAMES, *CELLS]),
    "title.csv": "Plants, spring\nMeasured 2024\n\n" + TEXT,
    "padded-title.csv": "Plants;;;;\nYear;2024;;;\n;;;;\n" + EUROPEAN,
    "empty-rows.csv": "\n" + TEXT.replace("\n007", "\n\n,,,,\n007") + ",,,,\n\n",
    "blank-rows.csv": TEXT.replace("\n007", "\n  \n,\n007"),
    "spaces.csv": TEXT.replace(",", " , ").replace("\n", "\u00a0\n "),
    "spaces-before-quotes.csv": TEXT.replace(",café", ', "café"'),
    "trailing-commas.csv": TEXT.replace("\n", ",\n"),
    "trailing-commas-in-rows.csv": TEXT.replace("\n", ",\n").replace(",\n", "\n", 1),
    "capitals.csv": TEXT.replace("tag,kind", "TAG,Kind"),
    "missing-na.csv": blanks_as("NA"),
    "missing-nan.csv": blanks_as("NaN"),
    "missing-dot.csv": blanks_as(" . "),
    "missing-special.csv": blanks_as(".A"),
    "minus-sign.csv": TEXT.replace("-", "−"),
    "pandas-index.csv": FRAME.to_csv(),
    "r-write-csv.csv": numbered('"",'),
    "r-write-table.csv": numbered(""),
    "remarks.csv": FRAME.assign(remark=['a "tall",\nthin one', "dry", "12"] * 12, empty=None).to_csv(index=False),
    "totals.csv": TEXT + "," + "Total,{:.2f},{:.1f},{:.2f}".format(*np.nansum(X, axis=0)),
    "odd [1]*.csv": TEXT,
}
WRITERS = {}


def form(name):
    return lambda write: WRITERS.setdefault(name, write)


@form("parts*.csv")
def csv_glob(path):
    FRAME[:20].to_csv(path.with_name("parts2.csv"), index=False)
    FRAME[20:][NAMES[::-1]].to_csv(path.with_name("parts10.csv"), index=False, sep=";", decimal=",")


@form("plain.xlsx")
def plain_workbook(path):
    FRAME.to_excel(path)


@form("dressed.xlsx")
def dressed_workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in [["Plants"], [], [None, *NAMES]]:
        sheet.append(row)
    for tag, kind, length, mass, width in ROWS:
        sheet.append([None, int(tag), f" {kind} ", length or "NA", str(mass), width])
        sheet.cell(sheet.max_row, 2).number_format = "000"
        sheet.append([None, " "])
    book.save(path)


@form("merged.xlsx")
def merged_labels(path):
    FRAME.to_excel(path, index=False)
    book = openpyxl.load_workbook(path)
    book.active.merge_cells("B2:B13")
    book.active.merge_cells("B14:B25")
    book.save(path)


@form("plants.sas7bdat")
def sas7bdat(path):
    # The sample was made from the clean file by ReadStat. SAS pads with blanks, and here one gap becomes `.A`.
    contents, gaps = re.subn(rb"\0{5}.\xf8\x7f", b"\0\0\0\0\0\xfd\xff\xff", SAS.read_bytes(), count=1)
    assert (gaps, b"NA\0\0" in contents) == (1, True)
    path.write_bytes(contents.replace(b"NA\0\0", b"NA  "))


SAS = CLEAN.with_suffix(".sas7bdat")


@form("version5.xpt")
def transport(path, version=5):
    pyreadstat.write_xport(FRAME, path, file_format_version=version)
    contents = path.read_bytes()
    assert contents.count(b".\0\0\0\0\0\0\0") == 2
    path.write_bytes(contents.replace(b".\0\0\0\0\0\0\0", b"Z\0\0\0\0\0\0\0", 1).replace(b"\xc3\xa9", b"\xe9 "))


WRITERS["version8.xpt"] = lambda path: transport(path, 8)
WRITERS["plain.parquet"] = lambda path: FRAME.set_axis(np.arange(36) ** 2).to_parquet(path, row_group_size=10)
WRITERS["dictionary.parquet"] = FRAME.astype(
    {"kind": pd.CategoricalDtype(["café", "unused", "None", "", "NA"])}
).to_parquet
WRITERS["converted.zarr"] = lambda path: convert(str(CLEAN), str(path), chunk_rows=10)


@form("partitioned")
def partitioned(path):
    for index, (kind, start, stop) in enumerate(
        [
            ("NA", 0, 12),
            ("None", 12, 24),
            ("caf%C3%A9", 24, 30),
            ("__HIVE_DEFAULT_PARTITION__", 30, 31),
            ("café", 31, 36),
        ]
    ):
        (folder := path / f"site=s{index}" / f"kind={kind}").mkdir(parents=True)
        FRAME[start:stop].drop(columns="kind").to_parquet(folder / "part-0.parquet")
    (path / "_SUCCESS").touch()


@form("part-*.parquet")
def parquet_glob(path):
    for number, rows in {1: FRAME[:0], 2: FRAME[:15], 10: FRAME[15:][NAMES[::-1]]}.items():
        rows.to_parquet(path.with_name(f"part-{number}.parquet"))


@form("columns3.zarr")
def zarr_columns(path, version=3, **options):
    group = zarr.open_group(path, mode="w", zarr_format=version)
    for index, (name, values) in enumerate(COLUMNS.items()):
        values = values.astype("T") if name == "kind" else values
        group.create_array(name, data=values, **({"chunks": (5 + 3 * index,)} | options))


WRITERS["columns2.zarr"] = lambda path: zarr_columns(path, 2)
WRITERS["uncompressed.zarr"] = lambda path: zarr_columns(path, compressors=None)
WRITERS["shards.zarr"] = lambda path: zarr_columns(path, chunks=(4,), shards=(16,))


@form("xarray3.zarr")
def xarray_columns(path, version=3, **options):
    FRAME.to_xarray().to_zarr(path, zarr_format=version, **options)


@form("store*.zarr")
def zarr_glob(path):
    FRAME[:15].to_xarray().to_zarr(path.with_name("store2.zarr"))
    FRAME[15:].to_xarray().to_zarr(path.with_name("store10.zarr"), zarr_format=2)


def packed(version):
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 2.0, "_FillValue": -9999}
    return lambda path: xarray_columns(path, version, encoding={"length": packing, "width": {"_FillValue": -1e30}})


def matrix(version, dimensions, **encoding):
    values = xr.DataArray(X, dims=("plant", "trait"), coords={"trait": VARIABLES, "plant": np.arange(36)})
    labels = {"kind": ("plant", np.char.encode(COLUMNS["kind"])), "tag": ("plant", COLUMNS["tag"].astype(object))}
    dataset = xr.Dataset({"x": values.transpose(*dimensions), "scale": ("trait", [1, 2, 3]), **labels})
    return lambda path: dataset.to_zarr(path, zarr_format=version, encoding={"x": encoding})


WRITERS |= {
    "xarray2.zarr": lambda path: xarray_columns(path, 2),
    "packed2.zarr": packed(2),
    "packed3.zarr": packed(3),
    "matrix2.zarr": matrix(2, ["plant", "trait"], chunks=(10, 2)),
    "matrix3.zarr": matrix(3, ["plant", "trait"], chunks=(10, 3), compressors=None),
    "transposed2.zarr": matrix(2, ["trait", "plant"], chunks=(2, 10)),
    "transposed3.zarr": matrix(3, ["trait", "plant"], chunks=(3, 5), shards=(3, 20)),
}
ON_S3 = ["gzip.csv.gz", "parts*.csv", "plain.xlsx", "plants.sas7bdat", "version8.xpt", "partitioned"]
ON_S3 += ["part-*.parquet", "matrix2.zarr", "shards.zarr", "converted.zarr"]


@pytest.fixture(params=[*TEXTS, *WRITERS, *(f"s3:{name}" for name in ON_S3)])
def path(request, tmp_path, saved):
    name = request.param.removeprefix("s3:")
    (folder := tmp_path / "in").mkdir()
    if name in TEXTS:
        saved(TEXTS[name], f"in/{name}")
    else:
        WRITERS[name](folder / name)
    if name == request.param:
        return str(folder / name)
    bucket = request.getfixturevalue("s3_bucket")
    files = {f"{bucket}/{file.relative_to(folder)}": file.read_bytes() for file in folder.rglob("*") if file.is_file()}
    fsspec.filesystem("s3").pipe(files)
    return f"{bucket}/{name}"


def test_each_form_holds_the_clean_table(path, read):
    found = read(path, ids=["tag"])
    assert found.variables == VARIABLES
    np.testing.assert_allclose(np.array(found.numbers, float), X, rtol=1e-15 if "packed" in path else 0)
    assert found.labels == [row[1] or None for row in ROWS]
    assert found.ids == [row[0] for row in ROWS]


# These differ little from another form, and the test above shows that they hold the same table bit for bit.
NEAR_TWINS = ("bzip", "utf-16", "thousands", "decimal-commas-", "trailing", "spaces-", "blank", "padded", "minus")


def analyse(path, output, client):
    columns = {"path": str(path), "class": "kind", "id": "tag"}
    job = {"train": columns, "rule": {"pool": "no"}, "output": {"path": str(output), "tables": "csv"}}
    run(job, client=client)
    results = json.loads((output / "results.json").read_text())
    return results, pd.read_csv(
        output / "resubstitution.csv", dtype={"tag": str, "TAG": str}, keep_default_na=False, na_values=""
    )


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return analyse(CLEAN, tmp_path_factory.mktemp("clean") / "out", None)


@pytest.mark.parametrize(
    "path",
    [
        *(name for name in TEXTS if not name.startswith(NEAR_TWINS)),
        *WRITERS,
        "s3:gzip.csv.gz",
        "s3:matrix2.zarr",
        "s3:part-*.parquet",
    ],
    indirect=True,
)
def test_each_form_gives_the_clean_file_s_results(path, tmp_path, client, expected):
    (results, scores), (clean, clean_scores) = analyse(path, tmp_path / "out", client), expected
    assert (results["groups"], results["rows"]) == (["NA", "None", "café"], {"read": 36, "used": 33})
    for key in ("variables", "counts"):
        assert results[key] == clean[key]
    assert results["resubstitution"]["confusion"] == clean["resubstitution"]["confusion"]
    np.testing.assert_allclose(results["means"], clean["means"], rtol=1e-12)
    pd.testing.assert_frame_equal(scores.rename(columns={"TAG": "tag"}), clean_scores, rtol=1e-9)
