"""A rule whose metric needs no cross-products forms them late, and then gives what any other rule gives."""

import gc
import pickle
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from discrim_core import DiscriminantClassifier
from discrim_core.stats import accumulator

P = accumulator.MOST_NARROW + 6


@pytest.fixture
def data(monkeypatch):
    monkeypatch.setattr("discrim_core.engine.rows.layout.BLOCK_NUMBERS", 90 * P)
    monkeypatch.setattr("discrim_core.engine.executors.threads.STEPS_FOR_THREADS", 1)
    rng = np.random.default_rng(0)
    y = rng.integers(0, 3, 400)
    x = rng.normal(size=(400, P)) * rng.uniform(0.1, 10, P) + y[:, None] + 1e4
    x[5, 3] = np.nan
    return x, y, rng.integers(0, 4, 400)


def neighbours(metric="identity", **keys):
    return DiscriminantClassifier("knn", k=5, metric=metric, priors="proportional", **keys)


@pytest.mark.parametrize("metric", ["identity", "diagonal"])
def test_fitting_and_scoring_form_no_matrix(monkeypatch, data, metric):
    monkeypatch.setattr(accumulator, "add_upper_product", None)
    x, y, freq = data
    z = x[10:40] + 3
    found = neighbours(metric).fit(x, y, freq).predict_proba(z)

    freq[5] = 0
    x, y = np.repeat(x, freq, axis=0), np.repeat(y, freq)
    residuals = x - np.array([x[y == t].mean(axis=0) for t in range(3)])[y]
    distances = cdist(z, x, "seuclidean", V=(residuals**2).sum(axis=0) if metric == "diagonal" else np.ones(P))
    votes = (distances <= np.sort(distances)[:, [4]]) @ np.eye(3)[y]
    assert_allclose(found, votes / votes.sum(axis=1, keepdims=True), atol=1e-12)


@pytest.mark.parametrize("metric", ["identity", "diagonal"])
def test_canonical_variables_come_from_the_rule_s_own_rows(data, metric):
    x, y, freq = data
    linear = DiscriminantClassifier().fit(x, y, freq)
    given = x.copy()
    rule = neighbours(metric).fit(given, y, freq)
    given[:] = 0
    reference = weakref.ref(given)
    del given
    gc.collect(0)
    assert reference() is None
    for each in (pickle.loads(pickle.dumps(rule)), rule):
        assert_allclose(each.means_, linear.means_, rtol=1e-14)
        assert_allclose(each.scalings_, linear.scalings_, rtol=1e-8)
        assert_allclose(each.transform(x[:3]), linear.transform(x[:3]), rtol=1e-8)


@pytest.mark.parametrize("first_has_one_class", [False, True])
def test_later_rows_may_bring_a_rule_that_needs_the_matrices(data, first_has_one_class):
    x, y, _ = data
    is_first = y == 0 if first_has_one_class else np.arange(400) < 200
    first = x[is_first]
    rule = neighbours().partial_fit(first, y[is_first])
    first[:] = 0
    rule.set_params(method="normal").partial_fit(x[~is_first], y[~is_first])
    assert_allclose(rule.coef_, DiscriminantClassifier(priors="proportional").fit(x, y).coef_, rtol=1e-8)
