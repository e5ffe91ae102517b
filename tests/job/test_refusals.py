"""Bad input gets a message that names the cause, and leaves nothing behind."""

import numpy as np
import pytest
from support import clusters

from discrim_core import InputError

X, Y = clusters(0)
ROW = np.arange(len(X))


def holding(value, row=41, column=1):
    x = X.copy()
    x[row, column] = value
    return x


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"train": {"class": "yy"}}, "no column 'yy'.*Did you mean 'y'"),
        ({"train": {"var": ["x1", "X1"]}}, "'x1' of .* twice"),
        ({"train": {"var": ["x1", "y"]}}, "'y' is the class"),
        ({"train": {"path": "nowhere.csv"}}, "nowhere.csv"),
        ({"rule": {"priors": {0: 1, 1: 1, 2: 1, 5: 1}}}, "'5', which is no group"),
        ({"rule": {"priors": {0: 1, 1: 1}}}, "no prior for '2'"),
        ({"rule": {"method": "knn", "k": 91}}, "k is 91"),
        ({"rule": {"method": "knn", "k": 90}, "x": holding(np.nan)}, "only 89 usable rows"),
        ({"rule": {"method": "kernel", "r": 0}}, "rule.r"),
        ({"y": np.zeros(90)}, "only one class, '0'"),
        ({"y": ROW}, "no degrees of freedom"),
        ({"x": holding(-np.inf), "chunk_rows": 10}, "row 42: column 'x2' holds infinity"),
        ({"test": holding(np.inf)}, "row 42: column 'x2' holds infinity"),
        ({"test": X[:, :2]}, "no column 'x3'"),
        ({"x": holding(1e200)}, "squares of 'x2' overflow"),
        ({"x": holding(np.nan, row=ROW), "train": {"var": ["x1", "x2"]}}, "no usable row.*'x2' in 90"),
        ({"columns": {"weight": np.where(Y == 1, -1.0, 1)}}, "group '1' has weight 0"),
        ({"columns": {"freq": np.where(ROW == 3, np.inf, 1)}}, "row 4: column 'freq' holds infinity"),
        ({"folds": 1}, "validate.folds"),
        ({"folds": 91}, "validate.folds is 91"),
        ({"folds": {"column": "f"}, "columns": {"f": np.where(ROW == 50, np.nan, ROW % 3)}}, "row 51: the fold column"),
        ({"folds": {"column": "f"}, "columns": {"f": np.where(ROW == 50, "NA", ROW % 3)}}, "row 51: the fold column"),
        ({"folds": {"column": "f"}, "columns": {"f": np.ones(90)}}, "all lie in one fold"),
        ({"columns": {"by": Y}}, "no by value can be fitted"),
        ({"experiment": {"grid": {"pool": ["yes", "no"]}}}, "validate.folds"),
        ({"x": np.zeros((50_000, 1)), "y": np.arange(50_000)}, "'y' has more than 2,000 distinct"),
        ({"x": np.zeros((50_000, 1)), "y": np.arange(50_000), "folds": 5}, "'y' has more than 2,000 distinct"),
    ],
)
def test_refused(jobs, config, message):
    with pytest.raises(InputError, match=message):
        jobs.fit(**{"x": X, "y": Y} | config)
    assert [path.name for path in jobs.folder.iterdir() if "out" in path.name] == []
