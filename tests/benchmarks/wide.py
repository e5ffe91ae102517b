"""Regularized rules, more variables than rows, and many groups."""

import warnings
from functools import partial

import numpy as np
from measure import best, clusters, race, report, scaled
from normal_shapes import quickest
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.datasets import load_digits
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from whole_jobs import Job, store, warm

from discrim_core import DiscriminantClassifier


def _fit_and_score(classifier, x, y, new):
    with warnings.catch_warnings(action="ignore"):
        return classifier.fit(x, y).predict_proba(new)


def _dense_posteriors(x, y, new):
    """The linear rule with `shrinkage: auto`, by its p × p formulas."""
    means = np.array([x[y == t].mean(axis=0) for t in range(y.max() + 1)])
    df, p = len(x) - len(means), x.shape[1]
    pooled = (x - means[y]).T @ (x - means[y]) / df
    a = np.sum(pooled**2 / np.outer(np.diag(pooled), np.diag(pooled)))
    gamma = min(1, (a + p**2) / ((df + 1) * (a - p)))
    slopes = np.linalg.solve((1 - gamma) * pooled + gamma * np.diag(np.diag(pooled)), means.T)
    return softmax(new @ slopes - np.einsum("tj,jt->t", means, slopes) / 2, axis=1)


def in_memory(folder):
    """The rules differ from scikit-learn's, so they are held to the same verdicts on groups that lie well apart."""
    p = max(scaled(4_000), 200)
    (x, y), (new, truth) = clusters(100, p, 3), clusters(100, p, 3, seed=1)
    shifts = np.random.default_rng(2).normal(size=(3, p))
    x += shifts[y]
    new += shifts[truth]
    for name, keys, peers, target, times in [
        ("no shrinkage", {}, [{"solver": "svd"}], 1, 10),
        (
            "shrinkage: auto",
            {"shrinkage": "auto"},
            [{"solver": s, "shrinkage": "auto"} for s in ("lsqr", "eigen")],
            20,
            1,
        ),
    ]:
        ours, found = best(partial(_fit_and_score, DiscriminantClassifier(**keys), x, y, new), 10)
        timings = [
            quickest(partial(_fit_and_score, LinearDiscriminantAnalysis(**peer), x, y, new), times, narrow=not keys)
            for peer in peers
        ]
        theirs, expected = min(timings, key=lambda timed: timed[0])
        assert (found.argmax(axis=1) == truth).all()
        assert np.mean(expected.argmax(axis=1) == truth) > 0.8
        race(f"fit and score 100 × {p:,}, {name}", ours, theirs, target)
    near = x - shifts[y], y, new - shifts[truth]
    assert_allclose(
        _fit_and_score(DiscriminantClassifier(shrinkage="auto"), *near), _dense_posteriors(*near), atol=1e-9
    )


def digits(folder):
    x, y = load_digits(return_X_y=True)
    classifiers = DiscriminantClassifier(shrinkage="auto"), LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    errors = np.empty((10, 2))
    for seed in range(10):
        order = np.random.default_rng(seed).permutation(len(x))
        train, test = order[:80], order[80:]
        for place, classifier in enumerate(classifiers):
            with warnings.catch_warnings(action="ignore"):
                errors[seed, place] = 100 * (1 - classifier.fit(x[train], y[train]).score(x[test], y[test]))
    ours, theirs = errors.mean(axis=0)
    detail = f"{ours:.2f}%; Ledoit–Wolf {theirs:.2f}%"
    report("80 digits, error over the peer's + 1 point", detail, ours / (theirs + 1), at_most=1)


def whole_jobs(folder):
    warm(folder)
    p = scaled(50_000)
    job = Job(store(folder, 200, p, 3, chunk=50), memory=True, rule={"shrinkage": "auto"}, validate={"folds": 10})
    report(f"200 × {p:,}, shrinkage: auto, 10-fold", "time", job.seconds, at_most=60, unit=" s")
    report("", "peak memory", job.mib / 1024, at_most=1.5, unit=" GiB")
    job.check_estimate("wide data")

    n = scaled(200_000)
    data, tenfold = store(folder, n), {"validate": {"folds": 10}}
    one = Job(data, 2, rule={"pool": 0.5, "shrinkage": 0.1}, **tenfold)
    grid = {"pool": [0, 0.25, 0.5, 0.75, 1], "shrinkage": [0, 0.01, 0.1, 0.3, 0.6]}
    many = Job(data, 2, experiment={"grid": grid}, **tenfold)
    detail = f"stages {many.passes:.2f} s; one candidate {one.passes:.2f} s"
    report(f"grid of 5 × 5, 10-fold, {n:,} × 32", detail, many.passes / one.passes, at_most=12)

    n = max(scaled(100_000), 10_000)
    job = Job(store(folder, n, 768, 1_000, chunk=2_048), memory=True)
    detail = f"peak memory, in {job.seconds:.1f} s"
    report(f"linear, 1,000 groups, {n:,} × 768", detail, job.mib / 1024, at_most=2, unit=" GiB")
    job.check_estimate("1,000 groups")


PARTS = {"wide": in_memory, "digits": digits, "wide-jobs": whole_jobs}
