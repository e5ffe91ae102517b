"""Dates and times are the same values in every format. Expected values come from pandas and the calendar."""

import json
import math
import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import clusters

from discrim_core import InputError, load_model
from discrim_core.estimator.frames import FrameSource, named_columns
from discrim_core.expressions.dating import is_saved_as
from discrim_core.io.readers.derived import derive_to_save, with_expressions
from discrim_core.io.readers.sources import open_source
from discrim_core.io.readers.table import ColumnSelection
from discrim_core.labels import label_text, respellings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")  # the writers' own

NAN = math.nan
OPENED = pd.Series(pd.to_datetime(["2020-01-06", "2020-02-29", "1969-12-31", "2020-01-07"]))
CLOSED = pd.Series(
    pd.to_datetime(["2020-01-06 00:00", "2020-03-01 06:00", "2021-01-03 23:59:59", None], format="ISO8601")
)
FRAME = pd.DataFrame({"x": [1.0, 2, 3, 4], "opened": OPENED, "closed": CLOSED})
DAYS = ((CLOSED - OPENED) / pd.Timedelta(days=1)).tolist()
WRITERS = {
    "csv": lambda path: FRAME.to_csv(path, index=False),
    "xlsx": lambda path: FRAME.to_excel(path, index=False),
    "jsonl": lambda path: FRAME.to_json(path, orient="records", lines=True, date_format="iso"),
    "parquet": FRAME.to_parquet,
    "zarr": lambda path: FRAME.to_xarray().to_zarr(path),
    "float.zarr": lambda path: FRAME.to_xarray().to_zarr(
        path, encoding={"closed": {"dtype": "f8", "units": "days since 1900-1-1"}}
    ),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, path),
    "sav": lambda path: pyreadstat.write_sav(FRAME, path),
    "dta": lambda path: FRAME.to_stata(path, write_index=False, convert_dates={"opened": "td", "closed": "tc"}),
}
EXPECTED = {
    "opened <= '2020-01-06'": [1, 0, 1, 0],
    "closed <= '2020-01-06'": [1, 0, 0, NAN],
    "closed == '2020-01-06T00:00'": [1, 0, 0, NAN],
    "closed in ('2020-01-06', '2020-03-01 06:00')": [1, 1, 0, NAN],
    "closed > opened": [0, 1, 1, NAN],
    "closed - opened": DAYS,
    "1 - opened + x + closed": np.add(DAYS, [2, 3, 4, 5]),
    "opened - '2020-01-01'": [5, 59, -18263, 6],
    "coalesce(closed, '2020-01-10') - opened": [*DAYS[:3], 3],
    "max(opened, '2020-01-07') - min(opened, closed)": [1, 0, 18269, NAN],
    "opened + 1.25 >= closed": [1, 1, 0, NAN],
    "year(closed) * 10000 + month(closed) * 100 + day(closed)": [20200106, 20200301, 20210103, NAN],
    "year(opened) + day(opened + 1)": [2027, 2021, 1970, 2028],
    "weekday(opened)": [2, 7, 4, 3],
}


def computed(source, derive, scratch="", **keys):
    table = with_expressions(source, derive, None, "train", **keys).table(ColumnSelection(ids=tuple(derive)), scratch)
    return {name: table.ids(name, 0, table.n_rows).tolist() for name in derive}


def value_of(expression, missing=(), **columns):
    return computed(FrameSource(columns.items()), {"y": expression}, missing=missing)["y"]


@pytest.mark.parametrize("form", [*WRITERS, "frame"])
def test_every_format_gives_the_same_values_and_labels(form, tmp_path):
    if form == "frame":
        source = FrameSource(named_columns(FRAME))
    else:
        WRITERS[form](str(tmp_path / f"t.{form}"))
        source = open_source(str(tmp_path / f"t.{form}"))
    found = computed(source, {expression: expression for expression in EXPECTED}, str(tmp_path))
    for expression, expected in EXPECTED.items():
        assert_allclose(found[expression], expected, rtol=1e-14, err_msg=expression)
    codes, texts = source.table(ColumnSelection(labels=("closed",)), str(tmp_path)).labels("closed", 0, 4)
    assert [[*texts, None][code] for code in codes] == [
        "2020-01-06",
        "2020-03-01 06:00:00",
        "2021-01-03 23:59:59",
        None,
    ]


def test_zoned_moments_are_instants_among_themselves_and_local_beside_plain_text():
    paris = pd.to_datetime(["2020-03-29 00:30", "2020-03-29 12:30"]).tz_localize("Europe/Paris")
    for columns in {"a": paris, "b": paris.tz_convert("UTC")}, {"a": paris.astype(str), "b": paris.tz_convert("UTC")}:
        assert value_of("a == b", **columns) == [1, 1]
        assert value_of("(a - '2020-03-28T23:30Z') * 24", **columns) == pytest.approx([0, 11])
        assert value_of("day(a) + (a >= '2020-03-29')", **columns) == [30, 30]
    assert respellings([["2020-03-28 23:30:00.000000Z"], [label_text(paris[0])]]) == {
        "2020-03-29 00:30:00+01:00": "2020-03-28 23:30:00.000000Z"
    }


def test_times_of_day_words_and_missing_codes():
    assert value_of("t <= '6:30'", t=["06:30:00", "10:00", None]) == pytest.approx([1, 0, NAN], nan_ok=True)
    assert value_of("(t - '06:00') * 24", t=["06:30:00", "10:00"]) == pytest.approx([0.5, 4])
    days = ["2020-01-06", "pilot", "9999-12-31"]
    assert value_of("t != '2020-01-06'", t=days) == [0, 1, 1]
    assert value_of("year(t)", ["9999-12-31"], t=days) == pytest.approx([2020, NAN, NAN], nan_ok=True)
    assert value_of("t + 0.5", t=days[:2]) == ["2020-01-06 12:00:00", ""]
    assert value_of("a - b", a=[True, False], b=["1", "2.5"]) == [0, -2.5]  # neither holds dates


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("local <= '2020-01-06'", "row 1, column 'local': '01/02/2020' is no date or time. Write dates with the year"),
        ("local - iso", "'01/02/2020' is no date"),
        ("local < iso", "the dates in 'local' have their year last"),
        ("iso < '06/01/2020'", "this date has its year last"),
        ("year(wrong)", "row 2, column 'wrong': '2021-02-29' is no date"),
        ("year(2020)", "a date or a time is needed here"),
        ("iso - '12:00'", "a time of day stands beside a date"),
        ("log(iso + 1)", "'2020-01-01' is not a number"),
    ],
)
def test_a_doubtful_date_is_refused(expression, message):
    with pytest.raises(InputError, match=message):
        value_of(expression, local=["01/02/2020"] * 2, iso=["2020-01-01"] * 2, wrong=["2020-02-29", "2021-02-29"])


def test_a_model_says_which_columns_are_dates_so_that_an_empty_one_is_not_guessed_at():
    derive = {"age": "closed-`opened` + x"}
    saved = dict(derive_to_save(with_expressions(FrameSource(named_columns(FRAME)), derive, None, "train")))
    assert saved == {"age": "datetime(closed)-datetime(`opened`) + x"}
    assert is_saved_as(derive, saved)
    assert not is_saved_as({"age": "closed-`opened` - x"}, saved)
    batch = FrameSource(named_columns(FRAME.assign(closed=NAN)))
    assert np.isnan(computed(batch, saved, from_model=True)["age"]).all()


def test_sas_s_stored_counts_serve_where_a_number_is_needed_and_in_a_model_that_names_no_date(tmp_path):
    WRITERS["xpt"](str(tmp_path / "t.xpt"))
    source = open_source(str(tmp_path / "t.xpt"))
    old = computed(source, {"y": "closed - opened"}, str(tmp_path), from_model=True)
    assert_allclose(old["y"], np.multiply(DAYS, 86_400))
    seconds = (OPENED - pd.Timestamp("1960-01-01")).dt.total_seconds()
    assert_allclose(computed(source, {"y": "(opened - 60) / 60"}, str(tmp_path))["y"], seconds / 60 - 1)
    table = with_expressions(source, {"y": "opened - 60"}, None, "train").table(ColumnSelection(("y",)), str(tmp_path))
    assert_allclose(table.numbers(["y"], 0, 4)[:, 0], seconds - 60)


def test_a_model_with_the_old_spelling_of_a_date_matches_its_rows(jobs):
    rng = np.random.default_rng(0)
    day = pd.to_datetime(np.repeat(["2020-01-01", "2020-01-02"], 20))
    frame = pd.DataFrame({"x": rng.normal(size=40), "y": np.resize(["a", "b"], 40), "day": day})
    frame.to_parquet(jobs.folder / "t.parquet")
    frame.to_csv(jobs.folder / "t.csv", index=False)
    out = jobs.run(train={"path": str(jobs.folder / "t.parquet"), "class": "y", "by": "day"})
    metadata = out.path / "model.zarr" / "zarr.json"
    stored = json.loads(metadata.read_text())
    assert [rule["by"] for rule in stored["attributes"]["rules"]] == [["2020-01-01"], ["2020-01-02"]]
    for rule in stored["attributes"]["rules"]:
        rule["by"][0] += " 00:00:00"
    metadata.write_text(json.dumps(stored))
    for name in "t.csv", "t.parquet":
        scored = jobs.run(model=str(out.path), test={"path": str(jobs.folder / name)})
        assert_allclose(scored.scores("test"), out.scores("resubstitution"))
        assert not any("spelling" in warning for warning in scored["warnings"])
    assert_allclose(load_model(out.path).predict_proba(frame), out.scores("resubstitution"))


@pytest.mark.parametrize("version", [2, 3])
def test_xarray_s_missing_duration_or_time_is_missing(version, tmp_path):
    stay = pd.to_timedelta([1, None, 3], unit="D")
    store = xr.Dataset({"stay": ("row", stay), "seen": ("row", pd.Timestamp("2020-01-01") + stay)})
    store.to_zarr(tmp_path / "t.zarr", zarr_format=version)
    both = ("stay", "seen")
    table = open_source(str(tmp_path / "t.zarr")).table(ColumnSelection(both, labels=both, ids=both), "")
    assert_allclose(table.numbers(both, 0, 3), [[1, 0], [NAN, NAN], [3, 2]])
    assert [(table.labels(name, 0, 3).codes[1], table.ids(name, 0, 3)[1]) for name in both] == [(-1, "")] * 2
    assert "the duration 'stay' in days" in " ".join(table.notes)


def test_a_function_of_one_value_is_not_taken_for_that_of_a_column():
    source = with_expressions(FrameSource([("x", [1, 2])]), {"z": "x - mean(x)"}, "x < max(x) + min(x, 1)", "train")
    assert [warning[:19] for warning in source.warnings] == ["train.derive.z, at ", "train.where, at cha"]
    assert all("across a row" in warning for warning in source.warnings)
    with pytest.raises(InputError, match=r"no function 'median'\. Functions work across a row"):
        value_of("median(x)", x=[1])


def test_an_update_may_repeat_a_derive_that_counts_days(jobs):
    x, y = clusters(0, p=1)
    days = {"seen": pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(90) % 7, unit="D")}
    train = {"derive": {"age": "seen - '2019-12-01'"}}
    first = jobs.fit(x[:50], y[:50], columns={"seen": days["seen"][:50]}, train=train)
    both = jobs.fit(x[50:], y[50:], columns={"seen": days["seen"][50:]}, train={**train, "update": str(first.path)})
    assert_allclose(both["means"], jobs.fit(x, y, columns=days, train=train)["means"])


def test_a_model_with_the_old_spelling_of_its_classes_keeps_its_priors_and_costs(jobs):
    days = pd.to_datetime(np.resize(["2020-01-01", "2020-01-02"], 40))
    x = np.random.default_rng(0).normal(size=(40, 1))
    rule = {"priors": {"2020-01-01": 1, "2020-01-02": 3}, "costs": {"2020-01-01": {"2020-01-02": 3}}}
    out = jobs.fit(x, days, rule=rule)
    metadata = out.path / "model.zarr" / "zarr.json"
    metadata.write_text(re.sub(r'"(2020-01-0\d)"', r'"\1 00:00:00"', metadata.read_text()))
    for beside in {}, {"priors": rule["priors"]}:
        scored = jobs.run(model=str(out.path), rule=beside, test={"path": jobs.table(x, days)})
        assert scored["groups"] == ["2020-01-01 00:00:00", "2020-01-02 00:00:00"]
        assert scored["test"]["confusion"] == out["resubstitution"]["confusion"]
