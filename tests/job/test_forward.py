"""Forward validation, against a plain refit on the earlier rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import clusters

from discrim_core import DiscriminantClassifier, InputError

X, Y = clusters(3, n=300)
MONTH = np.random.default_rng(0).choice([8, 9, 10, 11, 12], 300)  # as text, 10 would come first
FORWARD = {"column": "month", "forward": True}


def refitted(rows, **rule):
    posteriors = np.full((300, 3), np.nan)
    for month in np.unique(MONTH[rows])[1:]:
        earlier = rows & (month > MONTH)
        own = rows & (month == MONTH)
        posteriors[own] = DiscriminantClassifier(**rule).fit(X[earlier], Y[earlier]).predict_proba(X[own])
    return posteriors


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "rule", [{}, {"pool": False}, {"method": "knn", "k": 5}, {"method": "kernel", "kernel": "normal", "r": 0.8}]
)
def test_each_fold_is_classified_by_those_before_it(jobs, rule):
    out = jobs.fit(X, Y, columns={"month": MONTH}, folds=FORWARD, rule=rule, chunk_rows=70)
    assert_allclose(out.scores("crossvalidation"), refitted(np.ones(300, bool), **rule), atol=1e-9)
    assert_array_equal(out.scores("crossvalidation", "into") == -2, MONTH == 8)
    folds = out["crossvalidation"]["folds"]
    assert (folds["column"], folds["forward"], folds["counts"][0], folds["error"][0]) == ("month", True, 0, None)
    assert not any("order" in warning for warning in out["warnings"])


def test_a_by_value_starts_at_its_own_first_fold(jobs):
    is_late = (MONTH > 9) & (np.arange(300) % 2 == 0)
    out = jobs.fit(X, Y, columns={"month": MONTH, "by": is_late}, folds=FORWARD)
    expected = np.where(is_late[:, None], refitted(is_late), refitted(~is_late))
    assert_allclose(out.scores("crossvalidation"), expected, atol=1e-9)


def test_a_nested_search_never_looks_ahead(jobs):
    search = {"grid": {"pool": [0, 0.5, 1], "shrinkage": [0, 0.9]}, "rank_by": "brier"}
    out = jobs.fit(X, Y, columns={"month": MONTH}, folds=FORWARD, experiment=search | {"nested": True})
    winners = [None, None]
    for month in (10, 11, 12):
        past = month > MONTH
        alone = jobs.fit(X[past], Y[past], columns={"month": MONTH[past]}, folds=FORWARD, experiment=search)
        winners.append(alone["experiment"]["best"])
    nested = out["experiment"]["nested"]
    assert nested["winners"] == winners
    assert np.sum(nested["confusion"]) == np.sum(MONTH >= 10)


@pytest.mark.parametrize(
    ("spelling", "warns"), [("2020-{:02}", False), ("M{:02}", False), ("M{}", True), ("{:02}/2020", True)]
)
def test_an_order_that_may_not_be_that_of_time(jobs, spelling, warns):
    out = jobs.fit(X, Y, columns={"month": [spelling.format(month) for month in MONTH]}, folds=FORWARD)
    assert any("order of time" in warning for warning in out["warnings"]) == warns


def test_forward_folds_are_not_dealt(jobs):
    with pytest.raises(InputError, match="take no count"):
        jobs.fit(X, Y, columns={"month": MONTH}, folds=FORWARD | {"count": 3})
