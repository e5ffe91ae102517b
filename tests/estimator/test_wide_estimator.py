"""The estimator on far more variables than rows."""

import tracemalloc

import numpy as np
import pytest

from discrim_core import DiscriminantClassifier, limits

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("keys", [{}, {"shrinkage": "auto"}, {"pool": 0.5, "shrinkage": 0.1}], ids=str)
def test_nothing_of_variables_by_variables_is_built(keys):
    rng = np.random.default_rng(0)
    y = np.arange(12) % 2
    x = rng.normal(size=(12, limits.VARIABLES)) + y[:, None]
    tracemalloc.start()
    try:
        rule = DiscriminantClassifier(**keys).fit(x, y)
        found, scores = rule.predict(x), rule.transform(x)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (found == y).all()
    assert scores.shape == (12, 1)
    assert peak < 30 * x.nbytes


def test_pure_noise_shows_no_skill():
    y = np.arange(40) % 2
    errors = []
    for seed in range(20):
        x = np.random.default_rng(seed).normal(size=(40, 20_000))
        rule = DiscriminantClassifier(shrinkage="auto")
        errors.append([np.mean(rule.cross_val_posterior(x, y, folds).argmax(axis=1) != y) for folds in (5, "loo")])
    assert (np.mean(errors, axis=0) >= 0.45).all()
