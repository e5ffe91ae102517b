"""Kernels and neighbours on hard data, against direct sums."""

import tracemalloc

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from support import clusters

from discrim_core import DiscriminantClassifier

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KERNELS = ["uniform", "normal", "epanechnikov", "biweight", "triweight"]


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr("discrim_core.engine.rows.layout.BLOCK_NUMBERS", 900)


def agree(x, y, z, atol=1e-10, **keys):
    """On new rows, by leave-one-out and by folds."""
    rule, fold, g = DiscriminantClassifier(**keys), np.arange(len(x)) % 2, y.max() + 1
    for found, expected in [
        (rule.fit(x, y).predict_proba(z), reference.Rule(x, y, g, **keys).log_densities(z)),
        (rule.cross_val_posterior(x, y), reference.leave_one_out(x, y, g, **keys)),
        (rule.cross_val_posterior(x, y, fold), reference.by_folds(x, y, g, fold, **keys)),
    ]:
        assert_allclose(found, reference.posteriors(expected), atol=atol)


def integers(seed, n, p, top):
    rng = np.random.default_rng(seed)
    return rng.integers(0, top, (n, p)).astype(float), rng.integers(0, 3, n)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("metric", "pool"), [("full", True), ("full", False), ("diagonal", False), ("identity", True)])
def test_kernels(kernel, metric, pool):
    x, y = clusters(1, n=140)
    agree(x, y, clusters(2, n=70)[0], method="kernel", kernel=kernel, metric=metric, pool=pool)


@pytest.mark.parametrize("metric", ["full", "diagonal", "identity"])
@pytest.mark.parametrize("size", [{"k": 1}, {"k": 6}, {"kprop": 0.29}, {"kprop": 1}])
@pytest.mark.parametrize("p", [2, 11])
def test_neighbours_among_ties_and_duplicates(metric, size, p):
    x, y = integers(p, 200, p, 4 if p == 2 else 2)
    agree(x, y, integers(0, 70, p, 3)[0], method="knn", metric=metric, **size)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("p", "r"), [(2, 1), (2, 5), (10, 2), (10, 3**0.5)])
@pytest.mark.parametrize("shift", [0, 1e8])
def test_rows_on_the_edge_of_the_ball(kernel, p, r, shift):
    x, y = integers(1, 140, p, 12 if p == 2 else 2)
    agree(x + shift, y, x[:70] + shift, method="kernel", kernel=kernel, r=r, metric="identity")


@pytest.mark.parametrize("p", [3, 12])
@pytest.mark.parametrize("metric", ["full", "identity"])
def test_neighbours_far_from_zero(p, metric):
    x, y = integers(2, 150, p, 3)
    agree(x + 1e8, y, x[:70] + 1e8, method="knn", k=4, metric=metric)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_the_filter_loses_no_row_that_its_integers_cannot_tell_apart(scale):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 12)) * 1e-4 + 1e4 * rng.integers(0, 2, (300, 1))
    z = np.vstack([x[:40] + 1e-5, np.full(12, 1e25)])
    agree(x * scale, rng.integers(0, 3, 300), z * scale, method="knn", k=3, metric="identity")


@pytest.mark.parametrize(("n", "p"), [(7000, 40), (600, 520)])
def test_the_filter_over_many_tiles(monkeypatch, n, p):
    monkeypatch.setattr("discrim_core.engine.rows.layout.BLOCK_NUMBERS", n * p)
    (x, y), (z, _) = integers(3, n, p, 4), integers(4, 70, p, 4)
    squared = np.array([((x - row) ** 2).sum(axis=1) for row in z])
    votes = (squared <= np.sort(squared)[:, [8]]) @ np.eye(3)[y]
    rule = DiscriminantClassifier(method="knn", k=9, metric="identity", priors="proportional").fit(x, y)
    assert_allclose(rule.predict_proba(z), votes / votes.sum(axis=1, keepdims=True), atol=1e-12)


def test_the_nearest_rows_decide_where_every_term_underflows():
    x, y = clusters(3)
    z = clusters(4)[0]
    rule = DiscriminantClassifier(method="kernel", kernel="normal", r=1e-7, metric="identity").fit(x, y)
    assert (rule.predict(z) == y[((z[:, None] - x) ** 2).sum(axis=2).argmin(axis=1)]).all()
    # Equally near rows share the posterior by their counts: two of three rows against one of two.
    rule.fit(np.array([[1.0], [1], [5], [-1], [-7]]), [0, 0, 0, 1, 1])
    assert_allclose(rule.predict_proba([[0.0]]), [[4 / 7, 3 / 7]], atol=1e-14)


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "knn", "k": 5},
        {"method": "kernel", "kernel": "normal", "r": 9},
        {"method": "kernel", "kernel": "uniform", "r": 21},
    ],
)
def test_200_variables(keys):
    x, y = clusters(5, n=80, p=200, spread=0.1)
    agree(x, y, x[:20] + 0.5, metric="diagonal", **keys)


@pytest.mark.parametrize("keys", [{"method": "knn", "k": 3}, {"method": "kernel", "kernel": "normal", "pool": False}])
def test_singular_matrices(keys):
    x, y = clusters(6)
    x = np.column_stack([x, x[:, 0]])
    agree(x, y, x[:30] * 1.1, atol=1e-6, **keys)


@pytest.mark.parametrize("keys", [{"method": "knn", "k": 3}, {"method": "kernel", "kernel": "uniform", "r": 1}])
def test_weighted_duplicates_share_their_counts(keys):
    x, y = integers(3, 400, 2, 3)
    x[0], times = 50, 1 + np.arange(400) % 3
    found = DiscriminantClassifier(metric="identity", **keys).cross_val_posterior(x, y, sample_weight=times)
    expected = reference.leave_one_out(x.repeat(times, 0), y.repeat(times), 3, metric="identity", **keys)
    assert_allclose(found.repeat(times, 0), reference.posteriors(expected), atol=1e-12)


def test_memory_is_bounded_when_a_million_rows_tie(monkeypatch):
    monkeypatch.undo()
    x, y = np.zeros((1_000_000, 2)), np.arange(1_000_000) % 4 // 3
    x[:4] = 9
    rule = DiscriminantClassifier(method="knn", k=3, metric="identity", priors="proportional").fit(x, y)
    rule.predict_proba(x[:2])  # compiles
    tracemalloc.start()
    found = rule.predict_proba(np.ones((40, 2)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(found, [[0.75, 0.25]] * 40)
    assert peak < 100e6  # listing the ties would take 320 MB
