"""Calls so small that their overhead is all there is."""

from functools import partial

from measure import best, race
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis

from discrim_core import DiscriminantClassifier


def _fit_and_score(rule, x, y):
    return rule.fit(x, y).predict_proba(x)


def small_calls(folder):
    x, y = load_iris(return_X_y=True)
    peers = {
        "linear": [LinearDiscriminantAnalysis(solver=solver) for solver in ("svd", "lsqr", "eigen")],
        "quadratic": [QuadraticDiscriminantAnalysis(solver=solver) for solver in ("svd", "eigen")],
    }
    for name, solvers in peers.items():
        rule = DiscriminantClassifier(pool=name == "linear")
        ours, found = best(partial(_fit_and_score, rule, x, y), 200)
        timings = [best(partial(_fit_and_score, peer, x, y), 200) for peer in solvers]
        assert_allclose(found, timings[0][1], atol=0.02)  # scikit-learn divides by n
        race(f"iris, {name}: fit and posteriors, × 1,000", 1000 * ours, 1000 * min(each[0] for each in timings), 1)
        ours = best(partial(rule.predict_proba, x[:1]), 2000)[0]
        theirs = min(best(partial(peer.predict_proba, x[:1]), 2000)[0] for peer in solvers)
        race(f"one row, {name}: posteriors, × 1,000", 1000 * ours, 1000 * theirs, 0.5)


PARTS = {"small-calls": small_calls}
