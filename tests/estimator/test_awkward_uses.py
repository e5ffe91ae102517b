"""Uses in which an estimator could hang, or give a wrong answer in silence."""

import subprocess
import sys
import textwrap
import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import log_softmax
from sklearn.datasets import load_iris
from sklearn.ensemble import AdaBoostClassifier
from support import clusters

from discrim_core import DiscriminantClassifier, InputError, load_model


@pytest.mark.skipif(sys.platform != "linux", reason="fork is Linux's way")
def test_a_forked_child_fits_and_predicts():
    script = """
        import multiprocessing, numpy as np, dask.array as da
        from discrim_core import DiscriminantClassifier

        x = np.random.default_rng(0).normal(size=(200_000, 8))
        y = x[:, 0] > 0

        def work(_):
            lazily = DiscriminantClassifier().fit(da.from_array(x, chunks=(50_000, 8)), y)
            held_out = rule.cross_val_posterior(x, y, 3)
            return [each.predict_proba(x).std() for each in (rule, lazily, rule.fit(x, y))] + [held_out.std()]

        rule = DiscriminantClassifier().fit(x, y)
        here = work(0)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.map(work, [0]) == [here]
    """
    subprocess.run([sys.executable, "-c", textwrap.dedent(script)], check=True, timeout=200)


@pytest.mark.parametrize("keys", [{}, {"method": "knn", "k": 3}])
@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: da.from_array(x, chunks=40)])
def test_masked_is_missing(keys, wrap):
    x, y = clusters(0)
    hidden = x.copy()
    hidden[:5, 1] = 1e6
    masked_x = wrap(np.ma.masked_equal(hidden, 1e6))
    masked_y = np.ma.array(np.where(np.arange(90) == 7, 99, y), mask=np.arange(90) == 7)
    kept = (np.arange(90) >= 5) & (np.arange(90) != 7)
    rule = DiscriminantClassifier(**keys).fit(masked_x, masked_y)
    expected = DiscriminantClassifier(**keys).fit(x[kept], y[kept]).predict_proba(x)
    expected[:5] = np.nan
    assert_allclose(rule.predict_proba(masked_x), expected, atol=1e-12)
    assert np.isnan(np.asarray(rule.transform(masked_x))[:5]).all()
    held_out = np.asarray(rule.cross_val_posterior(masked_x, masked_y, np.arange(90) % 3))
    assert_allclose(held_out[kept], rule.cross_val_posterior(x[kept], y[kept], np.arange(90)[kept] % 3), atol=1e-12)


@pytest.mark.parametrize("keys", [{}, {"pool": False}, {"method": "kernel", "kernel": "normal"}])
def test_log_posteriors_far_from_a_group(keys):
    x, y = clusters(0)
    far = x[:9] * 3000
    expected = log_softmax(reference.Rule(x, y, 3, **keys).log_densities(far), axis=1)
    assert expected.min() < -1000
    assert_allclose(DiscriminantClassifier(**keys).fit(x, y).predict_log_proba(far), expected, rtol=1e-8, atol=1e-8)


def test_an_empty_ball_warns():
    x, y = clusters(0)
    rule = DiscriminantClassifier(method="kernel", r=1).fit(x, y)
    new = np.vstack([x[:4], x[:3] + 100, [[np.nan] * 3]])
    with pytest.warns(UserWarning, match="3 of 8 rows have no training row within.*Raise r"):
        assert np.isnan(rule.predict_proba(new)).any(axis=1).sum() == 4
    with warnings.catch_warnings(action="error"):
        rule.predict_proba(x)


def test_weights_that_sum_to_one_are_rescaled():
    x, y = clusters(0)
    weights = np.random.default_rng(0).random(90)
    with pytest.warns(UserWarning, match="sums to 1.*rescaled"):
        rule = DiscriminantClassifier().fit(x, y, weights / weights.sum())
    assert_allclose(
        rule.predict_proba(x), DiscriminantClassifier().fit(x, y, weights / weights.mean()).predict_proba(x)
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("pool", [True, False])
def test_boosting_reweights_the_rows(pool):
    x = np.random.default_rng(0).uniform(-3, 3, size=(300, 2))
    y = (x[:, 1] > 1.5 * np.sin(2 * x[:, 0])).astype(int)
    x, y = np.vstack([x, x[:30] / 10 + 9]), np.append(y, [2] * 30)  # a group that soon has next to no weight
    rule = DiscriminantClassifier(pool=pool, priors="proportional")
    boosted = AdaBoostClassifier(rule, n_estimators=40, random_state=0).fit(x, y)
    assert len(boosted.estimators_) == 40
    first, second = boosted.estimators_[:2]
    assert_allclose(first.predict_proba(x), rule.fit(x, y).predict_proba(x), atol=1e-10)
    weights = np.exp(boosted.estimator_weights_[0] * (first.predict(x) != y))
    assert_allclose(second.means_, [np.average(x[y == t], axis=0, weights=weights[y == t]) for t in range(3)])
    assert_allclose(second.priors_, np.bincount(y, weights) / weights.sum())


def test_a_class_that_vanishes_is_named():
    x, y = clusters(0)
    x[y == 2, 0] = np.nan
    with pytest.warns(UserWarning, match=f"{(y == 2).sum()} of 90 rows have a missing value.*class '2'"):
        assert_array_equal(DiscriminantClassifier().fit(x, y).classes_, [0, 1])


def test_a_loaded_model_scores_dask_collections_lazily(jobs):
    x, y = clusters(0, n=200)
    site = np.array(["a", "b"])[np.arange(200) % 2]
    train = {"derive": {"both": "x1 * x2"}}
    out = jobs.fit(x, y, columns={"by": site}, train=train)
    model, expected = load_model(out.path), out.scores("resubstitution")
    frame = dd.from_pandas(pd.DataFrame(x, columns=["X1", "x2", "x3"]).assign(by=site), npartitions=3)
    array = da.from_array(np.column_stack([x, x[:, 0] * x[:, 1]]), chunks=(70, 2))
    for lazy in model.predict_proba(frame), model.predict_proba(array, by={"by": site}):
        assert isinstance(lazy, da.Array)
        assert_allclose(lazy.compute(), expected, atol=1e-12)
    assert model.predict(frame).compute().tolist() == [str(t) for t in expected.argmax(axis=1)]
    with pytest.raises(InputError, match="x3"):
        model.predict(frame.drop(columns="x3"))
    assert np.isnan(model.predict_proba(np.ma.masked_all((1, 4)), by={"by": "a"})).all()


def test_a_refit_on_a_plain_array_forgets_the_names_and_width_of_an_earlier_frame():
    frame, y = load_iris(return_X_y=True, as_frame=True)
    x = frame.to_numpy()[:, :3]
    refitted = DiscriminantClassifier().fit(frame, y).fit(x, y)
    assert refitted.n_features_in_ == 3
    assert not hasattr(refitted, "feature_names_in_")
    with pytest.raises(ValueError, match="expecting 3 features"):
        refitted.predict(frame.to_numpy())


def test_a_class_that_gets_no_row_is_named():
    x = np.random.default_rng(0).normal(size=(1000, 2))
    y = np.where(np.arange(1000) < 20, "rare", "usual")
    for fit in DiscriminantClassifier.fit, DiscriminantClassifier.partial_fit:
        with pytest.warns(UserWarning, match="No row is put into group 'rare': the rule finds 0 of 20"):
            fit(DiscriminantClassifier(priors="proportional"), x, y)
    with warnings.catch_warnings(action="error"):
        DiscriminantClassifier(priors="proportional").fit(x + 5 * (y == "rare")[:, None], y)
