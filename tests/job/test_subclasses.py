"""`rule.subclasses`, in jobs, saved models and the estimator."""

import json
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from scipy.stats import chi2, multivariate_normal

from discrim_core import DiscriminantClassifier, InputError, load_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BLENDED = {"subclasses": 3, "pool": 0.3, "shrinkage": 0.01}
RULES = [{"subclasses": 2}, {"subclasses": 2, "pool": "no", "iterations": 2}, BLENDED]
CORNERS = np.array([[1, 1, 0], [-1, -1, 0], [1, -1, 0], [-1, 1, 0]])


def checkers(seed, n=240, apart=1.5):
    """Two groups, each in two opposite corners of a square. Also gives each row's corner."""
    rng = np.random.default_rng(seed)
    corner = rng.choice(4, n, p=[0.35, 0.2, 0.25, 0.2])
    return (rng.normal(size=(n, 3)) + apart * CORNERS[corner]).round(1), corner // 2, corner


def estimated(x, y, z, freq=None, **keys):
    return DiscriminantClassifier(**keys).fit(x, y, sample_weight=freq).predict_proba(z)


def test_subclasses_far_apart_are_their_own_rows_moments(jobs):
    x, y, corner = checkers(0, apart=20)
    rng = np.random.default_rng(1)
    freq, weight = rng.integers(1, 4, len(x)), rng.uniform(0.5, 2, len(x))
    z = np.vstack([x[:20] + 1, rng.normal(size=(20, 3)) / 10])
    rule = {"subclasses": 2, "pool": 0.4, "shrinkage": 0.1}
    output = {"densities": True, "typicality": True}
    out = jobs.fit(x, y, columns={"freq": freq, "weight": weight}, rule=rule, test=z, output=output)

    parts = [corner == k for k in range(4)]
    counts = np.array([freq[part].sum() for part in parts])
    shares = counts / counts.reshape(2, 2).sum(axis=1).repeat(2)
    means = np.array([reference.mean_of(x[part], (freq * weight)[part]) for part in parts])
    cross = np.array([reference.cross_of(x[part], (freq * weight)[part]) for part in parts])
    pooled = cross.sum(axis=0) / counts.sum()
    blends = 0.6 * cross / counts[:, None, None] + 0.4 * pooled
    normals = [
        multivariate_normal(m, reference.shrunk(v, 0, pooled.diagonal(), 0.1)[0])
        for m, v in zip(means, blends, strict=True)
    ]
    terms = np.transpose([normal.logpdf(z) for normal in normals])
    log_densities = logsumexp((terms + np.log(shares)).reshape(-1, 2, 2), axis=2)
    assert_allclose(out.scores("test"), reference.posteriors(log_densities), atol=1e-9)
    assert_allclose(out.scores("test", "log_density"), log_densities, rtol=1e-9)
    squared = 2 * ([normal.logpdf(normal.mean) for normal in normals] - terms)
    assert_allclose(out.scores("test", "typicality"), chi2.sf(squared.min(axis=1), 3), rtol=1e-6)

    found = [each for group in out["subclasses"] for each in sorted(group, key=lambda each: -each["mean"][0])]
    assert_allclose([each["share"] for each in found], shares)
    assert_allclose([each["mean"] for each in found], means)
    assert (out["rule"]["subclasses"], out["linear_function"]) == (2, None)


@pytest.mark.parametrize("keys", [*RULES, BLENDED | {"select": "rank", "max_variables": 2}])
def test_each_fold_equals_a_refit_and_all_callers_agree(jobs, keys):
    x, y, _ = checkers(1)
    if "incomplete" in keys:
        x[::17, 1] = np.nan
    out = jobs.fit(x, y, rule=keys, folds=3, test=x + 0.05, chunk_rows=50)
    assert_allclose(out.scores("test"), estimated(x, y, x + 0.05, **keys), atol=1e-8)
    columns = pd.DataFrame(x + 0.05, columns=["x1", "x2", "x3"])
    assert_allclose(load_model(out.path).predict_proba(columns), out.scores("test"), atol=1e-12)
    fold = out.scores("crossvalidation", "fold")
    held_out = DiscriminantClassifier(**keys).cross_val_posterior(x, y, fold)
    assert_allclose(out.scores("crossvalidation"), held_out, atol=1e-8)
    if "power" not in keys:  # the whole sample's powers serve every fold
        for f in range(3):
            assert_allclose(held_out[fold == f], estimated(x[fold != f], y[fold != f], x[fold == f], **keys), atol=1e-8)
    if "select" not in keys:  # no variable tells these groups apart by itself
        assert out["crossvalidation"]["error_count"]["total"] < 0.25


@pytest.mark.parametrize("keys", RULES)
def test_order_units_chunks_and_repeated_rows_change_nothing(keys):
    x, y, _ = checkers(2, n=900)
    x = x.round()  # so that many rows are alike, and many distances tie
    rng = np.random.default_rng(0)
    freq, order = rng.integers(1, 4, len(x)), rng.permutation(len(x))
    expected = estimated(x, y, x, freq, **keys)
    assert_allclose(estimated(x[order], y[order], x, freq[order], **keys), expected, atol=1e-7)
    assert_allclose(estimated(x.repeat(freq, axis=0), y.repeat(freq), x, **keys), expected, atol=1e-7)
    assert_allclose(estimated(da.from_array(x, chunks=(170, 3)), y, x, freq, **keys), expected, atol=1e-7)
    few, moved = slice(150), x * [1e-3, 7, 1e4] + 1e5  # few enough for the start's sample to hold them all
    assert_allclose(estimated(moved[few], y[few], moved, **keys), estimated(x[few], y[few], x, **keys), atol=1e-5)


def test_by_values_and_candidates_share_passes_and_nothing_else(jobs):
    x, y, _ = checkers(3, n=400)
    by = np.arange(400) % 2
    experiment = {"grid": [{"subclasses": [1, 3], "iterations": [1, 2]}], "nested": True}
    out = jobs.fit(x, y, columns={"by": by}, folds=3, experiment=experiment, validate={"repeats": 2})
    for value, results in enumerate(out["by"]["analyses"]):
        assert len(results["experiment"]["candidates"]) == 3
        keys = {key: results["rule"][key] for key in ("subclasses", "iterations")}
        assert keys["subclasses"] > 1
        own = by == value
        assert_allclose(out.scores("resubstitution")[own], estimated(x[own], y[own], x[own], **keys), atol=1e-8)
        assert results["experiment"]["nested"]["error_count"]["total"] < 0.25


def test_small_and_constant_groups_get_fewer_subclasses(jobs):
    x, y, _ = checkers(4, n=200)
    y[:25], y[25:28], y[28:70] = 2, 3, 4
    x[28:70] = 0.3
    out = jobs.fit(x, y, rule={"subclasses": 4}, folds=5)
    assert [len(group) for group in out["subclasses"]] == [4, 4, 2, 1, 1]
    out = jobs.fit(x, y, rule={"subclasses": 4, "pool": "no"}, folds=5)
    assert any("Subclasses of group" in warning for warning in out["warnings"])
    assert np.isfinite(out.scores("crossvalidation")).all()


def test_a_training_part_with_no_weight(jobs):
    x, y, _ = checkers(4, n=90)
    month = np.arange(90) // 30
    folds = {"column": "month", "forward": True}
    out = jobs.fit(x, y, columns={"month": month, "weight": month * 1.0}, rule={"subclasses": 2}, folds=folds)
    assert_array_equal(np.isnan(out.scores("crossvalidation")[:, 0]), month < 2)


def test_a_row_that_lacks_a_variable_is_scored_on_the_others(jobs):
    x, y, corner = checkers(0, apart=20)
    z = np.random.default_rng(0).normal(size=(10, 3)) / 10
    z[:, 2] = np.nan
    out = jobs.fit(x, y, rule={"subclasses": 2, "pool": "no", "incomplete": "marginal"}, test=z)
    terms = []
    for k in range(4):
        own = x[corner == k, :2]
        share = len(own) / np.sum(y == k // 2)
        terms.append(multivariate_normal(own.mean(axis=0), np.cov(own.T, ddof=0)).logpdf(z[:, :2]) + np.log(share))
    assert_allclose(
        out.scores("test"), reference.posteriors(logsumexp(np.reshape(terms, (2, 2, -1)), axis=1).T), atol=1e-9
    )


def test_one_subclass_is_the_plain_rule_in_its_old_format(jobs):
    x, y, _ = checkers(5)
    out = jobs.fit(x, y, rule={"subclasses": 1, "iterations": 9}, folds="loo")
    assert_array_equal(out.scores("crossvalidation"), jobs.fit(x, y, folds="loo").scores("crossvalidation"))
    assert json.loads((out.path / "model.zarr/zarr.json").read_text())["attributes"]["format"] == 1


def test_the_estimator_keeps_no_row():
    x, y, _ = checkers(6, n=20_000)
    assert len(pickle.dumps(DiscriminantClassifier(**BLENDED).fit(x, y))) < 30_000


def test_noise_shows_no_skill():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(600, 6)), np.arange(600) % 2
    rule = DiscriminantClassifier(subclasses=10, pool=0.3)
    assert rule.fit(x, y).score(x, y) > 0.62
    assert 0.43 < np.mean(rule.cross_val_posterior(x, y, 5).argmax(axis=1) == y) < 0.55


def test_what_has_no_such_form_is_refused(jobs):
    x, y, _ = checkers(7)
    with pytest.raises(InputError, match=r"subclasses: 3.*validate\.folds"):
        jobs.fit(x, y, rule=BLENDED, folds="loo")
    with pytest.raises(InputError, match=r"subclasses: 3.*output\.outstat"):
        jobs.fit(x, y, rule=BLENDED, output={"outstat": True})
    plain, mixed = jobs.fit(x, y), jobs.fit(x, y, rule=BLENDED)
    for earlier, rule in (plain, BLENDED), (mixed, {}):
        with pytest.raises(InputError, match=r"subclasses: 3.*train\.update"):
            jobs.fit(x + 1, y, train={"update": str(earlier.path)}, rule=rule)
    with pytest.raises(InputError, match="subclasses: 3"):
        DiscriminantClassifier(**BLENDED).cross_val_posterior(x, y)
    assert not hasattr(DiscriminantClassifier(**BLENDED), "partial_fit")
