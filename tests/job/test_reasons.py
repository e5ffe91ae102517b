"""Importance against Wilks' lambda, and reasons against Shapley values that are found by enumeration."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal, yeojohnson
from support import clusters

from discrim_core.io.stores.open_model import open_model

X, Y = clusters(7, n=240, p=4)
NEW = clusters(8, n=6, p=4)[0]
COLOUR = np.array(["blue", "green", "red"])[(Y + (np.arange(240) % 5 < 2) + (np.arange(240) % 7 < 1)) % 3]
DUMMIES = np.column_stack([COLOUR == "green", COLOUR == "red"])


def wilks(x):
    within = sum(np.cov(x[t == Y].T, bias=True) * np.sum(t == Y) for t in range(3))
    return np.linalg.det(np.atleast_2d(within)) / np.linalg.det(np.atleast_2d(np.cov(x.T, bias=True) * len(x)))


def test_importance_is_what_a_column_adds_to_all_the_others(jobs):
    out = jobs.fit(X, Y, columns={"colour": COLOUR}, train={"categorical": ["colour"]})
    x = np.column_stack([X, DUMMIES])
    places = {"x1": 0, "x2": 1, "x3": 2, "x4": 3, "colour": [4, 5]}
    expected = {column: 1 - wilks(x) / wilks(np.delete(x, own, axis=1)) for column, own in places.items()}
    found = out["importance"]
    assert (found["kind"], found["columns"]) == ("partial", sorted(expected, key=expected.get, reverse=True))
    assert_allclose(found["value"], [expected[column] for column in found["columns"]], rtol=1e-9)


@pytest.mark.parametrize(("x", "rule"), [(X, {"shrinkage": 0.1}), (np.column_stack([X, X.sum(axis=1)]), {})])
def test_without_a_full_matrix_each_column_stands_alone(jobs, x, rule):
    found = jobs.fit(x, Y, rule=rule)["importance"]
    assert found["kind"] == "single"
    assert_allclose(found["value"], [1 - wilks(x[:, [int(name[1]) - 1]]) for name in found["columns"]])


def normals(x, y, pool):
    """Each group's mean and matrix."""
    own = [np.cov(x[y == t].T) for t in range(3)]
    pooled = sum(matrix * (np.sum(y == t) - 1) for t, matrix in enumerate(own)) / (len(y) - 3)
    return [(x[y == t].mean(axis=0), pool * pooled + (1 - pool) * own[t]) for t in range(3)]


def shapley(row, baseline, own, rival):
    """Over every order in which the observed variables could take the row's values in place of the baseline's."""
    seen = np.flatnonzero(~np.isnan(row))
    first, second = (multivariate_normal(mean[seen], matrix[np.ix_(seen, seen)]) for mean, matrix in (own, rival))
    orders = np.array(list(permutations(range(len(seen)))))
    has_moved = orders[:, None, :] < np.arange(len(seen) + 1)[:, None]  # (orders, steps, variables)
    points = np.where(has_moved, row[seen], baseline[seen])
    gains = np.diff(first.logpdf(points) - second.logpdf(points), axis=1)
    values = np.zeros(len(row))
    values[seen] = np.take_along_axis(gains, orders, axis=1).mean(axis=0)
    return values


def check(out, store, rows, expected):
    """`expected` gives a row's values by column, from its index, its group and its rival."""
    into, posterior = out.scores(store, "into"), out.scores(store)
    for i in rows:
        rival = np.argmax(np.where(np.arange(3) == into[i], -1, posterior[i]))
        values = expected(i, into[i], rival)
        order = np.argsort(-values, kind="stable")[:3]
        assert_allclose(out.scores(store, "reason_weight")[i], values[order], atol=1e-8)
        assert_array_equal(out.scores(store, "reason")[i], order)


@pytest.mark.parametrize("rule", [{"pool": 1}, {"pool": 0}, {"pool": 0.5, "costs": {"2": {"0": 30, "1": 30}}}])
def test_reasons_are_shapley_values(jobs, either_loops, rule):
    out = jobs.fit(X, Y, test=NEW, rule=rule, folds=2, output={"reasons": 3})
    groups = normals(X, Y, rule["pool"])
    check(out, "test", range(6), lambda i, t, u: shapley(NEW[i], X.mean(axis=0), groups[t], groups[u]))
    rest = out.scores("crossvalidation", "fold") == 1
    groups = normals(X[rest], Y[rest], rule["pool"])
    held_out = np.flatnonzero(~rest)[:3]
    check(out, "crossvalidation", held_out, lambda i, t, u: shapley(X[i], X[rest].mean(axis=0), groups[t], groups[u]))


@pytest.mark.parametrize("pool", [0, 1])
@pytest.mark.parametrize("incomplete", ["marginal", "mean"])
def test_a_missing_variable_contributes_nothing(jobs, pool, incomplete):
    new = NEW.copy()
    new[[0, 1, 1, 2], [0, 1, 3, 3]] = np.nan
    out = jobs.fit(X, Y, test=new, rule={"pool": pool, "incomplete": incomplete}, output={"reasons": 3})
    seen = new if incomplete == "marginal" else np.where(np.isnan(new), X.mean(axis=0), new)
    groups = normals(X, Y, pool)
    check(out, "test", range(6), lambda i, t, u: shapley(seen[i], X.mean(axis=0), groups[t], groups[u]).round(11))


def test_a_singular_matrix_is_cut_for_a_row_that_lacks_its_copy(jobs):
    new = np.column_stack([NEW, np.full(6, np.nan)])
    out = jobs.fit(np.column_stack([X, X[:, 0]]), Y, test=new, rule={"incomplete": "marginal"}, output={"reasons": 3})
    groups = normals(X, Y, 1)
    check(out, "test", range(6), lambda i, t, u: np.append(shapley(NEW[i], X.mean(axis=0), groups[t], groups[u]), 0))


def test_a_column_s_reason_sums_its_variables_after_the_steps(jobs):
    config = {"train": {"categorical": ["colour"]}, "rule": {"power": True, "pool": 0.5}, "output": {"reasons": 3}}
    out = jobs.fit(np.exp(X[:, :3]), Y, columns={"colour": COLOUR}, **config)
    powered = [yeojohnson(column, power) for column, power in zip(np.exp(X.T[:3]), out["rule"]["powers"], strict=False)]
    x = np.column_stack([*powered, DUMMIES])
    groups = normals(x, Y, 0.5)

    def by_column(i, t, u):
        return np.add.reduceat(shapley(x[i], x.mean(axis=0), groups[t], groups[u]), [0, 1, 2, 3])

    check(out, "resubstitution", range(4), by_column)


def test_each_group_s_likeliest_subclass_stands_for_it(jobs):
    out = jobs.fit(X, Y, test=NEW, rule={"subclasses": 2}, output={"reasons": 3})
    rule = open_model(str(out.path / "model.zarr"), {})[0].rules[()]
    matrix = np.linalg.inv((whitening := rule.mixture.components.covariance.whitener(0).whitening) @ whitening.T)

    def likeliest(i, t):
        densest = max(
            out["subclasses"][t], key=lambda k: k["share"] * multivariate_normal(k["mean"], matrix).pdf(NEW[i])
        )
        return np.array(densest["mean"]), matrix

    check(out, "test", range(6), lambda i, t, u: shapley(NEW[i], X.mean(axis=0), likeliest(i, t), likeliest(i, u)))


def test_the_table_names_only_columns_that_the_rule_uses(jobs):
    rule = {"select": "rank", "max_variables": 2, "threshold": 0.6}
    out = jobs.fit(X, Y, test=X, rule=rule, output={"reasons": 3, "tables": "csv"})
    for store in ("resubstitution", "test"):
        table = pd.read_csv(out.path / f"{store}.csv", dtype={"into": str})
        assert list(table)[-6:] == [f"reason_{k}{end}" for k in (1, 2, 3) for end in ("", "_weight")]
        is_other = table["into"] == "Other"
        assert 0 < is_other.sum() < len(table)
        assert set(table["reason_1"][~is_other]) == set(out["variables"]) == set(out["importance"]["columns"])
        assert table["reason_1"][is_other].isna().all()
        assert table[["reason_3", "reason_3_weight"]].isna().all(axis=None)
