"""Tables that are laid out in other ways than one line of names above the rows, and files that hold no table."""

import bz2
import gzip
import io
import lzma
import os
import pickle
import tarfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import zarr

from discrim_core import InputError, run
from discrim_core.config.load import load_config
from discrim_core.io.convert import convert
from discrim_core.io.readers.table import Dialect
from discrim_core.io.readers.text import delimited
from discrim_core.job.plan import make_plan

X = np.random.default_rng(0).normal(10, 2, (40, 3)).round(2).tolist()
KINDS = ["ore", "slag"] * 20
NAMES = ["Cu", "Zn", "Pb", "kind"]
ROWS = [[*x, kind] for x, kind in zip(X, KINDS, strict=True)]
FRAME = pd.DataFrame(ROWS, columns=NAMES)
TURNED = [list(line) for line in zip(NAMES, *ROWS, strict=True)]
SAMPLES = [f"s{number}" for number in range(40)]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 1)


def text(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def workbook(merges=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cells in merges:
        sheet.merge_cells(cells)
    book.save(file := io.BytesIO())
    return file.getvalue()


def doubled(rows, every):
    lines = text(rows, "\t").splitlines(True)
    return "".join(line.replace("\t", "\t\t", 1 + n % 3) if n % every == 1 else line for n, line in enumerate(lines))


CSV = text([NAMES, *ROWS]).encode()
ARFF = "@relation r\n@attribute Cu real\n@attribute Zn real\n@attribute Pb real\n@attribute kind {ore,\tslag}\n@data\n"
CODEBOOK = [["name", "low", "high"], ["Cu", 1, 20], ["kind", 0, 1], ["Zn", 1, 20]]
FORMS = {
    "column numbers": (text([[1, 2, 3, ""], NAMES, *ROWS]), {}),
    "column numbers from 0, under a title": (text([["Assay"], [0, 1, 2, 3], NAMES, *ROWS]), {}),
    "column numbers in brackets": (text([["(1)", "(2)", "(3)", "(4)"], NAMES, *ROWS]), {}),
    "column numbers in a sheet": (workbook(data=[[1, 2, 3, 4], NAMES, *ROWS]), {}),
    "doubled tabs": (doubled([NAMES, *ROWS], 5), {}),
    "doubled tabs, no header": (doubled(ROWS, 5), {"columns": NAMES}),
    "doubled tabs in every row": (text([NAMES], "\t") + text(ROWS, "\t\t"), {}),
    "repeated text": (text([["flag", *NAMES, "flag"], *(["ok", *row, "no"] for row in ROWS)]), {}),
    "repeated numbers": (text([["sd", *NAMES, "sd"], *([1, *row, 2] for row in ROWS)]), {"var": NAMES[:3]}),
    "units": (text([NAMES, ["g", "g", "g", ""], ["", "", "", "class"], *ROWS, ["Source: us"]]), {"skip": [2, 3, 44]}),
    "units in a sheet": (workbook(data=[NAMES, ["g", "g", "g"], *ROWS]), {"skip": [2]}),
    "a codebook first": (workbook(notes=CODEBOOK, data=[NAMES, *ROWS]), {"sought": ("Kind",)}),
    "transposed": (text(TURNED), {"transpose": True}),
    "transposed, as R writes": (text([["Assay"], SAMPLES, *TURNED], "\t"), {"transpose": True}),
    "transposed, in Europe": (text([["", *SAMPLES], *TURNED], ";").replace(".", ","), {"transpose": True}),
    "transposed, with a remark": (
        text([TURNED[0], ["see", "the", "notes"], *TURNED[1:]]),
        {"transpose": True, "skip": [2]},
    ),
    "a transposed sheet": (workbook(data=[["Assay"], [], *TURNED]), {"transpose": True}),
    "xz with padding": (lzma.compress(CSV[:300]) + bytes(8) + lzma.compress(CSV[300:]) + bytes(4), {}),
    "bzip2 at level 1, twice": (bz2.compress(CSV[:300], 1) + bz2.compress(CSV[300:]), {}),
    "ARFF with tabs": (ARFF + text(ROWS, "\t"), {}),
    "ARFF with blanks and comments": (ARFF + text(ROWS, " ").replace("\n", " % it's {1}, \n"), {}),
    "ARFF with close comments": (ARFF + text(ROWS).replace("\n", "%note\n"), {}),
    "ARFF with weights": (ARFF + text(ROWS).replace("ore\n", "ore, {2}\n"), {}),
    "sparse ARFF with weights": (
        ARFF + "".join("{{0 {},1\t{}, 2 {},3 {}}},{{.5}} %\n".format(*row) for row in ROWS),
        {},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_layout_gives_the_clean_table(form, read, saved):
    contents, keys = FORMS[form]
    found = read(saved(contents), **keys)
    assert (found.variables, found.numbers, found.labels) == (NAMES[:3], X, KINDS)


def test_doubled_tabs_may_first_show_far_down(read, saved, monkeypatch):
    monkeypatch.setattr(delimited, "SAMPLE_BYTES", 512)
    found = read(saved(text([NAMES, *ROWS * 10], "\t") + doubled(ROWS, 5)))
    assert found.numbers == X * 11
    assert "several tabs" in found.notes


def test_two_tabs_around_an_empty_cell_stay_two(read, saved):
    assert read(saved("x\ty\tkind\n1\t\ta\n2\t3\tb\n")).numbers == [[1, None], [2, 3]]


def test_a_label_merged_across_samples_is_given_to_each(read, saved):
    rows = [["kind", "ore", None, "slag", None], ["Cu", 1, 2, 3, 4]]
    found = read(saved(workbook(["B1:C1", "D1:E1"], data=rows)), transpose=True)
    assert found.labels == ["ore", "ore", "slag", "slag"]


def test_arff_weights_are_a_column_or_a_warning(read, saved):
    path = saved(FORMS["ARFF with weights"][0])
    assert "set train.weight or freq to 'row weight'" in read(path).warnings
    weighted = read(path, var=["row weight"])
    assert (weighted.numbers, weighted.warnings) == ([[2], [1]] * 20, "")


def test_an_arff_label_may_hold_a_percent_sign(read, saved):
    header = "@relation r\n@attribute x real\n@attribute kind {<5%,>5%} % share\n@data\n"
    assert read(saved(header + "1,<5%\n2,>5% % high\n")).labels == ["<5%", ">5%"]


def test_column_numbers_under_the_names_get_a_warning(read, saved):
    assert "set skip: [2]" in read(saved(text([NAMES, [1, 2, 3, 4], *ROWS]))).warnings


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def tar(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))


REFUSED = {
    "a mark in the first row": (text([[1, 1, "?", "ore"], *ROWS]), {}, "seems to have no header"),
    "a typo in the first row": (text([[1, 1, "l.5", "ore"], *ROWS]), {}, "seems to have no header"),
    "words alone": ("ore,y,n\nslag,n,n\nore,n,y\nslag,y,y\n", {}, "seems to have no header"),
    "units": (FORMS["units"][0], {"skip": [44]}, r"line 2, column 'Cu'.*skip: \[2, 3\]"),
    "a footer": (text([NAMES, *ROWS, ["Source: us"]]), {}, r"skip: \[42\]"),
    "transposed": (text([["id", *SAMPLES], *TURNED]), {"sought": ("kind",)}, "Line 5 starts with 'kind'.*transpose"),
    "transposed, labels first": (text(TURNED[::-1]), {}, "repeated.*transpose"),
    "transposed and cut": (text(TURNED)[:-30], {"transpose": True}, "line 4 has 35 cells"),
    "transposed, with a typo": (
        text(TURNED).replace(",9.74", ",9..74"),
        {"transpose": True},
        "in column 2, column 'Zn'",
    ),
    "a repeated class": (text([[*NAMES, "kind"], *([*row, "x"] for row in ROWS)]), {}, r"repeated.*kind \(column 4\)"),
    "a repeated variable": (FORMS["repeated numbers"][0], {}, "'sd' is repeated"),
    "doubled tabs and a gap": (doubled([NAMES, *ROWS], 5) + "1\t\t2\tore\n", {}, "line 42 has 3 values"),
    "xz, damaged later": (lzma.compress(CSV) + b"\xfd7zXY" + lzma.compress(CSV)[5:], {}, "corrupt"),
    "xz, cut later": (lzma.compress(CSV) + bytes(4) + lzma.compress(CSV)[:-9], {}, "cut off"),
    "skip for Parquet": (FRAME.to_parquet(), {"skip": [2]}, "key skip is for delimited text"),
    "MATLAB": (written(lambda file: scipy.io.savemat(file, {"x": X})), {}, "MATLAB.*writetable"),
    "R's rds": (gzip.compress(b"X\n\0\0\0\3\0\4\3\1"), {}, "an R data file"),
    "R's rda": (lzma.compress(b"RDX3\nX\n\0\0\0\3"), {}, "an R data file"),
    "NumPy": (written(lambda file: np.savez(file, x=X, y=KINDS)), {}, "NumPy"),
    "NumPy, compressed": (gzip.compress(written(lambda file: np.save(file, X))), {}, "NumPy"),
    "TIFF": (b"II*\0\x08\0\0\0", {}, "image is corrupt or cut off"),
    "a pickle": (pickle.dumps(X), {}, "pickle"),
    "tar": (written(tar), {}, "tar.*Unpack"),
    "Parquet in gzip": (gzip.compress(FRAME.to_parquet()), {}, "compressed parquet.*Unpack"),
    "LIBSVM": (bz2.compress(b"# by us\n" + b"+1 1:0.5 7:-2e-3 # a\n-1\n" * 500), {"header": 0}, "LIBSVM"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_the_cause(case, read, saved):
    contents, keys, message = REFUSED[case]
    with pytest.raises(InputError, match=message):
        read(saved(contents), **keys)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("keys", [{}, {"format": "parquet"}])
def test_a_pipe_is_refused_unopened(keys, read, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="is a pipe"):
        read(tmp_path / "pipe", **keys)


@pytest.mark.parametrize("ending", ["parquet", "jsonl", "zarr", "arff"])
def test_outer_spaces_leave_a_name_in_every_format(ending, read, tmp_path):
    frame = FRAME.rename(columns={"Cu": " Cu", "kind": "kind\u00a0 "})
    path = tmp_path / f"t.{ending}"
    if ending == "zarr":
        for name, column in frame.items():
            zarr.open_group(path).create_array(name, data=np.array(column.tolist(), "T" if "k" in name else float))
    elif ending == "arff":
        path.write_text(ARFF.replace("Cu", "' Cu'").replace("kind", "'kind '") + text(ROWS))
    else:
        frame.to_parquet(path) if ending == "parquet" else frame.to_json(path, orient="records", lines=True)
    found = read(path, var=NAMES[:3])
    assert (sorted(found.source.columns), found.numbers, found.labels) == (sorted(NAMES), X, KINDS)
    assert found.source.find(" Cu") == "Cu"  # as an older model has it


@pytest.mark.parametrize(
    ("second", "label"),
    [
        (text([["kind"], *zip(KINDS)]), "kind"),
        (text(zip(KINDS)), "labels"),
        (text([["Kind", "TAG"], *zip(KINDS, SAMPLES, strict=True)], ";"), "kind"),
        (FRAME[["kind"]].to_parquet(), "kind"),
    ],
    ids=["named", "unnamed", "with the ids", "parquet"],
)
def test_join_adds_columns(second, label, read, saved):
    first = saved(FRAME[NAMES[:3]].assign(tag=SAMPLES).to_csv(index=False))
    found = read(first, label, join=str(saved(second, "labels.dat")))
    assert (found.numbers, found.labels) == (X, KINDS)


def test_join_takes_variables_from_both_and_converts(read, saved, tmp_path):
    first = saved(FRAME[["Cu", "kind"]].to_parquet(), "a.parquet")
    second = str(saved(FRAME[["Zn", "Pb"]].to_csv(index=False)))
    assert read(first, var=["Zn", "Cu", "Pb"], join=second).numbers == FRAME[["Zn", "Cu", "Pb"]].to_numpy().tolist()
    convert(str(first), str(tmp_path / "t.zarr"), Dialect(join=second))
    assert read(tmp_path / "t.zarr").numbers == X


@pytest.mark.parametrize(
    ("tags", "message"), [(SAMPLES[1:], "has 40 rows, but .* has 39"), (SAMPLES[::-1], "line 2 has 's0'.*same order")]
)
def test_join_refuses_rows_that_do_not_match(tags, message, read, saved):
    first = saved(FRAME[NAMES[:3]].assign(tag=SAMPLES).to_csv(index=False))
    second = saved(text([["tag", "kind"], *zip(tags, KINDS, strict=False)]), "labels.csv")
    with pytest.raises(InputError, match=message):
        read(first, join=str(second))


def test_join_knows_the_same_ids_under_two_names(read, saved):
    first = saved(FRAME[NAMES[:3]].set_axis(SAMPLES).rename_axis("gene").to_csv())
    in_order = saved(text([["sample", "kind"], *zip(SAMPLES, KINDS, strict=True)]), "labels.csv")
    assert read(first, join=str(in_order)).variables == NAMES[:3]
    turned = saved(text([["sample", "kind"], *zip(SAMPLES[::-1], KINDS, strict=True)]), "turned.csv")
    with pytest.raises(InputError, match="same ids, so put their rows in the same order"):
        read(first, join=str(turned))


def test_a_joined_file_is_part_of_the_job(saved):
    saved(text([["kind"], *zip(KINDS)]), "labels.csv")
    saved(text([["Assay"], *TURNED[:3]]), "x.csv")
    keys = "path: x.csv, transpose: yes, skip: 1, join: labels.csv"
    config = saved(f"train: {{{keys}, class: kind}}\ntest: {{{keys}}}\noutput: {{path: out}}", "job.yaml")
    results = run(config)
    np.testing.assert_allclose(results["means"], FRAME.groupby("kind").mean())
    assert results["test"]["rows"]["labelled"] == 40
    assert make_plan(load_config(config)).fingerprint == results["run"]["fingerprint"]
    saved(text([["kind"], *zip(KINDS[::-1])]), "labels.csv")
    assert make_plan(load_config(config)).fingerprint != results["run"]["fingerprint"]
