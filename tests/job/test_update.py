"""`train.update` and `partial_fit`, against a fit on all the rows."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from support import ROOT, clusters

from discrim_core import DiscriminantClassifier, InputError, load_model

METHODS = [{}, {"pool": False}, {"method": "knn", "k": 5}, {"method": "kernel", "kernel": "normal", "pool": False}]


def parts(n=150, p=3):
    """Group 0, which sorts first, comes only with the later rows."""
    x, y = clusters(5, n=n, p=p)
    is_later = (y == 0) | (np.arange(n) % 4 == 0)
    return x, y, is_later


def updated(jobs, first, x, y, **config):
    return jobs.fit(x, y, train={"update": str(first.path / "model.zarr")}, **config)


@pytest.mark.parametrize("keys", METHODS)
@pytest.mark.parametrize("folds", ["loo", 4])
def test_equals_a_fit_on_all_rows(jobs, keys, folds):
    x, y, is_later = parts()
    first = jobs.fit(x[~is_later], y[~is_later], rule=keys)
    out = updated(jobs, first, x[is_later], y[is_later], folds=folds, test=x + 0.1, chunk_rows=20)
    expected = reference.posteriors(reference.Rule(x, y, 3, **keys).log_densities(x + 0.1))
    assert_allclose(out.scores("test"), expected, atol=1e-9)
    assert_allclose(load_model(out.path).predict_proba(x + 0.1), expected, atol=1e-9)
    assert out["counts"] == np.bincount(y).tolist()
    assert out["rows"] == {"read": is_later.sum(), "used": is_later.sum(), "earlier": (~is_later).sum()}
    assert any("cover only the new rows" in note for note in out["notes"])

    if folds == "loo":
        held_out = reference.leave_one_out(x, y, 3, **keys)
    else:
        fold = np.full(len(x), -1)
        fold[is_later] = out.scores("crossvalidation", "fold")
        held_out = reference.by_folds(x, y, 3, fold, **keys)
    assert_allclose(out.scores("crossvalidation"), reference.posteriors(held_out[is_later]), atol=1e-8)


@pytest.mark.parametrize("keys", [{"pool": "test"}, {"method": "knn", "k": 3}])
def test_by_values_and_weights_are_inherited(jobs, keys):
    x, y = clusters(1, n=400)
    rng = np.random.default_rng(0)
    columns = {"by": np.repeat(["b", "c", "c", "a"], 100), "freq": rng.integers(1, 4, 400), "weight": rng.random(400)}
    test = jobs.table(x + 0.1, by=columns["by"])
    whole = jobs.fit(x, y, columns=columns, rule=keys, test=test)
    first = jobs.fit(x[:200], y[:200], columns={name: each[:200] for name, each in columns.items()}, rule=keys)
    later = jobs.table(x[200:], y[200:], **{name: each[200:] for name, each in columns.items()})
    train = {"path": later, "class": "y", "update": str(first.path)}
    out = jobs.run(train=train, test={"path": test}, validate={"folds": 3})
    assert_allclose(out.scores("test"), whole.scores("test"), atol=1e-9)


@pytest.mark.parametrize("name", ["normal", "knn"])
def test_a_model_of_format_1(jobs, name):
    shutil.unpack_archive(ROOT / "tests/formats/format-1.zip", sample := jobs.folder / "sample")
    stored = json.loads((sample / name / "results.json").read_text())
    config = stored["run"]["config"]
    rule = stored["rule"] if name == "knn" else config["rule"]  # the neighbour rule won an experiment
    old = pd.read_csv(sample / "rows.csv")
    new = old.assign(**{variable: old[variable] * 1.1 for variable in load_model(sample / name).variables})
    new.to_csv(sample / "new.csv", index=False)
    pd.concat([old, new]).to_csv(sample / "all.csv", index=False)
    test = {"path": str(sample / "rows.csv")}
    whole = jobs.run(train=config["train"] | {"path": str(sample / "all.csv")}, rule=rule, test=test)
    train = config["train"] | {"update": str(sample / name / "model.zarr")}
    out = jobs.run(train=train | {"path": str(sample / "new.csv")}, test=test)
    assert_allclose(out.scores("test"), whole.scores("test"), atol=1e-9)
    with pytest.raises(InputError, match="already holds these very rows"):
        jobs.run(train=train | test)


def test_wide_rows_become_matrices(jobs):
    x, y = clusters(2, n=90, p=40)
    out = jobs.fit(x[:20], y[:20], rule={"shrinkage": "auto"})
    for start, stop in (20, 35), (35, 90):
        out = updated(jobs, out, x[start:stop], y[start:stop])
    whole = DiscriminantClassifier(shrinkage="auto").fit(x, y)
    assert_allclose(load_model(out.path).predict_proba(x), whole.predict_proba(x), atol=1e-9)
    assert not (out.path / "model.zarr/held_x").exists()


def test_the_same_rows_are_refused_however_they_come(jobs):
    x, y = clusters(1)
    (folder := jobs.folder / "feed").mkdir()
    shutil.move(jobs.table(x[:40], y[:40]), folder / "1.parquet")
    train = {"path": str(folder / "*.parquet"), "class": "y"}
    first = jobs.run(train=train)
    shutil.move(jobs.table(x[40:], y[40:]), folder / "2.parquet")
    with pytest.raises(
        InputError, match=r"already holds the rows of '.*1\.parquet'|already holds the rows of '.*\.\.\.'"
    ):
        jobs.run(train=train | {"update": str(first.path)})
    second = updated(jobs, first, x[40:], y[40:])
    for again in slice(40), slice(40, None):
        with pytest.raises(InputError, match="already holds these very rows"):
            updated(jobs, second, x[again][::-1], y[again][::-1])


@pytest.mark.parametrize(
    ("saved", "config", "message"),
    [
        ({"rule": {"select": "forward"}}, {}, "cannot select again"),
        ({}, {"rule": {"method": "knn", "k": 1}}, "holds no training rows"),
        ({"output": {"matrices": False}}, {"rule": {"pool": "no"}}, "only the pooled matrix"),
        ({}, {"folds": 2, "experiment": {"grid": {"pool": ["yes", "no"]}}}, "an experiment needs every row"),
        ({"rule": {"priors": {"1": 1, "2": 2}}}, {}, "no prior for '0'"),
    ],
)
def test_what_the_stored_form_cannot_give(jobs, saved, config, message):
    x, y, is_later = parts()
    first = jobs.fit(x[~is_later], y[~is_later], **saved)
    with pytest.raises(InputError, match=message):
        updated(jobs, first, x[is_later], y[is_later], **config)


@pytest.mark.parametrize("keys", [*METHODS, {"shrinkage": "auto", "pool": 0.5}, {"select": "forward"}])
@pytest.mark.filterwarnings("ignore")
def test_partial_fit(keys):
    x, y = clusters(3, p=5)
    order = np.argsort(-y, kind="stable")
    x, labels = x[order], np.array(list("abc"))[y[order]]
    rule = DiscriminantClassifier(priors="proportional", **keys)
    batch = x[:2].copy()
    rule.partial_fit(batch, labels[:2])
    batch[:] = 0  # the caller's array is the caller's
    with pytest.raises(NotFittedError, match="only one class"):
        rule.predict(x)
    for start in range(2, len(x), 11):
        rule.partial_fit(x[start : start + 11], labels[start : start + 11])
    whole = DiscriminantClassifier(priors="proportional", **keys).fit(x, labels)
    assert_array_equal(rule.classes_, whole.classes_)
    assert_allclose(rule.predict_proba(x + 0.1), whole.predict_proba(x + 0.1), atol=1e-9)


def test_a_class_that_is_declared_before_it_is_seen():
    x, y = clusters(3)
    rule = DiscriminantClassifier().partial_fit(x[y != 1], y[y != 1], classes=[0, 1, 2])
    seen = DiscriminantClassifier().fit(x[y != 1], y[y != 1])
    assert_allclose(rule.predict_proba(x), np.insert(seen.predict_proba(x), 1, 0, axis=1))
    assert_array_equal(rule.predict(x), seen.predict(x))
    assert_array_equal(rule.decision_function(x).argmax(axis=1), seen.predict(x))


def months(jobs):
    x, y = clusters(1, n=120)
    return pd.DataFrame(x).add_prefix("x").assign(y=y, month=np.arange(120) // 40), jobs.folder / "log.csv"


@pytest.mark.parametrize(
    ("earlier", "later", "n_rows"),
    [
        ("month <= 1", None, None),
        (None, "month == 2", None),
        ("month <= 1", "month >= 1", None),
        ("month <= 1", "month == 2", 120),
        ("month % 2 == 0", "not month in (0, 2)", 120),
    ],
)
def test_parts_of_one_file_pass_unless_they_share_a_row(jobs, earlier, later, n_rows):
    table, path = months(jobs)
    table.to_csv(path, index=False)
    train = {"path": str(path), "class": "y", "var": ["x0", "x1"]}
    update = train | {"where": later, "update": str(jobs.run(train=train | {"where": earlier}).path)}
    if n_rows is None:
        with pytest.raises(InputError, match="count twice"):
            jobs.run(train=update)
    else:
        out = jobs.run(train=update)
        assert (sum(out["counts"]), out["warnings"]) == (n_rows, [])


@pytest.mark.parametrize(("earlier", "later", "warns"), [(None, None, True), ("month <= 1", "month == 2", False)])
def test_a_file_that_has_grown(jobs, earlier, later, warns):
    table, path = months(jobs)
    table[:80].to_csv(path, index=False)
    train = {"path": str(path), "class": "y", "var": ["x0", "x1"]}
    first = jobs.run(train=train | {"where": earlier})
    table.to_csv(path, index=False)
    out = jobs.run(train=train | {"where": later, "update": str(first.path)})
    assert any("count twice" in warning for warning in out["warnings"]) == warns


def test_another_sheet_and_rows_of_equal_sums_are_new(jobs):
    table, _ = months(jobs)
    with pd.ExcelWriter(path := jobs.folder / "book.xlsx") as book:
        for month, part in table.groupby("month"):
            part.to_excel(book, sheet_name=f"m{month}", index=False)
    train = {"path": str(path), "class": "y", "var": ["x0", "x1"]}
    out = jobs.run(train=train | {"sheet": "m0"})
    out = jobs.run(train=train | {"sheet": "m1", "update": str(out.path)})
    assert out["warnings"] == []
    with pytest.raises(InputError, match="count twice"):
        jobs.run(train=train | {"sheet": "m0", "update": str(out.path)})
    for number, row in enumerate(["1,2,0", "2,1,0", "-2,1,0", "-2,1,1"]):
        (path := jobs.folder / f"{number}.csv").write_text(f"x0,x1,y\n{row}\n")
        out = jobs.run(train=train | {"path": str(path), "update": str(out.path)})
    assert sum(out["counts"]) == 84
