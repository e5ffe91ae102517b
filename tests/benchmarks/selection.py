"""Choosing variables, and adding rows to a model."""

import shutil

import numpy as np
from measure import best, race, report, scaled
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SequentialFeatureSelector
from whole_jobs import Job, store, warm

from discrim_core import DiscriminantClassifier


def selection(folder):
    rng = np.random.default_rng(0)
    y = rng.integers(0, 2, scaled(100_000))
    x = rng.normal(size=(len(y), 100))
    x[:, ::10] += 0.6 * y[:, None]
    ours, rule = best(lambda: DiscriminantClassifier(select="forward", max_variables=10).fit(x, y), 5)
    # Its quickest: two folds, the least that it takes, on both cores.
    peer = SequentialFeatureSelector(LinearDiscriminantAnalysis(solver="lsqr"), n_features_to_select=10, cv=2, n_jobs=2)
    theirs, peer = best(lambda: peer.fit(x, y), 1)
    assert_array_equal(rule.get_support(), peer.get_support())
    race("forward, 10 of 100 variables", ours, theirs, 200)

    warm(folder)
    data = store(folder, scaled(2_000_000))
    tenfold = {"validate": {"folds": 10, "resubstitution": False}}
    plain = Job(data, 3, **tenfold)
    for name, rule in ("all kept", {"select": "stepwise"}), ("half kept", {"select": "stepwise", "max_variables": 16}):
        selecting = Job(data, 3, rule=rule, **tenfold)
        detail = f"{selecting.seconds:.2f} s; without, {plain.seconds:.2f} s"
        report(f"10-fold with selection, {name}", detail, selecting.seconds / plain.seconds, at_most=1.3)


def update(folder):
    warm(folder)
    old = Job(store(folder, scaled(10_000_000)), validate={"resubstitution": False})
    shutil.move(old.output, folder / "old")
    data = store(folder, scaled(100_000))
    alone = Job(data, 3)
    updated = Job(data, 3, train={"path": str(data), "class": "y", "update": str(folder / "old/model.zarr")})
    counts = np.array([old.results["counts"], alone.results["counts"]])
    means = np.array([old.results["means"], alone.results["means"]])
    assert_allclose(updated.results["means"], (counts[..., None] * means).sum(axis=0) / counts.sum(axis=0)[:, None])
    detail = f"{updated.seconds:.2f} s; those rows alone, {alone.seconds:.2f} s"
    report("100,000 rows added to 10,000,000", detail, updated.seconds / alone.seconds, at_most=1.5)


PARTS = {"selection": selection, "update": update}
