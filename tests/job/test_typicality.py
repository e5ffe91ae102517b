"""Typicality and the survey of test variables, against direct formulas."""

import numpy as np
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import clusters

from discrim_core.model.judging import typicality_of
from discrim_core.model.rule import fit_rule
from discrim_core.results.collectors import samples
from discrim_core.stats.accumulator import Form, moments_of_rows
from discrim_core.stats.methods.settings import NormalSettings

TYPICALITY = {"typicality": True}


def direct(x, y, z, pooled):
    """The typicality of rows z, for a rule fitted to x and y."""
    p = x.shape[1]
    members = [x[y == t] for t in np.unique(y)]
    within = sum((len(own) - 1) * np.cov(own.T) for own in members)
    tails = []
    for own in members:
        df = len(x) - len(members) if pooled else len(own) - 1
        deviations = z - own.mean(axis=0)
        squared = np.sum(deviations @ np.linalg.inv(within / df if pooled else np.cov(own.T)) * deviations, axis=1)
        tails.append(stats.f.sf(squared * len(own) / (len(own) + 1) * (df - p + 1) / (df * p), p, df - p + 1))
    return np.max(tails, axis=0)


@pytest.mark.parametrize(
    ("rule", "folds"),
    [({"pool": True}, "loo"), ({"pool": False}, "loo"), ({"pool": False}, 3), ({"method": "knn", "k": 3}, 4)],
)
def test_typicality_equals_the_formula_and_its_refits(jobs, rule, folds):
    x, y = clusters(0)
    z = 3 * clusters(1, n=40)[0]
    pooled = rule.get("pool", True)
    output = jobs.fit(x, y, rule=rule, test=z, folds=folds, chunk_rows=13, output=TYPICALITY | {"tables": "parquet"})
    expected = direct(x, y, z, pooled)
    assert_allclose(output.scores("test", "typicality"), expected, rtol=1e-8)
    assert_allclose(pq.read_table(output.path / "test.parquet")["typicality"], expected, rtol=1e-8)
    assert_allclose(output.scores("resubstitution", "typicality"), direct(x, y, x, pooled), rtol=1e-8)
    assert 0 < output["test"]["atypical"] == pytest.approx(np.mean(expected < 0.001))

    fold = np.arange(len(x)) if folds == "loo" else output.scores("crossvalidation", "fold")
    refits = np.empty(len(x))
    for held in (fold == each for each in np.unique(fold)):
        refits[held] = direct(x[~held], y[~held], x[held], pooled)
    assert_allclose(output.scores("crossvalidation", "typicality"), refits, rtol=1e-8)
    assert output["training"]["atypical"] == pytest.approx(np.mean(refits < 0.001))


@pytest.mark.parametrize("pool", ["yes", "no"])
def test_a_fresh_rows_typicality_for_its_own_group_is_uniform(pool):
    """Each row meets a rule of its own, from so few rows that χ² in place of F would fail."""
    rng = np.random.default_rng(0)
    y = np.repeat([0, 1], [6, 9]).astype(np.int32)
    own = []
    squared = []
    for _ in range(400):
        x = rng.normal(size=(15, 3)) + y[:, None]
        moments = moments_of_rows(x, y, 2, np.ones(15), np.ones(15), Form.MATRICES)
        rule = fit_rule(moments, ["a", "b"], ["x", "y", "z"], NormalSettings(pool=pool))
        distances = rule.normal_density.squared_distances(rng.normal(size=(1, 3)))
        own.append(typicality_of(rule).by_group(distances)[0, 0])
        squared.append(distances[0, 0])
    assert stats.kstest(own, "uniform").pvalue > 0.05
    assert stats.kstest(stats.chi2.sf(squared, 3), "uniform").pvalue < 1e-4


def test_a_singular_matrix_gets_the_chi_square_tail(jobs):
    x, y = clusters(2)
    output = jobs.fit(np.column_stack([x, np.ones(len(x))]), y, output=TYPICALITY)
    means = np.array([x[y == t].mean(axis=0) for t in range(3)])
    inverse = np.linalg.inv((x - means[y]).T @ (x - means[y]) / (len(x) - 3))
    squared = np.min([np.sum((x - mean) @ inverse * (x - mean), axis=1) for mean in means], axis=0)
    assert_allclose(output.scores("resubstitution", "typicality"), stats.chi2.sf(squared, 4), rtol=1e-6)


def test_atypical_rows_go_into_other_beside_a_saved_model_too(jobs):
    x, y = clusters(3)
    z = 2 * clusters(4, n=60)[0]
    plain = jobs.fit(x, y, test=z)
    expected = np.where(direct(x, y, z, True) < 0.05, -1, plain.scores("test", "into"))
    assert 5 < np.sum(expected == -1) < 55
    fitted = jobs.fit(x, y, test=z, rule={"atypical": 0.05})
    saved = jobs.run(model=str(plain.path / "model.zarr"), test={"path": jobs.table(z)}, rule={"atypical": 0.05})
    for output in (fitted, saved):
        assert_array_equal(output.scores("test", "into"), expected)
        assert_allclose(output.scores("test"), plain.scores("test"))


def test_a_large_table_is_sampled_alike_for_any_chunks(jobs, monkeypatch):
    monkeypatch.setattr(samples, "JUDGED", 2000)
    x, y = clusters(5)
    z = 2 * clusters(5, n=7000)[0]
    shares = [jobs.fit(x, y, test=z, chunk_rows=size)["test"]["atypical"] for size in (None, 501)]
    exact = np.mean(direct(x, y, z, True) < 0.001)
    assert shares[0] == shares[1] != exact
    assert shares[0] == pytest.approx(exact, abs=0.04)


def test_the_training_share_of_a_large_table_is_near_the_exact_one(jobs):
    rng = np.random.default_rng(0)
    y = np.arange(40_000) % 2
    x = rng.standard_t(3, size=(40_000, 2)) + y[:, None]
    exact = np.mean(direct(x, y, x, True) < 0.001)
    assert jobs.fit(x, y, folds=2)["training"]["atypical"] == pytest.approx(exact, rel=0.25)


def test_test_variables_count_every_value_that_was_read(jobs, either_loops):
    x, y = clusters(6)
    rng = np.random.default_rng(0)
    z = rng.normal(size=(70, 3)) + np.array([0, 1e9, 0])
    z[rng.random(70) < 0.3, 0] = np.nan
    z[:20, 1] = np.nan
    freq = rng.integers(0, 4, 70)
    test = {"path": jobs.table(z, n=freq, keep=np.arange(70) % 5), "freq": "n", "where": "keep > 0"}
    output = jobs.run(train={"path": jobs.table(x, y), "class": "y"}, test=test, cluster={"chunk_rows": 9})
    rows = np.repeat(z, np.where(np.arange(70) % 5 > 0, freq, 0), axis=0)
    found = output["test"]["variables"]
    assert_allclose(found["mean"], np.nanmean(rows, axis=0))
    assert_allclose(found["sd"], np.nanstd(rows, axis=0, ddof=1), rtol=1e-6)
    assert_allclose(found["missing"], np.isnan(rows).mean(axis=0))
    assert_allclose(found["shift"], (np.nanmean(rows, axis=0) - x.mean(axis=0)) / x.std(axis=0, ddof=1))


def test_a_batch_with_no_scorable_row_still_has_its_survey(jobs):
    x, y = clusters(7)
    z = x.copy()
    z[:, 1] = np.nan
    output = jobs.fit(x, y, test=z)
    assert output["test"]["variables"]["missing"] == [0, 1, 0]
    assert output["test"].get("atypical") is None
    assert output["scored"]["test"]["scored"] == 0
