"""`select: rank`, against SciPy's F and plain refits."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import f_oneway

from discrim_core import DiscriminantClassifier, InputError, load_model
from discrim_core.stats.moments import MatrixMoments, PooledMoments
from discrim_core.stats.row_moments import RowMoments

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def genes(seed, n=60, p=210, gap=1.0):
    y = np.arange(n) % 3
    x = np.random.default_rng(seed).normal(size=(n, p))
    x[:, 5:50:9] += gap * y[:, None]
    return x, y


def best(x, y, most):
    return np.sort(np.argsort(-f_oneway(*(x[y == t] for t in range(3))).statistic)[:most])


@pytest.fixture(params=["rows", "two passes"])
def _either_form(request, monkeypatch):
    """Neither may make a matrix of all the variables."""
    if request.param == "two passes":
        monkeypatch.setattr("discrim_core.model.extent.FEW_NUMBERS", 0)
    for kind in MatrixMoments, PooledMoments, RowMoments:

        def checked(self, plain=kind.pooled_sscp):
            assert self.p < 200
            return plain(self)

        monkeypatch.setattr(kind, "pooled_sscp", checked)


@pytest.mark.usefixtures("_either_form")
@pytest.mark.parametrize(
    ("n", "keys"), [(60, {"shrinkage": 1}), (240, {"pool": False}), (60, {"method": "knn", "k": 3})]
)
def test_each_fold_ranks_for_itself(jobs, n, keys):
    x, y = genes(0, n)
    out = jobs.fit(x, y, rule={"select": "rank", "max_variables": 7, **keys}, folds=3, test=x + 0.1, chunk_rows=40)
    kept = best(x, y, 7)
    assert out["variables"] == [f"x{j + 1}" for j in kept]
    expected = reference.posteriors(reference.Rule(x[:, kept], y, 3, **keys).log_densities(x[:, kept] + 0.1))
    assert_allclose(out.scores("test"), expected, atol=1e-9)
    assert_allclose(load_model(out.path).predict_proba(x[:, kept] + 0.1), expected, atol=1e-9)
    fold = out.scores("crossvalidation", "fold")
    for f in range(3):
        own = x[:, best(x[fold != f], y[fold != f], 7)]
        log_densities = reference.Rule(own[fold != f], y[fold != f], 3, **keys).log_densities(own[fold == f])
        assert_allclose(out.scores("crossvalidation")[fold == f], reference.posteriors(log_densities), atol=1e-9)


@pytest.mark.parametrize(
    ("validate", "nested"),
    [
        ({"folds": 3, "repeats": 2}, True),
        ({"folds": {"column": "month", "forward": True}}, True),
        ({"folds": "loo"}, False),
    ],
)
def test_two_passes_serve_by_values_categories_and_a_search(jobs, monkeypatch, validate, nested):
    x, y = genes(1, n=96)
    x[5, 100] = np.nan
    columns = {
        "by": np.arange(96) // 3 % 2,
        "month": np.arange(96) // 24,
        "site": np.array(list("abc"))[(y + (x[:, 0] > 1)) % 3],
    }
    config = {
        "columns": columns,
        "train": {"categorical": ["site"]},
        "rule": {"select": "rank", "include": ["x2"]},
        "validate": validate,
        "experiment": {"grid": {"max_variables": [2, 6], "power": [False, True]}, "nested": nested},
    }
    held = jobs.fit(x, y, **config)
    monkeypatch.setattr("discrim_core.model.extent.FEW_NUMBERS", 0)
    passed = jobs.fit(x, y, **config)
    assert_allclose(passed.scores("crossvalidation"), held.scores("crossvalidation"), atol=1e-9)
    for one, other in zip(passed["by"]["analyses"], held["by"]["analyses"], strict=True):
        assert "x2" in one["variables"]
        assert one["experiment"].get("nested") == other["experiment"].get("nested")


def test_twins_go_in_order_and_constants_never():
    x, y = genes(2, p=8)
    x[:, 1], x[:, 3], x[:, 7] = 0.1, x[:, 5] * 3 + 7, x[:, 5] / 7
    for most, kept in (2, [3, 5]), (8, [0, 2, 3, 4, 5, 6, 7]):
        assert_array_equal(DiscriminantClassifier(select="rank", max_variables=most).fit(x, y).get_support(True), kept)


def test_noise_shows_no_skill():
    x, y = genes(3, n=150, p=2000, gap=0)
    rule = DiscriminantClassifier(select="rank", max_variables=50, shrinkage=1)
    assert rule.fit(x, y).score(x, y) > 0.8
    assert np.mean(rule.cross_val_posterior(x, y, 10).argmax(axis=1) == y) < 0.45


@pytest.mark.parametrize(
    ("keys", "says"), [({}, "needs max_variables"), ({"max_variables": 2, "slentry": 0.1}, "no slentry")]
)
def test_its_keys(jobs, keys, says):
    with pytest.raises(InputError, match=says):
        jobs.fit(*genes(0, p=6), rule={"select": "rank", **keys})
