"""The estimator, as scikit-learn's users meet it."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from support import clusters

from discrim_core import DiscriminantClassifier, InputError

RULES = [{}, {"pool": False}, {"method": "knn", "k": 3}, {"method": "kernel", "kernel": "normal"}]
each_rule = pytest.mark.parametrize("keys", RULES, ids=["linear", "quadratic", "knn", "kernel"])


@pytest.mark.parametrize("keys", [*RULES, {"method": "kernel"}])
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks(keys):
    results = check_estimator(DiscriminantClassifier(**keys), on_fail=None)
    assert len(results) > 50
    assert {result["check_name"]: result["exception"] for result in results if result["status"] == "failed"} == {}


def test_neighbours_agree_with_scikit_learn():
    x, y = clusters(0, n=3000, p=10)
    ours = DiscriminantClassifier(method="knn", k=7, metric="identity", priors="proportional").fit(x[:2000], y[:2000])
    assert_allclose(
        ours.predict_proba(x[2000:]), KNeighborsClassifier(7).fit(x[:2000], y[:2000]).predict_proba(x[2000:])
    )


def test_many_chunks_of_float32_in_column_order():
    x, y = clusters(0, n=200_000, p=4)
    x = np.asfortranarray(x, dtype=np.float32)
    theirs = LinearDiscriminantAnalysis().fit(x.astype(float), y)
    ours = DiscriminantClassifier(priors="proportional").fit(x, y)
    assert_allclose(ours.predict_proba(x), theirs.predict_proba(x.astype(float)), atol=1e-4)  # divisors n and n − g
    assert_allclose(np.abs(ours.transform(x)), np.abs(theirs.transform(x.astype(float))), atol=1e-3)


@each_rule
@pytest.mark.filterwarnings("ignore:Leave-one-out gives each tied vote")
def test_sample_weight_repeats_rows(keys):
    x, y = clusters(1)
    times = np.random.default_rng(0).integers(0, 4, len(x))
    rule, repeated = DiscriminantClassifier(priors="proportional", **keys), (x.repeat(times, 0), y.repeat(times))
    assert_allclose(rule.fit(x, y, times).predict_proba(x), rule.fit(*repeated).predict_proba(x), atol=1e-12)
    weighted = rule.cross_val_posterior(x, y, sample_weight=times)
    assert_allclose(weighted.repeat(times, 0), rule.cross_val_posterior(*repeated), atol=1e-12)


@each_rule
def test_two_half_rows_make_a_whole(keys):
    x, y = clusters(1)
    halves = DiscriminantClassifier(**keys).fit(x.repeat(2, 0), y.repeat(2), np.full(2 * len(x), 0.5))
    assert_allclose(halves.predict_proba(x + 0.1), DiscriminantClassifier(**keys).fit(x, y).predict_proba(x + 0.1))


def test_weights_that_leave_no_degrees_of_freedom():
    x, y = clusters(1)
    with pytest.raises(InputError, match=r"no degrees of freedom\. The weights are too small"):
        DiscriminantClassifier().fit(x, y, np.full(len(x), 2 / len(x)))


@pytest.mark.parametrize(
    "labels",
    [
        [3, -1, 20],
        np.uint8([3, 1, 20]),
        [2.0, 1.0, 0.0],
        ["10", "2", "b"],
        ["1", "1.0", " 1"],
        ["NA", "1", "."],
        ["", "a", "b"],
    ],
)
def test_labels_keep_their_type_and_stay_apart(labels):
    x, y = clusters(2)
    labels = np.array(labels)
    rule = DiscriminantClassifier().fit(x, labels[y])
    assert_array_equal(rule.classes_, np.sort(labels), strict=True)
    assert_array_equal(rule.predict(x), labels[DiscriminantClassifier().fit(x, y).predict(x)], strict=True)


def test_priors_by_label_or_in_order():
    x, y = clusters(2)
    for priors in ({0: 1, 1: 2, 2: 5}, {"2": 5, "0": 1, "1": 2}, [0.125, 0.25, 0.625]):
        assert_allclose(DiscriminantClassifier(priors=priors).fit(x, y).priors_, [0.125, 0.25, 0.625])
    with pytest.raises(InputError, match="'7', which is no group"):
        DiscriminantClassifier(priors={0: 1, 1: 1, 2: 1, 7: 1}).fit(x, y)


@pytest.mark.parametrize("other", [-1, "Other", np.nan])
def test_other(other):
    x, y = clusters(2)
    rule = DiscriminantClassifier(threshold=0.9, other=other).fit(x, y)
    x[0, 0] = np.nan
    posterior, found = rule.predict_proba(x), rule.predict(x)
    sure = posterior.max(axis=1) >= 0.9
    assert 0 < sure.sum() < len(x) - 1
    assert repr(found.tolist()) == repr(
        [int(row.argmax()) if s else other for row, s in zip(posterior, sure, strict=True)]
    )
    with pytest.warns(UserWarning, match=f"{(~sure).sum()} rows belong in Other"):
        assert_array_equal(rule.set_params(other=None).predict(x)[1:], posterior[1:].argmax(axis=1))


def test_infinity_names_its_column_and_row():
    x, y = clusters(2)
    x[4, 1] = np.inf
    with pytest.raises(InputError, match="row 5: column 'b' holds infinity"):
        DiscriminantClassifier().fit(pd.DataFrame(x, columns=list("abc")), y)


def test_pipeline_and_grid_search_on_a_frame():
    x, y = clusters(3, n=300)
    frame, labels = pd.DataFrame(x, columns=list("abc")), pd.Series(np.array(list("uvw"))[y], dtype="category")
    grid = {"discriminantclassifier__method": ["normal", "knn"], "discriminantclassifier__pool": ["yes", "no"]}
    search = GridSearchCV(make_pipeline(StandardScaler(), DiscriminantClassifier(k=5)), grid, error_score="raise")
    assert search.fit(frame, labels).best_score_ > 0.7
    scores = DiscriminantClassifier().set_output(transform="pandas").fit(frame, labels).transform(frame)
    assert list(scores.columns) == ["discriminantclassifier0", "discriminantclassifier1"]


@each_rule
def test_dask_arrays(keys):
    x, y = clusters(4, n=200)
    lazy_x, lazy_y, weights = da.from_array(x, chunks=(37, 2)), da.from_array(y, chunks=50), 1 + np.arange(200) % 3
    eager, lazy = (
        DiscriminantClassifier(**keys).fit(x, y, weights),
        DiscriminantClassifier(**keys).fit(lazy_x, lazy_y, weights),
    )
    for method in ("predict_proba", "predict", "transform"):
        found = getattr(lazy, method)(lazy_x)
        assert isinstance(found, da.Array)
        assert_allclose(found.compute(), getattr(eager, method)(x), atol=1e-12)
    assert_allclose(lazy.cross_val_posterior(lazy_x, lazy_y, 5), eager.cross_val_posterior(x, y, 5), atol=1e-12)


@pytest.mark.parametrize("folds", [1, 0, 91, "ten", None, 2.5])
def test_bad_folds(folds):
    with pytest.raises(InputError, match="folds"):
        DiscriminantClassifier().cross_val_posterior(*clusters(0), folds=folds)


def test_a_later_fit_leaves_a_lazy_result_alone():
    x, y = clusters(4)
    rule = DiscriminantClassifier().fit(x, y)
    expected, lazy = rule.predict(x), rule.predict(da.from_array(x))
    rule.fit(x, y + 10)
    assert_array_equal(lazy.compute(), expected)


@pytest.mark.parametrize("dtype", ["Int64", "boolean", "UInt64"])
def test_nullable_labels_and_a_score_with_other(dtype):
    x, y = clusters(4, g=2)
    labels = pd.Series(y, dtype=dtype)
    rule = DiscriminantClassifier().fit(x, labels)
    assert rule.predict(x).dtype == labels.dtype.numpy_dtype
    right = (rule.predict(x) == y) & (rule.predict_proba(x).max(axis=1) >= 0.9)
    assert rule.set_params(threshold=0.9, other="Other").fit(x, labels).score(x, labels) == right.mean()


def test_the_prior_of_a_class_with_no_weight_is_dropped():
    x, y = clusters(4)
    assert_allclose(DiscriminantClassifier(priors=[1, 1, 3]).fit(x, y, sample_weight=y > 0).priors_, [0.25, 0.75])
