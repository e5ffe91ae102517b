"""Subclasses, ranked selection and `grid: auto`."""

import warnings

import numpy as np
import pandas as pd
from measure import best, race, report, scaled
from scipy.special import softmax
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits
from whole_jobs import Job, store, warm

from discrim_core import DiscriminantClassifier

AUTO = {"rule": {"priors": "proportional"}, "experiment": {"grid": "auto"}}


def lumps(n, p, g, k, spread, seed=0):
    """Groups of k normal clusters each, which are the same for every seed."""
    rng = np.random.default_rng([seed, 1])
    y = rng.integers(0, g, n)
    return rng.normal(size=(n, p)) + spread * np.random.default_rng(0).normal(size=(g, k, p))[
        y, rng.integers(0, k, n)
    ], y


def _quickest(action):
    """With BLAS on one thread, or on all."""
    with threadpool_limits(1):
        alone = best(action, 1)
    return min(alone, best(action, 1), key=lambda run: run[0])


def _race_mixtures(n, p, g, k, fit_target=None, posterior_target=None):
    x, y = lumps(scaled(n), p, g, k, spread=4 / p**0.5)
    new, truth = lumps(scaled(n), p, g, k, spread=4 / p**0.5, seed=1)
    rule = DiscriminantClassifier(subclasses=k, iterations=10, pool="no")
    # k-means++ alone is the peer's quickest start, and counts as the first of its 10 M steps.
    peers = [GaussianMixture(k, max_iter=9, tol=0, init_params="k-means++", random_state=0) for _ in range(g)]
    ours, _ = best(lambda: rule.fit(x, y))
    theirs, _ = _quickest(lambda: [peer.fit(x[y == t]) for t, peer in enumerate(peers)])
    race(f"fit {g} × {k} subclasses, {len(x):,} × {p}", ours, theirs, fit_target)
    ours, found = best(lambda: rule.predict_proba(new))
    theirs, other = _quickest(lambda: softmax([peer.score_samples(new) for peer in peers], axis=0).T)
    race("  posteriors", ours, theirs, posterior_target)
    errors = [np.mean(each.argmax(axis=1) != truth) for each in (found, other)]
    report("  test error, from different starts", f"{errors[0]:.2%}; scikit-learn {errors[1]:.2%}")
    assert errors[0] < errors[1] + 0.01 + 2 / len(new) ** 0.5


def subclasses(folder):
    warnings.simplefilter("ignore")
    _race_mixtures(400_000, 16, 4, 5, fit_target=4, posterior_target=15)
    _race_mixtures(100_000, 64, 2, 3)
    _race_mixtures(20_000, 4, 10, 8)


def ranking(folder):
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.feature_selection import SelectKBest
    from sklearn.model_selection import PredefinedSplit, cross_val_predict
    from sklearn.pipeline import make_pipeline

    rng = np.random.default_rng(0)
    y = np.arange(400) % 2
    x = rng.normal(size=(400, scaled(20_000)))
    x[:, :50] += 0.4 * y[:, None]
    folds = np.arange(400) // 2 % 10
    rule = DiscriminantClassifier(select="rank", max_variables=100, priors="proportional")
    ours, found = best(lambda: rule.cross_val_posterior(x, y, folds))
    peer = make_pipeline(SelectKBest(k=100), LinearDiscriminantAnalysis(solver="lsqr"))
    theirs, other = best(lambda: cross_val_predict(peer, x, y, cv=PredefinedSplit(folds)))
    assert np.mean(found.argmax(axis=1) == other) > 0.99
    race(f"10-fold, the best 100 of 400 × {x.shape[1]:,}", ours, theirs, None)


def _about(job):
    experiment = job.results["experiment"]
    return f"{len(experiment['candidates'])} candidates; {job.mib:,.0f} MiB"


def auto_small(folder):
    """A table of the letter data's shape."""
    warm(folder)
    x, y = lumps(6_000, 16, 26, 4, spread=1)
    pd.DataFrame(x.round(2)).add_prefix("x").assign(y=y).to_csv(folder / "letters.csv", index=False)
    job = Job(folder / "letters.csv", memory=True, **AUTO)
    report("grid: auto, 6,000 × 16 in 26 groups", _about(job), job.seconds, at_most=60, unit=" s")


def auto_large(folder):
    warm(folder)
    whole = Job(store(folder, scaled(2_000_000)), memory=True, **AUTO)
    report("grid: auto, 2,000,000 × 32", _about(whole), whole.seconds, at_most=300, unit=" s")


PARTS = {"subclasses": subclasses, "ranking": ranking, "auto-small": auto_small, "auto-large": auto_large}
