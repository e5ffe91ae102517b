"""Files that could give a wrong answer without a word: each is read right, or the doubt is named."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from discrim_core.errors import InputError
from discrim_core.io.readers.respelling import matched_to_model
from discrim_core.marks import Marks

X = np.round(np.random.default_rng(0).normal(10, 2, (16, 2)), 1)
KINDS = ["low"] * 8 + ["high"] * 8
FRAME = pd.DataFrame({"kind": KINDS, "x": X[:, 0], "y": X[:, 1]})
CLEAN = FRAME.to_csv(index=False)


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return file.getvalue()


def test_a_clean_file_has_nothing_to_say(saved, read):
    found = read(saved(CLEAN))
    assert (found.numbers, found.notes, found.warnings) == (X.tolist(), "", "")


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["5.5%", "-0.7 %", "0", "(2%)"], [0.055, -0.007, 0, -0.02]),
        (["5,5%", "12%", "", "1.200,5 %"], [0.055, 0.12, None, 12.005]),
        (["$1,200", "$3", "-$4", "($5)"], [1200, 3, -4, -5]),
        (["$ 1,200.50", "$(3.00)", "$-4", "5"], [1200.5, -3, -4, 5]),
        (["1.200,50 €", "3,00\u00a0€", "-4 €", "€5"], [1200.5, 3, -4, 5]),
    ],
)
def test_percentages_and_money(cells, numbers, saved, read):
    found = read(saved("kind\tx\n" + "".join(f"a\t{cell}\n" for cell in cells)))
    assert found.numbers == [[number] for number in numbers]
    assert "'x' as percentages" in found.notes or "'x' as amounts of money" in found.notes


@pytest.mark.parametrize(
    ("cells", "message"),
    [(["5%", "6"], "line 2.*other numbers in the column are not"), (["$5", "6%"], "line 3.*another unit")],
)
def test_a_column_has_one_unit(cells, message, saved, read):
    with pytest.raises(InputError, match=message):
        read(saved("kind,x\n" + "".join(f"a,{cell}\n" for cell in cells)))


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "jsonl"])
def test_true_and_false_are_a_variable_only_if_named(ending, tmp_path, read):
    frame = FRAME.assign(wet=pd.array([True, False, None, True] * 4))
    path = tmp_path / f"t.{ending}"
    if ending == "jsonl":
        frame.to_json(path, orient="records", lines=True)
    else:
        {"csv": frame.to_csv, "xlsx": frame.to_excel, "parquet": frame.to_parquet}[ending](path, index=False)
    assert read(path).variables == ["x", "y"]
    assert read(path, var=["wet"]).numbers == [[1], [0], [None], [1]] * 4


def test_true_among_measurements_is_a_typo(saved, read):
    with pytest.raises(InputError, match="'TRUE' is not a number"):
        read(saved("kind,x\na,2.5\nb,TRUE\n"), var=["x"])


@pytest.mark.parametrize(
    ("text", "marks"),
    [
        ("kind,x\na,1\nb,2\n", None),
        ("kind,x\na,1.5\nb,2\n", Marks(".")),
        ('kind,x\na,"1,234.5"\nb,2\n', Marks(".", ",")),
        ("kind;x\na;1.234,5\nb;2\n", Marks(",", ".")),
    ],
)
def test_a_file_shows_its_marks(text, marks, saved, read):
    assert read(saved(text)).source.marks == marks


@pytest.mark.parametrize(
    ("trained", "cells", "numbers"),
    [
        (Marks(",", "."), ["1.520", "1.460"], [1520, 1460]),
        (Marks(",", "."), ["1,520", "987"], [1.52, 987]),
        (Marks(","), ["1.520", "1.460"], [1520, 1460]),
        (Marks(".", ","), ["1,520", "1,460"], [1520, 1460]),
        (Marks("."), ["1,520", "987"], [1520, 987]),
        (Marks("."), ["1.520", "987"], [1.52, 987]),
        (Marks(",", "."), ["1.520", "1.5"], [1.52, 1.5]),  # it plainly has other marks
        (Marks(".", ","), ["1,520", "1,5"], [1.52, 1.5]),
    ],
)
def test_a_batch_inherits_the_training_marks_unless_it_plainly_has_others(trained, cells, numbers, saved, read):
    path = saved("kind;x\n" + "".join(f"a;{cell}\n" for cell in cells))
    assert read(path, inherited=trained).numbers == [[number] for number in numbers]


@pytest.mark.parametrize(
    ("text", "trained", "number"),
    [
        ("kind;x\na;1,520\n", Marks("."), 1.52),
        ("kind,x\na,1.520\n", Marks(","), 1.52),
        ("kind,x\na,1.520\n", Marks(",", "."), 1520),
    ],
)
def test_a_delimiter_that_goes_with_other_marks_than_the_training_file_s_is_doubted(text, trained, number, saved, read):
    found = read(saved(text), inherited=trained)
    assert (found.numbers, "Set the key decimal or thousands" in found.warnings) == ([[number]], True)


def test_a_saved_model_keeps_the_marks(jobs, saved):
    train = saved("kind;x\n" + "a;980\na;990,5\na;1.010\nb;1.530\nb;1.500,5\nb;1.620\n", "train.csv")
    test = {"path": str(saved("x;note\n1.520;p\n1.005;q\n", "new.csv"))}
    fitted = jobs.run(train={"path": str(train), "class": "kind"}, test=test)
    scored = jobs.run(model=str(fitted.path / "model.zarr"), test=test)
    assert fitted.scores("test", "into").tolist() == scored.scores("test", "into").tolist() == [1, 0]


@pytest.mark.parametrize(
    ("first", "second"), [("1", "01"), ("0", "False"), ("TRUE", "true"), ("red", "red\u200b"), ("1.5", "1.50")]
)
@pytest.mark.parametrize("ending", ["csv", "parquet", "zarr"])
@pytest.mark.filterwarnings("ignore")  # the writers' own
def test_one_label_spelt_two_ways_is_matched_across_files(first, second, ending, tmp_path, read):
    for name, label in {"a": first, "b": second}.items():
        frame = pd.DataFrame({"kind": [label, "other"], "x": [1.5, 2.5]})
        write = {"csv": frame.set_index("kind").to_csv, "parquet": frame.to_parquet, "zarr": frame.to_xarray().to_zarr}
        write[ending](tmp_path / f"{name}.{ending}")
    found = read(tmp_path / f"*.{ending}")
    assert found.labels == [first, "other"] * 2
    assert f"took {second!r} for {first!r}" in found.warnings


def test_spellings_that_one_file_holds_stay_apart_with_a_warning(jobs, saved):
    saved("kind,x\n1,1.5\n1,2.5\n01,5.5\n01,7.5\n", "in/a.csv")
    folder = saved("kind,x\n01,6.5\n", "in/b.csv").parent
    out = jobs.run(train={"path": str(folder), "class": "kind"})
    assert (out["groups"], out["counts"]) == (["01", "1"], [3, 2])
    assert "'01', '1' differ only in spelling" in " ".join(out["warnings"])


@pytest.mark.parametrize(
    ("known", "held", "labels", "warning"),
    [
        (["True", "False"], ["TRUE", "0"], ["True", "False"], "took 'TRUE', '0' for 'True', 'False'"),
        (["1", "2"], ["1", "01"], ["1", "01"], "'1', '01' differ only in spelling"),
        (["1", "01"], ["001", "1"], ["001", "1"], "'1', '01', '001' differ only in spelling"),
        (["A", "B"], ["a", "B"], ["a", "B"], ""),
    ],
)
def test_labels_are_matched_to_a_model_s(known, held, labels, warning, saved, read):
    table = read(saved("kind,x\n" + "".join(f"{label},1\n" for label in held))).table
    matched = matched_to_model(table, {"kind": known})
    codes, texts = matched.labels("kind", 0, 2)
    assert [texts[code] for code in codes] == labels
    assert warning in " ".join(matched.warnings) if warning else not matched.warnings


def test_every_file_of_a_folder_is_read_or_named(saved, read):
    files = {"1.csv": CLEAN, "2.csv.zip": zipped(**{"2.csv": CLEAN}), "1.csv.zip": zipped(**{"1.csv": CLEAN})}
    files |= {"0.csv": "", "3.csv": "kind,x,y\n", "4.data": CLEAN, "_5.csv": CLEAN, "README.md": "", "_SUCCESS": ""}
    for name, contents in files.items():
        folder = saved(contents, f"in/{name}").parent
    found = read(folder)
    assert found.numbers == X.tolist() * 2
    assert "did not read '1.csv.zip', '4.data', '_5.csv'" in found.warnings
    assert "Passed over '0.csv', '3.csv', with no rows" in found.warnings
    assert "passed over 'README.md', '_SUCCESS'" in found.notes


def test_an_empty_parquet_part_is_named(saved, read):
    folder = saved("", "in/0.parquet").parent
    FRAME.to_parquet(folder / "1.parquet")
    found = read(folder)
    assert (found.numbers, "Passed over '0.parquet'" in found.warnings) == (X.tolist(), True)


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx"])
def test_a_zip_archive_that_holds_one_table(ending, saved, read):
    file = io.BytesIO()
    {"csv": FRAME.to_csv, "xlsx": FRAME.to_excel, "parquet": FRAME.to_parquet}[ending](file, index=False)
    members = {f"data/t.{ending}": file.getvalue(), "__MACOSX/._t.csv": "", "README.txt": ""}
    found = read(saved(zipped(**members), "in [1]/t.zip"))
    assert (found.numbers, found.labels, found.warnings) == (X.tolist(), KINDS, "")


def test_a_zip_archive_of_several_tables_is_refused_with_the_way_to_read_them(saved, read):
    path = saved(zipped(**{"a.csv": CLEAN, "b.csv": CLEAN}), "t.zip")
    with pytest.raises(InputError, match=f"zip://a.csv::{path}"):
        read(path)
    assert read(f"zip://a.csv::{path}").numbers == X.tolist()
    assert read(f"zip://*.csv::{path}").numbers == X.tolist() * 2
    with pytest.raises(InputError, match="does not exist"):
        read(f"zip://c.csv::{path}")


@pytest.mark.parametrize(
    ("first_column", "is_read"),
    [(range(1, 17), True), ([f"r{row}" for row in range(16)], True), (range(16), False), (np.arange(16) + 0.5, False)],
)
@pytest.mark.parametrize("in_sheet", [False, True])
def test_a_header_that_is_one_name_short(first_column, is_read, in_sheet, saved, read):
    rows = [
        ["x", "y", "kind"],
        *([name, *x, kind] for name, x, kind in zip(first_column, X.tolist(), KINDS, strict=True)),
    ]
    path = saved("".join(",".join(map(str, row)) + "\n" for row in rows))
    if in_sheet:
        path = path.with_suffix(".xlsx")
        pd.DataFrame([[*rows[0], None], *rows[1:]]).to_excel(path, header=False, index=False)
    if is_read:
        assert read(path).numbers == X.tolist()
    else:
        with pytest.raises(InputError, match="has 3 names, but the rows have 4 cells"):
            read(path)


@pytest.mark.parametrize("word", ["Total", "Average", "MEAN:", "Grand total", "low Subtotal", "Mittelwert", "Max"])
@pytest.mark.parametrize("position", [0, 8, 16])
@pytest.mark.parametrize("column", ["kind", "plant"])
def test_a_row_of_totals_or_averages_is_named(word, position, column, saved, read):
    frame = FRAME.assign(plant=[f"p{row}" for row in range(16)])[["plant", "kind", "x", "y"]]
    frame.loc[position - 0.5] = {"plant": "", "kind": "low", "x": 10.2, "y": 9.9} | {column: word}
    warnings = read(saved(frame.sort_index().to_csv(index=False))).warnings
    assert f"column {column!r} holds {word!r} (line {position + 2})" in warnings


def test_a_last_row_of_sums_is_skipped_by_name(saved, read):
    found = read(saved(CLEAN + "Total,{:.1f},{:.1f}\n".format(*X.sum(axis=0))))
    assert found.numbers == X.tolist()
    assert "skipped the last row ('Total'), line 18" in found.warnings
    assert "read as rows of data" not in found.warnings


def test_a_class_may_be_called_average(saved, read):
    assert read(saved(CLEAN.replace("low", "Average"))).warnings == ""


@pytest.mark.parametrize(
    ("name", "values", "doubt"),
    [
        ("n", range(101, 117), "an id"),
        ("n", [5, 3, 1, 16, 2, 4, 9, 8, 7, 6, 15, 14, 10, 12, 11, 13], "an id"),
        ("PatientID", [7, 7, 90, 90] * 4, "an id"),
        ("sample no", np.arange(16) ** 2, "an id"),
        ("visit_date", np.arange(45_000, 45_048, 3), "a date"),
        ("seen", np.arange(45_000, 45_048, 3), "a date"),
        ("height", np.arange(16) ** 2, None),
        ("lipid", X[:, 0], None),
        ("leaf number", [3, 4] * 8, None),
    ],
)
@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_an_id_stays_a_variable_with_a_warning(name, values, doubt, ending, tmp_path, read):
    path = tmp_path / f"t.{ending}"
    getattr(FRAME.assign(**{name: values}), f"to_{ending}")(path, index=False)
    found = read(path)
    assert found.variables == ["x", "y", name]
    assert f"{name!r} looks like {doubt}" in found.warnings if doubt else not found.warnings
    assert read(path, var=[name]).warnings == ""


@pytest.mark.parametrize("shown", ["yyyy-mm-dd", "mmm-yy", "[$-407]d. mmmm yyyy", "h:mm", 31, 58])
def test_a_spreadsheet_s_dates_are_known_by_their_format(shown, tmp_path, read):
    book = openpyxl.Workbook()
    book.active.append(["kind", "x", "seen"])
    for row in range(2, 6):
        book.active.append(["a", row / 3, 45_000 + 7 * row])
        cell = book.active.cell(row, 3)
        cell.number_format = "0.0" if isinstance(shown, int) else shown
        if isinstance(shown, int):  # one of the built-in formats of an East Asian edition
            cell._style.numFmtId = shown
    book.save(tmp_path / "t.xlsx")
    found = read(tmp_path / "t.xlsx", ids=["seen"])
    assert (found.source.columns["seen"], found.ids[0]) == ("text", str(datetime.date(2023, 3, 29)))


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize("names", [["x", "kind"], ["x", "y", "kind"], ["kind", "x", "y"]])
def test_a_blank_last_column(ending, names, tmp_path, read):
    frame = FRAME[names].assign(**{names[-1]: None})
    path = tmp_path / f"t.{ending}"
    (frame.to_csv if ending == "csv" else frame.to_excel)(path, index=False)
    found = read(path, var=[name for name in names if name != "kind"])
    assert [row[0] for row in found.numbers] == X[:, 0].tolist()
    assert found.labels == ([None] * 16 if names[-1] == "kind" else KINDS)
    assert all(row[-1] is None for row in found.numbers) == (names[-1] == "y")


def test_the_key_columns_names_a_file_with_no_header(saved, read):
    names = ["kind", "a", "b"]
    bare = saved(CLEAN.partition("\n")[2], "bare.csv")
    for path, header in [(bare, None), (bare, 0), (saved(CLEAN), 1), (saved("Kind,a,b" + CLEAN[8:], "same.csv"), None)]:
        found = read(path, columns=names, header=header)
        assert (found.variables, found.numbers, found.source.named) == (["a", "b"], X.tolist(), True)
    with pytest.raises(InputError, match="line 1 has 3 cells, but the key columns has 2 names"):
        read(bare, columns=names[:2])
    with pytest.raises(InputError, match=r"seems to have no header.*the key columns"):
        read(bare)
    FRAME.to_parquet(bare.with_suffix(".parquet"))
    with pytest.raises(InputError, match="names its own columns"):
        read(bare.with_suffix(".parquet"), columns=names)


@pytest.mark.parametrize("first", [FRAME[["x", "y"]], pd.DataFrame([[1, 2], [3, 5]], columns=[7, 4])])
def test_a_wrong_sheet_is_said_to_be_one(first, tmp_path, read):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        first.to_excel(book, sheet_name="Summary", index=False)
        FRAME.to_excel(book, sheet_name="Data", index=False)
    with pytest.raises(InputError, match=r"Summary|'kind'") as refusal:
        read(tmp_path / "t.xlsx")
    assert "set the key sheet to one of 'Data'" in str(refusal.value)
