"""Neighbours and kernels, each beside its fastest exact peer. Times are of the fit and the posteriors together."""

import warnings
from functools import partial

import numpy as np
import zarr
from measure import best, clusters, race, report, scaled
from numpy.testing import assert_allclose
from scipy.linalg import solve_triangular
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from scipy.special import softmax
from search_peers import BRUTE, DENSITIES, TREES, K, describe, fastest_first, posteriors, shares
from whole_jobs import Job, store

from discrim_core import DiscriminantClassifier


def flat(n, seed, p=12):
    """p variables that lie near 3 dimensions."""
    x, y = clusters(n, 3, 4, seed)
    noise = np.random.default_rng([seed, 2]).normal(size=(n, p))
    return x @ np.random.default_rng(0).normal(size=(3, p)) + 0.02 * noise, y


def shuttle(n, seed):
    """Like UCI's Statlog Shuttle: 9 whole numbers, some nearly constant, with rare wild values, and unequal groups."""
    rng, fixed = np.random.default_rng([seed, 3]), np.random.default_rng(0)
    y = rng.choice(4, n, p=[0.78, 0.15, 0.06, 0.01])
    spreads = np.array([1, 0.05, 1, 0.05, 1, 0.3, 1, 1, 1])
    core = fixed.normal(size=(4, 9))[y] * 15 + rng.normal(size=(n, 3)) @ fixed.normal(size=(3, 9)) * 5
    wild = (rng.random((n, 9)) < 0.002) * rng.standard_cauchy((n, 9)) * 100
    return np.round((core + rng.standard_t(3, (n, 9)) * 0.5) * spreads + wild), y


def _whitening(x, y, metric):
    """What a peer's user must do to get the full metric."""
    if metric == "identity":
        return lambda rows: rows
    residuals = x - np.array([x[y == t].mean(axis=0) for t in range(y.max() + 1)])[y]
    factor = np.linalg.cholesky(residuals.T @ residuals / len(x))
    matrix = solve_triangular(factor, np.eye(len(factor)), lower=True).T
    return lambda rows: rows @ matrix


def _ours(metric):
    return DiscriminantClassifier(method="knn", k=K, metric=metric, priors="proportional")


def _check(found, x, y, z, metric, n_checked=100):
    """Against every distance, with all the rows that tie at the k-th. The peers break ties as they come."""
    whiten = _whitening(x, y, metric)
    points = whiten(x)
    for i in range(min(n_checked, len(z))):
        squared = cdist(whiten(z[[i]]), points, "sqeuclidean")[0]
        votes = np.bincount(y[squared <= np.partition(squared, K - 1)[K - 1] * (1 + 1e-9)], minlength=y.max() + 1)
        assert_allclose(found[i], votes / votes.sum(), atol=1e-12)


def _fit_and_predict(name, draw, n, n_queries, peers, target, metric="identity", times=3):
    (x, y), (z, _) = draw(scaled(n), seed=0), draw(scaled(n_queries), seed=1)

    def peer_job(fit):
        whiten = _whitening(x, y, metric)
        return fit(whiten(x), y)(whiten(z))

    ours, found = best(lambda: _ours(metric).fit(x, y).predict_proba(z), times + 1)
    _check(found, x, y, z, metric, n_checked=20 if x.size > 5e6 else 100)
    timings = fastest_first({peer: partial(peer_job, fit) for peer, fit in peers.items()}, times)
    assert np.abs(found - timings[0][2]).max(axis=1).mean() < 0.02  # but for ties, and a peer's float32
    for peer, _, in_float64 in timings:
        if peer.startswith("scikit-learn") and draw is not shuttle:
            assert_allclose(found, in_float64, atol=1e-12)
    _race(f"{name}, {metric}", ours, timings, target)


def _race(name, ours, timings, target):
    """The ratio is over the fastest peer. The others' times follow."""
    (fastest, theirs, _), *others = timings
    report(name, f"{ours * 1e3:,.2f} ms; {fastest} {theirs * 1e3:,.2f} ms", theirs / ours, target)
    print("     ", "; ".join(f"{peer} {seconds * 1e3:,.1f}" for peer, seconds, _ in others))


def _after_the_fit(name, draw, n, peers, metric="identity"):
    (x, y), (z, _) = draw(scaled(n), seed=0), draw(100, seed=1)
    whiten = _whitening(x, y, metric)
    ours, found = best(partial(_ours(metric).fit(x, y).predict_proba, z), 20)
    _check(found, x, y, z, metric)
    fitted = {peer: fit(whiten(x), y) for peer, fit in peers.items()}
    timings = fastest_first({peer: lambda predict=predict: predict(whiten(z)) for peer, predict in fitted.items()}, 20)
    assert np.abs(found - timings[0][2]).max(axis=1).mean() < 0.02
    _race(f"100 rows after the fit, {name}, {metric}", ours, timings, 0.5)


def _normal(p, g=4):
    return partial(clusters, p=p, g=g)


def neighbours(folder):
    _fit_and_predict("200,000 × 32", _normal(32, 8), 200_000, 20_000, BRUTE, 2.5, times=2)
    _fit_and_predict("200,000 × 4", _normal(4, 8), 200_000, 20_000, TREES, 1.3)
    describe()


def short_searches(folder):
    """Where the fit is much of the time."""
    _fit_and_predict("2,000 × 2, 2,000 new", _normal(2), 2000, 2000, TREES, 0.6, times=200)
    for p, n, n_queries in [(2, 500, 500), (3, 5000, 1000), (2, 10_000, 10_000), (5, 2000, 2000), (20, 2000, 2000)]:
        _fit_and_predict(f"{n:,} × {p}, {n_queries:,} new", _normal(p), n, n_queries, TREES | BRUTE, None, times=20)
    _fit_and_predict("2,000 × 2, 2,000 new", _normal(2), 2000, 2000, TREES, None, "full", times=50)
    _fit_and_predict("2,000 × 64, 2,000 new", _normal(64), 2000, 2000, BRUTE, None, times=20)
    _fit_and_predict("60,000 × 784, 1,000 new", _normal(784, 10), 60_000, 1000, BRUTE, 1.2)
    for p, n, n_queries in [(784, 60_000, 100), (784, 10_000, 1000), (300, 50_000, 1000), (2000, 10_000, 1000)]:
        _fit_and_predict(f"{n:,} × {p:,}, {n_queries:,} new", _normal(p, 10), n, n_queries, BRUTE, None)
    describe()


def _kernel_race(kernel, their_name, p, r, n_queries, target):
    (x, y), (z, _) = clusters(scaled(100_000), p, 4), clusters(scaled(n_queries), p, 4, seed=1)
    rule = DiscriminantClassifier(method="kernel", kernel=kernel, r=r, metric="identity")
    with warnings.catch_warnings(action="ignore"):  # of empty balls
        ours, found = best(lambda: rule.fit(x, y).predict_proba(z))
    jobs = {peer: partial(posteriors, density, x, y, z, their_name, r) for peer, density in DENSITIES.items()}
    timings = fastest_first(jobs, 2)
    agrees = np.isclose(found, timings[0][2], atol=1e-4, equal_nan=True).all(axis=1)
    assert agrees.mean() > 0.98, agrees.mean()  # scikit-learn's bounds leave rounding noise where a density is tiny
    _race(f"{kernel} kernel, p = {p}", ours, timings, None)
    tuned = next(peer for peer, _, _ in timings if peer.startswith("KernelDensity"))
    race("  beside scikit-learn on one core", ours, best(partial(jobs[tuned], cores=1), 1)[0], target, tuned)


def kernels(folder):
    _kernel_race("normal", "gaussian", p=16, r=0.8, n_queries=1000, target=30)
    _kernel_race("epanechnikov", "epanechnikov", p=4, r=0.6, n_queries=20_000, target=2)


def neighbour_shapes(folder):
    for metric in ("identity", "full"):
        # The full metric magnifies the noise to 12 whole dimensions, where a tree takes a minute.
        peers = TREES if metric == "identity" else BRUTE
        _fit_and_predict("200,000 × 12 near 3 dimensions", flat, 200_000, 20_000, peers, 1.2, metric, times=1)
        _fit_and_predict("58,000 × 9 with ties", shuttle, 43_500, 14_500, TREES | BRUTE, 1.2, metric, times=2)
        _fit_and_predict("2,000,000 × 3", _normal(3), 2_000_000, 100_000, TREES, 1.5, metric, times=1)
        _after_the_fit("p = 4", _normal(4), 200_000, TREES, metric)
        _after_the_fit("p = 32", _normal(32), 200_000, BRUTE, metric)


def wide_neighbours(folder):
    for metric in ("identity", "full"):
        _fit_and_predict("60,000 × 784", _normal(784, 10), 60_000, 10_000, BRUTE, 1, metric, times=1)


def shapes_between(folder):
    for p, n, n_queries in [(6, 20_000, 5000), (8, 100_000, 10_000), (12, 100_000, 5000)]:
        _fit_and_predict(f"{n:,} × {p}", _normal(p), n, n_queries, TREES | BRUTE, None, times=2)
    for p, n, n_queries in [(16, 300_000, 5000), (128, 100_000, 5000)]:
        _fit_and_predict(f"{n:,} × {p}, {n_queries:,} new", _normal(p), n, n_queries, BRUTE, None, times=2)
    _fit_and_predict("100,000 × 64 near 3 dimensions", partial(flat, p=64), 100_000, 5000, TREES | BRUTE, None, times=2)


def _validated(data, folds, rule, **options):
    rule = {"priors": "proportional", **rule}
    return Job(data, rule=rule, validate={"folds": folds, "resubstitution": False}, **options)


def _scipy_leave_one_out(data, job):
    x, y = (zarr.open_array(data / name, mode="r")[...] for name in ("x", "y"))

    def votes():
        points = _whitening(x, y, "full")(x)
        tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
        nearest = np.empty((len(x), K), np.int64)
        nearest[tree.indices] = tree.query(points[tree.indices], K + 1, workers=2)[1][:, 1:]
        return shares(y[nearest], y.max() + 1)

    seconds, expected = best(votes, 1)
    found = zarr.open_array(job.output / "crossvalidation.zarr/posterior", mode="r")[...]
    assert_allclose(found, expected, atol=y.max() / len(y))  # the row's own group is one row short
    return seconds


def pruned_blocks(folder):
    """Whole jobs. A time is that of the stages, without the command's start."""
    rule = {"method": "knn", "k": K}
    n = scaled(400_000)
    small, large = store(folder, n, p=4), store(folder, 10 * n, p=4)
    jobs = []
    for data, n_rows, times in ((small, n, 3), (large, 10 * n, 1)):
        jobs.append(_validated(data, "loo", rule, times=times, memory=True))
        race(f"leave-one-out, {n_rows:,} × 4", jobs[-1].passes, _scipy_leave_one_out(data, jobs[-1]), None, "SciPy")
    few, many = jobs
    report("ten times the rows", f"{few.passes:.1f} s; {many.passes:.1f} s", many.passes / few.passes, at_most=15)
    report("  its memory", f"{few.mib:.0f} MiB; {many.mib:.0f} MiB", many.mib / few.mib, at_most=1.3)
    many.check_estimate("ten times the rows")
    folds = _validated(small, 10, rule, times=2, memory=True)
    report("10-fold over leave-one-out", f"{folds.passes:.1f} s", folds.passes / few.passes, at_most=2)


def skipped_terms(folder):
    """The normal kernel's leave-one-out at small radii, beside a radius at which no term can be skipped."""
    data = store(folder, scaled(200_000), p=2, g=4)
    x, y = (zarr.open_array(data / name, mode="r")[...] for name in ("x", "y"))
    seconds = {}
    for r in (0.1, 0.02, 3):
        job = _validated(data, "loo", {"method": "kernel", "kernel": "normal", "r": r, "metric": "identity"})
        exponents = -cdist(x[:50], x, "sqeuclidean") / (2 * r * r)
        np.fill_diagonal(exponents, -np.inf)
        sizes = np.bincount(y)
        odds = softmax(exponents, axis=1) @ np.eye(4)[y] * sizes / (sizes - np.eye(4)[y[:50]])
        found = zarr.open_array(job.output / "crossvalidation.zarr/posterior", mode="r")[:50]
        assert_allclose(found, odds / odds.sum(axis=1, keepdims=True), atol=1e-12)
        seconds[r] = job.passes
    for r in (0.1, 0.02):
        race(f"normal kernel, p = 2, r = {r}", seconds[r], seconds[3], None, "every term")


PARTS = {
    "neighbours": neighbours,
    "short_searches": short_searches,
    "kernels": kernels,
    "neighbour_shapes": neighbour_shapes,
    "wide_neighbours": wide_neighbours,
    "shapes_between": shapes_between,
    "pruned_blocks": pruned_blocks,
    "skipped_terms": skipped_terms,
}
