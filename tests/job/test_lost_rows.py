"""Rows that reach no fit, or no score: dropped for a missing value, weightless, or left out by `where`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import clusters

from discrim_core import InputError


def test_a_few_dropped_rows_get_a_note_and_many_a_warning(jobs):
    x, y = clusters(0)
    x[:2, 1] = np.nan
    output = jobs.fit(x, y)
    assert output["warnings"] == []
    assert "Training rows dropped for a missing value: 2 of 90 ('x2' in 2)." in output["notes"]
    x[:25, 2] = np.nan
    (warning,) = jobs.fit(x, y, chunk_rows=7)["warnings"]
    assert "25 of 90 ('x3' in 25, 'x2' in 2)" in warning
    assert warning.endswith("Set rule.incomplete to mean, or leave a sparse column out with train.drop.")
    assert jobs.fit(x, y, rule={"incomplete": "mean"})["rows"]["used"] == 90
    assert jobs.fit(x, y, train={"drop": ["x3"]})["rows"]["used"] == 88


def test_a_class_that_vanishes_is_named_with_its_column(jobs):
    x, y = clusters(1, n=200)
    y[:6] = 3
    x[:6, 0] = np.nan
    output = jobs.fit(x, y, chunk_rows=4)
    (warning,) = output["warnings"]
    assert output["groups"] == ["0", "1", "2"]
    assert "Class '3' is no group, since all 6 of its rows are dropped for a missing value ('x1' in 6)" in warning
    scored = jobs.run(model=str(output.path / "model.zarr"), test={"path": jobs.table(x[6:])})
    assert scored["warnings"] == []


def test_the_refusal_of_a_single_class_names_the_column_that_took_the_other(jobs):
    x, y = clusters(2, g=2)
    x[y == 1, 2] = np.nan
    with pytest.raises(InputError, match=r"only one class.*Class '1' is no group.*'x3'"):
        jobs.fit(x, y)


def test_negative_and_missing_weights_are_counted(jobs):
    x, y = clusters(3)
    weight = np.ones(90)
    weight[:6] = [-1, -2, np.nan, -0.5, 0, 0]
    (warning,) = jobs.fit(x, y, columns={"weight": weight}, chunk_rows=2)["warnings"]
    assert "weight 'weight' is negative or missing: 4." in warning


@pytest.mark.parametrize("rule", [{}, {"method": "knn", "k": 3}], ids=["linear", "knn"])
def test_derive_and_where_equal_a_table_that_was_made_so(jobs, rule):
    x, y = clusters(4, n=200)
    site = np.array(["a", "b", "c", None] * 50)
    kept = (site == "a") | (site == "b")
    train = {"derive": {"size": "x1 * x2"}, "where": "site in ('a', 'b')", "var": ["x1", "size"]}
    output = jobs.fit(x, y, columns={"by": site, "site": site}, train=train, rule=rule, folds=3, chunk_rows=19)
    made = np.column_stack([x[:, 0], x[:, 0] * x[:, 1]])
    plain = jobs.fit(made[kept], y[kept], columns={"by": site[kept]}, rule=rule, folds=3)
    assert [analysis["value"] for analysis in output["by"]["analyses"]] == [["a"], ["b"]]
    assert output["rows"] == {"read": 200, "used": 100, "excluded": 100}
    assert output["warnings"] == plain["warnings"]
    assert_allclose(output.scores("crossvalidation")[kept], plain.scores("crossvalidation"), atol=1e-10)
    assert_array_equal(output.scores("crossvalidation", "into")[~kept], -2)

    test = {"path": jobs.table(x, by=site), "where": "by = 'b'"}
    scored = jobs.run(model=str(output.path / "model.zarr"), test=test)
    assert scored["rows"] == {"read": 200, "used": 50, "excluded": 150}
    assert not any("not scored" in warning for warning in scored["warnings"])
    assert_allclose(scored.scores("test")[site == "b"], output.scores("resubstitution")[site == "b"], atol=1e-10)


def test_a_condition_that_leaves_no_row_is_named(jobs):
    with pytest.raises(InputError, match=r"train\.where leaves none of the 90 rows"):
        jobs.fit(*clusters(5), train={"where": "x1 > 1000"})
