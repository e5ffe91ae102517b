"""Answers that are defined but doubtful come with a warning, from a job and from the estimator alike."""

import datetime
import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import clusters

from discrim_core import DiscriminantClassifier, InputError, load_model
from discrim_core.labels import label_text

X, Y = clusters(0, n=30, p=2)[0], np.arange(30) % 3
LONE = np.column_stack([X, np.arange(30) == 0])  # one row holds up the rank


@pytest.mark.parametrize(
    ("x", "y", "rule", "folds", "message"),
    [
        (X, Y, {}, 3, None),
        (X, Y, {"pool": False}, "loo", None),
        (X[:12], Y[:12], {"pool": False}, 2, "matrix of group '0', '1', '2' loses rank"),
        (LONE, Y, {}, 3, "pooled matrix loses rank.*'x3'"),
        (LONE, Y, {}, "loo", "rank for 1 of the rows"),
        (X[:9], Y[:9], {"pool": False}, "loo", "rank for 9 of the rows"),
        (X, Y, {}, 11, "too few rows to appear in all 11 folds"),
        (X, np.r_[3, Y[1:]], {}, "loo", "'3' has one row"),
        (X, Y, {"method": "knn", "k": 25}, 2, "only 15 rows, fewer than k"),
        (X, Y, {"method": "knn", "k": 30}, "loo", "fewer rows than k"),
        (X, Y, {"method": "knn", "k": 2}, "loo", "each tied vote"),
    ],
)
def test_cross_validation(jobs, x, y, rule, folds, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        DiscriminantClassifier(**rule).cross_val_posterior(x, y, folds)
    for found in ([str(each.message) for each in caught], jobs.fit(x, y, rule=rule, folds=folds)["warnings"]):
        assert any(re.search(message, text) for text in found) if message else found == []


@pytest.mark.parametrize(("pool", "folds", "weight"), [(True, 2, 0.15), (False, "loo", 0.11), (False, 5, 0.12)])
def test_weights_that_leave_a_training_part_no_freedom(pool, folds, weight):
    with pytest.raises(InputError, match="no degrees of freedom"):
        DiscriminantClassifier(pool=pool).cross_val_posterior(X, Y, folds, sample_weight=weight)


def test_labels_that_look_alike(jobs):
    out = jobs.fit(X, np.array(["red", "RED", "NA"])[Y])
    assert ["'NA' counts as a group" in out["warnings"][0], "'RED', 'red' differ" in out["warnings"][1]] == [True, True]


def test_missing_codes_hold_for_test_data_and_saved_models(jobs):
    x = X.copy()
    x[0, 0] = -999
    out = jobs.fit(x, np.where(Y == 2, -999, Y), train={"missing": [-999]}, test=x)
    assert "'-999' looks like a missing value" in out["warnings"][0]
    assert out.scores("test", "into")[0] == -2
    for own, scored in [({}, 29), ({"missing": []}, 30)]:
        again = jobs.run(model=str(out.path / "model.zarr"), test={"path": jobs.table(x), **own})
        assert again["scored"]["test"]["scored"] == scored


@pytest.mark.parametrize(
    ("value", "label"),
    [
        ("1.000000000000000000e+00", "1"),
        ("1e+05", "100000"),
        ("1E5", "1E5"),
        ("1.5e+00", "1.5e+00"),
        ("-0.0", "0"),
        (-0.0, "0"),
        ("01", "01"),
        ("1.10", "1.10"),
        (" e\u0301 ", "\u00e9"),
        (datetime.datetime(2020, 1, 2), "2020-01-02"),
    ],
)
def test_one_spelling_for_one_label(value, label):
    assert label_text(value) == label


def test_a_loaded_model_never_mixes_with_the_one_that_replaces_it(jobs, monkeypatch):
    config = {"rule": {"method": "knn", "k": 3}, "output": {"path": str(jobs.folder / "model")}}
    jobs.fit(X, Y, **config)
    held = load_model(jobs.folder / "model")
    before = held.predict_proba(X)
    monkeypatch.setattr("discrim_core.estimator.saved_model.HELD_NUMBERS", 0)
    streamed = load_model(jobs.folder / "model")
    assert_array_equal(streamed.predict_proba(X), before)
    jobs.fit(X[::-1], Y, **config)
    assert_array_equal(held.predict_proba(X), before)
    with pytest.raises(InputError, match="has been replaced"):
        streamed.predict_proba(X)
