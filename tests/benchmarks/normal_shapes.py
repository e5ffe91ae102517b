"""The linear and quadratic rules on shapes other than the tuned one, beside scikit-learn's fastest solver."""

from functools import partial

import numpy as np
from measure import best, clusters, race, scaled
from numpy.testing import assert_allclose
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from threadpoolctl import threadpool_limits

from discrim_core import DiscriminantClassifier

LINEAR = [partial(LinearDiscriminantAnalysis, solver=solver) for solver in ("lsqr", "eigen")]
QUADRATIC = [partial(QuadraticDiscriminantAnalysis, solver="eigen")]
# The default solvers decompose the rows themselves, which can win only on few rows.
LINEAR_BY_SVD = [*LINEAR, LinearDiscriminantAnalysis]
QUADRATIC_BY_SVD = [*QUADRATIC, QuadraticDiscriminantAnalysis]


def quickest(action, times, narrow=True):
    """For narrow matrices a peer may be quicker on one BLAS thread."""
    timings = [best(action, times)]
    if narrow:
        with threadpool_limits(1, "blas"):
            timings.append(best(action, times))
    return min(timings, key=lambda timed: timed[0])


def _race(n, p, g, pool, fit_target=None, score_target=None, times=3, dtype=float):
    n = max(scaled(n), 3 * p * (1 if pool else g), 20 * g)
    x, y = clusters(n, p, g, dtype=dtype)
    name = f"{n:,} × {p}, {g} groups, {'linear' if pool else 'quadratic'}"
    small, narrow = x.size <= 10**6, p <= 128
    makers = (LINEAR_BY_SVD if small else LINEAR) if pool else (QUADRATIC_BY_SVD if small else QUADRATIC)

    rule = DiscriminantClassifier(pool=pool, priors="proportional")
    ours = best(partial(rule.fit, x, y), times + 1)[0]  # one more, which may compile
    fits = [quickest(partial(make().fit, x, y), times, narrow) for make in makers]
    theirs, peer = min(fits, key=lambda timed: timed[0])
    race(f"{name} fit", ours, theirs, fit_target)

    ours, found = best(partial(rule.predict_proba, x), times + 1)
    theirs, expected = quickest(partial(peer.predict_proba, x), times, narrow)
    # scikit-learn divides by n, and keeps float32.
    assert_allclose(found, expected, atol=max(1e-4, 2 * g * (1 if pool else p**0.5) / n))
    assert np.mean(found.argmax(axis=1) == expected.argmax(axis=1)) > 0.99
    race(f"{name} posteriors", ours, theirs, score_target)


def listed_shapes(folder):
    _race(10_000, 20, 5, True, 1.2, 1.2, times=20)
    _race(10_000, 20, 5, False, 1.2, 1.2, times=20)
    _race(2_000_000, 4, 2, True, score_target=1.5)
    _race(200_000, 384, 100, True, fit_target=2, times=2, dtype=np.float32)
    _race(60_000, 784, 10, True, fit_target=1.6, times=2)
    _race(60_000, 784, 10, False, score_target=1.5, times=1)


def shapes_between(folder):
    for n, p, g in [(1_000, 10, 3), (100_000, 8, 2), (100_000, 64, 20), (50_000, 128, 10), (20_000, 256, 4)]:
        _race(n, p, g, True)
        _race(n, p, g, False)
    _race(100_000, 32, 500, True)
    _race(8_000, 2_000, 2, True, times=1)


PARTS = {"normal-shapes": listed_shapes, "normal-between": shapes_between}
