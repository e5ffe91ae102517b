"""What a statistician would remark on, and advice that helps when it is followed."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import clusters

from discrim_core import DiscriminantClassifier


def said(output, pattern, key="warnings"):
    return [text for text in output[key] if re.search(pattern, text)]


def rare_group(seed, n=1000):
    y = (np.arange(n) % 40 == 0).astype(int)
    return np.random.default_rng(seed).normal(size=(n, 3)) + 0.3 * y[:, None], y


def spectra(sizes, p=60):
    """All groups have one covariance matrix."""
    rng = np.random.default_rng(0)
    basis = np.sin(np.outer(np.arange(1, 7), np.linspace(0, np.pi, p)))
    y = np.repeat(np.arange(len(sizes)), sizes)
    return (rng.normal(size=(len(y), 6)) + 4 * np.eye(6)[y]) @ basis + 0.075 * rng.normal(size=(len(y), p)), y


@pytest.mark.parametrize("rule", [{}, {"pool": False}, {"method": "knn", "k": 15}])
def test_a_group_that_gets_no_rows_is_named_once(jobs, rule):
    x, y = rare_group(0)
    out = jobs.fit(x, y, rule={"priors": "proportional", **rule}, folds=5, test=jobs.table(*rare_group(1)))
    (warning,) = said(out, "put into group '1'")
    assert re.search("of 25 of its test rows.*priors.*costs.*pool", warning)
    assert not said(jobs.fit(x, y, rule=rule), "put into group")


def test_a_group_that_automatic_shrinkage_loses(jobs):
    x, y = spectra([400, 400, 30])
    assert said(jobs.fit(x, y, rule={"pool": False, "shrinkage": "auto"}), "group '2'.*pool: yes, or one number")
    for cure in ({"pool": True, "shrinkage": "auto"}, {"pool": False, "shrinkage": 0.2}):
        assert jobs.fit(x, y, rule=cure, folds=5)["crossvalidation"]["error_count"]["by_group"][2] < 0.2


def test_a_variable_that_is_constant_in_one_group():
    y = np.repeat([0, 1], [700, 300])
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=(1000, 4)) + 0.6 * y[:, None], (rng.random(1000) < 0.02) * y])
    with pytest.warns(UserWarning, match=r"'x5'\. Try pool: 0.5 or pool: yes"):
        DiscriminantClassifier(pool=False).fit(x, y)
    with warnings.catch_warnings(action="ignore"):
        into = DiscriminantClassifier(pool=0.5).cross_val_posterior(x, y, folds=10).argmax(axis=1)
    assert np.mean([np.mean(into[y == t] != t) for t in (0, 1)]) < 0.33


@pytest.mark.parametrize(
    ("value", "n_rows", "warns"),
    [("flag", 200, True), ("flag", 8, False), ("rare", 100, False), ("filled", 60, True), ("zeroed", 200, True)],
)
def test_a_variable_that_is_constant_in_a_batch(jobs, value, n_rows, warns):
    rng = np.random.default_rng(1)
    x, y = clusters(1, n=1000)
    x = np.column_stack([x - x.mean(axis=0), rng.random(1000) < 0.2 + 0.1 * y, rng.random(1000) < 0.01])
    column, constant = {"flag": (3, 0), "rare": (4, 0), "filled": (0, 0.013), "zeroed": (1, 0)}[value]
    batch = x[:n_rows].copy()
    batch[:, column] = constant
    assert bool(said(jobs.fit(x, y, test=batch), f"Constant in the test data.*'x{column + 1}' is always")) == warns


def test_atypical_is_not_advised_where_it_is_set(jobs):
    x, y = clusters(0, n=300)
    batch = np.concatenate([x, 30 * np.random.default_rng(0).normal(size=(150, 3))])
    assert said(jobs.fit(x, y, test=batch), "set rule.atypical")
    out = jobs.fit(x, y, test=batch, rule={"atypical": 0.001})
    assert not said(out, "set rule.atypical")
    assert said(out, "rule.atypical sends 100% of them")


def shares(x):
    return 100 * np.exp(x) / np.exp(x).sum(axis=1, keepdims=True)


X, Y = clusters(2, n=120, p=4, g=4)


@pytest.mark.parametrize(
    ("x", "redundant"),
    [
        (shares(X), [3]),
        (shares(X[:, :2]), [1]),  # fewer variables are left than there would be canonical ones
        (np.column_stack([X[:, 0], np.full(120, 7), 2 * X[:, 0] + 1e6, X[:, 1:]]), [1, 2]),
        (np.column_stack([X, X @ np.random.default_rng(0).normal(size=(4, 200))]), list(range(4, 204))),
    ],
    ids=["shares", "two shares", "a constant and a copy", "wide"],
)
def test_redundant_variables_get_the_analysis_of_the_rest(jobs, x, redundant):
    whole = jobs.fit(x, Y, output={"canonical": True})
    rest = jobs.fit(np.delete(x, redundant, axis=1), Y, output={"canonical": True})
    assert whole["canonical"]["redundant"] == [f"x{j + 1}" for j in redundant]
    assert said(whole, "canonical analysis and MANOVA leave out", "notes")
    for test in ("wilks", "pillai", "hotelling_lawley", "roy"):
        assert whole["manova"][test] == pytest.approx(rest["manova"][test], rel=1e-6)
    assert_allclose(whole["canonical"]["tests"]["f"], rest["canonical"]["tests"]["f"], rtol=1e-6)
    raw = np.array(whole["canonical"]["raw"])
    assert not raw[redundant].any()
    assert_allclose(abs(np.delete(raw, redundant, axis=0)), np.abs(rest["canonical"]["raw"]), rtol=1e-6)
    scores = whole.scores("resubstitution", "canonical")[:, : raw.shape[1]]
    assert_allclose(abs(scores), abs(rest.scores("resubstitution", "canonical")), atol=1e-6)
    assert len(whole["sample"]["scores"][0]) == min(raw.shape[1], 2)


def test_a_variable_that_separates_the_groups_is_not_redundant(jobs):
    out = jobs.fit(np.column_stack([shares(X), Y]), Y)
    assert (out["canonical"], out["manova"]) == (None, None)


def test_shrinkage_beside_a_constant(jobs):
    with_constant = jobs.fit(np.column_stack([X, np.ones(120)]), Y, rule={"shrinkage": 0.3})
    without = jobs.fit(X, Y, rule={"shrinkage": 0.3})
    assert_allclose(with_constant["canonical"]["eigenvalue"], without["canonical"]["eigenvalue"])


@pytest.mark.parametrize(
    ("train", "leak"),
    [
        ({"class": "high", "derive": {"high": "x1 > 0"}, "drop": ["y"]}, "'high' is derived from 'x1', which stays"),
        (
            {"class": "high", "derive": {"z": "2 * x1", "high": "z > 0", "w": "x1 + x2"}, "var": ["w", "x3"]},
            "'w' rests",
        ),
        ({"class": "y", "derive": {"z": "y + x1"}}, "'z' is derived from the class"),
        ({"class": "high", "derive": {"high": "x1 > 0"}, "var": ["x2", "x3"]}, None),
    ],
)
def test_a_variable_that_gives_the_class_away(jobs, train, leak):
    found = said(jobs.run(train={"path": jobs.table(X, Y), **train}), "leaks the answer")
    assert [leak in warning for warning in found] == ([True] if leak else [])


def test_a_column_that_a_formula_reads_is_not_left_out(jobs):
    columns = {"smokes": np.array(["yes", "no"])[np.arange(120) % 2], "remark": ["none"] * 120}
    out = jobs.fit(X, Y, columns=columns, train={"derive": {"smoker": "smokes == 'yes'"}})
    (note,) = said(out, "left out of the analysis", "notes")
    assert ("remark" in note, "smokes" in note) == (True, False)


def test_a_note_is_given_once(jobs):
    path = jobs.folder / "titled.csv"
    path.write_text(
        "A title\n\nx;y\n" + "".join(f"{x:.3f};{y}\n".replace(".", ",") for x, y in zip(X[:, 0], Y, strict=True))
    )
    notes = jobs.run(train={"path": str(path), "class": "y"}, test={"path": str(path)})["notes"]
    assert len(notes) == len(set(notes)) > 0
