"""The linear and quadratic rules, against plain refits."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from support import clusters

from discrim_core import DiscriminantClassifier

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("either_loops")]
both_rules = pytest.mark.parametrize("pool", [True, False])


def posteriors(x, y, z=None, **keys):
    return DiscriminantClassifier(**keys).fit(x, y).predict_proba(x if z is None else z)


def awkward(name):
    x, y = clusters(3, n=48)
    if name == "constant in one group":
        x[y == 1, 0] = 0.1
    elif name == "constant in each group":
        x[:, 0] = 0.1 * (y == 2)
    elif name == "constant throughout":
        x[:, 1] = 0.1
    elif name == "copied column":
        x = np.column_stack([x, x[:, 0]])
    elif name == "group of one":
        y[5] = 3
    elif name == "group of two":
        y[[5, 9]] = 3
    elif name == "one row holds up the rank":
        x[:, 2] = 0.3
        x[7, 2] = 5
    elif name == "300 variables":
        x, y = clusters(3, n=90, p=300, spread=0.2)
    return x, y


@both_rules
@pytest.mark.parametrize(
    "name",
    [
        "plain",
        "constant in one group",
        "constant in each group",
        "constant throughout",
        "copied column",
        "group of one",
    ],
)
def test_posteriors_equal_the_formulas(name, pool):
    x, y = awkward(name)
    expected = reference.posteriors(reference.Rule(x, y, y.max() + 1, pool=pool).log_densities(x))
    assert_allclose(posteriors(x, y, pool=pool), expected, atol=1e-6 if name != "plain" else 1e-12)


@both_rules
def test_more_variables_than_rows(pool):
    x, y = awkward("300 variables")
    z = x + np.random.default_rng(0).normal(size=x.shape)
    expected = reference.posteriors(reference.Rule(x, y, 3, pool=pool).log_densities(z))
    assert_allclose(posteriors(x, y, z, pool=pool), expected, atol=1e-6)


@both_rules
@pytest.mark.parametrize("name", ["plain", "constant in one group", "copied column"])
def test_origin_units_and_row_order_change_nothing(name, pool):
    x, y = awkward(name)
    x = np.round(x * 1024) / 1024  # so that adding 1e9 rounds nothing away
    plain, order = posteriors(x, y, pool=pool), np.random.default_rng(0).permutation(len(x))
    tolerance = 1e-12 if name == "plain" else 1e-7
    assert_allclose(posteriors(x + 1e9, y, pool=pool), plain, atol=tolerance)
    assert_allclose(posteriors(x * np.logspace(-9, 9, x.shape[1]), y, pool=pool), plain, atol=tolerance)
    assert_allclose(posteriors(x[order], y[order], x, pool=pool), plain, atol=tolerance)


@both_rules
def test_a_remote_row_gets_posteriors(pool):
    x, y = clusters(1)
    z = np.array([[1e6, -1e6, 3e6], [-1e6, 0, 0]])
    expected = reference.posteriors(reference.Rule(x, y, 3, pool=pool).log_densities(z))
    assert_array_equal(posteriors(x, y, z, pool=pool), expected)


def test_a_remote_group_does_not_blur_the_near_ones():
    x, y = clusters(2)
    x = np.round(x * 1024) / 1024
    near, far = x.copy(), x.copy()
    near[y == 2] += 64
    far[y == 2] += 2.0**30
    assert_allclose(posteriors(far, y), posteriors(near, y), atol=1e-12)


@both_rules
@pytest.mark.parametrize("name", ["plain", "group of one", "group of two", "one row holds up the rank"])
def test_leave_one_out_equals_refits(name, pool):
    x, y = awkward(name)
    if name != "plain" and not pool:
        # Other rows hold the replaced eigenvalues at their whole-sample values; these get a true refit.
        rows = [7] if name == "one row holds up the rank" else np.flatnonzero(y == 3)
    else:
        rows = slice(None)
    found = DiscriminantClassifier(pool=pool).cross_val_posterior(x, y)
    expected = reference.posteriors(reference.leave_one_out(x, y, y.max() + 1, pool=pool))
    assert_allclose(found[rows], expected[rows], atol=1e-7)
    assert np.isfinite(found).all()


@both_rules
def test_leave_one_out_where_every_row_lowers_the_rank(pool):
    x, y = clusters(4, n=18, p=25, spread=0.05)
    expected = reference.posteriors(reference.leave_one_out(x, y, 3, pool=pool))
    assert_allclose(DiscriminantClassifier(pool=pool).cross_val_posterior(x, y), expected, atol=1e-6)


@both_rules
def test_leave_one_out_with_a_copied_column_is_near_the_refits(pool):
    x, y = clusters(5, n=240)
    x = np.column_stack([x, x[:, 0]])
    expected = reference.posteriors(reference.leave_one_out(x, y, 3, pool=pool))
    assert_allclose(DiscriminantClassifier(pool=pool).cross_val_posterior(x, y), expected, atol=0.02)


@both_rules
@pytest.mark.parametrize("name", ["plain", "constant in one group", "group of one", "one row holds up the rank"])
def test_folds_equal_refits(name, pool):
    x, y = awkward(name)
    fold = np.arange(len(x)) % 4
    expected = reference.posteriors(reference.by_folds(x, y, y.max() + 1, fold, pool=pool))
    assert_allclose(DiscriminantClassifier(pool=pool).cross_val_posterior(x, y, fold), expected, atol=1e-7)


@both_rules
@pytest.mark.parametrize(("p", "g"), [(1, 2), (4, 2), (30, 2), (4, 3), (30, 5)])
def test_each_loop_gives_the_formulas_and_passes_over_a_missing_value(p, g, pool):
    x, y = clusters(6, n=400, p=p, g=g, spread=0.3)
    priors = np.bincount(y) / len(y)
    z = x[:70].astype(np.float32)
    z[0] *= 1e4
    expected = reference.posteriors(reference.Rule(x, y, g, pool=pool).log_densities(z), priors)
    rule = DiscriminantClassifier(pool=pool, priors="proportional").fit(x, y)
    assert_allclose(rule.predict_proba(z), expected, rtol=1e-8, atol=1e-300)
    z[3, -1] = np.nan
    expected[3] = np.nan
    assert_allclose(rule.predict_proba(z), expected, rtol=1e-8, atol=1e-300)
