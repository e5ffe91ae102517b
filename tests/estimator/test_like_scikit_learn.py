"""The attributes and the tools that users of scikit-learn's discriminant analyses expect."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_score
from support import clusters

from discrim_core import DiscriminantClassifier, InputError


@pytest.mark.parametrize("g", [2, 4])
def test_attributes(g):
    x, y = clusters(0, n=200, p=5, g=g)
    x += 50
    ours = DiscriminantClassifier(priors="proportional", n_components=1)
    ours.fit(x, y, sample_weight=1e9)  # so that our divisor, n − g, is as good as its n
    theirs = LinearDiscriminantAnalysis(n_components=1).fit(x, y)
    assert_allclose(ours.coef_, theirs.coef_, strict=True)
    assert_allclose(ours.intercept_, theirs.intercept_, strict=True)
    assert_allclose(ours.decision_function(x), theirs.decision_function(x), strict=True)
    assert_allclose(ours.explained_variance_ratio_, theirs.explained_variance_ratio_, strict=True)
    assert_allclose(np.abs(ours.scalings_), np.abs(theirs.scalings_), strict=True)
    assert_allclose(np.abs(ours.transform(x)), np.abs(theirs.transform(x)), strict=True)
    assert len(ours.get_feature_names_out()) == 1


@pytest.mark.parametrize("g", [2, 3])
def test_the_quadratic_rule_has_a_decision_function_but_no_coefficients(g):
    x, y = clusters(0, g=g)
    rule = DiscriminantClassifier(pool=False).fit(x, y)
    expected = reference.Rule(x, y, g, pool=False).log_densities(x) + 1.5 * np.log(2 * np.pi) - np.log(g)
    assert_allclose(rule.decision_function(x), expected[:, 1] - expected[:, 0] if g == 2 else expected)
    assert not hasattr(rule, "coef_")
    assert not hasattr(DiscriminantClassifier(method="knn", k=1), "decision_function")


def test_coefficients_of_a_shrunk_rule_on_wide_data():
    x, y = clusters(0, n=30, p=80)
    rule = DiscriminantClassifier(shrinkage="auto").fit(x, y)
    assert_allclose(softmax(x @ rule.coef_.T + rule.intercept_, axis=1), rule.predict_proba(x), atol=1e-10)


def test_tools():
    rng = np.random.default_rng(0)
    y = np.arange(300) % 2
    x = rng.normal(size=(300, 5)) + np.outer(y, [0, 2, 0, 2, 0])
    assert_array_equal(RFE(DiscriminantClassifier(), n_features_to_select=2).fit(x, y).get_support(True), [1, 3])
    assert_array_equal(SelectFromModel(DiscriminantClassifier()).fit(x, y).get_support(True), [1, 3])
    for rule in DiscriminantClassifier(), DiscriminantClassifier(method="knn", k=9):
        assert CalibratedClassifierCV(rule, cv=3).fit(x, y).score(x, y) > 0.88
        (area,) = cross_val_score(rule, x, y, scoring="roc_auc", cv=[(np.arange(200), np.arange(200, 300))])
        assert area == pytest.approx(roc_auc_score(y[200:], rule.fit(x[:200], y[:200]).predict_proba(x[200:])[:, 1]))


@pytest.mark.parametrize("costs", [{"b": {"a": 20}}, [[0, 1, 1], [20, 0, 1], [1, 1, 0]]])
def test_costs(costs):
    x, y = clusters(0)
    labels = np.array(list("abc"))
    rule = DiscriminantClassifier(costs=costs).fit(x, labels[y])
    cheapest = (rule.predict_proba(x) @ [[0, 1, 1], [20, 0, 1], [1, 1, 0]]).argmin(axis=1)
    assert_array_equal(rule.predict(x), labels[cheapest])
    assert (cheapest != rule.predict_proba(x).argmax(axis=1)).any()


def test_an_atypical_row_is_other():
    x, y = clusters(0)
    rule = DiscriminantClassifier(atypical=1e-6, other=-1).fit(x, y)
    assert rule.predict([x[y == 1].mean(axis=0), [90, 90, 90]]).tolist() == [1, -1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"n_components": 3}, "from 1 to 2"),
        ({"costs": {0: {7: 1}}}, "'7', which is no group"),
        ({"costs": {0: {1: -1}}}, "at least 0"),
        ({"select": "forward", "include": [3]}, "0 to 2"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        DiscriminantClassifier(**keys).fit(*clusters(0))
