"""The estimator beside its peers' fastest settings. Every race checks that the answers agree."""

from functools import partial

import numpy as np
from measure import best, clusters, race
from numpy.testing import assert_allclose
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from threadpoolctl import threadpool_limits

from discrim_core import DiscriminantClassifier


def _tuned(action, times=3):
    """A peer at its quickest, which for narrow matrices may be on one BLAS thread."""
    with threadpool_limits(1, "blas"):
        alone = best(action, times)
    return min(alone, best(action, times), key=lambda timed: timed[0])


def normal(folder):
    x, y = clusters(2_000_000, 32, 8)
    rules = [
        ("linear", True, LinearDiscriminantAnalysis(solver="lsqr"), 6, 1.5),
        ("quadratic", False, QuadraticDiscriminantAnalysis(solver="eigen"), 3, 5),
    ]
    for name, pool, peer, fit_target, predict_target in rules:
        rule = DiscriminantClassifier(pool=pool, priors="proportional")
        fit = best(partial(rule.fit, x, y), 5)[0]
        race(f"{name} fit", fit, _tuned(partial(peer.fit, x, y))[0], fit_target)
        (predict, found), (theirs, expected) = (
            best(partial(rule.predict_proba, x), 5),
            _tuned(partial(peer.predict_proba, x)),
        )
        assert_allclose(found, expected, atol=1e-4)  # scikit-learn divides by n
        race(f"{name} predict_proba", predict, theirs, predict_target)

    race(
        "quadratic leave-one-out",
        best(lambda: rule.cross_val_posterior(x, y))[0],
        fit + predict,
        0.6,
        "our fit and predict",
    )
    fold = np.arange(len(x)) % 10
    theirs, expected = min(
        (
            _tuned(
                partial(cross_val_predict, peer, x, y, cv=PredefinedSplit(fold), method="predict_proba", n_jobs=jobs), 1
            )
            for jobs in (1, 2)
        ),
        key=lambda timed: timed[0],
    )
    assert_allclose(rule.cross_val_posterior(x, y, fold), expected, atol=2e-3)  # it also refits the priors
    race("quadratic 10-fold", best(lambda: rule.cross_val_posterior(x, y, 10))[0], theirs, 10)


PARTS = {"normal": normal}
