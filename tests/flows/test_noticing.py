"""Bad test data get a warning that names the cause; clean ones get none, however small, lopsided or heavy-tailed."""

import re

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_wine
from support import Jobs

MEANS = np.array([[10, 20, 5, 0], [12, 20, 7, 1], [11, 23, 6, -1]])


def draw(seed, n=300):
    y = np.arange(n) % 3
    return np.random.default_rng(seed).normal(size=(n, 4)) + MEANS[y], y


@pytest.fixture(scope="module")
def score(tmp_path_factory):
    jobs = Jobs(tmp_path_factory.mktemp("noticing"))
    model = str(jobs.fit(*draw(0, 600)).path / "model.zarr")
    return lambda x, y=None, **keys: jobs.run(model=model, test={"path": jobs.table(x, y), **keys})


def changed(rows, columns, change):
    x = draw(1)[0]
    x[rows, columns] = change(x[rows, columns])
    return x


ALL = slice(None)
SOME = slice(0, 90)
NOISE = np.random.default_rng(2).normal(size=(90, 4))


@pytest.mark.parametrize(
    ("x", "cause", "untrusted"),
    [
        (changed(ALL, 1, lambda x: x * 1000), "'x2' seems to be in other units.* 1,000 times", True),
        (changed(ALL, 2, lambda x: x / 1000), "'x3' seems to be in other units.* 1/1,000 of", True),
        (changed(ALL, 0, lambda x: x * 2.54), "'x1' seems to be in other units.* 2.5 times", True),
        (changed(ALL, 1, lambda x: x * 1000)[:1], "'x2' seems to be in other units", None),
        (changed(SOME, 2, lambda x: -999), "-999 in 'x3'.*test.missing", True),
        (changed(7, 0, lambda x: 9999), "9999 in 'x1'", False),
        (changed(ALL, 3, lambda x: x + 3 * draw(0, 600)[0][:, 3].std()), r"'x4' has shifted by \+(2\.9|3)", True),
        (changed(SOME, ALL, lambda x: NOISE + np.array([16, 14, 6, 0])), "About 30% .* unknown group", True),
        (changed(SOME, ALL, lambda x: x + 12 * NOISE), r"About (2[89]|30)% .* like noise\.", True),
        (changed(SOME, 1, lambda x: x + 30 * NOISE[:, 0]), "like noise in 'x2'", True),
    ],
    ids=["x1000", "/1000", "inches", "one row", "-999", "one 9999", "shift", "group", "noise", "noise in one"],
)
def test_the_cause_is_named(score, x, cause, untrusted):
    first, *others = score(x)["warnings"]
    assert re.search(cause, first)
    if untrusted is not None:
        assert ["cannot be trusted" in warning for warning in others] == [True] * untrusted


def test_a_declared_code_is_no_cause(score):
    warnings = score(changed(3, 2, lambda x: -999), missing=[-999])["warnings"]
    assert not any("code for" in warning for warning in warnings)


def test_wrong_labels(score):
    x, y = draw(1)
    assert score(x, y)["warnings"] == []
    (warning,) = score(x, (y + 1) % 3)["warnings"]
    assert re.search(r"labels may be wrong: 9\d% of", warning)


def test_nothing_scorable(score):
    found = score(changed(ALL, 2, lambda x: np.nan))
    assert found["scored"]["test"]["scored"] == 0
    assert any(re.search("No test row could be scored.*'x3'", warning) for warning in found["warnings"])


def test_the_scale_of_the_weights_changes_nothing(jobs):
    x, y = draw(0)
    shifted = jobs.table(changed(ALL, 1, lambda x: x + 6))
    assert "'x2' has shifted" in jobs.fit(x, y, columns={"weight": np.full(300, 1e4)}, test=shifted)["warnings"][0]


def heavy_tailed():
    rng = np.random.default_rng(3)
    y = rng.choice(3, 2000, p=[0.8, 0.15, 0.05])
    return rng.lognormal(size=(2000, 4)) * (1 + y[:, None]) + 3 * MEANS[y], y


@pytest.mark.parametrize("data", [load_wine(return_X_y=True), load_breast_cancer(return_X_y=True), heavy_tailed()])
def test_clean_batches_get_no_warning(jobs, data):
    x, y = data
    model = str(jobs.fit(x[::2], y[::2]).path / "model.zarr")
    x = x[1::2]
    y = y[1::2]
    for batch in [ALL, slice(0, 1), slice(-20, None), y == 0, y == y.max()]:
        assert jobs.run(model=model, test={"path": jobs.table(x[batch], y[batch])})["warnings"] == []


def test_wide_rows_are_not_held_against_those_that_made_the_matrix(jobs):
    rng = np.random.default_rng(4)
    y = np.arange(80) % 2
    x = rng.normal(size=(80, 300)) + y[:, None] / 2
    found = jobs.fit(x[:40], y[:40], rule={"shrinkage": 0.2}, test=jobs.table(x[40:], y[40:]))
    assert found["warnings"] == []
