"""The estimator beside its peers' fastest settings. Every race checks that the answers agree."""

from functools import partial

import numpy as np
from measure import best, clusters, race
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.neighbors import KernelDensity, KNeighborsClassifier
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


def _faiss_votes(x, y, z):
    import faiss

    index = faiss.IndexFlatL2(x.shape[1])
    index.add(x.astype(np.float32))
    labels = y[index.search(z.astype(np.float32), 10)[1]]
    return (labels[:, :, None] == np.arange(8)).mean(axis=1)


def _scikit_learn_votes(x, y, z, algorithm):
    return KNeighborsClassifier(10, algorithm=algorithm, n_jobs=2).fit(x, y).predict_proba(z)


def _ours(x, y, z, **keys):
    return best(lambda: DiscriminantClassifier(metric="identity", **keys).fit(x, y).predict_proba(z))


def neighbours(folder):
    for p, algorithm, target in [(32, "brute", 2.5), (4, "kd_tree", 1.3)]:
        (x, y), (z, _) = clusters(200_000, p, 8), clusters(20_000, p, 8, seed=1)
        ours, found = _ours(x, y, z, method="knn", k=10, priors="proportional")
        scikit_learn, expected = best(partial(_scikit_learn_votes, x, y, z, algorithm), 2)
        faiss, in_float32 = best(partial(_faiss_votes, x, y, z))
        assert_allclose(found, expected, atol=1e-12)
        assert np.isclose(found, in_float32).all(axis=1).mean() > 0.99
        peers = {"scikit-learn": scikit_learn, "FAISS": faiss}
        race(f"10 neighbours, p = {p}", ours, min(peers.values()), target, min(peers, key=peers.get))
        race("  beside the slower peer", ours, max(peers.values()), None, max(peers, key=peers.get))


def _densities(x, y, z, **keys):
    return np.column_stack([KernelDensity(**keys).fit(x[y == t]).score_samples(z) for t in range(4)])


def kernels(folder):
    for kernel, theirs, p, r, rows, target in [
        ("normal", "gaussian", 16, 0.8, 1000, 30),
        ("epanechnikov", "epanechnikov", 4, 0.6, 20_000, 2),
    ]:
        (x, y), (z, _) = clusters(100_000, p, 4), clusters(rows, p, 4, seed=1)
        ours, found = _ours(x, y, z, method="kernel", kernel=kernel, r=r)
        # Larger leaves and a depth-first walk are several times faster than the defaults.
        settings = [{}, {"leaf_size": 200, "breadth_first": False}, {"leaf_size": 2000, "breadth_first": False}]
        timings = [best(partial(_densities, x, y, z, kernel=theirs, bandwidth=r, **keys), 1) for keys in settings]
        with np.errstate(invalid="ignore"):
            agreeing = [
                np.isclose(found, softmax(logs, axis=1), atol=1e-4, equal_nan=True).all(axis=1).mean()
                for _, logs in timings
            ]
        assert max(agreeing) > 0.98, agreeing  # its bounds leave rounding noise where a density is tiny
        race(f"{kernel} kernel, p = {p}", ours, min(seconds for seconds, _ in timings), target, "KernelDensity, tuned")
        race("  beside its defaults", ours, timings[0][0], None, "KernelDensity")


PARTS = {"normal": normal, "neighbours": neighbours, "kernels": kernels}
